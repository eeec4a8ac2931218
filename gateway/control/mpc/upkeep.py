"""What the services add to a step's objective: the price of wear, and machines to be spared.

A horizon is far shorter than the time between two services, so it sees the profit of running hard
and not the wear. The *price of wear* is what one more unit of a worn state will have cost by the
next service. It takes the place of that state's costate in the terminal cost.

A machine that is *spared* has had its share of run hours, and has a like one to run in its place.
Each period in which it runs gets a small penalty, just enough to pay for the change-over.
"""

from dataclasses import replace

import numpy as np

from gateway.control.solver.problem import Problem
from gateway.model import Plant, Situation

_PAYBACK_PERIODS = 12
"""The periods within which sparing a machine repays another's start, if the horizon has twice as
many. A schedule counts starts only in its first periods, so it would put a slower payback off."""
_LEAST_PENALTY = 0.01
"""The least penalty for a period, against an objective of about one. It outweighs a solver's
tolerance, and not a real difference in what two machines cost to run."""


def with_upkeep(plant: Plant, situation: Situation, problem: Problem) -> Problem:
    """Return the problem with the situation's prices of wear, and its machines to be spared."""
    if not (situation.wear_prices or situation.spared):
        return problem
    objective = problem.objective
    costate = objective.costate.copy()
    for name, price in situation.wear_prices:
        costate[plant.states.names.index(name)] = price * objective.profit / problem.stages.ends[-1]

    payback = max(min(_PAYBACK_PERIODS, plant.file.control.horizon / 2), 1)
    run_weights = np.zeros(len(plant.inputs))
    for name in situation.spared:
        start = plant.file.inputs[name].start_cost * objective.profit * plant.time_unit
        run_weights[plant.actuator_index(name)] = start / plant.period / payback + _LEAST_PENALTY
    return replace(problem, objective=replace(objective, costate=costate, run_weights=run_weights))
