"""A group of outages, rehearsed under one set of conditions from where the plant will be."""

import math
from collections import deque
from dataclasses import dataclass, field, replace

from gateway.control.cache.library import Library
from gateway.control.methods.upper_layer import upper_durations
from gateway.maintenance.verdicts.far_ahead import FarAhead
from gateway.maintenance.verdicts.preparation import Preparer
from gateway.maintenance.verdicts.rehearsal import Rehearsal, Rehearser
from gateway.maintenance.verdicts.schedules import ScheduleRehearser
from gateway.maintenance.verdicts.what_if import configurations_of, settled_at, shifted
from gateway.model import Outage, Situation

_LEAD_FACTORS = (1, 3)
"""A rehearsal that goes wrong is tried again with this much more lead, if there is the time."""
_MOST_REMEMBERED = 256


@dataclass(frozen=True, eq=False)
class Finding:
    outages: list[Outage]
    start: Situation
    rehearsal: Rehearsal
    trouble: str
    case: dict[str, float] = field(default_factory=dict)
    """The values of the uncertain parameters that bind."""

    def hold_time(self, outage: Outage) -> float | None:
        broken = self.rehearsal.broken_at - outage.start if self.trouble else math.inf
        seconds = min(self.rehearsal.hold_times.get(outage.booking, math.inf), broken)
        return max(seconds, 0.0) if math.isfinite(seconds) else None

    def costing(self, cost: float) -> "Finding":
        """A rehearsal counts its cost against a steady profit, which a forecast does not keep."""
        return replace(self, rehearsal=replace(self.rehearsal, cost=cost, stepped_until=-math.inf))


class Examiner:
    def __init__(self, library: Library, preparer: Preparer) -> None:
        self.library, self._plant, self._preparer = library, library.plant, preparer
        self._rehearser = (ScheduleRehearser if library.plant.is_scheduled else Rehearser)(library)
        self._far_ahead = FarAhead(
            self._plant.period,
            lambda shape: self._rehearser.rehearse(settled_at(library, None, 0.0), shape),
        )
        self._survived = deque[object](maxlen=_MOST_REMEMBERED)
        has_upper_layer = self._plant.file.control.method == "two_layer"
        self._run_up = float(upper_durations(self._plant).sum()) if has_upper_layer else 0.0
        """The time in which an upper layer takes the plant to where it would really be."""

    def lack(self, outages: list[Outage]) -> str:
        """Why there is no region for what is out at some time; empty if there always is one."""
        designs = map(self.library.design, configurations_of(outages))
        return next((design.trouble for design in designs if design.trouble), "")

    def examine(self, prepared: list[Outage], present: Situation) -> Finding:
        """By a plan where that is the only way or clearly the cheaper one, and else by regions."""
        lack, finding = self.lack(prepared), None
        if self._plant.is_scheduled:
            return self._by_schedule(prepared, present, lack)
        for ridden, ride in self._preparer.rides.options(prepared, present, exposed=bool(lack)):
            if ride.trouble:
                broken = Rehearsal(broken_at=ridden[0].start + ride.kept_for)
                return Finding(ridden, present, broken, f"{lack} {ride.trouble}", ride.case)
            finding = replace(self.with_enough_lead(ridden, present), case=ride.case)
            if present.forecast:
                finding = finding.costing(ride.cost)
            if not finding.trouble:
                return finding
        if lack and finding:
            return finding
        plain = self.with_enough_lead(prepared, replace(present, forecast=None))
        if present.forecast and self._run_up and not plain.trouble:
            return self.with_enough_lead(prepared, present).costing(self.cost_of(plain))
        return plain

    def cost_of(self, finding: Finding) -> float:
        """The profit given up against the same start with no window, times seconds."""
        cost, until = finding.rehearsal.cost, finding.rehearsal.stepped_until
        if isinstance(self._rehearser, Rehearser) and until > finding.start.time:
            cost -= self._rehearser.lost_anyway(finding.start, finding.outages, until)
        return cost

    def _by_schedule(self, prepared: list[Outage], present: Situation, lack: str) -> Finding:
        if self.library.normal.region.evidence == "none":
            ridden = [self._preparer.for_schedule(each, exposed=bool(lack)) for each in prepared]
            finding = self.with_enough_lead(ridden, present)
            return replace(finding, trouble=finding.trouble and f"{lack} {finding.trouble}".strip())
        if lack:
            return Finding(prepared, present, Rehearsal(), lack)
        return self.with_enough_lead(prepared, present)

    def sprung_at(self, start: Situation, outages: list[Outage]) -> Finding:
        """From an opening that was prepared for under other conditions."""
        key = shifted(outages, -start.time), start.state.tobytes()
        if not start.forecast and key in self._survived:
            return Finding(outages, start, Rehearsal(), "")
        rehearsal = self._rehearser.rehearse(start, outages)
        if not (rehearsal.trouble or start.forecast):
            self._survived.append(key)
        trouble = (
            rehearsal.trouble and f"If that shows only as the window opens, {rehearsal.trouble}."
        )
        return Finding(outages, start, rehearsal, trouble)

    def with_enough_lead(self, outages: list[Outage], present: Situation) -> Finding:
        for factor in _LEAD_FACTORS:
            tried = [replace(each, lead=factor * (each.lead or 0.0)) for each in outages]
            start, rehearsal = self._rehearse(tried, present)
            trouble = self._trouble(rehearsal, start)
            no_more_time = all(each.start - (each.lead or 0.0) <= present.time for each in tried)
            if no_more_time or not (trouble or rehearsal.unprepared):
                break
        return Finding(tried, start, rehearsal, trouble)

    def _rehearse(self, outages: list[Outage], present: Situation) -> tuple[Situation, Rehearsal]:
        first, period = (
            min(outages, key=lambda each: each.start - (each.lead or 0.0)),
            self._plant.period,
        )
        begin = first.start - period * math.ceil(((first.lead or 0.0) + self._run_up) / period)
        if begin <= present.time or self._preparer.is_near(first, present):
            return present, self._rehearser.rehearse(present, outages)
        if present.forecast:
            start = settled_at(self.library, present, begin)
            return start, self._rehearser.rehearse(start, outages)
        start, shape = settled_at(self.library, None, 0.0), shifted(outages, -begin)
        rehearsal = self._far_ahead.rehearsal(shape)
        opening = rehearsal.opening
        real = {each.booking: o.booking for each, o in zip(shape, outages, strict=True)}
        return start, replace(
            rehearsal,
            unprepared=frozenset(map(real.__getitem__, rehearsal.unprepared)),
            opening=opening and replace(opening, time=opening.time + begin),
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
