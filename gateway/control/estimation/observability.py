"""Whether the sensors that are left can stand in for those that are not."""

from collections.abc import Collection

import numpy as np

from gateway.model import Array, Mask, Plant

_NEGLIGIBLE = 1e-9


def sensors(plant: Plant) -> list[str]:
    """The states that have a sensor."""
    return [name for name, spec in plant.specs.items() if spec.measured]


def blind_spot(
    plant: Plant, lost: Collection[str], state: Array, inputs: Array, disturbances: Array
) -> str:
    """Why the other sensors cannot stand in for these near a point; empty if they can."""
    a, felt = _dynamics(plant, state, inputs, disturbances), _watched(plant, lost)
    for _ in a:
        felt = felt | (np.abs(a[felt]) > _NEGLIGIBLE).any(axis=0)
    # The model works an output out from what drives it.
    felt |= np.isin(plant.states.names, list(plant.file.outputs))
    if hidden := [name for name in lost if not felt[plant.states.names.index(name)]]:
        return f"No other measurement responds to {' or '.join(sorted(hidden))}."
    return hidden_drift(plant, lost, state, inputs, disturbances)


def hidden_drift(
    plant: Plant, lost: Collection[str], state: Array, inputs: Array, disturbances: Array
) -> str:
    """Why an estimate would drift away without these sensors; empty if it would not.

    Every mode that does not die away must show in a measurement (the Popov-Belevitch-Hautus test).
    """
    a = _dynamics(plant, state, inputs, disturbances)
    identity = np.eye(len(a))
    for mode in np.linalg.eigvals(a):
        if mode.real > -_NEGLIGIBLE:
            stacked = np.vstack([a - mode * identity, identity[_watched(plant, lost)]])
            _, sizes, directions = np.linalg.svd(stacked)
            if sizes[-1] < 100 * _NEGLIGIBLE:
                name = plant.states.names[int(np.abs(directions[-1]).argmax())].partition("~")[0]
                return f"A drift of {name} that does not die away shows in no measurement."
    return ""


def _dynamics(plant: Plant, state: Array, inputs: Array, disturbances: Array) -> Array:
    """The Jacobian, in scales per period."""
    scale = plant.state_scale
    jacobian = plant.jacobian(state, inputs, disturbances)[:, : len(scale)]
    return jacobian * scale / scale[:, None] * plant.period


def _watched(plant: Plant, lost: Collection[str]) -> Mask:
    return np.isin(plant.states.names, [name for name in sensors(plant) if name not in lost])
