"""The demonstration: simulator, gateway, calendar and history, wired together."""

import asyncio
import logging
import statistics
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from gateway.assembly.live import live_gateway
from gateway.assembly.scratch_site import new_folder, write_site
from gateway.assembly.serviced_demo import length_with_services, run_with_services
from gateway.assembly.showcase import showcase
from gateway.assembly.stopping import run_until_stopped
from gateway.base.bundled import PLANT_SUFFIX, locate
from gateway.base.instants import format_duration
from gateway.connections.site.site import Site, load_site
from gateway.connections.site.site_file import DEFAULT_ENDPOINT
from gateway.connections.store.calendar import Calendar
from gateway.connections.store.database import Database
from gateway.connections.store.history import History
from gateway.connections.store.records import Authority, Cycle
from gateway.control.mpc.decision import Source
from gateway.cycle.gateway import Gateway
from gateway.maintenance.planner import Planner
from gateway.model import LIMIT_TOLERANCE, Outage, load_plant, vector
from gateway.views.console.settings import Settings, console_settings
from gateway.views.plots.trends import trend_figure
from gateway.views.terminal import describe_verdict, print_table, progress
from plant_sim.process import Process
from plant_sim.server import ANY_LOCAL_PORT, Simulator

log = logging.getLogger(__name__)

_WALL_SECONDS = 10.0
_LEAST_SPEED = 5.0
_NUDGE_SECONDS = 0.03
_POLICY = {"resume_cycles": 1}


def run_demo(
    reference: str,
    duration: float | None,
    out: Path,
    speed: float | None = None,
    console: str | None = None,
    *,
    served: bool = True,
) -> None:
    plant = load_plant(reference)
    folder = new_folder(out, "run", locate(reference, PLANT_SUFFIX))
    site = write_site(folder, DEFAULT_ENDPOINT, _POLICY)
    settings = console_settings(site, console) if served else None
    log.info("Designing %s, and rehearsing a window.", plant.name)
    planner = Planner(plant.file)
    planner.first_design()
    serviced = length_with_services(planner, duration)
    length, verdict = (serviced, None) if serviced else showcase(planner, duration)
    if serviced:
        log.info("Its services are booked as they fall due, over %s.", format_duration(length))
    elif verdict:
        window = verdict.outage
        log.info(
            "%s goes out after %s, for %s. %s",
            window.actuator,
            format_duration(window.start),
            format_duration(window.end - window.start),
            describe_verdict(verdict.summary(), plant.file.economics.unit),
        )
    else:
        log.warning("No actuator can safely be taken out in this run, so none is.")
    simulator = Simulator(
        Process(plant),
        ANY_LOCAL_PORT,
        speed or max(length / _WALL_SECONDS, _LEAST_SPEED),
        lockstep=True,
    )
    with progress(length, "Starting") as show:
        booked = verdict.outage if verdict else None
        foreman = planner if serviced else None
        run_until_stopped(_perform(simulator, site, settings, length, booked, show, foreman))
    _report(load_site(folder / "site.toml"))


async def _perform(
    simulator: Simulator,
    site: Site,
    console: Settings | None,
    length: float,
    window: Outage | None,
    show: Callable[[float, str], None],
    planner: Planner | None = None,
) -> None:
    """Run through the `window`, or through the services that a `planner` books on the way."""
    async with simulator:
        log.info("The simulated plant is on %s.", simulator.endpoint)
        site, origin = write_site(site.folder, simulator.endpoint, _POLICY), simulator.time
        if window:
            window = replace(window, start=origin + window.start, end=origin + window.end)
            with Database(site) as database:
                Calendar(database, site.plant).add(window, "Booked by the demo")

        def after(cycle: Cycle) -> None:
            elapsed = cycle.time.timestamp() - origin
            show(elapsed, f"{elapsed:.0f} s, profit {cycle.profit or 0:.4g}. {cycle.reason}")

        # At this speed, the hours for stocking up would pass while the plan was being made.
        waits = planner is not None or (window is not None and window.reserve is not None)
        async with live_gateway(site, control=True, console=console, waited_for=waits) as gateway:
            simulator.next_step = lambda: gateway.pacemaker.step
            cycling = (
                run_with_services(gateway, simulator, site, planner, length, after)
                if planner
                else gateway.run(length, after)
            )
            tasks = [
                asyncio.create_task(_keep_time_going(simulator, gateway)),
                asyncio.create_task(simulator.run()),
                asyncio.create_task(cycling),
            ]
            try:
                await next(asyncio.as_completed(tasks))
            finally:
                for task in tasks:
                    task.cancel()


async def _keep_time_going(simulator: Simulator, gateway: Gateway) -> None:
    """Out of control there is no heartbeat to move the simulator on."""
    while True:
        await asyncio.sleep(_NUDGE_SECONDS)
        if simulator.is_waiting and gateway.handshake.authority is not Authority.CONTROL:
            seen = gateway.snapshot()
            if seen.cycles and abs(seen.time - simulator.time) < 1e-3:
                simulator.step()


def _report(site: Site) -> None:
    plant = site.plant
    with Database(site) as database:
        cycles = list(History(database, plant.name).read(Cycle))
        windows = [entry.window(plant) for entry in Calendar(database, plant).entries()]
    if not cycles:
        return
    picture = site.path.with_name("demo.png")
    outages = [window.outage for window in windows]
    trend_figure(plant, {"gateway": cycles}, outages, f"{plant.name}, over OPC UA").savefig(picture)
    states = (vector([cycle.estimates[name] for name in plant.visible.names]) for cycle in cycles)
    rows: list[tuple[str, object]] = [("cycles", len(cycles))]
    profits = vector([cycle.profit or 0.0 for cycle in cycles])
    times = [cycle.time.timestamp() for cycle in cycles]
    seconds = np.diff(times, append=times[-1] + plant.period)
    for out in dict.fromkeys(" and ".join(cycle.configuration) for cycle in cycles):
        is_out = [" and ".join(cycle.configuration) == out for cycle in cycles]
        mean_profit = np.average(profits[is_out], weights=seconds[is_out])
        rows.append(
            (
                f"mean profit, {f'{out} out' if out else 'all in service'}",
                f"{mean_profit:.4g}",
            )
        )
    if plant.services:
        rows.append(("mean profit", f"{np.average(profits, weights=seconds):.4g}"))
    rows += [
        (
            "cycles beyond a limit",
            sum(plant.limit_excess(state).max() > LIMIT_TOLERANCE for state in states),
        ),
        ("fallbacks", sum(cycle.result != Source.OPTIMIZER for cycle in cycles)),
        ("median solve", f"{statistics.median(cycle.solve_ms for cycle in cycles):.0f} ms"),
        *((f"window of {window.outage.actuator}", window.status) for window in windows),
        ("plot", picture),
        ("report", f"lempc report {site.path}"),
        ("history", f"lempc history export {site.path} --csv history.csv"),
    ]
    print_table((), rows)
