"""The best way to run a plant while it wears, and the best time to stop and service it.

The *worn* states w, which a service restores, are slow. Beside them all else is taken to be steady
at every instant. A *life* is the run from some wear until a service, a time T later:

    maximize    ∫ (profit(x, u) - going rate) dt        over T and the inputs u(t)
    subject to  dw/dt = rate(x, u),  all other rates zero,  and the limits

The *going rate* is the mean profit of the best whole cycle, from one service to the end of the
next. So a life goes on for just as long as it earns more than starting afresh would. That rate is
found by the same program, with the mean loss against a clean plant as its objective:

    minimize    (∫ (clean profit - profit(x, u)) dt + the cost of stopping) / (T + duration)

The multipliers of dw/dt are the *price of wear*: what one more unit of each worn state is worth
in profit from then on. The integrals are by the trapezoidal rule.
"""

from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from gateway.control.design.steady import setpoint_error
from gateway.control.solver.kinks import Kinks
from gateway.control.solver.nlp import Bounds, Outcome, Program, Values
from gateway.model import Array, Mask, Plant, vector

_STAGES = 16
"""The stages of a life. Wear is smooth, so more would change its length by far under 1%."""
_ROUNDING = 0.01
"""The share of its size over which each kink is rounded, so that Ipopt can end on one."""
_SETPOINT_WEIGHT = 100.0
"""The weight on the squared distance from any setpoints, in scales. They come before the profit."""
_TIE_BREAK = 1e-7
"""The weight on the distance from the first guess. It settles what earns nothing, like a level."""
_IPOPT_OPTIONS = {"ipopt.max_iter": 200}
"""A life takes about twenty iterations, but one that cannot keep its limits may take them all."""
_MOST_EXPANDED = 20_000
"""The most instructions in all the stages for which the program is one flat expression."""


@dataclass(frozen=True, eq=False)
class Operation:
    """How a plant is to be run: from where, under what, and with which states wearing."""

    plant: Plant
    """The plant with the limits that are in force. An actuator that is out has both at its rest."""
    state: Array
    """It has the wear to start from. The rest is a first guess."""
    inputs: Array
    """A first guess."""
    disturbances: Array
    wearing: Mask
    """The worn states that go on wearing. Any others stay as they are."""


@dataclass(frozen=True, eq=False)
class Life:
    """A run until a service. Its tables have a row for each of some evenly spaced times."""

    seconds: float
    states: Array
    inputs: Array
    profit: float
    """The mean rate of profit."""
    prices: Array
    """What one more unit of each worn state is worth, in profit times seconds."""

    @property
    def times(self) -> Array:
        """The seconds from its start to each row."""
        return np.linspace(0.0, self.seconds, len(self.states))

    def surplus(self, going_rate: float) -> float:
        """Return what it earns beyond a rate of profit, times seconds."""
        return (self.profit - going_rate) * self.seconds


class LifeFinder:
    """The search for one plant's best lives. Each method returns None if none keeps the limits."""

    def __init__(self, plant: Plant) -> None:
        kinks = Kinks(plant)
        self._instant = _LifeProgram(plant, kinks, stages=1)
        self._whole = _LifeProgram(plant, kinks, _STAGES)

    def steady(self, operation: Operation) -> Life | None:
        """Return the most profitable way to run for a moment, with no thought for wear."""
        held = replace(operation, wearing=np.zeros_like(operation.wearing))
        return self._instant.solve(held, 1.0, (1.0, 1.0), 0.0)

    def remaining(
        self, operation: Operation, going_rate: float, span: tuple[float, float], guess: float
    ) -> Life | None:
        """Return the life that earns most beyond the going rate, with a length in that `span`.

        `guess` is any length of about the right size, in seconds.
        """
        return self._whole.solve(operation, guess, span, going_rate)

    def cycle(
        self,
        operation: Operation,
        clean_profit: float,
        stop: tuple[float, float],
        span: tuple[float, float],
        guess: float,
    ) -> Life | None:
        """Return the life that is best to repeat for ever.

        `stop` is a service's duration, and its whole cost in profit times seconds.
        """
        return self._whole.solve(operation, guess, span, clean_profit, stop)


