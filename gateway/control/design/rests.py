"""Where to leave actuators that hold their position while they are out."""

from collections.abc import Collection

import numpy as np

from gateway.control.design.steady import SteadyState, SteadyStateFinder
from gateway.model import Array, Configuration, Plant

_SAME_ROOM = 0.02
"""Of the margin."""


def resting_inputs(
    plant: Plant,
    steady: SteadyStateFinder,
    fixed: Configuration,
    holding: Collection[str],
    usual: SteadyState | None,
    margin: float,
) -> Array | None:
    """The inputs of `usual` operation, if those in service then keep as much of the margin as
    they can anywhere. Otherwise, or for an average, those of the best point that keeps it."""
    center = steady.best(fixed, margin, holding)
    if center and usual and not any(plant.file.inputs[name].average for name in holding):
        left = fixed.adding(rests_at(plant, usual.inputs, holding))
        wanted = np.minimum(_room(plant, center, left), margin) - _SAME_ROOM * margin
        if (other := steady.best(left, margin)) and np.all(_room(plant, other, left) >= wanted):
            return usual.inputs
    return center.inputs if center else None


def rests_at(plant: Plant, inputs: Array, holding: Collection[str]) -> dict[str, float]:
    positions = plant.inputs.named(plant.inputs.snapped(inputs))
    return {name: positions[name] for name in holding}


def _room(plant: Plant, point: SteadyState, configuration: Configuration) -> Array:
    """From each state, and each input that is in service, to its nearer limit. In scales."""
    inputs = plant.inputs
    moves = np.minimum(point.inputs - inputs.lower, inputs.upper - point.inputs)
    in_service = ~np.isin(inputs.names, configuration.offline)
    return np.append(-plant.limit_excess(point.states), (moves / plant.input_scale)[in_service])
