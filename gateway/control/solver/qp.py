"""A dense, strictly convex quadratic program with soft constraint rows.

    minimize    ½ vᵀ hessian v + gradientᵀ v + Σ_i penalty_i (s_i + ½ s_i²)
    subject to  lower ≤ v ≤ upper
                rows.lower - s ≤ rows.matrix v ≤ rows.upper + s,    s ≥ 0

v is a step, and s are the rows' slacks. The penalty is exact: a slack stays at zero unless its
row's multiplier would be above the penalty. The squared term keeps the program strictly convex,
which DAQP needs. DAQP is a dual active-set solver (Arnström, Bemporad and Axehill, 2022).

A multiplier is positive where a row is at its upper bound, and negative at its lower. The
thresholds here assume that the unknowns and the rows are scaled to about one.
"""

from dataclasses import dataclass

import daqp
import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dpotrf

from gateway.model import Array, Indexes, Mask

_DAQP_INFINITY = 1e30
"""The size of bound that DAQP takes for no bound."""
_DAQP_SOFT = 8
"""DAQP's flag for a constraint that it may soften by itself."""
_LEAST_HELD = 20
"""The fewest unknowns at their bounds that are worth taking out of a program before DAQP."""
_LEAST_CURVATURE = 1e-7
"""What is added to each eigenvalue of a Hessian, so that a linear cost is strictly convex too.

Much more would shorten the steps. Much less would leave DAQP's factors ill conditioned.
"""
_TOLERANCE = 1e-8
"""How far a row may be beyond its bound, in scales, and still count as met. It covers rounding."""
_NEAR = 0.05
"""The distance from a bound, in scales, within which a row is likely to matter to the step.

With less, more rows are found only by a further round. With more, the first round is slower.
"""
_ROWS_A_ROUND = 64
"""The most rows that are added in one round, or one for each unknown if that is more.

Neighbours in time are nearly parallel, so the worst few settle the others.
"""
_FEW_SLACKS = _ROWS_A_ROUND
"""The most rows that get a slack all at once. Each slack slows DAQP, and so does each round."""
_SUSPECT = 0.1
"""The share of its penalty above which a multiplier suggests that its row is in a conflict.

A row that is missed costs a further round, and a row that is wrongly suspected costs a slack.
"""
_BASE_ITERATIONS = 100
"""The iterations that DAQP is allowed besides those for its constraints, for a small program."""
_ITERATIONS_A_CONSTRAINT = 5
"""The iterations that DAQP is allowed for each bound or row.

It needs fewer unless it is cycling, which it would do for seconds.
"""


@dataclass(frozen=True, eq=False)
class Rows:
    """The constraints lower ≤ matrix v ≤ upper on the unknowns v."""

    matrix: Array
    lower: Array
    upper: Array
    penalties: Array
    """The cost of each unit by which a row passes a bound. It is infinite for a hard row."""

    def pick(self, chosen: Mask | Indexes) -> "Rows":
        """Return only the chosen rows."""
        return Rows(
            self.matrix[chosen], self.lower[chosen], self.upper[chosen], self.penalties[chosen]
        )

    def joined(self, more: "Rows") -> "Rows":
        """Return these rows followed by `more`."""
        return Rows(
            np.concatenate([self.matrix, more.matrix]),
            np.concatenate([self.lower, more.lower]),
            np.concatenate([self.upper, more.upper]),
            np.concatenate([self.penalties, more.penalties]),
        )


def convexified(hessian: Array, held: Mask) -> Array:
    """Return the Hessian with its negative eigenvalues mirrored. An economic cost is seldom convex.

    The unknowns whose bounds are in the active set (`held`) are decoupled first, as in projected
    Newton methods. Mirroring then distorts only the directions in which the step can go, and costs
    less. Each of those unknowns gets the absolute sum of its row as its curvature, so that it
    leaves its bound gently if it does.
    """
    size = len(hessian)
    [free] = (~held).nonzero()
    block = hessian.take(free, axis=0).take(free, axis=1)
    # A Cholesky factorization is the cheapest test of whether there is anything to mirror.
    _, is_indefinite = dpotrf(block)
    if is_indefinite:
        eigenvalues, eigenvectors = np.linalg.eigh(block)
        block = (eigenvectors * np.abs(eigenvalues)).dot(eigenvectors.T)
    convex = np.zeros((size, size))
    diagonal = convex.ravel()[:: size + 1]
    diagonal[:] = np.abs(hessian).sum(axis=1)
    convex[free[:, None], free] = block
    diagonal += _LEAST_CURVATURE
    return convex


