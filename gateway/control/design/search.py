"""The search for counterexamples: states in a region from which its explicit controller h fails.

A region V(x) ≤ level comes from a linear model. For the LEMPC's stability argument (Lao, Ellis and
Christofides, 2014) it must also be invariant under h on the nonlinear one. So from each of a few
hundred states x, the saturated h(x) is applied for one period, to reach x⁺. That has to give

    V(x⁺) ≤ V(x),    and no state beyond a limit on the way.

The search starts in the directions that the linear model marks as critical and in random ones, on
the edge and on two inner shells. It then climbs from the worst points by random steps. Finding no
counterexample is evidence, and not a proof.

Points are kept in the coordinates in which the region is the unit ball. Each gets two
*violations*, of which a positive one is a failure: V(x⁺)/V(x) - 1, and the furthest that a limit
is passed as a share of its state's scale.
"""

import contextlib
from dataclasses import replace

import numpy as np

from gateway.control.design.region import Check, Region
from gateway.control.solver.dormand_prince import MoveIntegrator
from gateway.model import LIMIT_TOLERANCE, Array, IntegrationError, Integrator, Plant
from gateway.model.buffered import Compiler
from gateway.model.runge_kutta import RungeKutta

_FINE_TOLERANCE = 1e-8
"""The integration error, in scales, at which a result is final. A slow mode moves V very little."""
_ROUGH_TOLERANCE = 1e-5
"""The tolerance of a first, cheaper adaptive pass, which settles the points that are not close."""
_CLEAR_VIOLATIONS = (0.02, 1e-3)
"""How far from zero the violations of V and of a limit must be, for the rough pass to be trusted.

Both are a hundred times its tolerance or more. That of V is larger, since a thin region magnifies
an error in the state.
"""
_LIMIT_SLACK = LIMIT_TOLERANCE / 100
"""How far a limit may be passed, in scales. A state that starts on its limit needs some slack."""
_CORE_FILL = 1e-3
"""The V/level under which V need not fall any further. So near the centre, errors would decide."""

_SHRINK = 0.7
"""The factor on the level after a failure. Nearer to one, it finds more room in more searches."""
_SMALLEST_LEVEL = 1e-4
"""The share of the first level at which shrinking gives up. That is a hundredth of the radius."""
_SAFETY = 0.95
"""The share of the first level to pass that is kept, for the points that were never tried."""

_SLOWEST_DIRECTIONS = 3
"""How many of the directions in which the linear model's V falls least are tried."""
_RANDOM_POINTS_PER_STATE = 40
"""The random points on the edge, for each state. They look for what the linear model misses."""
_MOST_RANDOM_POINTS = 160
"""The cap on the random points, since each costs a large plant a slow integration."""
_INNER_RADII = (0.7, 0.4)
"""The inner shells, as shares of the radius. V has to fall inside the region too."""
_INNER_THINNING = 4
"""An inner shell takes one in this many of the edge's points. Most failures are on the edge."""
_FIRST_BATCH = 16
"""The points that are tried first. They are critical ones, so a failure often spares the rest."""

_CLIMB_STEPS = (0.5, 0.3, 0.2, 0.1, 0.05)
"""The step of each round of climbing, as a share of the radius. It shrinks to close in."""
_CLIMBERS = 3
"""How many of the worst points each round climbs from, for each of the two violations."""
_CLIMB_TRIES = 4
"""The random steps from each of those points in a round. More would be surer, and slower."""


