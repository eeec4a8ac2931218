import asyncio
import contextlib

import pytest

from gateway.connections.opcua.session import Session
from tests.support.plants import write_site


@pytest.mark.parametrize("fails", [False, True])
def test_a_stop_is_not_lost_in_a_call_that_swallows_it(fails):
    """As `wait_for` does on Python 3.11, when the reply arrives at the same moment."""
    session, cleaned_up = Session(write_site()), []

    async def work():
        try:
            async with session.guarded():
                asyncio.current_task().cancel()
                with contextlib.suppress(asyncio.CancelledError):
                    await asyncio.sleep(1)
                if fails:
                    raise ConnectionError
        finally:
            async with session.guarded():
                await asyncio.sleep(0)
            cleaned_up.append(True)

    with pytest.raises(asyncio.CancelledError):
        asyncio.run(work())
    assert cleaned_up
