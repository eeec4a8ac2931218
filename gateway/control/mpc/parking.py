"""Safe-parking after a failure without notice (Gandhi and Mhaskar, 2008)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gateway.control.design.design import Regime
from gateway.control.design.steady import setpoint_error
from gateway.control.design.transition import Route, TransitionPlanner
from gateway.model import Array, Plant, Situation


@dataclass(frozen=True, eq=False)
class Candidate:
    regime: Regime
    way_there: Route | None
    """From the state at the failure, with the actuators that are left."""
    cost: float
    """From the failure until normal operation resumes: the profit given up, or when tracking
    the distance from the setpoints, times seconds."""

    @property
    def safe(self) -> bool:
        return self.way_there is not None and self.regime.way_back is not None


def rank_candidates(
    plant: Plant, planner: TransitionPlanner, situation: Situation, regimes: Sequence[Regime]
) -> list[Candidate]:
    """The safe ones by cost, then those that can at least be reached, then the rest.

    The paper asks that the state lie in the candidate's region, and the candidate in the normal
    one. A planned way there and back serves the same ends, and is met wherever those are.
    """
    best_profit = max(regime.best.profit for regime in regimes)

    def loss(states: Array, profit: float) -> float:
        if tracking := plant.file.tracking:
            return float(np.mean([float(setpoint_error(plant, tracking, x)) for x in states]))
        return best_profit - profit

    candidates = []
    for regime in regimes:
        way_there, cost = planner.route(situation, regime.region), math.inf
        if way_there:
            parked = max(plant.file.control.repair_time - way_there.seconds, 0.0)
            ways = [way for way in (way_there, regime.way_back) if way and way.seconds]
            cost = parked * loss(regime.best.states[None], regime.best.profit)
            cost += sum(way.seconds * loss(way.path, way.earned / way.seconds) for way in ways)
        candidates.append(Candidate(regime, way_there, cost))
    return sorted(candidates, key=lambda each: (not each.safe, each.cost))
