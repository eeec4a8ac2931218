"""The cost of a schedule, and the quadratic model of that cost around a prediction.

A *schedule* is an MPC's plan of the inputs until the plant has settled. A *switched* input takes
only certain values, and a variable's *scale* is its range or typical size.

The horizon is cut into intervals i, and the inputs u are constant over each stage k of one or more
intervals. With n_i the length of an interval in periods, and x_i the state at its midpoint:

    cost = Σ_i n_i (state_weights · (x_i - target)² + input_weights · (u_i - input_target)²
                    - profit · (the plant's profit at x_i and u_i))
           + Σ_k move_weights · (u_k - u_(k-1))²
           - (Σ_i n_i) costate · (the final state)
           + any demand charge, as in `peak_cost.py`

The weights are those of the problem's `Objective`, which is scaled to about one, so a cost of one
is about a period's worth of the whole objective. Only the visible states are tracked: those of the
plant file, and not those that realize its responses. A switched input has no move suppression,
since its starts have a cost of their own.

Derivatives are in the *changes*: those of each stage's inputs, in scales, stage after stage.
"""

import casadi as ca
import numpy as np

from gateway.control.schedule.billing import Billing
from gateway.control.schedule.gates import gates_of
from gateway.control.schedule.grid import Grid
from gateway.control.schedule.peak_cost import PeakCost
from gateway.control.schedule.prediction import Prediction, Sensitivities
from gateway.control.schedule.program import Program
from gateway.control.solver.kinks import Kinks
from gateway.control.solver.problem import Problem
from gateway.model import Array, Plant, vector
from gateway.model.running import duties


class ProfitSlopes:
    """The profit's gradient and Hessian in the visible states and then the inputs, in scales.

    They are those of the profit with its kinks rounded, so that a corner shows as curvature.
    """

    def __init__(self, plant: Plant) -> None:
        self.kinks = Kinks(plant)
        profit = self.kinks.rounded.profit
        x, u, d = profit.sx_in()
        variables = ca.vertcat(x[: len(plant.visible)], u)
        scales = ca.DM(np.append(plant.state_scale[: len(plant.visible)], plant.input_scale))
        hessian, gradient = ca.hessian(profit(x, u, d), variables)
        self.curved = np.unique(np.array(hessian.sparsity().row(), dtype=int))
        """The indexes of the variables in which the profit is not linear."""
        self.is_rounded = self.kinks.count > 0 and ca.depends_on(hessian, d[len(plant.nominal) :])
        """Whether the profit has a kink, so that its derivatives are only near the truth."""
        curved = self.curved.tolist()
        scaled_hessian = (ca.diag(scales) @ hessian @ ca.diag(scales))[curved, curved]
        outputs = [gradient * scales, ca.vec(scaled_hessian)]
        self._function = ca.Function("profit_derivatives", [x, u, d], outputs)

    def at(self, states: Array, inputs: Array, disturbances: Array) -> tuple[Array, Array]:
        """Return the gradient and the Hessian at each row of the arguments.

        A Hessian has only the `curved` variables. A derivative that is undefined counts as zero.
        A row of `disturbances` ends with the width over which each kink is rounded.
        """
        gradients, hessians = self._function(states.T, inputs.T, disturbances.T)
        shape = len(states), len(self.curved), len(self.curved)
        return np.nan_to_num(gradients.full().T), np.nan_to_num(hessians.full().T).reshape(shape)


