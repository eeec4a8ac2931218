"""The kinks of a plant's `min`, `max`, `abs` and tables, as the solvers have to treat them.

An economic optimum often lies right on a kink, such as that between buying and selling. Newton's
method sees only one side of it at a time, and zigzags. Every kink is a ramp max(z, 0) of some
*argument* z (see `gateway/model/ramps.py`), and there are two models without any:

- In the *lifted* model each ramp is a variable of its own, for Ipopt (see `lifting`).
- In the *rounded* model each corner is rounded over a width w, for a quadratic program's curvature:

      max(z, 0) + max(w - |z|, 0)³ / (6 w²)

  That has two continuous derivatives, and is exact beyond the width.

Either model takes its variables or its widths after the plant's own disturbances.
"""

import copy

import casadi as ca
import numpy as np

from gateway.control.solver.problem import Problem, Trajectory
from gateway.model import Array, Mask, Plant, middles
from gateway.model.equations import Equations
from gateway.model.ramps import Ramps, StandIn

_ON_KINK = 1e-3
"""The share of its size within which an argument is at its corner. No solver ends exactly on it."""
_TINY = 1e-100
"""What is added to the rounding's divisor, so that a width of zero leaves the exact ramp."""


class Kinks:
    """One plant's kinks. A plant may have none, and both of the models are then its own."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self.lifted = plant
        self.rounded = plant
        self.count = 0
        if not plant.equations.has_kinks:
            return
        self.lifted = _with_stand_in(plant, lambda _, variable: variable)
        self.rounded = _with_stand_in(plant, _rounded_ramp)
        self.count = self.rounded.equations.kink_arguments.numel_out(0)

        x, u, d = plant.rates.sx_in()
        rates = plant.rates(x, u, d)
        self._moves_plant = np.array(ca.which_depends(rates, u, 1, False), dtype=bool)
        effects = ca.densify(ca.sum1(ca.jacobian(rates, u) ** 2).T)
        self._effects = ca.Function("effects", [x, u, d], [effects])

    @property
    def moves_across_a_state(self) -> bool:
        """Whether the profit has a kink between a state and a disturbance, as a shortfall is."""
        if not self.count:
            return False
        plant = self._plant
        x, u, d = self.lifted.profit.sx_in()
        is_priced = ca.which_depends(self.lifted.profit(x, u, d), d[-self.count :], 1, False)
        arguments = self.rounded.equations.kink_arguments(x, u, d)
        has_state = ca.which_depends(arguments, x, 1, True)
        has_disturbance = ca.which_depends(arguments, d[: len(plant.disturbances), 0], 1, True)
        return any(map(all, zip(is_priced, has_state, has_disturbance, strict=False)))

    def arguments(self, states: Array, inputs: Array, disturbances: Array) -> Array:
        """Return the kinks' arguments for each row of the variables, as (row, kink)."""
        with_no_widths = np.hstack([disturbances, np.zeros((len(disturbances), self.count))])
        values = self.rounded.equations.kink_arguments(states.T, inputs.T, with_no_widths.T)
        return np.asarray(values.full().T)

    def sizes(self, state: Array, disturbances: Array) -> Array:
        """Return how far each argument goes when any one state or input crosses its scale."""
        plant = self._plant
        if not self.count:
            return np.zeros(0)
        lowest = np.maximum(plant.states.lower, state - plant.state_scale / 2)
        highest = np.minimum(plant.states.upper, state + plant.state_scale / 2)
        lower = np.append(lowest, plant.inputs.lower)
        upper = np.append(highest, plant.inputs.upper)
        steps = np.diag(upper - lower) / 2
        probes = (lower + upper) / 2 + np.vstack([steps, -steps])
        states, inputs = np.hsplit(probes, [len(plant.states)])
        values = self.arguments(states, inputs, np.tile(disturbances, (len(probes), 1)))
        spread = np.ptp(np.nan_to_num(values, posinf=0.0, neginf=0.0), axis=0)
        return np.where(spread > 0, spread, 1.0)

    def sizes_in(self, problem: Problem) -> Array:
        """Return the `sizes` around a problem's state, under the mean of its disturbances."""
        return self.sizes(problem.state, problem.disturbances_by_stage.mean(axis=0))

    def are_met(self, problem: Problem, guess: Trajectory, plan: Trajectory) -> bool:
        """Return whether a solver crossed a kink, or stepped off one, from a guess to a plan.

        The test is at each of the plan's own points, since those are where the solver took slopes.
        """
        if not self.count:
            return False
        stage_of = np.arange(len(plan.times)) * len(problem.stages) // len(plan.times)
        disturbances = problem.disturbances_by_stage[stage_of]
        guessed_inputs = guess.inputs_at(middles(problem.stages.durations))
        before = self.arguments(guess.states_at(plan.times), guessed_inputs[stage_of], disturbances)
        after = self.arguments(plan.path, plan.inputs[stage_of], disturbances)
        near = _ON_KINK * self.sizes_in(problem)
        is_on_one_side = (np.minimum(before, after) > near) | (np.maximum(before, after) < -near)
        has_moved = np.abs(after - before) > near
        return bool((has_moved & ~is_on_one_side).any())

    def in_dead_zone(self, problem: Problem, plan: Trajectory) -> Mask:
        """Return where an input that could move has no effect on the plant, as (stage, input)."""
        stages = problem.stages
        if not self.count:
            return np.zeros(stages.lower.shape, dtype=bool)
        times = middles(stages.durations)
        at_middles = plan.states_at(times).T, plan.inputs_at(times).T
        effects = self._effects(*at_middles, problem.disturbances_by_stage.T).full().T
        return np.asarray((effects == 0) & self._moves_plant & (stages.lower < stages.upper))


def _with_stand_in(plant: Plant, stand_in: StandIn) -> Plant:
    """Return the plant with rates and a profit in which something else takes each ramp's place."""
    changed = copy.copy(plant)
    changed.equations = Equations(plant.file, Ramps(stand_in))
    changed.rates = changed.equations.rates
    changed.profit = changed.equations.profit
    return changed


def _rounded_ramp(argument: ca.SX, width: ca.SX) -> ca.SX:
    fillet = ca.fmax(width - ca.fabs(argument), 0) ** 3 / (6 * width**2 + _TINY)
    return ca.fmax(argument, 0) + fillet
