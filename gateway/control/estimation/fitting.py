"""Fits a plant's parameters to its record, by the prediction-error method (Ljung, 1999).

    minimize over the parameters θ   Σ (e[k](θ) / s[k])²

e[k] is a measurement less a Kalman filter's one-step prediction of it, and s[k] is the standard
deviation that the filter expects of that error. A plain simulation would not do in the filter's
place, since an unstable plant runs away from its recorded inputs.

A model that is somewhat wrong leaves errors that are correlated in time. So the covariance of θ is
the sandwich estimate of Newey and West (1987), which allows for that:

    (JᵀJ)⁻¹ Ω (JᵀJ)⁻¹      Ω = Σ (1 - |l| / L) Σ g[k] g[k-l]ᵀ over the lags |l| < L

J is the Jacobian of the normalized errors in θ, and g[k] is instant k's part of the gradient.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares
from scipy.special import stdtrit

from gateway.base.errors import BadInputError, GatewayError
from gateway.control.estimation.noise import Noise
from gateway.control.estimation.prediction_errors import Misses, Predictor, Reading
from gateway.control.estimation.stretches import Record
from gateway.model import Array, Mask, Plant, vector

_CONFIDENCE = 0.95
"""The probability that a parameter's interval covers its true value. It is the customary 95%."""
_BARTLETT_FREEDOM = 3 / 2
"""The degrees of freedom of Ω for each L rows: one over the integral of (1 - |x|)² from -1 to 1."""
_SAMPLES_PER_PARAMETER = 10
"""The fewest measurements for each parameter. It is the usual rule of thumb for a regression, below
which the errors say too little of the noise for an interval to mean anything."""
_MOST_ROUNDS = 8
"""The most rounds of fitting and of raising the sensors' noise. It only bounds the time: each round
scales the noise by all that it was found to lack."""
_ACCEPTED_RMS = 1.1
"""The root mean square of a sensor's normalized errors below which its noise is left as it is. With
the right noise it is 1, and a weight that is 10% off hardly moves the fit."""
_COST_TOLERANCE = 1e-5
"""The relative fall in the cost at which the search stops. Over 5,000 errors that is 0.05, where a
change of one standard error in a parameter makes 1."""
_LEAST_SENSITIVITY = 1.0
"""The least norm of a parameter's column of J, in standard deviations for a doubling of it. Below
that, the parameter's standard error is larger than its value."""
_LEAST_EIGENVALUE = 1e-7
"""The least eigenvalue of JᵀJ with unit columns. Below it, some parameters make up for each other
to within 0.03%, which is closer than any model is right."""
_LEAST_PART = 0.01
"""The share of a parameter's effect that others make up for, from which it is named among them."""


@dataclass(frozen=True, eq=False)
class Fit:
    """Fitted parameters, with their covariance and the prediction errors before and after."""

    names: tuple[str, ...]
    before: Array
    """The parameters' values in the plant file."""
    values: Array
    """The parameters' fitted values."""
    covariance: Array
    """The covariance of the fitted values."""
    misses_before: Array
    """The prediction errors under the file's values, laid out as `misses` is."""
    misses: Array
    """The prediction errors under the fitted values, in the plant's units, with a row an instant
    and a column a state. They are NaN where there is no measurement or no prediction."""
    reading: Reading = Reading.BEFORE
    """When in its row a prompt output was read, by what fits best."""

    @property
    def margins(self) -> Array:
        """Half the width of each parameter's 95% confidence interval."""
        # The covariance is itself an estimate, so the quantile is that of Student's t.
        rows = len(self.misses)
        degrees_of_freedom = _BARTLETT_FREEDOM * rows / _bandwidth(rows)
        quantile = stdtrit(degrees_of_freedom, (1 + _CONFIDENCE) / 2)
        return vector(quantile * np.sqrt(np.diag(self.covariance)))

    @property
    def correlation(self) -> Array:
        """The correlation matrix of the fitted values."""
        deviations = np.sqrt(np.diag(self.covariance))
        return np.nan_to_num(self.covariance / np.outer(deviations, deviations))


def fit(
    plant: Plant,
    record: Record,
    names: Sequence[str],
    on_progress: Callable[[str], None] = lambda _: None,
) -> Fit:
    """Fit the named parameters to a record, by a local search from the plant file's values.

    Each round fixes the filter's gains, fits, and raises the noise of any sensor whose errors are
    larger than the filter expected. `on_progress` is told often how far the search is. Raises
    `GatewayError` if the record is too short, says too little of a parameter, or cannot tell the
    parameters apart.
    """
    names = tuple(dict.fromkeys(names))
    progress = _Progress(on_progress)
    predictor = Predictor(plant, record, names, progress.tell)
    _check_length(int(predictor.counted.sum()), len(names))
    file_factors = np.ones(len(names))
    factors = file_factors
    sensor_noise = Noise.of(plant).measurement
    reading = Reading.BEFORE
    for _ in range(_MOST_ROUNDS):
        progress.begin_round()
        predictor.tune(factors, sensor_noise, reading)
        search = _Round(predictor, progress)
        reading = search.best_reading(factors)
        factors = search.best_factors(factors, reading)
        fitted = search.misses(factors, reading)
        rms = _rms_by_sensor(fitted.normalized, predictor.counted)
        if rms.max() < _ACCEPTED_RMS:
            break
        sensor_noise = sensor_noise * np.maximum(rms, 1)
    covariance = _sandwich_covariance(fitted.jacobian, fitted.normalized, names)
    return Fit(
        names=names,
        before=predictor.file_values,
        values=predictor.values(factors),
        covariance=covariance * np.outer(predictor.parameter_scales, predictor.parameter_scales),
        misses_before=search.misses(file_factors, reading).errors * plant.state_scale,
        misses=fitted.errors * plant.state_scale,
        reading=reading,
    )


