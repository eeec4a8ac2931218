"""The simulated process in the gateway's own process, one period at a time."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gateway.model import Array, Motion, Outage, Reading, Standing, Variables
from plant_sim.faults import ActuatorFault
from plant_sim.process import Process
from plant_sim.script import Change, series_of

__all__ = ["Change", "InProcessLink", "Period"]

_ROUNDING = 1e-6
"""The share of a period within which two times count as equal."""


@dataclass(frozen=True, eq=False)
class Period:
    """What really happened from one cycle to the next."""

    state: Array
    inputs: Array
    profit: float
    """At its start."""
    motion: Motion
    seconds: float = math.nan
    """Its length, which is less than the plant's period next to an extra cycle."""


class InProcessLink:
    """Time starts at zero and passes only between cycles, so a run is exactly repeatable."""

    def __init__(
        self,
        process: Process,
        isolations: Sequence[Outage] = (),
        changes: Sequence[Change] = (),
        *,
        concealed: bool = False,
        faults: Sequence[ActuatorFault] = (),
    ) -> None:
        """An actuator or sensor is isolated for every period that one of `isolations` touches.
        If the plant has extra cycles, it is isolated for just that time, with a cycle at each end.

        If that is `concealed`, the permits stay true and the read-backs echo the setpoints.
        """
        self._concealed, self._faults = concealed, faults
        self._process, self._plant = process, process.plant
        self._isolations = isolations
        self._weather = self._plant.forecast(series_of(self._plant, changes))
        """What the disturbances really do: the changes, laid over any patterns."""
        self.periods: list[Period] = []
        self._elapsed = 0.0

    @property
    def elapsed(self) -> float:
        return self._elapsed

    async def next_cycle(self) -> None:
        period = self._plant.period
        passed = math.floor(self._elapsed / period + _ROUNDING)
        self._advance(period - (self._elapsed - passed * period))
        self._elapsed = (passed + 1) * period

    async def wait_until(self, due: float, soonest: float, has_news: Callable[[], bool]) -> None:
        """Go on to a cycle that need not be regular. A permit that flips calls one at once."""
        flips = [time for each in self._isolations for time in (each.start, each.end)]
        times = [due, *(time for time in flips if time > self._elapsed)]
        if has_news():
            times.append(soonest)
        self._advance(min(times) - self._elapsed)
        self._elapsed = min(times)

    def _advance(self, seconds: float) -> None:
        process = self._process
        process.suffer(self._faults, self.elapsed)
        process.actuate()
        state, inputs = process.state, process.positions
        profit = float(self._plant.profit(state, inputs, process.disturbances))
        if process.past:
            costs = self._plant.timing.cost_of_starts(process.past, inputs)
            profit -= costs * self._plant.time_unit / seconds
        peak = process.past and process.past.peak
        motion = process.advance(seconds)
        if peak and (charge := self._plant.timing.charge):
            path = np.vstack([state, motion.path])
            _, paid = charge.along(peak, path, inputs, process.disturbances, seconds)
            profit -= paid * self._plant.time_unit / seconds
        if spending := self._cost_of_services(seconds) * self._plant.time_unit / seconds:
            profit -= spending
            motion = replace(motion, mean_profit=motion.mean_profit - spending)
        self.periods.append(Period(state, inputs, profit, motion, seconds))

    def _cost_of_services(self, seconds: float) -> float:
        """Return the cost of the services that start within so many seconds from now."""
        begin = self._elapsed - _ROUNDING * self._plant.period
        starting = [o.actuator for o in self._isolations if begin <= o.start < begin + seconds]
        return sum(each.cost for each in self._plant.services_among(starting))

    async def read(self) -> Reading:
        process, plant, isolated = self._process, self._plant, self._isolated()
        if self._weather:
            process.disturbances[:] = self._weather.in_force(self.elapsed, process.disturbances)
        # A loop that comes back from isolation does so without a bump.
        if not self._concealed:
            process.setpoints[~process.permits] = process.positions[~process.permits]
        process.permits[:] = [name not in isolated for name in plant.inputs.names]
        process.bypass(isolated)
        process.actuate()
        states = process.measure()
        states[[name in isolated for name in plant.states.names]] = float("nan")
        disturbances = np.where(plant.untagged, np.nan, process.disturbances)[
            : len(plant.disturbances)
        ]
        setpoints = process.setpoints.copy()
        readbacks = setpoints if self._concealed else process.readbacks
        return Reading(await self.standing(), states, disturbances, setpoints, readbacks)

    async def standing(self) -> Standing:
        denied = frozenset(self._isolated().intersection(self._plant.inputs.names))
        return Standing(
            self.elapsed, self.elapsed, denied=frozenset() if self._concealed else denied
        )

    async def write(
        self, setpoints: Mapping[str, float], limits: Variables
    ) -> tuple[dict[str, float], dict[str, str]]:
        for name, value in setpoints.items():
            self._process.setpoints[self._plant.actuator_index(name)] = value
        self._process.actuate()
        return dict(setpoints), {}

    async def beat(self, last: float | None) -> float | None:
        return None

    def _isolated(self) -> set[str]:
        return {
            member
            for each in self._isolations
            if self._is_in_force(each)
            for member in self._plant.equipment.members(each.actuator)
        }

    def _is_in_force(self, isolation: Outage) -> bool:
        now = self._elapsed
        if self._plant.has_extra_cycles:
            return isolation.start <= now < isolation.end
        period = self._plant.period
        rounding = _ROUNDING * period
        return isolation.start < now + period - rounding and now + rounding < isolation.end
