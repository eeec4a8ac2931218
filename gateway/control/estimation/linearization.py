"""What the nominal model says of one period, as the yardstick by which a sensor is judged.

The model is taken as the plant file has it, with no estimated mismatch: a false sensor corrupts
that estimate. With f the rates, A their Jacobian in the states, T the period and p the point
(states, inputs and measured disturbances), one step of the exponential Euler method gives

    move = Γ f      sensitivities = Γ ∂f/∂p      where Γ = ∫ exp(A t) dt from 0 to T

Unlike a plain Euler step, it stays bounded for modes that are much faster than the period.
"""

from dataclasses import dataclass

import casadi as ca
import numpy as np
from scipy.linalg import expm

from gateway.model import Array, Past, Plant, vector
from gateway.model.buffered import Buffered

MODEL_ERROR = 0.25
"""The share by which each of the model's sensitivities may be wrong without a false alarm.

It covers a model whose parameters are 20% off. A larger share would find false sensors later.
"""
_LEAST_UPSET = 0.01
"""The prediction error that is always credible, in scales. Without it, a state that no actuator
moves within a period would have its every upset taken for an outlier."""
_STABILITY_MARGIN = 1e-6
"""The growth in a period that still counts as none, so that rounding does not make an integrator
unstable."""


@dataclass(frozen=True, eq=False)
class Linearization:
    """The nominal model over one period, near one point. Everything is in the plant's units."""

    point: Array
    """The states, the inputs and the measured disturbances, in one vector."""
    move: Array
    """The change of each state in one period from the point."""
    sensitivities: Array
    """The derivatives of the move, with a row for each state and a column for each of `point`."""
    reach: Array
    """The most that one actuator, over its whole range, can move each state in one period."""
    credible_error: Array
    """For each state, the prediction error that a real upset could cause, such as an actuator that
    fails. A larger error casts doubt on the sensor."""
    disturbance_gains: Array
    """The absolute values of the sensitivities to the measured disturbances."""

    @property
    def is_unstable(self) -> bool:
        """Whether the transition matrix over a period has an eigenvalue outside the unit circle."""
        size = len(self.move)
        eigenvalues = np.linalg.eigvals(np.eye(size) + self.sensitivities[:, :size])
        return bool(np.abs(eigenvalues).max() > 1 + _STABILITY_MARGIN)


class Linearizer:
    """A plant's nominal rates and their Jacobian, built once to be evaluated in every cycle."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        states, inputs, disturbances = plant.rates.sx_in()
        point = ca.vertcat(states, inputs, *ca.vertsplit(disturbances)[: plant.mismatch_from])
        mismatch = disturbances[plant.mismatch_from :]
        rates = plant.rates(states, inputs, disturbances)
        nominal = ca.substitute(rates, mismatch, ca.SX.zeros(mismatch.numel()))
        both = ca.densify(ca.horzcat(nominal, ca.jacobian(nominal, point)))
        self._point = np.zeros(point.numel())
        self._columns = np.zeros(both.shape[::-1])
        function = ca.Function("linearization", [point], [both])
        self._evaluate = Buffered(function, {0: self._point}, {0: self._columns})

    def at(
        self, state: Array, inputs: Array, disturbances: Array, past: Past | None = None
    ) -> Linearization:
        """Return the linearization at a point. With no `past`, dead times are left out."""
        plant = self._plant
        size = len(state)
        point = np.concatenate([state, inputs, disturbances])
        # The first column is f, and the others are ∂f/∂p.
        self._point[:] = point
        self._evaluate()
        rates_and_jacobian = _finite(self._columns.T)
        if past and plant.equations.taps:
            rates_and_jacobian[:, 0] = self._delayed_rates(state, inputs, disturbances, past)
        with np.errstate(all="ignore"):
            integral = _exponential_integral(rates_and_jacobian[:, 1 : 1 + size], plant.period)
            discretized = _finite(integral @ rates_and_jacobian)
        sensitivities = discretized[:, 1:]
        input_gains = np.abs(sensitivities[:, size : size + len(inputs)])
        reach = (input_gains * plant.input_scale).max(axis=1)
        return Linearization(
            point=point,
            move=discretized[:, 0],
            sensitivities=sensitivities,
            reach=reach,
            credible_error=np.maximum((1 + MODEL_ERROR) * reach, _LEAST_UPSET * plant.state_scale),
            disturbance_gains=np.abs(sensitivities[:, size + len(inputs) :]),
        )

    def _delayed_rates(self, state: Array, inputs: Array, disturbances: Array, past: Past) -> Array:
        """Return the rates under what comes out of the dead times during the period.

        A lag responds to the mean of what arrives. An output with direct feedthrough (a *prompt*
        one) shows only the last value to arrive.
        """
        plant = self._plant
        equations = plant.equations
        nominal = np.append(disturbances, np.zeros(len(plant.mismatch_scale)))
        sources = np.append(inputs, nominal)
        mean_taps = past.averaged(equations.taps, sources, plant.period)
        rates = vector(equations.delayed(state, inputs, nominal, mean_taps))
        if equations.prompt:
            last_taps = plant.timing.taps_now(inputs, nominal, past.after(sources, plant.period))
            last_rates = vector(equations.delayed(state, inputs, nominal, last_taps))
            rates[equations.prompt] = last_rates[equations.prompt]
        return _finite(rates)


def _exponential_integral(jacobian: Array, seconds: float) -> Array:
    """Return Γ, as the upper right block of exp([[A, I], [0, 0]] T). A may be singular."""
    size = len(jacobian)
    block = np.zeros((2 * size, 2 * size))
    block[:size] = np.hstack([jacobian, np.eye(size)])
    return expm(block * seconds)[:size, size:]


def _finite(values: Array) -> Array:
    """Return the values with zero where the model is undefined, as a root's slope is at zero."""
    return np.where(np.isfinite(values), values, 0.0)
