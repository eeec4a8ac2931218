"""Parameters from a plant's record, by least squares on a Kalman filter's prediction errors.

A plain simulation would not do: an unstable plant runs away from its recorded inputs.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm
from scipy.optimize import least_squares
from scipy.special import stdtrit

from gateway.base.errors import BadInputError, GatewayError
from gateway.control.estimation.kalman import weigh
from gateway.control.estimation.noise import Noise
from gateway.control.estimation.roles import Roles, settled_lags
from gateway.model import Array, IntegrationError, Integrator, Past, Plant, vector
from gateway.model.plant_file import Disturbance

_UNKNOWN_LAG = 1.0
"""After a gap, a response may be anywhere in its scale."""
_GAP = 1.5
"""After this many usual intervals without a row, the inputs are unknown and the filter restarts."""
_MOST_ROUNDS = 8
_STEP = 1e-5
"""Of the differences, as a share of a parameter. It is far above the integrator's tolerance."""
_SAMPLES_EACH = 10
_DIVERGED = 1e6


@dataclass(frozen=True, eq=False)
class Record:
    """One row an instant, in order. Inputs hold until the next row. What is unknown is NaN."""

    times: Array
    states: Array
    inputs: Array
    disturbances: Array


@dataclass(frozen=True, eq=False)
class Fit:
    names: tuple[str, ...]
    before: Array
    values: Array
    covariance: Array
    misses_before: Array
    misses: Array
    """Each measurement less its prediction, under the file's values and the fitted ones."""

    @property
    def margins(self) -> Array:
        """Half the width of each 95% confidence interval."""
        # The covariance is itself an estimate, with these degrees of freedom.
        freedom = 1.5 * len(self.misses) / _lags(len(self.misses))
        return vector(stdtrit(freedom, 0.975) * np.sqrt(np.diag(self.covariance)))

    @property
    def correlation(self) -> Array:
        deviations = np.sqrt(np.diag(self.covariance))
        return np.nan_to_num(self.covariance / np.outer(deviations, deviations))


def fit(plant: Plant, record: Record, names: Sequence[str]) -> Fit:
    """Each round holds the filter's gains, fits, and then corrects each sensor's noise."""
    predictor = _Predictor(plant, record, names := tuple(dict.fromkeys(names)))
    if (count := int(predictor.counted.sum())) < _SAMPLES_EACH * len(names):
        raise BadInputError(
            f"The record has {count} usable measurements. "
            f"Give at least {_SAMPLES_EACH * len(names)}, with every input beside them."
        )
    shares, noise = np.ones(len(names)), Noise.of(plant).measurement
    for _ in range(_MOST_ROUNDS):
        predictor.tune(shares, noise)
        found = least_squares(predictor.errors, shares, diff_step=_STEP, ftol=1e-5, x_scale="jac")
        shares, errors = found.x, found.fun.reshape(record.states.shape)
        samples = predictor.counted.sum(axis=0)
        excess = np.where(samples, np.sqrt((errors**2).sum(axis=0) / np.maximum(samples, 1)), 1)
        if excess.max() < 1.1:
            break
        noise = noise * np.maximum(excess, 1)
    covariance = _covariance(found.jac.reshape(*errors.shape, -1), errors, names)
    return Fit(
        names,
        predictor.before,
        predictor.values(shares),
        covariance * np.outer(predictor.sizes, predictor.sizes),
        *(predictor.misses(each) * plant.state_scale for each in (np.ones(len(names)), shares)),
    )


