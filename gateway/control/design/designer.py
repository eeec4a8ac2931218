"""The design of a configuration: where the plant can stay with a set of actuators out of service.

The LEMPC of Lao, Ellis and Christofides (2014) needs, for each configuration, a Lyapunov function
V(x) = (x - center)ᵀ P (x - center), a region V ≤ level, and an explicit controller h that keeps
the plant in that region. An economic optimum lies on limits, where h has no room to act. So:

1. The centre is the best steady state that keeps a margin from every limit (`steady.py`).
2. A Riccati equation gives P and h (`shape.py`).
3. The level shrinks until a search finds no state from which h fails (`search.py`).
4. An inner level leaves room for noise and uncertainty (`back_off.py`).
5. The ways from normal operation and back to it are planned (`transition.py`).

A `[region]` in the plant file replaces the first three steps (`given.py`). With actuators out,
there is a region for each of several margins. Those are the candidates for safe-parking after a
failure (Gandhi and Mhaskar, 2008).

A *regime* is a region with the best steady state inside it. An actuator's *rest* is the value at
which it is left while it is out. A variable's *scale* is its range, or else its typical size.
"""

import itertools
from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from gateway.control.design.back_off import one_period_error, with_back_off
from gateway.control.design.design import Design, Regime
from gateway.control.design.given import given_region, holds_center
from gateway.control.design.held_wear import with_wear_held
from gateway.control.design.prices import limit_prices
from gateway.control.design.region import Region
from gateway.control.design.rests import resting_inputs, rests_at
from gateway.control.design.search import CounterexampleSearch
from gateway.control.design.settling import settling_regime
from gateway.control.design.shape import LinearModel, riccati_region, spectral_radius
from gateway.control.design.steady import SteadyState, SteadyStateFinder
from gateway.control.design.transition import Route, TransitionPlanner
from gateway.control.solver.solvers import Solvers
from gateway.model import LIMIT_TOLERANCE, Array, Configuration, Plant, Situation

_STABLE_MARGINS = (0.05, 0.2, 0.35)
"""How far a stable plant's centres keep from the limits, as shares of each scale, in order.

A small margin gives up little profit. A wider one gives a larger region, which may be found, or
be reached after a failure, where the first is not.
"""
_UNSTABLE_MARGINS = (0.1, 0.2, 0.35)
"""The margins of an unstable plant, whose h needs more of each input's range in hand."""
_TRACKING_MARGINS = (0.01, 0.1, 0.2)
"""The margins with `[tracking]`. The user's setpoint is given up only if it has no region."""
_REACHES = (2.0, 0.5, 0.1)
"""How far a region may extend where no limit bounds it, in the states' scales, in the order tried.

A long region can meet a nonlinearity at its ends, and the search then shrinks it in every
direction. A shorter one may come out with more volume.
"""
_ROOMY_LEVEL = 0.3
"""The share of its level that a shape must keep in the search, for no shorter reach to be tried.

That is a little over half of its radius. A higher value spends searches on small gains.
"""
_SAME_CENTER = 0.01
"""The share of each state's scale within which two centres are the same, and need one region."""