def solve_qp(
    hessian: Array,
    gradient: Array,
    lower: Array,
    upper: Array,
    rows: Rows,
    held: Mask | None = None,
) -> tuple[Array, Array] | None:
    """Return the minimizer and the rows' multipliers, or None if DAQP finds no solution.

    The program is solved in rounds that keep it small. Most rows are far from their bounds, so a
    row is left out until a solution violates it. Few rows are worth violating, so a row has no
    slack until its multiplier is above its penalty, or the program is infeasible. `held` marks
    the unknowns that are likely to stay at their nearer bound. That only saves time.
    """
    row_count = len(rows.lower)
    multipliers = np.zeros(row_count)
    if not len(gradient):
        return gradient, multipliers
    most_new = max(_ROWS_A_ROUND, len(gradient))
    violations_at_zero = np.maximum(rows.lower, -rows.upper)
    included = _worst(violations_at_zero, -_NEAR, most_new)
    has_slack = np.zeros(row_count, dtype=bool)

    def candidates() -> Mask:
        """Only a row that a zero step violates, or nearly, may get a slack. That is feasible."""
        return included & ~has_slack & np.isfinite(rows.penalties) & (violations_at_zero > -_NEAR)

    while True:
        [chosen] = included.nonzero()
        picked = rows.pick(chosen)
        if np.count_nonzero(has_slack):
            solved = _solve_with_slacks(hessian, gradient, lower, upper, picked, has_slack[chosen])
        else:
            solved = _solve_without_slacks(hessian, gradient, lower, upper, picked, held)
        if solved is None:
            may_soften = candidates()
            if not may_soften.any():
                return None
            suspects = np.zeros_like(included)
            if _are_many(may_soften):
                suspects[chosen] = _in_conflict(hessian, gradient, lower, upper, picked)
            has_slack |= _rows_to_soften(may_soften, suspects)
            continue
        step, multipliers[chosen] = solved
        values = rows.matrix.dot(step)
        violations = np.maximum(rows.lower - values, values - rows.upper)
        violations[chosen] = 0.0
        violated = _worst(violations, _TOLERANCE, most_new)
        above_penalty = np.abs(multipliers) > rows.penalties
        if np.count_nonzero(above_penalty) and (above_penalty & candidates()).any():
            has_slack |= _rows_to_soften(candidates(), above_penalty)
        elif not np.count_nonzero(violated):
            return step, multipliers
        included |= violated


def solve_hard(
    hessian: Array, gradient: Array, matrix: Array, low: Array, high: Array
) -> tuple[Array, Array] | None:
    """Solve a small program whose only constraints are the hard rows low ≤ matrix v ≤ high.

    Return the minimizer and the rows' multipliers, or None if DAQP finds no solution.
    """
    if not len(gradient):
        return gradient, np.zeros(len(low))
    unbounded = np.full(len(gradient), np.inf)
    # DAQP reads an array's memory as it lies, whatever its strides.
    hessian = np.ascontiguousarray(hessian)
    matrix = np.ascontiguousarray(matrix)
    return _daqp(hessian, gradient, -unbounded, unbounded, matrix, low, high)


def _worst(violations: Array, threshold: float, most: int) -> Mask:
    """Return the rows whose violation is above the threshold, or the `most` worst of them."""
    chosen = violations > threshold
    if np.count_nonzero(chosen) > most:
        chosen[np.argpartition(violations, -most)[:-most]] = False
    return chosen


def _are_many(candidates: Mask) -> bool:
    return bool(np.count_nonzero(candidates) > _FEW_SLACKS)


def _rows_to_soften(candidates: Mask, suspects: Mask) -> Mask:
    """Return the candidates that get a slack: the suspects among many, and otherwise all."""
    chosen = candidates & suspects
    if _are_many(candidates) and chosen.any():
        return chosen
    return candidates


def _solve_without_slacks(
    hessian: Array, gradient: Array, lower: Array, upper: Array, rows: Rows, held: Mask | None
) -> tuple[Array, Array] | None:
    """Solve the program with all rows hard, and if possible without the `held` unknowns.

    DAQP's work grows as the cube of the unknowns, and an economic plan has most at their bounds.
    """
    if held is not None and np.count_nonzero(held) >= _LEAST_HELD:
        solved = _solve_for_the_rest(hessian, gradient, lower, upper, rows, held)
        if solved is not None:
            return solved
    return _daqp(hessian, gradient, lower, upper, rows.matrix, rows.lower, rows.upper)


