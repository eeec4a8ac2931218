"""Radau collocation of one stage of a horizon, and the choice of how fine it has to be.

A stage, over which the inputs u are constant, is cut into equal *elements* of length h. On each,
the state is a polynomial through the state at the element's start, x₀, and the states at `degree`
Radau *points*, x₁, x₂, ... The last point is the element's end. The polynomial has to obey the
model dx/dt = f(x, u, d) at each point j:

    defect_j = Σ_i D[i, j] x_i - h f(x_j, u, d) = 0

D is the differentiation matrix, and d are the disturbances. Radau's points damp fast modes, so a
stiff plant needs no short elements (Biegler, Nonlinear Programming, 2010).
"""

import contextlib
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from gateway.model import Array, IntegrationError, Integrator, Plant, vector

_PROBE_STEP = 0.25
"""The share of its range by which each input is stepped to judge a scheme.

It is large enough to stir a nonlinear model, and a step towards the middle stays within the range.
"""
_PROBE_PERIODS = 2
"""The periods after the step at which a scheme is judged.

By then the error in a mode much faster than the period has died away, and what is left is the
error that would add up along a horizon.
"""
_TOLERANCE = 1e-3
"""The error that a scheme may have, as a share of a state's scale.

With much more, moves would fail their check by simulation. With less, every solve has more points.
"""
_EARLY = 0.1
"""The share of a stage by which its first point must come, where a disturbance moves a kink.

A shortfall against a demand that has just stepped is at its largest as the stage begins. One that
is over by the first point is not seen, and its cost goes as the square of this share.
"""
_NEWTON_OPTIONS = {"error_on_fail": False, "show_eval_warnings": False, "max_iter": 50}
"""Newton's method starts near the answer. If it does not converge, the scheme quietly fails."""


@dataclass(frozen=True)
class Collocation:
    """A collocation scheme: `elements` equal elements in a stage, each with `degree` points."""

    degree: int
    elements: int

    @cached_property
    def coefficients(self) -> tuple[Array, Array]:
        """The differentiation matrix and the quadrature weights, for an element of length one.

        The matrix has a row for the element's start and for each point, and a column for each
        point. There is one weight for each point.
        """
        points = ca.collocation_points(self.degree, "radau")
        differentiation, _, quadrature = ca.collocation_coeff(points)
        return differentiation.full(), vector(quadrature)

    @cached_property
    def fractions(self) -> Array:
        """The time of each point of a stage, as a fraction of the stage. The last is one."""
        points = vector(ca.collocation_points(self.degree, "radau"))
        return np.add.outer(np.arange(self.elements), points).ravel() / self.elements

    @cached_property
    def weights(self) -> Array:
        """The weight of each point of a stage in a mean over that stage."""
        _, quadrature = self.coefficients
        return np.tile(quadrature, self.elements) / self.elements

    def stage_function(self, plant: Plant, lifted: int = 0) -> ca.Function:
        """Return (start, points, inputs, disturbances, duration) → (defects, mean profit).

        The states and the defects are divided by the plant's state scale, and the inputs are in
        their own units. `points` has one column for each point of the stage. For a plant whose
        kinks are `lifted`, it has that many more rows, with the value of each ramp.
        """
        start, u, all_disturbances = plant.rates.sx_in()
        d = ca.SX.sym("d", all_disturbances.numel() - lifted)
        ramps = ca.SX.sym("ramps", lifted, len(self.fractions))
        points = ca.SX.sym("points", start.numel(), len(self.fractions))
        duration = ca.SX.sym("duration")
        scale = ca.DM(plant.state_scale)
        differentiation, quadrature = self.coefficients
        defects = []
        profit = ca.SX(0)
        element_start = start
        for number, element in enumerate(ca.horzsplit(points, self.degree)):
            derivatives = ca.horzcat(element_start, element) @ differentiation
            for j in range(self.degree):
                x = element[:, j] * scale
                at_point = ca.vertcat(d, ramps[:, number * self.degree + j])
                change = duration / self.elements * plant.rates(x, u, at_point) / scale
                defects.append(derivatives[:, j] - change)
                profit += quadrature[j] / self.elements * plant.profit(x, u, at_point)
            element_start = element[:, -1]
        arguments = [start, ca.vertcat(points, ramps), u, d, duration]
        return ca.Function("stage", arguments, [ca.vertcat(*defects), profit])


_SCHEMES = (Collocation(2, 1), Collocation(3, 1), Collocation(3, 2), Collocation(3, 4))
"""The schemes that are tried, from the fewest points to the most."""
_FINEST = Collocation(3, 8)
"""The scheme for a plant that no other suits. A solve's work grows with the number of points."""


class _Probe(NamedTuple):
    """A step test: the inputs after the step, and the scaled state at which CVODES ends."""

    inputs: Array
    end: Array


def choose_collocation(plant: Plant, *, has_moving_kink: bool = False) -> Collocation:
    """Return the coarsest scheme that agrees with CVODES after a step in each input.

    A kink that a disturbance moves across a state also needs a point early in each stage.
    """
    probes = _probes(plant)
    for scheme in _SCHEMES:
        starts_blind = has_moving_kink and scheme.fractions[0] > _EARLY
        if not starts_blind and _agrees(plant, scheme, probes):
            return scheme
    return _FINEST


def _probes(plant: Plant) -> list[_Probe]:
    """Step each input towards the middle of its range. Skip a step that cannot be integrated."""
    integrator = Integrator(plant)
    inputs = plant.inputs
    inward = np.where(inputs.initial > (inputs.lower + inputs.upper) / 2, -1, 1)
    duration = _PROBE_PERIODS * plant.period
    probes = []
    for stepped in inputs.initial + np.diag(_PROBE_STEP * inward * plant.input_scale):
        with contextlib.suppress(IntegrationError):
            motion = integrator.advance(plant.states.initial, stepped, plant.nominal, duration)
            probes.append(_Probe(stepped, motion.end / plant.state_scale))
    return probes


def _agrees(plant: Plant, scheme: Collocation, probes: list[_Probe]) -> bool:
    """Return whether the scheme, with stages of one period, ends where each probe does."""
    repeated = Collocation(scheme.degree, _PROBE_PERIODS * scheme.elements)
    point_count = len(repeated.fractions)
    state_count = len(plant.states)
    points = ca.SX.sym("points", state_count, point_count)
    u = ca.SX.sym("u", len(plant.inputs))
    start = plant.states.initial / plant.state_scale
    duration = _PROBE_PERIODS * plant.period
    defects, _ = repeated.stage_function(plant)(start, points, u, plant.nominal, duration)
    equations = {"x": ca.vec(points), "p": u, "g": defects}
    solve = ca.rootfinder("step", "newton", equations, _NEWTON_OPTIONS)

    def error(probe: _Probe) -> float:
        solved = vector(solve(np.tile(probe.end, point_count), probe.inputs))
        end = solved[-state_count:] * plant.state_scale
        # The slight lag that stands in for an output's formula is no error of the scheme.
        taps = plant.timing.taps_now(probe.inputs, plant.nominal, None)
        end = plant.timing.with_prompt_outputs(end, probe.inputs, plant.nominal, taps)
        return float(np.abs(end / plant.state_scale - probe.end).max())

    return all(error(probe) <= _TOLERANCE for probe in probes)
