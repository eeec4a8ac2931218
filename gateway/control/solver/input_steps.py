"""The parts of an SQP iteration's quadratic program that concern only the inputs.

The step in the inputs of stage k is an affine function of the program's unknowns v:

    Δu_k = maps[k] (v, 1)

The terms of the cost in the inputs alone are their distance from a target and the move suppression:

    Σ_k share_k (input_weights · (u_k - input_target)² + move_weights · (u_k - u_(k-1))²)

share_k is the stage's share of the horizon. These terms are quadratic, and the budgets and rate
limits are linear, so their matrices last as long as the maps do. A *budget* fixes a weighted sum of
one input over the horizon, so that it meets a required average. Each input is divided by its range.
"""

import math

import numpy as np

from gateway.control.solver.scaled import Scaled
from gateway.model import Array, Mask


class InputSteps:
    """The inputs' steps as functions of the unknowns, with their cost and their constraints.

    `maps` is (stage, input, unknown), with one more column for the constant term. In the methods'
    arguments, `inputs` are the iterate's u_k and `moves` its u_k - u_(k-1), both (stage, input).
    """

    def __init__(self, problem: Scaled, shares: Array, maps: Array) -> None:
        self.maps = maps
        self._move_maps = maps.copy()
        self._move_maps[1:] -= maps[:-1]
        self._gradient_by_error = _gradient_map(maps, shares, problem.input_weights)
        self._gradient_by_move = _gradient_map(self._move_maps, shares, problem.move_weights)
        of_errors = self._gradient_by_error @ flat(maps)
        of_moves = self._gradient_by_move @ flat(self._move_maps)
        self.hessian = of_errors + of_moves
        """The cost's Hessian, with one more column: the gradient that the constant term adds."""
        self._rate_limited = np.isfinite(problem.max_move)
        self._rate_rows = self._move_maps[self._rate_limited]
        self.row_count = len(problem.budget_actuators) + len(self._rate_rows)
        """How many `rows` there are."""
        self.update(problem)

    def update(self, problem: Scaled) -> None:
        """Take the target, budgets and rate limits of a problem that has the same layout."""
        self._problem = problem
        self._rows = self._rate_rows
        if problem.budget_actuators:
            budgeted_maps = self.maps.swapaxes(0, 1)[problem.budget_actuators]
            budget_rows = problem.budget_weights[:, None] @ budgeted_maps
            self._rows = np.concatenate([budget_rows[:, 0], self._rate_rows])

    def gradient(self, inputs: Array, moves: Array) -> Array:
        """Return the cost's gradient in the unknowns, at the iterate."""
        errors = inputs - self._problem.input_target
        of_errors: Array = self._gradient_by_error.dot(errors.ravel())
        return of_errors + self._gradient_by_move.dot(moves.ravel())

    def rows(self, misses: Array, moves: Array) -> tuple[Array, Array, Array]:
        """Return the matrix and the lower and upper bounds of the budgets and the rate limits.

        The budgets come first. `misses` is how far the iterate overspends each of them.
        """
        limited = self._rate_limited
        present = np.concatenate([misses, moves[limited]]) + self._rows[:, -1]
        leeway = np.concatenate([np.zeros(len(misses)), self._problem.max_move[limited]])
        return self._rows[:, :-1], -leeway - present, leeway - present


def _gradient_map(maps: Array, shares: Array, weights: Array) -> Array:
    """Return the matrix that takes residuals r to the gradient of Σ share · weight · r².

    `maps` says how the residuals move with the unknowns. The result is (unknown, residual).
    """
    return flat(maps[..., :-1] * (2 * shares[:, None] * weights)[..., None]).T


def stabilizing_gains(by_state: Array, by_input: Array, free: Mask) -> Array:
    """Return the gains K of a time-varying LQR, Δu = -K Δx, as (stage, input, state).

    Each stage obeys Δx⁺ = by_state Δx + by_input Δu, and the regulator moves only the inputs that
    are `free` in it. The gains come from the Riccati recursion with unit weights: they need only
    keep the prediction from growing, and not be optimal.
    """
    stage_count, state_count, input_count = by_input.shape
    by_free_input = by_input * free[:, None]
    state_weights = np.eye(state_count)
    input_weights = np.eye(input_count)
    gains = np.zeros((stage_count, input_count, state_count))
    cost_to_go = state_weights
    # The first stage starts from a known state, so it has nothing to feed back.
    for stage in range(stage_count - 1, 0, -1):
        a = by_state[stage]
        b = by_free_input[stage]
        weighted_b = b.T @ cost_to_go
        gains[stage] = np.linalg.solve(input_weights + weighted_b @ b, weighted_b @ a)
        cost_to_go = state_weights + a.T @ cost_to_go @ (a - b @ gains[stage])
    return gains


def flat(array: Array) -> Array:
    """Return the array as a matrix, with all its axes but the last merged into the rows.

    This is `reshape(-1, n)`, except that it also works when n is zero.
    """
    return array.reshape(math.prod(array.shape[:-1]), array.shape[-1])
