"""Gains that stay true where a simple response cannot follow the whole transient.

A fit bends the gain to make up for what its shape lacks, and the gain is what the economics rest
on. So it is found again beside a series of Laguerre functions, which die out in any shape.
"""

from collections.abc import Mapping

import numpy as np
from scipy.special import eval_laguerre

from gateway.control.identification.regression import Regression, best_sizes, covariance_of
from gateway.control.identification.shapes import Response
from gateway.control.identification.whitening import Whitening
from gateway.model import Array

_TERMS = 8
_REACHES = 1 / 32, 1 / 16, 1 / 8
"""Their lags, as shares of the longest transient."""
_EACH_TERM = 3.0
"""What each must take off χ²."""
_NEGLIGIBLE = 1e-2
"""Of the output's standard deviation. Responses that leave less lack nothing."""


def true_gains(
    regression: Regression, responses: Mapping[str, Response]
) -> dict[str, tuple[float, float]]:
    """By source, the gain and its variance. Empty if the responses have the right shapes."""
    residuals, count = regression.solve(responses)[1], len(regression.rows)
    terms = _TERMS * len(responses)
    if not 0 < terms < count / 5 or residuals.std() < _NEGLIGIBLE * regression.output.std():
        return {}
    longest = min(max(each.transient for each in responses.values()), len(regression.times) / 20)
    fits = (_flexible(regression, responses, max(share * longest, 1.0)) for share in _REACHES)
    left, sizes, white = min(fits, key=lambda each: each[0])
    if count * np.log(np.sum(regression.whitening(residuals) ** 2) / left) < _EACH_TERM * terms:
        return {}
    variances = covariance_of(white, left / (count - len(white))).diagonal()
    firsts = np.cumsum([0, *(len(each.sizes) for each in responses.values())])
    return {n: (sizes[i], variances[i]) for n, i in zip(responses, firsts, strict=False)}


def _flexible(
    regression: Regression, responses: Mapping[str, Response], lag: float
) -> tuple[float, Array, Array]:
    """The sum of the squares that it leaves, its sizes, and its whitened design."""
    spans = np.minimum((regression.times - 1).clip(0.0) / lag, 100.0)
    fading = np.exp(-spans) * (regression.times > 0)
    series = [fading * eval_laguerre(order, 2 * spans) for order in range(_TERMS)]
    extra = (regression.driven(name, series)[:, regression.rows] for name in responses)
    design, whitening = np.vstack([regression.design(responses), *extra]), regression.whitening
    output = regression.output
    whitening = Whitening.of(output - best_sizes(whitening(design), whitening(output)) @ design)
    white, target = whitening(design), whitening(output)
    sizes = best_sizes(white, target)
    return float(np.sum((target - sizes @ white) ** 2)), sizes, white
