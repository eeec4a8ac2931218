"""Checks that recorded data can identify responses: enough excitation, and no feedback.

A source is an input or a measured disturbance. Each must have moved, and must not be collinear
with the others. Data from a closed loop can be used, but may bias the fit, so feedback is detected
and reported.
"""

import itertools
from collections.abc import Mapping

import numpy as np
from scipy.signal import correlate, correlation_lags

from gateway.base.errors import BadInputError
from gateway.model import Array, Indexes

_CONSTANT = 1e-9
"""The range of a source, as a share of its size, up to which it never moved. Resampling may leave
rounding errors on a constant, which are far smaller."""
_COLLINEAR = 0.97
"""The correlation of two sources' moves, or the R² of one source on the rest, that is refused. At
that R², a gain's variance is 33 times what independent moves would give."""
_WORTH_NAMING = 0.1
"""The standardized coefficient above which another source is named as part of a collinearity. With
less, it accounts for about 1% of the variance."""
DELAY_SHARES = (1 / 8, 1 / 3)
"""The least and the most that the longest dead time may be, as shares of the record. After a longer
one, too little of the record would be left to show the response."""
_LAG_IN_HOLDS = 4
"""The longest time constant, in lengths of the longest step. A slower response bends by under an
eighth before the next step, and passes for an integrator."""
_LAG_SHARE = 1 / 5
"""The share of the record that the longest time constant is at least. Such a response settles
within the record, so it shows even under short steps."""
_FEW_MOVES = 10
"""The effective number of moves up to which a test is short. One that is made by hand has about
five steps, and `steptest` makes at least 24."""
_FEEDBACK_LAGS = 5
"""The most periods after an error in which a move counts as an answer to it. A controller answers
at once or within a few scans, and each further lag is one more chance of a false alarm."""
_FEEDBACK_SIGMAS = 5.0
"""The standard errors of a cross-correlation that show feedback. By chance that happens under once
in a million tests, and a plant has a few hundred: one for each source, output and lag."""


def check_excitation(sources: Mapping[str, Array]) -> None:
    """Raise `BadInputError` if a source never moved, or if some cannot be told apart."""
    for name, values in sources.items():
        if np.ptp(values) <= _CONSTANT * np.abs(values).max():
            raise BadInputError(
                f"{name} never moved, so the data say nothing of it. "
                "If it was stepped as the record began, add a row before that with its old value. "
                "Otherwise leave it out, or move it with `lempc steptest`."
            )
    if len(sources) > 1:
        _check_pairs(sources)
        _check_combinations(sources)


def longest_hold(values: Array) -> int:
    """Return the most periods that a source stayed to one side of its mean, once it had moved."""
    crossings = np.flatnonzero(np.diff(values > values.mean()))
    return int(np.diff(crossings, append=len(values) - 1).max(initial=0))


def longest_delay(sources: Mapping[str, Array], name: str) -> float:
    """Return the longest dead time that is looked for in the response to a source, in periods.

    Among many short steps, a longer search would find some shift that matches the noise. And where
    another source repeats these moves, what comes after that is put down to the other.
    """
    values = sources[name]
    limits = [float(longest_hold(values))]
    for other in sources.keys() - {name}:
        shifts = _shifts_alike(values, sources[other])
        limits += list(shifts[shifts > 0] / 2)
    least, most = np.multiply(DELAY_SHARES, len(values))
    return float(np.clip(min(limits), least, most))


def longest_lag(values: Array) -> float:
    """Return the longest time constant that a source's moves can tell from an integrator."""
    return max(_LAG_IN_HOLDS * longest_hold(values), _LAG_SHARE * len(values))


def has_few_moves(values: Array) -> bool:
    """Return whether a few steps make up nearly all of a source's movement.

    For moves of sizes m, their effective number is (Σ m²)² / Σ m⁴. Noise adds little to that.
    """
    squares = np.diff(values) ** 2
    return bool(squares.sum() ** 2 <= _FEW_MOVES * (squares @ squares))


def _check_pairs(sources: Mapping[str, Array]) -> None:
    """Refuse two sources whose moves are alike but for a shift that could well be a dead time."""
    for first, second in itertools.combinations(sources, 2):
        shifts = _shifts_alike(sources[first], sources[second])
        if (np.abs(shifts) <= DELAY_SHARES[0] * len(sources[first])).any():
            raise _collinearity_error(first, [second])


def _shifts_alike(first: Array, second: Array) -> Indexes:
    """Return the periods after which the second source repeats the moves of the first."""
    earlier, later = _normalized(np.diff(first)), _normalized(np.diff(second))
    shifts = correlation_lags(len(later), len(earlier))
    return np.asarray(shifts[np.abs(correlate(later, earlier)) > _COLLINEAR])


def _check_combinations(sources: Mapping[str, Array]) -> None:
    """Refuse a source that is nearly a linear combination of the others."""
    centred = {name: _normalized(values - values.mean()) for name, values in sources.items()}
    for name in centred:
        others = [other for other in centred if other != name]
        regressors = np.array([centred[other] for other in others]).T
        coefficients = np.linalg.lstsq(regressors, centred[name], rcond=None)[0]
        r_squared = np.linalg.norm(regressors @ coefficients) ** 2
        if r_squared > _COLLINEAR:
            involved = itertools.compress(others, np.abs(coefficients) > _WORTH_NAMING)
            raise _collinearity_error(name, list(involved))


def has_feedback(source: Array, rows: Indexes, innovations: Array) -> bool:
    """Return whether a source's moves are correlated with an output's earlier innovations.

    In open loop they cannot be. The `innovations` are the output's prewhitened residuals, with one
    for each of its samples at `rows` but the first. For each lag, the test is on the products p of
    an innovation and a later move: |Σ p| > 5 √(Σ p²).
    """
    moves = np.diff(source, prepend=source[0])
    errors = np.zeros(len(source))
    errors[rows[1:]] = innovations
    for lag in range(_FEEDBACK_LAGS + 1):
        products = errors[: len(errors) - lag] * moves[lag:]
        if abs(products.sum()) > _FEEDBACK_SIGMAS * np.linalg.norm(products):
            return True
    return False


def _normalized(values: Array) -> Array:
    return values / (np.linalg.norm(values) or 1.0)


def _collinearity_error(name: str, others: list[str]) -> BadInputError:
    return BadInputError(
        f"{name} and {' and '.join(others)} moved together, so their effects cannot be told "
        "apart. Leave one out, step them further apart, or move them with `lempc steptest`."
    )
