"""a live reactor cycle with one window in the calendar, and with ten thousand"""

import asyncio
import itertools
import time

import numpy as np

from benchmarks.bench import simulated_site
from gateway.assembly.live import live_gateway
from gateway.connections.site.site import Site
from gateway.connections.store.calendar import Calendar
from gateway.connections.store.database import Database
from gateway.connections.store.edits import Edit
from gateway.model import Outage

WINDOWS = 10_000
_CYCLES = 1000
_SETTLING = 100
_ROUNDS = 3


def main() -> None:
    """The simulator waits for each move, so the time from cycle to cycle is all work."""
    rounds = [[_cycle_ms(count) for count in (1, WINDOWS)] for _ in range(_ROUNDS)]
    best = [min(runs, key=np.median) for runs in zip(*rounds, strict=True)]
    for count, times in zip((1, WINDOWS), best, strict=True):
        median, high, worst = np.percentile(times, [50, 99, 100])
        print(f"{count} windows: median {median:.1f} ms, 99% within {high:.0f}, worst {worst:.0f}")
    print(f"ratio of medians: {np.median(best[1]) / np.median(best[0]):.2f}")


def _cycle_ms(count: int) -> list[float]:
    with simulated_site("reactor", "--lockstep", "--speed", "1e4") as site:
        first = round(time.time()) + 600
        starts = range(first, first + 3600 * count, 3600)
        outages = [Outage("cooler", start, start + 120) for start in starts]
        with Database(site) as database:
            Calendar(database, site.plant).edit("book", [Edit(None, each) for each in outages])
        return asyncio.run(_run(site))


async def _run(site: Site) -> list[float]:
    stamps: list[float] = []
    async with live_gateway(site, control=True) as gateway:
        await gateway.run(_SETTLING + _CYCLES, lambda _: stamps.append(time.perf_counter()))
    return [1000 * (after - before) for before, after in itertools.pairwise(stamps[_SETTLING:])]
