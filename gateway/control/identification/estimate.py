"""One identified response with its uncertainty: the intervals of its gain and of its dead time.

A *response* is the transfer function from one input or disturbance to one output.
"""

import statistics
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gateway.control.identification.shapes import Response, Shape
from gateway.model import Array

_CONFIDENCE = 0.95
"""The probability that an interval covers the true value. It is the customary 95%."""
MARGIN_SIGMAS = round(statistics.NormalDist().inv_cdf((1 + _CONFIDENCE) / 2), 2)
"""Half the width of such an interval, in standard errors: 1.96."""
_DELAY_WIDENING = 1.5
"""A factor on a dead time's standard error. The cost is not smooth in a dead time, and on generated
plants the true error is this much larger than the linearization says."""
_RANGE_WIDENING = 1.5
"""The range that a controller takes a gain to be in, as a multiple of its 95% interval. That is
2.9 standard errors, which miss one gain in 300 and not one in 20."""
_DIED_OUT = 0.5
"""The share of its peak under which a response must end, if it is to be taken to die out. One that
ends higher has a gain, however uncertain."""


class Interval(NamedTuple):
    """The least and the greatest value that the data allow."""

    low: float
    high: float

    def hull(self, *others: "Interval") -> "Interval":
        """Return the shortest interval that holds this one and the others."""
        ends = np.array([self, *others])
        return Interval(float(ends.min()), float(ends.max()))

    def reach_from(self, value: float) -> float:
        """Return the distance from a value to the further end."""
        return max(value - self.low, self.high - value)


@dataclass(frozen=True, eq=False)
class Estimate:
    """One identified response, with its uncertainty. Times are in periods."""

    response: Response
    covariance: Array
    """The covariance of the response's coefficients, of which the gain is the first, and then of
    its timings, of which the dead time is the first."""
    weighed_gains: Interval | None = None
    """The gain's interval over all the accounts of a short test, each by its chance."""

    @property
    def gain_interval(self) -> Interval:
        """The gain's 95% confidence interval."""
        if self.weighed_gains:
            return self.weighed_gains
        margin = MARGIN_SIGMAS * float(np.sqrt(self.covariance[0, 0]))
        return Interval(self.response.gain - margin, self.response.gain + margin)

    @property
    def gain_margin(self) -> float:
        """The distance from the gain to the further end of its interval."""
        return self.gain_interval.reach_from(self.response.gain)

    @property
    def delay_margin(self) -> float:
        """Half the width of the dead time's 95% confidence interval."""
        variance = self.covariance.diagonal()[self.response.shape.coefficient_count]
        return _DELAY_WIDENING * MARGIN_SIGMAS * float(np.sqrt(variance))

    @property
    def gain_range(self) -> float:
        """The distance from the gain within which a controller may take it always to be."""
        return _RANGE_WIDENING * self.gain_margin

    @property
    def gain_limits(self) -> Interval:
        """The range in which a controller may take the gain always to be.

        If the gain's sign is certain, the end near zero is widened by a ratio, and so keeps it.
        """
        gain = self.response.gain
        return Interval(
            *(
                gain * (end / gain) ** _RANGE_WIDENING
                if 0 < end * gain < gain**2
                else gain + _RANGE_WIDENING * (end - gain)
                for end in self.gain_interval
            )
        )

    def with_gain(self, gain: float, variance: float) -> "Estimate":
        """Return the estimate with a gain from another fit, uncorrelated with its other values."""
        coefficients = np.append(gain, self.response.coefficients[1:])
        covariance = self.covariance.copy()
        covariance[0, :] = 0.0
        covariance[:, 0] = 0.0
        covariance[0, 0] = variance
        return Estimate(replace(self.response, coefficients=coefficients), covariance)

    def allowing(self, gains: Interval) -> "Estimate":
        """Return the estimate with that interval for its gain, widened to hold the gain itself."""
        gain = self.response.gain
        return replace(self, weighed_gains=gains.hull(Interval(gain, gain)))

    def dies_out(self, times: Array) -> bool:
        """Return whether the response seems to go back to zero, from its peak at those times."""
        if self.response.shape is not Shape.ZERO:
            return False
        peak = np.abs(self.response.step(times)).max()
        return bool(abs(self.response.gain) < min(self.gain_range, _DIED_OUT * peak))

    def step_margin(self, times: Array) -> Array:
        """Return half the width of the step response's 95% confidence band, at those times."""
        jacobian = self.response.sensitivities(times)
        variances = np.einsum("it,ij,jt->t", jacobian, self.covariance, jacobian)
        return MARGIN_SIGMAS * np.sqrt(variances.clip(0.0))
