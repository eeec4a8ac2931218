"""The best steady state of a configuration."""

import functools
from collections.abc import Collection
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from gateway.control.solver.nlp import Bounds, Outcome, Program
from gateway.control.solver.problem import AVERAGE_PENALTY
from gateway.model import (
    Array,
    Configuration,
    Ellipsoid,
    IntegrationError,
    Integrator,
    Mask,
    Plant,
    vector,
)
from gateway.model.plant_file import Tracking

_RANDOM_STARTS = 6
_SETTLING_PERIODS = 200
_MARGIN_WEIGHT = 1e3
_SETPOINT_WEIGHT = 10.0
_PROFIT_UNDER_TRACKING = 1e-3
"""With setpoints, the profit only decides what they leave open."""
_TIE_BREAK = 1e-8
"""Of the distance from the initial point. It picks one steady state where many earn the same."""
_STUCK = 1e-3
_STILL = 1e-9
"""Both are shares of a state's scale: from its limit, and in a period."""
_ROOM = 0.005
_MISSED = 1e-3
"""Both are shares of an averaged input's range."""
_MOST_DENSE = 20
"""With more states, a region's matrix is slow enough to leave out where it is not needed."""
_MOST_SPELLED_OUT = 50
"""With more, it takes too long to differentiate entry by entry."""
_RUNAWAY = 1e6
"""A steady state this many scales away is the sign of a profit without bound."""


@dataclass(frozen=True, eq=False)
class SteadyState:
    states: Array
    inputs: Array
    profit: float
    costate: Array
    """What one more unit of each state is worth from here on, in profit times seconds."""
    pressures: Array | None = None
    """For each state and then each input: the profit from raising the limit that it lies on."""
    attainable: tuple[tuple[int, float], ...] = ()
    """For each input that the limits keep from its average: a mean that leaves a little room."""


