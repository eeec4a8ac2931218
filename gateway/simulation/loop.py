"""The gateway's cycle, one step at a time, on measurements that the caller brings."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from gateway.connections.store.records import Cycle
from gateway.model import Array, Outage, Plant, Reading, Standing, Variables, vector
from gateway.simulation.memory_store import MemoryStore
from gateway.simulation.offline import OfflineGateway


class Loop:
    """Each step is one period after the last, and the first is at time zero."""

    def __init__(self, plant: Plant, outages: Sequence[Outage] = ()) -> None:
        store = MemoryStore([plant.outage(o.actuator, o.start, o.end) for o in outages])
        self._link = _FedLink(plant)
        self._offline = OfflineGateway(plant, self._link, store)

    def step(self, values: Mapping[str, float], denied: Collection[str] = ()) -> Cycle:
        """`values` are measurements and read-backs by name. `denied` actuators have no permit."""
        self._link.feed(values, denied)
        return self._offline.step()

    @property
    def alarms(self) -> list[str]:
        return list(self._offline.gateway.journal.standing.values())


class _FedLink:
    def __init__(self, plant: Plant) -> None:
        self._plant, self._steps = plant, -1
        self._setpoints = plant.inputs.initial.copy()
        self._disturbances = plant.disturbances.initial
        self._values: Mapping[str, float] = {}
        self._denied: frozenset[str] = frozenset()

    def feed(self, values: Mapping[str, float], denied: Collection[str]) -> None:
        plant = self._plant
        plant.check_variables(values)
        for name in denied:
            plant.actuator_index(name)
        self._values, self._denied, self._steps = values, frozenset(denied), self._steps + 1
        self._disturbances = self._given(plant.disturbances, self._disturbances)

    @property
    def elapsed(self) -> float:
        return self._steps * self._plant.period

    async def next_cycle(self) -> None:
        """Time passes in `feed`."""

    async def read(self) -> Reading:
        plant, setpoints = self._plant, self._setpoints.copy()
        states = self._given(plant.states, np.full(len(plant.states), np.nan))
        readbacks = self._given(plant.inputs, np.full(len(plant.inputs), np.nan))
        return Reading(await self.standing(), states, self._disturbances, setpoints, readbacks)

    async def standing(self) -> Standing:
        return Standing(self.elapsed, self.elapsed, denied=self._denied)

    async def write(
        self, setpoints: Mapping[str, float], limits: Variables
    ) -> tuple[dict[str, float], dict[str, str]]:
        for name, value in setpoints.items():
            self._setpoints[self._plant.actuator_index(name)] = value
        return dict(setpoints), {}

    async def beat(self, last: float | None) -> float | None:
        return None

    def _given(self, variables: Variables, otherwise: Array) -> Array:
        values = vector([self._values.get(*pair) for pair in variables.named(otherwise).items()])
        return np.where(np.isfinite(values), values, np.nan)