def _solve_for_the_rest(
    hessian: Array, gradient: Array, lower: Array, upper: Array, rows: Rows, held: Mask
) -> tuple[Array, Array] | None:
    """Fix each held unknown that the cost presses on its nearer bound, and solve for the others.

    Return None unless that turns out to be the solution of the whole program.
    """
    is_upper = upper < -lower
    bounds = np.where(is_upper, upper, lower)
    is_fixed = held & ((gradient + hessian.diagonal() * bounds < 0.0) == is_upper)
    [rest] = (~is_fixed).nonzero()
    if not len(rest):
        return None
    step = np.where(is_fixed, bounds, 0.0)
    of_rest = hessian.take(rest, axis=0)
    shifts = rows.matrix.dot(step)
    solved = _daqp(
        of_rest.take(rest, axis=1),
        gradient[rest] + of_rest.dot(step),
        lower[rest],
        upper[rest],
        rows.matrix.take(rest, axis=1),
        rows.lower - shifts,
        rows.upper - shifts,
    )
    if solved is None:
        return None
    step[rest], multipliers = solved
    slopes = gradient + hessian.dot(step) + multipliers.dot(rows.matrix)
    would_leave = is_fixed & ((slopes < 0.0) != is_upper)
    return None if np.count_nonzero(would_leave) else (step, multipliers)


def _solve_with_slacks(
    hessian: Array, gradient: Array, lower: Array, upper: Array, rows: Rows, has_slack: Mask
) -> tuple[Array, Array] | None:
    """Solve the program with slacks for the rows in `has_slack`, and all other rows hard.

    A row gets a slack on each side whose bound a zero step violates, or nearly.
    """
    unknown_count = len(gradient)
    below = np.flatnonzero(has_slack & (rows.lower > -_NEAR))
    above = np.flatnonzero(has_slack & (rows.upper < _NEAR))
    slack_rows = np.concatenate([below, above])
    slack_count = len(slack_rows)
    signs = np.repeat([1.0, -1.0], [len(below), len(above)])
    slack_columns = np.zeros((len(has_slack), slack_count))
    slack_columns[slack_rows, np.arange(slack_count)] = signs
    penalties = rows.penalties[slack_rows]
    full_hessian = np.diag(np.concatenate([np.zeros(unknown_count), penalties]))
    full_hessian[:unknown_count, :unknown_count] = hessian
    solved = _daqp(
        full_hessian,
        np.concatenate([gradient, penalties]),
        np.concatenate([lower, np.zeros(slack_count)]),
        np.concatenate([upper, np.full(slack_count, np.inf)]),
        np.hstack([rows.matrix, slack_columns]),
        rows.lower,
        rows.upper,
    )
    if solved is None:
        return None
    step_and_slacks, multipliers = solved
    return step_and_slacks[:unknown_count], multipliers


def _in_conflict(hessian: Array, gradient: Array, lower: Array, upper: Array, rows: Rows) -> Mask:
    """Guess which rows make the program infeasible, from a solve with DAQP's own softening.

    That softening knows nothing of the penalties, but it is fast, since it adds no unknowns.
    """
    is_soft = np.isfinite(rows.penalties)
    flags = np.zeros(len(gradient) + len(is_soft), np.intc)
    flags[len(gradient) :] = _DAQP_SOFT * is_soft
    solved = _daqp(hessian, gradient, lower, upper, rows.matrix, rows.lower, rows.upper, flags)
    if solved is None:
        return is_soft
    _, multipliers = solved
    return np.abs(multipliers) > _SUSPECT * rows.penalties


def _daqp(
    hessian: Array,
    gradient: Array,
    lower: Array,
    upper: Array,
    matrix: Array,
    row_lower: Array,
    row_upper: Array,
    flags: NDArray[np.intc] | None = None,
) -> tuple[Array, Array] | None:
    """Call DAQP once. Return the minimizer and the rows' multipliers, or None if it fails."""
    # DAQP lists the bounds on the unknowns and then the rows, as one set of constraints.
    first_row = len(gradient)
    all_lower = np.maximum(np.concatenate([lower, row_lower]), -_DAQP_INFINITY)
    all_upper = np.minimum(np.concatenate([upper, row_upper]), _DAQP_INFINITY)
    if flags is None:
        flags = np.zeros(len(all_upper), np.intc)
    step, _, exit_flag, info = daqp.solve(
        hessian,
        gradient,
        matrix,
        all_upper,
        all_lower,
        flags,
        primal_tol=_TOLERANCE,
        iter_limit=_BASE_ITERATIONS + _ITERATIONS_A_CONSTRAINT * len(all_upper),
    )
    if exit_flag <= 0 or not np.isfinite(step).all():
        return None
    return step, info["lam"][first_row:]
