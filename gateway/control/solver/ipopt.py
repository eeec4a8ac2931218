"""An optimal control problem as one nonlinear program, by direct collocation, solved by Ipopt.

The variables are the inputs u_k of each stage k, the states at every collocation point, and
non-negative slacks. With x_k the state at the end of stage k, N the number of stages, and

    distance_k = √(1 + V(x_k)/level)        move_k = u_k - u_(k-1)

the program minimizes

    the mean over time of   approach · distance_k - profit · (the plant's profit in stage k)
                            + state_weights · (x_k - state_target)²
                            + input_weights · (u_k - input_target)² + move_weights · move_k²
    - costate · (x_N - center)
    + firmness · (region_firmness · REGION_PENALTY · Σ overflow + AVERAGE_PENALTY · Σ misses)
    + LIMIT_PENALTY / N · Σ limit_weights · (below + above)

subject to the collocation equations, the inputs' bounds and rate limits, and the soft constraints

    distance_k - overflow_k ≤ max_distances_k
    state_lower - below_k ≤ the state at each point of stage k ≤ state_upper + above_k
    budget_weights · u + (a miss below) - (a miss above) = budget_amounts

V is the Lyapunov function, and `level` its value at the region's edge. The other names are fields
of `Scaled`, so each state and input is divided by its *scale*, its range or typical size. A
*budget* makes an input meet a required average. Every value that changes from cycle to cycle is a
parameter or a bound, and the program is built only once. `lifting` adds variables for any *kinks*,
which are corners in the formulas.
"""

import math

import casadi as ca
import numpy as np

from gateway.control.solver.collocation import Collocation
from gateway.control.solver.foreseen_steps import across_steps
from gateway.control.solver.kinks import Kinks
from gateway.control.solver.lifting import Lifting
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
    # In scales, this is far finer than the error of the collocation.
    "ipopt.tol": 1e-6,
    # The guess is mostly a plan with inputs at their bounds. Ipopt's usual start, with a large
    # barrier and well inside the bounds, would throw that away.
    "ipopt.mu_init": 1e-4,
    "ipopt.bound_push": 1e-6,
    "ipopt.bound_frac": 1e-6,
    "ipopt.bound_mult_init_method": "mu-based",
    # The problem is scaled already, and Ipopt would scale the cost down by the large penalties.
    "ipopt.nlp_scaling_method": "none",
    # A solve with no deadline has to end too, and its caller has other guesses or a fallback.
    "ipopt.max_iter": 300,
}
"""Ipopt's options for a scaled problem with a good first guess."""
_NON_NEGATIVE = (0.0, np.inf)
"""The bounds of a slack."""


