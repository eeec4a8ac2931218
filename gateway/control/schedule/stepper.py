"""One stage of a plant with no dead time, from many states at once, by fixed Runge-Kutta steps.

It is quick and only nearly right, so whatever is found with it is simulated again afterwards.
"""

import contextlib
import math
from collections.abc import Iterator
from typing import NamedTuple

import casadi as ca
import numpy as np

from gateway.model import LIMIT_TOLERANCE, Array, IntegrationError, Integrator, Plant
from gateway.model.buffered import Buffered, Compiler
from gateway.model.degradation import RESTORING_LAGS

_STEP = 0.5
"""The longest step, in the plant's fastest time constant. Its error is 0.03% of a transient."""
_STABLE_STEP = 2.0
"""The longest step, in time constants, that the method takes with some margin of stability."""
_BATCH = 128
"""The rows in one call. A last batch is part empty, and a smaller one would take more calls."""
_BLOCK = 4
"""The rows that are written out as one function. One of most plants is too little to compile."""


class Ends(NamedTuple):
    """Where a stage begins and ends, and what it earns. Each has a row for each start."""

    first: Array
    """The state as the stage begins, with each output at its value under the new inputs."""
    last: Array
    mean_profit: Array
    mean_charged: Array
    """The mean of the formula whose peak is charged for."""


def steps_in_a_period(plant: Plant) -> int:
    """Return how many steps a period needs, to be accurate at the start and stable beyond it."""
    at_start = _fastest_rate(plant, plant.states.initial, plant.inputs.initial)
    # A state that a service is restoring need not be accurate on its way, but must not blow up.
    durations = [each.duration for each in plant.services.values() if each.restores]
    restoring = RESTORING_LAGS / min(durations, default=math.inf)
    stiffest = max([restoring, *_rates_with_inputs_at_their_ends(plant)])
    return max(math.ceil(plant.period * max(at_start / _STEP, stiffest / _STABLE_STEP)), 1)


def _rates_with_inputs_at_their_ends(plant: Plant) -> Iterator[float]:
    """Yield the fastest rate in each period of a horizon, for as long as the limits hold.

    A plant may be far stiffer there than at its start, as when its oxygen has run out.
    """
    integrator = Integrator(plant, profit=False)
    for inputs in (plant.inputs.lower, plant.inputs.upper):
        state = plant.states.initial
        with contextlib.suppress(IntegrationError):
            for _ in range(plant.file.control.horizon):
                state = integrator.advance(state, inputs, plant.nominal, plant.period).end
                if plant.limit_excess(state).max() > LIMIT_TOLERANCE:
                    break
                yield _fastest_rate(plant, state, inputs)


def _fastest_rate(plant: Plant, state: Array, inputs: Array) -> float:
    """Return the inverse of the shortest time constant at a point, in which no output counts."""
    own = len(plant.file.states)
    arguments = state, inputs, *plant.equations.at_start[2:]
    slopes = plant.equations.slopes(*arguments).full()[:own, : len(plant.states)]
    of_outputs = plant.equations.alignment(*arguments).full()[:, :own]
    return float(np.abs(np.linalg.eigvals(np.nan_to_num(slopes @ of_outputs))).max(initial=0.0))


class Stepper:
    """Advances rows of states, each under its own inputs."""

    def __init__(self, plant: Plant, compiler: Compiler | None = None) -> None:
        stage = _stage_function(plant, steps_in_a_period(plant))
        block = stage.map(_BLOCK).expand()
        if compiler:
            [block] = compiler([block])
        self._size = len(plant.states)
        self._arguments = np.zeros((_BATCH, stage.numel_in(0)))
        self._results = np.zeros((_BATCH, stage.numel_out(0)))
        self._run = Buffered(block.map(_BATCH // _BLOCK), {0: self._arguments}, {0: self._results})

    def advance(self, states: Array, inputs: Array, disturbances: Array, seconds: float) -> Ends:
        """Return each row's stage, of at most a period. A row is NaN where the model fails."""
        rows = np.hstack([states, inputs])
        self._arguments[:, rows.shape[1] :] = np.append(disturbances, seconds)
        results = np.full((len(rows), self._results.shape[1]), np.nan)
        for begin in range(0, len(rows), _BATCH):
            batch = rows[begin : begin + _BATCH]
            self._arguments[: len(batch), : rows.shape[1]] = batch
            if self._run():
                results[begin : begin + _BATCH] = self._results[: len(batch)]
        size = self._size
        return Ends(results[:, :size], results[:, size:-2], results[:, -2], results[:, -1])


def _stage_function(plant: Plant, steps: int) -> ca.Function:
    """Return the function from (state, inputs, disturbances, seconds) to `Ends`, as two vectors."""
    x, u, d = plant.rates.sx_in()
    seconds = ca.SX.sym("seconds")

    def aligned(state: ca.SX) -> ca.SX:
        return plant.equations.aligned(state, u, d, ca.SX(0, 1))

    def motion(state_and_totals: ca.SX) -> ca.SX:
        point = aligned(state_and_totals[:-2]), u, d
        totalled = plant.profit(*point), plant.equations.charged(*point)
        return ca.vertcat(plant.equations.unlagged(*point), *totalled)

    step = seconds / steps
    point = ca.vertcat(x, 0, 0)
    for _ in range(steps):
        first = motion(point)
        second = motion(point + step / 2 * first)
        third = motion(point + step / 2 * second)
        fourth = motion(point + step * third)
        point += step / 6 * (first + 2 * second + 2 * third + fourth)
    results = ca.vertcat(aligned(x), aligned(point[:-2]), point[-2:] / seconds)
    return ca.Function("stage", [ca.vertcat(x, u, d, seconds)], [ca.densify(ca.cse(results))])
