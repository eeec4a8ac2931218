"""The extended Kalman filter, on the states and a slowly drifting mismatch in their rates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import expm

from gateway.control.estimation.noise import Noise
from gateway.control.estimation.trust import Trust
from gateway.model import Array, Indexes, Integrator, Mask, Plant

_MOST_VARIANCE = 1.0
_MOST_DEVIATION_DRIFT = 0.2


@dataclass(frozen=True, eq=False)
class Belief:
    state: Array
    mismatch: Array
    """Per second, added to each state's rate; and then each uncertain parameter's deviation."""
    covariance: Array
    """Of the states and then the mismatches, in the units of `Noise`."""
    trust: Trust | None = None


@dataclass(frozen=True, eq=False)
class Hold:
    """A stretch of time over which the inputs and the measured disturbances stood still."""

    inputs: Array
    disturbances: Array
    seconds: float


class KalmanFilter:
    def __init__(self, plant: Plant) -> None:
        self._plant, self._noise = plant, Noise.of(plant)
        self._integrator = Integrator(plant, tolerance=1e-8, profit=False)

    def start(self, state: Array, mismatch: Array | None = None) -> Belief:
        mismatch = np.zeros(len(self._plant.mismatch_scale)) if mismatch is None else mismatch
        return Belief(state, mismatch, np.diag(self._noise.initial**2))

    def predict(self, belief: Belief, holds: Sequence[Hold], watched: Mask) -> Belief:
        """A mismatch drifts only while its state is `watched`; unseen, it is taken to stay."""
        plant, size, scale = self._plant, len(belief.state), self._plant.state_scale
        state, periods = belief.state, sum(hold.seconds for hold in holds) / plant.period
        for hold in holds:
            disturbances = np.concatenate([hold.disturbances, belief.mismatch])
            state = self._integrator.advance(state, hold.inputs, disturbances, hold.seconds).end
        point = (state + belief.state) / 2, holds[-1].inputs, disturbances
        effects = plant.sensitivity(*point) * plant.period / scale[:, None]
        generator = np.zeros_like(belief.covariance)
        generator[:size, :size] = plant.jacobian(*point)[:, :size] * scale / scale[:, None]
        generator[:size, :size] *= plant.period
        generator[:size, size:] = np.hstack([np.eye(size), effects])
        with np.errstate(all="ignore"):
            transition = expm(generator * periods)
            covariance = transition @ belief.covariance @ transition.T
        covariance += np.diag(self._added(belief, effects, watched, covariance) ** 2 * periods)
        if not np.abs(covariance).max() < _MOST_VARIANCE:
            return self.start(state, belief.mismatch)
        return replace(belief, state=state, covariance=covariance)

    def correct(self, belief: Belief, measured: Array) -> Belief:
        """Take in the measurements that are not NaN."""
        plant, noise, scale = self._plant, self._noise, self._plant.state_scale
        seen, departures = np.flatnonzero(np.isfinite(measured)), (measured - belief.state) / scale
        gain, spread, covariance = weigh(belief.covariance, seen, noise.measurement[seen])
        state_step, mismatch_step = np.split(gain @ departures[seen], [len(scale)])
        mismatch, uncertainty = (
            belief.mismatch + mismatch_step * plant.mismatch_scale,
            plant.uncertainty,
        )
        mismatch[len(scale) :] = uncertainty.of(mismatch).clip(uncertainty.lower, uncertainty.upper)
        departures[seen] /= np.sqrt(spread.diagonal())
        trust = (belief.trust or Trust(noise.drift)).after(
            departures, noise.least_drift, noise.most_drift
        )
        return Belief(belief.state + state_step * scale, mismatch, covariance, trust)

    def _added(self, belief: Belief, effects: Array, watched: Mask, covariance: Array) -> Array:
        """A parameter drifts as fast as the offset for which it could be taken, but never becomes
        less certain than its range makes it."""
        noise, count = self._noise, effects.shape[1]
        drift = (belief.trust.drift if belief.trust else noise.drift) * watched
        with np.errstate(divide="ignore", invalid="ignore"):
            alike = np.where(drift[:, None] > 0, drift[:, None] / np.abs(effects), np.inf).min(
                axis=0
            )
        room = (noise.initial**2 - covariance.diagonal())[len(covariance) - count :]
        deviations = np.minimum(alike, np.sqrt(room.clip(0.0, _MOST_DEVIATION_DRIFT**2)))
        return np.concatenate([noise.process, drift, deviations])


def weigh(covariance: Array, seen: Indexes, deviations: Array) -> tuple[Array, Array, Array]:
    """For measurements of the `seen` entries: the gain, their covariance, and the one after."""
    noise, identity = np.diag(deviations**2), np.eye(len(covariance))
    spread = covariance[np.ix_(seen, seen)] + noise
    gain = np.asarray(np.linalg.solve(spread, covariance[seen]).T, dtype=np.float64)
    # Joseph's form keeps the covariance symmetric and positive.
    kept = identity - gain @ identity[seen]
    return gain, spread, kept @ covariance @ kept.T + gain @ noise @ gain.T