class SteadyStateFinder:
    """Maximizes profit subject to zero rates and the limits.

    An averaged input is held at its average wherever the limits allow. With `[tracking]`, the
    setpoints come before the profit.
    """

    def __init__(
        self, plant: Plant, disturbances: Array, near: tuple[Array, Array] | None = None
    ) -> None:
        """Given states and inputs to be `near`, it looks for the nearest instead of the best."""
        self._plant, self._disturbances, self._nearest = plant, disturbances, near is not None
        self._scale = np.concatenate([plant.state_scale, plant.input_scale])
        self._lower = np.concatenate([plant.states.lower, plant.inputs.lower]) / self._scale
        self._upper = np.concatenate([plant.states.upper, plant.inputs.upper]) / self._scale
        self._initial = (
            np.concatenate(near or (plant.states.initial, plant.inputs.initial)) / self._scale
        )
        self._averages = {
            len(plant.states) + index: spec.average.value
            for index, spec in enumerate(plant.file.inputs.values())
            if spec.average
        }
        self._program = functools.cache(self._new_program)
        self._starts = [self._initial, *self._settled_starts()]

    def best(
        self, configuration: Configuration, margin: float = 0.0, resting: Collection[str] = ()
    ) -> SteadyState | None:
        """The best steady state, or None if there is none within the limits.

        Each variable stays `margin` of its scale from its limits, as far as it can. The
        `resting` actuators may take any value and need no margin, since they will not move.
        """
        margins = np.full(len(self._scale), margin)
        out = np.isin(self._plant.inputs.names, [*configuration.offline, *resting])
        still = len(self._plant.states) + np.flatnonzero(out)
        margins[[*still, *self._averages]] = margins[self._lower == self._upper] = 0.0
        outcomes = [self._solve(configuration, margins, start) for start in self._starts]
        return self._pick(configuration, outcomes)

    def nearest(
        self, configuration: Configuration, states: Array, inputs: Array
    ) -> SteadyState | None:
        """Of a finder made with `near`: the steady state that is nearest to another point."""
        point = np.concatenate([states, inputs]) / self._scale
        outcome = self._solve(configuration, np.zeros(len(point)), point, near=point)
        return self._pick(configuration, [outcome])

    def best_inside(
        self, configuration: Configuration, region: Ellipsoid, inputs: Array, max_fill: float
    ) -> SteadyState | None:
        """The best steady state within a region, whose centre is steady under `inputs`."""
        center = np.concatenate([region.center, inputs]) / self._scale
        margins = np.zeros(len(self._scale))
        return self._pick(
            configuration,
            [
                self._solve(configuration, margins, start, region, max_fill)
                for start in (center, self._initial)
            ],
        )

    def _new_program(self, has_region: bool) -> Program:
        plant, size = self._plant, len(self._plant.states)
        program = Program(ca.MX if has_region and size > _MOST_SPELLED_OUT else ca.SX)
        point = program.variable("point", len(self._scale))
        x, u = ca.vertsplit(point * self._scale, [0, size, len(self._scale)])
        change = plant.period * plant.rates(x, u, self._disturbances) / plant.state_scale
        program.constraint("steady", change)
        offset = point[:size] - program.parameter("center", size)
        matrix = program.parameter("matrix", size, size) if has_region else ca.SX(size, size)
        program.constraint("fill", ca.densify(ca.bilin(matrix, offset, offset)))

        yielded = program.variable("yielded", len(self._scale))
        kept = program.parameter("margins", len(self._scale)) * (1 - yielded)
        program.constraint("floors", point - kept)
        program.constraint("caps", point + kept)

        averaged = list(self._averages)
        misses = program.variable("misses", len(averaged), 2)
        program.constraint("averages", point[averaged, :] + misses[:, 0] - misses[:, 1])
        loss = -plant.profit(x, u, self._disturbances) / plant.profit_scale
        if plant.file.tracking:
            loss *= _PROFIT_UNDER_TRACKING
            loss += _SETPOINT_WEIGHT * setpoint_error(plant, plant.file.tracking, x)
        near = program.parameter("near", len(self._scale))
        cost = (
            (ca.sumsqr((point - near)[:size]) if self._nearest else loss)
            + _MARGIN_WEIGHT * ca.sumsqr(yielded)
            + AVERAGE_PENALTY * ca.sum1(ca.vec(misses))
            + _TIE_BREAK * ca.sumsqr(point - near)
        )
        program.minimize(cost, {"ipopt.tol": 1e-9, "ipopt.max_iter": 200})
        return program

    def _solve(
        self,
        configuration: Configuration,
        margins: Array,
        start: Array,
        region: Ellipsoid | None = None,
        max_fill: float = np.inf,
        near: Array | None = None,
    ) -> Outcome:
        lower, upper = self._lower.copy(), self._upper.copy()
        for index, rest in self._plant.by_input(configuration.rests).items():
            position = len(self._plant.states) + index
            lower[position] = upper[position] = rest / self._scale[position]
        averages = vector([value / self._scale[i] for i, value in self._averages.items()])
        bounds: Bounds = {
            "point": (lower, upper),
            "steady": (0.0, 0.0),
            "fill": (-np.inf, max_fill),
            "yielded": (0.0, np.sign(margins)),
            "floors": (np.where(margins > 0, lower, -np.inf), np.inf),
            "caps": (-np.inf, np.where(margins > 0, upper, np.inf)),
            "averages": (averages, averages),
            "misses": (0.0, np.inf),
        }
        scale = self._plant.state_scale
        parameters = {
            "margins": margins,
            "near": self._initial if near is None else near,
            "center": region.center / scale if region else 0.0,
            "matrix": region.matrix * np.outer(scale, scale) / region.level if region else 0.0,
        }
        program = self._program(region is not None or len(scale) <= _MOST_DENSE)
        outcome = program.solve(parameters, bounds, {"point": start})
        if not outcome.converged and (pinned := self._pinned(outcome, lower, upper)):
            return program.solve(parameters, {**bounds, **pinned}, outcome.values)
        point = outcome.values["point"][0]
        if outcome.converged and (attainable := self._attainable(point, lower < upper)):
            # The penalty on a miss would pass for the worth of the states.
            asked = vector(list(map(attainable.get, self._averages, averages)))
            eased_bounds = {**bounds, "averages": (asked, asked)}
            if (eased := program.solve(parameters, eased_bounds, outcome.values)).converged:
                return replace(outcome, multipliers=eased.multipliers)
        return outcome

    def _attainable(self, point: Array, is_free: Mask) -> dict[int, float]:
        """By place in the point, and in scales."""
        misses = {n: point[n] - value / self._scale[n] for n, value in self._averages.items()}
        return {
            n: float(point[n] + _ROOM * np.sign(miss))
            for n, miss in misses.items()
            if is_free[n] and abs(miss) > _MISSED
        }

    def _pinned(self, failed: Outcome, lower: Array, upper: Array) -> Bounds:
        """Bounds that hold each state on the limit at which the solver got stuck.

        A root is infinitely steep at zero, so Newton's method never settles on an empty tank.
        """
        point, size = failed.values["point"][0], len(self._plant.states)
        nearest = np.where(point - lower < upper - point, lower, upper)
        stuck = np.abs(point - nearest) < _STUCK
        stuck[size:] = False
        if not stuck.any():
            return {}
        return {
            "point": (np.where(stuck, nearest, lower), np.where(stuck, nearest, upper)),
            "steady": (-_STILL * stuck[:size], _STILL * stuck[:size]),
        }

    def _pick(self, configuration: Configuration, outcomes: list[Outcome]) -> SteadyState | None:
        plant = self._plant
        solved = [
            outcome
            for outcome in outcomes
            if outcome.converged
            and np.abs(outcome.values["point"] - self._initial).max() < _RUNAWAY
        ]
        if not solved:
            return None
        best = min(solved, key=lambda outcome: outcome.cost)
        point = np.clip(best.values["point"][0], self._lower, self._upper) * self._scale
        states, inputs = np.split(point, [len(plant.states)])
        inputs = np.clip(inputs, plant.inputs.lower, plant.inputs.upper)
        pressures = best.multipliers["point"][0] * plant.profit_scale / self._scale
        pressures[[*self._averages, *np.flatnonzero(self._lower == self._upper)]] = 0.0
        for index, rest in plant.by_input(configuration.rests).items():
            inputs[index], pressures[len(states) + index] = rest, 0.0
        in_service = ~np.isin(plant.states.names + plant.inputs.names, configuration.offline)
        worth = -best.multipliers["steady"][0] * plant.period * plant.profit_scale
        return SteadyState(
            states=states,
            inputs=inputs,
            profit=float(plant.profit(states, inputs, self._disturbances)),
            costate=worth / plant.state_scale,
            pressures=pressures,
            attainable=tuple(
                (n - len(states), float(share * self._scale[n]))
                for n, share in self._attainable(point / self._scale, in_service).items()
            ),
        )

    def _settled_starts(self) -> list[Array]:
        """Other places to start from, since the problem may have several local optima."""
        plant, random = self._plant, np.random.default_rng(0)
        integrator, starts = Integrator(plant, tolerance=1e-6, profit=False), []
        for _ in range(_RANDOM_STARTS):
            inputs = random.uniform(plant.inputs.lower, plant.inputs.upper)
            try:
                state = integrator.advance(
                    plant.states.initial,
                    inputs,
                    self._disturbances,
                    _SETTLING_PERIODS * plant.period,
                ).end
            except IntegrationError:
                state = plant.states.initial
            point = np.concatenate([state, inputs]) / self._scale
            nearby = np.clip(point, self._initial - 100, self._initial + 100)
            starts.append(np.clip(nearby, self._lower, self._upper))
        return starts


def setpoint_error(plant: Plant, tracking: Tracking, state: ca.SX | Array) -> ca.SX | ca.DM:
    """Squared and weighted as the tracking cost is, with the lightest weight scaled to one."""
    indexes = [plant.states.names.index(name) for name in tracking.setpoints]
    scales = plant.state_scale[indexes]
    weights = vector([tracking.weights.get(name) for name in tracking.setpoints]) * scales**2
    weights = np.where(weights > 0, weights, 1.0)
    errors = (state[indexes] - vector(list(tracking.setpoints.values()))) / scales
    return ca.dot(weights / weights.min(), errors**2)