class IpoptSolver:
    """Solves every problem of one plant that has a given number of stages.

    The state limits, the region and the budgets are soft, so a problem is never infeasible. A
    symbol has one column for each stage or point, and an array of numbers has one row for each.
    """

    def __init__(
        self, plant: Plant, stage_count: int, collocation: Collocation, kinks: Kinks | None = None
    ) -> None:
        self._kinks = kinks or Kinks(plant)
        self._plant = plant
        self._stage_count = stage_count
        self._fractions = collocation.fractions
        self._stage = collocation.stage_function(self._kinks.lifted, self._kinks.count)
        self._with_lower_limit = np.flatnonzero(np.isfinite(plant.states.lower)).tolist()
        self._with_upper_limit = np.flatnonzero(np.isfinite(plant.states.upper)).tolist()
        self._rate_limited = np.flatnonzero(np.isfinite(plant.max_rates)).tolist()
        self._budget_actuators = _budget_actuators(plant, stage_count)
        self._program = Program(ca.MX)
        each_point = np.kron(np.eye(stage_count), np.ones(len(self._fractions)))
        self._to_points = ca.sparsify(ca.DM(each_point))
        """The matrix that repeats each stage's column for each of its points."""
        self._lifting = None
        if self._kinks.count:
            self._lifting = Lifting(self._program, self._kinks, each_point.shape[1])
        self._build()

    def solve(self, problem: Problem, guess: Trajectory) -> Solution:
        """Solve the problem to a local optimum, starting from the guess."""
        plant = self._plant
        scaled = scale(plant, across_steps(plant, problem, guess, self._fractions))
        budget_weights, budget_amounts = self._budget_table(scaled)
        first_inputs, first_points = sample(plant, problem, guess, self._fractions)
        parameters = vars(scaled) | {"budget_weights": budget_weights.T}
        bounds = self._bounds(scaled, budget_amounts)
        start = self._starting_point(scaled, first_inputs, first_points)
        if self._lifting:
            sizes = self._kinks.sizes_in(problem)
            arguments = self._kink_arguments(problem, first_inputs, first_points)
            outcome = self._lifting.solve(sizes, arguments, parameters, bounds, start)
        else:
            outcome = self._program.solve(parameters, bounds, start)
        if not outcome.converged:
            return Solution(None, outcome.status)
        values = outcome.values
        plan = unscale(plant, problem, values["inputs"], values["points"], self._fractions)
        return Solution(plan, outcome.status, outcome.cost)

    def _build(self) -> None:
        """Declare the program of the module's docstring, and hand it to Ipopt."""
        program = self._program
        count = self._stage_count
        state_count = len(self._plant.states)
        per_stage = len(self._fractions)
        points = program.variable("points", state_count, count * per_stage)
        inputs = program.variable("inputs", len(self._plant.inputs), count)
        durations = program.parameter("durations", count)
        ends = points[:, per_stage - 1 :: per_stage]
        profits = self._add_dynamics(points, ends, inputs, durations)
        moves = self._add_rate_limits(inputs)

        offsets = ends - ca.repmat(program.parameter("center", state_count), 1, count)
        matrix = program.parameter("matrix", state_count, state_count)
        distances = ca.sqrt(1 + ca.sum1(offsets * (matrix @ offsets)))
        stage_costs = self._stage_costs(ends, inputs, moves, distances, profits)
        cost = stage_costs @ durations / ca.sum1(durations)
        cost -= ca.dot(program.parameter("costate", state_count), offsets[:, -1])

        region_penalty = self._add_region(distances)
        budget_penalty = self._add_budgets(inputs)
        limit_penalty = self._add_state_limits(points)
        cost += program.parameter("firmness") * (region_penalty + budget_penalty) + limit_penalty
        if self._lifting:
            cost += self._lifting.penalty

        control = self._plant.file.control
        every_cycle = control.solver == "ipopt" and count == control.horizon
        expand = worth_expanding(self._stage, count, every_cycle=every_cycle)
        program.minimize(cost, _OPTIONS | {"expand": expand})

    def _add_dynamics(self, points: ca.MX, ends: ca.MX, inputs: ca.MX, durations: ca.MX) -> ca.MX:
        """Add the collocation equations, and return each stage's mean profit."""
        plant = self._plant
        program = self._program
        count = self._stage_count
        starts = ca.horzcat(program.parameter("state", len(plant.states)), ends[:, : count - 1])
        unscaled = ca.diag(plant.input_scale) @ inputs
        disturbances = program.parameter("disturbances", len(plant.nominal), count)
        if self._lifting:
            states = ca.diag(plant.state_scale) @ points
            self._lifting.split(states, unscaled @ self._to_points, disturbances @ self._to_points)
            points = ca.vertcat(points, self._lifting.ramps)
        defects, profits = self._stage.map(count)(
            starts, points, unscaled, disturbances, durations.T
        )
        program.constraint("defects", defects)
        return profits

    def _add_rate_limits(self, inputs: ca.MX) -> ca.MX:
        """Add a constraint on the moves of each input that has a rate limit. Return all moves."""
        previous = self._program.parameter("previous", len(self._plant.inputs))
        moves = inputs - ca.horzcat(previous, inputs[:, : self._stage_count - 1])
        self._program.constraint("moves", moves[self._rate_limited, :])
        return moves

    def _stage_costs(
        self, ends: ca.MX, inputs: ca.MX, moves: ca.MX, distances: ca.MX, profits: ca.MX
    ) -> ca.MX:
        """Return the cost of each stage, as a row."""
        parameter = self._program.parameter
        state_count = len(self._plant.states)
        input_count = len(self._plant.inputs)
        input_errors = inputs - parameter("input_target", input_count, self._stage_count)
        state_errors = ends - parameter("state_target", state_count, self._stage_count)
        return (
            parameter("approach") * distances
            - parameter("profit") * profits
            + parameter("state_weights", state_count).T @ state_errors**2
            + ca.sum1(parameter("input_weights", input_count, self._stage_count) * input_errors**2)
            + parameter("move_weights", input_count).T @ moves**2
        )

    def _add_region(self, distances: ca.MX) -> ca.MX:
        """Add the bound on V with a slack for each stage, and return the slacks' penalty."""
        overflow = self._program.variable("overflow", 1, self._stage_count)
        self._program.constraint("distances", distances - overflow)
        return self._program.parameter("region_firmness") * REGION_PENALTY * ca.sum2(overflow)

    def _add_budgets(self, inputs: ca.MX) -> ca.MX:
        """Add the budgets with a slack each way, and return the slacks' penalty."""
        row_count = len(self._budget_actuators)
        weights = self._program.parameter("budget_weights", row_count, self._stage_count)
        misses = self._program.variable("misses", row_count, 2)
        spent = ca.sum2(weights * inputs[self._budget_actuators, :])
        self._program.constraint("budgets", spent + misses[:, 0] - misses[:, 1])
        return AVERAGE_PENALTY * ca.sum1(ca.vec(misses))

    def _add_state_limits(self, points: ca.MX) -> ca.MX:
        """Add the limits with a slack for each limit and stage, and return the slacks' penalty."""
        program = self._program
        count = self._stage_count
        to_points = self._to_points
        below = program.variable("below", len(self._with_lower_limit), count)
        above = program.variable("above", len(self._with_upper_limit), count)
        program.constraint("lower_limits", points[self._with_lower_limit, :] + below @ to_points)
        program.constraint("upper_limits", points[self._with_upper_limit, :] - above @ to_points)
        limited = [*self._with_lower_limit, *self._with_upper_limit]
        weights = program.parameter("limit_weights", len(self._plant.states))[limited, :]
        return LIMIT_PENALTY * ca.sum2(weights.T @ ca.vertcat(below, above)) / count

    def _bounds(self, problem: Scaled, budget_amounts: Array) -> Bounds:
        """Return the bounds of the variables and the constraints, by name."""
        max_move = problem.max_move[:, self._rate_limited]
        return {
            "inputs": (problem.lower, problem.upper),
            "defects": (0.0, 0.0),
            "moves": (-max_move, max_move),
            "lower_limits": (problem.state_lower[..., self._with_lower_limit], np.inf),
            "upper_limits": (-np.inf, problem.state_upper[..., self._with_upper_limit]),
            "budgets": (budget_amounts, budget_amounts),
            "distances": (-np.inf, problem.max_distances[:, None]),
            **dict.fromkeys(("below", "above", "misses", "overflow"), _NON_NEGATIVE),
        }

    def _budget_table(self, problem: Scaled) -> tuple[Array, Array]:
        """Return the budgets' weights and amounts, in the rows that the program has for them.

        An unused row is zero. A budget is left out if its actuator's rows are all taken.
        """
        row_count = len(self._budget_actuators)
        weights = np.zeros((row_count, self._stage_count))
        amounts = np.zeros(row_count)
        free_rows: dict[int, list[int]] = {}
        for row, actuator in enumerate(self._budget_actuators):
            free_rows.setdefault(actuator, []).append(row)
        for budget, actuator in enumerate(problem.budget_actuators):
            if free_rows.get(actuator):
                row = free_rows[actuator].pop(0)
                weights[row] = problem.budget_weights[budget]
                amounts[row] = problem.budget_amounts[budget]
        return weights, amounts

    def _kink_arguments(self, problem: Problem, inputs: Array, points: Array) -> Array:
        """Return the kinks' arguments at each point of a guess, which is in scales."""
        per_stage = len(self._fractions)
        return self._kinks.arguments(
            points * self._plant.state_scale,
            np.repeat(inputs * self._plant.input_scale, per_stage, axis=0),
            np.repeat(problem.disturbances_by_stage, per_stage, axis=0),
        )

    def _starting_point(self, problem: Scaled, inputs: Array, points: Array) -> Values:
        """Return a guess, with the least slacks that its state limits and its region need."""
        by_stage = points.reshape(self._stage_count, len(self._fractions), -1)
        offsets = by_stage[:, -1] - problem.center
        distances = np.sqrt(1 + (offsets @ problem.matrix * offsets).sum(axis=1))
        below = (problem.state_lower - points).reshape(by_stage.shape).max(axis=1, initial=0.0)
        above = (points - problem.state_upper).reshape(by_stage.shape).max(axis=1, initial=0.0)
        return {
            "points": points,
            "inputs": inputs,
            "below": below[:, self._with_lower_limit],
            "above": above[:, self._with_upper_limit],
            "overflow": np.maximum(distances - problem.max_distances, 0)[:, None],
        }


def _budget_actuators(plant: Plant, stage_count: int) -> list[int]:
    """Return the actuator of each budget row of a program.

    An averaged input gets a row for each averaging window that stages of one period can touch.
    """
    span = stage_count * plant.period
    actuators = []
    for index, spec in enumerate(plant.file.inputs.values()):
        if spec.average:
            window_count = min(math.ceil(span / spec.average.window), stage_count) + 1
            actuators += [index] * window_count
    return actuators
