"""Condensing: the linearized collocation equations, solved for the states in terms of the inputs.

A horizon is a chain of elements. On an element of length h, the states X at its collocation points
have to obey

    defects = D₀ x₀ + D X - h f(X, u) = 0

Here x₀ is the state at the element's start, which is the last point of the element before, u are
the inputs, f are the model's rates, and D₀ and D are the two parts of the differentiation matrix.
With M = D - h ∂f/∂x, a Newton step on these equations is

    ΔX = A Δx₀ + B Δu - M⁻¹ defects,    A = -M⁻¹ D₀,    B = M⁻¹ h ∂f/∂u

Going forward along the chain gives every ΔX as an affine function of the steps in the inputs, so
the quadratic program of an SQP iteration needs no unknowns for the states (Bock and Plitt, 1984).
States and inputs are divided by their scales throughout.
"""

from dataclasses import dataclass

import numpy as np

from gateway.base.memo import remembering_last
from gateway.control.solver.collocation import Collocation
from gateway.control.solver.factors import factor
from gateway.model import Array, Indexes, Mask

_MOST_SINGLE_STAGES = 20
"""The most stages that a horizon may have with an unknown for each input of each stage.

Up to here, move blocking would save little time, and it would slow the SQP's convergence.
"""
_BLOCKS = 16
"""The most blocks in a longer horizon. Half of them are the nearest stages, one to a block."""
_MOST_UNKNOWNS = 320
"""The unknowns that a quadratic program can afford. Its work grows as their cube."""
_FEWEST_BLOCKS = 6
"""The blocks that a plant gets however many inputs it has. Fewer could not shape a plan."""


def step_basis(movable: Mask, *, follows_forecast: bool = False) -> Array:
    """Return which unknown of the quadratic program moves each input of each stage.

    `movable` is (stage, input), and the result is (stage, input, unknown), of zeros and ones. An
    input that cannot move has no unknown. With many stages or inputs, far stages share an unknown
    (move blocking), so the program stays small and a step's work grows only linearly. Only the
    step is shared: the inputs within a block need not be equal.

    A plan that `follows_forecast` has a shape of its own all along, which shared steps could not
    give it. It gets as many blocks as can be afforded.
    """
    stage_count, input_count = movable.shape
    block_of = _blocks(stage_count, input_count, follows_forecast)
    stages, inputs = np.nonzero(movable)
    has_unknown = np.zeros((stage_count, input_count), dtype=bool)
    has_unknown[block_of[stages], inputs] = True
    unknown_of = has_unknown.cumsum().reshape(stage_count, input_count) - 1
    basis = np.zeros((stage_count, input_count, np.count_nonzero(has_unknown)))
    basis[stages, inputs, unknown_of[block_of[stages], inputs]] = 1.0
    return basis


@dataclass(frozen=True, eq=False)
class Unknowns:
    """The unknowns of a quadratic program, and the inputs that each of them moves."""

    basis: Array
    """The `step_basis`."""
    maps: Array
    """The same as an affine function: with one more column, of zeros, for the constant term."""
    moved: Indexes
    """The flat indexes of the inputs that are moved, in the order of their unknowns."""
    starts: Indexes
    """Where each unknown's group of inputs starts in `moved`."""

    def bounds(self, below: Array, above: Array) -> tuple[Array, Array]:
        """Return each unknown's bounds, from those on the steps of all the inputs that it moves."""
        lower = below.take(self.moved)
        upper = above.take(self.moved)
        if len(self.starts) == len(self.moved):
            return lower, upper
        return np.maximum.reduceat(lower, self.starts), np.minimum.reduceat(upper, self.starts)


@remembering_last
def unknowns_of(movable: Mask, follows_forecast: bool) -> Unknowns:
    """Return the unknowns for inputs that are `movable` like this, as `step_basis` chooses them."""
    basis = step_basis(movable, follows_forecast=follows_forecast)
    maps = np.concatenate([basis, np.zeros((*movable.shape, 1))], axis=2)
    unknowns, moved = np.nonzero(basis.reshape(movable.size, basis.shape[-1]).T)
    return Unknowns(basis, maps, moved.copy(), np.flatnonzero(np.diff(unknowns, prepend=-1)))


