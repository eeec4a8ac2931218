"""A switched machine's least run and rest times and its most starts, as rows of an integer program.

In each stage k, running_k is one if the machine runs and zero if not. Two more variables mark the
stages in which it starts and stops. The inequalities for the least times are those of Rajan and
Takriti (2005):

    running_k - running_(k-1) = start_k - stop_k
    Σ (starts within min_on up to stage k) ≤ running_k
    Σ (stops within min_off up to stage k) ≤ 1 - running_k
    Σ (starts within a day up to stage k) ≤ max_starts

Starts and stops from before now count too, and go into the bounds.
"""

import math

import numpy as np

from gateway.control.schedule.grid import Grid
from gateway.control.schedule.mixed import MixedProgram
from gateway.model import Array, Indexes, Mask, Plant, Situation
from gateway.model.past import DAY

_JITTER = 0.02
"""The share of a period within which a run or rest time that is nearly over counts as over.

Cycles are not exactly a period apart, and one that came a little early would cost a whole period.
It is capped at half of `plant.hand_over_period`, the time between the extra cycles around a
maintenance window, so that two of those never count as one.
"""
LEAST_START_COST = 1e-3
"""The least cost of a start, in periods of the objective. It breaks ties against switching."""


def jitter(plant: Plant) -> float:
    """Return the seconds within which a run or rest time that is nearly over counts as over."""
    return min(_JITTER * plant.period, plant.hand_over_period / 2)


class RunRules:
    """The rules of the input `index`, in the first stages of a grid.

    `running` has a row for each of those stages. Times the program's variables at the places
    `choices`, it gives running_k.
    """

    def __init__(
        self,
        plant: Plant,
        situation: Situation,
        grid: Grid,
        index: int,
        running: Array,
        choices: Indexes,
    ) -> None:
        count = len(running)
        position = grid.stages.previous[index]
        self._spec = plant.file.inputs[plant.inputs.names[index]]
        self._running = running
        self._choices = choices
        self._times = grid.edges[:count]
        """The start of each stage, in seconds from now."""
        self._lower = grid.stages.lower[:count, index]
        self._upper = grid.stages.upper[:count, index]
        self._jitter = jitter(plant)
        self._is_on = bool(position != self._spec.off)
        self._since_switch = math.inf
        """The seconds for which the machine has been running, or at rest."""
        self._start_ages = np.zeros(0)
        """How many seconds ago each of its earlier starts was."""
        if situation.past:
            series = situation.past.series[index].after(position, 0.0)
            self._since_switch, self._start_ages = series.spells(self._spec.off)

    def add_to(self, mixed: MixedProgram, start_cost: float) -> None:
        """Add the starts, each at this cost, the stops, and all the rules on them."""
        count = len(self._times)
        starts = mixed.variables(np.full(count, start_cost), 0.0, 1.0)
        stops = mixed.variables(np.zeros(count), 0.0, 1.0)
        # The first stage has no variable before it, so the present state is its right-hand side.
        sides = np.zeros(count)
        sides[0] = 1.0 if self._is_on else 0.0
        differences = np.diff(self._running, axis=0, prepend=0.0)
        identity = np.eye(count)
        mixed.rows(
            sides, sides, (differences, self._choices), (-identity, starts), (identity, stops)
        )
        self._add_least_run_time(mixed, starts)
        self._add_least_rest_time(mixed, stops)
        self._add_most_starts(mixed, starts)

    def _add_least_run_time(self, mixed: MixedProgram, starts: Indexes) -> None:
        """Keep the machine running for `min_on` after each start."""
        spec = self._spec
        upper = np.zeros(len(self._times))
        if self._is_on:
            may_run = (self._lower != spec.off) | (self._upper != spec.off)
            upper[self._still_owed(spec.min_on, may_run)] = -1.0
        recent_starts = self._within(spec.min_on), starts
        mixed.rows(-np.inf, upper, recent_starts, (-self._running, self._choices))

    def _add_least_rest_time(self, mixed: MixedProgram, stops: Indexes) -> None:
        """Keep the machine at rest for `min_off` after each stop."""
        spec = self._spec
        upper = np.ones(len(self._times))
        if not self._is_on:
            may_rest = (self._lower <= spec.off) & (spec.off <= self._upper)
            upper[self._still_owed(spec.min_off, may_rest)] = 0.0
        recent_stops = self._within(spec.min_off), stops
        mixed.rows(-np.inf, upper, recent_stops, (self._running, self._choices))

    def _add_most_starts(self, mixed: MixedProgram, starts: Indexes) -> None:
        """Allow no more than `max_starts` in the day up to each stage, if there is such a rule."""
        if not self._spec.max_starts:
            return
        ages_at_stages = self._times[:, None] + self._start_ages
        already_made = (ages_at_stages < DAY - self._jitter).sum(axis=1)
        left = np.maximum(self._spec.max_starts - already_made, 0)
        mixed.rows(-np.inf, left, (self._within(DAY), starts))

    def _still_owed(self, least_time: float, is_allowed: Mask) -> Mask:
        """Return the stages through which the present run or rest has to go on.

        The calendar overrules a least time: it ends at the first stage whose bounds forbid it.
        """
        is_too_soon = self._times + self._since_switch < least_time - self._jitter
        return is_too_soon & np.logical_and.accumulate(is_allowed)

    def _within(self, seconds: float) -> Array:
        """Return the matrix that sums, for each stage, itself and those less than `seconds` ago."""
        ago = self._times[:, None] - self._times
        span = max(seconds - self._jitter, self._jitter)
        return ((ago >= 0) & (ago < span)).astype(float)
