"""The Tennessee Eastman process under Ricker's regulatory layer, both from `tep-studio`."""

import math
from dataclasses import replace

import numpy as np

from gateway.base.errors import BadInputError, GatewayError
from gateway.model import Array, Motion, Plant, vector
from plant_sim.process import Process

_HOUR = 3600.0
_SCAN = 0.005
"""Of the regulatory layer, in hours."""
_DISTURBANCES = 28
_SEEDS = 1431655765.0, 7919.0
"""The process's usual seed, and the step to each further one."""
_SETPOINTS = {
    "pressure_sp": "reactor_pressure",
    "level_sp": "reactor_level",
    "temperature_sp": "reactor_temperature",
    "A_share_sp": "ya",
    "product_G_sp": "pct_g",
}
_MEASUREMENTS = {
    "pressure": "reactor_pressure",
    "level": "reactor_level",
    "temperature": "reactor_temperature",
    "separator_level": "separator_level",
    "stripper_level": "stripper_level",
    "production": "stripper_underflow",
    "product_G": "stripper_underflow_G_concentration",
}


class ShutdownError(GatewayError):
    """The process has tripped."""


class TennesseeEastman(Process):
    """Its sensors have the process's own noise and analysers. The cost is a period's mean."""

    def __init__(self, plant: Plant, seed: int) -> None:
        try:
            import tep_studio
        except ImportError:
            raise BadInputError(
                "Tennessee Eastman needs an extra: pip install '.[tennessee]'"
            ) from None
        self._process = tep_studio.TennesseeEastmanProcess(solver_method="Euler")
        self._regulators = tep_studio.RickerMultiLoopController(enable_overrides=True)
        self._seed = _SEEDS[0] + _SEEDS[1] * seed
        self._places = {
            name: self._process.schema.index("measurements", own)
            for name, own in _MEASUREMENTS.items()
        }
        super().__init__(plant)

    def reset(self) -> None:
        super().reset()
        self._measured, _ = self._process.reset(seed=self._seed)
        self._regulators.reset(self._measured)
        self.upsets: set[int] = set()
        """The numbers of the problem's disturbances that are on."""
        self.log: list[dict[str, float]] = []
        """For each advance: its hours, and the mean of each measurement and of the true cost."""
        self.state = self._shown(float(self.state[self.plant.states.names.index("cost")]))

    def advance(self, seconds: float) -> Motion:
        process, regulators = self._process, self._regulators
        wanted = {_SETPOINTS[n]: x for n, x in self.plant.inputs.named(self.positions).items()}
        regulators.setpoints = replace(regulators.setpoints, **wanted)
        upsets = np.isin(np.arange(1, _DISTURBANCES + 1), list(self.upsets)).astype(float)
        count, rows = math.ceil(seconds / _HOUR / _SCAN - 1e-6) or 1, []
        for _ in range(count):
            valves, _ = regulators.compute_action(self._measured, time=process.time)
            result = process.advance(
                valves, control_interval=seconds / _HOUR / count, disturbances=upsets
            )
            if result.shutdown_status["terminated"]:
                raise ShutdownError(
                    f"Shutdown after {process.time:.1f} h: {result.shutdown_status['message']}"
                )
            self._measured, costs = result.measurements, result.objective_terms
            both = (costs[f"operating_cost_{kind}_per_hour"] for kind in ("measured", "internal"))
            rows.append([*both, *self._measured[list(self._places.values())]])
        measured_cost, *means = np.mean(rows, axis=0).tolist()
        self.log.append(
            dict(zip(("hours", "cost", *self._places), [process.time, *means], strict=True))
        )
        self.state = self._shown(measured_cost)
        return Motion(self.state[None], math.nan)

    def measure(self) -> Array:
        return self.state

    def _shown(self, cost: float) -> Array:
        values = {name: self._measured[place] for name, place in self._places.items()} | {
            "cost": cost
        }
        return vector([values[name] for name in self.plant.states.names])
