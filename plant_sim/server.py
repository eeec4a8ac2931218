"""The simulated plant behind an OPC UA server, standing in for a DCS."""

import asyncio
import logging
import math
import time
from collections import deque
from collections.abc import Sequence

import numpy as np
from asyncua import Server, ua

from gateway.base.instants import from_seconds
from gateway.model.arrays import Array, vector
from gateway.opcua.access import Access
from gateway.opcua.serving import listen
from gateway.site.simulator_names import CLOCK, HEARTBEAT
from plant_sim.address_space import JITTER, OVERRUNS, PAUSED, SHED, AddressSpace
from plant_sim.faults import ActuatorFault
from plant_sim.hardware import Hardware
from plant_sim.link import Change
from plant_sim.process import Process
from plant_sim.punctuality import Punctuality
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
        hardware: Hardware | None = None,
    ) -> None:
        """In lockstep, the clock runs for one period after each heartbeat and then waits."""
        self.process, self._plant = process, process.plant
        self.endpoint, self._speed, self._access = endpoint, speed, access or Access()
        self._server = Server()
        self.nodes = AddressSpace(self._server)
        self.time = time.time()
        self._pause_at = self.time if lockstep else math.inf
        self._regulate, self._hardware = regulate, hardware
        self._script, self._faults = sorted(changes, key=lambda each: each.time), faults
        real_period = self._plant.period / speed
        self._tick = float(np.clip(real_period / _TICKS_PER_PERIOD, *_TICK_RANGE))
        self.punctuality = Punctuality(self._tick, real_period)
        self._paused, self._moving = False, asyncio.Lock()
        self._heartbeat = 0
        self._rewind()

    async def __aenter__(self) -> "Simulator":
        server = self._server
        await server.init()
        server.set_endpoint(self.endpoint)
        server.set_server_name(f"lempc simulator: {self._plant.name}")
        await self._access.apply(server)
        await self.nodes.build(self._plant)
        for method in (self.pause, self.resume, self.reset):
            await self.nodes.method(method.__name__.title(), method)
        await self.nodes.method("Step", self.single_step)
        self.time, self._pause_at = (now := round(time.time(), 3)), self._pause_at - self.time + now
        await self._publish()
        self.endpoint = await listen(server, "Choose another with --endpoint.")
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._server.stop()

    async def run(self) -> None:
        """Keep the plant going until cancelled."""
        await asyncio.gather(
            self._keep_time(), *([self._hardware.run(self._tick)] if self._hardware else [])
        )

    async def pause(self) -> None:
        async with self._moving:
            self._paused = True
            await self.nodes.publish({PAUSED: True})

    async def resume(self) -> None:
        self._paused = False
        await self.nodes.publish({PAUSED: False})

    async def single_step(self) -> None:
        """Pause, and run for exactly one period on the setpoints that have been written."""
        await self.pause()
        async with self._moving:
            self._take_commands()
            self.step()
            await self._move(self._plant.period)

    async def reset(self) -> None:
        """The clock goes on, since clients take one that runs backwards for a fault."""
        async with self._moving:
            self.process.reset()
            self._rewind()
            for group in (self._plant.inputs, self._plant.disturbances):
                initial = group.named(group.initial)
                await self.nodes.publish({f"{name}.SP": initial[name] for name in initial})
            await self.nodes.publish({f"{name}.Permit": True for name in self._plant.inputs.names})
            await self._keep_to_script()
            await self._publish()

    @property
    def is_waiting(self) -> bool:
        return self.time >= self._pause_at

    def step(self) -> None:
        """In lockstep, let the clock run for one more period."""
        self._pause_at += self._plant.period

    def _rewind(self) -> None:
        self._regulator = Regulator(self.process) if self._regulate else None
        self._changes, self.elapsed = deque(self._script), 0.0
        self._last_beat = math.inf, math.inf

    async def _keep_time(self) -> None:
        """Each tick runs for the real time since the last, so that lateness does not add up."""
        last = time.monotonic()
        while True:
            await asyncio.sleep(self._tick)
            async with self._moving:
                interval, last = (now := time.monotonic()) - last, now
                self.punctuality.note(interval)
                most = 0.0 if self._paused else _MOST_PERIODS_A_TICK * self._plant.period
                await self._move(min(interval * self._speed, most))

    async def _move(self, seconds: float) -> None:
        before = self.process.positions
        if self.is_waiting:
            self._take_commands()
        self._advance(seconds := min(seconds, self._pause_at - self.time))
        await self._keep_to_script()
        self._take_commands()
        if seconds > 0 or self._hardware or not np.array_equal(before, self.process.positions):
            await self._publish()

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
        values |= process.named_disturbances
        values |= self._hardware.readings if self._hardware else {}
        good = {f"{name}.PV": value for name, value in values.items() if not math.isnan(value)}
        if lost := {f"{name}.PV": math.nan for name in values if f"{name}.PV" not in good}:
            await self.nodes.publish(lost, ua.StatusCodes.BadNoCommunication)
        timing = {JITTER: self.punctuality.jitter_ms, OVERRUNS: self.punctuality.overruns}
        await self.nodes.publish(
            good | timing | {SHED: self._regulator is not None, CLOCK: from_seconds(self.time)}
        )
