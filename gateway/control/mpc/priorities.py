"""Limits that cannot all be kept: a limit gives way to all those of a higher priority.

A rank is a priority's place among those that the plant uses, and rank zero gives way last. The
solvers only know penalties. So where a plan breaks a limit, the problem is solved again with that
limit's rank far above those below it, and far below those above. The MPC of plants with dead time
does the same in its own quadratic program (`schedule/program.py`).
"""

import itertools
from dataclasses import replace

import numpy as np

from gateway.control.solver.problem import OUTRANKING, Problem, Solution, Solve, Trajectory
from gateway.model import LIMIT_TOLERANCE, Indexes, Mask, Plant

_CLEARLY = 10 * LIMIT_TOLERANCE
"""The share of a scale by which a plan must pass a limit to count as breaking it on purpose."""


def solve_by_priority(plant: Plant, solve: Solve, problem: Problem, guess: Trajectory) -> Solution:
    """Solve so that no limit is broken for the sake of a lower one, or of the objective."""
    solution = solve(problem, guess)
    if not _has_ranks(plant):
        return solution
    ranks = _ranks(plant)
    settled = -1
    while solution.trajectory is not None:
        broken_ranks = ranks[_broken(plant, solution.trajectory)]
        if not broken_ranks.size or broken_ranks.min() <= settled:
            break
        settled = int(broken_ranks.min())
        weights = OUTRANKING ** np.sign(settled - ranks)
        again = solve(replace(problem, limit_weights=weights), solution.trajectory)
        if again.trajectory is None:
            break
        solution = again
    return solution


def giving_way(plant: Plant, plan: Trajectory | None) -> tuple[str, ...]:
    """Return the variables below the top rank that the plan takes past a limit."""
    if plan is None or not _has_ranks(plant):
        return ()
    is_yielding = _broken(plant, plan) & (_ranks(plant) > 0)
    return tuple(itertools.compress(plant.states.names, is_yielding))


def _has_ranks(plant: Plant) -> bool:
    return min(plant.limit_weights.tolist()) < 1


def _ranks(plant: Plant) -> Indexes:
    """Return each state's rank. The plant's own weights fall from one rank to the next."""
    return np.unique(-plant.limit_weights, return_inverse=True)[1]


def _broken(plant: Plant, plan: Trajectory) -> Mask:
    return plant.limit_excess(plan.path).max(axis=0) > _CLEARLY