def _blocks(stage_count: int, input_count: int, follows_forecast: bool) -> Indexes:
    """Return the block of each stage. Beyond the near stages, blocks lengthen geometrically."""
    block_of = np.arange(stage_count)
    affordable = max(_MOST_UNKNOWNS // input_count, _FEWEST_BLOCKS)
    most_single = affordable if follows_forecast else min(_MOST_SINGLE_STAGES, affordable)
    most_blocks = affordable if follows_forecast else min(_BLOCKS, affordable)
    if stage_count > most_single:
        near = most_blocks // 2
        # This goes from zero at the first far stage to one at the end of the horizon.
        progress = np.log(block_of[near:] / near) / np.log(stage_count / near)
        block_of[near:] = near + (progress * near).astype(int)
    return block_of


class Dynamics:
    """The collocation equations of a horizon, for a plant with `size` states.

    States, rates and defects are indexed (element, point, state), and `lengths` has each element's
    h in seconds. Every method but `defects` uses the last call of `linearize`.
    """

    def __init__(self, scheme: Collocation, size: int) -> None:
        differentiation, self.quadrature = scheme.coefficients
        self._differentiation = differentiation.T.copy()  # [D₀ D]
        self._from_points = differentiation[1:].T  # D
        self._start_side = -np.kron(differentiation[0, :, None], np.eye(size))  # -D₀, all states
        self._size = size
        self._degree = scheme.degree
        self._elements_per_stage = scheme.elements

    def defects(self, start: Array, points: Array, rates: Array, lengths: Array) -> Array:
        """Return how far the points are from obeying the model, from the state `start` on."""
        nodes = np.empty((len(points), self._degree + 1, self._size))
        nodes[0, 0] = start
        nodes[1:, 0] = points[:-1, -1]
        nodes[:, 1:] = points
        return self._differentiation @ nodes - lengths[:, None, None] * rates

    def linearize(self, jacobians: Array, lengths: Array) -> None:
        """Factor M and work out A and B for each element.

        `jacobians` is [∂f/∂x ∂f/∂u] at each point: (element, point, state, state or input).
        """
        size = self._size
        element_count = len(lengths)
        equation_count = self._degree * size
        stretched = lengths[:, None, None, None] * jacobians
        self._factors = factor(self._from_points, stretched[..., :size])
        sides = np.empty((element_count, equation_count, jacobians.shape[-1]))
        sides[..., :size] = self._start_side
        sides[..., size:] = stretched[..., size:].reshape(element_count, equation_count, -1)
        solved = self._factors.solve(sides)
        # The rows of both go point by point, so the last `size` are those of the element's end.
        self._by_start = solved[..., :size].copy()  # A
        self._by_input = solved[..., size:]  # B

    def responses(self, defects: Array, basis: Array) -> Array:
        """Return the step in the states as an affine function of the program's unknowns.

        `basis` is (element, input, unknown). The result is (element, point, state, unknown), with
        one more column for the constant term, which is the `defect_correction`.
        """
        element_count = len(defects)
        corrections = -self._factors.solve(defects.reshape(element_count, -1, 1))
        responses = np.concatenate([self._by_input @ basis, corrections], axis=2)
        self._carry_forward(responses)
        return responses.reshape(element_count, self._degree, self._size, -1)

    def defect_correction(self, defects: Array) -> Array:
        """Return the Newton step in the states that removes the defects with unchanged inputs."""
        steps = -self._factors.solve(defects.reshape(len(defects), -1, 1))[..., 0]
        self._carry_forward(steps)
        return steps.reshape(defects.shape)

    def _carry_forward(self, steps: Array) -> None:
        """Add A Δx₀ to each element's step, in place, from the first element to the last."""
        ends = steps[:-1, -self._size :]
        for step, by_start, start in zip(steps[1:], self._by_start[1:], ends, strict=True):
            step += by_start.dot(start)

    def by_stage(self) -> tuple[Array, Array]:
        """Return each stage's a and b in Δx(end of stage) = a Δx(start of stage) + b Δu."""
        every = self._elements_per_stage
        by_start = self._by_start[:, -self._size :]
        by_input = self._by_input[:, -self._size :]
        a = by_start[::every]
        b = by_input[::every]
        for later in range(1, every):
            a = by_start[later::every] @ a
            b = by_start[later::every] @ b + by_input[later::every]
        return a, b

    def responses_under(self, gains: Array, defects: Array, maps: Array) -> tuple[Array, Array]:
        """Return the steps in the states and in the inputs, under a state feedback.

        Each stage's step is Δu = maps (v, 1) - gains Δx, where v are the unknowns and Δx is the
        step in the state at the stage's start. The first result is laid out as that of
        `responses`. The second is `maps`, (stage, input, unknown or constant), with the feedback.
        """
        element_count = len(defects)
        maps = maps.copy()
        responses = np.zeros((element_count, self._degree * self._size, maps.shape[-1]))
        responses[..., -1:] = -self._factors.solve(defects.reshape(element_count, -1, 1))
        start = np.zeros((self._size, maps.shape[-1]))
        for element, response in enumerate(responses):
            stage, place = divmod(element, self._elements_per_stage)
            if place == 0:
                maps[stage] -= gains[stage] @ start
            response += self._by_start[element] @ start + self._by_input[element] @ maps[stage]
            start = response[-self._size :]
        return responses.reshape(element_count, self._degree, self._size, -1), maps

    def lasting_errors(self, defects: Array) -> Array:
        """Return, for each element, the worst error at its end that survives a further element.

        An error in a much faster mode is large after every step, and gone before it matters. The
        element's own A stands in for that of the next.
        """
        size = self._size
        errors = self._factors.solve(defects.reshape(len(defects), -1, 1))[:, -size:]
        return np.abs(self._by_start[:, -size:] @ errors).max(axis=(1, 2))

    def multipliers(self, gradients: Array, gains: Array | None = None) -> Array:
        """Return the defects' multipliers, for a cost with these gradients in the points' states.

        They make the Lagrangian stationary in the states, and come from the adjoint recursion,
        backward along the horizon. `gains` are those of the feedback, if there is one.
        """
        adjoints = gradients.reshape(len(gradients), -1).copy()
        by_start = self._by_start
        if gains is not None:
            element_gains = np.repeat(gains, self._elements_per_stage, axis=0)
            by_start = by_start - self._by_input @ element_gains
        ends = adjoints[-2::-1, -self._size :]
        for end, later, of_later in zip(ends, adjoints[:0:-1], by_start[:0:-1], strict=True):
            end += later.dot(of_later)
        return -self._factors.solve_transposed(adjoints[..., None]).reshape(gradients.shape)
