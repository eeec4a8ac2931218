"""The extended Kalman filter (EKF), on the plant's states and on the model's mismatch.

The filter's state is z = (x, m). The plant's states x follow dx/dt = f(x, u, d, m). The mismatch m
is a random walk: an offset in each measured state's rate, and then the deviation of each uncertain
parameter. A sensor measures one entry of x, so the measurement matrix H only selects rows.

    Predict   x by integrating the model       P ← Φ P Φᵀ + Q, where Φ = exp(A Δt)
    Correct   e = y - H z, the innovation      S = H P Hᵀ + R, its covariance
              K = P Hᵀ S⁻¹, the gain           z ← z + K e
              P ← (I - K H) P (I - K H)ᵀ + K R Kᵀ

A is the Jacobian of dz/dt. The covariances P, Q and R are scaled as `noise` describes, which is
also where Q and R come from.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import expm

from gateway.control.estimation.adaptation import AdaptiveDrift
from gateway.control.estimation.noise import Noise
from gateway.model import Array, Indexes, Integrator, Mask, Past, Plant, vector

_MOST_VARIANCE = 1.0
"""The scaled variance at which the filter restarts. A state that is uncertain by its whole scale
is beyond any linearization, and an unstable plant's covariance would go on to overflow."""
_MOST_PARAMETER_DRIFT = 0.2
"""The most process noise of an uncertain parameter, in halves of its range a period.

It binds where a parameter has almost no effect, and would otherwise be free to leap across its
range on one sample.
"""
_INTEGRATION_TOLERANCE = 1e-8
"""The integrator's tolerance. It is far below a clean sensor's noise of 1e-4 scales, so that the
error of integration is not learnt as a mismatch."""


@dataclass(frozen=True, eq=False)
class Belief:
    """The filter's estimate at one instant, with its covariance."""

    state: Array
    """The states, in the plant's units."""
    mismatch: Array
    """The offset in each state's rate, per second, then each uncertain parameter's deviation."""
    covariance: Array
    """The covariance P of the states and then the mismatch, in the scaled units of `Noise`."""
    adaptation: AdaptiveDrift | None = None
    """The adapted process noise of the mismatch. There is none before the first correction."""
    past: Past | None = None
    """The earlier inputs and disturbances, for a plant on which they still act."""


@dataclass(frozen=True, eq=False)
class InputInterval:
    """A stretch of time over which the inputs and the measured disturbances stood still."""

    inputs: Array
    disturbances: Array
    seconds: float


