"""The simulated plant behind its OPC UA and Modbus servers, and the keeping of its time."""

import asyncio
import contextlib
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta, tzinfo

import numpy as np
from asyncua import Server

from gateway.base.instants import from_seconds
from gateway.connections.opcua.access import Access
from gateway.connections.opcua.serving import listen
from gateway.connections.site.register_address import RegisterAddress
from gateway.connections.site.simulator_names import CLOCK
from plant_sim import modbus_server
from plant_sim.address_space import JITTER, OVERRUNS, PAUSED, AddressSpace
from plant_sim.blocks import ControlBlocks
from plant_sim.dcs import Dcs
from plant_sim.faults import ActuatorFault
from plant_sim.hardware import Hardware
from plant_sim.io_map import Entry, own_map
from plant_sim.modbus_server import ModbusServer, ModbusService
from plant_sim.process import Process
from plant_sim.punctuality import Punctuality
from plant_sim.relay import Relay
from plant_sim.script import Change, Script
from plant_sim.trace import Trace

ANY_LOCAL_PORT = "opc.tcp://127.0.0.1:0"

_TICKS_PER_PERIOD = 20
_TICK_RANGE = (0.004, 0.05)
_MOST_PERIODS_A_TICK = 10
_SLIVER = 1e-6
"""Less than this share of a period is rounding."""
_REMEDY = "Choose another with --endpoint."


