"""How far inside its region the plant is kept, for what the controller cannot know."""

from dataclasses import replace

import numpy as np

from gateway.control.design.region import INNER_FILL, Region
from gateway.model import Array, Plant

_SIGMAS = 1.0
"""Of a sensor's noise. The filter's error is a third of that, or less."""
_LEAST_RADIUS = 0.4


def with_back_off(plant: Plant, region: Region, disturbances: Array) -> Region:
    """Lao's Eq. 19: one period's error must not take V from the inner level past the outer."""
    radius = max(1 - blur_of(plant, region, disturbances), _LEAST_RADIUS)
    return replace(region, inner_fill=min(radius**2, INNER_FILL))


def blur_of(plant: Plant, region: Region, disturbances: Array) -> float:
    """That error, as a share of the region's radius. √V is a norm, so its parts add up."""
    matrix = region.matrix / region.level
    blur = np.sqrt((_SIGMAS * plant.noise) ** 2 @ matrix.diagonal())
    if plant.uncertainty:
        slips = plant.response(region.center, region.inputs, disturbances, plant.period)
        blur += np.sqrt(np.einsum("ip,ij,jp->p", slips, matrix, slips)).sum()
    return float(blur)
