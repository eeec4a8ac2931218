"""Real devices, over OPC UA or Modbus, standing in for simulated actuators and sensors."""

import asyncio
import logging
import math
from collections.abc import Iterator
from pathlib import Path

from gateway.base.errors import BadInputError, LinkError, suggest
from gateway.base.tomlfile import Table, read_toml, validate
from gateway.connections.opcua.numbers import number_of, to_model, to_tag
from gateway.connections.signals.connection import Connection
from gateway.connections.signals.writing import write_points
from gateway.connections.site.roles import Role
from gateway.connections.site.signal import protocol_of
from gateway.connections.site.site import Site
from gateway.connections.site.site_file import Modbus, OpcUa, SiteFile
from gateway.connections.site.tag import Tag
from gateway.connections.site.tag_checks import address_problems, unwritable
from gateway.model import Plant
from plant_sim.process import Process

log = logging.getLogger(__name__)


class BindingFile(Table):
    plant: str = ""
    """Not used here. With it, `lempc trust` and `lempc browse` take this file as a site."""
    opcua: OpcUa | None = None
    modbus: Modbus | None = None
    tags: dict[str, Tag]


def load_bindings(path: Path, plant: Plant) -> Site:
    """Return a file's devices as a site that has only their tags."""
    data = read_toml(path)
    file = validate(BindingFile, data, path, protocol_of(data))
    if bool(file.opcua) == bool(file.modbus):
        raise BadInputError(
            f"{path}: give one of [opcua] and [modbus], with the devices' endpoint."
        )
    server = {"modbus": file.modbus} if file.modbus else {"opcua": file.opcua}
    settings = SiteFile.model_validate({"plant": plant.name, **server})
    site = Site(path, settings, plant, file.tags, None, None)
    site.refuse(_binding_problems(file.tags, plant))
    site.refuse(address_problems(site.uses, site.file.protocol))
    return site


def _binding_problems(tags: dict[str, Tag], plant: Plant) -> Iterator[str]:
    known = plant.variable_names
    for name, tag in tags.items():
        if name not in known:
            yield f"tags.{name}: {plant.name} has no such variable. {suggest(name, known)}"
        elif tag.permit or tag.low or tag.high:
            yield f"tags.{name}: a binding has no permit, low or high."
        elif tag.signal is None:
            yield f"tags.{name}: a binding has no value, start or stop. Give its node."
        elif (
            tag.readback and name not in plant.inputs.names and (problem := unwritable(tag.signal))
        ):
            yield f"tags.{name}: {problem}"


class Hardware:
    """This is the link to the real devices in the loop.

    It runs beside the simulator's clock, so that a slow server cannot hold that up.
    """

    def __init__(self, bindings: Site, process: Process) -> None:
        self._tags, self._process, self._plant = bindings.tags, process, process.plant
        self._connection = Connection(bindings, writing=True)
        self._trouble = ""
        self.readings = dict.fromkeys(self._tags, math.nan)
        """What each device says, in the model's units. NaN while it has no good value."""

    async def __aenter__(self) -> "Hardware":
        await self._connection.open()
        await self._exchange()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._connection.close()

    async def run(self, interval: float) -> None:
        while True:
            await asyncio.sleep(interval)
            await self._exchange()

    async def _exchange(self) -> None:
        try:
            await self._connection.restore()
            trouble = await self._send()
            await self._receive()
        except LinkError as error:
            trouble, self.readings = str(error), dict.fromkeys(self._tags, math.nan)
        if trouble != self._trouble:
            log.warning("Hardware: %s", trouble or "it is working again.")
        self._trouble = trouble

    async def _send(self) -> str:
        """An actuator is sent its command, and a sensor with a read-back the true value."""
        plant, process, writes = self._plant, self._process, {}
        values = plant.shown(process.state) | plant.inputs.named(process.commands)
        values |= process.named_disturbances
        for point in self._connection.points_in(Role.SETPOINT, Role.MEASUREMENT):
            tag, spec = self._tags[point.name], plant.file.inputs.get(point.name)
            if (kind := point.selected_kind) and (spec or tag.readback):
                low, high = (spec.min, spec.max) if spec else (-math.inf, math.inf)
                value = min(max(values[point.name], low), high)
                if (raw := to_tag(tag, kind, value, low, high)) is not None:
                    writes[point] = raw
        refusals = await write_points(self._connection, list(writes.items()))
        return " ".join(
            f"{point.name} was not written ({refusal})."
            for point, refusal in zip(writes, refusals, strict=True)
            if refusal
        )

    async def _receive(self) -> None:
        """An actuator that cannot be read is taken to stay where it was."""
        samples, _ = await self._connection.read_points(tuple(Role))
        values = {(point.name, point.role): number_of(data) for point, data in samples}
        for name, tag in self._tags.items():
            own = Role.SETPOINT if name in self._plant.inputs.names else Role.MEASUREMENT
            raw = values[name, Role.READBACK if tag.readback else own]
            is_good = abs(values.get((name, Role.GOOD), 1.0)) > 0
            value = self.readings[name] = to_model(tag, raw) if is_good else math.nan
            if own is Role.SETPOINT and math.isfinite(value):
                self._process.imposed[self._plant.actuator_index(name)] = value
