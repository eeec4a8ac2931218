"""Optimal control by sequential quadratic programming (SQP): a few iterations from a good guess.

The iterate is the inputs of each stage and the states at each collocation point. An iteration

1. linearizes the problem at the iterate, and condenses it to a quadratic program in the inputs;
2. solves that program within a trust region, which bounds the step in each input;
3. takes the step, or a part of it if the model's equations would be violated wildly.

It stops as soon as the plan roughly obeys the equations, mostly after one or two iterations, and
has no test of optimality or merit function. This is the real-time iteration of Diehl, Bock and
Schlöder (2005): the next cycle carries on from this cycle's plan, and the controller checks each
move by simulation. As there, the first condensing can be done before the state is measured.

A *defect* is the residual of a collocation equation. A variable's *scale* is its range, or else its
typical size.
"""

import contextlib
from dataclasses import dataclass, replace

import numpy as np

from gateway.control.solver.collocation import Collocation
from gateway.control.solver.condensing import Dynamics
from gateway.control.solver.deadline import seconds_left
from gateway.control.solver.foreseen_steps import across_steps
from gateway.control.solver.iterate import Condensed, Iterate, NoStepError, Step
from gateway.control.solver.kernels import Kernels, PointFunctions
from gateway.control.solver.problem import Prices, Problem, Solution, Trajectory
from gateway.control.solver.scaled import sample, scale, unscale
from gateway.control.solver.subproblem import Subproblem, condensing_key, layout_key
from gateway.model import Array, Plant

_MOST_ITERATIONS = 25
"""The iterations after which the SQP gives up. By then the trust region has long been tiny."""
_FREE_ITERATIONS = 3
"""The iterations whose full steps leave the trust region as it is.

After these it shrinks in every iteration, so that an SQP that swings between two plans settles.
"""
_FULL_RADIUS = 1.0
"""The trust region's first radius, in scales. It lets an input cross its whole range."""
_SHRINK = 0.5
"""The most that a shrunken radius is, as a share of the last step's largest change in an input."""
_LEAST_RADIUS = 1e-3
"""The smallest radius, in scales. It leaves the inputs some room to meet the constraints."""
_WILD_DEFECT = 100.0
"""The size of defect, in scales, above which a step has left the range where the model holds.

It is generous, since the defect of a fast mode is large after a good step too.
"""
_DEFECT_GROWTH = 2
"""The factor by which a step may increase defects that are nearly or already wild."""
_LEAST_STEP_LENGTH = 1e-3
"""The smallest share of a step that is tried, which is reached after ten trials."""


@dataclass(frozen=True)
class Effort:
    """The SQP's rule for stopping. An error is how far the plan is from the model, in scales."""

    least_iterations: int
    """The iterations that are made even if the errors are small sooner, as long as time allows."""
    first_error: float
    """The error that is allowed in the first stage, whose move is the one to be applied."""
    any_error: float
    """The error that is allowed in any stage."""


REAL_TIME = Effort(least_iterations=1, first_error=0.05, any_error=2.0)
"""The effort in a stability region, where a move that passes its check is safe by itself."""
CAREFUL = Effort(least_iterations=3, first_error=1e-3, any_error=1e-2)
"""The effort for a plan that has to be right along its whole length, or that has a poor guess."""
BRISK = replace(CAREFUL, least_iterations=1)
"""The effort for a first try at a way into a stability region, and for a large plant's way."""
RESUMED = replace(CAREFUL, least_iterations=CAREFUL.least_iterations - BRISK.least_iterations)
"""What is left of a careful effort after a brisk one on the same problem."""


@dataclass(frozen=True, eq=False)
class _Start:
    """A solve's first iterate, with its condensed program."""

    key: bytes
    """All that the condensing depended on, by which a later solve knows if it can use this."""
    subproblem: Subproblem
    iterate: Iterate
    condensed: Condensed


