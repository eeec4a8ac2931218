"""How the unknowns of a quadratic program move the inputs, and what those moves cost."""

import math

import numpy as np

from gateway.control.solver.scaled import Scaled
from gateway.model import Array, Mask


class InputSteps:
    """`maps` is indexed by stage, input and unknown, with a last column that is a constant."""

    def __init__(self, problem: Scaled, shares: Array, maps: Array) -> None:
        self.maps = maps
        self._moves = maps.copy()
        self._moves[1:] -= maps[:-1]
        self._effort_slopes, self._move_slopes = (
            flat(each * (2 * shares[:, None] * weights)[..., None])[:, :-1].T
            for each, weights in (
                (maps, problem.input_weights),
                (self._moves, problem.move_weights),
            )
        )
        self.hessian = self._effort_slopes @ flat(maps) + self._move_slopes @ flat(self._moves)
        self.aim_at(problem)

    def aim_at(self, problem: Scaled) -> None:
        """One with the same weights."""
        self._problem, self._slow = problem, np.isfinite(problem.max_move)
        spending = self.maps.swapaxes(0, 1)[problem.budget_actuators]
        budgets = problem.budget_weights[:, None] @ spending
        self._rows = np.concatenate([budgets[:, 0], self._moves[self._slow]])

    def gradient(self, inputs: Array, moves: Array) -> Array:
        efforts = inputs - self._problem.input_target
        return self._effort_slopes @ efforts.ravel() + self._move_slopes @ moves.ravel()

    def rows(self, misses: Array, moves: Array) -> tuple[Array, Array, Array]:
        """The budgets and then the rate limits, with their lower and upper bounds."""
        present = np.concatenate([misses, moves[self._slow]]) + self._rows[:, -1]
        leeway = np.concatenate([np.zeros(len(misses)), self._problem.max_move[self._slow]])
        return self._rows[:, :-1], -leeway - present, leeway - present


def stabilizing_gains(by_state: Array, by_input: Array, free: Mask) -> Array:
    """For each stage, K of the regulator that moves only the `free` inputs, with unit weights."""
    count, size, width = by_input.shape
    by_input = by_input * free[:, None]
    state_weights, input_weights = np.eye(size), np.eye(width)
    gains, to_go = np.zeros((count, width, size)), state_weights
    # The first stage starts from a known state, so it has nothing to feed back.
    for stage in range(count - 1, 0, -1):
        a, b = by_state[stage], by_input[stage]
        pulled = b.T @ to_go
        gains[stage] = np.linalg.solve(input_weights + pulled @ b, pulled @ a)
        to_go = state_weights + a.T @ to_go @ (a - b @ gains[stage])
    return gains


def flat(array: Array) -> Array:
    """All but the last axis as one. `reshape(-1, n)` fails when n is zero."""
    return array.reshape(math.prod(array.shape[:-1]), array.shape[-1])
