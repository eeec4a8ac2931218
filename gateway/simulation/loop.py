"""The gateway's cycle, one step at a time, on measurements that the caller brings."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import numpy as np

from gateway.base.one_thread import on_one_thread
from gateway.connections.site.forecast_file import read_run_series
from gateway.connections.store.records import Cycle
from gateway.model import Array, Forecast, Outage, Plant, Reading, Standing, Variables, vector
from gateway.simulation.memory_store import MemoryStore
from gateway.simulation.offline import OfflineGateway


class Loop:
    """This is the gateway's cycle, for a program that supplies the measurements itself.

    Each step is one period after the last. The first is at time zero, the start of a Monday.
    """

    @on_one_thread
    def __init__(
        self, plant: Plant, outages: Sequence[Outage] = (), forecast: str | Path | None = None
    ) -> None:
        """`forecast` is a table of the disturbances by seconds, as for `simulate --forecast`."""
        store = MemoryStore([plant.outage(o.actuator, o.start, o.end) for o in outages])
        series = {} if forecast is None else read_run_series(Path(forecast), plant)
        store.latest = plant.forecast(series)
        self._link = _FedLink(plant, store.latest)
        self._offline = OfflineGateway(plant, self._link, store)

    @on_one_thread
    def step(self, values: Mapping[str, float], denied: Collection[str] = ()) -> Cycle:
        """`values` are measurements and read-backs by name. `denied` actuators have no permit."""
        self._link.feed(values, denied)
        return self._offline.step()

    @property
    def alarms(self) -> list[str]:
        return list(self._offline.gateway.journal.standing.values())


class _FedLink:
    def __init__(self, plant: Plant, forecast: Forecast | None = None) -> None:
        self._plant, self._steps = plant, -1
        self._forecast = forecast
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
        self._disturbances = self._given(plant.disturbances, self._presumed())

    def _presumed(self) -> Array:
        """Return the disturbances as they were last given, or as the forecast has changed them."""
        if self._forecast is None:
            return self._disturbances
        count = len(self._disturbances)
        last = np.append(self._disturbances, self._plant.nominal[count:])
        if not self._steps:
            return self._forecast.in_force(0.0, last)[:count]
        before = self.elapsed - self._plant.period
        return self._forecast.expected(before, last, vector([self.elapsed]))[0, :count]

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