class SqpSolver:
    """Solves every problem of one plant that has a given number of stages.

    It keeps work arrays between calls, so it can make only one solve at a time.
    """

    def __init__(
        self, plant: Plant, stage_count: int, scheme: Collocation, functions: PointFunctions
    ) -> None:
        self._plant = plant
        self._scheme = scheme
        self._dynamics = Dynamics(scheme, len(plant.states))
        self._kernels = Kernels(functions, stage_count * len(scheme.fractions))
        self._affects_derivatives = functions.affects_derivatives
        self._problem: Problem | None = None
        """The problem that the subproblem is set to. A preparation mostly brings it again."""
        self._layout = self._condensing = b""
        self._subproblem: Subproblem | None = None
        self._prepared: _Start | None = None

    def prepare(self, problem: Problem, guess: Trajectory, positions: Array | None = None) -> None:
        """Do now what does not depend on the state, for a solve that is expected to be like this.

        `positions` are the inputs' expected positions, if not the problem's. The next solve uses
        the work if it fits, and its result is the same either way.
        """
        previous = problem.stages.previous if positions is None else positions
        self._prepared = None
        with contextlib.suppress(np.linalg.LinAlgError, NoStepError), np.errstate(all="ignore"):
            subproblem, inputs, points, key = self._set_up(problem, guess)
            iterate = subproblem.anticipate(inputs, points, previous / self._plant.input_scale)
            condensed = subproblem.condense(iterate, _multipliers(subproblem, iterate, guess))
            # Under a stabilizing feedback, the condensed program depends on the state.
            if condensed.gains is None:
                self._prepared = _Start(key, subproblem, iterate, condensed)
                subproblem.convexify(condensed, iterate)

    def solve(self, problem: Problem, guess: Trajectory, effort: Effort = CAREFUL) -> Solution:
        """Improve the guess until it is as near to the model as `effort` asks."""
        try:
            with np.errstate(all="ignore"):
                return self._iterate(problem, guess, effort)
        except np.linalg.LinAlgError:
            return Solution(None, "singular")
        except NoStepError:
            return Solution(None, "no step")

    def _set_up(
        self, problem: Problem, guess: Trajectory
    ) -> tuple[Subproblem, Array, Array, bytes]:
        """Return the subproblem, the guess's scaled inputs and points, and a `_Start`'s key."""
        fractions = self._scheme.fractions
        subproblem = self._subproblem_for(across_steps(self._plant, problem, guess, fractions))
        inputs, points = sample(self._plant, problem, guess, fractions)
        key = self._condensing + inputs.tobytes() + points.tobytes()
        if guess.prices:
            key += guess.prices.region.tobytes() + guess.prices.limits.tobytes()
        return subproblem, inputs, points, key

    def _start(self, problem: Problem, guess: Trajectory) -> _Start:
        """Evaluate the guess, and condense there unless `prepare` has already done so."""
        subproblem, inputs, points, key = self._set_up(problem, guess)
        # Any solve overwrites the factors that a preparation relies on, so it serves only once.
        prepared = self._prepared
        self._prepared = None
        if prepared and prepared.subproblem is subproblem and prepared.key == key:
            iterate = subproblem.reevaluate(prepared.iterate)
            return _Start(key, subproblem, iterate, prepared.condensed)
        iterate = subproblem.evaluate(inputs, points)
        condensed = subproblem.condense(iterate, _multipliers(subproblem, iterate, guess))
        return _Start(key, subproblem, iterate, condensed)

    def _subproblem_for(self, problem: Problem) -> Subproblem:
        """Return a subproblem that is set to the problem: the last one, if its layout serves."""
        if self._subproblem and problem is self._problem:
            return self._subproblem
        scaled = scale(self._plant, problem)
        layout = layout_key(scaled)
        if self._subproblem and layout == self._layout:
            self._subproblem.update(scaled)
        else:
            elements = self._scheme.elements
            self._subproblem = Subproblem(scaled, self._kernels, self._dynamics, elements)
        self._problem = problem
        self._layout = layout
        self._condensing = condensing_key(scaled, self._affects_derivatives)
        return self._subproblem

    def _iterate(self, problem: Problem, guess: Trajectory, effort: Effort) -> Solution:
        """Make the iterations. A plan is accepted only after a full step."""
        start = self._start(problem, guess)
        subproblem = start.subproblem
        iterate = start.iterate
        condensed = start.condensed
        radius = _FULL_RADIUS
        for iteration in range(1, _MOST_ITERATIONS + 1):
            step = subproblem.solve(condensed, iterate, radius)
            inputs, points, defects, length = _backtrack(subproblem, iterate, step)
            has_time = seconds_left() > 0
            may_stop = iteration >= effort.least_iterations or not has_time
            if may_stop and length == 1 and self._obeys_model(defects, effort):
                path = points.reshape(-1, points.shape[-1])
                fractions = self._scheme.fractions
                plan = unscale(self._plant, problem, inputs, path, fractions, step.prices)
                return Solution(plan, "solved")
            if not has_time:
                return Solution(None, "out of time")
            if length < 1 or iteration > _FREE_ITERATIONS:
                radius = max(min(length, _SHRINK) * np.abs(step.inputs).max(), _LEAST_RADIUS)
            iterate = subproblem.evaluate(inputs, points, defects)
            condensed = subproblem.condense(iterate, step.prices)
        return Solution(None, "no convergence")

    def _obeys_model(self, defects: Array, effort: Effort) -> bool:
        """Return whether the errors that the defects leave are within the effort's."""
        errors = self._dynamics.lasting_errors(defects)
        in_first_stage = errors[: self._scheme.elements]
        return bool(in_first_stage.max() < effort.first_error and errors.max() < effort.any_error)


def _multipliers(subproblem: Subproblem, iterate: Iterate, guess: Trajectory) -> Prices:
    """Return the guess's multipliers, or zeros if it has none for these stages."""
    if guess.prices and guess.prices.limits.shape == iterate.points.shape:
        return guess.prices
    return subproblem.no_prices()


def _backtrack(
    subproblem: Subproblem, iterate: Iterate, step: Step
) -> tuple[Array, Array, Array, float]:
    """Halve the step until its defects are not wild.

    Return the inputs, the points and the defects that it leads to, and the share that was taken.
    """
    of_inputs = step.inputs
    of_points = step.points
    length = 1.0
    while length >= _LEAST_STEP_LENGTH:
        inputs = iterate.inputs + of_inputs
        points = iterate.points + of_points
        defects = subproblem.defects(inputs, points)
        worst = np.abs(defects).max()
        if worst < _WILD_DEFECT or worst < _DEFECT_GROWTH * np.abs(iterate.defects).max():
            return inputs, points, defects, length
        of_inputs = of_inputs / 2
        of_points = of_points / 2
        length /= 2
    raise NoStepError("the model's equations blow up along even the shortest step")
