"""A dense, strictly convex quadratic program with soft rows, solved by DAQP."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import daqp
import numpy as np

from gateway.model import Array, Mask

_HUGE = 1e30
_LEAST_CURVATURE = 1e-7
_TOLERANCE = 1e-8
_NEAR = 0.05
"""A row this close to a bound before the step is likely to matter."""
_ROWS_A_ROUND = 64
"""Or one for each unknown, if that is more. Neighbours in time are nearly parallel, so the worst
few settle the others."""
_SOFT_KIND = 8
_SUSPECT = 0.1
"""Of its penalty."""
_ITERATIONS_A_BOUND = 5
"""DAQP needs fewer than this unless it is cycling, which it would do for seconds."""


@dataclass(frozen=True, eq=False)
class Rows:
    """lower ≤ matrix v ≤ upper. Passing a bound costs `penalties` a unit; infinity is hard."""

    matrix: Array
    lower: Array
    upper: Array
    penalties: Array

    def pick(self, chosen: Mask) -> "Rows":
        return Rows(
            self.matrix[chosen], self.lower[chosen], self.upper[chosen], self.penalties[chosen]
        )

    def joined(self, more: "Rows") -> "Rows":
        return Rows(
            *map(np.concatenate, zip(vars(self).values(), vars(more).values(), strict=True))
        )


def convexified(hessian: Array, held: Mask) -> Array:
    """The Hessian with its negative eigenvalues mirrored. An economic cost is seldom convex.

    Unknowns that are `held` against a bound are decoupled first, as in projected Newton methods.
    Mirroring then distorts only the directions in which the step can go, and costs less.
    Each gets the sum of its row as its curvature, so it leaves its bound gently if it does.
    """
    convex = np.diag(np.abs(hessian).sum(axis=1) + _LEAST_CURVATURE)
    free = np.ix_(~held, ~held)
    values, vectors = np.linalg.eigh(hessian[free])
    convex[free] = (vectors * (np.abs(values) + _LEAST_CURVATURE)) @ vectors.T
    return convex


def solve_qp(
    hessian: Array, gradient: Array, lower: Array, upper: Array, rows: Rows
) -> tuple[Array, Array] | None:
    """The minimizer and the rows' multipliers, or None if DAQP fails.

    Most rows are far from their bounds, so each is left out until a solution crosses it. And
    few are worth breaking, so each is hard until its multiplier is above its penalty.
    """
    if not len(gradient):
        return gradient, np.zeros(len(rows.lower))
    most, at_zero = max(_ROWS_A_ROUND, len(gradient)), np.maximum(rows.lower, -rows.upper)
    watched = _worst(at_zero, -_NEAR, most)
    multipliers, soft = np.zeros(len(watched)), np.zeros_like(watched)
    # Only a row that a zero step breaks, or nearly, may be soft. Then that step is feasible.
    may_yield = np.isfinite(rows.penalties) & (at_zero > -_NEAR)
    while True:
        program = hessian, gradient, lower, upper, rows.pick(watched)
        solved = _solve_watched(*program, soft[watched])
        spare = watched & may_yield & ~soft
        if solved is None:
            if not spare.any():
                return None
            soft |= _yielding(spare, functools.partial(_in_conflict, *program, watched))
            continue
        step, multipliers[watched] = solved
        values = rows.matrix @ step
        beyond = np.where(watched, 0.0, np.maximum(rows.lower - values, values - rows.upper))
        crossed = _worst(beyond, _TOLERANCE, most)
        too_dear = spare & (np.abs(multipliers) > rows.penalties)
        if not (crossed.any() or too_dear.any()):
            return step, multipliers
        watched |= crossed
        if too_dear.any():
            soft |= _yielding(spare, too_dear.copy)


def _yielding(spare: Mask, suspects: Callable[[], Mask]) -> Mask:
    """Each slack slows DAQP, and so does each round. Of a few rows all get one at once."""
    if np.count_nonzero(spare) <= _ROWS_A_ROUND:
        return spare
    chosen = spare & suspects()
    return chosen if chosen.any() else spare


def _worst(excesses: Array, threshold: float, most: int) -> Mask:
    chosen = excesses > threshold
    if np.count_nonzero(chosen) > most:
        chosen[np.argpartition(excesses, -most)[:-most]] = False
    return chosen


def _solve_watched(
    hessian: Array, gradient: Array, lower: Array, upper: Array, rows: Rows, soft: Mask
) -> tuple[Array, Array] | None:
    """With a slack for each `soft` row."""
    if not soft.any():
        return _daqp(hessian, gradient, lower, upper, rows.matrix, rows.lower, rows.upper)
    below, above = (
        np.flatnonzero(soft & (rows.lower > -_NEAR)),
        np.flatnonzero(soft & (rows.upper < _NEAR)),
    )
    slacked, size = np.concatenate([below, above]), len(gradient)
    columns = np.zeros((len(soft), len(slacked)))
    columns[slacked, np.arange(len(slacked))] = np.repeat([1.0, -1.0], [len(below), len(above)])
    widened = np.diag(np.concatenate([np.zeros(size), rows.penalties[slacked]]))
    widened[:size, :size] = hessian
    solved = _daqp(
        widened,
        np.concatenate([gradient, rows.penalties[slacked]]),
        np.concatenate([lower, np.zeros(len(slacked))]),
        np.concatenate([upper, np.full(len(slacked), np.inf)]),
        np.hstack([rows.matrix, columns]),
        rows.lower,
        rows.upper,
    )
    return (solved[0][:size], solved[1]) if solved else None


def _in_conflict(
    hessian: Array, gradient: Array, lower: Array, upper: Array, rows: Rows, watched: Mask
) -> Mask:
    """A guess at which rows must yield, by DAQP's own softening. That takes no slacks.

    It is given the `watched` ones, and answers for all.
    """
    soft, suspects = np.isfinite(rows.penalties), np.zeros_like(watched)
    solved = _daqp(hessian, gradient, lower, upper, rows.matrix, rows.lower, rows.upper, soft)
    suspects[watched] = np.abs(solved[1]) > _SUSPECT * rows.penalties if solved else soft
    return suspects


def _daqp(
    hessian: Array,
    gradient: Array,
    lower: Array,
    upper: Array,
    matrix: Array,
    low: Array,
    high: Array,
    soft: Mask | bool = False,
) -> tuple[Array, Array] | None:
    floors = np.maximum(np.concatenate([lower, low]), -_HUGE)
    caps = np.minimum(np.concatenate([upper, high]), _HUGE)
    settings = {"primal_tol": _TOLERANCE, "iter_limit": 100 + _ITERATIONS_A_BOUND * len(caps)}
    kinds = np.zeros(len(caps), np.intc)
    kinds[len(gradient) :] = _SOFT_KIND * soft
    step, _, status, info = daqp.solve(hessian, gradient, matrix, caps, floors, kinds, **settings)
    return (step, info["lam"][len(gradient) :]) if status > 0 and np.isfinite(step).all() else None


def solve_hard(
    hessian: Array, gradient: Array, matrix: Array, low: Array, high: Array
) -> tuple[Array, Array] | None:
    """As `solve_qp`, for a small program whose only constraints are hard rows."""
    if not len(gradient):
        return gradient, np.zeros(len(low))
    unbounded = np.full(len(gradient), np.inf)
    # DAQP reads an array's memory as it lies, whatever its strides.
    hessian, matrix = np.ascontiguousarray(hessian), np.ascontiguousarray(matrix)
    return _daqp(hessian, gradient, -unbounded, unbounded, matrix, low, high)