class CounterexampleSearch:
    """The test of regions on one plant's nonlinear equations, at fixed disturbances."""

    def __init__(self, plant: Plant, disturbances: Array, compiler: Compiler | None = None) -> None:
        self._plant = plant
        self._disturbances = disturbances
        self._runge_kutta = RungeKutta(plant, _FINE_TOLERANCE)
        self._rough = MoveIntegrator(plant, _ROUGH_TOLERANCE, compiler)
        self._fine = MoveIntegrator(plant, _FINE_TOLERANCE, compiler)

    def shrink(self, region: Region) -> Region | None:
        """Return the region at the highest level with no counterexample, if there is such a one."""
        level = region.level
        while level > _SMALLEST_LEVEL * region.level:
            check = self.check(replace(region, level=level), stop_at_first=True)
            if check.passed:
                return replace(region, level=_SAFETY * level, check=check)
            level *= _SHRINK
        return None

    def check(self, region: Region, *, stop_at_first: bool = False) -> Check:
        """Search a region, and count the points that were tried and those that failed.

        With `stop_at_first`, the counts show only whether there is a failure.
        """
        random = np.random.default_rng(0)  # A fixed seed makes a design repeatable.
        points = self._first_points(region, random)
        violations = self._try(region, points[:_FIRST_BATCH], stop_at_first)
        if not (stop_at_first and _has_failure(violations)):
            others = self._try(region, points[_FIRST_BATCH:], stop_at_first)
            violations = np.vstack([violations, others])
        # With one state, a shell is two points and there is nowhere to climb.
        steps = _CLIMB_STEPS if len(region.center) > 1 else ()
        for step in steps:
            if _has_failure(violations):
                break
            nearby = _near_the_worst(points, violations, step, random)
            points = np.vstack([points, nearby])
            violations = np.vstack([violations, self._try(region, nearby, stop_at_first)])
        escapes, limit_breaks = (violations > 0).sum(axis=0)
        return Check(len(violations), int(escapes), int(limit_breaks))

    def _first_points(self, region: Region, random: np.random.Generator) -> Array:
        """Return the points to start from, one a row, with the likeliest to fail first."""
        size = len(region.center)
        if size == 1:
            edge = np.array([[1.0], [-1.0]])
            inner = edge
        else:
            critical = self._critical_directions(region)
            count = min(_RANDOM_POINTS_PER_STATE * size, _MOST_RANDOM_POINTS)
            scattered = _normalized(random.normal(size=(count, size)))
            edge = np.vstack([critical, -critical, scattered])
            inner = edge[::_INNER_THINNING]
        return np.vstack([edge, *(radius * inner for radius in _INNER_RADII)])

    def _critical_directions(self, region: Region) -> Array:
        """Return the directions in which a state or an input is largest, or V falls least."""
        # A point z of the unit ball stands for the state center + to_state @ z.
        to_state = (region.from_unit_ball(np.eye(len(region.center))) - region.center).T
        a, b = self._plant.linearize(region.center, region.inputs, self._disturbances)
        closed_loop = np.linalg.solve(to_state, (a - b @ region.gain) @ to_state)
        _, _, singular_vectors = np.linalg.svd(closed_loop)
        slowest = singular_vectors[:_SLOWEST_DIRECTIONS]
        directions = np.vstack([to_state, region.gain @ to_state, slowest])
        return _normalized(directions[np.linalg.norm(directions, axis=1) > 0])

    def _try(self, region: Region, points: Array, stop_at_first: bool) -> Array:
        """Apply h for one period from each point, and return a row of violations for each.

        Fixed steps take all the points at once. Adaptive steps take those for which the fixed were
        not accurate enough. A point that `stop_at_first` skips has violations of minus infinity.
        """
        plant = self._plant
        states = np.clip(region.from_unit_ball(points), plant.states.lower, plant.states.upper)
        inputs = np.clip(region.feedback(states), plant.inputs.lower, plant.inputs.upper)
        # An actuator that is out stays at its rest, even if an operator's limit excludes that.
        inputs = np.where(region.gain.any(axis=1), inputs, region.inputs)
        paths = self._runge_kutta.paths(states, inputs, self._disturbances)
        is_accurate = ~np.isnan(paths[:, 0, 0])
        violations = np.full((len(points), 2), -np.inf)
        violations[is_accurate] = self._violations(region, states[is_accurate], paths[is_accurate])
        for row in np.flatnonzero(~is_accurate):
            if stop_at_first and _has_failure(violations):
                break
            violations[row] = self._try_adaptively(region, states[row], inputs[row])
        return violations

    def _try_adaptively(self, region: Region, state: Array, inputs: Array) -> Array:
        """Return one state's violations, integrating finely only if the outcome is close."""

        def violations_by(integrator: Integrator) -> Array:
            motion = integrator.advance(state, inputs, self._disturbances, self._plant.period)
            return self._violations(region, state[None], motion.path[None]).ravel()

        with contextlib.suppress(IntegrationError):
            rough = violations_by(self._rough)
            if (np.abs(rough) > _CLEAR_VIOLATIONS).all():
                return rough
        try:
            return violations_by(self._fine)
        except IntegrationError:
            # A state from which the model diverges fails on both counts.
            return np.full(2, np.inf)

    def _violations(self, region: Region, states: Array, paths: Array) -> Array:
        """Return the violations of V and of the limits, for each state and its path."""
        # A V from the plant file need not fall everywhere. It only has to stay under its level.
        is_given = region.evidence == "given"
        ceilings = 1.0 if is_given else np.maximum(region.fills(states), _CORE_FILL)
        rises = region.fills(paths[:, -1]) / ceilings - 1
        excesses = self._plant.limit_excess(paths).max(axis=(1, 2))
        return np.column_stack([rises, excesses - _LIMIT_SLACK])


def _near_the_worst(
    points: Array, violations: Array, step: float, random: np.random.Generator
) -> Array:
    """Return random neighbours of the points that came nearest to failing, on the same shells."""
    worst_rows = np.argsort(-violations, axis=0)[:_CLIMBERS].ravel()
    starts = np.repeat(points[worst_rows], _CLIMB_TRIES, axis=0)
    radii = np.linalg.norm(starts, axis=1, keepdims=True)
    directions = _normalized(random.normal(size=starts.shape))
    return radii * _normalized(starts + step * directions)


def _has_failure(violations: Array) -> bool:
    return bool((violations > 0).any())


def _normalized(points: Array) -> Array:
    return points / np.linalg.norm(points, axis=1, keepdims=True)
