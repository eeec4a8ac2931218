"""The schedules that a stagewise search has in hand, and what one more stage costs each of them.

The cost is that of `cost.py`, with the starts. On the way to a limit, a schedule meets three more:

- The *back-off* for the model's errors is paid for by the square of the share that is used. So a
  schedule that cannot keep out of it leaves a like share of room at every limit.
- Past the *working limit*, which allows only for noise, it has the price of `program.py`.
- Past the limit itself there is a *penalty*, which outranks all cost. A machine saves in whole
  periods, so any lesser price would now and then be paid.
"""

from dataclasses import dataclass, fields

import numpy as np

from gateway.control.mpc.lempc import working_limits
from gateway.control.schedule.machines import MachineRules, Machines
from gateway.control.schedule.program import LIMIT_PENALTY
from gateway.control.schedule.run_rules import LEAST_START_COST
from gateway.control.schedule.search_stages import Layout, Stage
from gateway.control.schedule.standbys import UNPROVEN_PENALTY
from gateway.control.schedule.stepper import Ends, Stepper
from gateway.control.solver.problem import OUTRANKING, Problem
from gateway.model import LIMIT_TOLERANCE, Array, Indexes, Mask, Plant, vector

_TIE_BREAK = 1e-5
"""The weight on a state's squared distance from the steady state, in scales.

Of schedules that cost the same, it takes the one that does not run its stores down for nothing.
"""
_BACK_OFF_PENALTY = 30.0
"""The cost of using all of a back-off for a period, against an objective of about one a period.

A whole period's profit then buys less than a fifth of it.
"""
_TIGHTENING = (1.0, 4.0), (0.75, 1.25)
"""Periods ahead, and the factor on the back-offs there. Between and beyond, it is interpolated.

Errors add up on the way. With no more room later than now, the first of them would upset a schedule
that fits closely, and the repair would take a whole period of a machine.
"""
_GRAZE = LIMIT_TOLERANCE / 4
"""How far a limit may be passed with no penalty, in scales: half of what a move's check allows."""


@dataclass(frozen=True, eq=False)
class Candidates:
    """Schedules up to some stage. Each table has a row for each."""

    parents: Indexes
    """The row, among the candidates of the stage before, that each carries on."""
    inputs: Array
    """The inputs in its last stage."""
    states: Array
    machines: Machines
    cost: Array
    penalty: Array
    excess: Array
    """The furthest that it has been beyond a limit, in scales."""
    unproven: Array
    """By takeover, the hand-over's stages with no standby running that are not yet paid for."""
    relies_on_standby: Mask
    """By takeover, whether a standby has run in the window."""
    charged: Array
    """The mean over the last period of the formula whose peak is charged for."""
    peak: Array

    def pick(self, rows: Indexes) -> "Candidates":
        """Return some of the candidates."""
        tables = {each.name: getattr(self, each.name) for each in fields(self)}
        machines = tables.pop("machines").pick(rows)
        return Candidates(machines=machines, **{name: own[rows] for name, own in tables.items()})


