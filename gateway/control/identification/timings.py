"""The nonlinear part of a fit: a bounded, local search for the timings of responses.

A timing is a dead time, the ln of a time constant and the ln of a damping ratio. The coefficients
are not searched for, since at each timing they come from linear least squares.

A *response* is the transfer function from a *source*, which is an input or a disturbance, to the
output. Its *shape* is its form, such as first order. A test is *short* if some source made only a
few moves.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.optimize import least_squares

from gateway.control.identification.regression import Regression
from gateway.control.identification.shapes import Response, Shape
from gateway.model import Array

_LATE_RECORD = -1.0
"""The least dead time in a short test, in periods. A move between two scans is recorded at the
second, by when a quick output has answered. A long record may be of a closed loop, where that
would fit the controller's answer to the noise."""
_SHORTEST_LAG = 0.1
"""The shortest time constant, in periods. It has settled by the next sample, as would any less."""
_SHORTEST_SECOND_ORDER_LAG = 0.7
"""The shortest time constant of a second-order response, in periods. A shorter one would put a peak
between the samples, where nothing has been seen."""
LEAST_DAMPING = 0.15
"""The least damping ratio, which overshoots by 62%. A response that rings for longer could be tuned
to a periodic disturbance."""
_MOST_DAMPING = 12.0
"""The greatest damping ratio. Its two time constants are over 500 apart: first order, in effect."""
_TIMING_SCALES = (3.0, 1.0, 1.0)
"""The steps in each entry of the timing that the search treats as alike: three periods of dead
time, and a factor of e in the time constant or in the damping ratio."""
_INSIDE_BOUNDS = 1e-3
"""How far inside its bounds a timing starts. SciPy's search stays strictly inside, and is slow to
leave a bound that it starts on."""
_COST_TOLERANCE = 1e-5
"""The relative fall in the sum of squares at which the search stops. In the longest record that is
0.2 of χ², where the choice of a shape turns on 5."""
_REMEMBERED = 4
"""The timings of each source whose regressors are kept: the present one, and a step in each of its
three entries."""
_MOST_EVALUATIONS = 25
"""The most steps of one search. It bounds the time that is spent on a shape that does not suit."""


def timing_bounds(regression: Regression, source: str, shape: Shape) -> Array:
    """Return a row of lower and a row of upper bounds, on the timings that a shape uses."""
    shortest_lag = _SHORTEST_SECOND_ORDER_LAG if shape.is_second_order else _SHORTEST_LAG
    longest_lag = regression.longest_lags[source]
    lower = [least_delay(regression, source), np.log(shortest_lag), np.log(LEAST_DAMPING)]
    upper = [regression.longest_delays[source], np.log(longest_lag), np.log(_MOST_DAMPING)]
    return np.array([lower, upper])[:, : shape.timing_count]


def least_delay(regression: Regression, source: str) -> float:
    """Return the least dead time of the response to a source, in periods."""
    # The first sample has its own regressor, so the second must show the level before any move.
    is_level_shown = not np.ptp(regression.sources[source][: regression.rows[1] + 1])
    return _LATE_RECORD if regression.is_short and is_level_shown else 0.0


def search_timings(
    regression: Regression,
    guesses: Mapping[str, Response],
    errors: Callable[[Mapping[str, Response]], Array],
) -> dict[str, Response]:
    """Return the responses, by source, at the nearby timings with the least squared `errors`."""
    counts = [guess.shape.timing_count for guess in guesses.values()]
    lower, upper = np.hstack(
        [timing_bounds(regression, source, guess.shape) for source, guess in guesses.items()]
    )
    initial = np.hstack([guess.timing[: guess.shape.timing_count] for guess in guesses.values()])
    initial = initial.clip(lower + _INSIDE_BOUNDS, upper - _INSIDE_BOUNDS)

    def responses_at(searched: Array) -> dict[str, Response]:
        parts = np.split(searched, np.cumsum(counts)[:-1])
        return {
            source: replace(guess, timing=np.append(part, guess.timing[len(part) :]))
            for (source, guess), part in zip(guesses.items(), parts, strict=True)
        }

    norm = np.linalg.norm(errors(responses_at(initial))) or 1.0
    solution = least_squares(
        lambda searched: errors(responses_at(searched)) / norm,
        initial,
        bounds=(lower, upper),
        x_scale=np.hstack([_TIMING_SCALES[:count] for count in counts]),
        ftol=_COST_TOLERANCE,
        max_nfev=_MOST_EVALUATIONS,
    )
    return responses_at(solution.x)


def refit(regression: Regression, responses: Mapping[str, Response]) -> dict[str, Response]:
    """Return the responses with all their timings and coefficients fitted together.

    In a short test the answers to two sources overlap, so neither can be fitted by itself.
    """
    if not responses:
        return {}

    @lru_cache(maxsize=_REMEMBERED * len(responses))
    def regressors(source: str, timing: tuple[float, ...]) -> Array:
        return regression.regressors(source, replace(responses[source], timing=np.array(timing)))

    def errors(tried: Mapping[str, Response]) -> Array:
        # Each finite difference moves one source's timing, so the others' regressors are known.
        blocks = [regressors(source, tuple(each.timing)) for source, each in tried.items()]
        return regression.white_errors(np.vstack([*blocks, regression.nuisances]))

    found = search_timings(regression, responses, errors)
    return regression.solve(found).responses
