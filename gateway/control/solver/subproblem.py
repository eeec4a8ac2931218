"""The quadratic program of one SQP iteration, condensed onto the inputs."""

import math
from dataclasses import dataclass

import numpy as np

from gateway.control.solver.condensing import Dynamics, step_basis
from gateway.control.solver.input_steps import InputSteps, flat, stabilizing_gains
from gateway.control.solver.kernels import Kernels
from gateway.control.solver.problem import AVERAGE_PENALTY, LIMIT_PENALTY, REGION_PENALTY, Prices
from gateway.control.solver.qp import Rows, convexified, solve_qp
from gateway.control.solver.scaled import Scaled
from gateway.model import Array, Mask

_AT_BOUND = 1e-6
_FREE_TO_STEER = 0.01
"""An input this far inside its bounds can steady the plant."""
_OPEN_LOOP_RESPONSE = 300.0
"""An unstable plant over a long span responds more than this. The program would be ill
conditioned, so its unknowns are then steps on top of a stabilizing feedback."""
_MOST_RESPONSE = 1e7
"""Beyond this, condensing loses its digits."""


@dataclass(frozen=True, eq=False)
class Iterate:
    inputs: Array
    points: Array
    defects: Array
    pulls: Array
    """The gradient of the distance √(1 + V/level) at the end of each stage."""
    distances: Array
    moves: Array
    misses: Array


@dataclass(frozen=True, eq=False)
class Step:
    inputs: Array
    points: Array
    prices: Prices


@dataclass(eq=False)
class Condensed:
    """What the program owes to an iterate alone, and not to the state that the plant starts from.

    The last column of `responses` closes the defects, and is renewed unless there are `gains`.
    """

    responses: Array
    steps: InputSteps
    gains: Array | None
    hessian: Array
    gradient: Array
    bent: Array
    """How the gradient changes with each point's states."""
    pushed: Array
    """The prices' share of the Lagrangian's gradient."""
    _convex: tuple[bytes, Array] | None = None

    def convex(self, held: Mask) -> Array:
        if self._convex is None or self._convex[0] != held.tobytes():
            self._convex = held.tobytes(), convexified(self.hessian, held)
        return self._convex[1]


