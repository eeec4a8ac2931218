"""One session with a server: batched reads and writes, each with a time limit."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Iterator, Sequence
from typing import Any, TypeVar

from asyncua import Client, ua

from gateway.base.errors import GatewayError, LinkError
from gateway.opcua.diagnosis import Stage, diagnose
from gateway.opcua.security import secure
from gateway.site.node_id import NodeAddress
from gateway.site.site import Site

T = TypeVar("T")

SERVER_TIME = ua.NodeId(ua.ObjectIds.Server_ServerStatus_CurrentTime)
_SESSION_TIMEOUT_MS = 15_000
"""Short, because a PLC has few sessions and keeps an abandoned one this long."""
_UNLIMITED = 1000


class Session:
    def __init__(self, site: Site) -> None:
        self._site, self._settings = site, site.file.opcua
        self.client = Client(
            self._settings.endpoint,
            self._settings.timeout,
            watchdog_intervall=self._settings.timeout,
        )
        self.client.name = self.client.description = "lempc-gateway"
        self.client.session_timeout = _SESSION_TIMEOUT_MS
        self._stage = Stage.DISCOVERING
        self.namespaces: list[str] = []
        self._read_limit = self._write_limit = _UNLIMITED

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
            self._stage = Stage.OPEN
            ids, limits = ua.ObjectIds, "Server_ServerCapabilities_OperationLimits_MaxNodesPer"
            self.namespaces = await self._read_one(ids.Server_NamespaceArray) or []
            self._read_limit = await self._read_one(getattr(ids, f"{limits}Read")) or _UNLIMITED
            self._write_limit = await self._read_one(getattr(ids, f"{limits}Write")) or _UNLIMITED
        except BaseException:
            await self.close()
            raise

    async def close(self) -> None:
        with _keeping_cancellation():
            with contextlib.suppress(Exception):
                async with asyncio.timeout(min(self._settings.timeout, 2.0)):
                    await self.client.disconnect()
            self.client.disconnect_socket()

    def resolve(self, address: NodeAddress) -> ua.NodeId | None:
        """None if the server lacks the namespace. Indexes hold only for this session."""
        namespace = address.namespace
        if isinstance(namespace, int):
            return ua.NodeId(address.identifier, namespace)
        known = namespace in self.namespaces
        return ua.NodeId(address.identifier, self.namespaces.index(namespace)) if known else None

    async def read(
        self, nodes: Sequence[ua.NodeId], attribute: ua.AttributeIds = ua.AttributeIds.Value
    ) -> list[ua.DataValue]:
        """Each value with its own status and timestamp, in one call where the server allows."""
        values: list[ua.DataValue] = []
        for batch in _batches(nodes, self._read_limit):
            request = ua.ReadParameters(TimestampsToReturn=ua.TimestampsToReturn.Source)
            request.NodesToRead = [
                ua.ReadValueId(NodeId=node, AttributeId=attribute) for node in batch
            ]
            async with self.guarded():
                values += _one_each(await self.client.uaclient.read(request), batch)
        return values

    async def write(self, values: Sequence[tuple[ua.NodeId, ua.Variant]]) -> list[ua.StatusCode]:
        """Bare values: Siemens and Kepware servers refuse a write with a timestamp or a status."""
        statuses: list[ua.StatusCode] = []
        for batch in _batches(values, self._write_limit):
            request = ua.WriteParameters()
            request.NodesToWrite = [
                ua.WriteValue(
                    NodeId=node,
                    AttributeId=ua.AttributeIds.Value,
                    Value=ua.DataValue(value, StatusCode=None),
                )
                for node, value in batch
            ]
            async with self.guarded():
                statuses += _one_each(await self.client.uaclient.write(request), batch)
        return statuses

    @contextlib.asynccontextmanager
    async def guarded(self, calls: int = 1) -> AsyncIterator[None]:
        """Bounds the time, and turns whatever the stack raises into a readable error."""
        try:
            with _keeping_cancellation():
                async with asyncio.timeout(calls * self._settings.timeout):
                    yield
        except GatewayError:
            raise
        except Exception as error:
            raise LinkError(diagnose(error, self._site, self._stage)) from error

    async def _read_one(self, node: int) -> Any:
        [result] = await self.read([ua.NodeId(node)])
        return result.Value.Value if result.Value else None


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


def _batches(items: Sequence[T], size: int) -> Iterator[Sequence[T]]:
    return (items[start : start + size] for start in range(0, len(items), size))


def _one_each(results: list[T], asked: Sequence[object]) -> list[T]:
    if len(results) != len(asked):
        raise ValueError(f"{len(results)} results for {len(asked)} nodes")
    return results
