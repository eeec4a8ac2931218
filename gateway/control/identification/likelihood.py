"""The likelihood of one form of model at many timings and noise models, all at once.

A *form* gives each *source*, an input or a disturbance, a response of some shape and start. A
*point* is the coordinates of each response's timing (see `priors`), and then two of the noise:
ln q and p. The noise is white noise plus a random walk, both through a lag. Its spectrum is

    σ² (1 + q / (2 - 2 cos ω)) / (1 - 2 p cos ω + p²)

That is the model of `whitening`. Here it weighs the record's `cosines`, whose errors are
independent (exactly so if p = 0), so that each point can have a noise model of its own.

The output is linear in the coefficients, so they are integrated out under a normal prior. That
charges each regressor for its freedom, and leaves a normal distribution of the gains at each point.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gateway.control.identification.cosines import Cosines
from gateway.control.identification.priors import TimingPrior, log_normal
from gateway.control.identification.regression import Regression
from gateway.control.identification.shapes import Response
from gateway.model import Array

_TRUST = 0.7
"""The power to which the likelihood is raised. No plant has exactly these shapes and this noise. At
full trust, the 95% intervals of generated tests covered only 85% of the true gains."""
_PART_SPREAD = 2.0
"""The prior standard deviation of one regressor's part in the output, in those of the output. It is
over one, since two parts may cancel."""
_FAINTEST = 1e-3
"""The least standard deviation that a step response's regressor is taken to have, as a share of its
source's range. One that no sample has seen would otherwise allow an infinite gain."""
_LONG_RUN = 1 / 15
"""The share of the samples from which a run of one reading has an error of its own. In the shortest
record that is five samples, which noise seldom leaves alike."""
_USUAL_DRIFT = 10.0
"""The median of q N², for N samples. Such a drift just begins to blur the mean of half a record."""
_DRIFT_SPREAD = 5.0
"""The standard deviation of ln q, which spans all from no drift to no white noise."""
_MOST_LOG_DRIFT = 10.0
"""The greatest ln q. The white noise is then under a hundredth of one step of the walk."""
_POLE_SPREAD = 0.4
"""The standard deviation of p. Most transmitters filter for less than a period."""
_MOST_POLE = 0.98
"""The greatest size of p. At one, the spectrum would be that of a second random walk."""
_LEAST_ZERO = 0.1
"""The least zero of a prewhitening filter that is turned into a q. A lower one is all drift."""
_ROUNDING = 1e-9
"""The share of a sum of squares that is put down to rounding, so that exact data have a noise."""
_DIFFERENCE_STEP = 1e-5
"""The step of the finite differences, in standard deviations of the prior."""


class Fits(NamedTuple):
    """The fit at each of many points. The first axis of each array is the point."""

    log_likelihood: Array
    coefficients: Array
    """The mean of the coefficients of each response in turn, and then of the nuisances."""
    gains: dict[str, Array]
    """The mean of each source's gain."""
    gain_errors: dict[str, Array]
    """The standard deviation of each source's gain."""
    errors: Array
    """The whitened errors."""


class Guess(NamedTuple):
    """A rough idea of a posterior, from which to start sampling it."""

    mean: Array
    covariance: Array


