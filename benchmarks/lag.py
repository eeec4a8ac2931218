"""the reactor taken over live, at five times its speed and through a slow network"""

import asyncio
import contextlib
from dataclasses import replace

import numpy as np

from benchmarks.bench import simulated_site
from gateway.assembly.live import live_gateway
from gateway.connections.site.site import Site
from gateway.connections.store.records import Authority, Cycle
from tests.support.slow_network import slow_network

_DURATION = 90


def main() -> None:
    print("| Speed | Each way, s | Cycles in control | Lag, s | Highest T |")
    print("| --- | --- | --- | --- | --- |")
    for speed, delay in ((5, 0.0), (1, 0.2)):
        with contextlib.ExitStack() as stack:
            site = stack.enter_context(
                simulated_site("reactor", "--regulate", "--speed", f"{speed}")
            )
            endpoint = stack.enter_context(slow_network(site.file.opcua.endpoint, delay))
            opcua = site.file.opcua.model_copy(update={"endpoint": endpoint})
            site = replace(site, file=site.file.model_copy(update={"opcua": opcua}))
            cycles, lag = asyncio.run(_run(site))
        ours = sum(cycle.authority == Authority.CONTROL for cycle in cycles)
        highest = np.max([cycle.measurements["T"] for cycle in cycles])
        print(f"| {speed} | {delay} | {ours} of {_DURATION} | {lag:.2f} | {highest:.2f} |")


async def _run(site: Site) -> tuple[list[Cycle], float]:
    cycles: list[Cycle] = []
    async with live_gateway(site, control=True) as gateway:
        await gateway.run(_DURATION, cycles.append)
        return cycles, gateway.snapshot().lag
