"""The linearized collocation equations of every element, factored: D ⊗ I less h ∂f/∂x."""

from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gateway.model import Array

_MILD_STIFFNESS = 1e3
_LEAST_SPARSE_STATES = 60
_SPARSE_DENSITY = 0.1


class Factors(Protocol):
    """Arguments and results are indexed by element, then equation, then right-hand side."""

    def solve(self, sides: Array) -> Array: ...

    def solve_transposed(self, sides: Array) -> Array: ...


def factor(slopes: Array, stretched: Array) -> Factors:
    """`slopes` is D, and `stretched` is h ∂f/∂x by element and point."""
    large = stretched.shape[-1] >= _LEAST_SPARSE_STATES
    if large and np.count_nonzero(stretched[0]) < _SPARSE_DENSITY * stretched[0].size:
        return _Sparse(slopes, stretched)
    return _Inverses(slopes, stretched)


class _Inverses:
    """For a small plant, one call on all elements beats any cleverness with each."""

    def __init__(self, slopes: Array, stretched: Array) -> None:
        count, degree, size, _ = stretched.shape
        identity, blocks = np.eye(size), np.empty((count, degree, size, degree, size))
        if degree == 2 and np.abs(stretched.diagonal(0, 2, 3)).max() < _MILD_STIFFNESS:
            # The off-diagonal blocks are multiples of I, so one inverse of half the size will do.
            # It squares the condition number, which a very stiff plant cannot afford.
            first, second = (slopes[j, j] * identity - stretched[:, j] for j in (0, 1))
            inverse = np.linalg.inv(second @ first - slopes[0, 1] * slopes[1, 0] * identity)
            blocks[:, 0, :, 0], blocks[:, 0, :, 1] = inverse @ second, -slopes[0, 1] * inverse
            blocks[:, 1, :, 0] = (identity - first @ blocks[:, 0, :, 0]) / slopes[0, 1]
            blocks[:, 1, :, 1] = first @ inverse
            self._inverses = blocks.reshape(count, degree * size, -1)
            return
        blocks[:] = slopes[:, None, :, None] * identity[:, None]
        for j in range(degree):
            blocks[:, j, :, j] -= stretched[:, j]
        matrices = blocks.reshape(count, degree * size, -1)
        self._inverses = np.linalg.inv(matrices).astype(float, copy=False)

    def solve(self, sides: Array) -> Array:
        return self._inverses @ sides

    def solve_transposed(self, sides: Array) -> Array:
        return self._inverses.mT @ sides


class _Sparse:
    def __init__(self, slopes: Array, stretched: Array) -> None:
        coupling = sparse.kron(slopes, sparse.eye_array(stretched.shape[-1]), format="csc")
        try:
            self._factors = [
                splu(coupling - sparse.block_diag(list(map(sparse.coo_array, points)), "csc"))
                for points in stretched
            ]
        except RuntimeError as error:
            raise np.linalg.LinAlgError(str(error)) from None

    def solve(self, sides: Array) -> Array:
        return self._solve(sides, "N")

    def solve_transposed(self, sides: Array) -> Array:
        return self._solve(sides, "T")

    def _solve(self, sides: Array, form: str) -> Array:
        pairs = zip(self._factors, sides, strict=True)
        return np.array([factors.solve(side, form) for factors, side in pairs])