class _Progress:
    """Tells which round it is, and the least errors that it has found."""

    def __init__(self, listener: Callable[[str], None]) -> None:
        self._listener = listener
        self._round = 0
        self._least_rms = math.inf

    def begin_round(self) -> None:
        self._round += 1
        self._least_rms = math.inf

    def found(self, normalized_errors: Array) -> None:
        rms = math.hypot(*normalized_errors) / math.sqrt(len(normalized_errors))
        self._least_rms = min(self._least_rms, rms)
        self.tell()

    def tell(self) -> None:
        state = f"the errors are {self._least_rms:.3g} times the expected noise"
        self._listener(
            f"Round {self._round}: {state if self._least_rms < math.inf else 'starting'}"
        )


class _Round:
    """The search for the least errors, while the filter's gains stay as they are."""

    def __init__(self, predictor: Predictor, progress: _Progress) -> None:
        self._predictor = predictor
        self._progress = progress
        # The errors and their Jacobian come from one run, and are asked for one after the other.
        self._recent = functools.lru_cache(maxsize=len(Reading))(self._run)

    def misses(self, factors: Array, reading: Reading) -> Misses:
        """Return the prediction errors under these factors."""
        return self._recent(tuple(factors), reading)

    def best_reading(self, factors: Array) -> Reading:
        """Return the reading under which one Gauss-Newton step would leave the least errors."""

        def cost(reading: Reading) -> float:
            errors, jacobian = self._flattened(factors, reading)
            step = np.linalg.lstsq(jacobian, errors, rcond=None)[0]
            return float(np.linalg.norm(errors - jacobian @ step))

        return min(self._predictor.readings, key=cost)

    def best_factors(self, start: Array, reading: Reading) -> Array:
        """Return the factors with the least errors, by a trust-region search."""
        solution = least_squares(
            lambda factors: self._flattened(factors, reading)[0],
            start,
            jac=lambda factors: self._flattened(factors, reading)[1],
            ftol=_COST_TOLERANCE,
            x_scale="jac",
        )
        return vector(solution.x)

    def _flattened(self, factors: Array, reading: Reading) -> tuple[Array, Array]:
        misses = self.misses(factors, reading)
        return misses.normalized.flatten(), misses.jacobian.reshape(-1, len(factors))

    def _run(self, factors: tuple[float, ...], reading: Reading) -> Misses:
        misses = self._predictor.misses(vector(factors), reading)
        self._progress.found(misses.normalized[self._predictor.counted])
        return misses


def _check_length(measurements: int, parameters: int) -> None:
    needed = _SAMPLES_PER_PARAMETER * parameters
    if measurements < needed:
        raise BadInputError(
            f"The record has {measurements} usable measurements. "
            f"Give at least {needed}, with every input beside them."
        )


def _rms_by_sensor(errors: Array, counted: Mask) -> Array:
    """Return the root mean square of each column's counted errors, or zero if it has none."""
    samples = np.maximum(counted.sum(axis=0), 1)
    return np.sqrt((errors**2).sum(axis=0) / samples)


def _sandwich_covariance(jacobian: Array, errors: Array, names: tuple[str, ...]) -> Array:
    """Return Newey and West's covariance of the parameters, or refuse those that do not show.

    The axes of the `jacobian` are time, sensor and parameter. The `errors` have the first two.
    """
    norms = np.sqrt((jacobian**2).sum(axis=(0, 1)))
    idle = [name for name, norm in zip(names, norms, strict=True) if norm < _LEAST_SENSITIVITY]
    if idle:
        raise GatewayError(
            f"The record says too little about {', '.join(idle)}: a doubling would hardly show. "
            "Leave that out, or record the plant while it matters."
        )
    unit_jacobian = jacobian / norms
    information = np.einsum("tsp,tsq->pq", unit_jacobian, unit_jacobian)
    if alike := _confounded(information, names):
        raise GatewayError(f"The record cannot tell {' and '.join(alike)} apart. Fit fewer.")
    gradients = np.einsum("tsp,ts->tp", unit_jacobian, errors)
    inverse = np.linalg.inv(information)
    return np.array(inverse @ _long_run_covariance(gradients) @ inverse / np.outer(norms, norms))


def _confounded(information: Array, names: tuple[str, ...]) -> list[str]:
    """Return the parameters that make up for each other, from JᵀJ with unit columns."""
    eigenvalues, directions = np.linalg.eigh(information)
    parts = np.linalg.norm(directions[:, eigenvalues < _LEAST_EIGENVALUE], axis=1)
    return [name for name, part in zip(names, parts, strict=True) if part > _LEAST_PART]


def _long_run_covariance(gradients: Array) -> Array:
    """Return Ω: the gradients' autocovariances, summed with Bartlett's triangular weights."""
    bandwidth = _bandwidth(len(gradients))
    total = gradients.T @ gradients
    for lag in range(1, bandwidth):
        autocovariance = gradients[lag:].T @ gradients[:-lag]
        total += (1 - lag / bandwidth) * (autocovariance + autocovariance.T)
    return total


def _bandwidth(rows: int) -> int:
    """Return L. As the root of the record's length, both it and the degrees of freedom grow."""
    return round(math.sqrt(rows))