class Designer:
    """The maker of designs for one plant, at fixed values of its disturbances."""

    def __init__(self, plant: Plant, disturbances: Array, solvers: Solvers) -> None:
        self._plant = with_wear_held(plant)
        self._disturbances = disturbances
        self._compiler = solvers.compiler
        self._steady = SteadyStateFinder(self._plant, disturbances)
        self._transitions = TransitionPlanner(plant, solvers)

    def design(self, configuration: Configuration, normal: Regime | None) -> Design:
        """Return a configuration's optimum and its regimes, or the reason why it has none.

        `normal` is the regime with every actuator in service, which the ways lead from and to.
        Without it no ways are planned.
        """
        optimum = self.optimum(configuration)
        found = self._regimes(configuration, optimum, normal)
        if not configuration.rests:
            # Further regimes are places to park after a failure, so normal operation needs none.
            found = itertools.islice(found, 1)
        regimes = [self._with_prices(regime, optimum) for regime in found]
        regimes.sort(key=lambda regime: (regime.way_back is None, regime.way_in is None))
        trouble = "" if regimes else self._why_no_regime(configuration, optimum)
        return Design(configuration, optimum, tuple(regimes), trouble)

    def optimum(self, configuration: Configuration) -> SteadyState | None:
        """Return the best steady state within the limits, with no margin, if there is one."""
        return self._steady.best(configuration)

    def choose_rests(
        self, fixed: Configuration, holding: Collection[str], usual: SteadyState | None = None
    ) -> dict[str, float]:
        """Choose where to leave the `holding` actuators, which hold their position while out.

        `fixed` has the actuators whose rests are known already, and `usual` is where the plant
        runs with only those out. With no steady state at all, the rests are the initial inputs.
        """
        plant = self._plant
        inputs = None
        if optimum := self._steady.best(fixed):
            margin = self._rest_margin(optimum)
            inputs = resting_inputs(plant, self._steady, fixed, holding, usual, margin)
        return rests_at(plant, plant.inputs.initial if inputs is None else inputs, holding)

    def steady_near(
        self, configuration: Configuration, states: Array, inputs: Array
    ) -> SteadyState | None:
        """Return the steady state within the limits that is nearest to a point, if there is one."""
        return self._near_finder.nearest(configuration, states, inputs)

    def regime_near(
        self, configuration: Configuration, states: Array, inputs: Array
    ) -> Regime | None:
        """Design a regime around the steady state nearest to a point, with no ways in or back."""
        center = self.steady_near(configuration, states, inputs)
        if center is None:
            return None
        region = self._searched_region(configuration, center)
        if region is None:
            return None
        return Regime(configuration, with_back_off(self._plant, region, self._disturbances), center)

    @cached_property
    def _search(self) -> CounterexampleSearch:
        return CounterexampleSearch(self._plant, self._disturbances, self._compiler)

    @cached_property
    def _near_finder(self) -> SteadyStateFinder:
        initial = self._plant.states.initial, self._plant.inputs.initial
        return SteadyStateFinder(self._plant, self._disturbances, near=initial)

    def _regimes(
        self, configuration: Configuration, optimum: SteadyState | None, normal: Regime | None
    ) -> Iterator[Regime]:
        """Yield the one regime of a plant that needs no region, or else one for each region."""
        if optimum:
            settling = settling_regime(self._plant, configuration, optimum, self._disturbances)
            if settling:
                yield settling
                return
        for region in self._regions(configuration, optimum):
            if regime := self._regime(configuration, region, normal):
                yield regime

    def _regions(
        self, configuration: Configuration, optimum: SteadyState | None
    ) -> Iterator[Region]:
        """Yield the plant file's region if it serves, or else a searched one for each margin."""
        if given := self._given_region(configuration):
            yield given
            return
        if optimum is None:
            return
        centers: list[Array] = []
        for margin in self._margins(optimum):
            center = self._steady.best(configuration, margin)
            if center is None or any(self._is_same(center.states, seen) for seen in centers):
                continue
            if region := self._searched_region(configuration, center):
                centers.append(center.states)
                yield region

    def _given_region(self, configuration: Configuration) -> Region | None:
        """Return the plant file's region with its check, if there is one that serves.

        In normal operation it is used as it stands, whatever the check finds. With actuators
        out, the others must be able to keep the plant at its centre, and either the plant is
        stable there or the check finds no escape.
        """
        plant = self._plant
        if plant.file.region is None:
            return None
        region = given_region(plant, plant.file.region, configuration, self._disturbances)
        has_actuators_out = bool(configuration.rests)
        if has_actuators_out and not holds_center(plant, region, self._disturbances):
            return None
        check = self._search.check(region)
        may_escape = has_actuators_out and check.escapes > 0
        if may_escape and not self._is_stable(region.center, region.inputs):
            return None
        return replace(region, check=check)

    def _searched_region(self, configuration: Configuration, center: SteadyState) -> Region | None:
        """Return the largest region around a steady state that passes the search, if any does."""
        plant = self._plant
        model = LinearModel.at(
            plant, center.states, center.inputs, self._disturbances, configuration.offline
        )
        found = []
        for reach in _REACHES:
            shape = riccati_region(plant, model, center, reach)
            region = self._search.shrink(shape) if shape else None
            if region is None:
                continue
            found.append(region)
            if region.level >= _ROOMY_LEVEL:
                break
        if configuration.rests:
            # No one could tell that the plant is in a region that is smaller than the noise.
            found = [r for r in found if one_period_error(plant, r, self._disturbances) < 1]
        return max(found, key=_log_volume, default=None)

    def _regime(
        self, configuration: Configuration, region: Region, normal: Regime | None
    ) -> Regime | None:
        """Complete a region with its back-off, its best steady state and its ways in and back."""
        region = with_back_off(self._plant, region, self._disturbances)
        best = self._best_inside(configuration, region)
        if best is None:
            return None
        regime = Regime(configuration, region, best)
        if normal is None:
            return regime
        way_in = self._route(normal.best, region)
        way_back = self._route(best, normal.destination(self._plant))
        return replace(regime, way_in=way_in, way_back=way_back)

    def _best_inside(self, configuration: Configuration, region: Region) -> SteadyState | None:
        """Return the point in a region at which the controller will settle, if one is found."""
        if self._plant.file.tracking:
            return self._center_of(region)
        best = self._steady.best_inside(configuration, region, region.inputs, region.inner_fill)
        if best is None and region.evidence == "given":
            return self._center_of(region)
        return best

    def _center_of(self, region: Region) -> SteadyState:
        """Return a region's centre as a steady state, with no terminal cost."""
        profit = float(self._plant.profit(region.center, region.inputs, self._disturbances))
        return SteadyState(region.center, region.inputs, profit, np.zeros_like(region.center))

    def _with_prices(self, regime: Regime, optimum: SteadyState | None) -> Regime:
        prices = limit_prices(self._plant, optimum, regime.best) if optimum else ()
        return replace(regime, prices=prices)

    def _route(self, start: SteadyState, region: Region) -> Route | None:
        """Plan the way from a steady state into a region, with everything in service."""
        in_service = self._plant.equipment.switched(self._disturbances, ())
        situation = Situation(0.0, start.states, in_service, start.inputs)
        return self._transitions.route(situation, region)

    def _margins(self, optimum: SteadyState) -> tuple[float, ...]:
        """Return the margins at which to look for centres, the smallest first."""
        if self._plant.file.tracking:
            return _TRACKING_MARGINS
        if self._is_stable(optimum.states, optimum.inputs):
            return _STABLE_MARGINS
        return _UNSTABLE_MARGINS

    def _rest_margin(self, optimum: SteadyState) -> float:
        """Return the margin that a rest leaves to the others: the file's, or the first centre's."""
        asked = self._plant.file.control.rest_margin
        if asked is None:
            return self._margins(optimum)[0]
        return max(asked, LIMIT_TOLERANCE)

    def _is_stable(self, state: Array, inputs: Array) -> bool:
        """Return whether the open loop, linearized at a point, is asymptotically stable."""
        a, _ = self._plant.linearize(state, inputs, self._disturbances)
        return spectral_radius(a) < 1

    def _is_same(self, first: Array, second: Array) -> bool:
        return bool((np.abs(first - second) < _SAME_CENTER * self._plant.state_scale).all())

    def _why_no_regime(self, configuration: Configuration, optimum: SteadyState | None) -> str:
        rules = self._plant.rules.names
        bounds = f"the limits and the rules ({', '.join(rules)})" if rules else "the limits"
        opening = f"With {configuration}, no steady state within {bounds} was found"
        if optimum is None:
            return f"{opening}."
        if configuration.rests:
            return f"{opening} that the other actuators can hold."
        return f"{opening} that can be held."


def _log_volume(region: Region) -> float:
    """Return twice the logarithm of a region's volume, less a constant."""
    return -float(np.linalg.slogdet(region.matrix / region.level)[1])
