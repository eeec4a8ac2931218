"""Running until Ctrl-C or SIGTERM, and then stopping cleanly."""

import asyncio
import contextlib
import signal
from collections.abc import Coroutine, Iterator
from typing import Any

_SIGNALS = (signal.SIGINT, signal.SIGTERM)


@contextlib.contextmanager
def stoppable() -> Iterator[None]:
    """Either signal ends the block, with its clean-up, and is not an error."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with contextlib.suppress(KeyboardInterrupt):
        yield


def run_until_stopped(work: Coroutine[Any, Any, None]) -> None:
    """A signal cancels the work at its next `await`, and never in the middle of a step."""

    async def supervised() -> None:
        loop, task = asyncio.get_running_loop(), asyncio.create_task(work)
        for number in _SIGNALS:
            # Windows has no `loop.add_signal_handler`.
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(task.cancel))
        try:
            with contextlib.suppress(asyncio.CancelledError):
                await task
        finally:
            for number in _SIGNALS:
                signal.signal(number, signal.default_int_handler)

    asyncio.run(supervised())
