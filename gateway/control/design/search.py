"""The search for counterexamples: states in a region from which h does not keep its promise."""

import contextlib
from dataclasses import replace

import numpy as np

from gateway.control.design.region import Check, Region
from gateway.model import LIMIT_TOLERANCE, Array, IntegrationError, Integrator, Plant
from gateway.model.buffered import Compiler
from gateway.model.runge_kutta import RungeKutta

_TOLERANCE = 1e-8
_ROUGH_TOLERANCE = 1e-5
_CLEARLY = 0.02, 1e-3
"""Strains: of V, and of a limit."""
_SHRINK = 0.7
_SMALLEST_LEVEL = 1e-4
_SAFETY = 0.95
"""The level that is kept, as a share of the first one that passed."""
_CORE_FILL = 1e-3
"""This near the centre, V is not asked to fall any further."""
_INNER_RADII = (0.7, 0.4)
_LIKELIEST = 16
_CLIMBERS = 6
_CLIMB_STEPS = (0.5, 0.3, 0.2, 0.1, 0.05)
_CLIMB_TRIES = 4


class CounterexampleSearch:
    """Tries h, sampled and saturated, on the nonlinear equations for one period.

    It starts where the linear model is most strained and in random directions, on the edge and
    on two inner shells, and then climbs from the worst points found.
    """

    def __init__(self, plant: Plant, disturbances: Array, compiler: Compiler | None = None) -> None:
        self._plant, self._disturbances = plant, disturbances
        self._runge_kutta = RungeKutta(plant, _TOLERANCE)
        self._rough, self._fine = (
            Integrator(plant, tolerance, profit=False, compiler=compiler)
            for tolerance in (_ROUGH_TOLERANCE, _TOLERANCE)
        )

    def shrink(self, region: Region) -> Region | None:
        """The region at the highest level where no counterexample is found."""
        level = region.level
        while level > _SMALLEST_LEVEL * region.level:
            check = self.check(replace(region, level=level), stop_at_first=True)
            if check.passed:
                return replace(region, level=_SAFETY * level, check=check)
            level *= _SHRINK
        return None

    def check(self, region: Region, *, stop_at_first: bool = False) -> Check:
        random = np.random.default_rng(0)
        points = self._first_points(region, random)
        # The first points are the likeliest to fail, which spares the rest.
        strains = self._try(region, points[:_LIKELIEST], stop_at_first)
        if not (stop_at_first and (strains > 0).any()):
            strains = np.vstack([strains, self._try(region, points[_LIKELIEST:], stop_at_first)])
        for step in _CLIMB_STEPS if len(region.center) > 1 else ():
            if (strains > 0).any():
                break
            # Half climb towards an escape and half towards a limit.
            worst = points[np.argsort(-strains, axis=0)[: _CLIMBERS // 2].ravel()]
            starts = np.repeat(worst, _CLIMB_TRIES, axis=0)
            radii = np.linalg.norm(starts, axis=1, keepdims=True)
            nearby = radii * _unit(starts + step * _unit(random.normal(size=starts.shape)))
            points = np.vstack([points, nearby])
            strains = np.vstack([strains, self._try(region, nearby, stop_at_first)])
        escapes, limit_breaks = (strains > 0).sum(axis=0)
        return Check(len(strains), int(escapes), int(limit_breaks))

    def _first_points(self, region: Region, random: np.random.Generator) -> Array:
        size = len(region.center)
        axes = region.from_unit_ball(np.eye(size)) - region.center
        a, b = self._plant.linearize(region.center, region.inputs, self._disturbances)
        closed_loop = np.linalg.solve(axes.T, (a - b @ region.gain) @ axes.T)
        slowest = np.linalg.svd(closed_loop)[2][:3]
        strained = np.vstack([axes.T, region.gain @ axes.T, slowest])
        strained = _unit(strained[np.linalg.norm(strained, axis=1) > 0])
        scattered = _unit(random.normal(size=(min(40 * size, 160), size)))
        edge = (
            np.vstack([strained, -strained, scattered]) if size > 1 else np.array([[1.0], [-1.0]])
        )
        return np.vstack(
            [edge, *(radius * edge[:: 1 if size == 1 else 4] for radius in _INNER_RADII)]
        )

    def _try(self, region: Region, points: Array, stop_at_first: bool) -> Array:
        """For each point, how far V rose and how far a limit was passed. Positive is a failure."""
        plant = self._plant
        states = np.clip(region.from_unit_ball(points), plant.states.lower, plant.states.upper)
        inputs = np.clip(region.feedback(states), plant.inputs.lower, plant.inputs.upper)
        # An actuator that is out stays at its rest, even if an operator's limit excludes that.
        inputs = np.where(region.gain.any(axis=1), inputs, region.inputs)
        paths = self._runge_kutta.paths(states, inputs, self._disturbances)
        known, strains = ~np.isnan(paths[:, 0, 0]), np.full((len(points), 2), -np.inf)
        strains[known] = self._strains(region, states[known], paths[known])
        for row in np.flatnonzero(~known):
            if stop_at_first and (strains > 0).any():
                break
            strains[row] = self._integrated(region, states[row], inputs[row])
        return strains

    def _integrated(self, region: Region, state: Array, inputs: Array) -> Array:
        """Roughly, where the point passes or fails by far more than that could be off."""
        point = state, inputs, self._disturbances, self._plant.period
        with contextlib.suppress(IntegrationError):
            [strains] = self._strains(region, state[None], self._rough.advance(*point).path[None])
            if (np.abs(strains) > _CLEARLY).all():
                return np.asarray(strains)
        try:
            return self._strains(region, state[None], self._fine.advance(*point).path[None]).ravel()
        except IntegrationError:
            return np.full(2, np.inf)

    def _strains(self, region: Region, states: Array, paths: Array) -> Array:
        # A given V need not fall everywhere. It is only asked to stay under its level.
        given = region.evidence == "given"
        ceilings = 1.0 if given else np.maximum(region.fills(states), _CORE_FILL)
        rises = region.fills(paths[:, -1]) / ceilings - 1
        excesses = self._plant.limit_excess(paths).max(axis=(1, 2))
        return np.column_stack([rises, excesses - LIMIT_TOLERANCE / 100])


def _unit(points: Array) -> Array:
    return points / np.linalg.norm(points, axis=1, keepdims=True)
