"""Optimal control by direct collocation and Ipopt."""

import math

import casadi as ca
import numpy as np

from gateway.control.solver.collocation import Collocation
from gateway.control.solver.nlp import Bounds, Program, Values, worth_expanding
from gateway.control.solver.problem import (
    AVERAGE_PENALTY,
    LIMIT_PENALTY,
    REGION_PENALTY,
    Problem,
    Solution,
    Trajectory,
)
from gateway.control.solver.scaled import Scaled, sample, scale, unscale
from gateway.model import Array, Plant

_OPTIONS = {
    "ipopt.tol": 1e-6,
    "ipopt.mu_init": 1e-4,
    "ipopt.bound_push": 1e-6,
    "ipopt.bound_frac": 1e-6,
    "ipopt.nlp_scaling_method": "none",
    "ipopt.bound_mult_init_method": "mu-based",
    "ipopt.max_iter": 300,
}
_NON_NEGATIVE = (0.0, np.inf)


class IpoptSolver:
    """Solves every problem of one plant with a given number of stages.

    State limits, the region and the budgets are soft, so a problem is never infeasible. The
    parameters are named after the fields of `Scaled`.
    """

    def __init__(self, plant: Plant, stage_count: int, collocation: Collocation) -> None:
        self._plant, self._count, self._fractions = plant, stage_count, collocation.fractions
        self._stage = collocation.stage_function(plant)
        self._floored = np.flatnonzero(np.isfinite(plant.states.lower)).tolist()
        self._capped = np.flatnonzero(np.isfinite(plant.states.upper)).tolist()
        self._slow = np.flatnonzero(np.isfinite(plant.max_rates)).tolist()
        self._budgeted = _budget_rows(plant, stage_count)
        self._program = Program(ca.MX)
        self._build()

    def solve(self, problem: Problem, guess: Trajectory) -> Solution:
        plant, scaled = self._plant, scale(self._plant, problem)
        weights, amounts = self._budget_table(scaled)
        outcome = self._program.solve(
            vars(scaled) | {"budget_weights": weights.T},
            self._bounds(scaled, amounts),
            self._start(scaled, *sample(plant, problem, guess, self._fractions)),
        )
        if not outcome.converged:
            return Solution(None, outcome.status)
        inputs, points = outcome.values["inputs"], outcome.values["points"]
        return Solution(unscale(plant, problem, inputs, points, self._fractions), outcome.status)

    def _build(self) -> None:
        plant, program, count = self._plant, self._program, self._count
        n, m, per_stage = len(plant.states), len(plant.inputs), len(self._fractions)
        points = program.variable("points", n, count * per_stage)
        inputs = program.variable("inputs", m, count)
        durations = program.parameter("durations", count)
        ends = points[:, per_stage - 1 :: per_stage]
        defects, profits = self._stage.map(count)(
            ca.horzcat(program.parameter("state", n), ends[:, : count - 1]),
            points,
            ca.diag(plant.input_scale) @ inputs,
            program.parameter("disturbances", len(plant.nominal), count),
            durations.T,
        )
        program.constraint("defects", defects)
        moves = inputs - ca.horzcat(program.parameter("previous", m), inputs[:, : count - 1])
        program.constraint("moves", moves[self._slow, :])

        offsets = ends - ca.repmat(program.parameter("center", n), 1, count)
        fills = ca.sum1(offsets * (program.parameter("matrix", n, n) @ offsets))
        distances = ca.sqrt(1 + fills)
        efforts = inputs - program.parameter("input_target", m, count)
        errors = ends - program.parameter("state_target", n, count)
        stage_costs = (
            program.parameter("approach") * distances
            - program.parameter("profit") * profits
            + program.parameter("state_weights", n).T @ errors**2
            + program.parameter("input_weights", m).T @ efforts**2
            + program.parameter("move_weights", m).T @ moves**2
        )
        cost = stage_costs @ durations / ca.sum1(durations)
        cost -= ca.dot(program.parameter("costate", n), offsets[:, -1])
        overflow = program.variable("overflow", 1, count)
        program.constraint("distances", distances - overflow)
        yielding = REGION_PENALTY * ca.sum2(overflow) + self._soften_budgets(inputs)
        cost += program.parameter("firmness") * yielding + self._soften_limits(points)
        control = plant.file.control
        every_cycle = control.solver == "ipopt" and count == control.horizon
        expand = worth_expanding(self._stage, count, every_cycle=every_cycle)
        program.minimize(cost, _OPTIONS | {"expand": expand})

    def _soften_limits(self, points: ca.MX) -> ca.MX:
        """One slack for each limited state and stage."""
        spread = ca.sparsify(ca.DM(np.kron(np.eye(self._count), np.ones(len(self._fractions)))))
        below = self._program.variable("below", len(self._floored), self._count)
        above = self._program.variable("above", len(self._capped), self._count)
        self._program.constraint("floors", points[self._floored, :] + below @ spread)
        self._program.constraint("caps", points[self._capped, :] - above @ spread)
        weights = ca.DM(self._plant.limit_weights[[*self._floored, *self._capped]])
        return LIMIT_PENALTY * ca.sum2(weights.T @ ca.vertcat(below, above)) / self._count

    def _soften_budgets(self, inputs: ca.MX) -> ca.MX:
        rows = len(self._budgeted)
        weights = self._program.parameter("budget_weights", rows, self._count)
        misses = self._program.variable("misses", rows, 2)
        spent = ca.sum2(weights * inputs[self._budgeted, :])
        self._program.constraint("budgets", spent + misses[:, 0] - misses[:, 1])
        return AVERAGE_PENALTY * ca.sum1(ca.vec(misses))

    def _bounds(self, problem: Scaled, amounts: Array) -> Bounds:
        max_move = problem.max_move[:, self._slow]
        return {
            "inputs": (problem.lower, problem.upper),
            "defects": (0.0, 0.0),
            "moves": (-max_move, max_move),
            "floors": (problem.state_lower[self._floored], np.inf),
            "caps": (-np.inf, problem.state_upper[self._capped]),
            "budgets": (amounts, amounts),
            "distances": (-np.inf, problem.max_distances[:, None]),
            **dict.fromkeys(("below", "above", "misses", "overflow"), _NON_NEGATIVE),
        }

    def _budget_table(self, problem: Scaled) -> tuple[Array, Array]:
        """The budgets in the rows that the program has for them. Rows to spare are zero."""
        weights, amounts = (
            np.zeros((len(self._budgeted), self._count)),
            np.zeros(len(self._budgeted)),
        )
        spare = dict(enumerate(self._budgeted))
        for index, actuator in enumerate(problem.budget_actuators):
            if (row := next((row for row in spare if spare[row] == actuator), None)) is not None:
                del spare[row]
                weights[row], amounts[row] = (
                    problem.budget_weights[index],
                    problem.budget_amounts[index],
                )
        return weights, amounts

    def _start(self, problem: Scaled, inputs: Array, points: Array) -> Values:
        by_stage = points.reshape(self._count, len(self._fractions), -1)
        offsets = by_stage[:, -1] - problem.center
        distances = np.sqrt(1 + (offsets @ problem.matrix * offsets).sum(axis=1))
        return {
            "points": points,
            "inputs": inputs,
            "below": np.maximum(problem.state_lower - by_stage.min(axis=1), 0)[:, self._floored],
            "above": np.maximum(by_stage.max(axis=1) - problem.state_upper, 0)[:, self._capped],
            "overflow": np.maximum(distances - problem.max_distances, 0)[:, None],
        }


def _budget_rows(plant: Plant, stage_count: int) -> list[int]:
    """The actuator of each budget that a program has room for: one for each averaging window."""
    span = stage_count * plant.period
    return [
        index
        for index, spec in enumerate(plant.file.inputs.values())
        if spec.average
        for _ in range(min(math.ceil(span / spec.average.window), stage_count) + 1)
    ]
