"""Limits of a low priority, widened where no steady state can meet them all."""

import copy
from dataclasses import replace

import numpy as np

from gateway.control.design.steady import SteadyStateFinder
from gateway.model import ALL_IN_SERVICE, Array, Plant

_WIDENINGS = (0.05, 0.1, 0.2, 0.4, 0.8, 1.6, 3.2, np.inf)
"""In scales."""
_ROOM = 0.1


def with_room(plant: Plant, disturbances: Array) -> Plant | None:
    """To design for. The controller still keeps as near to the real limits as it can."""
    widths = np.zeros(len(plant.states))
    for rank in np.unique(plant.priorities[plant.limit_weights < 1])[::-1]:
        for width in _WIDENINGS:
            widths[plant.priorities == rank] = width
            if SteadyStateFinder(_widened(plant, widths), disturbances).best(ALL_IN_SERVICE):
                return _widened(plant, widths + _ROOM * (widths > 0))
    return None


def _widened(plant: Plant, widths: Array) -> Plant:
    wider, states, room = copy.copy(plant), plant.states, widths * plant.state_scale
    wider.states = replace(states, lower=states.lower - room, upper=states.upper + room)
    return wider