class Subproblem:
    """The same cost and constraints as Ipopt's program, for one problem."""

    def __init__(
        self, problem: Scaled, kernels: Kernels, dynamics: Dynamics, elements: int
    ) -> None:
        self._problem, self._kernels, self._dynamics = problem, kernels, dynamics
        self._elements, self._count = elements, len(problem.durations)
        self._size = len(problem.state)
        self._shares = problem.durations / problem.durations.sum()
        self._lengths = np.repeat(problem.durations / elements, elements)
        self._earnings = -problem.profit * np.outer(
            np.repeat(self._shares / elements, elements), dynamics.quadrature
        )
        self._ends = slice(elements - 1, None, elements), -1
        basis = step_basis(problem.lower < problem.upper)
        self._element_basis = np.repeat(basis, elements, axis=0)
        constants = np.zeros((*basis.shape[:2], 1))
        self._open_loop = InputSteps(problem, self._shares, np.concatenate([basis, constants], 2))
        unknowns, self._members = np.nonzero(flat(basis).T)
        self._first_members = np.flatnonzero(np.diff(unknowns, prepend=-1))
        self._maps = np.zeros((*self._earnings.shape, kernels.points.shape[1], basis.shape[-1] + 1))
        self.aim_at(problem)

    def aim_at(self, problem: Scaled) -> None:
        """One with the same `shape_of`."""
        self._problem, held = problem, self._kernels.disturbances
        self._open_loop.aim_at(problem)
        held.reshape(self._count, -1, held.shape[1])[:] = problem.disturbances[..., None, :]

    def evaluate(self, inputs: Array, points: Array) -> Iterate:
        p, size = self._problem, self._size
        points = points.reshape(*self._earnings.shape, size)
        self._load(inputs, points)
        values = self._kernels.values().reshape(*self._earnings.shape, -1)
        offsets = points[self._ends] - p.center
        pushed = offsets @ p.matrix
        distances = np.sqrt(1 + (pushed * offsets).sum(axis=1))
        moves = inputs - np.concatenate([p.previous[None], inputs[:-1]])
        misses = p.budget_amounts
        if p.budget_actuators:
            misses = (p.budget_weights * inputs.T[p.budget_actuators]).sum(axis=1) - misses
        defects = self._dynamics.defects(p.state, points, values[..., :size], self._lengths)
        return Iterate(
            inputs,
            points,
            defects,
            pushed / distances[:, None],
            distances,
            moves,
            misses,
        )

    def no_prices(self) -> Prices:
        return Prices(np.zeros(self._count), np.zeros((*self._earnings.shape, self._size)))

    def step(self, at: Iterate, prices: Prices, radius: float) -> Step | None:
        """The step from `at`, the iterate evaluated last. No input moves further than `radius`."""
        condensed = self.condense(at, prices)
        return self.solve(condensed, at, radius) if condensed else None

    def condense(self, at: Iterate, prices: Prices) -> Condensed | None:
        size, dynamics = self._size, self._dynamics
        jacobians = self._kernels.jacobians().reshape(*self._earnings.shape, size + 1, -1)
        dynamics.linearize(jacobians[:, :, :size], self._lengths)
        responses, steps, gains = self._respond(at)
        if not np.abs(responses[-1, -1]).max() < _MOST_RESPONSE:
            return None
        # Each point's states and inputs as an affine function of the unknowns.
        maps = self._maps
        maps[:, :, :size] = responses
        maps.reshape(self._count, -1, *maps.shape[2:])[:, :, size:] = steps.maps[:, None]
        by_unknown = flat(maps)[:, :-1]

        gradients = self._point_gradients(at, jacobians[:, :, size])
        pushes = prices.limits.copy()
        pushes[self._ends] += prices.region[:, None] * at.pulls
        defect_prices = self._defect_prices(gradients, pushes, gains)
        bent = self._point_hessians(at, prices, defect_prices) @ maps[..., :-1]
        gradient = gradients.ravel() @ by_unknown
        if gains is not None:
            fed = flat(maps[:, :, size:])[:, -1] @ flat(bent[:, :, size:])
            gradient += fed + steps.hessian[:, -1]
        hessian = by_unknown.T @ flat(bent) + steps.hessian[:, :-1]
        pushed = pushes.ravel() @ flat(responses)[:, :-1]
        return Condensed(
            responses, steps, gains, hessian, gradient, flat(bent[:, :, :size]), pushed
        )

    def solve(self, condensed: Condensed, at: Iterate, radius: float) -> Step | None:
        p, responses, steps = self._problem, condensed.responses, condensed.steps
        if condensed.gains is None:
            responses[..., -1] = self._dynamics.closing(at.defects)
        rows = self._rows(at, responses, steps)
        if condensed.gains is not None:
            fed = condensed.gains.any(axis=2)
            steered, penalties = steps.maps[fed], np.full(np.count_nonzero(fed), LIMIT_PENALTY)
            below, above = ((edge - at.inputs)[fed] - steered[:, -1] for edge in (p.lower, p.upper))
            rows = rows.joined(Rows(steered[:, :-1], below, above, penalties))
        lower, upper = self._bounds(condensed, at)
        gradient = condensed.gradient + steps.gradient(at.inputs, at.moves)
        pressed = np.where(gradient + condensed.pushed > 0, -lower, upper)
        solved = solve_qp(
            condensed.convex(pressed < _AT_BOUND),
            gradient + responses[..., -1].ravel() @ condensed.bent,
            np.maximum(lower, -radius),
            np.minimum(upper, radius),
            rows,
        )
        if solved is None:
            return None
        unknowns, multipliers = np.append(solved[0], 1.0), solved[1]
        return Step(steps.maps @ unknowns, responses @ unknowns, self._prices(multipliers))

    def _respond(self, at: Iterate) -> tuple[Array, InputSteps, Array | None]:
        """How the points and the inputs move with the unknowns, and any feedback's gains."""
        p, dynamics = self._problem, self._dynamics
        responses = dynamics.responses(at.defects, self._element_basis)
        if np.abs(responses[-1, -1, :, :-1]).max(initial=0.0) < _OPEN_LOOP_RESPONSE:
            return responses, self._open_loop, None
        free = np.minimum(at.inputs - p.lower, p.upper - at.inputs) > _FREE_TO_STEER
        gains = stabilizing_gains(*dynamics.by_stage(), free)
        responses, maps = dynamics.responses_under(gains, at.defects, self._open_loop.maps)
        return responses, InputSteps(p, self._shares, maps), gains

    def _defect_prices(self, gradients: Array, pushes: Array, gains: Array | None) -> Array:
        size = self._size
        in_states = gradients[..., :size] + pushes
        if gains is not None:
            in_inputs = gradients[..., size:].reshape(self._count, -1, gains.shape[1]).sum(axis=1)
            in_states[self._ends][:-1] -= (in_inputs[1:, None] @ gains[1:])[:, 0]
        return self._dynamics.multipliers(in_states, gains)

    def _point_gradients(self, at: Iterate, profit_gradients: Array) -> Array:
        """Of the cost, in each point's states and inputs."""
        p, size = self._problem, self._size
        gradients = self._earnings[..., None] * profit_gradients
        at_ends = p.approach * at.pulls + 2 * p.state_weights * (
            at.points[self._ends] - p.state_target
        )
        gradients[(*self._ends, slice(size))] += self._shares[:, None] * at_ends
        gradients[-1, -1, :size] -= p.costate
        return gradients

    def _bounds(self, condensed: Condensed, at: Iterate) -> tuple[Array, Array]:
        """For each unknown, the least room that any of its inputs has."""
        below, above = self._problem.lower - at.inputs, self._problem.upper - at.inputs
        if condensed.gains is not None:
            # An input under feedback no longer has an unknown of its own to bound.
            fed = condensed.gains.any(axis=2)
            below[fed], above[fed] = -np.inf, np.inf
        return (
            np.maximum.reduceat(below.ravel()[self._members], self._first_members),
            np.minimum.reduceat(above.ravel()[self._members], self._first_members),
        )

    def _load(self, inputs: Array, points: Array) -> None:
        by_stage = self._kernels.points.reshape(self._count, -1, self._kernels.points.shape[1])
        by_stage[..., : self._size] = points.reshape(self._count, -1, self._size)
        by_stage[..., self._size :] = inputs[:, None]

    def _point_hessians(self, at: Iterate, prices: Prices, defect_prices: Array) -> Array:
        """Of the Lagrangian, at each point."""
        p, size = self._problem, self._size
        rate_weights = -self._lengths[:, None, None] * defect_prices
        weights = np.concatenate([rate_weights, self._earnings[..., None]], axis=2)
        hessians = self._kernels.hessians(weights.reshape(-1, size + 1))
        hessians = hessians.reshape(*self._earnings.shape, *hessians.shape[1:]).copy()
        bends = (p.approach * self._shares + prices.region) / at.distances
        curved = bends[:, None, None] * (p.matrix - at.pulls[:, :, None] * at.pulls[:, None])
        squared = self._shares[:, None, None] * np.diag(2 * p.state_weights)
        hessians[(*self._ends, slice(size), slice(size))] += curved + squared
        return hessians

    def _rows(self, at: Iterate, responses: Array, steps: InputSteps) -> Rows:
        """The region at each stage, the limits at each point, the budgets, the rate limits."""
        p, count = self._problem, self._count
        distances = (at.pulls[:, None] @ responses[self._ends])[:, 0]
        room = p.max_distances - at.distances - distances[:, -1]
        closed = at.points + responses[..., -1]
        of_inputs, least, most = steps.rows(at.misses, at.moves)
        costs = np.full(count + closed.size + len(most), np.inf)
        costs[:count] = p.firmness * REGION_PENALTY
        costs[count:][: closed.size].reshape(-1, self._size)[:] = (
            LIMIT_PENALTY / count * p.limit_weights
        )
        costs[count + closed.size :][: len(at.misses)] = p.firmness * AVERAGE_PENALTY
        return Rows(
            np.concatenate([distances[:, :-1], flat(responses)[:, :-1], of_inputs]),
            np.concatenate([np.full(count, -np.inf), (p.state_lower - closed).ravel(), least]),
            np.concatenate([room, (p.state_upper - closed).ravel(), most]),
            costs,
        )

    def _prices(self, multipliers: Array) -> Prices:
        shape = *self._earnings.shape, self._size
        limits = multipliers[self._count :][: math.prod(shape)].reshape(shape)
        return Prices(multipliers[: self._count], limits)


def shape_of(problem: Scaled, bending: Mask) -> bytes:
    """All that a `Subproblem` and its `Condensed` take from a problem."""
    p = problem
    parts = (
        *(p.durations, p.lower < p.upper, p.disturbances[..., bending], p.center, p.matrix),
        *(p.state_weights, p.input_weights, p.move_weights, p.state_target, p.costate),
        np.array([p.profit, p.approach]),
    )
    return b"".join(each.tobytes() for each in parts)
