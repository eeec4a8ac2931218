"""The extended Kalman filter, on the states and a slowly drifting mismatch in their rates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from gateway.control.estimation.noise import Noise
from gateway.model import Array, Indexes, Integrator, Mask, Plant

_MOST_VARIANCE = 1.0


@dataclass(frozen=True, eq=False)
class Belief:
    state: Array
    mismatch: Array
    """Per second, added to each state's rate."""
    covariance: Array
    """Of the states and then the mismatches, in the units of `Noise`."""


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
        mismatch = np.zeros(len(state)) if mismatch is None else mismatch
        return Belief(state, mismatch, np.diag(self._noise.initial**2))

    def predict(self, belief: Belief, holds: Sequence[Hold], watched: Mask) -> Belief:
        """A mismatch drifts only while its state is `watched`; unseen, it is taken to stay."""
        plant, size, scale = self._plant, len(belief.state), self._plant.state_scale
        state, periods = belief.state, sum(hold.seconds for hold in holds) / plant.period
        for hold in holds:
            disturbances = np.concatenate([hold.disturbances, belief.mismatch])
            state = self._integrator.advance(state, hold.inputs, disturbances, hold.seconds).end
        jacobian = plant.jacobian((state + belief.state) / 2, holds[-1].inputs, disturbances)
        generator = np.zeros((2 * size, 2 * size))
        generator[:size, :size] = jacobian[:, :size] * scale / scale[:, None] * plant.period
        generator[:size, size:] = np.eye(size)
        with np.errstate(all="ignore"):
            transition = expm(generator * periods)
            covariance = transition @ belief.covariance @ transition.T
        added = np.concatenate([self._noise.process, self._noise.drift * watched]) ** 2
        covariance += np.diag(added * periods)
        if not np.abs(covariance).max() < _MOST_VARIANCE:
            return self.start(state, belief.mismatch)
        return Belief(state, belief.mismatch, covariance)

    def correct(self, belief: Belief, measured: Array) -> Belief:
        """Take in the measurements that are not NaN."""
        plant, scale = self._plant, self._plant.state_scale
        seen = np.flatnonzero(np.isfinite(measured))
        gain, _, covariance = weigh(belief.covariance, seen, self._noise.measurement[seen])
        state_step, mismatch_step = np.split(gain @ ((measured - belief.state) / scale)[seen], 2)
        return Belief(
            belief.state + state_step * scale,
            belief.mismatch + mismatch_step * scale / plant.period,
            covariance,
        )


def weigh(covariance: Array, seen: Indexes, deviations: Array) -> tuple[Array, Array, Array]:
    """For measurements of the `seen` entries: the gain, their covariance, and the one after."""
    noise, identity = np.diag(deviations**2), np.eye(len(covariance))
    spread = covariance[np.ix_(seen, seen)] + noise
    gain = np.asarray(np.linalg.solve(spread, covariance[seen]).T, dtype=np.float64)
    # Joseph's form keeps the covariance symmetric and positive.
    kept = identity - gain @ identity[seen]
    return gain, spread, kept @ covariance @ kept.T + gain @ noise @ gain.T
