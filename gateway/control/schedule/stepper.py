"""One stage of a plant with no dead time, from many states at once, by fixed Runge-Kutta steps.

It is quick and only nearly right, so whatever is found with it is simulated again afterwards.
"""

import math
from typing import NamedTuple

import casadi as ca
import numpy as np

from gateway.model import Array, Plant
from gateway.model.buffered import Buffered
from gateway.model.degradation import RESTORING_LAGS

_STEP = 0.5
"""The longest step, in the plant's fastest time constant. Its error is 0.03% of a transient."""
_STABLE_STEP = 2.0
"""The longest step, in time constants, that the method takes with some margin of stability."""
_BATCH = 128
"""The rows in one call. A last batch is part empty, and a smaller one would take more calls."""


class Ends(NamedTuple):
    """Where a stage begins and ends, and what it earns. Each has a row for each start."""

    first: Array
    """The state as the stage begins, with each output at its value under the new inputs."""
    last: Array
    mean_profit: Array


def steps_in_a_period(plant: Plant) -> int:
    """Return how many steps a period needs, for the fastest mode at the initial point."""
    own = len(plant.file.states)
    arguments = plant.equations.at_start
    size = len(plant.states)
    slopes = plant.equations.slopes(*arguments).full()[:own, :size]
    of_outputs = plant.equations.alignment(*arguments).full()[:, :own]
    rates = np.abs(np.linalg.eigvals(np.nan_to_num(slopes @ of_outputs)))
    steps = math.ceil(rates.max(initial=0.0) * plant.period / _STEP)
    # A state that a service is restoring need not be accurate on its way, but must not blow up.
    durations = [each.duration for each in plant.services.values() if each.restores]
    restoring = RESTORING_LAGS / min(durations, default=math.inf)
    return max(steps, math.ceil(restoring * plant.period / _STABLE_STEP), 1)


class Stepper:
    """Advances rows of states, each under its own inputs."""

    def __init__(self, plant: Plant) -> None:
        stage = _stage_function(plant, steps_in_a_period(plant))
        self._size = len(plant.states)
        self._arguments = np.zeros((_BATCH, stage.numel_in(0)))
        self._results = np.zeros((_BATCH, stage.numel_out(0)))
        self._run = Buffered(stage.map(_BATCH), {0: self._arguments}, {0: self._results})

    def advance(self, states: Array, inputs: Array, disturbances: Array, seconds: float) -> Ends:
        """Return each row's stage, of at most a period. A row is NaN where the model fails."""
        shared = np.tile(np.append(disturbances, seconds), (len(states), 1))
        rows = np.hstack([states, inputs, shared])
        results = []
        for batch in np.split(rows, range(_BATCH, len(rows), _BATCH)):
            self._arguments[: len(batch)] = batch
            if not self._run():
                self._results.fill(np.nan)
            results.append(self._results[: len(batch)].copy())
        first, last, profit = np.hsplit(np.vstack(results), [self._size, 2 * self._size])
        return Ends(first, last, profit[:, 0])


def _stage_function(plant: Plant, steps: int) -> ca.Function:
    """Return the function from (state, inputs, disturbances, seconds) to `Ends`, as two vectors."""
    x, u, d = plant.rates.sx_in()
    seconds = ca.SX.sym("seconds")
    is_own = ca.DM(np.arange(len(plant.states)) < len(plant.file.states))

    def aligned(state: ca.SX) -> ca.SX:
        return plant.equations.aligned(state, u, d, ca.SX(0, 1))

    def motion(state_and_earned: ca.SX) -> ca.SX:
        # An output is a formula, and the fast lag that stands for it elsewhere would be stiff.
        state = aligned(state_and_earned[:-1])
        return ca.vertcat(is_own * plant.rates(state, u, d), plant.profit(state, u, d))

    step = seconds / steps
    point = ca.vertcat(x, 0)
    for _ in range(steps):
        first = motion(point)
        second = motion(point + step / 2 * first)
        third = motion(point + step / 2 * second)
        fourth = motion(point + step * third)
        point += step / 6 * (first + 2 * second + 2 * third + fourth)
    results = ca.vertcat(aligned(x), aligned(point[:-1]), point[-1] / seconds)
    return ca.Function("stage", [ca.vertcat(x, u, d, seconds)], [ca.densify(ca.cse(results))])
