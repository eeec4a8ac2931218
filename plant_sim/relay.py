"""A stretch of network in front of the simulator, which can be cut."""

import asyncio
import contextlib
from urllib.parse import urlsplit

from gateway.connections.opcua.serving import listening, with_port

_CHUNK = 65536


class Relay:
    def __init__(self) -> None:
        self._connection, self._flowing = "up", asyncio.Event()
        self._flowing.set()
        self._carrying: set[asyncio.Task[None]] = set()

    async def open(self, endpoint: str, target: str, remedy: str) -> str:
        """Returns the endpoint, with the port that it got."""
        url, self._target = urlsplit(endpoint), urlsplit(target)
        with listening(endpoint, remedy):
            self._server = await asyncio.start_server(self._accept, url.hostname, url.port)
        return with_port(endpoint, self._server.sockets[0].getsockname()[1])

    async def close(self) -> None:
        self._server.close()
        self.set("dropped")
        await asyncio.gather(*self._carrying, return_exceptions=True)

    def set(self, connection: str) -> None:
        """A "dropped" link ends each connection. A "silent" one holds back all that is sent."""
        self._connection = connection
        (self._flowing.clear if connection == "silent" else self._flowing.set)()
        for task in self._carrying if connection == "dropped" else ():
            task.cancel()

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        task = asyncio.create_task(self._carry(reader, writer))
        self._carrying.add(task)
        task.add_done_callback(self._carrying.discard)
        task.add_done_callback(lambda _: writer.close())
        self.set(self._connection)

    async def _carry(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with contextlib.suppress(OSError):
            far = await asyncio.open_connection(self._target.hostname, self._target.port)
            with contextlib.closing(far[1]):
                await asyncio.gather(self._pump(reader, far[1]), self._pump(far[0], writer))

    async def _pump(self, source: asyncio.StreamReader, sink: asyncio.StreamWriter) -> None:
        with contextlib.suppress(OSError), contextlib.closing(sink):
            while data := await source.read(_CHUNK):
                await self._flowing.wait()
                sink.write(data)
                await sink.drain()
