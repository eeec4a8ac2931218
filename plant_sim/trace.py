"""What a simulated plant really did, whatever its sensors said."""

import numpy as np

from gateway.base.errors import BadInputError, suggest
from gateway.connections.site.simulator_names import SHED
from gateway.model import Array, Motion, Plant, vector
from gateway.model.integrator import SAMPLES
from plant_sim.dcs import Dcs
from plant_sim.process import Process


class Trace:
    """A column for each variable, `<input>.SP`, `<input>.Permit`, `Plant.Shed` and `profit`."""

    def __init__(self, plant: Plant) -> None:
        self._period = plant.period
        tags = (f"{name}.{tag}" for tag in ("SP", "Permit") for name in plant.inputs.names)
        self.names = (*plant.variable_names, *tags, SHED, "profit")
        self._blocks: list[Array] = []

    def clear(self) -> None:
        self._blocks = []

    def add(self, seconds: float, motion: Motion, process: Process, dcs: Dcs) -> None:
        """Record a stretch of motion. Each sample stands for the time since the one before it."""
        path = motion.path if seconds > self._period / SAMPLES else motion.path[-1:]
        inputs, disturbances = process.positions, process.disturbances
        held = [*inputs, *process.named_disturbances.values(), *dcs.written, *process.permits]
        held.append(dcs.is_shed)
        times = dcs.injector.elapsed - seconds * np.arange(len(path))[::-1] / len(path)
        profits = vector(process.plant.profit(path.T, inputs, disturbances))
        self._blocks.append(
            np.column_stack(
                [
                    times,
                    path[:, : len(process.plant.visible)],
                    np.tile(held, (len(path), 1)),
                    profits,
                ]
            )
        )

    @property
    def times(self) -> Array:
        """Seconds from the start."""
        return self._table[:, 0]

    def __getitem__(self, name: str) -> Array:
        if name not in self.names:
            raise BadInputError(f"The trace has no '{name}'. {suggest(name, self.names)}")
        return self._table[:, 1 + self.names.index(name)]

    @property
    def _table(self) -> Array:
        if len(self._blocks) != 1:
            self._blocks = [np.vstack([np.zeros((0, 1 + len(self.names))), *self._blocks])]
        return self._blocks[0]
