"""An overrun as something that a window's plan must survive, and need not expect.

A plan does without each actuator for a *reserve* of time after its window, in case the work runs
late. Most work does not. A plan that takes the reserve for certain pays for it every time: it sells
a battery's charge early and cheaply, say, although the inverter will be back for the evening peak.

So the planner also makes a *punctual* plan, in which the first window ends as booked. That plan is
used only if the plant could still get through the whole reserve from where it leaves the plant at
the booked end. The *careful* plan, which expects the reserve, is used otherwise.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gateway.control.solver.problem import Problem, Trajectory
from gateway.control.windows.plan import reserve_for
from gateway.model import LIMIT_TOLERANCE, Array, Outage, Plant, middles

_AT_LIMIT = 5 * LIMIT_TOLERANCE
"""The share of its scale within which a state is at its limit. Ipopt stays a little inside."""


def first_on_time(plant: Plant, outages: Sequence[Outage]) -> tuple[Outage, ...]:
    """Return the outages with no allowance for an overrun in those that end first.

    A later window gets its turn in the plan that is made when the first is over.
    """
    first_end = min(each.end for each in outages)
    return tuple(
        replace(each, reserve=min(each.reserve or 0.0, reserve_for(plant, each, 0.0)))
        if each.end == first_end
        else each
        for each in outages
    )


def runs_out(plant: Plant, problem: Problem, careful: Trajectory, reserve: Array) -> bool:
    """Return whether a careful plan comes up against a limit just as its reserve ends.

    The reserve then decides what is stocked, so a punctual plan is not worth a solve. `reserve`
    has the times at which the reserve begins and ends.
    """
    before, after = _excesses(plant, problem, careful.states_at(reserve)) > -_AT_LIMIT
    return bool((after & ~before).any())


def following(problem: Problem, plan: Trajectory, seconds: float) -> Problem:
    """Return the problem with its inputs fixed to those of a plan, for the first `seconds`."""
    stages = problem.stages
    is_fixed = (middles(stages.durations) < seconds)[:, None]
    lower = np.where(is_fixed, plan.inputs, stages.lower)
    upper = np.where(is_fixed, plan.inputs, stages.upper)
    max_move = np.where(is_fixed, np.inf, stages.max_move)
    return replace(problem, stages=replace(stages, lower=lower, upper=upper, max_move=max_move))


def is_as_safe(plant: Plant, problem: Problem, plan: Trajectory, careful: Trajectory) -> bool:
    """Return whether a plan leaves the limits' back-offs as whole as the careful plan does."""
    # The careful plan's path begins with the measured state, which noise may put in a back-off.
    planned = _excesses(plant, problem, careful.path[1:])
    allowed = planned.max(axis=0).clip(0.0) + LIMIT_TOLERANCE / 2
    return bool((_excesses(plant, problem, plan.path) <= allowed).all())


def _excesses(plant: Plant, problem: Problem, path: Array) -> Array:
    """Return how far each row of states is under, and then over, a problem's limits, in scales."""
    beyond = np.hstack([problem.state_lower - path, path - problem.state_upper])
    return beyond / np.tile(plant.state_scale, 2)
