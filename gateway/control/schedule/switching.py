"""Inputs that take only some values: their run and rest times, their starts, and the search."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import eye_array

from gateway.control.schedule.cost import Cost
from gateway.control.schedule.grid import Grid, switched_periods
from gateway.control.schedule.mixed import MixedProgram
from gateway.control.schedule.prediction import Prediction
from gateway.control.schedule.program import Program, solve_continuous
from gateway.control.schedule.standbys import Takeover, takeovers
from gateway.control.solver.deadline import seconds_left
from gateway.model import Array, Indexes, Plant, Situation, vector
from gateway.model.past import DAY

_TANGENTS = (0.03, 0.07, 0.15, 0.3, 0.6)
"""Shares of a range, each way."""
_JITTER = 0.02
"""Of a period. A run or rest time that is this nearly over is over."""
_UNPROVEN = 100.0
"""The cost of each period of a hand-over in which no standby runs."""
_LEAST_START_COST = 1e-3


@dataclass(frozen=True, eq=False)
class Switching:
    """Without `is_whole`, every stage is a duty cycle, which is far quicker to solve."""

    plant: Plant
    situation: Situation
    grid: Grid
    cost: Cost
    around: Prediction
    is_whole: bool = True

    def solve(self, program: Program, start: Array) -> Array | None:
        """HiGHS chooses the switched inputs, and then the quadratic program the others."""
        plant, mixed = self.plant, MixedProgram()
        changes = mixed.variables(program.gradient, program.lower, program.upper)
        rows, is_soft = program.rows, np.isfinite(program.rows.penalties)
        slacks = mixed.variables(np.tile(rows.penalties[is_soft], (2, 1)))
        ones = eye_array(len(is_soft)).tocsc()[:, is_soft]
        terms = (rows.matrix, changes), (ones, slacks[0]), (-ones, slacks[1])
        mixed.rows(rows.lower, rows.upper, *terms)
        by_input = changes.reshape(self.around.inputs.shape)
        steps = {n: self._add_input(mixed, n, by_input[:, n]) for n in plant.inputs.steps}
        for takeover in takeovers(plant, self.situation, self.grid) if self.is_whole else ():
            self._add_takeover(mixed, takeover, steps)
        is_switched = np.isin(changes % len(plant.inputs), list(plant.inputs.steps))
        _add_curvature(
            mixed, program.hessian[np.ix_(~is_switched, ~is_switched)], changes[~is_switched]
        )
        if (solution := mixed.solve(seconds_left() / 2)) is None:
            return None
        chosen = solution[changes]
        lower, upper = (
            np.where(is_switched, chosen, end) for end in (program.lower, program.upper)
        )
        smooth = solve_continuous(replace(program, lower=lower, upper=upper), chosen)
        return chosen if smooth is None else smooth

    def _add_input(self, mixed: MixedProgram, index: int, changes: Indexes) -> Indexes:
        """A variable for each stage and each value but the one at which it is off."""
        plant, stages = self.plant, self.grid.stages
        spec, count = list(plant.file.inputs.values())[index], len(stages)
        values = vector([value for value in plant.inputs.steps[index] if value != spec.off])
        costs = self.cost.of_steps(self.around, index, np.append(spec.off, values))
        # An actuator that is out may have been left anywhere.
        is_free = stages.lower[:, index] < stages.upper[:, index]
        is_whole = np.arange(count) < self.is_whole * switched_periods(plant)
        chosen = mixed.variables(
            costs[:, 1:] - costs[:, :1], 0.0, 1.0, (is_whole & is_free)[:, None]
        )
        running = np.eye(count).repeat(len(values), axis=1)
        sizes = np.kron(np.eye(count), (values - spec.off) / plant.input_scale[index])
        places = (self.around.inputs[:, index] - spec.off) / plant.input_scale[index]
        mixed.rows(places, places, (sizes, chosen), (-np.eye(count), changes))
        mixed.rows(0.0, 1.0, (running, chosen))
        if is_whole.any():
            self._add_rules(mixed, index, running[is_whole], chosen)
        return chosen

    def _add_rules(self, mixed: MixedProgram, index: int, running: Array, chosen: Indexes) -> None:
        """Rajan and Takriti's (2005) inequalities. The calendar overrules a least run time."""
        plant, stages, count = self.plant, self.grid.stages, len(running)
        spec, times = list(plant.file.inputs.values())[index], self.grid.edges[:count]
        was_on, since, earlier = float(stages.previous[index] != spec.off), math.inf, np.zeros(0)
        if past := self.situation.past:
            series = past.series[index].after(stages.previous[index], 0.0)
            since, earlier = series.spells(spec.off)
        costs = np.full(count, max(self.cost.of_money(spec.start_cost), _LEAST_START_COST))
        starts, stops = mixed.variables(costs, 0.0, 1.0), mixed.variables(np.zeros(count), 0.0, 1.0)
        ones, first = np.eye(count), np.where(times == 0, was_on, 0.0)
        turns = np.diff(running, axis=0, prepend=0.0)
        mixed.rows(first, first, (turns, chosen), (-ones, starts), (ones, stops))

        ago, jitter = times[:, None] - times, _JITTER * plant.period
        low, high = stages.lower[:count, index], stages.upper[:count, index]
        may_run, may_stop = (
            (low != spec.off) | (high != spec.off),
            (low <= spec.off) & (spec.off <= high),
        )
        for least, turned, sign, may, is_now in (
            (spec.min_on, starts, 1.0, may_run, was_on),
            (spec.min_off, stops, -1.0, may_stop, 1 - was_on),
        ):
            within = ((ago >= 0) & (ago < max(least - jitter, jitter))).astype(float)
            owed = is_now * (times + since < least - jitter) * np.logical_and.accumulate(may)
            most = (sign < 0) - owed
            mixed.rows(-np.inf, most, (within, turned), (-sign * running, chosen))
        if spec.max_starts:
            made = (times[:, None] + earlier < DAY - jitter).sum(axis=1)
            within = ((ago >= 0) & (ago < DAY - jitter)).astype(float)
            mixed.rows(-np.inf, np.maximum(spec.max_starts - made, 0), (within, starts))

    def _add_takeover(
        self, mixed: MixedProgram, takeover: Takeover, chosen: dict[int, Indexes]
    ) -> None:
        """It gives way only to the limits and the rules."""
        across, during = np.flatnonzero(takeover.across), np.flatnonzero(takeover.during)
        if not (len(across) and len(during) and takeover.standbys):
            return
        needed, missed = (
            mixed.variables(np.zeros(1)),
            mixed.variables(np.full(len(across), _UNPROVEN)),
        )

        def running(stages: Indexes, index: int) -> tuple[Array, Indexes]:
            sums = np.eye(len(stages)).repeat(chosen[index].shape[1], axis=1)
            return sums, chosen[index][stages]

        for index in takeover.standbys:
            mixed.rows(-np.inf, 0.0, running(during, index), (-np.ones((len(during), 1)), needed))
        terms = (running(across, index) for index in takeover.standbys)
        others = (np.eye(len(across)), missed), (-np.ones((len(across), 1)), needed)
        mixed.rows(0.0, np.inf, *terms, *others)


def _add_curvature(mixed: MixedProgram, hessian: Array, changes: Indexes) -> None:
    """HiGHS takes no squares beside integers, so each stage gets tangents to its share of them."""
    bends = hessian.sum(axis=1)
    if not (curved := bends > 0).any():
        return
    heights = mixed.variables(bends[curved])
    ones = np.eye(len(heights))
    for at in (sign * each for each in _TANGENTS for sign in (-1, 1)):
        mixed.rows(-(at**2) / 2, np.inf, (ones, heights), (-at * ones, changes[curved]))
