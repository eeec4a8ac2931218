"""Verdicts on actuator outages, reached by rehearsing them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from gateway.base.instants import format_duration
from gateway.control.cache.library import Library
from gateway.control.design.conditions import Conditions
from gateway.control.windows.plan import length_within
from gateway.maintenance.verdicts.findings import Examiner, Finding
from gateway.maintenance.verdicts.preparation import Preparer
from gateway.maintenance.verdicts.robustness import CaseExaminer
from gateway.maintenance.verdicts.verdict import Verdict
from gateway.maintenance.verdicts.what_if import acting_parts
from gateway.model import Outage, Situation
from gateway.model.uncertainty import describe_case

_PRECISION = 0.02
"""Of the longest window that is safe."""


class Assessor:
    def __init__(
        self, library: Library, of_cases: dict[Conditions, Examiner] | None = None
    ) -> None:
        self._library, self._plant = library, library.plant
        self._preparer = Preparer(library)
        self._examiner = Examiner(library, self._preparer)
        self._cases = CaseExaminer(library, {} if of_cases is None else of_cases)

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

    def groups(self, outages: Sequence[Outage]) -> list[list[Outage]]:
        return self._preparer.groups(outages)

    def is_safe(self, outages: Sequence[Outage], present: Situation) -> bool:
        return not self._examine(outages, present, blame=False).trouble

    def _examine(
        self, outages: Sequence[Outage], present: Situation, *, blame: bool = True
    ) -> Finding:
        finding = self._examiner.examine(self._preparer.prepare(outages, present), present)
        if self._plant.uncertainty and not finding.trouble:
            return self._cases.across_ranges(finding, present, blame=blame)
        return finding

    def _approvals(self, bookings: Sequence[Outage], finding: Finding) -> list[Verdict]:
        total, verdicts = sum(each.end - each.start for each in bookings), []
        rate = self._examiner.cost_of(finding) / self._plant.time_unit / total
        for booking in bookings:
            verdict, unprepared = self._verdict(booking, finding), finding.rehearsal.unprepared
            is_late = unprepared.intersection(acting_parts(self._plant, booking))
            how = f"was in its region {'only after' if is_late else 'before'} the start"
            if verdict.hold_time is not None:
                how = (
                    f"could do without {booking.actuator} for {format_duration(verdict.hold_time)}"
                )
            elif self._library.normal.region.evidence == "none":
                how = "had a steady state within them if the work ran late"
            elif verdict.outage.reserve is not None:
                how = "could get to its region if the work ran late"
            reason = f"In a rehearsal every limit held, and the plant {how}."
            if finding.case:
                reason += f" The hardest case has {describe_case(finding.case)}."
            cost = rate * (booking.end - booking.start)
            verdicts.append(replace(verdict, reason=reason, cost=cost))
        return verdicts

    def _verdict(self, booking: Outage, finding: Finding) -> Verdict:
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
            binding_case=finding.case,
        )

    def _refusal(
        self, outage: Outage, finding: Finding, accepted: list[Outage], present: Situation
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
        if refusal.binding_case:
            remedy += f" Or narrow the range of {next(iter(refusal.binding_case))}, by `lempc fit`."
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
