"""What our own OPC UA servers share: listening, and nodes that are known by their string ids."""

import contextlib
import errno
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from typing import Any
from urllib.parse import urlsplit

from asyncua import Node, Server, ua

from gateway.base.errors import GatewayError


async def listen(server: Server, remedy: str) -> str:
    """Start the server. Returns its endpoint, with the port that it got."""
    endpoint = server.endpoint.geturl()
    with listening(endpoint, remedy):
        await server.start()
    assert server.bserver is not None
    return with_port(endpoint, server.bserver.port)


@contextlib.contextmanager
def listening(endpoint: str, remedy: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = "the port is in use" if error.errno == errno.EADDRINUSE else error.strerror
        raise GatewayError(f"Cannot listen on {endpoint}: {cause}. {remedy}") from None


def with_port(endpoint: str, port: int) -> str:
    url = urlsplit(endpoint)
    return url._replace(netloc=f"{url.netloc.rpartition(':')[0]}:{port}").geturl()


class Nodes:
    def __init__(self, server: Server) -> None:
        self._server = server
        self._nodes: dict[str, tuple[ua.NodeId, ua.VariantType]] = {}
        self._writable: dict[ua.NodeId, str] = {}

    async def register(self, namespace: str) -> None:
        self._namespace = await self._server.register_namespace(namespace)

    async def folder(self, parent: Node | None, name: str) -> Node:
        return await (parent or self._server.nodes.objects).add_folder(*self._names(name))

    async def variable(
        self,
        parent: Node,
        name: str,
        value: object,
        kind: ua.VariantType,
        *,
        writable: bool = False,
        node_id: ua.NodeId | None = None,
    ) -> Node:
        """Add a variable. Its id is its name in our namespace, unless a `node_id` is given."""
        own_id, browse_name = self._names(name)
        node = await parent.add_variable(node_id or own_id, browse_name, value, kind)
        await node.set_writable(writable)
        self._nodes[name] = node.nodeid, kind
        if writable:
            self._writable[node.nodeid] = name
        return node

    def get(self, name: str) -> Any:
        """The value, or None if a client wrote one with a bad status."""
        variant = self.read(name).Value
        return variant.Value if variant else None

    def read(self, name: str) -> ua.DataValue:
        """Return the value with its status."""
        return self._server.read_attribute_value(self._nodes[name][0])

    async def publish(self, values: Mapping[str, Any], status: int = ua.StatusCodes.Good) -> None:
        now = datetime.now(UTC)
        for name, value in values.items():
            node, kind = self._nodes[name]
            data = ua.DataValue(
                ua.Variant(value, kind),
                ua.StatusCode(status),
                SourceTimestamp=now,
                ServerTimestamp=now,
            )
            await self._server.write_attribute_value(node, data)

    def _names(self, name: str) -> tuple[ua.NodeId, ua.QualifiedName]:
        return ua.NodeId(name, self._namespace), ua.QualifiedName(name, self._namespace)
