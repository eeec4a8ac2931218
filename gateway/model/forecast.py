"""Expected values of the measured disturbances, such as prices or demand."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gateway.model.arrays import Array


@dataclass(frozen=True, eq=False)
class Forecast:
    """Each row holds from its time until the next. The first and the last hold beyond the ends."""

    times: Array
    values: Array
    """One row a time, as whole disturbance vectors. NaN is a value that is not forecast."""

    @classmethod
    def constant(cls, disturbances: Array) -> "Forecast":
        return cls(np.zeros(1), disturbances[None])

    def row_at(self, time: float) -> int:
        return max(int(np.searchsorted(self.times, time, side="right")) - 1, 0)

    def changes_within(self, start: float, end: float) -> list[float]:
        return [float(time) for time in self.times[(self.times > start) & (self.times < end)]]

    def between(self, start: float, end: float) -> "Forecast":
        rows = slice(self.row_at(start), self.row_at(end) + 1)
        return Forecast(self.times[rows], self.values[rows])

    def filled(self, present: Array) -> "Forecast":
        return Forecast(self.times, np.where(np.isnan(self.values), present, self.values))

    def expected(self, now: float, present: Array, times: Array) -> Array:
        """One row a time. What is measured `now` holds until the forecast of it next changes."""
        first = int(np.searchsorted(self.times, now, side="right"))
        before = self.values[first - 1 : first] if first else np.full((1, len(present)), np.nan)
        ahead = np.vstack([before, self.values[first:]])
        changed = np.logical_or.accumulate(np.isfinite(ahead) & (ahead != before))
        rows = np.searchsorted(self.times[first:], times, side="right")
        return np.where(changed & np.isfinite(ahead), ahead, present)[rows]

    def means(self, now: float, present: Array, durations: Array) -> Array:
        """One row for each of the stages that follow one another from `now`."""
        edges = now + np.append(0.0, durations.cumsum())
        cuts = np.union1d(edges, self.changes_within(now, edges[-1]))
        amounts = self.expected(now, present, cuts[:-1]) * np.diff(cuts)[:, None]
        firsts = np.searchsorted(cuts, edges[:-1])
        return np.add.reduceat(amounts, firsts) / np.diff(edges)[:, None]

    @classmethod
    def of(cls, series: Mapping[int, Mapping[float, float]], width: int) -> "Forecast":
        """From values by column and time. Each is NaN until its first time."""
        times = np.array(sorted({time for column in series.values() for time in column}))
        values = np.full((len(times), width), np.nan)
        for index, column in series.items():
            own = sorted(column)
            known = np.array([np.nan, *(column[time] for time in own)])
            values[:, index] = known[np.searchsorted(own, times, side="right")]
        return cls(times, values)
