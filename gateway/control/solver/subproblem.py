"""The quadratic program of one SQP iteration, condensed onto the inputs.

The nonlinear problem is the one that `ipopt` writes out, in the same scales. It has a cost in the
inputs and in the states at the collocation points; the collocation equations, whose residuals are
the *defects*; a bound on the *distance* √(1 + V/level) at the end of each stage; state limits at
each point; budgets; and the inputs' bounds and rate limits.

The linearized collocation equations make the step z_j in the states and inputs at each point j an
affine function of a few unknowns v (see `condensing`): z_j = Z_j v + c_j. The constant c_j corrects
the defects. With g_j the cost's gradient at that point, and H_j the exact Hessian of the
Lagrangian, the program in v has

    hessian = Σ_j Z_jᵀ H_j Z_j        gradient = Σ_j Z_jᵀ (g_j + H_j c_j)

plus the terms in the inputs alone (see `input_steps`). Its constraints are the problem's,
linearized (see `constraints`), and a trust region |v| ≤ radius.

Arrays over the points are (element, point, ...). Each stage has the same number of elements, and
ends at the last point of its last element.
"""

import numpy as np

from gateway.control.solver.condensing import Dynamics, unknowns_of
from gateway.control.solver.constraints import Constraints, bounds_as_rows
from gateway.control.solver.input_steps import InputSteps, flat, stabilizing_gains
from gateway.control.solver.iterate import Condensed, Iterate, NoStepError, Step
from gateway.control.solver.kernels import Kernels
from gateway.control.solver.problem import Prices
from gateway.control.solver.qp import solve_qp
from gateway.control.solver.scaled import Scaled
from gateway.model import Array, Mask

_AT_BOUND = 1e-6
"""The distance, in scales, within which an input is at its bound. It covers a solver's errors."""
_FREE_TO_STEER = 0.01
"""How far inside its bounds, in scales, an input must be to have room for a feedback to act."""
_OPEN_LOOP_RESPONSE = 300.0
"""The final state's response to an unknown, in scales per scale, from which feedback is used.

An unstable plant over a long span responds more than this. The Hessian grows as the square of the
response and would be ill conditioned, so the unknowns are then steps on top of a feedback.
"""
_MOST_RESPONSE = 1e7
"""The response, in the same unit, at which the SQP gives up. Its square leaves about two digits."""
_ONE = np.ones(1)
"""What the constant term of an affine function is multiplied by."""


