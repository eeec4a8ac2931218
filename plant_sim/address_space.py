"""The simulator's nodes."""

import functools
import math
from collections import defaultdict
from collections.abc import Awaitable, Callable, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

from asyncua import Node, Server, ua
from asyncua.common.callback import CallbackType, ServerItemCallback

from gateway.base.errors import BadInputError
from gateway.connections.opcua.numbers import INTEGER_RANGES
from gateway.connections.opcua.serving import Nodes
from gateway.connections.site.node_id import NodeAddress
from gateway.connections.site.simulator_names import (
    CLOCK,
    HEARTBEAT,
    NAMESPACE,
    SHED,
    WATCHDOG,
    on_off_inputs,
)
from gateway.model import Plant, Variables
from plant_sim.io_map import Entry

PAUSED = "Plant.Paused"
JITTER = "Plant.Jitter"
OVERRUNS = "Plant.Overruns"
_Type = ua.VariantType
_MOST_NAMESPACES = 100
"""An index beyond this is a slip, and every namespace below it would have to be made."""

Listener = Callable[[Any], Awaitable[None]]


class AddressSpace(Nodes):
    """The plant's values by name. Each may also be served under a node id of the user's."""

    def __init__(self, server: Server) -> None:
        super().__init__(server)
        self._listeners: dict[str, list[Listener]] = defaultdict(list)
        self._aliases: dict[str, list[Entry]] = defaultdict(list)

    def on_write(self, name: str, listener: Listener) -> None:
        """Have a function called with each value that a client writes, however briefly it stays."""
        self._listeners[name].append(listener)

    def is_writable(self, name: str) -> bool:
        return self._nodes[name][0] in self._writable

    async def write(self, name: str, value: float | None) -> None:
        """Set a node, in its own type, for a client that wrote to another address."""
        kind = self._nodes[name][1]
        if value is None or (kind is not _Type.Double and not math.isfinite(value)):
            return
        if kind in INTEGER_RANGES:
            least, most = INTEGER_RANGES[kind]
            value = min(max(round(value), least), most)
        await self.publish({name: bool(value) if kind is _Type.Boolean else value})
        await self._tell_listeners(name)

    async def publish(self, values: Mapping[str, Any], status: int = ua.StatusCodes.Good) -> None:
        await super().publish({**values, **self._at_aliases(values)}, status)

    def _at_aliases(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Return what the user's nodes show for some values, by those nodes' names."""
        return {
            str(entry.address): entry.to_address(value) if isinstance(value, float) else value
            for name, value in values.items()
            for entry in self._aliases.get(name, ())
        }

    async def _hear_writes(self, event: ServerItemCallback, _: object) -> None:
        items = zip(event.request_params.NodesToWrite, event.response_params, strict=True)
        for item, status in items:
            name = self._writable.get(item.NodeId)
            if name and event.is_external and status.is_good():
                await super().publish(self._at_aliases({name: self.get(name)}))
                await self._tell_listeners(name)

    async def _tell_listeners(self, name: str) -> None:
        value = self.get(name)
        for listener in self._listeners.get(name, ()):
            await listener(value)

    async def add_aliases(self, entries: Sequence[Entry]) -> None:
        """Serve values under the node ids of a map too, each in the map's units."""
        folder = None
        for entry in entries:
            if not isinstance(entry.address, NodeAddress):
                continue
            folder = folder or await self.folder(None, "Map")
            node_id = ua.NodeId(entry.address.identifier, await self._index_of(entry.address))
            if node_id in self._server.iserver.aspace:
                raise BadInputError(f"{entry.address} is in use. Map {entry.name} to another id.")
            self._aliases[entry.name].append(entry)
            alias, kind = str(entry.address), self._nodes[entry.name][1]
            value = self._at_aliases({entry.name: self.get(entry.name)})[alias]
            writable = self.is_writable(entry.name)
            await self.variable(folder, alias, value, kind, writable=writable, node_id=node_id)
            self.on_write(alias, functools.partial(self._write_through, entry))

    async def _write_through(self, entry: Entry, raw: float | None) -> None:
        await self.write(entry.name, None if raw is None else entry.from_address(raw))

    async def _index_of(self, address: NodeAddress) -> int:
        """Return the index of an address's namespace, which is made if the server lacks it."""
        if isinstance(address.namespace, str):
            return await self._server.register_namespace(address.namespace)
        if address.namespace > _MOST_NAMESPACES:
            raise BadInputError(f"{address}: no server has so many namespaces. Name it by its URI.")
        for index in range(len(await self._server.get_namespace_array()), address.namespace + 1):
            await self._server.register_namespace(f"{NAMESPACE}:{index}")
        return address.namespace

    async def build(self, plant: Plant, *, as_dcs: bool = False) -> None:
        """Add the plant's nodes. `as_dcs`, that includes modes, pulses and a watchdog."""
        self._server.subscribe_server_callback(CallbackType.PostWrite, self._hear_writes)
        await self.register(NAMESPACE)
        root = await self.folder(None, "Plant")
        await self.variable(root, CLOCK, datetime.now(UTC), _Type.DateTime)
        await self.variable(root, SHED, False, _Type.Boolean)
        await self.variable(root, PAUSED, False, _Type.Boolean)
        await self.variable(root, JITTER, 0.0, _Type.Double)
        await self.variable(root, OVERRUNS, 0, _Type.UInt32)
        self._root = root
        gateway = await self.folder(None, "Gateway")
        await self.variable(gateway, HEARTBEAT, 0, _Type.UInt32, writable=True)

        states, inputs, disturbances = [
            await self.folder(root, name) for name in ("States", "Inputs", "Disturbances")
        ]
        for name in plant.visible.names:
            if name not in plant.headrooms:
                await self._analog(states, plant.states, name, "PV")
        for folder, variables, names in (
            (inputs, plant.inputs, plant.inputs.names),
            (disturbances, plant.disturbances, plant.tagged_disturbances),
        ):
            for name in names:
                await self._analog(folder, variables, name, "PV")
                await self._analog(folder, variables, name, "SP")
        for name in plant.inputs.names:
            await self.variable(inputs, f"{name}.Permit", True, _Type.Boolean, writable=True)
        if as_dcs:
            await self.variable(gateway, WATCHDOG, 0, _Type.Int32, writable=True)
            await self._add_blocks(inputs, plant)
        if switches := plant.equipment.switches:
            folder = await self.folder(root, "Equipment")
            for name in switches:
                await self.variable(folder, f"{name}.Permit", True, _Type.Boolean, writable=True)

    async def _add_blocks(self, folder: Node, plant: Plant) -> None:
        for name in plant.inputs.names:
            if name in on_off_inputs(plant):
                for command in (f"{name}.Start", f"{name}.Stop"):
                    await self.variable(folder, command, False, _Type.Boolean, writable=True)
            else:
                await self.variable(folder, f"{name}.Mode", 1, _Type.Int32)
                await self.variable(folder, f"{name}.Target", 1, _Type.Int32, writable=True)

    async def method(self, name: str, action: Callable[[], Awaitable[None]]) -> None:
        """Add a method with no arguments to the object `Plant`."""

        async def call(_: ua.NodeId, *arguments: ua.Variant) -> ua.StatusCode:
            if arguments:
                return ua.StatusCode(ua.StatusCodes.BadTooManyArguments)
            await action()
            return ua.StatusCode(ua.StatusCodes.Good)

        await self._root.add_method(*self._names(f"Plant.{name}"), call, [], [])

    async def _analog(self, parent: Node, variables: Variables, name: str, suffix: str) -> None:
        index, full_name = variables.names.index(name), f"{name}.{suffix}"
        node = await self.variable(
            parent,
            full_name,
            float(variables.initial[index]),
            _Type.Double,
            writable=suffix == "SP",
        )
        unit = ua.LocalizedText(variables.units[index])
        properties: dict[str, object] = {
            "EngineeringUnits": ua.EUInformation(UnitId=-1, DisplayName=unit, Description=unit)
        }
        # OPC UA marks a limit that is not known with NaN.
        low, high = (
            float(end) if math.isfinite(end) else math.nan
            for end in (variables.lower[index], variables.upper[index])
        )
        if not (math.isnan(low) and math.isnan(high)):
            properties["EURange"] = ua.Range(Low=low, High=high)
        for key, value in properties.items():
            await node.add_property(
                ua.NodeId(f"{full_name}.{key}", self._namespace), ua.QualifiedName(key, 0), value
            )
