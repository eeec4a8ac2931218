"""The choice of switched inputs on the true model, stage by stage, with like states merged.

This is dynamic programming, forward in time. Each *candidate* is a schedule so far, with the state
that it leads to and its cost. In each stage, every candidate is carried on with every choice of the
inputs that the rules allow, and those that are alike are then merged. The last schedule is never
merged away, so a step does not lose what an earlier one found.

It serves a small plant whose inputs are all switched. An integer program has to linearize such a
plant, and has to be stopped long before it has proved anything about the starts.
"""

import functools
from dataclasses import dataclass, replace

import numpy as np

from gateway.control.schedule.candidates import Candidates, Extender
from gateway.control.schedule.grid import Grid, seconds_to_returns, switched_periods, whole_stages
from gateway.control.schedule.lattice import FINEST_CELL, thinned
from gateway.control.schedule.machines import MachineRules
from gateway.control.schedule.search_stages import Layout, Stage, choice_count, search_layout
from gateway.control.schedule.stepper import Stepper, steps_in_a_period
from gateway.control.solver.deadline import seconds_left
from gateway.control.solver.problem import Problem, Trajectory
from gateway.control.solver.stages import Stages
from gateway.model import Array, Indexes, Plant, Situation, vector
from gateway.model.buffered import Compiler

_CANDIDATES_FOR_A_STATE = 300
"""The candidates that are kept from stage to stage, for each state. The work is in proportion."""
_FAR_SHARE = 0.3
"""The share of those that is kept beyond the stages that are decided. There they only rank them."""
_WIDENING = 5
"""How many times more are kept, until a limit breaks, in a second search for a way to keep it."""
_RELIEF = 1e5
"""The worth of one scale of room at a limit, in that search.

It is far above any difference in cost within a cell.
"""
_THRIFTY_SHARE = 0.2
"""The further share that is kept of those which break a limit, but have more starts left."""
_MOST_CHOICES = 16
"""The most choices in a stage, which is those of four unlike on-off machines."""
_MOST_STATES = 4
"""The most states with rates. With more, a lattice of so few cells would be too coarse."""
_MOST_STEPS = 16
"""The most Runge-Kutta steps in a period. A stiffer plant is left to the integer program."""
_VIEW = 4
"""How far the search looks, as a multiple of the time that it decides, if the grid does too.

What is left at the end has only one price, and the moves just before it suffer from that.
"""
_HOPELESS = 1.0
"""The penalty, beyond the least that any candidate has, at which a candidate is dropped.

It is about a period's profit. Candidates beyond the limits would crowd out those within.
"""


@dataclass(frozen=True, eq=False)
class Decided:
    """The outcome of a stagewise search."""

    stages: Stages
    """The grid's stages, with the inputs fixed in the first ones, which are the search's too."""
    inputs: Array
    """The mean of the search's inputs in each of the grid's stages."""
    times: Array
    excesses: Array
    """The furthest that the search expects to have gone beyond a limit by each time, in scales."""


@dataclass(frozen=True, eq=False)
class _Path:
    """The best candidate's way through a search. The tables have a row for each stage."""

    inputs: Array
    states: Array
    excesses: Array
    merit: float
    coarsest_cell: float

    @classmethod
    def of_best(cls, history: list[Candidates], worth: Array, coarsest_cell: float) -> "_Path":
        """Return the way to the first of the last stage's candidates."""
        way: list[Candidates] = []
        row = np.zeros(1, dtype=np.intp)
        for candidates in reversed(history):
            way.insert(0, candidates.pick(row))
            row = way[0].parents
        [merit] = way[-1].cost + way[-1].penalty - way[-1].states @ worth
        inputs = np.vstack([each.inputs for each in way])
        states = np.vstack([each.states for each in way])
        return cls(inputs, states, vector([each.excess for each in way]), merit, coarsest_cell)


def suits_stagewise_search(plant: Plant) -> bool:
    """Return whether the plant is small, has only switched inputs, and hides nothing on its way."""
    has_averages = any(spec.average for spec in plant.file.inputs.values())
    if plant.has_memory or has_averages or len(plant.inputs.steps) < len(plant.inputs):
        return False
    is_small = len(plant.file.states) <= _MOST_STATES and choice_count(plant) <= _MOST_CHOICES
    return is_small and steps_in_a_period(plant) <= _MOST_STEPS


