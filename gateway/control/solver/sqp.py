"""Optimal control by sequential quadratic programming: a few iterations from a good guess."""

import contextlib
from dataclasses import dataclass, replace

import numpy as np

from gateway.control.solver.collocation import Collocation
from gateway.control.solver.condensing import Dynamics
from gateway.control.solver.deadline import seconds_left
from gateway.control.solver.kernels import Kernels, PointFunctions
from gateway.control.solver.problem import Problem, Solution, Trajectory
from gateway.control.solver.scaled import sample, scale, unscale
from gateway.control.solver.subproblem import Condensed, Iterate, Step, Subproblem, shape_of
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
        self._bending = functions.bending
        self._prepared: tuple[bytes, Subproblem, Condensed] | None = None

    def prepare(self, problem: Problem, guess: Trajectory) -> None:
        """Do now what does not depend on the state, for a solve that is expected to be like this.

        That solve's result is the same either way.
        """
        with contextlib.suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            key, subproblem, at, condensed = self._begin(problem, guess)
            if condensed and condensed.gains is None:
                subproblem.solve(condensed, at, 1.0)
                self._prepared = key, subproblem, condensed

    def solve(self, problem: Problem, guess: Trajectory, effort: Effort = CAREFUL) -> Solution:
        try:
            with np.errstate(all="ignore"):
                return self._iterate(problem, guess, effort)
        except np.linalg.LinAlgError:
            return Solution(None, "singular")

    def _begin(
        self, problem: Problem, guess: Trajectory
    ) -> tuple[bytes, Subproblem, Iterate, Condensed | None]:
        plant, scheme = self._plant, self._scheme
        scaled, start = scale(plant, problem), sample(plant, problem, guess, scheme.fractions)
        known = (*start, *(vars(guess.prices).values() if guess.prices else ()))
        key = shape_of(scaled, self._bending) + b"".join(each.tobytes() for each in known)
        prepared, self._prepared = self._prepared, None
        if prepared and prepared[0] == key:
            _, subproblem, condensed = prepared
            subproblem.aim_at(scaled)
            return key, subproblem, subproblem.evaluate(*start), condensed
        subproblem = Subproblem(scaled, self._kernels, self._dynamics, scheme.elements)
        prices, at = subproblem.no_prices(), subproblem.evaluate(*start)
        if guess.prices and guess.prices.limits.shape == prices.limits.shape:
            prices = guess.prices
        return key, subproblem, at, subproblem.condense(at, prices)

    def _iterate(self, problem: Problem, guess: Trajectory, effort: Effort) -> Solution:
        plant, scheme, radius = self._plant, self._scheme, 1.0
        _, subproblem, at, condensed = self._begin(problem, guess)
        for iteration in range(1, _MOST_ITERATIONS + 1):
            step = condensed and subproblem.solve(condensed, at, radius)
            if not step or (taken := _take(subproblem, at, step)) is None:
                return Solution(None, "no step")
            (at, length), has_time = taken, seconds_left() > 0
            errors = self._dynamics.lasting_errors(at.defects)
            obeys = (
                errors[: scheme.elements].max() < effort.first_error
                and errors.max() < effort.any_error
            )
            if obeys and length == 1 and (iteration >= effort.least_iterations or not has_time):
                points = at.points.reshape(-1, len(plant.states))
                plan = unscale(plant, problem, at.inputs, points, scheme.fractions)
                return Solution(replace(plan, prices=step.prices), "solved")
            if not has_time:
                return Solution(None, "out of time")
            if length < 1 or iteration > _FREE_ITERATIONS:
                radius = max(min(length, 0.5) * np.abs(step.inputs).max(), _SHORTEST_STEP)
            condensed = subproblem.condense(at, step.prices)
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
