"""The collocation equations, linearized and solved for the states in terms of the inputs."""

import numpy as np

from gateway.control.solver.collocation import Collocation
from gateway.control.solver.factors import factor
from gateway.model import Array, Mask

_MOST_SINGLE_STAGES = 20
_BLOCKS = 16
_MOST_UNKNOWNS = 320
_FEWEST_BLOCKS = 6


def step_basis(movable: Mask) -> Array:
    """(stage, input, unknown): which unknown of the quadratic program moves each input.

    An input that is pinned has none. With many stages or inputs, far stages share their step in
    blocks of growing length, so the program stays small and a step's cost grows only linearly.
    """
    count, width = movable.shape
    block = np.arange(count)
    affordable = max(_MOST_UNKNOWNS // width, _FEWEST_BLOCKS)
    if count > min(_MOST_SINGLE_STAGES, affordable):
        near = min(_BLOCKS, affordable) // 2
        far = np.log(block[near:] / near) / np.log(count / near)
        block[near:] = near + (far * near).astype(int)
    stage, actuator = np.nonzero(movable)
    used = np.zeros((count, width), dtype=bool)
    used[block[stage], actuator] = True
    numbers = used.cumsum().reshape(count, width) - 1
    basis = np.zeros((count, width, np.count_nonzero(used)))
    basis[stage, actuator, numbers[block[stage], actuator]] = 1.0
    return basis


class Dynamics:
    """Arrays are indexed by element, then point within it, then state.

    On each element of length h, the points X obey D₀ left + D X - h f(X, u) = 0, where `left`
    is the last point of the element before.
    """

    def __init__(self, scheme: Collocation, size: int) -> None:
        slopes, self.quadrature = scheme.coefficients
        self._from_left, self._from_points = slopes[0], slopes[1:].T
        self._size, self._degree, self._elements = size, scheme.degree, scheme.elements
        self._left_drive = -np.kron(self._from_left[:, None], np.eye(size))

    def defects(self, start: Array, points: Array, rates: Array, lengths: Array) -> Array:
        lefts = np.concatenate([start[None], points[:-1, -1]])
        slopes = self._from_points @ points + self._from_left[:, None] * lefts[:, None]
        return slopes - lengths[:, None, None] * rates

    def linearize(self, jacobians: Array, lengths: Array) -> None:
        """Factor the equations at the points where the rates have these Jacobians."""
        size, degree, count = self._size, self._degree, len(lengths)
        stretched = lengths[:, None, None, None] * jacobians
        self._factors = factor(self._from_points, stretched[..., :size])
        drives = np.empty((count, degree * size, jacobians.shape[-1]))
        drives[..., :size] = self._left_drive
        drives[..., size:] = stretched[..., size:].reshape(count, degree * size, -1)
        solved = self._factors.solve(drives)
        self._by_left, self._by_input = solved[..., :size], solved[..., size:]

    def responses(self, defects: Array, basis: Array) -> Array:
        """How each point moves with each unknown. A last column closes the defects."""
        count = len(defects)
        closing = -self._factors.solve(defects.reshape(count, -1, 1))
        responses = np.concatenate([self._by_input @ basis, closing], axis=2)
        for element in range(1, count):
            responses[element] += self._by_left[element] @ responses[element - 1, -self._size :]
        return responses.reshape(count, self._degree, self._size, -1)

    def closing(self, defects: Array) -> Array:
        """That last column alone."""
        moves = -self._factors.solve(defects.reshape(len(defects), -1, 1))[..., 0]
        for element in range(1, len(moves)):
            moves[element] += self._by_left[element] @ moves[element - 1, -self._size :]
        return moves.reshape(defects.shape)

    def by_stage(self) -> tuple[Array, Array]:
        """How the state at the end of each stage moves with that at its start, and its inputs."""
        size, every = self._size, self._elements
        by_left, by_input = self._by_left[:, -size:], self._by_input[:, -size:]
        a, b = by_left[::every], by_input[::every]
        for later in range(1, every):
            a, b = by_left[later::every] @ a, by_left[later::every] @ b + by_input[later::every]
        return a, b

    def responses_under(self, gains: Array, defects: Array, maps: Array) -> tuple[Array, Array]:
        """As `responses`, with each stage's inputs also feeding back the state at its start.

        Also returns the inputs' `maps` with that feedback in them.
        """
        count, maps = len(defects), maps.copy()
        responses = np.zeros((count, self._degree * self._size, maps.shape[-1]))
        responses[..., -1:] = -self._factors.solve(defects.reshape(count, -1, 1))
        left = np.zeros((self._size, maps.shape[-1]))
        for element, response in enumerate(responses):
            stage, place = divmod(element, self._elements)
            if place == 0:
                maps[stage] -= gains[stage] @ left
            response += self._by_left[element] @ left + self._by_input[element] @ maps[stage]
            left = response[-self._size :]
        return responses.reshape(count, self._degree, self._size, -1), maps

    def lasting_errors(self, defects: Array) -> Array:
        """For each element, the worst error at its end that is still there an element later.

        An error in a much faster mode is large after every step, and gone before it matters.
        """
        size = self._size
        errors = self._factors.solve(defects.reshape(len(defects), -1, 1))[:, -size:]
        return np.abs(self._by_left[:, -size:] @ errors).max(axis=(1, 2))

    def multipliers(self, gradients: Array, gains: Array | None = None) -> Array:
        """Those of the defects, for a cost with these gradients in the points."""
        totals, by_left = gradients.reshape(len(gradients), -1).copy(), self._by_left
        if gains is not None:
            by_left = by_left - self._by_input @ np.repeat(gains, self._elements, axis=0)
        for element in range(len(totals) - 1, 0, -1):
            totals[element - 1, -self._size :] += totals[element] @ by_left[element]
        return -self._factors.solve_transposed(totals[..., None]).reshape(gradients.shape)
