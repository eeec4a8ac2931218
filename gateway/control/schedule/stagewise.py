"""The choice of switched inputs on the true model, stage by stage, with like states merged.

This is dynamic programming, forward in time. Each *candidate* is a schedule so far, with the state
that it leads to and its cost. In each stage, every candidate is carried on with every choice of the
inputs that the machines' rules allow. Candidates whose states fall in one cell of a lattice, and
whose machines are alike, are then merged: only the cheapest is kept. The lattice is as fine as
leaves no more candidates than can be afforded.

It serves a small plant whose inputs are all switched. An integer program has to linearize such a
plant, and has to be stopped long before it has proved anything about the starts. The cost is that
of `cost.py`, with the penalty of `program.py` on broken limits.
"""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from gateway.control.schedule.grid import Grid, whole_stages
from gateway.control.schedule.machines import MachineRules, Machines
from gateway.control.schedule.program import LIMIT_PENALTY
from gateway.control.schedule.run_rules import LEAST_START_COST
from gateway.control.schedule.stepper import Ends, Stepper, steps_in_a_period
from gateway.control.solver.deadline import seconds_left
from gateway.control.solver.problem import Problem
from gateway.control.solver.stages import Stages
from gateway.control.windows.grid import DECIMALS, regular_cycles
from gateway.model import Array, Indexes, Plant, Situation, middles, vector

_MOST_CANDIDATES = 300
"""The candidates that are kept from stage to stage. The work grows in proportion."""
_MOST_CHOICES = 16
"""The most combinations of the inputs' values, which is those of four on-off machines."""
_MOST_STATES = 4
"""The most states with rates. With more, a lattice of so few cells would be too coarse."""
_MOST_STEPS = 16
"""The most Runge-Kutta steps in a period. A stiffer plant is left to the integer program."""
_VIEW = 4
"""How far the search looks, as a multiple of the time that it decides, if the grid does too.

What is left at the end has only one price, and the moves just before it suffer from that.
"""
_FINEST_CELL = 1e-3
"""The edge of the finest cell, in scales. Nearer candidates are not worth telling apart."""
_COARSENING = 1.5
"""The factor from one size of cell to the next that is tried."""
_TIE_BREAK = 1e-5
"""The weight on a state's squared distance from the steady state, in scales.

Of schedules that cost the same, it takes the one that does not run its stores down for nothing.
"""
_HOPELESS = 1.0
"""The penalty, beyond the least that any candidate has, at which a candidate is dropped.

It is about a period's profit. Candidates beyond the limits would crowd out those within.
"""


@dataclass(frozen=True, eq=False)
class _Candidates:
    """Schedules up to some stage. Each table has a row for each."""

    states: Array
    machines: Machines
    cost: Array
    penalty: Array
    """The cost of the limits that have been broken, which is not in `cost`."""
    inputs: Array
    """The inputs so far, as (candidate, stage, input)."""

    def pick(self, rows: Indexes) -> "_Candidates":
        """Return some of the candidates."""
        machines = self.machines.pick(rows)
        return _Candidates(
            self.states[rows], machines, self.cost[rows], self.penalty[rows], self.inputs[rows]
        )


@dataclass(frozen=True, eq=False)
class _Stage:
    """One stage of the search, which is at most a period long."""

    start: float
    seconds: float
    choices: Array
    """The combinations of the inputs' values that the calendar and the limits allow, as rows."""
    disturbances: Array


def suits_stagewise_search(plant: Plant) -> bool:
    """Return whether the plant is small, has only switched inputs, and hides nothing on its way."""
    steps = plant.inputs.steps
    has_averages = any(spec.average for spec in plant.file.inputs.values())
    if plant.has_memory or has_averages or len(steps) < len(plant.inputs):
        return False
    choices = math.prod(len(values) for values in steps.values())
    is_small = choices <= _MOST_CHOICES and len(plant.file.states) <= _MOST_STATES
    return is_small and steps_in_a_period(plant) <= _MOST_STEPS