class Cost:
    """The cost of one problem on one grid. `outlook` has the disturbances in each interval."""

    def __init__(
        self,
        plant: Plant,
        profit: ProfitSlopes,
        problem: Problem,
        grid: Grid,
        outlook: Array,
        billing: Billing | None = None,
    ) -> None:
        self._peak = PeakCost(plant, billing, grid, outlook) if billing else None
        self._plant = plant
        self._profit = profit
        self._problem = problem
        self._grid = grid
        self._outlook = outlook
        self._kink_sizes = profit.kinks.sizes_in(problem)
        objective = problem.objective
        self._periods = grid.lengths / plant.period
        self._profit_weights = objective.profit * self._periods
        self._final_weights = objective.costate * plant.state_scale * self._periods.sum()

        # The tracked variables are the visible states and then the inputs.
        visible = len(plant.visible)
        self._visible_count = visible
        self._scales = np.append(plant.state_scale[:visible], plant.input_scale)
        weights = self._by_interval(objective.state_weights, objective.input_weights)
        self._tracking_weights = self._periods[:, None] * weights * self._scales**2
        self._target = self._by_interval(problem.target, objective.input_target)

        self._move_weights = objective.move_weights * plant.input_scale**2
        self._move_weights[list(plant.inputs.steps)] = 0.0

    def value(self, prediction: Prediction) -> float:
        """Return the cost of a predicted schedule."""
        states, inputs = self._midpoints(prediction)
        earned = self._profit_weights @ self._profits(states, inputs)
        earned += self._final_weights @ (prediction.path[-1] / self._plant.state_scale)
        if self._peak:
            earned -= self.from_money(self._peak.money(states, inputs))
        tracking = (self._errors(states, inputs) ** 2 * self._tracking_weights).sum()
        move_suppression = (self._moves(prediction) ** 2 @ self._move_weights).sum()
        return float(tracking + move_suppression + self._sparing(inputs).sum() - earned)

    def quadratic_model(
        self, around: Prediction, sensitivities: Sensitivities, radius: float = 0.0
    ) -> tuple[Array, Array]:
        """Return a convex Hessian and the gradient of the cost, in the changes.

        The Hessian is of the Gauss-Newton kind: it leaves out the curvature of the dynamics, and
        any negative curvature of the cost. The gradient leaves out the direct effect of a switched
        input on the profit, which `switched_costs` gives exactly.

        The model is for changes of up to `radius` scales. Kinks are rounded over a like width, so
        that it knows of the corners which such a change could reach.
        """
        stage_count, input_count = around.inputs.shape
        # Each of these Jacobians has the changes along its last axis.
        input_jacobians = np.eye(around.inputs.size).reshape(stage_count, input_count, -1)
        move_jacobians = np.diff(input_jacobians, axis=0, prepend=0.0)
        jacobians = self._midpoint_jacobians(sensitivities, input_jacobians)

        states, inputs = self._midpoints(around)
        widths = np.tile(radius * self._kink_sizes, (len(states), 1))
        disturbances = np.hstack([self._outlook, widths])
        profit_gradients, profit_hessians = self._profit_slopes(states, inputs, disturbances)
        switched = [self._visible_count + index for index in self._plant.inputs.steps]
        profit_gradients[:, switched] = 0.0
        tracking_curvatures = 2 * self._tracking_weights
        gradients = (
            tracking_curvatures * self._errors(states, inputs)
            - self._profit_weights[:, None] * profit_gradients
        )
        gradient = np.tensordot(gradients, jacobians, 2) - self._final_weights @ sensitivities.final
        gradient += np.tensordot(2 * self._move_weights * self._moves(around), move_jacobians, 2)

        # The Hessian is built as FᵀF, from a block of rows of F for each term of the cost.
        profit_roots = _convex_roots(-self._profit_weights[:, None, None] * profit_hessians)
        tracked = self._tracking_weights.any(axis=0)
        blocks = [
            profit_roots @ jacobians[:, self._profit.curved],
            np.sqrt(tracking_curvatures[:, tracked, None]) * jacobians[:, tracked],
            np.sqrt(2 * self._move_weights)[:, None] * move_jacobians,
        ]
        factor = np.concatenate([block.reshape(-1, around.inputs.size) for block in blocks])
        return factor.T @ factor, gradient

    def with_peak(
        self, program: Program, around: Prediction, sensitivities: Sensitivities
    ) -> Program:
        """Return the program with any demand charge, whose unknowns come after the changes."""
        if self._peak is None:
            return program
        input_jacobians = np.eye(around.inputs.size).reshape(*around.inputs.shape, -1)
        jacobians = self._midpoint_jacobians(sensitivities, input_jacobians)
        return self._peak.added_to(program, *self._midpoints(around), jacobians, self.from_money(1))

    def _profit_slopes(self, states: Array, inputs: Array, known: Array) -> tuple[Array, Array]:
        """Return the profit's gradients and Hessians, with a gated input's machine taken as on."""
        gradients, hessians = self._profit.at(states, inputs, known)
        gates = gates_of(self._plant)
        for index in gates.switch_of:
            column = self._visible_count + index
            on_gradients, on_hessians = self._profit.at(states, gates.opened(inputs, index), known)
            gradients[:, column] = on_gradients[:, column]
            # The product stands for the load, so what was their mixed curvature is gone.
            for place in np.flatnonzero(self._profit.curved == column):
                hessians[:, place, :] = 0.0
                hessians[:, :, place] = 0.0
                hessians[:, place, place] = on_hessians[:, place, place]
        return gradients, hessians

    def switched_costs(self, around: Prediction, index: int, values: Array) -> Array:
        """Return the profit's term of the cost with one input at each value, as (stage, value).

        The states and the other inputs stay as predicted, so this is the input's direct effect.
        """
        states, inputs = self._midpoints(around)
        costs = np.zeros((len(around.inputs), len(values)))
        for column, value in enumerate(values):
            inputs[:, index] = value
            by_interval = self._sparing(inputs) - self._profit_weights * self._profits(
                states, inputs
            )
            np.add.at(costs[:, column], self._grid.stage_of, by_interval)
        return costs

    def from_money(self, amount: float) -> float:
        """Return what a single payment, such as that for a start, adds to the cost."""
        return amount * self._problem.objective.profit * self._plant.time_unit / self._plant.period

    def _by_interval(self, of_states: Array, of_inputs: Array) -> Array:
        """Return the tracked variables' values in each interval. The inputs' may vary by stage."""
        grid = self._grid
        states = np.tile(of_states[: self._visible_count], (len(grid.lengths), 1))
        inputs = np.broadcast_to(of_inputs, grid.stages.lower.shape)[grid.stage_of]
        return np.hstack([states, inputs])

    def _midpoints(self, prediction: Prediction) -> tuple[Array, Array]:
        """Return the states at the middle of each interval, and the inputs in it."""
        starts = np.vstack([self._problem.state, prediction.path[:-1]])
        return (starts + prediction.path) / 2, prediction.inputs[self._grid.stage_of]

    def _midpoint_jacobians(self, sensitivities: Sensitivities, input_jacobians: Array) -> Array:
        """Return how the tracked variables move at the midpoints: (interval, variable, change)."""
        at_ends = sensitivities.visible
        at_starts = np.concatenate([np.zeros_like(at_ends[:1]), at_ends[:-1]])
        of_states = (at_ends + at_starts) / 2
        return np.concatenate([of_states, input_jacobians[self._grid.stage_of]], axis=1)

    def _profits(self, states: Array, inputs: Array) -> Array:
        """Return the plant's rate of profit in each interval."""
        return vector(self._plant.profit(states.T, inputs.T, self._outlook.T))

    def _sparing(self, inputs: Array) -> Array:
        """Return the cost in each interval of running the machines that are to be spared."""
        weights = self._problem.objective.run_weights
        if not np.any(weights):
            return np.zeros(len(inputs))
        return self._periods * (duties(self._plant, inputs) * weights).sum(axis=1)

    def _errors(self, states: Array, inputs: Array) -> Array:
        """Return the tracked variables' distances from their targets, in scales."""
        tracked = np.hstack([states[:, : self._visible_count], inputs])
        return (tracked - self._target) / self._scales

    def _moves(self, prediction: Prediction) -> Array:
        """Return each input's change from the stage before, in scales."""
        before = self._problem.stages.previous[None]
        return np.diff(prediction.inputs, axis=0, prepend=before) / self._plant.input_scale


def _convex_roots(hessians: Array) -> Array:
    """Return, for each Hessian, an R for which RᵀR is the Hessian less its negative eigenvalues."""
    eigenvalues, eigenvectors = np.linalg.eigh(hessians)
    return np.sqrt(eigenvalues.clip(0.0))[..., None] * eigenvectors.swapaxes(1, 2)