def _next_monday(now: float, zone: tzinfo) -> float:
    """Return the time at which the next Monday begins in a zone."""
    today = datetime.fromtimestamp(now, zone).replace(hour=0, minute=0, second=0, microsecond=0)
    return (today + timedelta(days=7 - today.weekday())).timestamp()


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
        script: Script | None = None,
        trace: Trace | None = None,
        zone: tzinfo = UTC,
        as_dcs: bool = False,
        modbus: ModbusService | None = None,
        io_map: Sequence[Entry] = (),
    ) -> None:
        """In lockstep, the clock runs for one period after each heartbeat and then waits.

        The plant's patterns go by the clock of the `zone`. With a `trace` the run is to be judged,
        and must not depend on when it is made, so that clock then begins with a Monday.

        `as_dcs`, its inputs have modes or pulses. An `io_map` gives its values other addresses.
        """
        self.process, self._plant, self._trace = process, process.plant, trace
        self.endpoint, self._speed, self._access = endpoint, speed, access or Access()
        self._zone = zone
        self._server, self._hardware = Server(), hardware
        self.nodes = AddressSpace(self._server)
        script = script or Script()
        script = replace(
            script, changes=(*script.changes, *changes), faults=(*script.faults, *faults)
        )
        blocks = ControlBlocks(process, self.nodes) if as_dcs else None
        self._dcs = Dcs(
            process, self.nodes, script, hardware, regulate=regulate, zone=zone, blocks=blocks
        )
        self._as_dcs, self._modbus, self._io_map = as_dcs, modbus, io_map
        self.modbus_endpoint: str | None = None
        """Where Modbus is served, once the simulator has started."""
        self._has_cuts = any(fault.connection != "up" for fault in script.link_faults)
        self._relays: list[Relay] = []
        self._origin, self._lockstep = time.time(), lockstep
        self._allowance = 0.0 if lockstep else math.inf
        """How long the clock may yet run."""
        self.next_step: Callable[[], float] = lambda: self._plant.period
        """In lockstep, the seconds until a client that makes extra cycles will make its next."""
        real_period = self._plant.period / speed
        real_step = self._plant.hand_over_period / speed
        self._tick = float(np.clip(real_step / _TICKS_PER_PERIOD, *_TICK_RANGE))
        self.punctuality = Punctuality(self._tick, real_period)
        self._paused, self._moving = False, asyncio.Lock()

    async def __aenter__(self) -> "Simulator":
        server = self._server
        await server.init()
        server.set_endpoint(ANY_LOCAL_PORT if self._has_cuts else self.endpoint)
        server.set_server_name(f"lempc simulator: {self._plant.name}")
        await self._access.apply(server)
        await self.nodes.build(self._plant, as_dcs=self._as_dcs)
        await self.nodes.add_aliases(self._io_map)
        for method in (self.pause, self.resume, self.reset):
            await self.nodes.method(method.__name__.title(), method)
        await self.nodes.method("Step", self.single_step)
        # From a whole second, times are rounded alike in every run.
        self._origin = math.floor(time.time()) if self._lockstep else round(time.time(), 3)
        if self._trace and self._plant.patterns:
            self._origin = _next_monday(self._origin, self._zone)
        self._dcs.start_at(self._origin)
        await self._take_commands()
        await self._publish()
        async with contextlib.AsyncExitStack() as stack:
            endpoint = await listen(server, _REMEDY)
            stack.push_async_callback(server.stop)
            self.endpoint = await self._relayed(self.endpoint, endpoint, stack)
            if self._modbus:
                self.modbus_endpoint = await self._serve_modbus(self._modbus, stack)
            self._closing = stack.pop_all()
        return self

    async def _serve_modbus(self, service: ModbusService, stack: contextlib.AsyncExitStack) -> str:
        """Serve the registers of the I/O list, or else the simulator's own. Return the endpoint."""
        mapped = [entry for entry in self._io_map if isinstance(entry.address, RegisterAddress)]
        entries = mapped or own_map(self._plant, as_dcs=self._as_dcs)
        server = ModbusServer(service, entries, self.nodes)
        wanted = modbus_server.ANY_LOCAL_PORT if self._has_cuts else service.endpoint
        endpoint = await server.open(wanted)
        stack.push_async_callback(server.close)
        return await self._relayed(service.endpoint, endpoint, stack)

    async def _relayed(self, wanted: str, served: str, stack: contextlib.AsyncExitStack) -> str:
        """Return the endpoint for clients. If the link is to be cut, that is a relay's."""
        if not self._has_cuts:
            return served
        relay = Relay()
        endpoint = await relay.open(wanted, served, _REMEDY)
        stack.push_async_callback(relay.close)
        self._relays.append(relay)
        return endpoint

    async def __aexit__(self, *_: object) -> None:
        await self._closing.aclose()

    async def run(self, duration: float = math.inf) -> None:
        """Keep the plant going until that long after its start or reset, or until cancelled."""
        hardware = self._hardware and asyncio.create_task(self._hardware.run(self._tick))
        try:
            last = time.monotonic()
            while not self.has_run(duration):
                await asyncio.sleep(self._tick)
                if hardware and hardware.done():
                    hardware.result()
                async with self._moving:
                    # It runs for the real time since the last tick, so lateness does not add up.
                    interval, last = (now := time.monotonic()) - last, now
                    self.punctuality.note(interval)
                    most = 0.0 if self._paused else _MOST_PERIODS_A_TICK * self._plant.period
                    await self._move(min(interval * self._speed, most, duration - self.elapsed))
        finally:
            if hardware:
                hardware.cancel()

    async def pause(self) -> None:
        async with self._moving:
            self._paused = True
            await self.nodes.publish({PAUSED: True})

    async def resume(self) -> None:
        self._paused = False
        await self.nodes.publish({PAUSED: False})

    async def single_step(self) -> None:
        """Pause, and run for exactly one period on the setpoints that have been written."""
        await self.run_for(self._plant.period)

    async def run_for(self, seconds: float) -> None:
        """Pause, and run for up to a period on the setpoints that have been written."""
        await self.pause()
        async with self._moving:
            await self._take_commands()
            self.step()
            await self._move(seconds)

    async def reset(self) -> None:
        """The clock goes on, since clients take one that runs backwards for a fault."""
        async with self._moving:
            self._origin = self._dcs.origin = self.time
            await self._dcs.reset()
            if self._trace:
                self._trace.clear()
            await self._take_commands()
            await self._publish()

    @property
    def time(self) -> float:
        return self._origin + self.elapsed

    @property
    def elapsed(self) -> float:
        """Since the start or the last reset."""
        return self._dcs.injector.elapsed

    @property
    def is_reachable(self) -> bool:
        return self._dcs.injector.connection == "up"

    @property
    def is_waiting(self) -> bool:
        return self._allowance < _SLIVER * self._plant.period

    def has_run(self, duration: float) -> bool:
        return duration - self.elapsed < _SLIVER * self._plant.period

    def step(self) -> None:
        """In lockstep, let the clock run for one more period."""
        self._allowance += self._plant.period
        if self._lockstep and self._plant.has_extra_cycles:
            # Each extra cycle has a heartbeat too, and must not let the clock get further ahead.
            self._allowance = self.next_step()

    async def _move(self, seconds: float) -> None:
        before, began = self.process.positions, self.elapsed
        if self.is_waiting:
            await self._take_commands()
        # With the link cut, no heartbeat could come to let a lockstep go on.
        if self.is_waiting and not self.is_reachable:
            self.step()
        end = began + min(seconds, self._allowance)
        while not self.has_run(end):
            self._advance(min(end - self.elapsed, self._dcs.injector.quiet_for))
            await self._take_commands()
        if self.elapsed == began:
            await self._take_commands()
        self._allowance -= self.elapsed - began
        moved = self.elapsed > began or not np.array_equal(before, self.process.positions)
        if moved or self._hardware:
            await self._publish()

    def _advance(self, seconds: float) -> None:
        self._dcs.drive(seconds)
        motion = self.process.advance(seconds)
        if self._trace:
            self._trace.add(seconds, motion, self.process, self._dcs)

    async def _take_commands(self) -> None:
        if await self._dcs.take_commands(stepped=self._paused):
            self.step()
        for relay in self._relays:
            relay.set(self._dcs.injector.connection)

    async def _publish(self) -> None:
        await self._dcs.show()
        timing = {JITTER: self.punctuality.jitter_ms, OVERRUNS: self.punctuality.overruns}
        await self.nodes.publish(timing | {CLOCK: from_seconds(self.time)})
