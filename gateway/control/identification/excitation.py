"""Whether the sources moved in a way that responses can be told from."""

import itertools
from collections.abc import Mapping

import numpy as np
from scipy.signal import correlate

from gateway.base.errors import BadInputError
from gateway.model import Array, Indexes

_STILL = 1e-9
_ALIKE = 0.97
_FEEDBACK_LAGS = 5
_FEEDBACK_SIGMAS = 5.0


def check_excitation(sources: Mapping[str, Array]) -> None:
    for name, values in sources.items():
        if np.ptp(values) <= _STILL * np.abs(values).max():
            raise BadInputError(
                f"{name} never moved, so the data say nothing of it. "
                "Leave it out, or move it with `lempc steptest`."
            )
    moves = {name: _unit(np.diff(values)) for name, values in sources.items()}
    for first, second in itertools.combinations(moves, 2):
        # With dead times to find, one that only follows the other is no better.
        if np.abs(correlate(moves[first], moves[second])).max() > _ALIKE:
            raise _together(first, [second])
    levels = {name: _unit(values - values.mean()) for name, values in sources.items()}
    for name in levels if len(levels) > 1 else ():
        others = [each for each in levels if each != name]
        basis = np.array([levels[each] for each in others]).T
        shares = np.linalg.lstsq(basis, levels[name], rcond=None)[0]
        if np.linalg.norm(basis @ shares) ** 2 > _ALIKE:
            raise _together(name, [n for n, s in zip(others, shares, strict=True) if abs(s) > 0.1])


def answers_to(source: Array, rows: Indexes, surprises: Array) -> bool:
    """Whether a source's moves follow an output's white errors, as under feedback.

    `surprises` has one for each of the `rows` but the first.
    """
    moves, errors = np.diff(source, prepend=source[0]), np.zeros(len(source))
    errors[rows[1:]] = surprises
    pairs = (errors[: len(errors) - lag] * moves[lag:] for lag in range(_FEEDBACK_LAGS + 1))
    return any(abs(each.sum()) > _FEEDBACK_SIGMAS * np.linalg.norm(each) for each in pairs)


def _unit(values: Array) -> Array:
    return values / np.linalg.norm(values)


def _together(name: str, others: list[str]) -> BadInputError:
    return BadInputError(
        f"{name} and {' and '.join(others)} moved together, so their effects cannot be told "
        "apart. Leave one out, or move them with `lempc steptest`."
    )
