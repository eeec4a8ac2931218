"""What is taken to be likely before a short test is seen. It matters only where the data are weak.

A *source* is an input or a disturbance, and its *response* is a transfer function of some *shape*.
The *start* is that response's state as the record began, and the *timing* is its dead time θ, time
constant τ and damping ratio ζ. A *nuisance* is a regressor for what no source explains.

Timings are sampled in other *coordinates*, in which those that fit alike lie nearly on a line. For
two lags these are θ, the ln of the lags' sum 2ζτ, and their *balance* 1/(4ζ²). The balance is the
lags' product over the square of their sum: zero for first order, and a quarter for equal lags.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gateway.control.identification.excitation import DELAY_SHARES
from gateway.control.identification.linear import TINY
from gateway.control.identification.regression import Regression
from gateway.control.identification.shapes import Response, Shape, Start
from gateway.control.identification.timings import LEAST_DAMPING, least_delay
from gateway.model import Array

USUAL_LAG = 1 / 4
"""The likeliest lag, as a share of the record. An engineer aims to run a test for four lags."""
_LAG_SPREAD = 1.3
"""The standard deviation of the ln of a lag. One lag in twenty is then over 13 times longer or
shorter than the usual one."""
_MOST_SPREADS = 10
"""The standard deviations beyond which a lag is impossible, so that no response overflows."""
_SHORT_DELAY = 1 / 20
"""The share of the record up to which dead times are about equally likely. Beyond it, each doubling
is as likely as the last."""
_EQUAL_LAGS = 1 / 4
"""The balance of two equal lags. A response with a greater one rings."""
_NEARLY_ONE_LAG = 1e-6
"""The balance that stands for first order, since a second lag of zero has no damping ratio."""
_JUST_DAMPED = 1.1
"""The damping ratio from which lags in series are sampled, in place of a response that rings."""
_RINGING_CHANCE = 0.1
"""The chance that a response rings. Most that are stepped by hand are of lags in series."""
_SHAPE_CHANCES = {
    Shape.TWO_LAGS: 0.55,
    None: 0.25,
    Shape.ZERO: 0.08,
    Shape.RAMP: 0.05,
    Shape.LAGGED_RAMP: 0.05,
    Shape.RAMP_AND_LAG: 0.02,
}
"""The chance of each shape, and of no effect. First order counts as two lags, with one of zero."""
_MIXED_STARTS_ODDS = 0.2
"""The odds of sources that began in different ways, against any one way for them all."""
_NUISANCE_ODDS = 0.05
"""The odds of an optional nuisance. They are low, since the noise already allows for drift."""


def form_log_prior(regression: Regression, responses: Mapping[str, Response]) -> float:
    """Return the ln of the chance of some shapes and starts, with the regression's nuisances."""
    shapes = [responses[name].shape if name in responses else None for name in regression.sources]
    odds = [
        *(_SHAPE_CHANCES[shape] for shape in shapes),
        1.0 if _is_one_start(regression, responses) else _MIXED_STARTS_ODDS,
        _NUISANCE_ODDS ** len(regression.admitted),
        *(
            _cold_odds(regression.sources[name])
            for name, each in responses.items()
            if each.start is Start.COLD
        ),
    ]
    return float(np.log(odds).sum())


def _cold_odds(values: Array) -> float:
    """Return the odds that a source was zero until the record began, against any other start.

    Its first value was then a move like the others, and so is seldom much larger than they are.
    """
    return float(2 / (1 + (values[0] / np.ptp(values)) ** 2))


def is_plain(regression: Regression, responses: Mapping[str, Response]) -> bool:
    """Return whether every source has two real lags and the same start, with no nuisance."""
    return (
        len(responses) == len(regression.sources)
        and all(each.shape.is_second_order and not rings(each) for each in responses.values())
        and _is_one_start(regression, responses)
        and not regression.admitted
    )