class StagewiseSearch:
    """Decides the first stages of the schedules of one plant that `suits_stagewise_search`."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._stepper = Stepper(plant)
        self._rules = MachineRules(plant)
        self._start_costs = vector([spec.start_cost for spec in plant.file.inputs.values()])

    def decide(self, situation: Situation, problem: Problem, grid: Grid) -> Stages | None:
        """Return the grid's stages with the inputs fixed wherever they have to be whole.

        The result is None if the rules leave no schedule, or if time runs out.
        """
        plant = self._plant
        is_whole = whole_stages(plant, grid)
        edges = self._edges(situation, grid, _VIEW * float(grid.stages.ends[is_whole][-1]))
        inputs = self._best_inputs(situation, problem, grid, edges)
        if inputs is None:
            return None
        # The grid's first stages are at most a period long, so they are the search's own.
        decided = inputs[: is_whole.sum()]
        lower = np.vstack([decided, grid.stages.lower[~is_whole]])
        upper = np.vstack([decided, grid.stages.upper[~is_whole]])
        return replace(grid.stages, lower=lower, upper=upper)

    def _edges(self, situation: Situation, grid: Grid, span: float) -> Array:
        """Return the grid's edges and every regular cycle, for at most `span` seconds."""
        period = self._plant.period
        last = round(min(span, grid.edges[-1]) / period, DECIMALS)
        cycles = regular_cycles(self._plant, situation, np.arange(1, last + 1))
        edges = np.union1d((grid.edges / period).round(DECIMALS), cycles)
        return vector(edges[edges <= last] * period)

    def _best_inputs(
        self, situation: Situation, problem: Problem, grid: Grid, edges: Array
    ) -> Array | None:
        """Return the best inputs that are found for the stages between the edges."""
        plant = self._plant
        durations = np.diff(edges)
        in_grid = grid.stages.ends.searchsorted(middles(durations))
        lower = grid.stages.lower[in_grid]
        upper = grid.stages.upper[in_grid]
        outlook = plant.equipment.outlook(situation, durations, returning=True)
        if outlook is None:
            outlook = np.tile(situation.disturbances, (len(durations), 1))
        # The objective's costate is for a mean over the whole grid, and this cost is a sum.
        worth = problem.objective.costate * grid.edges[-1] / plant.period

        present = self._rules.at_present(situation, grid.stages.previous, edges[:-1], lower, upper)
        no_inputs = np.zeros((1, 0, len(plant.inputs)))
        candidates = _Candidates(problem.state[None], present, np.zeros(1), np.zeros(1), no_inputs)
        cell = _FINEST_CELL
        for index, seconds in enumerate(durations):
            choices = self._choices(lower[index], upper[index])
            stage = _Stage(edges[index], seconds, choices, outlook[index])
            candidates = self._carried_on(candidates, stage, problem)
            if not (len(candidates.cost) and seconds_left()):
                return None
            candidates, cell = self._merged(candidates, worth, edges[index + 1], cell)
        return np.array(candidates.inputs[0])

    def _choices(self, lower: Array, upper: Array) -> Array:
        """Return each combination of values within the bounds. An input may rest between two."""
        allowed = []
        for index, values in sorted(self._plant.inputs.steps.items()):
            within = values[(lower[index] <= values) & (values <= upper[index])]
            allowed.append(within if len(within) else lower[[index]])
        return np.array(list(itertools.product(*allowed)))

    def _carried_on(self, candidates: _Candidates, stage: _Stage, problem: Problem) -> _Candidates:
        """Return each candidate with each choice that it may make in one more stage."""
        plant = self._plant
        objective = problem.objective
        runs = stage.choices != self._rules.off
        rows, columns = self._rules.allows(candidates.machines, runs, stage.start).nonzero()
        before = candidates.pick(rows)
        if not len(rows):
            return before
        inputs = stage.choices[columns]
        will_run = runs[columns]
        ends = self._stepper.advance(before.states, inputs, stage.disturbances, stage.seconds)

        periods = stage.seconds / plant.period
        per_start = self._start_costs * objective.profit * plant.time_unit / plant.period
        starts = (will_run & ~before.machines.is_running) @ per_start.clip(LEAST_START_COST)
        with np.errstate(all="ignore"):
            cost = before.cost + starts + periods * self._running_cost(problem, ends, inputs)
            penalty = before.penalty + periods * LIMIT_PENALTY * self._excess(problem, ends)
        after = _Candidates(
            ends.last,
            self._rules.after(before.machines, will_run, stage.start),
            cost,
            penalty,
            np.concatenate([before.inputs, inputs[:, None]], axis=1),
        )
        is_finite = np.isfinite(cost + penalty)
        least = penalty[is_finite].min(initial=np.inf)
        return after.pick(np.flatnonzero(is_finite & (penalty <= least + _HOPELESS)))

    def _running_cost(self, problem: Problem, ends: Ends, inputs: Array) -> Array:
        """Return each candidate's cost for one period of a stage."""
        # A switched input has no pull towards the last plan, so its weights do not vary by stage.
        objective = problem.without_last_plan().objective
        errors = (ends.first + ends.last) / 2 - problem.target
        tracking = errors**2 @ (objective.state_weights + _TIE_BREAK / self._plant.state_scale**2)
        tracking += (inputs - objective.input_target) ** 2 @ objective.input_weights
        sparing = ((inputs != self._rules.off) * objective.run_weights).sum(axis=1)
        return vector(tracking + sparing - objective.profit * ends.mean_profit)

    def _excess(self, problem: Problem, ends: Ends) -> Array:
        """Return how far each candidate is beyond its limits in a stage, in weighted scales."""
        plant = self._plant
        # Only an output can be elsewhere as a stage begins than where the last one left it.
        is_output = np.arange(len(plant.states)) >= len(plant.file.states)
        first = np.where(is_output, ends.first, ends.last)
        excesses = np.maximum(problem.excesses(plant, first), problem.excesses(plant, ends.last))
        return vector(excesses @ plant.limit_weights)

    def _merged(
        self, candidates: _Candidates, worth: Array, time: float, last_cell: float
    ) -> tuple[_Candidates, float]:
        """Return the cheapest candidate of each cell, the best first, and the cells' size.

        Within a cell, what a candidate has in store is valued at its `worth`.
        """
        own = slice(len(self._plant.file.states))
        order = np.argsort(candidates.cost + candidates.penalty - candidates.states @ worth)
        places = (candidates.states / self._plant.state_scale)[order, own]
        machines = self._rules.summary(candidates.machines, time)[order]
        cell = max(last_cell / _COARSENING, _FINEST_CELL)
        while True:
            kept = _firsts(np.hstack([np.floor(places / cell).astype(np.int64), machines]))
            if len(kept) <= _MOST_CANDIDATES or cell > 1:
                return candidates.pick(order[kept[:_MOST_CANDIDATES]]), cell
            cell *= _COARSENING


def _firsts(rows: Indexes) -> Indexes:
    """Return, in order, the index of the first of each set of equal rows."""
    order = np.lexsort(rows.T)
    is_first = np.append(True, np.diff(rows[order], axis=0).any(axis=1))
    return np.sort(order[is_first])
