"""What is left in store at the end of a plan is worth, where a forecast changes.

A plan's terminal cost is the *costate* of the best steady state: the profit that one more unit of
each state will bring. A design works that out for the present prices and loads. Under a tariff it
would value a full tank at the peak price all through the peak, and a car's battery at nothing while
the car is away. What is left at the end will be used over the days that follow, so it is priced
here at the best steady state for the forecast's mean. That is taken over the later half of the
plan, in which a change that comes only once is mostly over.
"""

import functools

import numpy as np

from gateway.control.design.design import Regime
from gateway.control.design.steady import SteadyStateFinder
from gateway.model import ALL_IN_SERVICE, Array, Configuration, Plant, Situation, vector

_KEPT_PLANTS = 4
"""For how many plants the program stays built. Each set of narrowed limits counts as a plant."""
_KEPT_MEANS = 16
"""How many answers are kept. One step asks for the same mean several times."""


def final_costate(plant: Plant, situation: Situation, regime: Regime, span: float) -> Array:
    """Return the worth of each state after `span` seconds, in profit times seconds for one unit.

    It is the regime's own costate if no change is foreseen, or if the mean has no steady state.
    """
    has_terminal_cost = plant.file.control.terminal_cost and not plant.file.tracking
    if not has_terminal_cost or situation.foreseen(span) is None:
        return regime.best.costate
    means = situation.outlook(vector([span / 2, span / 2]))
    assert means is not None
    # A window that is in view is over by the end. A failure is not.
    configuration = regime.configuration if situation.failed else ALL_IN_SERVICE
    mean = plant.equipment.switched(means[-1], configuration.offline)
    costate = _costate_at(plant, configuration, mean.tobytes())
    return regime.best.costate if costate is None else costate


@functools.lru_cache(maxsize=_KEPT_MEANS)
def _costate_at(plant: Plant, configuration: Configuration, disturbances: bytes) -> Array | None:
    best = _finder(plant).best_under(configuration, np.frombuffer(disturbances))
    return best.costate if best else None


@functools.lru_cache(maxsize=_KEPT_PLANTS)
def _finder(plant: Plant) -> SteadyStateFinder:
    return SteadyStateFinder(plant, plant.nominal)
