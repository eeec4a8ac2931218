"""How far measurements and the model are trusted. All values are shares of a state's scale."""

from dataclasses import dataclass

import numpy as np

from gateway.control.estimation.roles import Roles
from gateway.model import Array, Plant, vector

_CLEAN_SENSOR = 1e-4
"""The noise of a measurement for which the plant file gives none."""
_PROCESS = 1e-4
_TIED = 0.01
"""The share of that for a state which only follows others."""
_MISMATCH_DRIFT = 1e-4
_OWN_BLAME = 3.0
_LEAST_SAMPLES = 12
_OUTLYING = 5.0
"""Times the median size: 3.4 standard deviations."""
_INITIAL_STATE = 0.05
_INITIAL_MISMATCH = 2e-3
_LEAST_DRIFT = 5e-4
_MOST_DRIFT = 0.3
"""Both are shares of the sensor's noise."""
_INITIAL_DEVIATION = 0.6
"""That of a value which may be anywhere in its range."""
_UNEXPLAINED = 0.1
"""Where parameters are said to be uncertain, offsets get this share of their usual blame."""


@dataclass(frozen=True, eq=False)
class Noise:
    """Standard deviations. A mismatch counts by the change that it makes in one period."""

    measurement: Array
    process: Array
    """Added to each state in one period."""
    drift: Array
    """Added to each state's mismatch in one period, at first. Only a measured state has one."""
    initial: Array
    """Of the states, and then of the mismatches."""
    least_drift: Array | float = 0.0
    most_drift: Array | float = np.inf
    """What the innovations may make of the drift. That of a clean sensor is fixed."""

    @classmethod
    def of(cls, plant: Plant) -> "Noise":
        roles = Roles.of(plant)
        given = plant.noise / plant.state_scale
        learnt = (
            roles.mismatched
            * plant.file.estimation.mismatch
            * np.where(roles.is_output, 1.0, _own_blame(plant))
        )
        offsets = np.minimum(_INITIAL_MISMATCH * learnt, _INITIAL_STATE)
        offsets *= _UNEXPLAINED if plant.uncertainty else 1.0
        offsets[roles.is_response & (learnt > 0)] = _INITIAL_STATE
        deviations = _INITIAL_DEVIATION * plant.file.estimation.mismatch
        drift, adapts = vector(_MISMATCH_DRIFT * learnt), (given > 0) & (learnt > 0)
        return cls(
            measurement=np.where(given > 0, given, _CLEAN_SENSOR),
            process=np.where(roles.is_output | roles.is_lag, _TIED * _PROCESS, _PROCESS),
            drift=drift,
            initial=np.concatenate(
                [
                    np.where(roles.is_lag, _TIED * _PROCESS, _INITIAL_STATE),
                    offsets,
                    np.full(len(plant.uncertainty), deviations),
                ]
            ),
            least_drift=np.where(adapts, np.minimum(_LEAST_DRIFT * given * learnt, drift), drift),
            most_drift=np.where(adapts, np.maximum(_MOST_DRIFT * given, drift), drift),
        )


def measured_noise(samples: Array) -> float | None:
    """The standard deviation of a series' white part. None if it is too short to tell.

    Second differences take out a trend, and the largest are left out, so a step does not count.
    """
    bends = np.diff(samples, 2)
    if len(bends := np.abs(bends[np.isfinite(bends)])) < _LEAST_SAMPLES:
        return None
    return float(np.sqrt(np.mean(bends[bends <= _OUTLYING * np.median(bends)] ** 2) / 6))


def _own_blame(plant: Plant) -> Array:
    """A factor on each state's mismatch, above one where other states move it by many scales.

    A state with narrow limits has a small scale. Its errors would otherwise be put down to
    mismatches in those others, which hardly show at first and wreck a long prediction.
    """
    a, _ = plant.linearize(plant.states.initial, plant.inputs.initial, plant.nominal)
    coupling = np.nan_to_num(a * plant.state_scale / plant.state_scale[:, None], posinf=0, neginf=0)
    np.fill_diagonal(coupling, 0)
    return np.maximum(_OWN_BLAME * (np.linalg.norm(coupling, axis=1) - 1), 1)


def suggested_noise(plant: Plant, name: str, found: float | None) -> float | None:
    """The value for the plant file, if the one that it has is well off."""
    index = plant.states.names.index(name)
    stated = plant.noise[index] or _CLEAN_SENSOR * plant.state_scale[index]
    if not found or (found < 1.5 * stated and (1.5 * found > stated or not plant.noise[index])):
        return None
    return float(f"{found:.2g}")
