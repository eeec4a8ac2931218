"""Other first guesses for a plan that may be stuck at a local optimum.

A solver only goes downhill from the last plan. A pump in its dead zone gives it no gradient, so it
would leave that pump off for ever. Two signs show that a plan may be stuck in such a way:

- An input stays put, away from where the best steady state has it, and the plan earns less than
  that steady state. The other guess heads for it.
- An input is in a dead zone, and the plan breaks a limit, or a forecast brings conditions that the
  best steady state knows nothing of. The other guess has that input at the far end of its range.

In a *review*, the controller solves from each guess, and keeps whichever plan has the least cost. A
*kink* is a corner in a formula, such as the edge of a dead zone. A *task* is one step's problem.
"""

import numpy as np

from gateway.control.design.steady import SteadyState
from gateway.control.mpc.task import Task
from gateway.control.solver.kinks import Kinks
from gateway.control.solver.problem import Problem, Trajectory
from gateway.model import LIMIT_TOLERANCE, Plant

CLEAR_GAIN = 1e-3
"""The share of the objective's scale by which another plan must be better, to be taken.

Two plans that are about as good would otherwise take turns, and start and stop a machine.
"""
_REVIEWS_A_HORIZON = 4
"""How often a plan with kinks is reviewed in a horizon's time. Each review costs several solves.

What a forecast brings into view is then seen while three quarters of the horizon are still left. A
smooth plant is seldom stuck, and is reviewed once.
"""
_STAYS_PUT = 0.01
"""The share of its range within which an input counts as not moving over a whole plan."""
_AWAY = 0.1
"""The share of its range by which an input is away from its best. Back-offs move it by less."""


def is_review_due(plant: Plant, task: Task, turn: int, *, is_urgent: bool = False) -> bool:
    """Return whether this step looks for a better plan. `turn` counts the steps taken so far."""
    horizon = plant.file.control.horizon
    interval = max(horizon // _REVIEWS_A_HORIZON, 1) if plant.equations.has_kinks else horizon
    return not task.is_prescribed and (is_urgent or task.is_new or turn % interval == 0)


def other_guesses(
    plant: Plant, kinks: Kinks, problem: Problem, plan: Trajectory, best: SteadyState
) -> list[Trajectory]:
    """Return the first guesses from which a better plan might be found. Mostly there are none."""
    stages = problem.stages
    guesses = []
    is_dead = kinks.in_dead_zone(problem, plan)
    is_dead[:, list(plant.inputs.steps)] = False
    if is_dead.any() and (stages.foreseen is not None or _breaks_a_limit(plant, plan)):
        is_low = plan.inputs < (plant.inputs.lower + plant.inputs.upper) / 2
        far_ends = np.where(is_low, stages.upper, stages.lower)
        wanted = np.where(is_dead, far_ends, plan.inputs)
        guesses.append(Trajectory(plan.ends, stages.admit_all(wanted), plan.times, plan.path))
    if _falls_short(plant, problem, plan, best):
        wanted = np.tile(best.inputs, (len(stages), 1))
        times = np.array([0.0, stages.ends[-1]])
        path = np.array([problem.state, best.states])
        guesses.append(Trajectory(stages.ends, stages.admit_all(wanted), times, path))
    return guesses


def are_alike(plant: Plant, one: Trajectory, other: Trajectory) -> bool:
    """Return whether two plans over the same stages are the same local optimum."""
    return bool((np.abs(one.inputs - other.inputs) < _STAYS_PUT * plant.input_scale).all())


def _breaks_a_limit(plant: Plant, plan: Trajectory) -> bool:
    return bool(plant.limit_excess(plan.path).max() > LIMIT_TOLERANCE)


def _falls_short(plant: Plant, problem: Problem, plan: Trajectory, best: SteadyState) -> bool:
    """Return whether the plan leaves an input away from its best, and earns less for it."""
    stages = problem.stages
    if not problem.objective.profit:
        return False
    within_bounds = best.inputs.clip(stages.lower[-1], stages.upper[-1])
    is_away = np.abs(plan.inputs[-1] - within_bounds) > _AWAY * plant.input_scale
    is_stuck = is_away & (np.ptp(plan.inputs, axis=0) < _STAYS_PUT * plant.input_scale)
    is_stuck[list(plant.inputs.steps)] = False
    if not is_stuck.any():
        return False

    disturbances = problem.disturbances_by_stage[-1]
    at_best = float(plant.profit(best.states, best.inputs, disturbances))
    at_end = float(plant.profit(plan.path[-1], plan.inputs[-1], disturbances))
    return (at_best - at_end) * problem.objective.profit > CLEAR_GAIN