class Extender:
    """Carries the candidates of one problem on, a stage at a time."""

    def __init__(
        self, plant: Plant, stepper: Stepper, rules: MachineRules, problem: Problem, layout: Layout
    ) -> None:
        self._plant = plant
        self._stepper = stepper
        self._rules = rules
        self._problem = problem
        self._standbys = layout.standbys
        # A switched input has no pull towards the last plan, so its weights do not vary by stage.
        self._objective = objective = problem.without_last_plan().objective
        self._per_money = objective.profit * plant.time_unit / plant.period
        start_costs = vector([spec.start_cost for spec in plant.file.inputs.values()])
        self._per_start = (start_costs * self._per_money).clip(LEAST_START_COST)
        steps = plant.inputs.steps
        self._on = vector([steps[n][steps[n] != off][0] for n, off in enumerate(rules.off)])

        lower, upper = working_limits(plant)
        is_lower, is_upper = np.isfinite(lower), np.isfinite(upper)
        self._limited = np.append(np.flatnonzero(is_lower), np.flatnonzero(is_upper))
        """The state of each limit. The other tables of limits are signed as if all were upper."""
        self._signs = np.append(-np.ones(is_lower.sum()), np.ones(is_upper.sum()))
        self._scales = plant.state_scale[self._limited]

        def signed(lower: Array, upper: Array) -> Array:
            return np.append(-lower[is_lower], upper[is_upper])

        self._limits = signed(plant.states.lower, plant.states.upper)
        self._working_limits = signed(lower, upper)
        self._back_offs = self._working_limits - signed(problem.state_lower, problem.state_upper)
        # No limit is put at risk before a window in order to be better off in it.
        self._limits_before_outage = self._working_limits - min(_TIGHTENING[1]) * self._back_offs
        self._is_output = self._limited >= len(plant.file.states)
        # The ranks are those of `program.py`: by priority, and then before a window or after.
        priorities = np.unique(plant.priorities[self._limited], return_inverse=True)[1]
        self._limit_weights = OUTRANKING ** (2 * (priorities.max(initial=0) - priorities))

    def extended(self, candidates: Candidates, stage: Stage) -> Candidates:
        """Return each candidate with each choice that it may make in one more stage."""
        rules = self._rules
        runs = stage.choices != rules.off
        rows, columns, will_run = rules.allowed(candidates.machines, runs, stage.banks, stage.start)
        before = candidates.pick(rows)
        if not len(rows):
            return before
        in_bank_order = np.where(will_run, self._on, rules.off)
        inputs = np.where(will_run == runs[columns], stage.choices[columns], in_bank_order)
        ends = self._stepper.advance(before.states, inputs, stage.disturbances, stage.seconds)
        periods = stage.seconds / self._plant.period

        has_standby = will_run @ self._standbys
        relies_on_standby = before.relies_on_standby | (has_standby & stage.during)
        unproven = before.unproven + (~has_standby & stage.across)
        charged = before.charged + periods * (ends.mean_charged - before.charged)
        paid_for = np.zeros_like(before.peak) if stage.begins_billing else before.peak
        peak = np.maximum(paid_for, charged)
        with np.errstate(all="ignore"):
            furthest = self._furthest(ends)
            excesses = self._beyond(furthest, self._limits)
            cost = (
                before.cost
                + (will_run & ~before.machines.is_running) @ self._per_start
                + periods * self._running_cost(ends, inputs, will_run)
                + periods * self._cost_of_margins(furthest, stage)
                + UNPROVEN_PENALTY * (unproven * relies_on_standby).sum(axis=1)
                + self._per_money * stage.peak_price * (peak - paid_for)
            )
            breaches = excesses
            if stage.is_before_outage:
                breaches = OUTRANKING * self._beyond(furthest, self._limits_before_outage)
            weights = periods * LIMIT_PENALTY * OUTRANKING * self._limit_weights
            penalty = before.penalty + breaches @ weights
        return Candidates(
            parents=rows,
            inputs=inputs,
            states=ends.last,
            machines=rules.after(before.machines, will_run, stage.start),
            cost=cost,
            penalty=penalty,
            excess=np.maximum(before.excess, excesses.max(axis=1, initial=0.0)),
            unproven=unproven * ~relies_on_standby,
            relies_on_standby=relies_on_standby,
            charged=charged,
            peak=peak,
        )

    def _running_cost(self, ends: Ends, inputs: Array, will_run: Mask) -> Array:
        """Return each candidate's cost for one period of a stage."""
        objective = self._objective
        errors = (ends.first + ends.last) / 2 - self._problem.target
        tracking = errors**2 @ (objective.state_weights + _TIE_BREAK / self._plant.state_scale**2)
        tracking += (inputs - objective.input_target) ** 2 @ objective.input_weights
        sparing = will_run @ np.broadcast_to(objective.run_weights, len(self._on))
        return vector(tracking + sparing - objective.profit * ends.mean_profit)

    def _furthest(self, ends: Ends) -> Array:
        """Return how far each candidate goes towards each limit in a stage."""
        last = ends.last[:, self._limited] * self._signs
        # Only an output can be elsewhere as a stage begins than where the last one left it.
        first = np.where(self._is_output, ends.first[:, self._limited] * self._signs, last)
        return np.asarray(np.maximum(first, last))

    def _beyond(self, furthest: Array, limits: Array) -> Array:
        """Return how far each candidate passes each of some limits, in scales."""
        return np.asarray(((furthest - limits) / self._scales - _GRAZE).clip(0.0))

    def _cost_of_margins(self, furthest: Array, stage: Stage) -> Array:
        """Return each candidate's cost for one period in the back-offs and past working limits."""
        beyond = furthest - self._working_limits
        periods_ahead = (stage.start + stage.seconds) / self._plant.period
        back_offs = self._back_offs * np.interp(periods_ahead, *_TIGHTENING)
        shares = np.where(back_offs > 0, (1 + beyond / back_offs).clip(0.0, 1.0), 0.0)
        weights = self._plant.limit_weights[self._limited]
        costs = _BACK_OFF_PENALTY * shares**2 + LIMIT_PENALTY * beyond.clip(0.0) / self._scales
        return vector(costs @ weights)
