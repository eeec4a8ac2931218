"""The plant's equations integrated accurately, with CVODES."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from gateway.base.errors import GatewayError
from gateway.model.arrays import Array
from gateway.model.buffered import Buffered
from gateway.model.plant import Plant

SAMPLES = 8
"""How many evenly spaced states a motion holds, so that peaks inside a period are seen."""
_MOST_DENSE_STATES = 60


class IntegrationError(GatewayError):
    """The equations have no finite solution over the interval."""


@dataclass(frozen=True, eq=False)
class Motion:
    path: Array
    """One row a sample; the last is the end of the interval."""
    mean_profit: float

    @property
    def end(self) -> Array:
        return np.array(self.path[-1])


class Integrator:
    def __init__(self, plant: Plant, tolerance: float = 1e-9, *, profit: bool = True) -> None:
        """Without `profit` it is quicker, and the mean profit of a motion is NaN."""
        self._plant, size = plant, len(plant.states)
        scaled, u, d = plant.rates.sx_in()
        duration = ca.SX.sym("duration")
        x = scaled * plant.state_scale
        equations = {
            "x": scaled,
            "p": ca.vertcat(u, d, duration),
            "ode": duration * plant.rates(x, u, d) / plant.state_scale,
        }
        if profit:
            equations["quad"] = plant.profit(x, u, d) / plant.profit_scale
        options = {
            "reltol": tolerance,
            "abstol": tolerance,
            "quad_err_con": profit,
            "linear_solver": "lapacklu" if size <= _MOST_DENSE_STATES else "qr",
            "max_num_steps": 20_000,
            "disable_internal_warnings": True,
            "show_eval_warnings": False,
        }
        grid = np.linspace(0, 1, SAMPLES + 1)[1:]
        cvodes = ca.integrator("motion", "cvodes", equations, 0, grid, options)
        self._start, self._parameters = np.zeros(size), np.zeros(equations["p"].numel())
        self._path, self._earned = np.zeros((SAMPLES, size)), np.full(SAMPLES, np.nan)
        self._integrate = Buffered(
            cvodes,
            {cvodes.index_in("x0"): self._start, cvodes.index_in("p"): self._parameters},
            {cvodes.index_out("xf"): self._path, cvodes.index_out("qf"): self._earned},
        )

    def advance(self, state: Array, inputs: Array, disturbances: Array, duration: float) -> Motion:
        """Where the plant goes in `duration` seconds with its inputs held."""
        plant = self._plant
        self._start[:] = state / plant.state_scale
        self._parameters[:] = np.concatenate([inputs, disturbances, [duration]])
        if not (self._integrate() and np.isfinite(self._path).all()):
            where = ", ".join(f"{name} = {x:.6g}" for name, x in plant.states.named(state).items())
            raise IntegrationError(f"The equations of {plant.name} diverge from {where}.")
        return Motion(self._path * plant.state_scale, float(self._earned[-1]) * plant.profit_scale)
