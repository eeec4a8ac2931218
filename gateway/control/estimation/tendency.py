"""What the model as written says of one period, as the yardstick for a sensor."""

from dataclasses import dataclass

import casadi as ca
import numpy as np
from scipy.linalg import expm

from gateway.model import Array, Past, Plant, vector

MODEL_ERROR = 0.25
"""The share of each effect by which the model may be wrong."""
_LEAST_BEARABLE = 0.01
_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class Tendency:
    point: Array
    """The states, the inputs and the measured disturbances."""
    move: Array
    """Of each state in one period from there, with no mismatch."""
    effects: Array
    """How the move changes with each entry of the point."""
    reach: Array
    """The most that one actuator can do to each state in one period."""
    bearable: Array
    """A surprise that needs no lying sensor to explain it: an actuator's, or 1% of the scale."""
    pushes: Array
    """The sizes of the disturbances' effects."""

    @property
    def is_unstable(self) -> bool:
        size = len(self.move)
        growth = np.linalg.eigvals(np.eye(size) + self.effects[:, :size])
        return bool(np.abs(growth).max() > 1 + _ROUNDING)


class Tendencies:
    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        x, u, d = plant.rates.sx_in()
        point = ca.vertcat(x, u, *ca.vertsplit(d)[: plant.mismatch_from])
        mismatch = d[plant.mismatch_from :]
        rates = ca.substitute(plant.rates(x, u, d), mismatch, ca.SX.zeros(mismatch.numel()))
        self._rates = ca.Function(
            "tendency", [point], [ca.horzcat(rates, ca.jacobian(rates, point))]
        )

    def at(
        self, state: Array, inputs: Array, disturbances: Array, past: Past | None = None
    ) -> Tendency:
        """By one step of the exponential Euler method, which fast modes do not upset."""
        plant, size = self._plant, len(state)
        point = np.concatenate([state, inputs, disturbances])
        rates = _finite(self._rates(point).full())
        if past and plant.equations.taps:
            rates[:, 0] = self._delayed_rates(state, inputs, disturbances, past)
        block = np.zeros((2 * size, 2 * size))
        block[:size] = np.hstack([rates[:, 1 : 1 + size], np.eye(size)])
        with np.errstate(all="ignore"):
            moves = _finite(expm(block * plant.period)[:size, size:] @ rates)
        _, pulls, pushes = np.split(np.abs(moves[:, 1:]), [size, size + len(inputs)], axis=1)
        reach = (pulls * plant.input_scale).max(axis=1)
        bearable = np.maximum((1 + MODEL_ERROR) * reach, _LEAST_BEARABLE * plant.state_scale)
        return Tendency(point, moves[:, 0], moves[:, 1:], reach, bearable, pushes)

    def _delayed_rates(self, state: Array, inputs: Array, disturbances: Array, past: Past) -> Array:
        """A lag feels all that arrives in the period. A prompt output shows only the last of it."""
        plant, equations = self._plant, self._plant.equations
        known = np.append(disturbances, np.zeros(len(plant.mismatch_scale)))
        sources = np.append(inputs, known)
        throughout = past.averaged(equations.taps, sources, plant.period)
        rates = vector(equations.delayed(state, inputs, known, throughout))
        if prompt := equations.prompt:
            last = plant.timing.taps_now(inputs, known, past.after(sources, plant.period))
            rates[prompt] = vector(equations.delayed(state, inputs, known, last))[prompt]
        return _finite(rates)


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0.0)
