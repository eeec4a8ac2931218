"""Verdicts on actuator outages, reached by rehearsing them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from gateway.base.instants import format_duration
from gateway.control.cache.library import Library
from gateway.control.methods.upper_layer import upper_durations
from gateway.control.windows.plan import length_within
from gateway.maintenance.verdicts.preparation import Preparer
from gateway.maintenance.verdicts.rehearsal import Rehearsal, Rehearser
from gateway.maintenance.verdicts.verdict import Verdict
from gateway.maintenance.verdicts.what_if import acting_parts, settled_at, shifted, together
from gateway.model import Configuration, Outage, Situation

_LEAD_FACTORS = (1, 3)
"""A rehearsal that goes wrong is tried again with this much more lead, if there is the time."""
_MOST_REMEMBERED = 256
_PRECISION = 0.02
"""Of the longest window that is safe."""


@dataclass(frozen=True, eq=False)
class _Finding:
    """About a group of outages."""

    outages: list[Outage]
    start: Situation
    rehearsal: Rehearsal
    trouble: str

    def hold_time(self, outage: Outage) -> float | None:
        broken = self.rehearsal.broken_at - outage.start if self.trouble else math.inf
        seconds = min(self.rehearsal.hold_times.get(outage.booking, math.inf), broken)
        return max(seconds, 0.0) if math.isfinite(seconds) else None


class Assessor:
    def __init__(self, library: Library) -> None:
        self._library, self._plant = library, library.plant
        self._preparer, self._rehearser = Preparer(library), Rehearser(library)
        self._rehearsed: dict[tuple[Outage, ...], Rehearsal] = {}
        has_upper_layer = self._plant.file.control.method == "two_layer"
        self._run_up = float(upper_durations(self._plant).sum()) if has_upper_layer else 0.0
        """The time in which an upper layer takes the plant to where it would really be."""

    def assess(self, outage: Outage, booked: Sequence[Outage], present: Situation) -> list[Verdict]:
        """The verdicts on an outage and on those that have to be judged with it.

        `booked` is in order of booking. When a group is unsafe, the blame goes to each outage
        that cannot be added to the safe ones booked before it.
        """
        rank = {each: place for place, each in enumerate(dict.fromkeys([*booked, outage]))}
        group = sorted(self._preparer.neighbours(outage, booked), key=rank.__getitem__)
        whole = self._examine(group, present)
        if not whole.trouble:
            return self._approvals(group, whole)
        accepted: list[Outage] = []
        approvals: list[Verdict] = []
        refusals = []
        for each in group:
            trial = [*accepted, each]
            finding = whole if trial == group else self._examine(trial, present)
            if finding.trouble:
                refusals.append(self._refusal(each, finding, accepted, present))
            else:
                accepted, approvals = trial, self._approvals(trial, finding)
        return approvals + refusals

    def is_safe(self, outages: Sequence[Outage], present: Situation) -> bool:
        return not self._examine(outages, present).trouble

    def _examine(self, outages: Sequence[Outage], present: Situation) -> _Finding:
        """By a plan where that is the only way or clearly the cheaper one, and else by regions."""
        prepared, finding = self._preparer.prepare(outages, present), None
        designs = map(self._library.design, _configurations(prepared))
        lack = next((design.trouble for design in designs if design.trouble), "")
        for ridden, ride in self._preparer.rides.options(prepared, present, exposed=bool(lack)):
            if ride.trouble:
                broken = Rehearsal(broken_at=ridden[0].start + ride.kept_for)
                return _Finding(ridden, present, broken, f"{lack} {ride.trouble}")
            finding = self._with_enough_lead(ridden, present)
            if present.forecast:
                finding = _costing(finding, ride.cost)
            if not finding.trouble:
                return finding
        if lack and finding:
            return finding
        plain = self._with_enough_lead(prepared, replace(present, forecast=None))
        if present.forecast and self._run_up and not plain.trouble:
            return _costing(self._with_enough_lead(prepared, present), plain.rehearsal.cost)
        return plain

    def _with_enough_lead(self, outages: list[Outage], present: Situation) -> _Finding:
        for factor in _LEAD_FACTORS:
            tried = [replace(each, lead=factor * (each.lead or 0.0)) for each in outages]
            start, rehearsal = self._rehearse(tried, present)
            trouble = self._trouble(rehearsal, start)
            no_more_time = all(each.start - (each.lead or 0.0) <= present.time for each in tried)
            if no_more_time or not (trouble or rehearsal.unprepared):
                break
        return _Finding(tried, start, rehearsal, trouble)

    def _rehearse(self, outages: list[Outage], present: Situation) -> tuple[Situation, Rehearsal]:
        first, period = (
            min(outages, key=lambda each: each.start - (each.lead or 0.0)),
            self._plant.period,
        )
        begin = first.start - period * math.ceil(((first.lead or 0.0) + self._run_up) / period)
        if begin <= present.time or self._preparer.is_near(first, present):
            return present, self._rehearser.rehearse(present, outages)
        if present.forecast:
            start = settled_at(self._library, present, begin)
            return start, self._rehearser.rehearse(start, outages)
        # Far ahead, only the shape of a group matters, so a recurring window is rehearsed once.
        start, shape = settled_at(self._library, None, 0.0), shifted(outages, -begin)
        if shape not in self._rehearsed:
            if len(self._rehearsed) >= _MOST_REMEMBERED:
                self._rehearsed.clear()
            self._rehearsed[shape] = self._rehearser.rehearse(start, shape)
        rehearsal = self._rehearsed[shape]
        real = {each.booking: o.booking for each, o in zip(shape, outages, strict=True)}
        return start, replace(
            rehearsal,
            unprepared=frozenset(map(real.__getitem__, rehearsal.unprepared)),
            broken_at=rehearsal.broken_at + begin,
            hold_times={real[each]: seconds for each, seconds in rehearsal.hold_times.items()},
        )

    def _trouble(self, rehearsal: Rehearsal, start: Situation) -> str:
        if not rehearsal.trouble:
            return ""
        # A plant that starts beyond its limits is not the window's fault.
        if 0 < rehearsal.excess <= 1.01 * self._rehearser.rehearse(start, []).excess < math.inf:
            return ""
        late = "There is too little time to prepare" if rehearsal.unprepared else "In a rehearsal"
        return f"{late}: {rehearsal.trouble}."

    def _approvals(self, bookings: Sequence[Outage], finding: _Finding) -> list[Verdict]:
        total, verdicts = sum(each.end - each.start for each in bookings), []
        for booking in bookings:
            verdict, unprepared = self._verdict(booking, finding), finding.rehearsal.unprepared
            is_late = unprepared.intersection(acting_parts(self._plant, booking))
            how = f"was in its region {'only after' if is_late else 'before'} the start"
            if verdict.hold_time is not None:
                how = (
                    f"could do without {booking.actuator} for {format_duration(verdict.hold_time)}"
                )
            elif verdict.outage.reserve is not None:
                how = "could get to its region if the work ran late"
            reason = f"In a rehearsal every limit held, and the plant {how}."
            cost = finding.rehearsal.cost / self._plant.time_unit * (booking.end - booking.start)
            verdicts.append(replace(verdict, reason=reason, cost=cost / total))
        return verdicts

    def _verdict(self, booking: Outage, finding: _Finding) -> Verdict:
        own = acting_parts(self._plant, booking)
        parts = tuple(each for each in finding.outages if each.booking in own)
        is_equipment = booking.actuator in self._plant.equipment.takes
        return Verdict(
            replace(parts[0], actuator=booking.actuator, rest=None) if is_equipment else parts[0],
            not finding.trouble,
            finding.trouble,
            assumed_state=finding.start.state,
            hold_time=finding.hold_time(parts[0]),
            parts=parts if is_equipment else (),
        )

    def _refusal(
        self, outage: Outage, finding: _Finding, accepted: list[Outage], present: Situation
    ) -> Verdict:
        refusal = self._verdict(outage, finding)
        longest = self._longest_safe(outage, accepted, present, refusal.hold_time)
        refusal = replace(refusal, longest_safe=longest)
        shorter = f"From this start, {format_duration(longest)} would be safe. " if longest else ""
        for start, remedy in self._later_starts(outage, accepted, present):
            start = outage.start + self._plant.period * math.ceil(
                (start - outage.start) / self._plant.period
            )
            moved = Outage(outage.actuator, start, start + outage.end - outage.start)
            if self.is_safe(self._preparer.neighbours(moved, accepted), present):
                return replace(refusal, safe_start=start, remedy=shorter + remedy)
        if longest:
            remedy = f"{shorter}Split the work, or service {outage.actuator} in a shutdown."
        else:
            remedy = f"No start was found safe. Service {outage.actuator} in a shutdown."
        return replace(refusal, remedy=remedy)

    def _longest_safe(
        self, outage: Outage, accepted: list[Outage], present: Situation, hold_time: float | None
    ) -> float | None:
        """By halving, after first guesses on each side of what the hold time suggests."""
        plant, elapsed = self._plant, max(present.time - outage.start, 0.0)
        safe, unsafe, shortest = elapsed, outage.end - outage.start, elapsed + plant.period
        likely = length_within(plant, hold_time or 0.0, plant.file.control.overrun)
        guesses = [(1 - _PRECISION / 2) * likely, (1 + _PRECISION / 2) * likely, shortest]
        while unsafe - safe > 1.1 * _PRECISION * unsafe and unsafe > shortest:
            guesses = [each for each in guesses if safe < each < unsafe and each >= shortest]
            length = guesses.pop(0) if guesses else (safe + unsafe) / 2
            shorter = replace(outage, end=outage.start + length)
            if self.is_safe(self._preparer.neighbours(shorter, accepted), present):
                safe = length
            else:
                unsafe = length
        return safe if safe > elapsed else None

    def _later_starts(
        self, outage: Outage, accepted: list[Outage], present: Situation
    ) -> Iterator[tuple[float, str]]:
        notices = self._preparer.notices(outage, present)
        for notice in notices:
            if outage.start < present.time + notice:
                yield present.time + notice, "Give the controller time to prepare."
        if accepted:
            clear = max(each.end for each in accepted)
            for gap in notices:
                yield (
                    max(clear + gap, outage.start),
                    "Take one actuator at a time, with a gap between.",
                )


def _costing(finding: _Finding, cost: float) -> _Finding:
    """A rehearsal counts its cost against a steady profit, which a forecast does not keep to."""
    return replace(finding, rehearsal=replace(finding.rehearsal, cost=cost))


def _configurations(outages: list[Outage]) -> Iterator[Configuration]:
    """Every set of actuators that is out at once, or would be if a repair ran a moment late."""
    for outage in outages:
        yield together([each for each in outages if each.start <= outage.start <= each.end])
        after = [each for each in outages if each.start <= outage.end < each.end]
        yield together(after)