class StagewiseSearch:
    """Decides the first stages of the schedules of one plant that `suits_stagewise_search`."""

    def __init__(self, plant: Plant, compiler: Compiler | None = None) -> None:
        self._plant = plant
        self._stepper = Stepper(plant, compiler)
        self._rules = MachineRules(plant)
        self.view = _VIEW * switched_periods(plant) * plant.period
        """How many seconds ahead the search looks, if the grid does too."""

    def sees_enough(self, situation: Situation) -> bool:
        """Return whether the view takes in the horizon, and the recovery from every near window.

        The search then needs no duty cycles after it, to show that the plant can carry on.
        """
        plant = self._plant
        horizon = plant.file.control.horizon * plant.period
        return max([0.0, *seconds_to_returns(plant, situation)]) + horizon <= self.view

    def decide(
        self, situation: Situation, problem: Problem, grid: Grid, last_plan: Trajectory | None
    ) -> Decided | None:
        """Return the best whole stages, or None if the rules leave none or time runs out."""
        plant = self._plant
        count = int(whole_stages(plant, grid).sum())
        layout = search_layout(plant, situation, grid, self.view, problem.objective.run_weights)
        start = self._first_candidate(situation, problem, grid, layout)
        # The objective's costate is for a mean over the whole grid, and this cost is a sum.
        worth = problem.objective.costate * grid.edges[-1] / plant.period
        extender = Extender(plant, self._stepper, self._rules, problem, layout)

        widths = np.where(np.arange(len(layout.stages)) < count, 1.0, _FAR_SHARE)
        widths *= _CANDIDATES_FOR_A_STATE * max(len(plant.file.states), 1)
        worths = np.tile(worth, (len(widths), 1))
        search = functools.partial(self._best_path, extender, layout, start, last_plan)
        path = search(widths, worths)
        if path and 0 < path.excesses[-1] < path.coarsest_cell:
            # The cheapest of a cell is not the fullest, so merging may be why the limit breaks.
            stage = int(np.argmax(path.excesses > 0))
            widths[:stage] *= _WIDENING
            worths[:stage] += self._relief(path.states[stage])
            second = search(widths, worths)
            path = second if second and second.merit < path.merit else path
        if path is None:
            return None
        ends = layout.ends
        shared = min(len(ends), len(grid.stages))
        # The grid's first stages are at most a period long, so they are the search's own.
        fixed = int(np.isclose(ends[:shared], grid.stages.ends[:shared]).cumprod().sum())
        lower = np.vstack([path.inputs[:fixed], grid.stages.lower[fixed:]])
        upper = np.vstack([path.inputs[:fixed], grid.stages.upper[fixed:]])
        stages = replace(grid.stages, lower=lower, upper=upper)
        guess = _means_by_stage(path.inputs, ends, grid)
        return Decided(stages, guess, ends, path.excesses)

    def _relief(self, state: Array) -> Array:
        """Return each state's worth if all that counts is room at the limit that is broken most."""
        plant = self._plant
        is_broken = np.arange(len(state)) == plant.limit_excess(state).argmax()
        is_high = plant.states.upper - state < state - plant.states.lower
        return vector(is_broken * np.where(is_high, -_RELIEF, _RELIEF) / plant.state_scale)

    def _first_candidate(
        self, situation: Situation, problem: Problem, grid: Grid, layout: Layout
    ) -> Candidates:
        """Return the plant as it is now, as the one candidate before any stage."""
        positions = grid.stages.previous
        bounds = layout.lower, layout.upper
        billing = layout.billing
        takeover_count = layout.standbys.shape[1]
        return Candidates(
            parents=np.zeros(1, dtype=np.intp),
            inputs=positions[None],
            states=problem.state[None],
            machines=self._rules.at_present(situation, positions, layout.starts, *bounds),
            cost=np.zeros(1),
            penalty=np.zeros(1),
            excess=np.zeros(1),
            unproven=np.zeros((1, takeover_count)),
            relies_on_standby=np.zeros((1, takeover_count), dtype=bool),
            charged=vector([billing.recent_mean if billing else 0.0]),
            peak=billing.paid_for[:1] if billing else np.zeros(1),
        )

    def _best_path(
        self,
        extender: Extender,
        layout: Layout,
        start: Candidates,
        last_plan: Trajectory | None,
        widths: Array,
        worths: Array,
    ) -> _Path | None:
        """Search through all the stages, and keep as many candidates as the `widths` say.

        Within a cell, what a candidate has in store is valued at that stage's row of `worths`.
        """
        history = [start]
        end = float(layout.ends[-1])
        cell = coarsest_cell = FINEST_CELL
        follower = 0 if last_plan else None
        for stage, width, worth in zip(layout.stages, widths, worths, strict=True):
            every = extender.extended(history[-1], stage)
            ranked = _ranked(every, worth)
            if not (len(ranked) and seconds_left()):
                return None
            kept, cell = self._merged(every, ranked, stage, end, int(width), cell)
            coarsest_cell = max(coarsest_cell, cell)
            if last_plan and follower is not None:
                kept, follower = _with_row(
                    kept, _following(every, ranked, follower, stage, last_plan)
                )
            history.append(every.pick(kept))

        return _Path.of_best(history[1:], worths[-1], coarsest_cell)

    def _merged(
        self,
        every: Candidates,
        ranked: Indexes,
        stage: Stage,
        end: float,
        most: int,
        last_cell: float,
    ) -> tuple[Indexes, float]:
        """Return the rows that are left by merging, the best first, and the cells' size.

        Beside `ranked` rows, they are the least hopeless that have more starts left. To use up its
        starts for the sake of one limit may leave a schedule with a far worse breach later.
        """
        plant = self._plant
        own = len(plant.file.states)
        places = every.states[ranked, :own] / plant.state_scale[:own]
        if plant.timing.charge:
            peaks = every.peak[ranked]
            places = np.column_stack([places, peaks / (peaks.max() or 1.0)])
        time = stage.start + stage.seconds
        kinds, scarcity = self._rules.summary(every.machines, stage.banks, time, end)
        kinds = np.hstack([kinds, every.unproven > 0])
        kept, cell = thinned(places, kinds[ranked], scarcity[ranked], most, last_cell)
        is_thriftier = np.isfinite(every.penalty) & (scarcity < scarcity[ranked].min())
        thriftier = np.flatnonzero(is_thriftier)
        thriftier = thriftier[np.argsort(every.penalty[thriftier], kind="stable")]
        return np.append(ranked[kept], thriftier[: int(_THRIFTY_SHARE * most)]), cell


