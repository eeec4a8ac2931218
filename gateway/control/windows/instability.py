"""The plant's unstable modes. A plan on paper can balance on one, and a real plant cannot.

For the model dx/dt = A x + B u at a steady state, a mode is an eigenvalue λ of A with its left
eigenvector w. It grows like exp(t Re λ). By the Popov-Belevitch-Hautus test of controllability,
input j acts on that mode if

    wᴴ B[:, j] ≠ 0

A growing mode on which no input in service acts cannot be stabilized.
"""

from collections.abc import Collection

import numpy as np
from scipy.linalg import eig

from gateway.control.design.roaming import neutral_growth
from gateway.control.design.steady import SteadyState
from gateway.model import Array, Mask, Plant

_NEUTRAL = 1e-7
"""The decay in a period under which a mode is an integrator's, off zero by rounding."""
_NO_EFFECT = 1e-6
"""The share of an input's largest effect on any rate, under which its effect on a mode is none."""


def slowest_rate(plant: Plant, point: SteadyState, disturbances: Array) -> float:
    """Return the largest Re λ, per second: negative for a stable plant, zero for an integrator."""
    rates, _ = _modes(plant, point, disturbances)
    rate = float(rates.max())
    return 0.0 if -_NEUTRAL < rate * plant.period < neutral_growth(plant) else rate


def steadying_inputs(plant: Plant, point: SteadyState, disturbances: Array) -> Mask:
    """Return which inputs act on a growing mode, and so may be needed to stabilize the plant."""
    rates, acts_on = _modes(plant, point, disturbances)
    is_growing = rates * plant.period > neutral_growth(plant)
    return np.asarray(acts_on[is_growing].any(axis=0))


def runaway_rate(
    plant: Plant, point: SteadyState, disturbances: Array, offline: Collection[str]
) -> float:
    """Return the growth per second of the fastest mode that no input in service acts on.

    That is zero if no such mode grows.
    """
    rates, acts_on = _modes(plant, point, disturbances)
    in_service = ~np.isin(plant.inputs.names, list(offline))
    is_uncontrollable = ~acts_on[:, in_service].any(axis=1)
    return float(rates[is_uncontrollable].max(initial=0.0))


def _modes(plant: Plant, point: SteadyState, disturbances: Array) -> tuple[Array, Mask]:
    """Return each mode's Re λ per second, and a row for each that says which inputs act on it."""
    size = len(plant.states)
    # In scales, so that the test does not depend on the units.
    jacobian = plant.jacobian(point.states, point.inputs, disturbances) / plant.state_scale[:, None]
    a = jacobian[:, :size] * plant.state_scale
    b = jacobian[:, size:] * plant.input_scale
    eigenvalues, left_vectors = eig(a, left=True, right=False)
    effects = np.abs(left_vectors.conj().T @ b)
    return eigenvalues.real, effects > _NO_EFFECT * np.abs(b).max(axis=0)
