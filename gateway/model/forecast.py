"""The expected values of the disturbances, such as prices or demand, as steps in time.

They come from two places. A *row* gives values from a certain time on, as a line of a forecast file
does. A *pattern* is a daily or weekly profile from the plant file, which repeats for ever. Where
both give a value, the row's counts. Times are in seconds on the plant's clock.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from gateway.model.arrays import Array, Mask
from gateway.model.pattern import WEEK, Pattern


@dataclass(frozen=True, eq=False)
class Forecast:
    """Rows of disturbances, laid over any patterns.

    Each row holds from its time until the next. The first and the last hold beyond the ends. Where
    a row has no value for a disturbance that has a pattern, the pattern gives it. A pattern has no
    end, so `times` and `values` are complete only in an *excerpt*, which `between` returns.
    """

    times: Array
    values: Array
    """A whole disturbance vector for each of the `times`. NaN is a value that is not forecast."""
    last_times: Array | None = None
    """By disturbance, the time of its last row: infinite if it has none, or has a pattern.

    It is None if that is not known, as for an excerpt.
    """
    patterns: Mapping[int, Pattern] = field(default_factory=dict)
    """The pattern of each disturbance that has one, by its index."""

    @classmethod
    def constant(cls, disturbances: Array) -> "Forecast":
        """Return the forecast in which these disturbances never change."""
        return cls(np.zeros(1), disturbances[None])

    @classmethod
    def of(
        cls,
        series: Mapping[int, Mapping[float, float]],
        width: int,
        patterns: Mapping[int, Pattern] | None = None,
    ) -> "Forecast":
        """Return the forecast of `width` disturbances, from values by their index and time.

        A column is NaN, or follows its pattern, until its first time. A pattern takes over again at
        its first change after its column's last time.
        """
        patterns = patterns or {}
        columns = {index: dict(column) for index, column in series.items()}
        for index, pattern in patterns.items():
            column = columns.setdefault(index, {})
            if column and math.isfinite(resumes := pattern.next_change(max(column))):
                column[resumes] = math.nan
            column[-math.inf] = math.nan
        times = np.array(sorted({time for column in columns.values() for time in column}))
        values = np.full((len(times), width), np.nan)
        last_times = np.full(width, np.inf)
        for index, column in columns.items():
            own = sorted(column)
            last_times[index] = math.inf if index in patterns else own[-1]
            known = np.array([np.nan, *(column[time] for time in own)])
            values[:, index] = known[np.searchsorted(own, times, side="right")]
        return cls(times, values, last_times, patterns)

    @property
    def covered(self) -> Mask:
        """Which disturbances have a row or a pattern."""
        return ~np.isnan(self.values[-1]) | self._has_pattern

    @property
    def is_constant(self) -> bool:
        """Whether it is just one row."""
        return len(self.times) == 1 and not self.patterns

    @property
    def _has_pattern(self) -> Mask:
        return np.isin(np.arange(self.values.shape[1]), list(self.patterns))

    def row_at(self, time: float) -> int:
        """Return the index of the row that is in force at a time."""
        return max(int(np.searchsorted(self.times, time, side="right")) - 1, 0)

    def at(self, time: float) -> Array:
        """Return the disturbances at a time, with NaN for those that are not forecast."""
        return np.array(self.between(time, time).values[0])

    def at_each(self, times: Array) -> Array:
        """Return a row as from `at` for each of some times, which are in order."""
        if not len(times):
            return self.values[:0]
        excerpt = self.between(times[0], times[-1])
        return excerpt.values[[excerpt.row_at(time) for time in times]]

    def in_force(self, time: float, otherwise: Array) -> Array:
        """Return the disturbances at a time, or `otherwise` for those with no value by then."""
        values = self.at(time)
        return np.where(np.isnan(values) | (time < self.times[0]), otherwise, values)

    def changes_within(self, start: float, end: float) -> list[float]:
        """Return the times strictly between `start` and `end` at which a row or a pattern steps."""
        times = self.between(start, end).times
        return [float(time) for time in times[(times > start) & (times < end)]]

    def changes_of(self, which: Mask, start: float, end: float) -> Iterator[float]:
        """Yield the times in a span at which some disturbances change. It may have no end."""
        goes_on = any(which[index] and each.varies for index, each in self.patterns.items())
        last = end if goes_on else min(end, float(self.times[-1]))
        while start < last:
            until = min(start + WEEK, last) if self.patterns else last
            rows = self.between(start, until)
            values = rows.values[:, which]
            before = np.vstack([np.full_like(values[:1], np.nan), values[:-1]])
            is_change = (np.isfinite(values) & (values != before)).any(axis=1)
            yield from rows.times[is_change & (start < rows.times) & (rows.times < end)].tolist()
            start = until

    def between(self, start: float, end: float) -> "Forecast":
        """Return the rows that are in force from `start` to `end`, with patterns written out."""
        rows = slice(self.row_at(start), self.row_at(end) + 1)
        excerpt = Forecast(self.times[rows], self.values[rows])
        if not self.patterns:
            return excerpt
        steps = {index: pattern.steps(start, end) for index, pattern in self.patterns.items()}
        own_times = [excerpt.times.clip(start), *(times for times, _ in steps.values())]
        times = np.unique(np.concatenate(own_times))
        values = excerpt._rows_at(times)
        for index, (since, levels) in steps.items():
            usual = levels[since.searchsorted(times, side="right") - 1]
            values[:, index] = np.where(np.isnan(values[:, index]), usual, values[:, index])
        is_same = np.isclose(values[1:], values[:-1], rtol=0, atol=0, equal_nan=True).all(axis=1)
        is_new = np.append(True, ~is_same)
        return Forecast(times[is_new], values[is_new])

    def filled(self, present: Array) -> "Forecast":
        """Return the forecast with the `present` values wherever it has no row and no pattern."""
        is_gap = np.isnan(self.values) & ~self._has_pattern
        return replace(self, values=np.where(is_gap, present, self.values))

    def unfilled(self) -> "Forecast | None":
        """Return the forecast with NaN again for what never had a row, or None for a constant."""
        if self.last_times is None:
            return None if self.is_constant else self
        had_no_row = np.isinf(self.last_times) & ~self._has_pattern
        values = np.where(had_no_row, np.nan, self.values)
        values[np.isinf(self.times)] = np.nan
        return replace(self, values=values)

    def expected(self, now: float, present: Array, times: Array) -> Array:
        """Return the disturbances to expect, with a row for each of the `times`.

        The `present` value of each, which is measured `now`, holds until its forecast next changes.
        """
        if self.patterns:
            return self.between(now, times.max(initial=now)).expected(now, present, times)
        first = int(np.searchsorted(self.times, now, side="right"))
        before = self.values[first - 1 : first] if first else np.full((1, len(present)), np.nan)
        ahead = np.vstack([before, self.values[first:]])
        changed = np.logical_or.accumulate(np.isfinite(ahead) & (ahead != before))
        rows = np.searchsorted(self.times[first:], times, side="right")
        return np.where(changed & np.isfinite(ahead), ahead, present)[rows]

    def means(self, now: float, present: Array, durations: Array) -> Array:
        """Return the mean `expected` disturbances in each of the stages that follow from `now`."""
        edges = now + np.append(0.0, durations.cumsum())
        rows = self.between(now, edges[-1])
        cuts = np.union1d(edges, rows.changes_within(now, edges[-1]))
        amounts = rows.expected(now, present, cuts[:-1]) * np.diff(cuts)[:, None]
        firsts = np.searchsorted(cuts, edges[:-1])
        return np.add.reduceat(amounts, firsts) / np.diff(edges)[:, None]

    def _rows_at(self, times: Array) -> Array:
        """Return the row in force at each time, without patterns, and NaN before the first."""
        rows = np.searchsorted(self.times, times, side="right") - 1
        return np.where(rows[:, None] < 0, np.nan, self.values[rows])


def first_difference(old: Forecast | None, new: Forecast | None, now: float, of: Mask) -> float:
    """Return the first time from `now` on at which two forecasts of some disturbances differ.

    That is also where one of them runs out and the other does not. It is infinite if they agree.
    """
    # Past their last rows only patterns are left, and a week shows all of those.
    end = max([now, *(float(each.times[-1]) for each in (old, new) if each)]) + WEEK
    excerpts = [each and each.between(now, end) for each in (old, new)]
    times = np.unique(np.concatenate([[now], *(each.times for each in excerpts if each)]).clip(now))

    def values(excerpt: Forecast | None) -> Array:
        if excerpt is None:
            return np.full((len(times), np.count_nonzero(of)), np.nan)
        return excerpt._rows_at(times)[:, of]

    before, after = map(values, excerpts)
    differs = ~np.isclose(before, after, rtol=0, atol=0, equal_nan=True).all(axis=1)
    first = times[differs].min(initial=np.inf)
    if old and new and old.last_times is not None and new.last_times is not None:
        moved = of & (old.last_times != new.last_times)
        first = np.minimum(old.last_times, new.last_times)[moved].min(initial=first)
    return max(float(first), now)
