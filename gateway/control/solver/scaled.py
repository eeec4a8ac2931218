"""An optimal control problem in the units that the SQP and Ipopt work in.

Every state and input is divided by its *scale*, its range or typical size, so that all are of about
the same size, and one tolerance suits them all. Weights are multiplied to match, so the cost keeps
its value. Times stay in seconds, and disturbances in their own units.

The *region* is the ellipsoid on which the Lyapunov function V is at most a level. A *budget* fixes
a weighted sum of one input, so that it meets a required average.
"""

from dataclasses import dataclass

import numpy as np

from gateway.base.memo import remembering_last
from gateway.control.solver.problem import Prices, Problem, Trajectory
from gateway.control.solver.stages import MOVE_SLACK
from gateway.model import Array, Plant, middles


@dataclass(frozen=True, eq=False)
class Scaled:
    """A `Problem` with its `Stages` and its `Objective`, as one flat record in scales.

    A field that is not described here is the field of that name in one of those three.
    """

    state: Array
    disturbances: Array
    """One vector for the whole horizon, or one row for each stage."""
    durations: Array
    previous: Array
    lower: Array
    upper: Array
    max_move: Array
    state_lower: Array
    state_upper: Array
    center: Array
    """The centre of the region."""
    matrix: Array
    """The P in V/level = (x - center)ᵀ P (x - center), which is one at the region's edge."""
    max_distances: Array
    """The bounds on V as bounds on √(1 + V/level), which stays well scaled far from the region."""
    state_weights: Array
    input_weights: Array
    state_target: Array
    input_target: Array
    move_weights: Array
    costate: Array
    profit: float
    approach: float
    firmness: float
    budget_actuators: list[int]
    """The input that each budget constrains."""
    budget_weights: Array
    """The weights as (budget, stage), in shares of the horizon."""
    budget_amounts: Array
    """What the weighted sum of each budget's input has to be."""
    limit_weights: Array | float = 1.0
    """For each state, the factor on the penalty of its limits that its priority gives it."""
    region_firmness: float = 1.0

    @property
    def follows_forecast(self) -> bool:
        """Whether the plan is for profit, under disturbances that differ from stage to stage."""
        return bool(self.profit) and self.disturbances.ndim > 1


def scale(plant: Plant, problem: Problem) -> Scaled:
    """Return the problem in scales. It must have a region."""
    x_scale = plant.state_scale
    u_scale = plant.input_scale
    stages = problem.stages
    objective = problem.objective
    region = problem.bounding_region
    center, matrix = _region_in_scales(region.center, region.matrix, region.level, x_scale)
    state_weights, input_weights, move_weights = _weights_in_scales(
        objective.state_weights, objective.input_weights, objective.move_weights, x_scale, u_scale
    )
    budget_weights, budget_amounts = _budgets_in_scales(plant, problem)
    limit_weights = plant.limit_weights if problem.limit_weights is None else problem.limit_weights
    return Scaled(
        state=problem.state / x_scale,
        disturbances=problem.disturbances if problem.outlook is None else problem.outlook,
        durations=stages.durations,
        previous=stages.previous / u_scale,
        lower=stages.lower / u_scale,
        upper=stages.upper / u_scale,
        max_move=stages.max_move / u_scale + MOVE_SLACK,
        state_lower=problem.state_lower / x_scale,
        state_upper=problem.state_upper / x_scale,
        center=center,
        matrix=matrix,
        max_distances=np.sqrt(1.0 + problem.max_fills),
        state_weights=state_weights,
        input_weights=input_weights,
        state_target=problem.target / x_scale,
        input_target=objective.input_target / u_scale,
        move_weights=move_weights,
        costate=objective.costate * x_scale,
        profit=objective.profit,
        approach=objective.approach,
        firmness=objective.firmness,
        region_firmness=objective.region_firmness,
        budget_actuators=[each.actuator for each in problem.budgets],
        budget_weights=budget_weights,
        budget_amounts=budget_amounts,
        limit_weights=limit_weights,
    )


@remembering_last
def _region_in_scales(
    center: Array, matrix: Array, level: float, scale: Array
) -> tuple[Array, Array]:
    return center / scale, matrix * scale * scale[:, None] / level


@remembering_last
def _weights_in_scales(
    of_states: Array, of_inputs: Array, of_moves: Array, x_scale: Array, u_scale: Array
) -> tuple[Array, Array, Array]:
    return of_states * x_scale**2, of_inputs * u_scale**2, of_moves * u_scale**2


def _budgets_in_scales(plant: Plant, problem: Problem) -> tuple[Array, Array]:
    """Return the budgets' weights, in shares of the horizon, and their amounts."""
    durations = problem.stages.durations
    if not problem.budgets:
        return np.empty((0, len(durations))), np.empty(0)
    span = durations.sum()
    weights = np.array([each.weights for each in problem.budgets])
    amounts = [each.amount / span / plant.input_scale[each.actuator] for each in problem.budgets]
    return weights / span, np.array(amounts)


def sample(
    plant: Plant, problem: Problem, guess: Trajectory, fractions: Array
) -> tuple[Array, Array]:
    """Return a guess as scaled inputs, (stage, input), and scaled states, (point, state).

    The guess may have other stages than the problem. `fractions` are the times of a stage's
    collocation points, as fractions of the stage.
    """
    stages = problem.stages
    plan = guess.ends, guess.inputs, guess.times, guess.path
    inputs, points = _resampled(stages.durations, fractions, *plan)
    return _within_bounds(problem, inputs) / plant.input_scale, points / plant.state_scale


@remembering_last
def _resampled(
    durations: Array, fractions: Array, ends: Array, inputs: Array, times: Array, path: Array
) -> tuple[Array, Array]:
    """Return a plan's inputs and states on other stages. A step repeats its preparation's call."""
    plan = Trajectory(ends, inputs, times, path)
    of_stages, of_points = _times(durations, fractions)
    return plan.inputs_at(of_stages), plan.states_at(of_points)


def unscale(
    plant: Plant,
    problem: Problem,
    inputs: Array,
    points: Array,
    fractions: Array,
    prices: Prices | None = None,
) -> Trajectory:
    """Return a solver's scaled inputs and points as a trajectory in the plant's own units.

    The inputs are clipped, since a solver keeps their bounds only to within its tolerance.
    """
    stages = problem.stages
    _, times = _times(stages.durations, fractions)
    inputs = _within_bounds(problem, inputs * plant.input_scale)
    return Trajectory(stages.ends, inputs, times, points * plant.state_scale, prices)


def _within_bounds(problem: Problem, inputs: Array) -> Array:
    return np.minimum(np.maximum(inputs, problem.stages.lower), problem.stages.upper)


@remembering_last
def _times(durations: Array, fractions: Array) -> tuple[Array, Array]:
    """Return the seconds from now to the middle of each stage, and to each collocation point."""
    of_points = durations.cumsum()[:, None] - durations[:, None] * (1 - fractions)
    return middles(durations), of_points.ravel()