class _Predictor:
    """It works in scales, and takes each parameter as a share of its value in the file."""

    def __init__(self, plant: Plant, record: Record, names: tuple[str, ...]) -> None:
        self._plant, self._record = _with_free_parameters(plant, names), record
        self._integrator = Integrator(self._plant, profit=False)
        self.before = vector([plant.file.parameters[name] for name in names])
        self.sizes = np.where(self.before, self.before, 1.0)
        self._seconds = np.diff(record.times)
        usual = np.median(self._seconds) if len(self._seconds) else 0.0
        known = np.isfinite(np.hstack([record.inputs, record.disturbances])[:-1]).all(axis=1)
        self._follows = np.concatenate([[False], known & (self._seconds < _GAP * usual)])
        self._seen = np.isfinite(record.states)
        self.counted = self._seen & self._follows[: len(record.times), None]
        rows, delays = np.arange(len(record.times)), [tap.delay for tap in plant.equations.taps]
        restarts = np.maximum.accumulate(rows * ~self._follows[: len(rows)])
        self.counted &= (record.times - record.times[restarts] >= max(delays, default=0.0))[:, None]
        self._is_lag = Roles.of(plant).is_lag
        self._gains: list[Array] = []
        self._spreads = np.ones(record.states.shape)

    def values(self, shares: Array) -> Array:
        return vector(self.before + (shares - 1) * self.sizes)

    def tune(self, shares: Array, noise: Array) -> None:
        """An extended Kalman filter's gains along the record."""
        plant, scale, prior = self._plant, self._plant.state_scale, Noise.of(self._plant)
        size, state, self._gains = len(scale), plant.states.initial, []
        for row, seen in enumerate(self._seen):
            if not self._follows[row]:
                state, past = self._restarted(row, state)
                covariance = np.diag(
                    np.where(self._is_lag, _UNKNOWN_LAG, prior.initial[:size]) ** 2
                )
            else:
                inputs, disturbances, seconds = self._drives(row, shares)
                slopes = plant.jacobian(state, inputs, disturbances)[:, :size]
                a = expm(slopes * scale / scale[:, None] * seconds)
                covariance = a @ covariance @ a.T + np.diag(prior.process**2)
                motion = self._integrator.advance(state, inputs, disturbances, seconds, past)
                state, past = motion.end, motion.past
            gain, expected, covariance = weigh(covariance, np.flatnonzero(seen), noise[seen])
            self._gains.append(gain)
            self._spreads[row, seen] = np.sqrt(np.diag(expected))
            state = state + scale * (gain @ ((self._record.states[row] - state) / scale)[seen])

    def misses(self, shares: Array) -> Array:
        """NaN where there is no measurement, or no prediction."""
        scale, state = self._plant.state_scale, self._plant.states.initial
        misses = np.full(self._record.states.shape, np.nan)
        for row, (seen, gain) in enumerate(zip(self._seen, self._gains, strict=True)):
            if not self._follows[row]:
                state, past = self._restarted(row, state)
                continue
            try:
                motion = self._integrator.advance(state, *self._drives(row, shares), past)
            except IntegrationError:
                break
            state, past = motion.end, motion.past
            misses[row] = (self._record.states[row] - state) / scale
            state = state + scale * (gain @ misses[row, seen])
        return misses

    def errors(self, shares: Array) -> Array:
        """In standard deviations."""
        errors = np.nan_to_num(self.misses(shares) / self._spreads, nan=_DIVERGED)
        return np.where(self.counted, errors, 0.0).ravel()

    def _restarted(self, row: int, state: Array) -> tuple[Array, Past | None]:
        """After a gap, the inputs are taken to have stood where they are next known."""
        plant, record = self._plant, self._record
        state = np.where(self._seen[row], record.states[row], state)
        known = np.append(record.disturbances[row], self.before)
        if not (plant.is_scheduled and np.isfinite([*record.inputs[row], *known]).all()):
            return state, None
        settled = settled_lags(plant, state, record.inputs[row], known)
        return settled, plant.timing.steady_past(record.inputs[row], known)

    def _drives(self, row: int, shares: Array) -> tuple[Array, Array, float]:
        """Of the interval that ends at that row."""
        record, no_mismatch = self._record, np.zeros(len(self._plant.states))
        held = np.concatenate([record.disturbances[row - 1], self.values(shares), no_mismatch])
        return record.inputs[row - 1], held, self._seconds[row - 1]


def _with_free_parameters(plant: Plant, names: tuple[str, ...]) -> Plant:
    """As disturbances, they can change without the equations being built again."""
    fixed = {name: plant.parameter(name) for name in (*plant.file.parameters, *names)}
    freed = {name: Disturbance(initial=fixed.pop(name)) for name in names}
    changes = {
        "parameters": fixed,
        "disturbances": plant.file.disturbances | freed,
        "equipment": {},
        "uncertainty": {},
    }
    return Plant(plant.file.model_copy(update=changes))


def _covariance(slopes: Array, errors: Array, names: tuple[str, ...]) -> Array:
    """Newey and West's, which allows for the runs of like errors that a wrong model leaves."""
    sizes = np.sqrt((slopes**2).sum(axis=(0, 1)))
    if idle := [name for name, size in zip(names, sizes, strict=True) if size < 1]:
        raise GatewayError(
            f"The record says too little about {', '.join(idle)}: a doubling would hardly show. "
            "Leave that out, or record the plant while it matters."
        )
    slopes = slopes / sizes
    information = np.einsum("tsp,tsq->pq", slopes, slopes)
    if np.linalg.eigvalsh(information)[0] < 1e-7:
        raise GatewayError(f"The record cannot tell {' and '.join(names)} apart. Fit fewer.")
    scores, lags = np.einsum("tsp,ts->tp", slopes, errors), _lags(len(errors))
    spread = scores.T @ scores
    for lag in range(1, lags):
        across = scores[lag:].T @ scores[:-lag]
        spread += (1 - lag / lags) * (across + across.T)
    inverse = np.linalg.inv(information)
    return np.array(inverse @ spread @ inverse / np.outer(sizes, sizes))


def _lags(rows: int) -> int:
    return round(math.sqrt(rows))