class _LifeProgram:
    """The program for one number of stages. Variables are in scales, and time in first guesses."""

    def __init__(self, plant: Plant, kinks: Kinks, stages: int) -> None:
        self._plant = plant
        self._kinks = kinks
        self._stages = stages
        self._scale = np.append(plant.state_scale, plant.input_scale)
        self._worn = np.flatnonzero(plant.worn)
        self._quick = np.flatnonzero(~plant.worn)
        self._program = self._build()

    def solve(
        self,
        operation: Operation,
        unit: float,
        span: tuple[float, float],
        going_rate: float,
        stop: tuple[float, float] | None = None,
    ) -> Life | None:
        """Solve with time counted in `unit` seconds. With a `stop`, the objective is a cycle's."""
        plant = self._plant
        start = np.append(operation.state, operation.inputs) / self._scale
        widths = _ROUNDING * self._kinks.sizes(operation.state, operation.disturbances)
        duration, cost = stop or (unit, 0.0)
        parameters: Values = {
            "disturbances": np.append(operation.disturbances, widths),
            "seconds": unit * operation.wearing[self._worn],
            "going_rate": going_rate / plant.profit_scale,
            "stop": [stop is not None, duration / unit, cost / unit / plant.profit_scale],
            "near": start,
        }
        shortest, longest = np.divide(span, unit)
        bounds = {**self._bounds(operation, start), "length": (shortest, longest)}
        guess = {"points": start, "length": np.clip(1.0, shortest, longest)}
        outcome = self._program.solve(parameters, bounds, guess)
        return self._life(outcome, operation, unit) if outcome.converged else None

    def _build(self) -> Program:
        plant = self._plant
        model = self._kinks.rounded
        size = len(plant.states)
        count = self._stages + 1
        is_small = count * model.rates.n_instructions() <= _MOST_EXPANDED
        program = Program(ca.SX if is_small else ca.MX)
        points = program.variable("points", len(self._scale), count)
        length = program.variable("length", 1)
        disturbances = program.parameter("disturbances", model.rates.numel_in(2))
        states, inputs = ca.vertsplit(ca.diag(self._scale) @ points, [0, size, len(self._scale)])
        rates = ca.diag(1 / plant.state_scale) @ model.rates.map(count)(
            states, inputs, disturbances
        )
        program.constraint("steady", plant.period * rates[self._quick.tolist(), :])

        worn = self._worn.tolist()
        steps = ca.diag(program.parameter("seconds", len(worn))) * length / self._stages
        growth = steps @ (rates[worn, :-1] + rates[worn, 1:]) / 2
        program.constraint("wear", points[worn, 1:] - points[worn, :-1] - growth)

        profits = model.profit.map(count)(states, inputs, disturbances) / plant.profit_scale
        shortfall = program.parameter("going_rate") - profits @ _trapezoid(count)
        is_cycle, duration, cost = ca.vertsplit(program.parameter("stop", 3))
        loss = (length * shortfall + cost) / (is_cycle * length + duration)
        near = ca.repmat(program.parameter("near", len(self._scale)), 1, count)
        loss += _TIE_BREAK * ca.sumsqr(points - near) / count
        if tracking := plant.file.tracking:
            errors = (setpoint_error(plant, tracking, states[:, n]) for n in range(count))
            loss += _SETPOINT_WEIGHT * sum(errors) / count
        program.minimize(loss, _IPOPT_OPTIONS)
        return program

    def _bounds(self, operation: Operation, start: Array) -> Bounds:
        """Return the limits, with the wear fixed at the start and each average at its value."""
        plant = operation.plant
        lower = np.append(plant.states.lower, plant.inputs.lower) / self._scale
        upper = np.append(plant.states.upper, plant.inputs.upper) / self._scale
        for place, spec in enumerate(plant.file.inputs.values(), len(plant.states)):
            if spec.average:
                average = spec.average.value / self._scale[place]
                lower[place] = upper[place] = np.clip(average, lower[place], upper[place])
        # A state that is not wearing here stays where it is, even if that is past a limit.
        held = self._worn[~operation.wearing[self._worn]]
        lower[held] = -np.inf
        upper[held] = np.inf
        rows = (self._stages + 1, 1)
        lowers = np.tile(lower, rows)
        uppers = np.tile(upper, rows)
        lowers[0, self._worn] = uppers[0, self._worn] = start[self._worn]
        most_growth = np.where(plant.counters[self._quick], np.inf, 0.0)
        return {"points": (lowers, uppers), "steady": (0.0, most_growth), "wear": (0.0, 0.0)}

    def _life(self, outcome: Outcome, operation: Operation, unit: float) -> Life:
        """Return a solution in the plant's own units."""
        plant = self._plant
        states, inputs = np.hsplit(outcome.values["points"] * self._scale, [len(plant.states)])
        profits = vector(plant.profit(states.T, inputs.T, operation.disturbances))
        by_stage = outcome.multipliers["wear"] * plant.profit_scale * unit / self._scale[self._worn]
        # Each multiplier is of its stage's middle, so those at the two ends are extrapolated.
        before = 2 * by_stage[0] - by_stage[min(1, self._stages - 1)]
        after = 2 * by_stage[-1] - by_stage[max(-2, -self._stages)]
        padded = np.vstack([before, by_stage, after])
        return Life(
            seconds=max(float(outcome.values["length"][0, 0]), 0.0) * unit,
            states=states,
            inputs=inputs,
            profit=float(profits @ _trapezoid(len(profits))),
            prices=(padded[:-1] + padded[1:]) / 2,
        )


def _trapezoid(count: int) -> Array:
    """Return the weights that give the mean of a curve from so many evenly spaced points."""
    weights = np.ones(count)
    weights[[0, -1]] = 0.5
    return weights / weights.sum()
