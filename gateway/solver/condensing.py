"""The collocation equations, linearized and solved for the states in terms of the inputs."""

import numpy as np

from gateway.model.arrays import Array, Mask
from gateway.solver.collocation import Collocation

_SINGLE_STAGES = 8
_MOST_BLOCKS = 20
_MILD_STIFFNESS = 1e3


def step_basis(movable: Mask) -> Array:
    """(stage, input, unknown): which unknown of the quadratic program moves each input.

    An input that is pinned has none. On a long horizon, far stages share their step in blocks
    of growing length, so the program stays small and a step's cost grows only linearly.
    """
    count, width = movable.shape
    block = np.arange(count)
    if count > _MOST_BLOCKS:
        far = np.log(block[_SINGLE_STAGES:] / _SINGLE_STAGES) / np.log(count / _SINGLE_STAGES)
        block[_SINGLE_STAGES:] = _SINGLE_STAGES + (far * _SINGLE_STAGES).astype(int)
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
        self._size, self._degree = size, scheme.degree
        self._identity = np.eye(size)

    def defects(self, start: Array, points: Array, rates: Array, lengths: Array) -> Array:
        lefts = np.concatenate([start[None], points[:-1, -1]])
        slopes = self._from_points @ points + self._from_left[:, None] * lefts[:, None]
        return slopes - lengths[:, None, None] * rates

    def linearize(self, jacobians: Array, lengths: Array) -> None:
        """Factor the equations at the points where the rates have these Jacobians."""
        size, degree, count = self._size, self._degree, len(lengths)
        stretched = lengths[:, None, None, None] * jacobians
        self._inverses = self._invert(stretched[..., :size])
        self._by_left = -self._from_left @ self._inverses.reshape(count, -1, degree, size)
        self._by_input = self._inverses @ stretched[..., size:].reshape(count, degree * size, -1)

    def _invert(self, stretched: Array) -> Array:
        """Of D ⊗ I less the stretched Jacobians on its diagonal, for each element."""
        (count, degree, size, _), slopes, identity = (
            stretched.shape,
            self._from_points,
            self._identity,
        )
        blocks = np.empty((count, degree, size, degree, size))
        if degree == 2 and np.abs(stretched.diagonal(0, 2, 3)).max() < _MILD_STIFFNESS:
            # The off-diagonal blocks are multiples of I, so one inverse of half the size will do.
            # It squares the condition number, which a very stiff plant cannot afford.
            first, second = (slopes[j, j] * identity - stretched[:, j] for j in (0, 1))
            inverse = np.linalg.inv(second @ first - slopes[0, 1] * slopes[1, 0] * identity)
            blocks[:, 0, :, 0], blocks[:, 0, :, 1] = inverse @ second, -slopes[0, 1] * inverse
            blocks[:, 1, :, 0] = (identity - first @ blocks[:, 0, :, 0]) / slopes[0, 1]
            blocks[:, 1, :, 1] = first @ inverse
            return blocks.reshape(count, degree * size, -1)
        blocks[:] = slopes[:, None, :, None] * identity[:, None]
        for j in range(degree):
            blocks[:, j, :, j] -= stretched[:, j]
        return np.linalg.inv(blocks.reshape(count, degree * size, -1)).astype(float, copy=False)

    def responses(self, defects: Array, basis: Array) -> Array:
        """How each point moves with each unknown. A last column closes the defects."""
        count = len(defects)
        closing = -self._inverses @ defects.reshape(count, -1, 1)
        responses = np.concatenate([self._by_input @ basis, closing], axis=2)
        for element in range(1, count):
            responses[element] += self._by_left[element] @ responses[element - 1, -self._size :]
        return responses.reshape(count, self._degree, self._size, -1)

    def lasting_errors(self, defects: Array) -> Array:
        """For each element, the worst error at its end that is still there an element later.

        An error in a much faster mode is large after every step, and gone before it matters.
        """
        size = self._size
        errors = self._inverses[:, -size:] @ defects.reshape(len(defects), -1, 1)
        return np.abs(self._by_left[:, -size:] @ errors).max(axis=(1, 2))

    def multipliers(self, gradients: Array) -> Array:
        """Those of the defects, for a cost with these gradients in the points."""
        totals = gradients.reshape(len(gradients), -1).copy()
        for element in range(len(totals) - 1, 0, -1):
            totals[element - 1, -self._size :] += totals[element] @ self._by_left[element]
        return -(totals[:, None] @ self._inverses).reshape(gradients.shape)