def _means_by_stage(inputs: Array, ends: Array, grid: Grid) -> Array:
    """Return the mean inputs in each of the grid's stages. Beyond the `ends`, it is that of all."""
    times = np.append(0.0, ends)
    amounts = inputs * np.diff(times)[:, None]
    totals = np.vstack([np.zeros(inputs.shape[1]), amounts.cumsum(axis=0)])
    at_edges = np.column_stack([np.interp(grid.edges, times, column) for column in totals.T])
    at_edges += (grid.edges - ends[-1]).clip(0.0)[:, None] * totals[-1] / ends[-1]
    return np.asarray(np.diff(at_edges, axis=0) / grid.stages.durations[:, None])


def _ranked(every: Candidates, worth: Array) -> Indexes:
    """Return the rows that are not hopeless, the best first, with their stores at their `worth`."""
    is_finite = np.isfinite(every.cost + every.penalty)
    beyond_least = every.penalty - every.penalty[is_finite].min(initial=np.inf)
    rows = np.flatnonzero(is_finite & (beyond_least <= _HOPELESS))
    return rows[np.argsort((every.cost + beyond_least - every.states @ worth)[rows], kind="stable")]


def _following(
    every: Candidates, ranked: Indexes, parent: int, stage: Stage, plan: Trajectory
) -> int | None:
    """Return the `ranked` row, if there is one, that carries the parent on as the plan does."""
    [planned] = plan.inputs_at(vector([stage.start + stage.seconds / 2]))
    for child in ranked[every.parents[ranked] == parent].tolist():
        inputs = every.inputs[child]
        if all(sorted(inputs[bank]) == sorted(planned[bank]) for bank in stage.banks):
            return int(child)
    return None


def _with_row(kept: Indexes, row: int | None) -> tuple[Indexes, int | None]:
    """Return the kept rows with any further `row` among them, and its place there."""
    if row is None:
        return kept, None
    if row not in kept:
        kept = np.append(kept, row)
    return kept, int(np.argmax(kept == row))
