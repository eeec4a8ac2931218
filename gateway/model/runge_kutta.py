"""One period from many states at once, where fixed steps are accurate enough to spare CVODES."""

import casadi as ca
import numpy as np

from gateway.model.arrays import Array
from gateway.model.buffered import Buffered
from gateway.model.integrator import SAMPLES
from gateway.model.plant import Plant

_STEPS_PER_SAMPLE = (2, 4)
_MOST_INSTRUCTIONS = 300
"""Larger equations take longer to unroll than it saves."""


class RungeKutta:
    """The fourth-order method, checked against itself at twice the step."""

    def __init__(self, plant: Plant, tolerance: float) -> None:
        """`tolerance` is a share of each state's scale."""
        self._plant, self._tolerance = plant, tolerance
        size, held = len(plant.states), len(plant.inputs) + len(plant.nominal)
        self._point, self._paths = np.zeros(size + held), np.full((2, SAMPLES, size), np.nan)
        small = plant.rates.n_instructions() <= _MOST_INSTRUCTIONS
        self._run = (
            Buffered(_unrolled(plant), {0: self._point}, {0: self._paths}) if small else None
        )

    def paths(self, states: Array, inputs: Array, disturbances: Array) -> Array:
        """A motion's path for each row; NaN where the steps fall short."""
        points = np.hstack([states, inputs, np.tile(disturbances, (len(states), 1))])
        # Equations that are too stiff from one point mostly are from all.
        if np.isnan(self._checked(points[:1])).any():
            return np.full((len(states), SAMPLES, states.shape[1]), np.nan)
        return self._checked(points)

    def _checked(self, points: Array) -> Array:
        paths = np.full((len(points), *self._paths.shape), np.nan)
        for row, point in enumerate(points):
            self._point[:] = point
            if self._run and self._run():
                paths[row] = self._paths
        coarse, fine = paths[:, 0], paths[:, 1]
        with np.errstate(all="ignore"):
            # Half the step leaves a sixteenth of the error.
            errors = np.abs(fine - coarse) / self._plant.state_scale / 15
        fine[~(errors <= self._tolerance).all(axis=(1, 2))] = np.nan
        return fine


def _unrolled(plant: Plant) -> ca.Function:
    """(state, inputs, disturbances) as one vector → the coarse path and the fine one."""
    x, u, d = plant.rates.sx_in()
    held = ca.vertcat(u, d)
    rates = ca.Function("rates", [x, held], [plant.equations.unlagged(x, u, d)])
    paths = [
        ca.simpleRK(rates, steps).expand().mapaccum(SAMPLES)(x, held, plant.period / SAMPLES)
        for steps in _STEPS_PER_SAMPLE
    ]
    both = ca.horzcat(*paths)
    if prompt := plant.equations.prompt:
        sources = ca.vertcat(u, d)[[tap.source for tap in plant.equations.taps], :]
        both[prompt, :] = plant.equations.aligned(both, u, d, sources)[prompt, :]
    return ca.Function("paths", [ca.vertcat(x, held)], [ca.densify(both)])