class Likelihood:
    """The prior and the likelihood of the points of one form, each of which is a row."""

    def __init__(
        self, regression: Regression, cosines: Cosines, responses: Mapping[str, Response]
    ) -> None:
        """The `responses` give the form, and timings that fit it well."""
        self.regression = regression
        self.responses = responses
        self._priors = {name: TimingPrior(regression, name, r) for name, r in responses.items()}
        self._ends = np.cumsum([each.shape.timing_count for each in responses.values()], dtype=int)
        count = len(regression.rows)
        self._cosines = cosines
        self._usual_log_drift = np.log(_USUAL_DRIFT / count**2)
        self._target = cosines.of_samples(regression.output)
        nuisances = cosines.of_samples(regression.nuisances)
        stuck, rounding_error = _stuck_readings(regression, responses)
        self._nuisances = np.vstack([nuisances, cosines.of_samples(stuck)])
        stuck_scales = np.full(len(stuck), rounding_error)
        self._nuisance_scales = np.append(self._scale_of(nuisances, 0.0), stuck_scales)

    def responses_at(self, point: Array, coefficients: Array) -> dict[str, Response]:
        """Return the responses at one point, with its fitted coefficients."""
        responses = {}
        for source, part in self._parts(point).items():
            response = replace(self.responses[source], timing=self._priors[source].timing(part))
            count = response.parameter_count - response.shape.timing_count
            own, coefficients = np.split(coefficients, [count])
            responses[source] = response.with_coefficients(own)
        return responses

    def log_prior(self, points: Array) -> Array:
        """Return the ln of the prior's density at each point."""
        log_drift, pole = points.T[-2:]
        total = log_normal(log_drift, self._usual_log_drift, _DRIFT_SPREAD)
        total += log_normal(pole, 0.0, _POLE_SPREAD)
        for name, part in self._parts(points).items():
            total += self._priors[name].log_density(part)
        is_possible = (np.abs(pole) < _MOST_POLE) & (log_drift < _MOST_LOG_DRIFT)
        return np.where(is_possible, total, -np.inf)

    def guess_from_prior(self) -> Guess:
        """Return a guess that knows nothing of the data."""
        priors = self._priors.values()
        mean = np.hstack([*(each.middle for each in priors), self._usual_log_drift, 0.0])
        spreads = np.hstack([*(each.spreads for each in priors), _DRIFT_SPREAD, _POLE_SPREAD])
        return Guess(mean, np.diag(spreads**2))

    def guess_from_fit(self) -> Guess:
        """Return a guess from linearizing the fit at the responses' own timings."""
        priors = self._priors.values()
        whitening = self.regression.whitening
        log_drift = np.log((1 - whitening.zero) ** 2 / max(whitening.zero, _LEAST_ZERO))
        mean = np.hstack([*(each.fitted for each in priors), log_drift, whitening.pole])
        pole_error = 2 / np.sqrt(len(self._target))
        spreads = np.hstack([*(each.spreads for each in priors), _DRIFT_SPREAD / 2, pole_error])
        steps = _DIFFERENCE_STEP * np.diag(spreads)
        # The size of the errors says nothing of the noise model, which changes their scale.
        steps[-2:] = 0.0
        errors = self.fits(np.vstack([mean, mean + steps])).errors
        variance = np.mean(errors[0] ** 2) + _ROUNDING * np.mean(self._target**2)
        jacobian = (errors[1:] - errors[0]) / _DIFFERENCE_STEP
        information = _TRUST * jacobian @ jacobian.T / variance + np.eye(len(mean))
        return Guess(mean, np.linalg.inv(information) * np.outer(spreads, spreads))

    def fits(self, points: Array) -> Fits:
        """Return the fit at each point."""
        design, scales, gain_rows = self._design(points)
        log_drift, pole = points.T[-2:, :, None]
        cosines = np.cos(self._cosines.frequencies)
        spectrum = 1 + np.exp(log_drift) / (2 - 2 * cosines)
        spectrum /= 1 - 2 * pole * cosines + pole**2
        weights = 1 / np.sqrt(spectrum)
        design *= weights[:, None]
        target = self._target * weights
        rounding = _ROUNDING * np.sum(target**2, axis=1)
        identity = np.eye(design.shape[1])
        gram = design @ design.mT * scales[:, None] * scales[..., None]
        gram += rounding[:, None, None] * identity
        moments = design @ target[..., None] * scales[..., None]

        def errors_of(scaled: Array) -> Array:
            return target - ((scaled.mT * scales[:, None]) @ design)[:, 0]

        # The noise is judged from a fit with no prior, and then weighs the data against the prior.
        squares = np.sum(errors_of(np.linalg.solve(gram, moments)) ** 2, axis=1) + rounding
        variance = squares / (target.shape[1] - len(identity))
        trust = _TRUST / variance[:, None, None]
        precision = trust * gram + identity
        covariance = np.linalg.inv(precision)
        scaled = trust * covariance @ moments
        errors = errors_of(scaled)
        misfit = (np.sum(errors**2, axis=1) + rounding) / variance
        misfit += np.log(variance[:, None] * spectrum).sum(axis=1)
        freedom = np.sum(scaled**2, axis=(1, 2)) + np.linalg.slogdet(precision)[1]
        coefficients = scaled[..., 0] * scales
        deviations = np.sqrt(covariance.diagonal(0, 1, 2)) * scales
        return Fits(
            log_likelihood=-(_TRUST * misfit + freedom) / 2,
            coefficients=coefficients,
            gains={source: coefficients[:, row] for source, row in gain_rows.items()},
            gain_errors={source: deviations[:, row] for source, row in gain_rows.items()},
            errors=errors,
        )

    def _parts(self, points: Array) -> dict[str, Array]:
        return dict(zip(self.responses, np.split(points.T, self._ends), strict=False))

    def _design(self, points: Array) -> tuple[Array, Array, dict[str, int]]:
        """Return each point's transformed design matrix, with what is known of its coefficients.

        That is the prior standard deviation of each, and the row of each source's gain.
        """
        times = self.regression.times
        rows: list[Array] = []
        scales: list[Array] = []
        gain_rows = {}
        for source, part in self._parts(points).items():
            shape, start = self.responses[source].shape, self.responses[source].start
            timing = self._priors[source].timing(part)[..., None]
            swing = float(np.ptp(self.regression.sources[source]))
            gain_rows[source] = len(rows)
            for steps in shape.basis(timing, times):
                rows.append(self._cosines.of_answer(source, steps, start))
                scales.append(self._scale_of(rows[-1], _FAINTEST * swing))
            for free in start.basis(shape, timing, times):
                rows.append(self._cosines.of_times(free))
                scales.append(self._scale_of(rows[-1], _FAINTEST))
        rows += [np.tile(each, (len(points), 1)) for each in self._nuisances]
        scales += [np.full(len(points), each) for each in self._nuisance_scales]
        return np.stack(rows, axis=1), np.stack(scales, axis=1), gain_rows

    def _scale_of(self, regressors: Array, least_size: float) -> Array:
        """Return the prior standard deviation of the coefficient of each transformed regressor."""
        sizes = np.linalg.norm(regressors, axis=1) / np.sqrt(len(self.regression.rows))
        return _PART_SPREAD * self.regression.output.std() / (sizes + least_size)


def _stuck_readings(
    regression: Regression, responses: Mapping[str, Response]
) -> tuple[Array, float]:
    """Return a regressor for each long run of one reading, and the size of its error.

    A coarse sensor with little noise rounds a steady output the same way every time. That error
    does not average out. Its standard deviation is a step of the sensor over √12, unless the
    `responses` fit better than that.
    """
    output = regression.output
    runs = np.cumsum(np.diff(output, prepend=np.nan) != 0)
    long_runs = np.flatnonzero(np.bincount(runs) > _LONG_RUN * len(output))
    resolution = np.diff(np.unique(output)).min()
    scatter = np.diff(regression.solve(responses).residuals).std()
    return np.equal.outer(long_runs, runs).astype(float), min(resolution / np.sqrt(12), scatter)
