"""Radau collocation of one stage, and the choice of how fine it has to be."""

import contextlib
from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from gateway.model import Array, IntegrationError, Integrator, Plant, vector

_PROBE_STEP = 0.25
"""The share of its range by which each input is stepped to judge a scheme."""
_TOLERANCE = 1e-3
"""The error that a scheme may have, as a share of a state's scale."""


@dataclass(frozen=True)
class Collocation:
    degree: int
    elements: int

    @cached_property
    def coefficients(self) -> tuple[Array, Array]:
        """For an element of length one: each point's slope, a column, as a sum over the left
        end and the points; and the points' quadrature weights."""
        slopes, _, weights = ca.collocation_coeff(ca.collocation_points(self.degree, "radau"))
        return slopes.full(), vector(weights)

    @cached_property
    def fractions(self) -> Array:
        """When in the stage each point is. The last is its end."""
        points = vector(ca.collocation_points(self.degree, "radau"))
        return np.add.outer(np.arange(self.elements), points).ravel() / self.elements

    @cached_property
    def weights(self) -> Array:
        """Of each point in a mean over the stage."""
        return np.tile(self.coefficients[1], self.elements) / self.elements

    def stage_function(self, plant: Plant) -> ca.Function:
        """(start, points, inputs, disturbances, duration) → (defects, mean profit).

        States are divided by the plant's state scale; `points` has one column a point.
        """
        start, u, d = plant.rates.sx_in()
        points = ca.SX.sym("points", start.numel(), len(self.fractions))
        duration, scale = ca.SX.sym("duration"), ca.DM(plant.state_scale)
        slopes, weights = self.coefficients
        defects, profit, left = [], ca.SX(0), start
        for element in ca.horzsplit(points, self.degree):
            derivatives = ca.horzcat(left, element) @ slopes
            for j in range(self.degree):
                x = element[:, j] * scale
                change = duration / self.elements * plant.rates(x, u, d) / scale
                defects.append(derivatives[:, j] - change)
                profit += weights[j] / self.elements * plant.profit(x, u, d)
            left = element[:, -1]
        return ca.Function("stage", [start, points, u, d, duration], [ca.vertcat(*defects), profit])


_SCHEMES = (Collocation(2, 1), Collocation(3, 1), Collocation(3, 2), Collocation(3, 4))
_FINEST = Collocation(3, 8)


def choose_collocation(plant: Plant) -> Collocation:
    """The coarsest scheme that agrees with CVODES after a step in each input.

    They are compared after two periods. By then the error in a mode much faster than the
    period has died away, and what is left is the error that would add up along a horizon.
    """
    integrator, inputs = Integrator(plant), plant.inputs
    inward = np.where(inputs.initial > (inputs.lower + inputs.upper) / 2, -1, 1)
    probes = []
    for stepped in inputs.initial + np.diag(_PROBE_STEP * inward * plant.input_scale):
        with contextlib.suppress(IntegrationError):
            motion = integrator.advance(
                plant.states.initial, stepped, plant.nominal, 2 * plant.period
            )
            probes.append((stepped, motion.end / plant.state_scale))
    return next((scheme for scheme in _SCHEMES if _agrees(plant, scheme, probes)), _FINEST)


def _agrees(plant: Plant, scheme: Collocation, probes: list[tuple[Array, Array]]) -> bool:
    twice = Collocation(scheme.degree, 2 * scheme.elements)
    count, size = len(twice.fractions), len(plant.states)
    points, u = ca.SX.sym("points", size, count), ca.SX.sym("u", len(plant.inputs))
    start = plant.states.initial / plant.state_scale
    defects, _ = twice.stage_function(plant)(start, points, u, plant.nominal, 2 * plant.period)
    options = {"error_on_fail": False, "show_eval_warnings": False, "max_iter": 50}
    solve = ca.rootfinder("step", "newton", {"x": ca.vec(points), "p": u, "g": defects}, options)
    return all(
        np.abs(vector(solve(np.tile(end, count), stepped))[-size:] - end).max() <= _TOLERANCE
        for stepped, end in probes
    )
