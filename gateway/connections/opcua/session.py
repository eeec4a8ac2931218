"""One session with a server, kept alive: batched reads and writes, each with a time limit."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Iterator, Sequence
from typing import Any

from asyncua import Client, ua

from gateway.base.errors import GatewayError, LinkError
from gateway.connections.channel import LONGEST_SILENCE, Element, Engineering, Found
from gateway.connections.opcua.batching import Batchers
from gateway.connections.opcua.diagnosis import Stage, diagnose
from gateway.connections.opcua.engineering import engineering_of
from gateway.connections.opcua.health import SERVER_HEALTH, require_health
from gateway.connections.opcua.nodes import describe_nodes
from gateway.connections.opcua.security import Expiry, expiries, secure
from gateway.connections.site.node_id import NodeAddress
from gateway.connections.site.signal import Signal
from gateway.connections.site.site import Site

SERVER_TIME = ua.NodeId(ua.ObjectIds.Server_ServerStatus_CurrentTime)
_SHORTEST_SESSION = 15.0
"""Seconds. Short, because a PLC has few sessions and keeps an abandoned one this long."""
_READS_PER_TIMEOUT = 3
"""The keep-alive reads within a session's time-out, so that one slow answer does not end it."""
_NEVER = 1e9
"""An interval in seconds that turns off asyncua's own keep-alive."""


