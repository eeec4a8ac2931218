"""The nonlinear program whose solutions are a plant's steady states, solved by Ipopt.

Its unknown is a *point* z: the states x and then the inputs u, each divided by its scale.

    minimize    loss(x, u) + w₁ ‖given_up‖² + w₂ Σ |missed average| + w₃ ‖z - near‖²
    subject to  f(x, u) = 0                                            the rates vanish
                lower + kept ≤ z ≤ upper - kept                        the limits, with a margin
                kept = margins · (1 - given_up),  0 ≤ given_up ≤ 1
                the plant's rules on its inputs
                each averaged input = its average + what is missed
                V(x)/level ≤ max_fill                                  if there is a region

The margins and the averages are soft constraints, and the limits are hard. An actuator that is out
of service has both of its bounds at its *rest*, the value at which it is left. A *counter* is a
state that only grows, and its rate may be anything above zero. V is the Lyapunov function, which
equals `level` on the edge of a stability region. A *kink* is a corner in a formula, and is *lifted*
by making each of its sides a variable.
"""

import functools
from collections.abc import Callable
from dataclasses import replace

import casadi as ca
import numpy as np

from gateway.control.solver.kinks import Kinks
from gateway.control.solver.lifting import Lifting
from gateway.control.solver.nlp import Bounds, Outcome, Program, Values
from gateway.control.solver.problem import AVERAGE_PENALTY
from gateway.model import Array, Configuration, Ellipsoid, Mask, Plant, vector

Loss = Callable[[ca.SX, ca.SX], ca.SX]
"""A cost of about unit size, as an expression in the states and the profit, in their own units."""

_MARGIN_WEIGHT = 1e3
"""The weight w₁ on giving up a margin. It far outweighs the loss, so no profit buys the margin."""
_TIE_BREAK = 1e-8
"""The weight w₃ on the distance from `near`. It picks one steady state where many earn the same."""
_IPOPT_OPTIONS = {"ipopt.tol": 1e-9, "ipopt.max_iter": 100}
"""A tolerance under the tie-break's weight, and few iterations, since there are other starts.

A solve that converges takes about twenty. One that zigzags on a kink or a root uses them all.
"""

_STUCK = 1e-3
"""The share of its scale within which a state is stuck on a limit, when Ipopt has failed."""
_STILL = 1e-9
"""How far a state that is pinned on a limit may move in a period, as a share of its scale."""
_MISSED = 1e-3
"""The share of its range by which an input must be off its average, for that to be a miss."""
_AVERAGE_ROOM = 0.005
"""The share of its range by which a missed average is eased beyond what the limits allow.

The controller is asked for this eased average. It could get the rest only by swinging.
"""

_MOST_STATES_FOR_ONE_PROGRAM = 20
"""The most states with which the program that has a region also serves where there is none.

With more, the region's dense matrix slows each solve enough to pay for a second program.
"""
_MOST_STATES_FOR_SX = 50
"""The most states with which V is written out entry by entry. More take long to differentiate."""


