"""The tuning of the Kalman filter, and an estimate of a sensor's noise from its samples.

A plant file gives only each sensor's noise. The process noise Q and the initial covariance P₀
follow from the rules here, so that nobody has to tune them. All the matrices are diagonal, and
are given as standard deviations.

A state counts in shares of its scale. Its mismatch, which is an offset in its rate, counts by the
change that it makes to the state in one period. An uncertain parameter's deviation counts in
halves of its range.
"""

import math
from dataclasses import dataclass

import numpy as np

from gateway.control.estimation.roles import Roles
from gateway.model import Array, Plant, vector

_CLEAN_SENSOR = 1e-4
"""The noise of a sensor for which the plant file gives none, in scales.

It is small enough for the estimate to be the measurement, and keeps the innovation covariance
invertible.
"""
_PROCESS = 1e-4
"""The process noise of a state, in scales a period.

It is small, so that a lasting prediction error is put down to the mismatch. The controller's
predictions include the mismatch, and would not include process noise.
"""
_DEPENDENT_PROCESS = 0.01 * _PROCESS
"""The process noise of an output or of a response's lag, in scales a period. These only follow
other variables, so they get next to none of their own."""
_MISMATCH_DRIFT = 1e-4
"""The process noise of a mismatch before any adaptation, in scales a period, each period.

It equals a clean sensor's noise, so that such a sensor shows a new mismatch within a few periods.
"""
_LEAST_DRIFT = 5e-4
"""The least to which a mismatch's process noise adapts, as a share of its sensor's noise.

An integrating state is then averaged over about 1 / √5e-4 = 45 periods. At zero, the filter would
stop learning.
"""
_MOST_DRIFT = 0.3
"""The most to which a mismatch's process noise adapts, as a share of its sensor's noise.

The filter then averages over about 1 / √0.3 = 2 periods. More would only add noise.
"""
_INITIAL_STATE = 0.05
"""The initial standard deviation of a state, in scales.

It is well above a usual sensor's noise, so the first measurements decide. A much larger value
would let them throw an unmeasured state beyond where the linearization holds.
"""
_INITIAL_MISMATCH = 2e-3
"""The initial standard deviation of a mismatch, in scales a period.

A much larger value would turn the noise of the first samples into a mismatch. With a much smaller
one, a model that is wrong from the start would be corrected only as fast as the mismatch drifts.
"""
_MISMATCH_BESIDE_PARAMETERS = 0.1
"""A factor on the initial mismatch of a plant with uncertain parameters. Those parameters are the
likelier cause of a prediction error, and should take most of it."""
_INITIAL_DEVIATION = round(1 / math.sqrt(3), 1)
"""The initial standard deviation of an uncertain parameter, in halves of its range: that of a
uniform distribution over the range."""
_COUPLING_GAIN = 3.0
"""The rise in a state's mismatch factor for each scale, beyond the first, by which the other
states move it. Above 1, the state's own mismatch is the likelier cause of its prediction error."""
_WEAR_WANDER = 0.02
"""The share of its scale by which a worn state strays from its rate, while it crosses that scale.

Its mismatch is its pace, from which a date weeks ahead is projected. The other states' tuning
would take each wobble for a new pace, so a worn state is tuned by its own slow rate.
"""
_PACE_MEMORY = 0.1
"""The share of its scale over which the pace of a worn state is averaged."""
_INITIAL_PACE = 0.5
"""The initial standard deviation of a worn state's rate, as a share of the plant file's."""

_LEAST_DIFFERENCES = 12
"""The fewest second differences from which noise is estimated. A step spoils two, and the median
must still be that of the noise."""
_OUTLYING = 5.0
"""The multiple of the median size above which a second difference is left out. For Gaussian noise
that is 3.4 standard deviations, which drops under 0.1% of sound samples."""
_SECOND_DIFFERENCE_VARIANCE = 1**2 + 2**2 + 1**2
"""The variance of e[k] - 2 e[k-1] + e[k-2], for white noise e with a variance of one."""
_NOISE_MISSTATED = 1.5
"""The factor by which a stated noise must be off before another is suggested. An estimate from a
few dozen samples is itself often off by a fifth."""


