"""A demand charge as a term of a schedule's cost, and as a part of its quadratic program.

With m_i the charged formula's mean over the period up to check i, each billing interval b costs

    price_b · max(0, the highest m_i in it - the peak that is paid for already)

The program gets one more unknown for each interval, its *rise*, which has that price and lies
above each of those differences. The m_i are linearized in the *changes* to the schedule's inputs.
"""

import casadi as ca
import numpy as np

from gateway.control.schedule.billing import Billing
from gateway.control.schedule.gates import gates_of
from gateway.control.schedule.grid import Grid
from gateway.control.schedule.program import Program
from gateway.control.solver.qp import Rows
from gateway.model import Array, Plant, vector

_NUDGE = 1e-6
"""The step of a finite difference, in scales. Rounding and curvature both leave it six digits."""


class PeakCost:
    """The charge on one grid. Its methods take the states and inputs in each interval, as rows."""

    def __init__(self, plant: Plant, billing: Billing, grid: Grid, outlook: Array) -> None:
        self._plant = plant
        self._billing = billing
        self._outlook = outlook
        self._formula: ca.Function = plant.equations.charged
        ends = grid.checks
        since = np.maximum(ends[:, None] - plant.period, ends - grid.lengths)
        overlaps = (np.minimum(ends[:, None], ends) - since).clip(0.0)
        self._averaging = overlaps / plant.period
        """The share that each interval has in the period up to each check, as (check, interval)."""

    def money(self, states: Array, inputs: Array) -> float:
        """Return what a schedule has to pay."""
        rises = np.zeros(len(self._billing.prices))
        np.maximum.at(rises, self._billing.interval_of, self._beyond_paid(states, inputs))
        return float(self._billing.prices @ rises)

    def added_to(
        self, program: Program, states: Array, inputs: Array, jacobians: Array, per_money: float
    ) -> Program:
        """Return the program with the rises as its last unknowns, and their rows as its last.

        `jacobians` say how the visible states and the inputs move: (interval, variable, change).
        """
        billing = self._billing
        count = len(billing.prices)
        slopes = np.einsum("iv,ivc->ic", self._slopes(states, inputs), jacobians)
        scale = float(np.abs(slopes).max()) or 1.0
        upper = -self._beyond_paid(states, inputs) / scale
        matrix = np.hstack([self._averaging @ slopes / scale, -np.eye(count)[billing.interval_of]])
        endless = np.full(len(upper), np.inf)
        rows = program.rows
        widened = np.pad(rows.matrix, ((0, 0), (0, count)))
        return Program(
            hessian=np.pad(program.hessian, (0, count)),
            gradient=np.append(program.gradient, per_money * scale * billing.prices),
            lower=np.append(program.lower, np.zeros(count)),
            upper=np.append(program.upper, np.full(count, np.inf)),
            rows=Rows(widened, rows.lower, rows.upper, rows.penalties).joined(
                Rows(matrix, -endless, upper, endless)
            ),
        )

    def _beyond_paid(self, states: Array, inputs: Array) -> Array:
        """Return how far the mean up to each check is above the peak that has been paid for."""
        billing = self._billing
        before_now = (1 - self._averaging.sum(axis=1)) * billing.recent_mean
        means = self._averaging @ self._values(states, inputs) + before_now
        return vector(means - billing.paid_for[billing.interval_of])

    def _values(self, states: Array, inputs: Array) -> Array:
        return vector(self._formula(states.T, inputs.T, self._outlook.T))

    def _slopes(self, states: Array, inputs: Array) -> Array:
        """Return the formula's slopes in the visible states and the inputs, for one scale of each.

        As in a prediction, a switched input's is a secant, and a gated one's has its machine on.
        """
        plant = self._plant
        gates = gates_of(plant)
        values = self._values(states, inputs)
        columns = []
        for step in _NUDGE * np.diag(plant.state_scale)[: len(plant.visible)]:
            columns.append((self._values(states + step, inputs) - values) / _NUDGE)
        for index, scale in enumerate(plant.input_scale):
            low = gates.opened(inputs, index) if index in gates.switch_of else inputs.copy()
            share = _NUDGE
            if index in plant.inputs.steps:
                low[:, index] = plant.inputs.steps[index][0]
                share = 1.0
            high = low.copy()
            high[:, index] += share * scale
            columns.append((self._values(states, high) - self._values(states, low)) / share)
        return np.nan_to_num(np.column_stack(columns))
