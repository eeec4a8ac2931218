"""What the inputs and the disturbances have been, for as long as that still matters."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gateway.model.arrays import Array, vector

DAY = 86400.0
_ROUNDING = 1e-6
"""Seconds."""


class Tap(NamedTuple):
    """A source as it was `delay` seconds ago. The sources are the inputs, then the disturbances."""

    source: int
    delay: float


@dataclass(frozen=True, eq=False)
class Series:
    ages: Array
    """How long ago each value began. The first has always been."""
    values: Array
    memory: float

    def after(self, value: float, seconds: float) -> "Series":
        ages, values = self.ages, self.values
        if value != values[-1]:
            ages, values = np.append(ages, 0.0), np.append(values, value)
        ages = ages + seconds
        first = int(np.count_nonzero(ages[1:] > self.memory))
        ages[first] = math.inf
        return replace(self, ages=ages[first:], values=values[first:])

    def spells(self, off: float) -> tuple[float, Array]:
        """For how long it has been running or at rest, and how long ago each start was."""
        running = self.values != off
        turns = np.flatnonzero(running[1:] != running[:-1]) + 1
        since = float(self.ages[turns[-1]]) if len(turns) else math.inf
        return since, self.ages[turns[running[turns]]]


@dataclass(frozen=True, eq=False)
class Past:
    """It goes by ages, so a clock that is stepped does not upset it."""

    series: dict[int, Series]
    """By source."""

    @classmethod
    def steady(cls, memories: dict[int, float], sources: Array) -> "Past":
        always = vector([math.inf])
        return cls({n: Series(always, sources[[n]], memory) for n, memory in memories.items()})

    def after(self, sources: Array, seconds: float) -> "Past":
        """Once the sources have had those values for that long."""
        return Past({n: each.after(sources[n], seconds) for n, each in self.series.items()})

    def arrivals(self, tap: Tap, sources: Array) -> tuple[float, Array, Array]:
        """The tap's value now, and the time and the size of each step that is on its way."""
        series = self.series[tap.source]
        times = tap.delay - np.append(series.ages, 0.0)
        values = np.append(series.values, sources[tap.source])
        first = int(np.searchsorted(times, _ROUNDING, side="right"))
        steps = np.diff(values[first - 1 :])
        return float(values[first - 1]), times[first:][steps != 0], steps[steps != 0]

    def tapped(self, taps: Sequence[Tap], sources: Array, seconds: float) -> Array:
        """Each tap just before that many seconds from now."""
        arrivals = (self.arrivals(tap, sources) for tap in taps)
        return vector(
            [now + steps[times < seconds - _ROUNDING].sum() for now, times, steps in arrivals]
        )

    def averaged(self, taps: Sequence[Tap], sources: Array, seconds: float) -> Array:
        """Each tap's mean over the next so many seconds."""
        arrivals = (self.arrivals(tap, sources) for tap in taps)
        return vector(
            [now + steps @ np.maximum(1 - times / seconds, 0) for now, times, steps in arrivals]
        )
