"""A scenario with a live gateway. It and the plant take turns, so that a run is repeatable."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Callable
from pathlib import Path

from gateway.assembly.live import live_gateway
from gateway.assembly.scratch_site import copy_site, new_folder, write_site
from gateway.base.errors import GatewayError
from gateway.connections.site.site import Site
from gateway.connections.store.database import Database
from gateway.connections.store.history import History
from gateway.connections.store.records import Authority, Cycle, Event
from gateway.cycle.gateway import Gateway
from gateway.maintenance.booking.crew import Crew
from gateway.model import Outage
from gateway.simulation.bench.expectations import Conduct
from gateway.simulation.bench.outcome import Outcome
from gateway.simulation.bench.scenario import BenchScenario
from gateway.simulation.bench.wiring import stepped_simulator
from plant_sim.server import Simulator
from plant_sim.trace import Trace

_LEASE_SECONDS = 600
"""There is no standby, and a busy machine must not lose it."""
_RECONNECT_SECONDS = 60.0
_RETRY_SECONDS = 0.05
_WITHOUT_SECURITY = {"security": "none"} | dict.fromkeys(
    ("username", "password_env", "password_file", "user_certificate", "user_key")
)
"""What a site's `[opcua]` becomes when the simulator stands in for its server."""

Progress = Callable[[float, str], None]


async def play(scenario: BenchScenario, out: Path, show: Progress | None = None) -> Outcome:
    """Its site and history go into a new folder in `out`."""
    began, trace = time.monotonic(), Trace(scenario.plant)
    folder = new_folder(out, scenario.name, scenario.plant_path)
    authorities, error = list[tuple[float, Authority]](), ""
    with scenario.process() as process:
        simulator = stepped_simulator(scenario, process, trace)
        async with simulator, _answering(scenario, simulator):
            site, origin = _site_for(scenario, simulator, folder), simulator.time
            try:
                await _take_turns(scenario, simulator, site, authorities, show)
            except GatewayError as failure:
                # A mistake in the tags is to be mended in the user's file, and not in its copy.
                source = scenario.site or site
                cause = str(failure).replace(str(site.path), str(source.path))
                error = f"At {simulator.elapsed:g} s: {cause}"
    with Database(site) as database:
        history = History(database, site.plant.name)
        conduct = Conduct(
            authorities,
            [(each.time.timestamp() - origin, each) for each in history.read(Cycle)],
            [(each.time.timestamp() - origin, each) for each in history.read(Event)],
        )
    return Outcome(scenario, trace, conduct, site.path, error, time.monotonic() - began)


def _site_for(scenario: BenchScenario, simulator: Simulator, folder: Path) -> Site:
    """Write the run's site. That of a user never keeps its endpoint, which may be a real plant."""
    policy = {"lease": _LEASE_SECONDS} | scenario.file.policy.model_dump(exclude_unset=True)
    site, plc = scenario.site, scenario.file.plc
    if site is None:
        return write_site(folder, simulator.endpoint, policy)
    server: dict[str, str | None]
    if plc:
        server = {"endpoint": plc.endpoint}
    elif site.file.modbus:
        server = {"endpoint": simulator.modbus_endpoint}
    else:
        server = {"endpoint": simulator.endpoint, **_WITHOUT_SECURITY}
    return copy_site(folder, site, server, policy)


@contextlib.asynccontextmanager
async def _answering(scenario: BenchScenario, simulator: Simulator) -> AsyncIterator[None]:
    """Have a user's machines and PLC answered within a cycle, while the plant's clock stands."""
    if not (scenario.file.plc or (scenario.site and scenario.plant.inputs.steps)):
        yield
        return
    await simulator.pause()
    ticking = asyncio.create_task(simulator.run())
    try:
        await _let_plc_settle(scenario)
        yield
    finally:
        ticking.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await ticking


async def _let_plc_settle(scenario: BenchScenario) -> None:
    if scenario.file.plc:
        await asyncio.sleep(scenario.file.plc.settle)


async def _take_turns(
    scenario: BenchScenario,
    simulator: Simulator,
    site: Site,
    authorities: list[tuple[float, Authority]],
    show: Progress | None,
) -> None:
    origin, unbooked = simulator.time, sorted(scenario.file.window, key=lambda each: each.booked)
    with Database(site) as database:
        crew, finishing = Crew(site, database, "the scenario's crew"), dict[int, float]()
        # A user's site has no tag for the simulator's clock.
        clock = (lambda: simulator.time) if scenario.site else None
        async with live_gateway(site, control=True, waited_for=True, clock=clock) as gateway:
            while not simulator.has_run(scenario.file.duration):
                while unbooked and simulator.has_run(unbooked[0].booked):
                    window = unbooked.pop(0)
                    outage = Outage(window.actuator, origin + window.start, origin + window.end)
                    number = crew.calendar.add(outage, f"Booked by the scenario {scenario.name}")
                    if site.file.policy.hand_back == "confirm":
                        finishing[number] = window.end + window.late
                for number in [n for n, end in finishing.items() if simulator.has_run(end)]:
                    crew.complete(number, origin + finishing.pop(number))
                cycle = await _cycle(gateway, simulator)
                authorities.append((simulator.elapsed, gateway.handshake.authority))
                if show:
                    show(simulator.elapsed, cycle.reason if cycle else "The link is down.")
                step = site.plant.period
                if site.plant.has_extra_cycles:
                    # A running gateway would make a cycle as soon as a crew did something.
                    deeds = [*finishing.values(), *(each.booked for each in unbooked)]
                    step = min([gateway.pacemaker.step, *(t - simulator.elapsed for t in deeds)])
                await _let_plc_settle(scenario)
                await simulator.run_for(step)
                await _let_plc_settle(scenario)
            await gateway.release_loops()


async def _cycle(gateway: Gateway, simulator: Simulator) -> Cycle | None:
    """Its back-off runs on the wall clock, so once the link is back the plant waits for it."""
    deadline = time.monotonic() + _RECONNECT_SECONDS
    while True:
        gateway.journal.now = simulator.time
        if (cycle := await gateway.step()) or not simulator.is_reachable:
            return cycle
        if time.monotonic() > deadline:
            trouble = gateway.journal.standing.get("link", gateway.handshake.announcement)
            raise GatewayError(f"The gateway has not come back. {trouble}")
        await asyncio.sleep(_RETRY_SECONDS)
