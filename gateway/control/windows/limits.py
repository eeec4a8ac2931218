"""The state limits that a long plan has to keep: those that can be crossed.

Some limits are *natural*, such as the floor of a tank that drains by gravity. A long stage
overshoots such a limit on paper, and a plan would pay to keep clear of it.
"""

import copy
import math
from dataclasses import replace

import numpy as np

from gateway.model import Array, Plant, Situation


def with_crossable_limits(plant: Plant, disturbances: Array, leeway: float = math.inf) -> Plant:
    """Return the plant without the limits that are natural under some rows of disturbances.

    With a `leeway`, they are only moved outward by that share of each scale.
    """
    is_natural = plant.natural_limits.of(plant, disturbances)
    below, above = np.where(is_natural, leeway * plant.state_scale, 0.0)
    states = plant.states
    opened = copy.copy(plant)
    opened.states = replace(states, lower=states.lower - below, upper=states.upper + above)
    return opened


def crossable_within(
    plant: Plant, situation: Situation, seconds: float, leeway: float = math.inf
) -> Plant:
    """Return the plant with only the limits that it could cross in the next seconds."""
    foreseen = situation.foreseen(seconds)
    rows = foreseen.values if foreseen else situation.disturbances
    return with_crossable_limits(plant, rows, leeway)