class Session:
    """The `Channel` of a site that has an `[opcua]` table."""

    vitals: Sequence[ua.NodeId] = (SERVER_TIME, *SERVER_HEALTH)

    def __init__(self, site: Site, batchers: Batchers | None = None) -> None:
        self._site, self._settings = site, site.file.opcua
        # asyncua's own keep-alive allows an answer only as long as its interval, so ours is used.
        self.client = Client(
            self._settings.endpoint, self._settings.timeout, watchdog_intervall=_NEVER
        )
        self.client.name = self.client.description = "lempc-gateway"
        # It outlasts a call that takes its full time, and the silence before the next.
        self.client.session_timeout = 1000 * max(_SHORTEST_SESSION, 2 * self._settings.timeout)
        self.client.connection_lost_callback = self._note_loss
        self.batchers, self._stage = batchers or Batchers(), Stage.DISCOVERING
        self.namespaces: list[str] = []
        self.expiries: list[Expiry] = []
        self.ended = asyncio.Event()
        """Set once it is known to be lost or closed."""
        self._keeping_alive: asyncio.Task[None] | None = None

    async def __aenter__(self) -> "Session":
        await self.open()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def open(self) -> None:
        try:
            async with self.guarded(calls=4):
                await secure(self.client, self._site)
                self._stage = Stage.OPENING
                await self.client.connect()
            self._stage, self.expiries = Stage.OPEN, expiries(self.client, self._site)
            self._keeping_alive = asyncio.create_task(self._keep_alive())
            ids, limits = ua.ObjectIds, "Server_ServerCapabilities_OperationLimits_MaxNodesPer"
            self.namespaces = await self._read_one(ids.Server_NamespaceArray) or []
            for service, batcher in vars(self.batchers).items():
                batcher.honour(await self._read_one(getattr(ids, limits + service.title())))
        except BaseException:
            await self.close()
            raise

    async def close(self) -> None:
        self.ended.set()
        if self._keeping_alive:
            self._keeping_alive.cancel()
        with _keeping_cancellation():
            try:
                with contextlib.suppress(Exception):
                    async with asyncio.timeout(min(self._settings.timeout, 2.0)):
                        await self.client.disconnect()
            finally:
                self.client.disconnect_socket()

    def resolve(self, address: NodeAddress) -> ua.NodeId | None:
        """Return an address's node id, or None if the server lacks its namespace.

        The namespace's index holds only for this session.
        """
        namespace, uris = address.namespace, [(uri or "").strip() for uri in self.namespaces]
        if isinstance(namespace, int):
            return ua.NodeId(address.identifier, namespace)
        return ua.NodeId(address.identifier, uris.index(namespace)) if namespace in uris else None

    async def find(self, signals: Sequence[Signal]) -> list[Found]:
        return await describe_nodes(self, signals)

    async def engineering(self, nodes: Sequence[ua.NodeId]) -> list[Engineering]:
        return await engineering_of(self, nodes)

    def vouch(self, vitals: Sequence[ua.DataValue]) -> ua.DataValue:
        server_time, *health = vitals
        require_health(self._site, health)
        return server_time

    async def read(
        self, nodes: Sequence[ua.NodeId], attribute: ua.AttributeIds = ua.AttributeIds.Value
    ) -> list[ua.DataValue]:
        """Read each node with its own status and timestamps, in one call if the server allows."""

        async def call(batch: Sequence[ua.NodeId]) -> list[ua.DataValue]:
            request = ua.ReadParameters(TimestampsToReturn=ua.TimestampsToReturn.Both)
            request.NodesToRead = [
                ua.ReadValueId(**_target(node), AttributeId=attribute) for node in batch
            ]
            async with self.bounded():
                return await self.client.uaclient.read(request) or []

        with self.explained():
            return await self.batchers.read.run(nodes, call)

    async def write(self, values: Sequence[tuple[ua.NodeId, ua.Variant]]) -> list[ua.StatusCode]:
        """Bare values: Siemens and Kepware servers refuse a write with a timestamp or a status."""

        async def call(batch: Sequence[tuple[ua.NodeId, ua.Variant]]) -> list[ua.StatusCode]:
            request = ua.WriteParameters()
            request.NodesToWrite = [
                ua.WriteValue(
                    **_target(node),
                    AttributeId=ua.AttributeIds.Value,
                    Value=ua.DataValue(value, StatusCode=None),
                )
                for node, value in batch
            ]
            async with self.bounded():
                return await self.client.uaclient.write(request) or []

        with self.explained():
            return await self.batchers.write.run(values, call)

    @contextlib.asynccontextmanager
    async def guarded(self, calls: int = 1) -> AsyncIterator[None]:
        with self.explained():
            async with self.bounded(calls):
                yield

    @contextlib.asynccontextmanager
    async def bounded(self, calls: int = 1) -> AsyncIterator[None]:
        with _keeping_cancellation():
            async with asyncio.timeout(calls * self._settings.timeout):
                yield

    @contextlib.contextmanager
    def explained(self) -> Iterator[None]:
        """Turns whatever the stack raises into a readable error."""
        try:
            yield
        except GatewayError:
            raise
        except Exception as error:
            raise LinkError(diagnose(error, self._site, self._stage)) from error

    async def _read_one(self, node: int) -> Any:
        [result] = await self.read([ua.NodeId(node)])
        return result.Value.Value if result.Value else None

    async def _keep_alive(self) -> None:
        """Read the server's clock often enough to keep the session open, until the link fails.

        By now `session_timeout` is the one that the server granted, which may be far shorter than
        the one that we asked for.
        """
        silence = min(self.client.session_timeout / 1000 / _READS_PER_TIMEOUT, LONGEST_SILENCE)
        with contextlib.suppress(LinkError):
            while True:
                await asyncio.sleep(silence if silence > 0 else LONGEST_SILENCE)
                await self.read([SERVER_TIME])
        self.ended.set()

    async def _note_loss(self, _: Exception) -> None:
        self.ended.set()


def _target(node: ua.NodeId | Element) -> dict[str, Any]:
    """Return the fields by which a read or a write names a node, or one element of its array."""
    if isinstance(node, Element):
        return {"NodeId": node.node, "IndexRange": str(node.place)}
    return {"NodeId": node}


@contextlib.contextmanager
def _keeping_cancellation() -> Iterator[None]:
    """asyncua can swallow one, and a gateway that was told to stop would then carry on."""
    task = asyncio.current_task()
    assert task is not None
    before = task.cancelling()
    try:
        yield
    finally:
        if task.cancelling() > before:
            raise asyncio.CancelledError
