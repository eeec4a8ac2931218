"""Nodes that can also be reached at a user's own addresses, and that tell of each write."""

import functools
import math
from collections import defaultdict
from collections.abc import Awaitable, Callable, Mapping, Sequence
from typing import Any

from asyncua import Server, ua
from asyncua.common.callback import CallbackType, ServerItemCallback

from gateway.base.errors import BadInputError
from gateway.connections.opcua.numbers import INTEGER_RANGES
from gateway.connections.opcua.serving import Nodes
from gateway.connections.site.node_id import NodeAddress
from gateway.connections.site.simulator_names import (
    NAMESPACE,
)
from plant_sim.io_map import Entry

_Type = ua.VariantType
_MOST_NAMESPACES = 100
"""An index beyond this is a slip, and every namespace below it would have to be made."""

Listener = Callable[[Any], Awaitable[None]]


class AliasedNodes(Nodes):
    """Values by name. Each may also be served under a node id of the user's."""

    def __init__(self, server: Server) -> None:
        super().__init__(server)
        self._listeners: dict[str, list[Listener]] = defaultdict(list)
        self._aliases: dict[str, list[Entry]] = defaultdict(list)

    async def register(self, namespace: str) -> None:
        await super().register(namespace)
        self._server.subscribe_server_callback(CallbackType.PostWrite, self._hear_writes)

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
