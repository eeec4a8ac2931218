"""The best change to a schedule, as a quadratic program whose limits give way by rank.

A *schedule* is an MPC's plan of the inputs, stage by stage, and its *checks* are the times at which
the limits are tested. A variable's *scale* is its range or typical size. An unstable plant also
keeps to a *region*, on which a Lyapunov function V is at most a level.

The unknowns δ are the *changes* to each stage's inputs, in scales, stage after stage:

    minimize    ½ δᵀ hessian δ + gradientᵀ δ + the penalties on violated rows
    subject to  lower ≤ δ ≤ upper, and the rows

The rows are the problem's constraints, linearized around a prediction: the state limits at each
check, the rate limits, the plant's rules, the budgets of averaged inputs, and the region if there
is one. All but the rate limits and the rules are soft. Where state limits conflict, the program is
solved lexicographically: each *rank* of limits is met as well as it can be, and the next gets only
the freedom that is left.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gateway.control.schedule.errors import SearchError
from gateway.control.schedule.grid import Grid
from gateway.control.schedule.prediction import Prediction, Sensitivities
from gateway.control.solver.problem import AVERAGE_PENALTY, OUTRANKING, Problem
from gateway.control.solver.qp import Rows, solve_qp
from gateway.control.solver.stages import MOVE_SLACK
from gateway.model import Array, Indexes, Mask, Plant

LIMIT_PENALTY = 1e3
"""The cost of a state that is a whole scale beyond its limit for one period.

The objective is worth about one in a period, so no profit pays for more than a trace of excess.
"""
_REGION_PENALTY = 30.0
"""The cost, at one check, of being a whole radius outside the region.

It is far above the objective and far below `LIMIT_PENALTY`, so the region gives way to the limits.
"""
_KEPT = 1e-6
"""The violation, in scales, within which a row counts as kept. It is above the solvers' errors."""
_NO_EFFECT = 1e-9
"""The sensitivity, in scales per scale, below which it is rounding and no input moves a row."""
_AT_CENTER = 1e-9
"""The distance from the region's centre, in radii, within which a state has no direction."""
_LEAST_CURVATURE = 1e-4
"""What is added to the Hessian's diagonal, since DAQP needs a strictly convex cost.

A linear profit has no curvature of its own. Much more than this would act as move suppression.
"""


@dataclass(frozen=True, eq=False)
class Program:
    """The quadratic program in the changes, with its parts named as in the module's docstring."""

    hessian: Array
    gradient: Array
    lower: Array
    upper: Array
    rows: Rows


Solver = Callable[[Program, Array], Array]
"""A function from a program and a change to start from, to the best change or a `SearchError`."""


def constraint_rows(
    plant: Plant, problem: Problem, grid: Grid, around: Prediction, sensitivities: Sensitivities
) -> tuple[Rows, Indexes]:
    """Return the program's rows, and the rank of each.

    State limits have ranks above zero, and the highest gives way first. All other rows have zero.
    """
    limits, limit_ranks = _state_limits(plant, problem, grid, around, sensitivities)
    others = _rate_limits(plant, problem, around).joined(_budgets(plant, problem, around))
    others = others.joined(_rules(plant, problem, around))
    if np.isfinite(problem.max_fills[-1]):
        others = others.joined(_region(plant, problem, grid, around, sensitivities))
    ranks = np.append(limit_ranks, np.zeros(len(others.lower), dtype=int))
    return limits.joined(others), ranks


def solve_by_rank(program: Program, ranks: Indexes, solve: Solver) -> Array:
    """Return the best change, in which limits that conflict give way in the order of their ranks.

    Mostly one solve keeps every limit. If not, the ranks are added one at a time. Should that fail,
    the first solve's compromise stands. If the first solve fails, its `SearchError` is raised.
    """
    no_change = np.zeros(len(program.gradient))
    compromise = solve(program, no_change)
    is_limit = ranks > 0
    limit_ranks = np.unique(ranks[is_limit])
    if len(limit_ranks) < 2:
        return compromise
    rows = program.rows
    values = rows.matrix @ compromise
    violations = np.maximum(rows.lower - values, values - rows.upper)
    if violations[is_limit].max() < _KEPT:
        return compromise

    change = no_change
    for rank in limit_ranks:
        try:
            change = solve(replace(program, rows=rows.pick(ranks <= rank)), change)
        except SearchError:
            return compromise
        rows = _locked_in(rows, ranks == rank, change)
    return change


def solve_continuous(program: Program, start: Array) -> Array:
    """Return the best change with every input taken as continuous, or raise `SearchError`.

    The program is solved for a step from `start`, in the unknowns that have room to move.
    """
    change = start.clip(program.lower, program.upper)
    free = program.lower < program.upper
    rows = program.rows
    values = rows.matrix @ change
    solved = solve_qp(
        program.hessian[np.ix_(free, free)] + _LEAST_CURVATURE * np.eye(int(free.sum())),
        (program.gradient + program.hessian @ change)[free],
        (program.lower - change)[free],
        (program.upper - change)[free],
        Rows(rows.matrix[:, free], rows.lower - values, rows.upper - values, rows.penalties),
    )
    if solved is None:
        raise SearchError("DAQP found no solution")
    step, _ = solved
    change[free] += step
    return change


def _locked_in(rows: Rows, chosen: Mask, change: Array) -> Rows:
    """Return the rows with the chosen ones relaxed to what `change` achieves, and all but hard."""
    values = rows.matrix @ change
    return Rows(
        rows.matrix,
        np.where(chosen, np.minimum(rows.lower, values - _KEPT), rows.lower),
        np.where(chosen, np.maximum(rows.upper, values + _KEPT), rows.upper),
        np.where(chosen, OUTRANKING * rows.penalties, rows.penalties),
    )


