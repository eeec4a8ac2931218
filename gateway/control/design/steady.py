"""Steady-state economic optimization: the best steady state with a set of actuators out.

    maximize  profit(x, u)    subject to  f(x, u) = 0  and the limits of the states and inputs

That is the steady state around which Lao, Ellis and Christofides (2014) build each region. Here
an input that has an average stays at it wherever the limits allow, a margin from the limits can be
asked for, and with `[tracking]` the setpoints come before the profit. `steady_program.py` has the
program in full. It may have several local optima, so it is solved from several starts.

The multipliers are kept too. Those of f = 0 are the costate, which is the LEMPC's terminal cost,
and those of the limits are their shadow prices.

A *configuration* names the actuators that are out, each with its *rest*: the value at which it
stays. A variable's *scale* is its range, or else its typical size.
"""

import functools
from collections.abc import Collection
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from gateway.control.design.held_wear import with_wear_held
from gateway.control.design.steady_program import SteadyStateProgram
from gateway.control.solver.nlp import Outcome
from gateway.model import (
    Array,
    Configuration,
    Ellipsoid,
    IntegrationError,
    Integrator,
    Plant,
    vector,
)
from gateway.model.plant_file import Tracking

_SETPOINT_WEIGHT = 10.0
"""The weight on the squared distance from the setpoints, in scales.

It is far above the profit's weight and far below a margin's, so a setpoint that lies on a limit
gives way to the margin that a region needs.
"""
_PROFIT_UNDER_TRACKING = 1e-3
"""The weight on the scaled profit beside setpoints. It only decides what they leave open."""

_RANDOM_STARTS = 6
"""The starts besides the initial point. More would miss fewer optima, at one solve each."""
_SETTLING_PERIODS = 200
"""The periods for which the plant is simulated under random inputs, to get a nearly steady start.

A slower plant gets a start that is less steady, which Ipopt can still use.
"""
_SETTLING_TOLERANCE = 1e-6
"""The integration tolerance of those simulations. A start need not be accurate."""
_FURTHEST_START = 100
"""How many scales a start may be from the initial point. An unstable plant ends far beyond that."""
_SAME_OPTIMUM = 0.05
"""The share of each scale within which two solutions are one optimum."""
_KEPT_CONFIGURATIONS = 16
"""For how many configurations the optima are kept. One design asks for the same ones many times."""
_RUNAWAY = 1e6
"""The scales from the initial point at which a solution is a sign of a profit without bound."""


@dataclass(frozen=True, eq=False)
class SteadyState:
    """A point at which the plant's rates vanish, with what its states and limits are worth."""

    states: Array
    inputs: Array
    profit: float
    costate: Array
    """What one more unit of each state is worth from here on, in profit times seconds."""
    multipliers: Array | None = None
    """The profit from raising, by one unit, the limit on which each state and then each input lies.

    It is positive for an upper limit, and None for a point that no optimization found.
    """
    attainable: tuple[tuple[int, float], ...] = ()
    """For each input that the limits keep from its average: its index, and a mean it can meet."""
    disturbances: Array | None = None
    """The disturbances under which the point is steady, if an optimization found it."""

    def steady_under(self, otherwise: Array) -> Array:
        """Return the disturbances at which to linearize here: its own, if those are known.

        Under others the point is not steady, and a mere drift there can look like a growing mode.
        """
        return otherwise if self.disturbances is None else self.disturbances