class KalmanFilter:
    """The extended Kalman filter of one plant. It keeps no state: each step returns a `Belief`."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._noise = Noise.of(plant)
        self._integrator = Integrator(plant, tolerance=_INTEGRATION_TOLERANCE, profit=False)
        self._is_output = np.isin(plant.states.names, list(plant.file.outputs))
        self._wear_rates = plant.states.ordered(plant.equations.degradation.typical)
        """How fast each state typically wears, and NaN for one that does not."""

    def start(self, state: Array, mismatch: Array | None = None) -> Belief:
        """Return a belief in this state, with the initial covariance."""
        if mismatch is None:
            mismatch = np.zeros(len(self._plant.mismatch_scale))
        return Belief(state, mismatch, np.diag(self._noise.initial**2))

    def restart(self, belief: Belief, inputs: Array, disturbances: Array) -> Belief:
        """Return the belief with its covariance reset, and its outputs made consistent.

        An output is a function of the other variables. It is set to that function's value, and its
        covariance is propagated through the function's Jacobian.
        """
        plant = self._plant
        fresh = self.start(belief.state, belief.mismatch)
        past = belief.past or plant.timing.steady_past(inputs, disturbances)
        if not plant.file.outputs:
            return replace(fresh, past=past)
        with_mismatch = np.append(disturbances, belief.mismatch)
        taps = plant.timing.taps_now(inputs, with_mismatch, past)
        point = (belief.state, inputs, with_mismatch, taps)
        aligned = vector(plant.equations.aligned(*point))
        state = np.where(np.isfinite(aligned), aligned, belief.state)
        jacobian = self._alignment_jacobian(point)
        return Belief(state, belief.mismatch, jacobian @ fresh.covariance @ jacobian.T, past=past)

    def carry(self, belief: Belief, intervals: Sequence[InputInterval]) -> Belief:
        """Return the belief with its state simulated over the intervals, and its old covariance."""
        state = belief.state
        past = belief.past
        for interval in intervals:
            disturbances = np.concatenate([interval.disturbances, belief.mismatch])
            motion = self._integrator.advance(
                state, interval.inputs, disturbances, interval.seconds, past
            )
            state = motion.end
            past = motion.past
        return replace(belief, state=state, past=past)

    def predict(self, belief: Belief, holds: Sequence[InputInterval], watched: Mask) -> Belief:
        """Return the prior at the end of the input intervals `holds`: the filter's time update.

        Only the mismatches of the `watched` states get process noise. Without a measurement, a
        mismatch is taken to stay as it is.
        """
        size = len(belief.state)
        last = holds[-1]
        periods = sum(interval.seconds for interval in holds) / self._plant.period
        carried = self.carry(belief, holds)
        midpoint = (carried.state + belief.state) / 2
        jacobian = self._augmented_jacobian(midpoint, last, belief.mismatch)
        with np.errstate(all="ignore"):
            transition = expm(jacobian * periods)
            covariance = transition @ belief.covariance @ transition.T

        drift = belief.adaptation.drift if belief.adaptation else self._noise.drift
        drift = np.where(watched, drift, 0.0)
        parameter_drift = self._parameter_drift(drift, jacobian[:size, 2 * size :], covariance)
        self._add_process_noise(covariance, drift, parameter_drift, periods)

        # The comparison is also false for a covariance that has overflowed to NaN.
        if np.abs(covariance).max() < _MOST_VARIANCE:
            return replace(carried, covariance=covariance)
        return self.restart(carried, last.inputs, last.disturbances)

    def correct(self, belief: Belief, measured: Array) -> Belief:
        """Return the posterior: the measurement update, with the values that are not NaN."""
        plant = self._plant
        noise = self._noise
        size = len(belief.state)
        seen = np.flatnonzero(np.isfinite(measured))
        innovations = (measured - belief.state) / plant.state_scale
        gain, innovation_covariance, covariance = weigh(
            belief.covariance, seen, noise.measurement[seen]
        )
        step = gain @ innovations[seen]
        state = belief.state + step[:size] * plant.state_scale
        mismatch = belief.mismatch + step[size:] * plant.mismatch_scale
        # A state may wear more slowly than its file says, but does not heal instead.
        typical = self._wear_rates
        heals = mismatch[:size] * typical < -(typical**2)
        mismatch[:size][heals] = -typical[heals]
        ranges = plant.uncertainty
        mismatch[size:] = ranges.of(mismatch).clip(ranges.lower, ranges.upper)

        normalized = innovations.copy()
        normalized[seen] /= np.sqrt(innovation_covariance.diagonal())
        adaptation = belief.adaptation or AdaptiveDrift(noise.drift)
        adaptation = adaptation.after(normalized, noise.least_drift, noise.most_drift)
        return Belief(state, mismatch, covariance, adaptation, belief.past)

    def _augmented_jacobian(self, state: Array, interval: InputInterval, mismatch: Array) -> Array:
        """Return A, the Jacobian of dz/dt, scaled and per period. The mismatch's rows are zero."""
        plant = self._plant
        scale = plant.state_scale
        size = len(state)
        point = (state, interval.inputs, np.concatenate([interval.disturbances, mismatch]))
        by_state = plant.jacobian(*point)[:, :size] * scale / scale[:, None] * plant.period
        by_mismatch = plant.mismatch_effects(*point) * plant.mismatch_scale * plant.period
        jacobian = np.zeros((size + len(mismatch), size + len(mismatch)))
        jacobian[:size, :size] = by_state
        jacobian[:size, size:] = by_mismatch / scale[:, None]
        return jacobian

    def _alignment_jacobian(self, point: tuple[Array, Array, Array, Array]) -> Array:
        """Return the scaled Jacobian of the map that sets each output in z to its value."""
        plant = self._plant
        size = len(plant.states)
        unscaled = np.nan_to_num(plant.equations.alignment(*point).full())
        measured_disturbances = size + np.arange(plant.mismatch_from)
        unscaled = np.delete(unscaled, measured_disturbances, axis=1)
        scales = np.append(plant.state_scale, plant.mismatch_scale)
        jacobian = np.eye(len(scales))
        jacobian[:size] = unscaled * scales / plant.state_scale[:, None]
        return jacobian

    def _parameter_drift(self, drift: Array, effects: Array, covariance: Array) -> Array:
        """Return the process noise of each uncertain parameter in one period.

        `effects` has the scaled derivative of each state's rate in each parameter. A parameter
        drifts as fast as it can without moving any rate faster than that state's mismatch does,
        whose process noise is `drift`. Its variance never grows beyond the initial one, which
        stands for its whole range.
        """
        if not effects.size:
            return np.zeros(0)
        with np.errstate(divide="ignore", invalid="ignore"):
            by_state = np.where(drift[:, None] > 0, drift[:, None] / np.abs(effects), np.inf)
        variance_left = (self._noise.initial**2 - covariance.diagonal())[2 * len(drift) :]
        most = np.sqrt(variance_left.clip(0.0, _MOST_PARAMETER_DRIFT**2))
        return np.minimum(by_state.min(axis=0), most)

    def _add_process_noise(
        self, covariance: Array, drift: Array, parameter_drift: Array, periods: float
    ) -> None:
        """Add Q for that many periods to the covariance, in place."""
        size = len(drift)
        # A step in an output's bias is a step in the output too. So the bias's variance is also
        # added to the output's variance, and to the covariance of the two.
        if self._plant.file.outputs:
            bias_variances = np.diag(np.where(self._is_output, drift, 0.0) ** 2 * periods)
            covariance[:size, :size] += bias_variances
            covariance[:size, size : 2 * size] += bias_variances
            covariance[size : 2 * size, :size] += bias_variances
        deviations = np.concatenate([self._noise.process, drift, parameter_drift])
        covariance += np.diag(deviations**2 * periods)


def weigh(covariance: Array, seen: Indexes, deviations: Array) -> tuple[Array, Array, Array]:
    """Return the Kalman gain K, the innovation covariance S and the posterior covariance.

    `covariance` is the prior's. The entries at the indexes `seen` are measured, with noise whose
    standard deviations are `deviations`.
    """
    noise = np.diag(deviations**2)
    of_seen = covariance.take(seen, axis=0)
    innovation_covariance = of_seen.take(seen, axis=1) + noise
    gain = np.asarray(np.linalg.solve(innovation_covariance, of_seen).T, dtype=np.float64)
    # Joseph's form keeps the covariance symmetric and positive.
    identity = np.eye(len(covariance))
    kept = identity - gain @ identity[seen]
    posterior = kept @ covariance @ kept.T + gain @ noise @ gain.T
    return gain, innovation_covariance, posterior
