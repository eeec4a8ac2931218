"""The quadratic program of one SQP iteration, condensed onto the inputs."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gateway.model.arrays import Array
from gateway.solver.condensing import Dynamics, step_basis
from gateway.solver.kernels import Kernels
from gateway.solver.problem import AVERAGE_PENALTY, LIMIT_PENALTY, REGION_PENALTY, Prices
from gateway.solver.qp import Rows, convexified, solve_qp
from gateway.solver.scaled import Scaled

_AT_BOUND = 1e-6
_MOST_RESPONSE = 1e7
"""An unstable plant over a long span responds more than this, and condensing loses its digits."""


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
        self._slow = np.isfinite(problem.max_move)
        self._basis = step_basis(problem.lower < problem.upper)
        self._element_basis = np.repeat(self._basis, elements, axis=0)
        self._move_basis = self._basis.copy()
        self._move_basis[1:] -= self._basis[:-1]
        unknowns, self._members = np.nonzero(_flat(self._basis).T)
        self._first_members = np.flatnonzero(np.diff(unknowns, prepend=-1))
        width, count = kernels.points.shape[1], self._basis.shape[-1]
        self._maps = np.zeros((*self._earnings.shape, width, count + 1))
        self._maps[:, :, self._size :, :-1] = self._element_basis[:, None]
        kernels.disturbances[:] = problem.disturbances

    def evaluate(self, inputs: Array, points: Array) -> Iterate:
        p, size = self._problem, self._size
        points = points.reshape(*self._earnings.shape, size)
        self._load(inputs, points)
        values = self._kernels.values().reshape(*self._earnings.shape, -1)
        offsets = points[self._ends] - p.center
        pushed = offsets @ p.matrix
        distances = np.sqrt(1 + (pushed * offsets).sum(axis=1))
        moves = inputs - np.concatenate([p.previous[None], inputs[:-1]])
        misses = (p.budget_weights * inputs.T[p.budget_actuators]).sum(axis=1) - p.budget_amounts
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
        p, size, dynamics = self._problem, self._size, self._dynamics
        jacobians = self._kernels.jacobians().reshape(*self._earnings.shape, size + 1, -1)
        dynamics.linearize(jacobians[:, :, :size], self._lengths)
        # Each point's states and inputs as an affine function of the unknowns.
        maps = self._maps
        responses = maps[:, :, :size] = dynamics.responses(at.defects, self._element_basis)
        if not np.abs(responses[-1, -1]).max() < _MOST_RESPONSE:
            return None
        by_unknown = _flat(maps)[:, :-1]

        gradients = self._point_gradients(at, jacobians[:, :, size])
        pushes = prices.limits.copy()
        pushes[self._ends] += prices.region[:, None] * at.pulls
        defect_prices = dynamics.multipliers(gradients[..., :size] + pushes)
        quadratic = by_unknown.T @ _flat(self._point_hessians(at, prices, defect_prices) @ maps)
        gradient = gradients.ravel() @ by_unknown + self._input_gradient(at)

        lower = self._room(p.lower - at.inputs, np.maximum)
        upper = self._room(p.upper - at.inputs, np.minimum)
        slope = gradient + pushes.ravel() @ _flat(responses)[:, :-1]
        held = np.where(slope > 0, lower > -_AT_BOUND, upper < _AT_BOUND)
        solved = solve_qp(
            convexified(quadratic[:, :-1] + self._input_hessian, held),
            gradient + quadratic[:, -1],
            np.maximum(lower, -radius),
            np.minimum(upper, radius),
            self._rows(at, responses),
        )
        if solved is None:
            return None
        unknowns, multipliers = solved
        point_steps = responses @ np.append(unknowns, 1.0)
        return Step(self._basis @ unknowns, point_steps, self._prices(multipliers))

    def _point_gradients(self, at: Iterate, profit_gradients: Array) -> Array:
        """Of the cost, in each point's states and inputs."""
        p, size = self._problem, self._size
        gradients = self._earnings[..., None] * profit_gradients
        at_ends = p.approach * at.pulls + 2 * p.state_weights * (at.points[self._ends] - p.center)
        gradients[(*self._ends, slice(size))] += self._shares[:, None] * at_ends
        gradients[-1, -1, :size] -= p.costate
        return gradients

    def _room(self, by_input: Array, tightest: np.ufunc) -> Array:
        """For each unknown, the least room that any of its inputs has."""
        return tightest.reduceat(by_input.ravel()[self._members], self._first_members)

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

    def _input_gradient(self, at: Iterate) -> Array:
        p, shares = self._problem, 2 * self._shares[:, None]
        efforts = shares * p.input_weights * (at.inputs - p.input_target)
        moves = shares * p.move_weights * at.moves
        return efforts.ravel() @ _flat(self._basis) + moves.ravel() @ _flat(self._move_basis)

    @cached_property
    def _input_hessian(self) -> Array:
        p, shares = self._problem, 2 * self._shares[:, None]
        efforts, moves = _flat(self._basis), _flat(self._move_basis)
        effort_weights, move_weights = (
            (shares * p.input_weights).ravel(),
            (shares * p.move_weights).ravel(),
        )
        return (efforts.T * effort_weights) @ efforts + (moves.T * move_weights) @ moves

    def _rows(self, at: Iterate, responses: Array) -> Rows:
        """The region at each stage, the limits at each point, the budgets, the rate limits."""
        p, count = self._problem, self._count
        distances = (at.pulls[:, None] @ responses[self._ends])[:, 0]
        room = p.max_distances - at.distances - distances[:, -1]
        closed = at.points + responses[..., -1]
        matrix = [distances[:, :-1], _flat(responses)[:, :-1], self._input_rows]
        moves, max_move = at.moves[self._slow], p.max_move[self._slow]
        lower = [
            np.full(count, -np.inf),
            (p.state_lower - closed).ravel(),
            -at.misses,
            -max_move - moves,
        ]
        upper = [room, (p.state_upper - closed).ravel(), -at.misses, max_move - moves]
        penalties = (
            p.firmness * REGION_PENALTY,
            LIMIT_PENALTY / count,
            p.firmness * AVERAGE_PENALTY,
            np.inf,
        )
        return Rows(
            np.concatenate(matrix),
            np.concatenate(lower),
            np.concatenate(upper),
            np.repeat(penalties, [len(part) for part in upper]),
        )

    @cached_property
    def _input_rows(self) -> Array:
        p = self._problem
        budgets = np.einsum("bk,kbv->bv", p.budget_weights, self._basis[:, p.budget_actuators])
        return np.concatenate([budgets, self._move_basis[self._slow]])

    def _prices(self, multipliers: Array) -> Prices:
        shape = *self._earnings.shape, self._size
        limits = multipliers[self._count :][: math.prod(shape)].reshape(shape)
        return Prices(multipliers[: self._count], limits)


def _flat(array: Array) -> Array:
    return array.reshape(math.prod(array.shape[:-1]), array.shape[-1])
