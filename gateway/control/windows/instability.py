"""The modes that grow by themselves. A plan on paper can balance on one, and a plant cannot."""

from collections.abc import Collection

import numpy as np
from scipy.linalg import eig

from gateway.control.design.steady import SteadyState
from gateway.model import Array, Mask, Plant

_NEUTRAL = 1e-7
"""The growth in a period, under which a mode is taken to be an integrator's."""
_NO_HOLD = 1e-6


def slowest_rate(plant: Plant, point: SteadyState, disturbances: Array) -> float:
    """Per second: negative if every mode dies away, and zero for an integrator."""
    rate = float(_modes(plant, point, disturbances)[0].max())
    return 0.0 if abs(rate) * plant.period < _NEUTRAL else rate


def steadying_inputs(plant: Plant, point: SteadyState, disturbances: Array) -> Mask:
    rates, holds = _modes(plant, point, disturbances)
    return np.asarray(holds[rates * plant.period > _NEUTRAL].any(axis=0))


def runaway_rate(
    plant: Plant, point: SteadyState, disturbances: Array, offline: Collection[str]
) -> float:
    """Per second, of the fastest growing mode on which no actuator that is left has a hold."""
    rates, holds = _modes(plant, point, disturbances)
    loose = ~holds[:, ~np.isin(plant.inputs.names, list(offline))].any(axis=1)
    return float(rates[loose].max(initial=0.0))


def _modes(plant: Plant, point: SteadyState, disturbances: Array) -> tuple[Array, Mask]:
    """Each mode's rate of growth, and which inputs act on it (the Hautus test)."""
    size, scale = len(plant.states), plant.state_scale
    jacobian = plant.jacobian(point.states, point.inputs, disturbances) / scale[:, None]
    values, left = eig(jacobian[:, :size] * scale, left=True, right=False)
    pushes = jacobian[:, size:] * plant.input_scale
    return values.real, np.abs(left.conj().T @ pushes) > _NO_HOLD * np.abs(pushes).max(axis=0)
