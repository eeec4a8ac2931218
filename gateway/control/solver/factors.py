"""The Jacobian of each element's collocation equations, factored for repeated solves.

An element has length h and a few collocation points. The Jacobian of its equations in the states
at those points is

    M = D ⊗ I - blockdiag(h J₁, h J₂, ...)

D is the differentiation matrix between the points, I the identity of the states, and J_j the
Jacobian ∂f/∂x of the model's rates at point j. A singular M raises `numpy.linalg.LinAlgError`.
"""

from typing import Protocol

import numpy as np

from gateway.base.memo import remembering_last
from gateway.model import Array

_MILD_STIFFNESS = 1e3
"""The size of h ∂f_i/∂x_i, an element's length in time constants, up to which a plant is mild.

The shortcut for two points squares the condition number. Here that costs six digits of sixteen.
"""
_LEAST_STATES_FOR_BLOCKS = 8
"""The fewest states for that shortcut. With fewer, its many calls cost more than it saves."""
_LEAST_SPARSE_STATES = 60
"""The fewest states for sparse factors. With fewer, a call for each element costs too much."""
_SPARSE_DENSITY = 0.1
"""The share of nonzero entries in ∂f/∂x below which it is sparse. Denser factors would fill in."""


class Factors(Protocol):
    """Every element's M. Arguments and results are (element, equation, right-hand side)."""

    def solve(self, sides: Array) -> Array:
        """Return M⁻¹ sides, for each element."""

    def solve_transposed(self, sides: Array) -> Array:
        """Return the same with the transpose of M."""


def factor(slopes: Array, stretched: Array) -> Factors:
    """Factor every element's M, in the way that is fastest for the plant's size and sparsity.

    `slopes` is D, and `stretched` is h J as (element, point, state, state).
    """
    is_large = stretched.shape[-1] >= _LEAST_SPARSE_STATES
    if is_large and np.count_nonzero(stretched[0]) < _SPARSE_DENSITY * stretched[0].size:
        return _SparseFactors(slopes, stretched)
    return _DenseInverses(slopes, stretched)


class _DenseInverses:
    """Explicit inverses. For a small plant, one call on all elements beats factoring each."""

    def __init__(self, differentiation: Array, stretched: Array) -> None:
        _, degree, size, _ = stretched.shape
        may_split = degree == 2 and size >= _LEAST_STATES_FOR_BLOCKS
        if may_split and np.abs(stretched.diagonal(0, 2, 3)).max() < _MILD_STIFFNESS:
            self._inverses = _invert_by_blocks(differentiation, stretched)
        else:
            self._inverses = _invert_whole(differentiation, stretched)

    def solve(self, sides: Array) -> Array:
        return self._inverses @ sides

    def solve_transposed(self, sides: Array) -> Array:
        return self._inverses.mT @ sides


@remembering_last
def _coupling(differentiation: Array, size: int) -> Array:
    """Return D ⊗ I, as (point, state, point, state)."""
    return differentiation[:, None, :, None] * np.eye(size)[:, None]


def _invert_whole(differentiation: Array, stretched: Array) -> Array:
    """Put each element's M together, and return the inverses."""
    element_count, degree, size, _ = stretched.shape
    blocks = np.empty((element_count, degree, size, degree, size))
    blocks[:] = _coupling(differentiation, size)
    for point in range(degree):
        blocks[:, point, :, point] -= stretched[:, point]
    matrices = blocks.reshape(element_count, degree * size, -1)
    return np.linalg.inv(matrices).astype(float, copy=False)


def _invert_by_blocks(differentiation: Array, stretched: Array) -> Array:
    """Return each element's M⁻¹ for a scheme of two points, by one inverse of half the size.

    The off-diagonal blocks are multiples of I, so with S = Q P - b c I:

        M = | P    b I |        M⁻¹ = | S⁻¹ Q               -b S⁻¹ |
            | c I  Q   |              | (I - P S⁻¹ Q) / b    P S⁻¹ |
    """
    element_count, degree, size, _ = stretched.shape
    coupling = _coupling(differentiation, size)
    p = coupling[0, :, 0] - stretched[:, 0]
    q = coupling[1, :, 1] - stretched[:, 1]
    b = float(differentiation[0, 1])
    s_inverse = np.linalg.inv(q @ p - b * coupling[1, :, 0])
    blocks = np.empty((element_count, degree, size, degree, size))
    top_left = np.matmul(s_inverse, q, blocks[:, 0, :, 0])
    blocks[:, 0, :, 1] = -b * s_inverse
    blocks[:, 1, :, 0] = (coupling[0, :, 1] / b - p @ top_left) / b
    np.matmul(p, s_inverse, blocks[:, 1, :, 1])
    return blocks.reshape(element_count, degree * size, -1)


class _SparseFactors:
    """A sparse LU factorization of each element's M, by SuperLU."""

    def __init__(self, differentiation: Array, stretched: Array) -> None:
        # Only a large plant needs these, and they are much for a small one's processes to hold.
        from scipy import sparse
        from scipy.sparse.linalg import splu

        identity = sparse.eye_array(stretched.shape[-1])
        coupling = sparse.kron(differentiation, identity, format="csc")
        self._factors = []
        for jacobians in stretched:
            diagonal = sparse.block_diag([sparse.coo_array(each) for each in jacobians], "csc")
            try:
                self._factors.append(splu(coupling - diagonal))
            except RuntimeError as error:  # This is how SuperLU reports a singular matrix.
                raise np.linalg.LinAlgError(str(error)) from None

    def solve(self, sides: Array) -> Array:
        return self._solve(sides, transpose="N")

    def solve_transposed(self, sides: Array) -> Array:
        return self._solve(sides, transpose="T")

    def _solve(self, sides: Array, transpose: str) -> Array:
        pairs = zip(self._factors, sides, strict=True)
        return np.array([factors.solve(side, transpose) for factors, side in pairs])