def _state_limits(
    plant: Plant, problem: Problem, grid: Grid, around: Prediction, sensitivities: Sensitivities
) -> tuple[Rows, Indexes]:
    """Return a row for each limited state at each check, and the rows' ranks.

    Each priority has two ranks, for the checks before a window and for the rest. So no limit is
    broken before a window in order to be better off in it.
    """
    visible_count = len(plant.visible)
    below = ((problem.state_lower - around.path) / plant.state_scale)[:, :visible_count]
    above = ((problem.state_upper - around.path) / plant.state_scale)[:, :visible_count]
    is_limited = np.isfinite(below) | np.isfinite(above)
    # Nothing can be done about a check that comes before the dead time is over.
    is_movable = np.abs(sensitivities.visible).max(axis=2) > _NO_EFFECT
    has_row = is_limited & is_movable
    checks, states = np.nonzero(has_row)
    penalties = LIMIT_PENALTY * grid.lengths[checks] / plant.period
    rows = Rows(sensitivities.visible[has_row], below[has_row], above[has_row], penalties)
    ranks = 2 * plant.priorities[states]
    ranks[grid.checks[checks] > grid.opening] += 1
    return rows, ranks


def _rate_limits(plant: Plant, problem: Problem, around: Prediction) -> Rows:
    """Return a hard row for each move of an input that has a rate limit."""
    stages = problem.stages
    stage_count, input_count = around.inputs.shape
    input_jacobians = np.eye(around.inputs.size).reshape(stage_count, input_count, -1)
    move_jacobians = np.diff(input_jacobians, axis=0, prepend=0.0)
    moves = np.diff(around.inputs, axis=0, prepend=stages.previous[None]) / plant.input_scale
    max_move = stages.max_move / plant.input_scale + MOVE_SLACK
    limited = np.isfinite(stages.max_move)
    return Rows(
        matrix=move_jacobians[limited],
        lower=(-max_move - moves)[limited],
        upper=(max_move - moves)[limited],
        penalties=np.full(np.count_nonzero(limited), np.inf),
    )


def _rules(plant: Plant, problem: Problem, around: Prediction) -> Rows:
    """Return a hard row for each rule in each stage. One that cannot be kept gets no worse."""
    matrix = np.kron(np.eye(len(around.inputs)), plant.rules.matrix * plant.input_scale)
    room = np.zeros(0)
    if problem.stages.rules:
        rules, bounds = problem.stages.rules
        room = (bounds - around.inputs @ rules.matrix.T).ravel().clip(0.0)
    endless = np.full(len(room), np.inf)
    return Rows(matrix, -endless, room, endless)


def _budgets(plant: Plant, problem: Problem, around: Prediction) -> Rows:
    """Return a soft equation for each budget, in the input's scale times periods."""
    count = len(problem.budgets)
    matrix = np.zeros((count, *around.inputs.shape))
    shortfalls = np.zeros(count)
    for row, budget in enumerate(problem.budgets):
        matrix[row, :, budget.actuator] = budget.weights / plant.period
        shortfall = budget.amount - budget.weights @ around.inputs[:, budget.actuator]
        shortfalls[row] = shortfall / plant.period / plant.input_scale[budget.actuator]
    penalties = np.full(count, AVERAGE_PENALTY)
    return Rows(matrix.reshape(count, around.inputs.size), shortfalls, shortfalls, penalties)


def _region(
    plant: Plant, problem: Problem, grid: Grid, around: Prediction, sensitivities: Sensitivities
) -> Rows:
    """Return rows that keep the state between planes that touch the region.

    In coordinates y in which V/level = |y|², the bound on V is a ball of radius √max_fill. It is
    replaced by |nᵀ y| ≤ radius for a few unit normals n: each axis, and the direction of the
    predicted y. A plant with responses has these rows only at the last check, since no other has
    the sensitivities of all its states.
    """
    region = problem.bounding_region
    scale = plant.state_scale
    max_fills = problem.max_fills[grid.stage_of]
    jacobians = sensitivities.visible
    path = around.path
    if plant.equations.hidden:
        max_fills = max_fills[-1:]
        jacobians = sensitivities.final[None]
        path = path[-1:]

    scaled_matrix = region.matrix * np.outer(scale, scale) / region.level
    eigenvalues, eigenvectors = np.linalg.eigh(scaled_matrix)
    to_ball = np.sqrt(eigenvalues.clip(0.0))[:, None] * eigenvectors.T
    predicted = ((path - region.center) / scale) @ to_ball.T
    outward = predicted / np.maximum(np.linalg.norm(predicted, axis=1, keepdims=True), _AT_CENTER)
    axes = np.tile(np.eye(len(scale)), (len(path), 1, 1))
    normals = np.concatenate([axes, outward[:, None]], axis=1)  # (check, plane, coordinate)

    matrix = normals @ to_ball @ jacobians
    distances = (normals @ predicted[..., None])[..., 0]
    radii = np.broadcast_to(np.sqrt(max_fills)[:, None], distances.shape)
    has_row = np.isfinite(radii) & (np.abs(matrix).max(axis=2) > _NO_EFFECT)
    return Rows(
        matrix=matrix[has_row],
        lower=(-radii - distances)[has_row],
        upper=(radii - distances)[has_row],
        penalties=np.full(np.count_nonzero(has_row), _REGION_PENALTY),
    )
