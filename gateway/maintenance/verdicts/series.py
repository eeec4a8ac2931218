"""The repetitions of a recurring window that a rehearsal need not go through.

A *rehearsal* is the closed-loop simulation by which a group of maintenance windows is judged. A
*series* is a few outages that are repeated at a fixed interval, such as a window on each day.

Suppose that the plant takes the same path through two repetitions in a row, and that the calendar
and the forecast look the same from the next. The controller then does the same again, and so on
until the end of the series comes into its view. So a rehearsal may leave those repetitions out,
which is a *cut*. The cut counts only if that rehearsal shows the plant to have repeated itself.
A plant that loses a little stock each time does not, and is taken through every window.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gateway.maintenance.verdicts.results import Rehearsal, Track
from gateway.maintenance.verdicts.settling import SETTLED
from gateway.maintenance.verdicts.what_if import ROUNDING, shifted
from gateway.model import LIMIT_TOLERANCE, Forecast, Mask, Outage, Plant, Situation
from gateway.model.pattern import WEEK

_REPETITIONS_TO_SETTLE = (2, 8, 32)
"""The repetitions that are rehearsed before a cut, in each attempt. Most plants need only two."""
_LEAST_IN_VIEW = 2
"""The repetitions that are always kept after a cut. A plan takes in two windows after the next."""
_MOST_IN_A_REPETITION = 14
"""The most outages that are looked for in one repetition: two on each day of a week."""
_MOST_KEPT = 0.5
"""The largest share of the outages with which an attempt is worth making, since it may fail."""
_SAME_TIME = 2e-3
"""The seconds within which two times are the same. Shifted outages are rounded to milliseconds."""
_SAME_FIELDS = ("actuator", "rest", "early")
"""What is no time of an outage, and has to be the same in each repetition."""


@dataclass(frozen=True)
class _Cut:
    """Some whole repetitions that are left out of a series."""

    index: int
    """The place, among the outages in order of start, of the first that is left out."""
    size: int
    """The number of outages in one repetition."""
    count: int
    """The number of repetitions that are left out."""
    interval: float
    """The seconds from one repetition to the next."""
    time: float
    """When the last repetition before the cut ends."""

    @property
    def seconds(self) -> float:
        """The time that is left out."""
        return self.count * self.interval

    def made_in(self, outages: Sequence[Outage]) -> list[Outage]:
        """Return the outages without these repetitions, and with the later ones moved up."""
        later = outages[self.index + self.count * self.size :]
        return [*outages[: self.index], *shifted(later, -self.seconds)]

    def undone_in(self, kept: Sequence[Outage]) -> list[Outage]:
        """Return, for each outage before the cut was made, the kept one that stands for it."""
        last_repetition = list(kept[self.index - self.size : self.index])
        return [*kept[: self.index], *last_repetition * self.count, *kept[self.index :]]

    def is_borne_out(self, plant: Plant, track: Track) -> bool:
        """Return whether a rehearsal repeated itself before the cut, or never got so far."""
        if track.times[-1] <= self.time:
            return True
        times = np.append(track.times[self._in_last_repetition(track)], self.time)
        gaps = np.abs(track.states_at(times) - track.states_at(times - self.interval))
        gaps /= plant.state_scale
        # A drift from one repetition to the next would add up over all that are left out.
        return bool(gaps.max() <= SETTLED and self.count * gaps[-1].max() <= LIMIT_TOLERANCE)

    def restored(self, rehearsal: Rehearsal) -> Rehearsal:
        """Return a rehearsal as if it had gone through the repetitions that were left out."""
        track = rehearsal.track
        assert track is not None
        assert track.costs is not None
        if track.times[-1] <= self.time:
            return rehearsal
        rows = np.arange(len(track.times))
        is_later = track.times > self.time
        parts = [rows[~is_later], *[rows[self._in_last_repetition(track)]] * self.count]
        parts.append(rows[is_later])
        rows = np.concatenate(parts)
        repetitions = np.repeat([*range(self.count + 1), self.count], list(map(len, parts)))
        before, after = np.interp([self.time - self.interval, self.time], track.times, track.costs)
        whole = Track(
            track.times[rows] + repetitions * self.interval,
            track.states[rows],
            track.costs[rows] + repetitions * (after - before),
        )
        broken_at = rehearsal.broken_at
        return replace(
            rehearsal,
            track=whole,
            cost=rehearsal.cost + self.count * float(after - before),
            broken_at=broken_at + self.seconds if broken_at > self.time else broken_at,
        )

    def _in_last_repetition(self, track: Track) -> Mask:
        return (self.time - self.interval < track.times) & (track.times <= self.time)


class Abridger:
    """The rehearser of some outages, which leaves out the repetitions that can show nothing new."""

    def __init__(
        self, plant: Plant, start: Situation, outages: Sequence[Outage], foresight: float
    ) -> None:
        """`foresight` is the seconds that the controller looks ahead with no window in view."""
        self._plant = plant
        self._start = start
        self._outages = sorted(outages, key=lambda each: each.start)
        spans = [(each.lead or 0.0) + each.back - each.start for each in outages]
        self._view = foresight + max(spans, default=0.0)
        """The seconds within which a window's start may bear on what the controller does."""
        self._repeated: dict[float, bool] = {}
        """By interval, whether the forecast recurs after it."""

    def rehearsal(self, rehearse: Callable[[Sequence[Outage]], Rehearsal]) -> Rehearsal:
        """Return the rehearsal of all the outages, from as few as `rehearse` has to be given."""
        for settling in _REPETITIONS_TO_SETTLE:
            kept = self._outages
            cuts: list[_Cut] = []
            while cut := self._next_cut(kept, cuts[-1].index if cuts else 0, settling):
                kept = cut.made_in(kept)
                cuts.append(cut)
            if not cuts or len(kept) > _MOST_KEPT * len(self._outages):
                break
            rehearsal = rehearse(kept)
            assert rehearsal.track is not None
            if all(cut.is_borne_out(self._plant, rehearsal.track) for cut in cuts):
                return self._restored(rehearsal, kept, cuts)
        return rehearse(self._outages)

    def _restored(self, rehearsal: Rehearsal, kept: list[Outage], cuts: list[_Cut]) -> Rehearsal:
        """Return the rehearsal of the kept outages as one of them all."""
        for cut in reversed(cuts):
            rehearsal = cut.restored(rehearsal)
            kept = cut.undone_in(kept)
        pairs = zip(self._outages, kept, strict=True)
        stand_ins = {real.booking: stand_in.booking for real, stand_in in pairs}
        late = rehearsal.unprepared
        known = rehearsal.hold_times
        return replace(
            rehearsal,
            unprepared=frozenset(real for real, each in stand_ins.items() if each in late),
            hold_times={real: known[each] for real, each in stand_ins.items() if each in known},
        )

    def _next_cut(self, outages: list[Outage], index: int, settling: int) -> _Cut | None:
        """Return the first cut in a series that begins at an index or later, if there is one."""
        forecast = self._start.forecast
        ends = [each.end for each in (*self._start.under_way, *outages[:index])]
        # Nothing that happens only once may fall into the repetitions that are compared.
        calm_from = max([self._start.time, *ends, *(forecast.times[-1:] if forecast else ())])
        for first in range(index, len(outages)):
            for size in range(1, _MOST_IN_A_REPETITION + 1):
                if cut := self._cut(outages, first, size, settling, calm_from):
                    return cut
            calm_from = max(calm_from, outages[first].end)
        return None

    def _cut(
        self, outages: list[Outage], first: int, size: int, settling: int, calm_from: float
    ) -> _Cut | None:
        """Return the cut in the series that repeats `size` outages from the `first`, if it pays."""
        if first + (settling + _LEAST_IN_VIEW + 1) * size > len(outages):
            return None
        interval = outages[first + size].start - outages[first].start
        is_series = interval and _is_repeated(outages[first], outages[first + size], interval)
        if not (is_series and self._keeps_step(interval) and self._is_forecast_repeated(interval)):
            return None
        last = first + size
        while last < len(outages) and _is_repeated(outages[last - size], outages[last], interval):
            last += 1
        repetitions = (last - first) // size
        first_end = max(each.end for each in outages[first : first + size])
        # The two repetitions that are compared begin as the third from the cut ends.
        before = max(settling, 3 + math.ceil((calm_from - first_end) / interval - ROUNDING))
        # The states do not show how many of a day's starts the series has used up by then.
        remembered = max(self._plant.timing.memories.values(), default=0.0)
        before = max(before, 1 + math.ceil(remembered / interval - ROUNDING))
        in_view = math.floor((self._view + first_end - outages[first].start) / interval)
        count = repetitions - before - max(in_view, _LEAST_IN_VIEW)
        if count < 1:
            return None
        time = first_end + (before - 1) * interval
        return _Cut(first + before * size, size, count, interval, time)

    def _is_forecast_repeated(self, interval: float) -> bool:
        """Return whether the patterns recur after an interval, from the last row until the end."""
        forecast = self._start.forecast
        if not (forecast and forecast.patterns):
            return True
        if interval not in self._repeated:
            start = max(self._start.time, float(forecast.times[-1]))
            end = max(start, *(each.back for each in self._outages)) + self._view + WEEK
            self._repeated[interval] = _repeats(forecast, interval, start, end)
        return self._repeated[interval]

    def _keeps_step(self, interval: float) -> bool:
        """Return whether the cycles, and the spans of any averages, recur after an interval."""
        plant = self._plant
        if plant.file.economics.peak:
            # A demand charge remembers its peak, which the path of the states does not show.
            return False
        averages = [spec.average.window for spec in plant.file.inputs.values() if spec.average]
        counts = [interval / each for each in (plant.period, *averages)]
        return all(abs(each - round(each)) < ROUNDING for each in counts)


def _is_repeated(earlier: Outage, later: Outage, interval: float) -> bool:
    """Return whether an outage, and the way through it, is an earlier one after an interval."""
    gaps = (
        later.start - earlier.start - interval,
        later.end - earlier.end - interval,
        (later.lead or 0.0) - (earlier.lead or 0.0),
        later.back - earlier.back - interval,
    )
    is_alike = all(getattr(earlier, key) == getattr(later, key) for key in _SAME_FIELDS)
    return is_alike and max(map(abs, gaps)) < _SAME_TIME


def _repeats(forecast: Forecast, interval: float, start: float, end: float) -> bool:
    """Return whether a forecast is the same an interval later, all through a span."""
    first = forecast.between(start, end)
    second = forecast.between(start + interval, end + interval)
    if not np.array_equal(first.values, second.values, equal_nan=True):
        return False
    return bool((np.abs(second.times[1:] - first.times[1:] - interval) < _SAME_TIME).all())
