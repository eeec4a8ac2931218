"""Between the nodes and the process: setpoints in, readings out, and the watchdog."""

import logging
import math
import time
from datetime import UTC, tzinfo

import numpy as np
from asyncua import ua

from gateway.base.errors import BadInputError
from gateway.connections.site.simulator_names import HEARTBEAT, SHED
from gateway.model import Array, vector
from plant_sim.address_space import AddressSpace
from plant_sim.blocks import ControlBlocks
from plant_sim.hardware import Hardware
from plant_sim.injector import FaultInjector
from plant_sim.process import Process
from plant_sim.regulator import Regulator
from plant_sim.script import Script

log = logging.getLogger(__name__)

_WATCHDOG_PERIODS = 3
_WATCHDOG_SECONDS = 1.0
"""At a high speed, the watchdog still waits this long on the wall clock."""
_STATUSES = {
    "uncertain": ua.StatusCodes.UncertainSensorNotAccurate,
    "bad": ua.StatusCodes.BadSensorFailure,
    "lost": ua.StatusCodes.BadNoCommunication,
}


class Dcs:
    def __init__(
        self,
        process: Process,
        nodes: AddressSpace,
        script: Script,
        hardware: Hardware | None,
        *,
        regulate: bool,
        zone: tzinfo = UTC,
        blocks: ControlBlocks | None = None,
    ) -> None:
        """The plant's patterns go by the clock of the `zone`.

        With `blocks`, their modes decide who has each loop, and the plain heartbeat does not.
        """
        for slow in script.slowdowns:
            if hardware and slow.name in hardware.readings:
                raise BadInputError(
                    f"{slow.name} is bound to a device, which moves at its own pace. "
                    "Take its delay, lag and max_rate out of the scenario."
                )
        self._process, self._plant, self._nodes = process, process.plant, nodes
        self._script, self._hardware, self._regulate = script, hardware, regulate
        self._heartbeat = 0
        self._blocks = blocks
        self._zone = zone
        self.origin = 0.0
        """The time on the plant's clock at the start or the last reset."""
        plant = self._plant
        untagged = set(plant.disturbances.names) - set(plant.tagged_disturbances)
        self._unserved = untagged.union(plant.headrooms)
        self._rewind()

    def _rewind(self) -> None:
        self.injector = FaultInjector(self._script, self._process, self.origin, self._zone)
        self.written = self._accepted = self._plant.inputs.initial
        """The setpoints as clients wrote them, even those that are not numbers."""
        self._regulator = Regulator(self._process) if self._regulate else None
        self._last_beat = math.inf, math.inf
        if self._blocks:
            self._blocks.rewind()

    @property
    def is_shed(self) -> bool:
        return self._blocks.is_shed if self._blocks else self._regulator is not None

    def start_at(self, origin: float) -> None:
        """Begin the script at this time on the plant's clock."""
        self.origin = origin
        self._rewind()

    async def reset(self) -> None:
        self.injector.slow_down(())
        self._process.reset()
        self._rewind()
        for group in (self._plant.inputs, self._plant.disturbances):
            initial = group.named(group.initial)
            served = initial.keys() - self._unserved
            await self._nodes.publish({f"{name}.SP": initial[name] for name in served})
        permitted = *self._plant.inputs.names, *self._plant.equipment.switches
        await self._nodes.publish({f"{name}.Permit": True for name in permitted})

    async def take_commands(self, *, stepped: bool) -> bool:
        """Take commands from the script and the clients, and say if the heartbeat has moved.

        When the plant is `stepped`, the watchdog pays no heed to the wall clock.
        """
        await self._nodes.publish(self.injector.cue())
        process, plant, get = self._process, self._plant, self._nodes.get
        self.written = self._numbers(plant.inputs.names)
        self._accepted = np.where(np.isfinite(self.written), self.written, self._accepted)
        setpoints = self.injector.arriving(self._accepted)
        disturbances = self._numbers(plant.disturbances.names)
        np.copyto(
            process.disturbances[: len(disturbances)], disturbances, where=np.isfinite(disturbances)
        )
        process.permits[:] = [bool(get(f"{name}.Permit")) for name in plant.inputs.names]
        process.bypass([name for name in plant.equipment.switches if not get(f"{name}.Permit")])
        if self._blocks:
            beat = await self._follow_blocks(self._blocks, setpoints)
        else:
            beat = self._follow_heartbeat(setpoints, stepped=stepped)
        process.actuate(process.positions if self._regulator else None)
        return beat

    def _follow_heartbeat(self, setpoints: Array, *, stepped: bool) -> bool:
        """Give the loops to the clients or to the regulator, and say if the heartbeat has moved."""
        process = self._process
        beat = self._nodes.get(HEARTBEAT) != self._heartbeat
        moved, process.setpoints = not np.array_equal(setpoints, process.setpoints), setpoints
        if beat:
            self._heartbeat = self._nodes.get(HEARTBEAT)
            self._last_beat = self.injector.elapsed, time.monotonic()
        if self._regulator and (beat or moved):
            log.info("A client has taken the loops.")
            self._regulator = None
        elif self._heartbeat_is_lost(0.0 if stepped else _WATCHDOG_SECONDS):
            log.warning("The heartbeat has stopped. The regulatory layer takes over.")
            self._regulator, self._last_beat = Regulator(process), (math.inf, math.inf)
        return beat

    async def _follow_blocks(self, blocks: ControlBlocks, setpoints: Array) -> bool:
        """Drive the actuators as their blocks say, and say if the watchdog has been reset."""
        inputs = self._plant.inputs
        beat = await blocks.scan(self.injector.elapsed)
        self._process.setpoints = blocks.working_setpoints(setpoints)
        self.written = inputs.updated(self.written, blocks.pulsed)
        # The regulator moves every input at once, so it would undo a motor's pulses.
        is_regulated = blocks.is_shed and not blocks.motors
        self._regulator = (self._regulator or Regulator(self._process)) if is_regulated else None
        return beat

    def drive(self, seconds: float) -> None:
        """Put the actuators where they are to be for that long."""
        commands = self._regulator.commands() if self._regulator else None
        self._process.actuate(commands)
        self.injector.let_pass(seconds)
        self._process.actuate(commands)

    async def show(self) -> None:
        process, measured = self._process, self._process.measure()
        # A state without a sensor is still shown, so that an estimate can be compared with it.
        values = process.named(np.where(np.isnan(measured), process.state, measured))
        readings = self.injector.distort(
            values | (self._hardware.readings if self._hardware else {})
        )
        for name, value in readings.values.items():
            if name in self._unserved:
                continue
            quality = "lost" if math.isnan(value) else readings.qualities.get(name, "good")
            status = _STATUSES.get(quality, ua.StatusCodes.Good)
            await self._nodes.publish({f"{name}.PV": float(value)}, status)
        await self._nodes.publish({SHED: self.is_shed})

    def _heartbeat_is_lost(self, wall_seconds: float) -> bool:
        plant_time, wall_time = self._last_beat
        silent = self.injector.elapsed - plant_time > _WATCHDOG_PERIODS * self._plant.period
        return silent and time.monotonic() - wall_time >= wall_seconds

    def _numbers(self, names: tuple[str, ...]) -> Array:
        values = [
            None if name in self._unserved else self._nodes.get(f"{name}.SP") for name in names
        ]
        return vector([value if isinstance(value, float) else math.nan for value in values])
