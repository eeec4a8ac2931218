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

_TERMS = 8, 16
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
    if not responses or residuals.std() < _NEGLIGIBLE * regression.output.std():
        return {}

    def score(left: float, parameters: int) -> float:
        return count * float(np.log(left)) + _EACH_TERM * parameters

    longest = min(max(each.transient for each in responses.values()), len(regression.times) / 20)
    fits = [
        _flexible(regression, responses, max(share * longest, 1.0), terms)
        for terms in _TERMS
        for share in _REACHES
        if terms * len(responses) < count / 5
    ]
    plain = score(np.sum(regression.whitening(residuals) ** 2), len(regression.design(responses)))
    if not (better := [each for each in fits if score(each[0], len(each[1])) < plain]):
        return {}
    left, sizes, white = min(better, key=lambda each: score(each[0], len(each[1])))
    variances = covariance_of(white, left / (count - len(white))).diagonal()
    firsts = np.cumsum([0, *(len(each.sizes) for each in responses.values())])
    return {n: (sizes[i], variances[i]) for n, i in zip(responses, firsts, strict=False)}


def _flexible(
    regression: Regression, responses: Mapping[str, Response], lag: float, terms: int
) -> tuple[float, Array, Array]:
    """The sum of the squares that it leaves, its sizes, and its whitened design."""
    spans = np.minimum((regression.times - 1).clip(0.0) / lag, 100.0)
    fading = np.exp(-spans) * (regression.times > 0)
    series = [fading * eval_laguerre(order, 2 * spans) for order in range(terms)]
    extra = (regression.driven(name, series)[:, regression.rows] for name in responses)
    design, whitening = np.vstack([regression.design(responses), *extra]), regression.whitening
    output = regression.output
    whitening = Whitening.of(output - best_sizes(whitening(design), whitening(output)) @ design)
    white, target = whitening(design), whitening(output)
    sizes = best_sizes(white, target)
    return float(np.sum((target - sizes @ white) ** 2)), sizes, white
