"""What each limit that binds is worth."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from gateway.control.design.steady import SteadyState
from gateway.model import Plant

_HOUR = 3600.0
_RELAXATION = 0.01
_NEGLIGIBLE = 1e-4
"""Of the profit's scale, for a whole scale of the variable."""


@dataclass(frozen=True)
class LimitPrice:
    """Money is by the hour, and holds for small changes."""

    name: str
    side: Literal["min", "max"]
    limit: float
    price: float
    """What one more unit of room would earn."""
    margin: float
    """How far from it the plant is kept, for the sake of its region."""
    cost: float
    """Of that margin."""
    relaxation: float
    """A hundredth of the variable's scale."""
    gain: float
    """From that much more room."""


def limit_prices(plant: Plant, optimum: SteadyState, kept: SteadyState) -> tuple[LimitPrice, ...]:
    """Of the limits on which the `optimum` lies, dearest first. The plant is `kept` off them."""
    if optimum.pressures is None or plant.file.tracking:
        return ()
    names, prices = (*plant.states.names, *plant.inputs.names), []
    scales, pressures = np.append(plant.state_scale, plant.input_scale), optimum.pressures
    limits = np.where(
        pressures > 0,
        np.append(plant.states.upper, plant.inputs.upper),
        np.append(plant.states.lower, plant.inputs.lower),
    )
    margins = np.abs(limits - np.append(kept.states, kept.inputs))
    for index in np.flatnonzero(np.abs(pressures) * scales > _NEGLIGIBLE * plant.profit_scale):
        price = abs(float(pressures[index])) * _HOUR / plant.time_unit
        margin, step = float(margins[index]), _RELAXATION * float(scales[index])
        side: Literal["min", "max"] = "max" if pressures[index] > 0 else "min"
        limit = names[index], side, float(limits[index])
        prices.append(LimitPrice(*limit, price, margin, price * margin, step, price * step))
    return tuple(sorted(prices, key=lambda each: -each.gain))
