"""The window that a demonstration books: the safe one that matters most."""

import math

from gateway.control.design.conditions import Conditions
from gateway.maintenance.planner import Planner
from gateway.maintenance.verdicts.preparation import Preparer
from gateway.maintenance.verdicts.verdict import Verdict
from gateway.model import Outage, Situation

_LEAST_PERIODS = 90
_LEADS = 12
_RIDE_PERIODS = 288
_COMFORT = 0.7
"""The share of the longest safe window that is booked."""


def showcase(planner: Planner, duration: float | None) -> tuple[float, Verdict | None]:
    """The run's duration, and a window in its middle third, in seconds from its start.

    It takes the actuator whose loss costs the most steady profit, of those that can be spared.
    Failing that, it takes one that the plant can do without for a while.
    """
    plant, conditions = planner.plant, Conditions.nominal(planner.plant)
    library = planner.library(conditions)
    start = Situation(0.0, plant.states.initial, plant.nominal, plant.inputs.initial)
    profits = {}
    for name in plant.inputs.names:
        if optimum := library.designer.optimum(library.configuration([name])):
            profits[name] = optimum.profit
    for name in sorted(profits, key=profits.__getitem__):
        length = duration or max(
            _LEAST_PERIODS * plant.period, _LEADS * Preparer(library).reach(name)
        )
        third = plant.period * math.ceil(length / 3 / plant.period)
        verdict = planner.verdict(Outage(name, third, 2 * third), [], start, conditions)
        if verdict.safe:
            return duration or 3 * third, verdict
    for name in (each for each in plant.inputs.names if each not in profits):
        third = plant.period * math.ceil(
            (duration or _RIDE_PERIODS * plant.period) / 3 / plant.period
        )
        verdict = planner.verdict(Outage(name, third, 2 * third), [], start, conditions)
        if longest := verdict.longest_safe:
            shorter = plant.period * math.ceil(_COMFORT * longest / plant.period)
            verdict = planner.verdict(Outage(name, third, third + shorter), [], start, conditions)
        if verdict.safe:
            return duration or 3 * third, verdict
    return duration or _LEAST_PERIODS * plant.period, None
