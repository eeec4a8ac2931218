"""Which limits are giving way to others."""

import itertools

from gateway.control.solver.problem import Trajectory
from gateway.model import LIMIT_TOLERANCE, Plant

_CLEARLY = 10 * LIMIT_TOLERANCE


def giving_way(plant: Plant, plan: Trajectory | None) -> tuple[str, ...]:
    """The variables below the top rank that the plan takes past a limit."""
    if plan is None or not (lesser := plant.limit_weights < 1).any():
        return ()
    is_broken = plant.limit_excess(plan.path).max(axis=0) > _CLEARLY
    return tuple(itertools.compress(plant.states.names, is_broken & lesser))
