"""States that no stability region could hold.

A *counter* only ever grows, as a total of what was produced does. A *dormant* state is one that the
inputs move only at times, as a charger does the battery of a car that is often away.
"""

from typing import TYPE_CHECKING

import casadi as ca
import numpy as np

from gateway.model.arrays import Mask

if TYPE_CHECKING:
    from gateway.model.plant import Plant

_PROBES = 64
"""The points at which a rate is tested. With too few, a store could pass for a counter."""


def find_dormant(plant: "Plant") -> Mask:
    """Return which states nothing moves under the initial disturbances, but an input under others.

    A rate that is left with any state or input in it is not dormant, however small its effect.
    """
    x, u, d = plant.rates.sx_in()
    at_times = ca.which_depends(plant.rates(x, u, d), u, 1, True)
    at_first = ca.which_depends(plant.rates(x, u, plant.nominal), ca.vertcat(x, u), 1, True)
    return np.array(at_times, dtype=bool) & ~np.array(at_first, dtype=bool)


def find_counters(plant: "Plant") -> Mask:
    """Return which states have no upper limit, act on no rate, and grow but never fall.

    Such a state need not stand still for the plant to be steady. Its rate is tested at a sample of
    states and inputs within their limits, and of disturbances at and above their initial values.
    """
    states = plant.states
    x, u, d = plant.rates.sx_in()
    acts = np.array(ca.which_depends(plant.rates(x, u, d), x, 1, False), dtype=bool)
    candidates = np.asarray(~acts & np.isposinf(states.upper))
    if not candidates.any():
        return candidates

    # A load that starts at zero has no size of its own, and one unit shows its sign.
    rises = np.zeros(len(plant.nominal))
    rises[: len(plant.disturbances)] = np.abs(plant.disturbances.initial) + 1
    lowest = np.maximum(states.lower, states.initial - plant.state_scale)
    highest = np.minimum(states.upper, states.initial + plant.state_scale)
    ranges = [
        (lowest, highest),
        (plant.inputs.lower, plant.inputs.upper),
        (plant.nominal, plant.nominal + rises),
    ]
    random = np.random.default_rng(0)  # A fixed seed makes the answer repeatable.
    probes = [
        (low + (high - low) * random.choice([0.0, 0.5, 1.0], (_PROBES, len(low)))).T
        for low, high in ranges
    ]
    rates = plant.rates(*probes).full()
    return np.asarray(candidates & (rates >= 0).all(axis=1) & (rates > 0).any(axis=1))
