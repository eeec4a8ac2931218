"""The mode and the problem of a schedule's step.

A *schedule* is the MPC of a plant with dead time, responses or switched inputs. If the plant is
unstable, it must also keep to a *region*, on which a Lyapunov function V is at most a level.
V/level is called the *fill*. A *transition* takes the plant into its region from outside.

The mode and the problem together are a *task*. The *goal* names the *regime*, a steady state with
any region, that the maintenance calendar calls for. An actuator's *rest* is the value at which it
is left for an outage, and `calm` is the strength of the move suppression.
"""

from dataclasses import replace

import numpy as np

from gateway.control.design.design import Regime
from gateway.control.mpc import lempc
from gateway.control.mpc.decision import Memory, Mode
from gateway.control.mpc.goal import Goal
from gateway.control.mpc.task import Task
from gateway.control.solver.problem import Problem, backed_off_limits
from gateway.control.solver.stages import Stages, only_towards_rest
from gateway.model import Plant, Situation

_LEAST_CALM = 1.0
"""The move suppression unless the file sets `calm`. No dead time is known well enough for none."""
_MOST_FILL = 0.75
"""The bound on V/level. A region is designed without the dead time, so its edge is not trusted."""
_TRANSITION_MARGIN = 0.01
"""The share of each scale that a transition keeps from the limits, as its moves are large."""


def schedule_task(
    plant: Plant, situation: Situation, goal: Goal, memory: Memory, stages: Stages
) -> Task:
    """Return the task of making a schedule on those stages."""
    regime = goal.regimes[0]
    region = regime.stability_region
    mode = _mode(plant, situation, goal, memory)
    max_fills = np.full(len(stages), np.inf)
    if region is not None and mode is Mode.TRANSITION:
        # No region backs the plant up, so it makes straight for one, and not for profit.
        objective = lempc.tracking_objective(plant, regime)
        limits = backed_off_limits(plant, _TRANSITION_MARGIN)
        max_fills[-1] = region.inner_fill
    else:
        objective = lempc.own_objective(plant, regime, float(stages.ends[-1]), situation)
        limits = lempc.working_limits(plant)
        if region is not None:
            max_fills[:] = region.drawn_in(_MOST_FILL)

    calm = plant.calm
    if plant.file.control.calm is None:
        calm = max(calm, _LEAST_CALM)
    objective = replace(objective, state_target=regime.center)
    problem = Problem(
        situation.state, situation.disturbances, stages, objective, region, max_fills, *limits
    )
    max_fill = np.inf if mode is Mode.TRANSITION else 1.0
    return Task(mode, problem, region, max_fill, past=situation.past, calm=calm)


def without_last_burst(plant: Plant, situation: Situation, goal: Goal, task: Task) -> Stages | None:
    """Return stages in which the actuators that are due out move only towards their rests.

    Return None where that changes nothing, or where the plant may still need them: on its way to
    a region, or to stock up for a window with no steady state or with a forecast that changes.
    A slow plant prepares for hours, and until the last horizon it runs them as usual.
    """
    soon = situation.time + plant.file.control.horizon * plant.period
    if not (any(each.start <= soon for each in goal.preparing) and task.mode.keeps_region):
        return None
    stages = task.problem.stages
    if stages.foreseen is not None:
        return None
    narrowed = only_towards_rest(plant, stages, goal.regimes[0].configuration)
    # A schedule counts on an actuator's return, and from then on it is free again.
    is_pinned = stages.lower == stages.upper
    is_before_rest = is_pinned.any(axis=0) & ~np.logical_or.accumulate(is_pinned)
    # A machine has only its usual steps, and to keep it off for the whole lead time would be dear.
    is_before_rest[:, list(plant.inputs.steps)] = False
    if not is_before_rest.any():
        return None
    lower = np.where(is_before_rest, narrowed.lower, stages.lower)
    upper = np.where(is_before_rest, narrowed.upper, stages.upper)
    return replace(stages, lower=lower, upper=upper)


def _mode(plant: Plant, situation: Situation, goal: Goal, memory: Memory) -> Mode:
    if _is_in_transition(situation, goal.regimes[0], memory):
        return Mode.TRANSITION
    if goal.exposed:
        return Mode.HOLDING if situation.failed else Mode.WINDOW_PLAN
    return Mode.TRACKING if plant.file.tracking else Mode.ECONOMIC


def _is_in_transition(situation: Situation, regime: Regime, memory: Memory) -> bool:
    """Return whether the plant is outside its region, or has not yet got well inside it."""
    region = regime.stability_region
    if region is None:
        return False
    most_fill = region.drawn_in(_MOST_FILL) if memory.mode is Mode.TRANSITION else 1.0
    return region.fill(situation.state) > most_fill
