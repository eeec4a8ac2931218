"""Optimal control by sequential quadratic programming: a few iterations from a good guess."""

from dataclasses import dataclass, replace

import numpy as np

from gateway.control.solver.collocation import Collocation
from gateway.control.solver.condensing import Dynamics
from gateway.control.solver.kernels import Kernels, PointFunctions
from gateway.control.solver.problem import Problem, Solution, Trajectory
from gateway.control.solver.scaled import sample, scale, unscale
from gateway.control.solver.subproblem import Iterate, Step, Subproblem
from gateway.model import Plant

_MOST_ITERATIONS = 25
_FREE_ITERATIONS = 3
"""After this many, each step may be only half as long as the one before."""
_WILD_DEFECT = 100.0
_SHORTEST_STEP = 1e-3


@dataclass(frozen=True)
class Effort:
    """When to stop. An error is how far the plan is from obeying the equations, in scales."""

    least_iterations: int
    first_error: float
    any_error: float


REAL_TIME = Effort(1, 0.05, 2.0)
"""Inside a region, where a move that passes its check is safe whatever the rest of the plan."""
CAREFUL = Effort(3, 1e-3, 1e-2)
BRISK = replace(CAREFUL, least_iterations=1)
"""For a transition of a large plant, where each iteration counts."""


class SqpSolver:
    """It stops as soon as the plan roughly obeys the equations, mostly after one or two steps.

    The next cycle carries on from there, and the controller checks the move by simulation.
    """

    def __init__(
        self, plant: Plant, stage_count: int, scheme: Collocation, functions: PointFunctions
    ) -> None:
        self._plant, self._scheme = plant, scheme
        self._dynamics = Dynamics(scheme, len(plant.states))
        self._kernels = Kernels(functions, stage_count * len(scheme.fractions))

    def solve(self, problem: Problem, guess: Trajectory, effort: Effort = CAREFUL) -> Solution:
        try:
            with np.errstate(all="ignore"):
                return self._iterate(problem, guess, effort)
        except np.linalg.LinAlgError:
            return Solution(None, "singular")

    def _iterate(self, problem: Problem, guess: Trajectory, effort: Effort) -> Solution:
        plant, scheme = self._plant, self._scheme
        subproblem = Subproblem(
            scale(plant, problem), self._kernels, self._dynamics, scheme.elements
        )
        prices, radius = subproblem.no_prices(), 1.0
        if guess.prices and guess.prices.limits.shape == prices.limits.shape:
            prices = guess.prices
        at = subproblem.evaluate(*sample(plant, problem, guess, scheme.fractions))
        for iteration in range(1, _MOST_ITERATIONS + 1):
            step = subproblem.step(at, prices, radius)
            if step is None or (taken := _take(subproblem, at, step)) is None:
                return Solution(None, "no step")
            (at, length), prices = taken, step.prices
            errors = self._dynamics.lasting_errors(at.defects)
            obeys = (
                errors[: scheme.elements].max() < effort.first_error
                and errors.max() < effort.any_error
            )
            if obeys and length == 1 and iteration >= effort.least_iterations:
                points = at.points.reshape(-1, len(plant.states))
                plan = unscale(plant, problem, at.inputs, points, scheme.fractions)
                return Solution(replace(plan, prices=prices), "solved")
            if length < 1 or iteration > _FREE_ITERATIONS:
                radius = max(min(length, 0.5) * np.abs(step.inputs).max(), _SHORTEST_STEP)
        return Solution(None, "no convergence")


def _take(subproblem: Subproblem, at: Iterate, step: Step) -> tuple[Iterate, float] | None:
    """The whole step, or the longest part of it under which the equations do not blow up."""
    allowed, length = max(2 * np.abs(at.defects).max(), _WILD_DEFECT), 1.0
    while length >= _SHORTEST_STEP:
        trial = subproblem.evaluate(
            at.inputs + length * step.inputs, at.points + length * step.points
        )
        if np.abs(trial.defects).max() < allowed:
            return trial, length
        length /= 2
    return None