class Subproblem:
    """Evaluates a problem at an iterate, and finds the step from there.

    It serves every problem that has the `layout_key` of the first, which most steps' problems do.
    Its work space remembers the last call. So `condense` must be given the iterate that was
    evaluated last, and `solve` the program that was condensed last.
    """

    def __init__(
        self, problem: Scaled, kernels: Kernels, dynamics: Dynamics, elements: int
    ) -> None:
        self._kernels = kernels
        self._dynamics = dynamics
        self._stage_count = count = len(problem.durations)
        self._state_count = size = len(problem.state)
        self._shares = problem.durations / problem.durations.sum()
        """Each stage's share of the horizon."""
        self._lengths = (problem.durations / elements).repeat(elements)
        """Each element's length, in seconds."""
        element_shares = (self._shares / elements).repeat(elements)
        self._profit_weights = -problem.profit * (element_shares[:, None] * dynamics.quadrature)
        """The weight in the cost of the profit at each point."""
        self._by_point = self._profit_weights.shape
        """The leading axes of an array over the points."""
        self._ends = slice(elements - 1, None, elements), -1
        """The index that picks the end of each stage from an array over the points."""
        self._end_states = *self._ends, slice(size)
        self._approach_weights = problem.approach * self._shares
        self._tracking_weights = 2 * self._shares[:, None] * problem.state_weights
        self._is_tracking = bool(problem.state_weights.any())

        movable = problem.lower < problem.upper
        self._unknowns = unknowns_of(movable, problem.follows_forecast)
        self._element_basis = self._unknowns.basis.repeat(elements, axis=0)
        self._open_loop = InputSteps(problem, self._shares, self._unknowns.maps)
        self._constraints = Constraints(problem, (*self._by_point, size), self._open_loop)
        width = kernels.points.shape[1]
        self._slopes = np.zeros((*self._by_point, width, self._element_basis.shape[-1]))
        """Work space for Z_j at each point."""
        self._weights = np.zeros((*self._by_point, size + 1))
        """Work space for the Lagrangian's weights on the rates and the profit at each point."""
        self._weights[..., size] = self._profit_weights
        self._kernel_states = kernels.points.reshape(*self._by_point, width)[..., :size]
        self._kernel_inputs = kernels.points.reshape(count, -1, width)[..., size:]
        disturbances = kernels.disturbances
        self._kernel_disturbances = disturbances.reshape(count, -1, disturbances.shape[1])
        self.update(problem)

    def update(self, problem: Scaled) -> None:
        """Go on to another problem with the same `layout_key`."""
        self._problem = problem
        self._open_loop.update(problem)
        self._constraints.update(problem)
        self._kernel_disturbances[:] = problem.disturbances[..., None, :]

    def defects(self, inputs: Array, points: Array) -> Array:
        """Return the defects of these inputs and states, and leave the kernels at those points."""
        self._place(inputs, points)
        rates = self._kernels.values().reshape(*self._by_point, -1)[..., : self._state_count]
        return self._dynamics.defects(self._problem.state, points, rates, self._lengths)

    def evaluate(self, inputs: Array, points: Array, defects: Array | None = None) -> Iterate:
        """Return the iterate with these inputs and states. Give the `defects`, if just found."""
        points = points.reshape(self._kernel_states.shape)
        if defects is None:
            defects = self.defects(inputs, points)
        moves = _moves(self._problem.previous, inputs)
        return Iterate(
            inputs, points, defects, *self._distances(points), moves, self._misses(inputs)
        )

    def anticipate(self, inputs: Array, points: Array, previous: Array) -> Iterate:
        """Return an iterate to condense at before the state is known, and so with no defects.

        `previous` is where the inputs are expected to be by then.
        """
        points = points.reshape(self._kernel_states.shape)
        self._place(inputs, points)
        defects = np.zeros(points.shape)
        moves = _moves(previous, inputs)
        return Iterate(
            inputs, points, defects, *self._distances(points), moves, self._misses(inputs)
        )

    def reevaluate(self, at: Iterate) -> Iterate:
        """Return an iterate anew, after an `update` to a problem with the same `condensing_key`."""
        defects = self.defects(at.inputs, at.points)
        moves = _moves(self._problem.previous, at.inputs)
        misses = self._misses(at.inputs)
        return Iterate(at.inputs, at.points, defects, at.pulls, at.distances, moves, misses)

    def no_prices(self) -> Prices:
        """Return multipliers of zero, for a guess that comes with none."""
        return Prices(np.zeros(self._stage_count), np.zeros(self._kernel_states.shape))

    def step(self, at: Iterate, prices: Prices, radius: float) -> Step | None:
        """Condense and solve in one call. Return None where those two raise `NoStepError`."""
        try:
            return self.solve(self.condense(at, prices), at, radius)
        except NoStepError:
            return None

    def condense(self, at: Iterate, multipliers: Prices) -> Condensed:
        """Linearize at the iterate and eliminate the states, or raise `NoStepError`.

        The `multipliers` are those of the last step, and go into the Hessian of the Lagrangian.
        """
        size = self._state_count
        jacobians = self._kernels.jacobians().reshape(*self._by_point, size + 1, -1)
        self._dynamics.linearize(jacobians[:, :, :size], self._lengths)
        responses, input_steps, gains = self._responses(at)
        state_slopes = responses[..., :-1]
        self._constraints.linearize(at, state_slopes)
        slopes = self._slopes
        slopes[:, :, :size] = state_slopes
        by_stage = slopes.reshape(*self._kernel_inputs.shape[:2], *slopes.shape[2:])
        by_stage[:, :, size:] = input_steps.maps[:, None, :, :-1]
        by_unknown = flat(slopes)  # Z

        cost_gradients = self._cost_gradients(at, profit_gradients=jacobians[:, :, size])
        constraint_gradients = multipliers.limits.copy()
        constraint_gradients[self._ends] += multipliers.region[:, None] * at.pulls
        defect_multipliers = self._defect_multipliers(cost_gradients, constraint_gradients, gains)
        point_hessians = self._point_hessians(at, multipliers.region, defect_multipliers)
        hessian_products = point_hessians @ slopes  # H Z

        gradient = cost_gradients.ravel().dot(by_unknown)
        if gains is not None:
            # Under feedback c moves the inputs too. Its part in the states is added by `solve`.
            input_constants = input_steps.maps[..., -1].repeat(by_stage.shape[1], axis=0).ravel()
            through_points = input_constants @ flat(hessian_products[:, :, size:])
            gradient += through_points + input_steps.hessian[:, -1]
        return Condensed(
            responses,
            input_steps,
            gains,
            by_unknown.T.dot(flat(hessian_products)) + input_steps.hessian[:, :-1],
            gradient,
            flat(hessian_products[:, :, :size]),
            constraint_gradients.ravel().dot(flat(responses))[:-1],
        )

    def convexify(self, condensed: Condensed, at: Iterate) -> None:
        """Leave the Hessian ready for a `solve` whose active set is likely to be this iterate's."""
        gradient = condensed.gradient + condensed.input_steps.gradient(at.inputs, at.moves)
        lower, upper = self._unknowns.bounds(*self._room(at))
        condensed.convex_hessian(_likely_active(condensed, gradient, lower, upper))

    def solve(self, condensed: Condensed, at: Iterate, radius: float) -> Step:
        """Return the step in which no unknown is beyond `radius`, or raise `NoStepError`."""
        responses = condensed.responses
        input_steps = condensed.input_steps
        room_below, room_above = self._room(at)
        if condensed.gains is None:
            corrections = self._dynamics.defect_correction(at.defects)
            responses[..., -1] = corrections
            rows = self._constraints.rows(at, corrections, input_steps)
        else:
            corrections = responses[..., -1]
            rows = self._constraints.rows(at, corrections, input_steps)
            # An input under feedback has no unknown of its own to bound, so it gets a row.
            fed_back = np.asarray(condensed.gains.any(axis=2))
            rows = rows.joined(bounds_as_rows(input_steps, fed_back, room_below, room_above))
            room_below[fed_back] = -np.inf
            room_above[fed_back] = np.inf
        lower, upper = self._unknowns.bounds(room_below, room_above)

        gradient = condensed.gradient + input_steps.gradient(at.inputs, at.moves)
        active = _likely_active(condensed, gradient, lower, upper)
        solved = solve_qp(
            condensed.convex_hessian(active),
            gradient + corrections.ravel().dot(condensed.cross_hessian),
            np.maximum(lower, -radius),
            np.minimum(upper, radius),
            rows,
            active,
        )
        if solved is None:
            raise NoStepError("the quadratic program could not be solved")
        unknowns, row_multipliers = solved
        affine = np.concatenate([unknowns, _ONE])
        points = flat(responses).dot(affine).reshape(at.points.shape)
        return Step(input_steps.maps @ affine, points, self._constraints.prices(row_multipliers))

    def _room(self, at: Iterate) -> tuple[Array, Array]:
        """Return the least and the greatest step that each input's bounds allow."""
        return self._problem.lower - at.inputs, self._problem.upper - at.inputs

    def _place(self, inputs: Array, points: Array) -> None:
        """Put the kernels at these inputs and states."""
        self._kernel_states[:] = points
        self._kernel_inputs[:] = inputs[:, None]

    def _distances(self, points: Array) -> tuple[Array, Array]:
        """Return the distance's gradient at the end of each stage, and the distance itself."""
        offsets = points[self._ends] - self._problem.center
        weighted_offsets = offsets.dot(self._problem.matrix)
        distances = np.sqrt(1.0 + np.vecdot(weighted_offsets, offsets))
        return weighted_offsets / distances[:, None], distances

    def _misses(self, inputs: Array) -> Array:
        """Return how far each budget is overspent."""
        problem = self._problem
        if not problem.budget_actuators:
            return problem.budget_amounts
        spent = np.vecdot(problem.budget_weights, inputs.T[problem.budget_actuators])
        return spent - problem.budget_amounts

    def _responses(self, at: Iterate) -> tuple[Array, InputSteps, Array | None]:
        """Return how the states and the inputs move with the unknowns, and any feedback's gains."""
        problem = self._problem
        dynamics = self._dynamics
        responses = dynamics.responses(at.defects, self._element_basis)
        if np.abs(responses[-1, -1, :, :-1]).max(initial=0.0) < _OPEN_LOOP_RESPONSE:
            return responses, self._open_loop, None
        free = np.minimum(at.inputs - problem.lower, problem.upper - at.inputs) > _FREE_TO_STEER
        gains = stabilizing_gains(*dynamics.by_stage(), free)
        responses, maps = dynamics.responses_under(gains, at.defects, self._open_loop.maps)
        if not np.abs(responses[-1, -1]).max() < _MOST_RESPONSE:  # NaN fails this too.
            raise NoStepError("the linearized plant runs away within the horizon")
        return responses, InputSteps(problem, self._shares, maps), gains

    def _cost_gradients(self, at: Iterate, profit_gradients: Array) -> Array:
        """Return g_j: the cost's gradient in the states and inputs at each point."""
        problem = self._problem
        gradients = self._profit_weights[..., None] * profit_gradients
        at_ends = gradients[self._end_states]
        if problem.approach:
            at_ends += self._approach_weights[:, None] * at.pulls
        if self._is_tracking:
            at_ends += self._tracking_weights * (at.points[self._ends] - problem.state_target)
        at_ends[-1] -= problem.costate
        return gradients

    def _defect_multipliers(
        self, cost_gradients: Array, constraint_gradients: Array, gains: Array | None
    ) -> Array:
        """Return the multipliers of the collocation equations, in the shape of the points."""
        size = self._state_count
        in_states = cost_gradients[..., :size] + constraint_gradients
        if gains is not None:
            # The state at a stage's end also moves the cost through the next stage's inputs.
            by_stage = cost_gradients[..., size:].reshape(self._stage_count, -1, gains.shape[1])
            in_inputs = by_stage.sum(axis=1)
            in_states[self._ends][:-1] -= (in_inputs[1:, None] @ gains[1:])[:, 0]
        return self._dynamics.multipliers(in_states, gains)

    def _point_hessians(
        self, at: Iterate, region_multipliers: Array, defect_multipliers: Array
    ) -> Array:
        """Return H_j: the Hessian of the Lagrangian in the states and inputs at each point."""
        size = self._state_count
        np.multiply(-self._lengths[:, None, None], defect_multipliers, self._weights[..., :size])
        hessians = self._kernels.hessians(self._weights.reshape(-1, size + 1))
        hessians = hessians.reshape(*self._by_point, *hessians.shape[1:]).copy()
        at_ends = hessians[self._end_states][..., :size]

        distance_weights = self._approach_weights + region_multipliers
        if np.count_nonzero(distance_weights):
            # The Hessian of a distance d is (matrix - ∇d ∇dᵀ) / d.
            factors = distance_weights / at.distances
            outer_products = at.pulls[:, :, None] * at.pulls[:, None]
            at_ends += factors[:, None, None] * (self._problem.matrix - outer_products)
        if self._is_tracking:
            diagonals = np.einsum("kii->ki", at_ends)
            diagonals += self._tracking_weights
        return hessians