class SteadyStateProgram:
    """The steady-state program of one plant, at fixed values of its disturbances.

    With no `loss`, it minimizes the distance of the states from those of the point `near`.
    """

    def __init__(self, plant: Plant, disturbances: Array, loss: Loss | None) -> None:
        self._plant = plant
        self._disturbances = disturbances
        self._loss = loss
        self.scale = np.concatenate([plant.state_scale, plant.input_scale])
        """What each entry of a point is multiplied by, to give it in its own unit."""
        self.lower = self.point(plant.states.lower, plant.inputs.lower)
        self.upper = self.point(plant.states.upper, plant.inputs.upper)
        self.averages: dict[int, float] = {
            place: spec.average.value / self.scale[place]
            for place, spec in enumerate(plant.file.inputs.values(), start=len(plant.states))
            if spec.average
        }
        """The scaled average of each input that has one, by the input's place in a point."""
        self._program = functools.cache(self._build)

    def point(self, states: Array, inputs: Array) -> Array:
        """Return states and inputs as one scaled point."""
        return np.concatenate([states, inputs]) / self.scale

    def solve(
        self,
        configuration: Configuration,
        margins: Array,
        start: Array,
        near: Array,
        region: Ellipsoid | None = None,
        max_fill: float = np.inf,
    ) -> Outcome:
        """Solve from the point `start`. The outcome has the solution under "point".

        Its multipliers are under "point" for the limits, and under "steady" for the rates.
        """
        lower, upper = self._limits(configuration, self._plant)
        bounds = self._bounds(lower, upper, margins, max_fill)
        parameters = {"margins": margins, "near": near, **self._region_parameters(region)}
        is_small = len(self._plant.states) <= _MOST_STATES_FOR_ONE_PROGRAM
        has_region = region is not None or is_small
        program, _ = self._program(has_region, is_lifted=False)
        outcome = program.solve(parameters, bounds, {"point": start})
        if not outcome.converged and self._plant.equations.has_kinks:
            outcome = self._lifted(has_region, parameters, bounds, start) or outcome
        point = outcome.values["point"][0]
        if not outcome.converged:
            pinned = self._pinning_bounds(point, lower, upper)
            if not pinned:
                return outcome
            return program.solve(parameters, {**bounds, **pinned}, outcome.values)
        attainable = self.attainable_averages(point, is_free=lower < upper)
        if not attainable:
            return outcome
        # The penalty on a missed average is in the multipliers, where it would pass for the worth
        # of the states. So they are taken from a solve with averages that can be met.
        asked = vector(list((self.averages | attainable).values()))
        eased = program.solve(parameters, {**bounds, "averages": (asked, asked)}, outcome.values)
        return replace(outcome, multipliers=eased.multipliers) if eased.converged else outcome

    def solve_under(
        self, configuration: Configuration, disturbances: Array, start: Array
    ) -> Outcome:
        """Solve under other disturbances, with no margin and no region, and build nothing anew."""
        lower, upper = self._limits(configuration, self._plant.under(disturbances))
        no_margins = np.zeros(len(start))
        bounds = self._bounds(lower, upper, no_margins, np.inf)
        parameters = self._region_parameters(None)
        parameters |= {"margins": no_margins, "near": start, "disturbances": disturbances}
        has_kinks = self._plant.equations.has_kinks
        program, lifting = self._program(False, is_lifted=has_kinks, is_parametric=True)
        if lifting is None:
            return program.solve(parameters, bounds, {"point": start})
        return self._solve_lifted(lifting, disturbances, parameters, bounds, start)

    @functools.cached_property
    def _kinks(self) -> Kinks:
        return Kinks(self._plant)

    def _lifted(
        self, has_region: bool, parameters: Values, bounds: Bounds, start: Array
    ) -> Outcome | None:
        """Solve with the kinks lifted, if that converges. The plain program cannot end on one."""
        _, lifting = self._program(has_region, is_lifted=True)
        if lifting is None:
            return None
        outcome = self._solve_lifted(lifting, self._disturbances, parameters, bounds, start)
        return outcome if outcome.converged else None

    def _solve_lifted(
        self,
        lifting: Lifting,
        disturbances: Array,
        parameters: Values,
        bounds: Bounds,
        start: Array,
    ) -> Outcome:
        states, inputs = np.split(start * self.scale, [len(self._plant.states)])
        sizes = self._kinks.sizes(states, disturbances)
        arguments = self._kinks.arguments(states[None], inputs[None], disturbances[None])
        return lifting.solve(sizes, arguments, parameters, bounds, {"point": start})

    def attainable_averages(self, point: Array, is_free: Mask) -> dict[int, float]:
        """Return a scaled average that can be met, for each free input that misses its own.

        The keys are places in the point, which has to be a solution.
        """
        attainable = {}
        for place, average in self.averages.items():
            miss = point[place] - average
            if is_free[place] and abs(miss) > _MISSED:
                attainable[place] = float(point[place] + _AVERAGE_ROOM * np.sign(miss))
        return attainable

    def _build(
        self, has_region: bool, *, is_lifted: bool, is_parametric: bool = False
    ) -> tuple[Program, Lifting | None]:
        """Write the program out. What changes between solves is in its parameters and bounds.

        The disturbances are numbers unless it `is_parametric`. A term that one of them makes zero
        then drops out, where its derivative might be undefined.
        """
        plant = self._plant
        size = len(plant.states)
        length = len(self.scale)
        program = Program(ca.MX if has_region and size > _MOST_STATES_FOR_SX else ca.SX)
        point = program.variable("point", length)
        states, inputs = ca.vertsplit(point * self.scale, [0, size, length])
        model = plant
        disturbances = ca.DM(self._disturbances)
        if is_parametric:
            disturbances = program.parameter("disturbances", len(self._disturbances))
        program.constraint("rules", plant.rules.excess(inputs, disturbances))
        lifting = None
        if is_lifted and self._kinks.count:
            lifting = Lifting(program, self._kinks, point_count=1)
            lifting.split(states, inputs, disturbances)
            model = self._kinks.lifted
            disturbances = ca.vertcat(disturbances, lifting.ramps)
        change = plant.period * model.rates(states, inputs, disturbances) / plant.state_scale
        program.constraint("steady", change)

        offset = point[:size] - program.parameter("center", size)
        matrix = program.parameter("matrix", size, size) if has_region else ca.SX(size, size)
        program.constraint("fill", ca.densify(ca.bilin(matrix, offset, offset)))

        given_up = program.variable("given_up", length)
        kept = program.parameter("margins", length) * (1 - given_up)
        program.constraint("floors", point - kept)
        program.constraint("caps", point + kept)

        # A miss is split into a shortfall and an excess, whose sum is its absolute value.
        averaged = list(self.averages)
        misses = program.variable("misses", len(averaged), 2)
        program.constraint("averages", point[averaged, :] + misses[:, 0] - misses[:, 1])

        near = program.parameter("near", length)
        loss = ca.sumsqr((point - near)[:size])
        if self._loss:
            loss = self._loss(states, model.profit(states, inputs, disturbances))
        if lifting:
            loss += lifting.penalty
        cost = (
            loss
            + _MARGIN_WEIGHT * ca.sumsqr(given_up)
            + AVERAGE_PENALTY * ca.sum1(ca.vec(misses))
            + _TIE_BREAK * ca.sumsqr(point - near)
        )
        program.minimize(cost, _IPOPT_OPTIONS)
        return program, lifting

    def _limits(self, configuration: Configuration, plant: Plant) -> tuple[Array, Array]:
        """Return the bounds of a point, with each actuator that is out fixed at its rest."""
        lower = self.point(plant.states.lower, plant.inputs.lower)
        upper = self.point(plant.states.upper, plant.inputs.upper)
        for index, rest in plant.by_input(configuration.rests).items():
            place = len(plant.states) + index
            lower[place] = rest / self.scale[place]
            upper[place] = lower[place]
        return lower, upper

    def _bounds(self, lower: Array, upper: Array, margins: Array, max_fill: float) -> Bounds:
        """Return the bounds of every variable and constraint. A margin of zero drops out."""
        averages = vector(list(self.averages.values()))
        has_margin = margins > 0
        return {
            "point": (lower, upper),
            "steady": (0.0, np.where(self._plant.counters, np.inf, 0.0)),
            "rules": (-np.inf, 0.0),
            "fill": (-np.inf, max_fill),
            "given_up": (0.0, np.where(has_margin, 1.0, 0.0)),
            "floors": (np.where(has_margin, lower, -np.inf), np.inf),
            "caps": (-np.inf, np.where(has_margin, upper, np.inf)),
            "averages": (averages, averages),
            "misses": (0.0, np.inf),
        }

    def _region_parameters(self, region: Ellipsoid | None) -> dict[str, Array | float]:
        """Return the centre and the matrix of V/level, for scaled states."""
        if region is None:
            return {"center": 0.0, "matrix": 0.0}
        scale = self._plant.state_scale
        matrix = region.matrix * np.outer(scale, scale) / region.level
        return {"center": region.center / scale, "matrix": matrix}

    def _pinning_bounds(self, point: Array, lower: Array, upper: Array) -> Bounds:
        """Return bounds that pin each state on the limit at which Ipopt got stuck, if any did.

        A square root is infinitely steep at zero, so Newton steps never settle on an empty tank.
        """
        size = len(self._plant.states)
        nearer_limit = np.where(point - lower < upper - point, lower, upper)
        is_stuck = np.abs(point - nearer_limit) < _STUCK
        is_stuck[size:] = False
        if not is_stuck.any():
            return {}
        pinned_lower = np.where(is_stuck, nearer_limit, lower)
        pinned_upper = np.where(is_stuck, nearer_limit, upper)
        drift = np.where(is_stuck[:size], _STILL, 0.0)
        growth = np.where(self._plant.counters, np.inf, drift)
        return {"point": (pinned_lower, pinned_upper), "steady": (-drift, growth)}
