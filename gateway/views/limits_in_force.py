"""Each variable's limits as they stand in one cycle, whoever or whatever has set them."""

import math

from gateway.connections.store.records import Numbers
from gateway.model import Limits, Plant
from gateway.model.moving_limits import UP

Sides = tuple[float | None, float | None]
"""A low and a high limit. None is no limit."""


def limits_in_force(plant: Plant, limits: Limits, measurements: Numbers) -> dict[str, Sides]:
    """Return the file's limits as narrowed by `limits`, and by disturbances that they follow."""
    disturbances = plant.disturbance_vector(plant.disturbances.ordered(measurements))
    narrowed = plant.narrowed(limits).under(disturbances)
    sides = {
        name: (float(low), float(high))
        for group in (narrowed.visible, narrowed.inputs)
        for name, low, high in zip(group.names, group.lower, group.upper, strict=True)
    }
    switched_off = {limit.name for limit in limits if limit.is_off}
    for moving in plant.headrooms.values():
        if moving.variable in switched_off:
            continue
        low, high = sides[moving.variable]
        value = float(disturbances[plant.disturbances.names.index(moving.disturbance)])
        is_high = moving.side == UP
        sides[moving.variable] = (low, min(high, value)) if is_high else (max(low, value), high)
    return {name: (finite(low), finite(high)) for name, (low, high) in sides.items()}


def finite(value: float) -> float | None:
    """Return a number for JSON, which has None in the place of infinity."""
    return float(value) if math.isfinite(value) else None
