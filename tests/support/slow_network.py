"""A TCP relay on loopback that holds everything back, in both directions."""

import asyncio
import contextlib
import threading
from urllib.parse import urlsplit


@contextlib.contextmanager
def slow_network(endpoint, seconds):
    """Yields the endpoint to connect to instead."""
    loop, target = asyncio.new_event_loop(), urlsplit(endpoint)

    async def pump(source, sink):
        with contextlib.suppress(OSError), contextlib.closing(sink):
            while data := await source.read(65536):
                loop.call_later(seconds, sink.write, data)
            await asyncio.sleep(seconds)

    async def carry(reader, writer):
        with contextlib.suppress(OSError, asyncio.CancelledError), contextlib.closing(writer):
            far_reader, far_writer = await asyncio.open_connection(target.hostname, target.port)
            await asyncio.gather(pump(reader, far_writer), pump(far_reader, writer))

    async def close():
        server.close()
        for task in (others := asyncio.all_tasks() - {asyncio.current_task()}):
            task.cancel()
        await asyncio.gather(*others, asyncio.sleep(0.01), return_exceptions=True)

    server = loop.run_until_complete(asyncio.start_server(carry, "127.0.0.1", 0))
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    try:
        yield f"opc.tcp://127.0.0.1:{server.sockets[0].getsockname()[1]}"
    finally:
        asyncio.run_coroutine_threadsafe(close(), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()