class SteadyStateFinder:
    """The search for one plant's steady states, at fixed values of its disturbances.

    A finder that is given states and inputs to be `near` looks for the steady state nearest to
    them, in place of the most profitable.
    """

    def __init__(
        self, plant: Plant, disturbances: Array, near: tuple[Array, Array] | None = None
    ) -> None:
        self._plant = plant = with_wear_held(plant)
        self._disturbances = disturbances
        self._program = SteadyStateProgram(plant, disturbances, None if near else self._loss)
        states, inputs = near or (plant.states.initial, plant.inputs.initial)
        self._initial = self._program.point(states, inputs)
        self._local_optima = functools.lru_cache(_KEPT_CONFIGURATIONS)(self._find_local_optima)

    def best(
        self, configuration: Configuration, margin: float = 0.0, resting: Collection[str] = ()
    ) -> SteadyState | None:
        """Return the best steady state, or None if none is found within the limits.

        Each variable stays `margin` of its scale from its limits, as far as it can. The
        `resting` actuators may take any value and need no margin, since they will not move.
        """
        outcomes = self._local_optima(configuration)
        if margin and outcomes:
            # A margin moves each optimum a little, so the search for others is not made again.
            starts = [self._initial, *(each.values["point"][0] for each in outcomes)]
            margins = np.full(len(self._initial), margin)
            margins[self._unmoving([*configuration.offline, *resting])] = 0.0
            outcomes = [
                self._program.solve(configuration, margins, start, self._initial)
                for start in starts
            ]
        return self._best_of(configuration, outcomes)

    def best_under(self, configuration: Configuration, disturbances: Array) -> SteadyState | None:
        """Return the best steady state under other disturbances, if one quick solve finds it."""
        outcome = self._program.solve_under(configuration, disturbances, self._initial)
        best = self._best_of(configuration, [outcome])
        if best is None:
            return None
        profit = self._plant.profit(best.states, best.inputs, disturbances)
        return replace(best, profit=float(profit), disturbances=disturbances)

    def nearest(
        self, configuration: Configuration, states: Array, inputs: Array
    ) -> SteadyState | None:
        """Return the steady state nearest to any point, if found. The finder needs a `near`."""
        point = self._program.point(states, inputs)
        no_margins = np.zeros(len(point))
        outcome = self._program.solve(configuration, no_margins, start=point, near=point)
        return self._best_of(configuration, [outcome])

    def best_inside(
        self, configuration: Configuration, region: Ellipsoid, inputs: Array, max_fill: float
    ) -> SteadyState | None:
        """Return the best steady state at which V/level is at most `max_fill`, if one is found.

        `inputs` are those under which the region's centre is steady.
        """
        center = self._program.point(region.center, inputs)
        no_margins = np.zeros(len(center))
        outcomes = [
            self._program.solve(configuration, no_margins, start, self._initial, region, max_fill)
            for start in (center, self._initial)
        ]
        return self._best_of(configuration, outcomes)

    def _find_local_optima(self, configuration: Configuration) -> list[Outcome]:
        """Return the distinct optima that the starts lead to with no margin, the best first."""
        no_margins = np.zeros(len(self._initial))
        outcomes = [
            self._program.solve(configuration, no_margins, start, self._initial)
            for start in self._starts
        ]
        distinct: list[Outcome] = []
        for outcome in self._solved(outcomes):
            gaps = (np.abs(outcome.values["point"] - each.values["point"]) for each in distinct)
            if all(gap.max() > _SAME_OPTIMUM for gap in gaps):
                distinct.append(outcome)
        return distinct

    def _loss(self, states: ca.SX, profit: ca.SX) -> ca.SX:
        """Return what the best steady state minimizes: minus the profit, or the setpoint error."""
        plant = self._plant
        loss = -profit / plant.profit_scale
        if plant.file.tracking:
            loss *= _PROFIT_UNDER_TRACKING
            loss += _SETPOINT_WEIGHT * setpoint_error(plant, plant.file.tracking, states)
        return loss

    def _unmoving(self, out: Collection[str]) -> list[int]:
        """Return the places in a point of what is `out`, has an average or has no range."""
        program = self._program
        is_out = np.isin(self._plant.inputs.names, list(out))
        out_places = len(self._plant.states) + np.flatnonzero(is_out)
        return [*out_places, *program.averages, *np.flatnonzero(program.lower == program.upper)]

    def _best_of(self, configuration: Configuration, outcomes: list[Outcome]) -> SteadyState | None:
        """Return the steady state of the cheapest outcome that converged, if any did."""
        solved = self._solved(outcomes)
        return self._steady_state(configuration, solved[0]) if solved else None

    def _solved(self, outcomes: list[Outcome]) -> list[Outcome]:
        """Return the outcomes that are steady states, the cheapest first."""
        solved = [each for each in outcomes if each.converged and not self._has_run_away(each)]
        return sorted(solved, key=lambda outcome: outcome.cost)

    def _has_run_away(self, outcome: Outcome) -> bool:
        return bool(np.abs(outcome.values["point"] - self._initial).max() >= _RUNAWAY)

    def _steady_state(self, configuration: Configuration, outcome: Outcome) -> SteadyState:
        """Return a solution in the plant's own units, exactly within its limits and rests."""
        plant = self._plant
        program = self._program
        point = np.clip(outcome.values["point"][0], program.lower, program.upper) * program.scale
        states, inputs = np.split(point, [len(plant.states)])
        inputs = np.clip(inputs, plant.inputs.lower, plant.inputs.upper)
        for index, rest in plant.by_input(configuration.rests).items():
            inputs[index] = rest
        # What fixes a variable is not a limit that could be widened, so it gets no price.
        multipliers = outcome.multipliers["point"][0] * plant.profit_scale / program.scale
        multipliers[self._unmoving(configuration.offline)] = 0.0
        scaled_costate = -outcome.multipliers["steady"][0] * plant.period * plant.profit_scale
        return SteadyState(
            states=states,
            inputs=inputs,
            profit=float(plant.profit(states, inputs, self._disturbances)),
            costate=scaled_costate / plant.state_scale,
            multipliers=multipliers,
            attainable=self._attainable(configuration, point / program.scale),
            disturbances=self._disturbances,
        )

    def _attainable(
        self, configuration: Configuration, point: Array
    ) -> tuple[tuple[int, float], ...]:
        """Return the index and an attainable mean of each input in service that misses its own."""
        plant = self._plant
        in_service = ~np.isin(plant.states.names + plant.inputs.names, configuration.offline)
        return tuple(
            (place - len(plant.states), float(scaled * self._program.scale[place]))
            for place, scaled in self._program.attainable_averages(point, in_service).items()
        )

    @functools.cached_property
    def _starts(self) -> list[Array]:
        """The initial point, and those at which the plant settles under random constant inputs."""
        plant = self._plant
        random = np.random.default_rng(0)  # A fixed seed makes a design repeatable.
        integrator = Integrator(plant, tolerance=_SETTLING_TOLERANCE, profit=False)
        initial = plant.states.initial
        seconds = _SETTLING_PERIODS * plant.period
        starts = [self._initial]
        for _ in range(_RANDOM_STARTS):
            inputs = random.uniform(plant.inputs.lower, plant.inputs.upper)
            try:
                states = integrator.advance(initial, inputs, self._disturbances, seconds).end
            except IntegrationError:
                states = initial
            point = self._program.point(states, inputs)
            point = np.clip(point, self._initial - _FURTHEST_START, self._initial + _FURTHEST_START)
            starts.append(np.clip(point, self._program.lower, self._program.upper))
        return starts


def setpoint_error(plant: Plant, tracking: Tracking, state: ca.SX | Array) -> ca.SX | ca.DM:
    """Return the weighted sum of the squared distances from the setpoints, in the states' scales.

    The weights are those of the tracking cost, divided by the lightest of them.
    """
    indexes = [plant.states.names.index(name) for name in tracking.setpoints]
    scales = plant.state_scale[indexes]
    # A state with no weight in the file comes out as NaN here, and gets a weight of one.
    weights = vector([tracking.weights.get(name) for name in tracking.setpoints]) * scales**2
    weights = np.where(weights > 0, weights, 1.0)
    errors = (state[indexes] - vector(list(tracking.setpoints.values()))) / scales
    return ca.dot(weights / weights.min(), errors**2)
