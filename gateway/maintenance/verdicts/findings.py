"""A group of outages, rehearsed under one set of conditions from where the plant will be."""

import math
from dataclasses import dataclass, field, replace

from gateway.control.cache.library import Library
from gateway.control.methods.upper_layer import upper_durations
from gateway.maintenance.verdicts.preparation import Preparer
from gateway.maintenance.verdicts.rehearsal import Rehearsal, Rehearser
from gateway.maintenance.verdicts.what_if import settled_at, shifted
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
        return replace(self, rehearsal=replace(self.rehearsal, cost=cost))


class Examiner:
    def __init__(self, library: Library, preparer: Preparer) -> None:
        self.library, self._plant, self._preparer = library, library.plant, preparer
        self._rehearser = Rehearser(library)
        self._rehearsed: dict[tuple[Outage, ...], Rehearsal] = {}
        has_upper_layer = self._plant.file.control.method == "two_layer"
        self.run_up = float(upper_durations(self._plant).sum()) if has_upper_layer else 0.0
        """The time in which an upper layer takes the plant to where it would really be."""

    def starting_from(self, start: Situation, outages: list[Outage]) -> Finding:
        rehearsal = self._rehearser.rehearse(start, outages)
        return Finding(outages, start, rehearsal, self._trouble(rehearsal, start))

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
        begin = first.start - period * math.ceil(((first.lead or 0.0) + self.run_up) / period)
        if begin <= present.time or self._preparer.is_near(first, present):
            return present, self._rehearser.rehearse(present, outages)
        if present.forecast:
            start = settled_at(self.library, present, begin)
            return start, self._rehearser.rehearse(start, outages)
        # Far ahead, only the shape of a group matters, so a recurring window is rehearsed once.
        start, shape = settled_at(self.library, None, 0.0), shifted(outages, -begin)
        if shape not in self._rehearsed:
            if len(self._rehearsed) >= _MOST_REMEMBERED:
                self._rehearsed.clear()
            self._rehearsed[shape] = self._rehearser.rehearse(start, shape)
        rehearsal = self._rehearsed[shape]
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
