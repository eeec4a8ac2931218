"""Tests whether the state can still be estimated when some sensors are lost.

Both tests use the Jacobian A of the model's rates at one operating point. They say whether the
plant can be observed, and not how well.

- Structural observability: a chain of non-zero entries of A leads from the lost sensor's state to
  a state that is still measured.
- Detectability, by the Popov-Belevitch-Hautus (PBH) test: [A - λI; C] has full column rank for
  each eigenvalue λ of A that is not stable. C selects the measured states.
"""

from collections.abc import Collection

import numpy as np

from gateway.model import Array, Mask, Plant

_NEGLIGIBLE_RATE = 1e-9
"""The size, per period, below which an entry or an eigenvalue of the scaled A counts as zero. It
is well above rounding, and would take a billion periods to show."""
_RANK_TOLERANCE = 100 * _NEGLIGIBLE_RATE
"""The singular value below which the PBH matrix has lost rank. It is the looser of the two, as the
matrix includes the error of a computed eigenvalue."""


def sensors(plant: Plant) -> list[str]:
    """Return the names of the states that have a sensor."""
    return [name for name, spec in plant.specs.items() if spec.measured]


def blind_spot(
    plant: Plant, lost: Collection[str], state: Array, inputs: Array, disturbances: Array
) -> str:
    """Return a sentence on why the other sensors cannot stand in for the `lost` ones.

    It is empty if they can: each lost state is structurally observable, and the plant detectable.
    """
    names = plant.states.names
    jacobian = _scaled_jacobian(plant, state, inputs, disturbances)
    is_observed = _still_measured(plant, lost)
    # Each pass adds the states that act on an observed one. No chain is longer than the state.
    for _ in names:
        acts_on_observed = (np.abs(jacobian[is_observed]) > _NEGLIGIBLE_RATE).any(axis=0)
        is_observed = is_observed | acts_on_observed
    # The model works an output out from what drives it.
    is_observed |= np.isin(names, list(plant.file.outputs))
    unobserved = [name for name in lost if not is_observed[names.index(name)]]
    if unobserved:
        return f"No other measurement responds to {' or '.join(sorted(unobserved))}."
    return hidden_drift(plant, lost, state, inputs, disturbances)


def hidden_drift(
    plant: Plant, lost: Collection[str], state: Array, inputs: Array, disturbances: Array
) -> str:
    """Return a sentence on why the estimate would drift away without the `lost` sensors.

    It is empty if the plant is detectable: each mode that does not die away shows in a measurement.
    """
    jacobian = _scaled_jacobian(plant, state, inputs, disturbances)
    identity = np.eye(len(jacobian))
    # Each service sets a worn state back, so the error of its estimate does not grow for ever.
    # And a counter that no profit depends on may drift, since no decision does.
    is_excused = plant.worn | _idle_counters(plant)
    jacobian[is_excused] = -identity[is_excused]
    eigenvalues = np.linalg.eigvals(jacobian)
    for eigenvalue in eigenvalues[eigenvalues.real > -_NEGLIGIBLE_RATE]:
        measurement_matrix = identity[_still_measured(plant, lost)]
        pbh_matrix = np.vstack([jacobian - eigenvalue * identity, measurement_matrix])
        _, singular_values, directions = np.linalg.svd(pbh_matrix)
        if singular_values[-1] < _RANK_TOLERANCE:
            most_affected = plant.states.names[int(np.abs(directions[-1]).argmax())]
            # A hidden state's name begins with that of its output, up to a tilde.
            name = most_affected.partition("~")[0]
            return f"A drift of {name} that does not die away shows in no measurement."
    return ""


def _idle_counters(plant: Plant) -> Mask:
    """Return the states that only grow, and that act on no rate and not on the profit."""
    is_priced = np.zeros(len(plant.states), dtype=bool)
    is_priced[plant.profit.jac_sparsity(0, 0).get_col()] = True
    return plant.counters & ~is_priced


def _scaled_jacobian(plant: Plant, state: Array, inputs: Array, disturbances: Array) -> Array:
    """Return A, with each state in its scale and time in periods."""
    scale = plant.state_scale
    jacobian = plant.jacobian(state, inputs, disturbances)[:, : len(scale)]
    return jacobian * scale / scale[:, None] * plant.period


def _still_measured(plant: Plant, lost: Collection[str]) -> Mask:
    return np.isin(plant.states.names, [name for name in sensors(plant) if name not in lost])
