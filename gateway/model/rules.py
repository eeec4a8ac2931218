"""The plant file's `[rules]`: linear inequalities in the inputs that no move ever breaks.

Together they are

    matrix @ inputs ≤ bounds(disturbances)

Each row is scaled so that the input which counts most in it changes it by one across its range.
"""

from collections.abc import Sequence

import casadi as ca
import numpy as np

from gateway.base.errors import BadInputError
from gateway.model.arrays import Array, Mask, vector
from gateway.model.variables import Variables

RULE_TOLERANCE = 1e-6
"""How far a scaled row may pass its bound and count as kept. That much is a solver's rounding."""


class Rules:
    """The rules of one plant. It is false if there are none."""

    def __init__(
        self, names: Sequence[str], excess: ca.Function, inputs: Variables, known_count: int
    ) -> None:
        """Take the rules from the `excess` of each, a function of (state, inputs, disturbances).

        Only the first `known_count` disturbances count, so no estimated mismatch moves a rule.
        """
        self.names = tuple(names)
        self._inputs = inputs
        x, u, d = excess.sx_in()
        known = ca.vertcat(d[:known_count, 0], ca.SX.zeros(d.numel() - known_count))
        rows = excess(x, u, known)
        slopes = ca.jacobian(rows, u)
        for index, name in enumerate(self.names):
            _check_form(name, rows[index], slopes[index, :], x, ca.vertcat(u, d))
        matrix = np.reshape(ca.evalf(slopes).full(), (len(self.names), len(inputs)))
        sizes = np.abs(matrix * (inputs.upper - inputs.lower)).max(axis=1)
        self.matrix = matrix / sizes[:, None]
        with_no_input = excess(ca.SX.zeros(x.numel()), ca.SX.zeros(u.numel()), known)
        self._bounds = ca.Function("rule_bounds", [d], [ca.densify(-with_no_input / sizes)])

    def __bool__(self) -> bool:
        return bool(self.names)

    def bounds(self, disturbances: Array) -> Array:
        """Return each rule's bound under a disturbance vector, or a row for each of several."""
        shape = *disturbances.shape[:-1], len(self.names)
        return self._bounds(disturbances.T).full().T.reshape(shape) if self else np.zeros(shape)

    def excess(self, inputs: ca.SX, disturbances: ca.SX) -> ca.SX:
        """Return how far each rule is broken, as an expression for a solver."""
        return ca.mtimes(ca.DM(self.matrix), inputs) - self._bounds(disturbances)

    def is_broken(self, inputs: Array, bounds: Array) -> Mask:
        """Mark the rules that the inputs break, or that each row of them does."""
        return np.asarray(inputs @ self.matrix.T > bounds + RULE_TOLERANCE)

    def broken_by(self, inputs: Array, disturbances: Array) -> list[str]:
        """Return the names of the rules that the inputs break under these disturbances."""
        return self.broken_at(inputs, self.bounds(disturbances))

    def broken_at(self, inputs: Array, bounds: Array) -> list[str]:
        """Return the names of the rules that the inputs break, with the rules at these bounds."""
        return [self.names[index] for index in np.flatnonzero(self.is_broken(inputs, bounds))]

    def nearest(self, inputs: Array, lower: Array, upper: Array, bounds: Array) -> Array | None:
        """Return the nearest inputs between `lower` and `upper` that keep the rules, if any do.

        The distance is the sum of the changes, in ranges. A switched input that is on one of its
        values ends on one, and any other is taken for a duty cycle.
        """
        if not self.is_broken(inputs, bounds).any():
            return inputs
        # SciPy's optimizers take long to load, and most plants have no rules.
        from scipy.optimize import Bounds, LinearConstraint, milp

        count = len(inputs)
        steps = {
            index: values
            for index, values in self._inputs.steps.items()
            if inputs[index] in values and lower[index] < upper[index]
        }
        # The variables are each input's rise, its fall, and then a choice for each of the steps.
        owners = vector([index for index, values in steps.items() for _ in values])
        values = np.concatenate([[], *steps.values()])
        changes = np.hstack([np.eye(count), -np.eye(count), np.zeros((count, len(values)))])
        rows = [
            LinearConstraint(changes, lower - inputs, upper - inputs),
            LinearConstraint(self.matrix @ changes, ub=bounds - self.matrix @ inputs),
        ]
        for index in steps:
            own = np.append(np.zeros(2 * count), owners == index)
            chosen = own * np.append(np.zeros(2 * count), values)
            rows.append(LinearConstraint(own, 1, 1))
            rows.append(LinearConstraint(chosen - changes[index], inputs[index], inputs[index]))
        weights = np.tile(1 / (self._inputs.upper - self._inputs.lower), 2)
        is_choice = np.arange(2 * count + len(values)) >= 2 * count
        costs = np.append(weights, np.zeros(len(values)))
        result = milp(costs, constraints=rows, integrality=is_choice, bounds=Bounds(0, np.inf))
        if result.x is None:
            return None
        nearest = np.clip(inputs + changes @ result.x, lower, upper)
        for index, own_values in steps.items():
            nearest[index] = own_values[np.abs(own_values - nearest[index]).argmin()]
        return vector(nearest)

    def check_can_be_kept(self, limits: Variables, disturbances: Array, when: str) -> None:
        """Raise `BadInputError` if no inputs within the limits keep the rules at that time."""
        bounds = self.bounds(disturbances)
        if self.nearest(limits.initial, limits.lower, limits.upper, bounds) is None:
            names = ", ".join(self.broken_by(limits.initial, disturbances))
            raise BadInputError(
                f"rules: no inputs within their limits keep {names} and every other rule {when}. "
                "Look for a sign that is turned round, or a bound that is too tight."
            )


def _check_form(name: str, row: ca.SX, slopes: ca.SX, states: ca.SX, others: ca.SX) -> None:
    remedy = "For any other formula, put a limit on an output."
    if ca.depends_on(row, states):
        raise BadInputError(
            f"rules.{name}: it depends on a state, which no move can set at once. "
            f"Use only inputs and disturbances. {remedy}"
        )
    if ca.depends_on(slopes, others):
        raise BadInputError(
            f"rules.{name}: it is not linear in the inputs. Multiply each only by a number. "
            f"{remedy}"
        )
    if not ca.evalf(slopes).full().any():
        raise BadInputError(f"rules.{name}: no input counts in it, so no move could keep it.")
