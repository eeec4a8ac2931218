"""The simulated plant behind an OPC UA server, standing in for a DCS."""

import asyncio
import logging
import math
import time
from collections import deque
from collections.abc import Sequence

import numpy as np
from asyncua import Server

from gateway.base.instants import from_seconds
from gateway.model.arrays import Array, vector
from gateway.opcua.access import Access
from gateway.opcua.serving import listen
from gateway.site.simulator_names import CLOCK, HEARTBEAT
from plant_sim.address_space import SHED, AddressSpace
from plant_sim.faults import ActuatorFault
from plant_sim.link import Change
from plant_sim.process import Process
from plant_sim.regulator import Regulator

log = logging.getLogger(__name__)

_TICKS_PER_PERIOD = 20
_TICK_RANGE = (0.004, 0.05)
_WATCHDOG_PERIODS = 3
_WATCHDOG_SECONDS = 1.0
"""At a high speed, the watchdog still waits this long on the wall clock."""
_MOST_PERIODS_A_TICK = 10


class Simulator:
    def __init__(
        self,
        process: Process,
        endpoint: str,
        speed: float = 1.0,
        access: Access | None = None,
        *,
        lockstep: bool = False,
        regulate: bool = False,
        changes: Sequence[Change] = (),
        faults: Sequence[ActuatorFault] = (),
    ) -> None:
        """In lockstep, the clock runs for one period after each heartbeat and then waits."""
        self.process, self._plant = process, process.plant
        self.endpoint, self._speed, self._access = endpoint, speed, access or Access()
        self._server = Server()
        self.nodes = AddressSpace(self._server)
        self.time = time.time()
        self._pause_at = self.time if lockstep else math.inf
        self._regulator = Regulator(process) if regulate else None
        self._changes, self._faults = deque(sorted(changes, key=lambda each: each.time)), faults
        self.elapsed = 0.0
        self._heartbeat, self._last_beat = 0, (math.inf, math.inf)

    async def __aenter__(self) -> "Simulator":
        server = self._server
        await server.init()
        server.set_endpoint(self.endpoint)
        server.set_server_name(f"lempc simulator: {self._plant.name}")
        await self._access.apply(server)
        await self.nodes.build(self._plant)
        self.time, self._pause_at = (now := round(time.time(), 3)), self._pause_at - self.time + now
        await self._publish()
        self.endpoint = await listen(server, "Choose another with --endpoint.")
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._server.stop()

    async def run(self) -> None:
        """Keep the plant going until cancelled."""
        period = self._plant.period
        tick = float(np.clip(period / self._speed / _TICKS_PER_PERIOD, *_TICK_RANGE))
        last = time.monotonic()
        while True:
            await asyncio.sleep(tick)
            before, now = self.process.positions, time.monotonic()
            if self.is_waiting:
                self._take_commands()
            seconds, last = (
                min(
                    (now - last) * self._speed,
                    self._pause_at - self.time,
                    _MOST_PERIODS_A_TICK * period,
                ),
                now,
            )
            self._advance(seconds)
            await self._keep_to_script()
            self._take_commands()
            if seconds > 0 or not np.array_equal(before, self.process.positions):
                await self._publish()

    @property
    def is_waiting(self) -> bool:
        return self.time >= self._pause_at

    def step(self) -> None:
        """In lockstep, let the clock run for one more period."""
        self._pause_at += self._plant.period

    async def _keep_to_script(self) -> None:
        now = self.elapsed + 1e-3 * self._plant.period
        self.process.suffer(self._faults, now)
        while self._changes and self._changes[0].time <= now:
            change = self._changes.popleft()
            await self.nodes.publish({f"{change.name}.SP": float(change.value)})

    def _advance(self, seconds: float) -> None:
        pieces = math.ceil(seconds / self._plant.period)
        for _ in range(pieces):
            if self._regulator:
                self.process.actuate(self._regulator.commands())
            self.process.advance(seconds / pieces)
        self.time, self.elapsed = self.time + seconds, self.elapsed + seconds

    def _take_commands(self) -> None:
        process, plant, get = self.process, self._plant, self.nodes.get
        setpoints = self._numbers(plant.inputs.names, process.setpoints)
        process.disturbances[: len(plant.disturbances)] = self._numbers(
            plant.disturbances.names, process.disturbances
        )
        process.permits[:] = [bool(get(f"{name}.Permit")) for name in plant.inputs.names]
        beat, written = (
            get(HEARTBEAT) != self._heartbeat,
            not np.array_equal(setpoints, process.setpoints),
        )
        process.setpoints = setpoints
        if beat:
            self._heartbeat, self._last_beat = get(HEARTBEAT), (self.time, time.monotonic())
            self.step()
        if self._regulator and (beat or written):
            log.info("A client has taken the loops.")
            self._regulator = None
        elif self._heartbeat_is_lost():
            log.warning("The heartbeat has stopped. The regulatory layer takes over.")
            self._regulator, self._last_beat = Regulator(process), (math.inf, math.inf)
        process.actuate(process.positions if self._regulator else None)

    def _heartbeat_is_lost(self) -> bool:
        plant_time, wall_time = self._last_beat
        silent = self.time - plant_time > _WATCHDOG_PERIODS * self._plant.period
        return silent and time.monotonic() - wall_time > _WATCHDOG_SECONDS

    def _numbers(self, names: tuple[str, ...], last: Array) -> Array:
        """The setpoints as clients wrote them. One that is not a finite number is ignored."""
        values = [self.nodes.get(f"{name}.SP") for name in names]
        numbers = vector([value if isinstance(value, float) else math.nan for value in values])
        return np.where(np.isfinite(numbers), numbers, last[: len(names)])

    async def _publish(self) -> None:
        process, plant = self.process, self._plant
        measured = process.measure()
        # A state without a sensor is still shown, so that an estimate can be compared with it.
        values = plant.states.named(np.where(np.isnan(measured), process.state, measured))
        values |= plant.inputs.named(process.readbacks)
        values |= plant.disturbances.named(process.disturbances[: len(plant.disturbances)])
        await self.nodes.publish(
            {f"{name}.PV": value for name, value in values.items()}
            | {SHED: self._regulator is not None, CLOCK: from_seconds(self.time)}
        )
