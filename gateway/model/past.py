"""What the inputs and the disturbances have been, for as long as that still matters.

A dead time needs the moves that are still on their way. A machine's least run and rest times, and
its limit on starts, need to know when it was switched. A demand charge needs the peak so far.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gateway.model.arrays import Array, vector

DAY = 86400.0
_ROUNDING = 1e-6
"""The seconds within which two times count as the same instant, despite floating-point error."""


class Tap(NamedTuple):
    """A source as it was `delay` seconds ago. The sources are the inputs, then the disturbances."""

    source: int
    delay: float


@dataclass(frozen=True, eq=False)
class Series:
    """The values that one source has had, oldest first."""

    ages: Array
    """How many seconds ago each value began. The first age is infinite."""
    values: Array
    memory: float
    """For how many seconds, at least, a value is kept after the next has replaced it."""

    def after(self, value: float, seconds: float) -> "Series":
        """Return the series once the source has had that value for that long."""
        ages, values = self.ages, self.values
        if value != values[-1]:
            ages, values = np.append(ages, 0.0), np.append(values, value)
        ages = ages + seconds
        # The last change is kept however old, since it says which machine has waited longest.
        first = int(np.count_nonzero(ages[1:-1] > self.memory))
        ages[first] = math.inf
        return replace(self, ages=ages[first:], values=values[first:])

    def spells(self, off: float) -> tuple[float, Array]:
        """Return for how long a machine has run or rested, and how long ago each start was."""
        running = self.values != off
        turns = np.flatnonzero(running[1:] != running[:-1]) + 1
        since = float(self.ages[turns[-1]]) if len(turns) else math.inf
        return since, self.ages[turns[running[turns]]]

    def mean_over(self, seconds: float) -> float:
        """Return the mean of the last so many seconds, which must be within the memory."""
        lengths = -np.diff(self.ages.clip(max=seconds), append=0.0)
        return float(lengths @ self.values / seconds)


@dataclass(frozen=True, eq=False)
class Peak:
    """Where a demand charge stands in its billing interval. See `peak.py`."""

    highest: float
    seconds_left: float
    """The time until the next interval begins."""
    recent: Series
    """The charged formula's values over the last period."""


@dataclass(frozen=True, eq=False)
class Past:
    """The series of each source that needs one. It goes by ages, so a clock may be stepped."""

    series: dict[int, Series]
    """The series, by the index of their source."""
    peak: Peak | None = None

    @classmethod
    def steady(cls, memories: dict[int, float], sources: Array) -> "Past":
        """Return a past in which the sources have always had those values."""
        always = vector([math.inf])
        return cls({n: Series(always, sources[[n]], memory) for n, memory in memories.items()})

    def after(self, sources: Array, seconds: float) -> "Past":
        """Return the past once the sources have had those values for that long.

        The peak stays as it is, since it depends on the state too.
        """
        series = {n: each.after(sources[n], seconds) for n, each in self.series.items()}
        return Past(series, self.peak)

    def arrivals(self, tap: Tap, sources: Array) -> tuple[float, Array, Array]:
        """Return the tap's value now, and the time and the size of each step that is on its way."""
        series = self.series[tap.source]
        times = tap.delay - np.append(series.ages, 0.0)
        values = np.append(series.values, sources[tap.source])
        first = int(np.searchsorted(times, _ROUNDING, side="right"))
        steps = np.diff(values[first - 1 :])
        return float(values[first - 1]), times[first:][steps != 0], steps[steps != 0]

    def tapped(self, taps: Sequence[Tap], sources: Array, seconds: float) -> Array:
        """Return each tap's value just before that many seconds from now."""
        arrivals = (self.arrivals(tap, sources) for tap in taps)
        return vector(
            [now + steps[times < seconds - _ROUNDING].sum() for now, times, steps in arrivals]
        )

    def averaged(self, taps: Sequence[Tap], sources: Array, seconds: float) -> Array:
        """Return each tap's mean over the next so many seconds."""
        arrivals = (self.arrivals(tap, sources) for tap in taps)
        return vector(
            [now + steps @ np.maximum(1 - times / seconds, 0) for now, times, steps in arrivals]
        )
