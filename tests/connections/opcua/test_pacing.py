"""Waiting on the wall clock for a cycle that is not on the grid."""

import asyncio
import itertools

from gateway.connections.signals.pacing import Pacer

HOUR = 3600


async def no_clock_tag():
    raise AssertionError("A site without a clock tag has none to read.")


def test_an_extra_cycle_comes_no_sooner_than_it_is_due():
    pacer = Pacer(HOUR)
    asyncio.run(pacer.wait_until(0.3, no_clock_tag, lambda: False))
    assert 0.299 <= pacer.elapsed < HOUR


def test_a_call_ends_the_wait():
    pacer, looks = Pacer(HOUR), itertools.count()
    asyncio.run(pacer.wait_until(HOUR, no_clock_tag, lambda: next(looks) == 2))
    assert next(looks) == 3
