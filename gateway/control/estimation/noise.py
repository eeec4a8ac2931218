"""How far measurements and the model are trusted. All values are shares of a state's scale."""

from dataclasses import dataclass

import numpy as np

from gateway.model import Array, Plant, vector

_CLEAN_SENSOR = 1e-4
"""The noise of a measurement for which the plant file gives none."""
_PROCESS = 1e-4
_MISMATCH_DRIFT = 1e-4
_OWN_BLAME = 3.0
_INITIAL_STATE = 0.05
_INITIAL_MISMATCH = 2e-3


@dataclass(frozen=True, eq=False)
class Noise:
    """Standard deviations. A mismatch counts by the change that it makes in one period."""

    measurement: Array
    process: Array
    """Added to each state in one period."""
    drift: Array
    """Added to each mismatch in one period. Only a measured state has a mismatch."""
    initial: Array
    """Of the states, and then of the mismatches."""

    @classmethod
    def of(cls, plant: Plant) -> "Noise":
        specs, size = plant.file.states.values(), len(plant.states)
        given = plant.noise / plant.state_scale
        learnt = vector([spec.measured and plant.file.estimation.mismatch for spec in specs])
        learnt = learnt * _own_blame(plant)
        return cls(
            measurement=np.where(given > 0, given, _CLEAN_SENSOR),
            process=np.full(size, _PROCESS),
            drift=_MISMATCH_DRIFT * learnt,
            initial=np.concatenate(
                [
                    np.full(size, _INITIAL_STATE),
                    np.minimum(_INITIAL_MISMATCH * learnt, _INITIAL_STATE),
                ]
            ),
        )


def _own_blame(plant: Plant) -> Array:
    """A factor on each state's mismatch, above one where other states move it by many scales.

    A state with narrow limits has a small scale. Its errors would otherwise be put down to
    mismatches in those others, which hardly show at first and wreck a long prediction.
    """
    a, _ = plant.linearize(plant.states.initial, plant.inputs.initial, plant.nominal)
    coupling = np.nan_to_num(a * plant.state_scale / plant.state_scale[:, None], posinf=0, neginf=0)
    np.fill_diagonal(coupling, 0)
    return np.maximum(_OWN_BLAME * (np.linalg.norm(coupling, axis=1) - 1), 1)
