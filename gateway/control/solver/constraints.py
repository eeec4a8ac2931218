"""The constraints of an SQP iteration, linearized, as the rows of its quadratic program.

In order, the rows are the region at the end of each stage, the limits of each state at each
collocation point, the budgets, and the rate limits. Only the last are hard. The region bounds the
*distance* √(1 + V/level), and a *budget* fixes a weighted sum of one input. Everything is in
scales.

A row's bounds come from the problem, its slope from the condensing, and its present value from the
iterate. Only the last has to wait for the measurement, so each has a method of its own.
"""

import math

import numpy as np

from gateway.control.solver.input_steps import InputSteps
from gateway.control.solver.iterate import Iterate
from gateway.control.solver.problem import AVERAGE_PENALTY, LIMIT_PENALTY, REGION_PENALTY, Prices
from gateway.control.solver.qp import Rows
from gateway.control.solver.scaled import Scaled
from gateway.model import Array, Mask


class Constraints:
    """Work space for the rows. `shape` is that of the states, (element, point, state)."""

    def __init__(self, problem: Scaled, shape: tuple[int, ...], input_steps: InputSteps) -> None:
        self._stage_count = count = len(problem.durations)
        self._shape = shape
        elements = shape[0] // count
        self._ends = slice(elements - 1, None, elements), -1
        first_budget = count + math.prod(shape)
        self._limits = slice(count, first_budget)
        self._budgets = slice(first_budget, first_budget + len(problem.budget_actuators))
        self._of_inputs = slice(first_budget, None)
        self._has_input_rows = bool(input_steps.row_count)

        row_count = first_budget + input_steps.row_count
        self._matrix = np.empty((row_count, input_steps.maps.shape[-1] - 1))
        self._limit_slopes = self._matrix[self._limits].reshape(*shape, self._matrix.shape[1])
        self._values = np.zeros(row_count)
        self._limit_values = self._values[self._limits].reshape(shape)
        self._lower, self._upper, self._penalties = table = np.full((3, row_count), np.inf)
        self._lower[:count] = -np.inf
        self._by_state = tuple(table[:, self._limits].reshape(3, -1, shape[-1]))
        """The limits' lower bounds, upper bounds and penalties, each as (point, state)."""

    def update(self, problem: Scaled) -> None:
        """Take the bounds and the penalties of a problem."""
        count = self._stage_count
        self._upper[:count] = problem.max_distances
        self._penalties[:count] = problem.firmness * problem.region_firmness * REGION_PENALTY
        lower, upper, penalties = self._by_state
        lower[:] = problem.state_lower
        upper[:] = problem.state_upper
        penalties[:] = LIMIT_PENALTY / count * problem.limit_weights
        self._penalties[self._budgets] = problem.firmness * AVERAGE_PENALTY

    def linearize(self, at: Iterate, slopes: Array) -> None:
        """Take how the states move with the unknowns, as (element, point, state, unknown)."""
        self._limit_slopes[:] = slopes
        np.matmul(at.pulls[:, None], slopes[self._ends], self._matrix[: self._stage_count, None])

    def rows(self, at: Iterate, corrections: Array, input_steps: InputSteps) -> Rows:
        """Return the rows for a step that moves the states by `corrections`, and by the slopes."""
        distances = at.distances + np.vecdot(at.pulls, corrections[self._ends])
        self._values[: self._stage_count] = distances
        np.add(at.points, corrections, self._limit_values)
        if self._has_input_rows:
            own = self._of_inputs
            self._matrix[own], self._lower[own], self._upper[own] = input_steps.rows(
                at.misses, at.moves
            )
        values = self._values
        return Rows(self._matrix, self._lower - values, self._upper - values, self._penalties)

    def prices(self, multipliers: Array) -> Prices:
        """Pick the region's and the state limits' multipliers from those of all the rows."""
        of_limits = multipliers[self._limits].reshape(self._shape)
        return Prices(multipliers[: self._stage_count], of_limits)


def bounds_as_rows(input_steps: InputSteps, chosen: Mask, below: Array, above: Array) -> Rows:
    """Return soft rows that keep the chosen inputs' steps between `below` and `above`."""
    maps = input_steps.maps[chosen]
    constants = maps[:, -1]
    penalties = np.full(len(maps), LIMIT_PENALTY)
    return Rows(maps[:, :-1], below[chosen] - constants, above[chosen] - constants, penalties)
