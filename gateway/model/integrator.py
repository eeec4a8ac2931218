"""The plant's equations integrated accurately: by CVODES, or exactly if they are linear."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from gateway.base.errors import GatewayError
from gateway.model.arrays import Array, vector
from gateway.model.buffered import Buffered, Compiler
from gateway.model.linear import Steps
from gateway.model.past import Past
from gateway.model.plant import Plant

SAMPLES = 8
"""How many evenly spaced states a motion holds, so that peaks inside a period are seen."""
_MOST_DENSE_STATES = 60
_SIMPSON = np.array([1, *[4, 2] * (SAMPLES // 2 - 1), 4, 1]) / (3 * SAMPLES)


class IntegrationError(GatewayError):
    """The equations have no finite solution over the interval."""


@dataclass(frozen=True, eq=False)
class Motion:
    path: Array
    """One row a sample; the last is the end of the interval."""
    mean_profit: float
    past: Past | None = None
    """At the end."""

    @property
    def end(self) -> Array:
        return np.array(self.path[-1])


class Integrator:
    def __init__(
        self,
        plant: Plant,
        tolerance: float = 1e-9,
        *,
        profit: bool = True,
        compiler: Compiler | None = None,
    ) -> None:
        """Set up the integration. Without `profit` it is quicker, and the mean profit is NaN."""
        self._plant, self._taps, self._profit = plant, plant.equations.taps, profit
        self._cvodes = None if plant.linear else _Cvodes(plant, tolerance, compiler, profit=profit)

    def advance(
        self,
        state: Array,
        inputs: Array,
        disturbances: Array,
        duration: float,
        past: Past | None = None,
    ) -> Motion:
        """Where the plant goes in `duration` seconds with its inputs held.

        With no `past`, they act at once.
        """
        plant = self._plant
        if self._cvodes and not (past or self._taps or plant.equations.prompt):
            return Motion(*self._cvodes.run(state, np.append(inputs, disturbances), duration))
        sources, times = (
            np.append(inputs, disturbances),
            duration * np.arange(1, SAMPLES + 1) / SAMPLES,
        )
        before = past or plant.timing.steady_past(inputs, disturbances)
        arrivals = [before.arrivals(tap, sources) for tap in self._taps] if before else []
        drives = np.append(sources, [now for now, _, _ in arrivals])
        steps = [(n, when, sizes) for n, (_, when, sizes) in enumerate(arrivals, len(sources))]
        path, profit = self.through(state, drives, steps, times)
        if plant.equations.prompt:
            taps = (
                [before.tapped(self._taps, sources, t) for t in times]
                if before
                else np.zeros((SAMPLES, 0))
            )
            path = plant.timing.with_prompt_outputs(path, inputs, disturbances, np.array(taps))
        if self._profit and plant.linear:
            profits = plant.profit(np.vstack([state, path]).T, inputs, disturbances)
            profit = float(_SIMPSON @ vector(profits))
        if not past:
            return Motion(path, profit)
        paid = plant.timing.cost_of_starts(past, inputs)
        past = past.after(sources, duration)
        if (charge := plant.timing.charge) and past.peak:
            whole_path = np.vstack([state, path])
            peak, for_peak = charge.along(past.peak, whole_path, inputs, disturbances, duration)
            past = replace(past, peak=peak)
            paid += for_peak
        return Motion(path, profit - paid * plant.time_unit / duration, past)

    def through(
        self, state: Array, drives: Array, steps: Sequence[Steps], times: Array
    ) -> tuple[Array, float]:
        """The state at each time as the drives step, and the mean profit if CVODES finds it."""
        plant = self._plant
        if plant.linear:
            rates = vector(plant.equations.delayed(state, *plant.timing.split_drives(drives)))
            return state + plant.linear.moves(rates, steps, times), np.nan
        assert self._cvodes is not None
        moments = np.concatenate([[], *(when for _, when, _ in steps)])
        if len(times) == SAMPLES and not (moments < times[-1]).any() and _is_even(times):
            return self._cvodes.run(state, drives, times[-1])
        edges = np.union1d(times, moments[moments < times[-1]])
        held = np.tile(drives, (len(edges), 1))
        for drive, when, sizes in steps:
            held[:, drive] += (when < edges[:, None]) @ sizes
        ends, earned = np.empty((len(edges), len(state))), 0.0
        for row, seconds in enumerate(np.diff(edges, prepend=0.0)):
            path, profit = self._cvodes.run(state, held[row], seconds)
            ends[row] = state = path[-1]
            earned += profit * seconds
        return ends[np.searchsorted(edges, times)], earned / times[-1]


def _is_even(times: Array) -> bool:
    return bool(np.allclose(np.diff(times), times[0]))


class _Cvodes:
    def __init__(
        self, plant: Plant, tolerance: float, compiler: Compiler | None, *, profit: bool
    ) -> None:
        self._plant, size = plant, len(plant.states)
        scaled, u, d, taps = plant.equations.delayed.sx_in()
        duration = ca.SX.sym("duration")
        x = scaled * plant.state_scale
        equations = {
            "x": scaled,
            "p": ca.vertcat(u, d, taps, duration),
            "ode": duration * plant.equations.delayed(x, u, d, taps) / plant.state_scale,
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
        if compiler:
            names = [name for name in cvodes.get_function() if name != "dae"]
            own = dict(zip(names, compiler(list(map(cvodes.get_function, names))), strict=True))
            cvodes = ca.integrator("motion", "cvodes", equations, 0, grid, options | {"cache": own})
        self._start, self._parameters = np.zeros(size), np.zeros(equations["p"].numel())
        self._path, self._earned = np.zeros((SAMPLES, size)), np.full(SAMPLES, np.nan)
        self._integrate = Buffered(
            cvodes,
            {cvodes.index_in("x0"): self._start, cvodes.index_in("p"): self._parameters},
            {cvodes.index_out("xf"): self._path, cvodes.index_out("qf"): self._earned},
        )

    def run(self, state: Array, drives: Array, duration: float) -> tuple[Array, float]:
        """The path and the mean profit."""
        plant = self._plant
        self._start[:] = state / plant.state_scale
        self._parameters[:-1], self._parameters[-1] = drives, duration
        if not (self._integrate() and np.isfinite(self._path).all()):
            where = ", ".join(f"{name} = {x:.6g}" for name, x in plant.shown(state).items())
            raise IntegrationError(f"The equations of {plant.name} diverge from {where}.")
        return self._path * plant.state_scale, float(self._earned[-1]) * plant.profit_scale
