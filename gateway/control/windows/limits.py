"""The state limits as a long plan has to see them."""

import copy
from dataclasses import replace

import numpy as np

from gateway.model import Array, Plant

_PROBES = 64
_STILL = 1e-9
"""Of a state's scale in a period."""


def with_crossable_limits(plant: Plant, disturbances: Array) -> Plant:
    """Without the limits that nothing can take the plant past, such as a draining tank's floor.

    A long stage overshoots those on paper, and a plan would pay to keep clear of them.
    """
    states, inputs, random = plant.states, plant.inputs, np.random.default_rng(0)
    low = np.maximum(states.lower, states.initial - 2 * plant.state_scale)
    high = np.minimum(states.upper, states.initial + 2 * plant.state_scale)
    points = low + (high - low) * random.choice([0.0, 0.5, 1.0], (_PROBES, len(states)))
    moves = inputs.lower + plant.input_scale * random.integers(2, size=(_PROBES, len(inputs)))
    modelled = disturbances.copy()
    modelled[plant.mismatch_from :][: len(states)] = 0.0
    limits = np.array([states.lower, states.upper])
    for side, index in np.argwhere(np.isfinite(limits)):
        on_limit, outward = points.copy(), 2 * side - 1
        on_limit[:, index] = limits[side, index]
        rates = plant.rates(on_limit.T, moves.T, modelled).full()[index]
        if (outward * rates * plant.period <= _STILL * plant.state_scale[index]).all():
            limits[side, index] = outward * np.inf
    opened = copy.copy(plant)
    opened.states = replace(states, lower=limits[0], upper=limits[1])
    return opened