@dataclass(frozen=True, eq=False)
class Noise:
    """The standard deviations that tune the filter, in shares of each state's scale."""

    measurement: Array
    """The noise of each state's sensor."""
    process: Array
    """The noise that is added to each state in one period."""
    drift: Array
    """The noise that is added to each state's mismatch in one period, before any adaptation. It
    is zero for a state that has no mismatch."""
    initial: Array
    """The uncertainty at a start: of the states, their mismatches and the uncertain parameters."""
    least_drift: Array | float = 0.0
    """The lower bound of the adapted drift. For a clean sensor both bounds are `drift`."""
    most_drift: Array | float = np.inf
    """The upper bound of the adapted drift."""

    @classmethod
    def of(cls, plant: Plant) -> "Noise":
        """Return the tuning for a plant."""
        roles = Roles.of(plant)
        stated = plant.noise / plant.state_scale
        factors = _mismatch_factors(plant, roles)
        drift = vector(_MISMATCH_DRIFT * factors)
        adapts = (stated > 0) & (factors > 0)
        process = np.where(roles.is_output | roles.is_lag, _DEPENDENT_PROCESS, _PROCESS)
        initial = _initial_uncertainty(plant, roles, factors)
        for index, rate in _wear_rates(plant).items():
            has_mismatch = factors[index] > 0
            process[index] = max(_WEAR_WANDER * math.sqrt(rate), _PROCESS)
            drift[index] = has_mismatch * process[index] * rate / _PACE_MEMORY
            initial[len(process) + index] = has_mismatch * _INITIAL_PACE * rate
            adapts[index] = False
        return cls(
            measurement=np.where(stated > 0, stated, _CLEAN_SENSOR),
            process=process,
            drift=drift,
            initial=initial,
            least_drift=np.where(adapts, np.minimum(_LEAST_DRIFT * stated * factors, drift), drift),
            most_drift=np.where(adapts, np.maximum(_MOST_DRIFT * stated, drift), drift),
        )


def _wear_rates(plant: Plant) -> dict[int, float]:
    """Return, by index, the typical rate of each worn state in scales a period."""
    typical = plant.equations.degradation.typical
    rates = np.abs(plant.states.ordered(typical)) * plant.period / plant.state_scale
    return {int(index): float(rates[index]) for index in np.flatnonzero(rates > 0)}


def _mismatch_factors(plant: Plant, roles: Roles) -> Array:
    """Return a factor on the noise of each state's mismatch, which is zero where there is none.

    The factor is above one where the other states move a state by many of its scales, as happens
    if it has narrow limits. Its prediction errors would otherwise be put down to mismatches in
    those others, which hardly show at first and wreck a long prediction.
    """
    if not plant.file.estimation.mismatch:
        return np.zeros(len(plant.states))
    scale = plant.state_scale
    transition, _ = plant.linearize(plant.states.initial, plant.inputs.initial, plant.nominal)
    coupling = np.nan_to_num(transition * scale / scale[:, None], posinf=0, neginf=0)
    np.fill_diagonal(coupling, 0)
    factors = np.maximum(_COUPLING_GAIN * (np.linalg.norm(coupling, axis=1) - 1), 1)
    factors[roles.is_output] = 1.0
    return np.where(roles.has_mismatch, factors, 0.0)


def _initial_uncertainty(plant: Plant, roles: Roles, mismatch_factors: Array) -> Array:
    """Return the initial standard deviations of the states, mismatches and parameters."""
    states = np.where(roles.is_lag, _DEPENDENT_PROCESS, _INITIAL_STATE)
    mismatches = np.minimum(_INITIAL_MISMATCH * mismatch_factors, _INITIAL_STATE)
    if plant.uncertainty:
        mismatches *= _MISMATCH_BESIDE_PARAMETERS
    # A response's mismatch is a bias on its value, so it is as uncertain as a state.
    mismatches[roles.is_response & (mismatch_factors > 0)] = _INITIAL_STATE
    deviation = _INITIAL_DEVIATION if plant.file.estimation.mismatch else 0.0
    return np.concatenate([states, mismatches, np.full(len(plant.uncertainty), deviation)])


def measured_noise(samples: Array) -> float | None:
    """Return the standard deviation of a series' white noise, or None if the series is too short.

    Second differences take out a trend. The largest are left out, so that a step does not count.
    """
    differences = np.diff(samples, 2)
    sizes = np.abs(differences[np.isfinite(differences)])
    if len(sizes) < _LEAST_DIFFERENCES:
        return None
    usual = sizes[sizes <= _OUTLYING * np.median(sizes)]
    return float(np.sqrt(np.mean(usual**2) / _SECOND_DIFFERENCE_VARIANCE))


def suggested_noise(plant: Plant, name: str, found: float | None) -> float | None:
    """Return the `noise` to write in the plant file for a sensor, or None if it needs no change.

    `found` is the noise that was measured. A sensor with no stated noise needs none unless it is
    noisier than the filter takes a clean sensor to be.
    """
    if not found:
        return None
    index = plant.states.names.index(name)
    stated = plant.noise[index]
    assumed = stated or _CLEAN_SENSOR * plant.state_scale[index]
    is_understated = found >= _NOISE_MISSTATED * assumed
    is_overstated = _NOISE_MISSTATED * found <= stated
    if is_understated or is_overstated:
        return float(f"{found:.2g}")
    return None