def _is_one_start(regression: Regression, responses: Mapping[str, Response]) -> bool:
    """Return whether all the sources that can have some start do, and the rest are at rest."""
    return any(
        all(
            each.start is (start if start in regression.starts(name) else Start.AT_REST)
            for name, each in responses.items()
        )
        for start in Start
    )


def rings(response: Response) -> bool:
    """Return whether a response oscillates."""
    return response.shape.is_second_order and response.damping < 1


def without_ringing(response: Response) -> Response:
    """Return a response as it is or, if it rings, with two lags of the same product."""
    if not rings(response):
        return response
    return replace(response, timing=np.append(response.timing[:2], np.log(_JUST_DAMPED)))


def as_sampled(response: Response) -> Response:
    """Return a response in the shape in which it is sampled: first order becomes two lags."""
    if response.shape is not Shape.LAG:
        return response
    point = np.array([response.delay, response.timing[1], _NEARLY_ONE_LAG])
    return Response.of(Shape.TWO_LAGS, _second_order_timing(point), response.start)


class TimingPrior:
    """The prior of one response's timing. A *point* has its coordinates along the first axis."""

    def __init__(self, regression: Regression, source: str, response: Response) -> None:
        self._shape = response.shape
        self._rings = rings(response)
        # A fit may stop at a shorter dead time, so as not to stray. Here the prior sees to that.
        self._delays = least_delay(regression, source), DELAY_SHARES[1] * len(regression.times)
        self._short_delay = _SHORT_DELAY * regression.span
        self._usual_log_lag = np.log(USUAL_LAG * regression.span)
        count = response.shape.timing_count
        self.middle = np.array([self._short_delay, self._usual_log_lag, _EQUAL_LAGS / 2])[:count]
        """A point in the middle of the prior of a response that does not ring."""
        self.spreads = np.array([2 * self._short_delay, _LAG_SPREAD, _EQUAL_LAGS / 3])[:count]
        """About the standard deviation of each coordinate."""
        self.fitted = response.timing[:count].copy()
        """The point of the response's own timing."""
        if response.shape.is_second_order:
            lag_sum = 2 * response.damping * response.lag
            self.fitted[1:] = np.log(lag_sum), (response.lag / lag_sum) ** 2

    def timing(self, point: Array) -> Array:
        """Return the timing at a point."""
        if self._shape.is_second_order:
            return _second_order_timing(point)
        return np.concatenate([point, np.zeros((3 - len(point), *point.shape[1:]))])

    def log_density(self, point: Array) -> Array:
        """Return the ln of the prior's density at a point, which is -∞ where it is impossible."""
        least, most = self._delays
        softened = np.abs(point[0] - least) + self._short_delay
        total = np.log1p((most - least) / self._short_delay)
        is_possible = (least <= point[0]) & (point[0] <= most)
        log_density = -np.log(softened * total)
        if len(point) > 1:
            is_possible &= np.abs(point[1] - self._usual_log_lag) < _MOST_SPREADS * _LAG_SPREAD
            log_density += log_normal(point[1], self._usual_log_lag, _LAG_SPREAD)
        if len(point) > 2:
            balance = point[2]
            if self._rings:
                is_possible &= (balance > _EQUAL_LAGS) & (balance < (2 * LEAST_DAMPING) ** -2)
                log_density += np.log(_RINGING_CHANCE * _EQUAL_LAGS / (balance**2 + TINY))
            else:
                is_possible &= (balance > 0) & (balance <= _EQUAL_LAGS)
                log_density += np.log((1 - _RINGING_CHANCE) / _EQUAL_LAGS)
        return np.where(is_possible, log_density, -np.inf)


def log_normal(values: Array, mean: float, deviation: float) -> Array:
    """Return the ln of a normal density at some values."""
    return -(((values - mean) / deviation) ** 2) / 2 - np.log(np.sqrt(2 * np.pi) * deviation)


def _second_order_timing(point: Array) -> Array:
    delay, log_sum, balance = point
    log_root = np.log(balance) / 2
    return np.array([delay, log_sum + log_root, -np.log(2) - log_root])
