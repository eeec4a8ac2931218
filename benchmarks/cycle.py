"""what reading, writing and recording add to a benzene cycle, on loopback"""

import asyncio
import statistics
import time

from benchmarks.bench import simulated_site
from gateway.connections.signals.link import SiteLink
from gateway.connections.site.site import Site
from gateway.connections.store.background import BackgroundStore
from gateway.connections.store.database import Database
from gateway.connections.store.local import open_spool
from gateway.connections.store.records import Cycle
from gateway.model import load_plant
from gateway.simulation.simulate import Scenario, simulate

_REPEATS = 300


def main() -> None:
    record = simulate(load_plant("benzene"), Scenario(20)).cycles[0]
    with simulated_site("benzene") as site:
        times = asyncio.run(_time_parts(site, record))
    medians = {part: 1000 * statistics.median(values) for part, values in times.items()}
    print(", ".join(f"{part} {ms:.2f} ms" for part, ms in medians.items()))
    total = sum(medians.values())
    print(f"in all: {total - medians['calendar']:.1f} ms, and {total:.1f} ms with the calendar")


async def _time_parts(site: Site, record: Cycle) -> dict[str, list[float]]:
    """The calls that a cycle in control makes, in its order."""
    inputs, times = site.plant.inputs, dict[str, list[float]]()
    with (
        Database(site) as database,
        open_spool(site) as spool,
        BackgroundStore(site, database, spool, None) as store,
    ):

        async def keep() -> None:
            store.record(record)

        async with SiteLink(site, writing=True) as link:
            parts = {
                "calendar": lambda: store.refresh(1.0),
                "read": link.read,
                "permits again": link.standing,
                "write": lambda: link.write(inputs.named(inputs.initial), inputs),
                "heartbeat": lambda: link.beat(None),
                "record": keep,
            }
            for _ in range(_REPEATS):
                for part, call in parts.items():
                    began = time.perf_counter()
                    await call()
                    times.setdefault(part, []).append(time.perf_counter() - began)
                await asyncio.sleep(0.01)
    return times