def _moves(previous: Array, inputs: Array) -> Array:
    """Return each input's change from the stage before, as (stage, input)."""
    moves = inputs.copy()
    moves[0] -= previous
    moves[1:] -= inputs[:-1]
    return moves


def _likely_active(condensed: Condensed, gradient: Array, lower: Array, upper: Array) -> Mask:
    """Mark the unknowns that have no room in the Lagrangian's way downhill."""
    room_downhill = np.where(gradient + condensed.constraint_gradient > 0.0, -lower, upper)
    return room_downhill < _AT_BOUND


def layout_key(problem: Scaled) -> bytes:
    """Return all that a new `Subproblem` takes from a problem for good, for comparison."""
    parts = (
        problem.durations,
        problem.lower < problem.upper,
        np.isfinite(problem.max_move),
        problem.state_weights,
        problem.input_weights,
        problem.move_weights,
    )
    budget_count = len(problem.budget_actuators)
    numbers = np.array([problem.profit, problem.approach, problem.follows_forecast, budget_count])
    return b"".join([each.tobytes() for each in (*parts, numbers)])


def condensing_key(problem: Scaled, affects_derivatives: Mask) -> bytes:
    """Return all that `condense` takes from a problem besides its layout, for comparison.

    `affects_derivatives` picks the disturbances on which the model's derivatives depend.
    """
    parts = (
        problem.disturbances.compress(affects_derivatives, axis=-1),
        problem.center,
        problem.matrix,
        problem.state_target,
        problem.costate,
    )
    return b"".join([each.tobytes() for each in parts])
