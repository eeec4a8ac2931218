"""Verdicts on actuator outages, reached by rehearsing them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from gateway.control.cache.library import Library
from gateway.maintenance.verdicts.preparation import Preparer, together
from gateway.maintenance.verdicts.rehearsal import Rehearsal, Rehearser
from gateway.maintenance.verdicts.verdict import Verdict
from gateway.model import Configuration, Outage, Situation

_LEAD_FACTORS = (1, 3)
"""A rehearsal that goes wrong is tried again with this much more lead, if there is the time."""
_MOST_REMEMBERED = 256


@dataclass(frozen=True, eq=False)
class _Finding:
    """About a group of outages."""

    outages: list[Outage]
    start: Situation
    rehearsal: Rehearsal
    trouble: str


class Assessor:
    def __init__(self, library: Library) -> None:
        self._library, self._plant = library, library.plant
        self._preparer, self._rehearser = Preparer(library), Rehearser(library)
        self._rehearsed: dict[tuple[Outage, ...], Rehearsal] = {}

    def assess(self, outage: Outage, booked: Sequence[Outage], present: Situation) -> list[Verdict]:
        """The verdicts on an outage and on those that have to be judged with it.

        `booked` is in order of booking. When a group is unsafe, the blame goes to each outage
        that cannot be added to the safe ones booked before it.
        """
        rank = {each: place for place, each in enumerate(dict.fromkeys([*booked, outage]))}
        group = sorted(self._preparer.neighbours(outage, booked), key=rank.__getitem__)
        whole = self._examine(group, present)
        if not whole.trouble:
            return self._approvals(whole)
        accepted: list[Outage] = []
        approvals: list[Verdict] = []
        refusals = []
        for each in group:
            trial = [*accepted, each]
            finding = whole if trial == group else self._examine(trial, present)
            if finding.trouble:
                refusals.append(self._refusal(each, finding, accepted, present))
            else:
                accepted, approvals = trial, self._approvals(finding)
        return approvals + refusals

    def is_safe(self, outages: Sequence[Outage], present: Situation) -> bool:
        return not self._examine(outages, present).trouble

    def _examine(self, outages: Sequence[Outage], present: Situation) -> _Finding:
        planned = self._preparer.prepare(outages, present)
        for configuration in _configurations(planned):
            if trouble := self._library.design(configuration).trouble:
                return _Finding(planned, present, Rehearsal(), trouble)
        for factor in _LEAD_FACTORS:
            tried = [replace(each, lead=factor * (each.lead or 0.0)) for each in planned]
            start, rehearsal = self._rehearse(tried, present)
            trouble = self._trouble(rehearsal, start)
            no_more_time = all(each.start - (each.lead or 0.0) <= present.time for each in tried)
            if no_more_time or not (trouble or rehearsal.unprepared):
                break
        return _Finding(tried, start, rehearsal, trouble)

    def _rehearse(self, outages: list[Outage], present: Situation) -> tuple[Situation, Rehearsal]:
        first = min(outages, key=lambda each: each.start - (each.lead or 0.0))
        begin = first.start - self._plant.period * math.ceil(
            (first.lead or 0.0) / self._plant.period
        )
        if begin <= present.time or self._preparer.is_near(first, present):
            return present, self._rehearser.rehearse(present, outages)
        # Far ahead, only the shape of a group matters, so a recurring window is rehearsed once.
        best = self._library.normal.best
        start = Situation(
            0.0, best.states, present.disturbances, best.inputs, limits=present.limits
        )
        shape = tuple(
            replace(each, start=round(each.start - begin, 3), end=round(each.end - begin, 3))
            for each in outages
        )
        if shape not in self._rehearsed:
            if len(self._rehearsed) >= _MOST_REMEMBERED:
                self._rehearsed.clear()
            self._rehearsed[shape] = self._rehearser.rehearse(start, shape)
        rehearsal = self._rehearsed[shape]
        late = (
            real
            for real, each in zip(outages, shape, strict=True)
            if each.booking in rehearsal.unprepared
        )
        return start, replace(rehearsal, unprepared=frozenset(each.booking for each in late))

    def _trouble(self, rehearsal: Rehearsal, start: Situation) -> str:
        if not rehearsal.trouble:
            return ""
        # A plant that starts beyond its limits is not the window's fault.
        if 0 < rehearsal.excess <= 1.01 * self._rehearser.rehearse(start, []).excess < math.inf:
            return ""
        late = "There is too little time to prepare" if rehearsal.unprepared else "In a rehearsal"
        return f"{late}: {rehearsal.trouble}."

    def _approvals(self, finding: _Finding) -> list[Verdict]:
        total = sum(each.end - each.start for each in finding.outages)
        verdicts = []
        for each in finding.outages:
            when = "only after" if each.booking in finding.rehearsal.unprepared else "before"
            reason = (
                "In a rehearsal every limit held, "
                f"and the plant was in its region {when} the start."
            )
            cost = finding.rehearsal.cost / self._plant.time_unit * (each.end - each.start) / total
            verdicts.append(Verdict(each, True, reason, cost, assumed_state=finding.start.state))
        return verdicts

    def _refusal(
        self, outage: Outage, finding: _Finding, accepted: list[Outage], present: Situation
    ) -> Verdict:
        planned = next(each for each in finding.outages if each.booking == outage)
        refusal = Verdict(planned, False, finding.trouble, assumed_state=finding.start.state)
        for start, remedy in self._later_starts(outage, accepted, present):
            start = outage.start + self._plant.period * math.ceil(
                (start - outage.start) / self._plant.period
            )
            moved = Outage(outage.actuator, start, start + outage.end - outage.start)
            if self.is_safe(self._preparer.neighbours(moved, accepted), present):
                return replace(refusal, safe_start=start, remedy=remedy)
        return replace(
            refusal, remedy=f"No start was found safe. Service {outage.actuator} in a shutdown."
        )

    def _later_starts(
        self, outage: Outage, accepted: list[Outage], present: Situation
    ) -> Iterator[tuple[float, str]]:
        lead = self._preparer.prepare([outage], present)[0].lead or 0.0
        for earliest in (present.time + lead, present.time + 3 * lead):
            if outage.start < earliest:
                yield earliest, "Give the controller time to prepare."
        if accepted:
            clear = max(each.end for each in accepted)
            for gap in (lead, 3 * lead):
                yield (
                    max(clear + gap, outage.start),
                    "Take one actuator at a time, with a gap between.",
                )


def _configurations(outages: list[Outage]) -> Iterator[Configuration]:
    """Every set of actuators that is out at once, or would be if a repair ran a moment late."""
    for outage in outages:
        yield together([each for each in outages if each.start <= outage.start <= each.end])
        after = [each for each in outages if each.start <= outage.end < each.end]
        yield together(after)
