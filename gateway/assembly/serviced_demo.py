"""The demonstration of a plant that has services: they fall due, are booked, and are done."""

import asyncio
from collections.abc import Callable

from gateway.connections.site.site import Site
from gateway.connections.store.calendar import Calendar
from gateway.connections.store.database import Database
from gateway.connections.store.records import Cycle, Status
from gateway.cycle.gateway import Gateway
from gateway.maintenance.planner import Planner
from gateway.maintenance.services.due import due_of
from gateway.model import Outage, Situation
from gateway.model.meter import with_readings
from gateway.simulation.servicing import Servicing
from plant_sim.server import Simulator

_INTERVALS = 2.2
"""The length of the run in intervals of the first service, so that it is seen to recur."""
_MOST_PERIODS = 1000
"""The longest such run. A plant whose services are rarer is shown going through any window."""


def length_with_services(planner: Planner, duration: float | None) -> float | None:
    """Return the seconds for which to run, or None if no service would fall due in that time."""
    plant = planner.plant
    start = Situation(
        0.0, plant.states.initial, plant.nominal, plant.inputs.initial, forecast=plant.forecast({})
    )
    meters, _ = with_readings(plant, {}, (), start.time)
    ends = [
        due_of(service, meters[name], prospect, start.time).time + service.duration
        for name, prospect in planner.prospects(start, meters, ()).items()
        for service in [plant.services[name]]
    ]
    if not ends or min(ends) > (duration or _MOST_PERIODS * plant.period / _INTERVALS):
        return None
    return duration or _INTERVALS * min(ends)


async def run_with_services(
    gateway: Gateway,
    simulator: Simulator,
    site: Site,
    planner: Planner,
    length: float,
    on_cycle: Callable[[Cycle], None],
) -> None:
    """Run a gateway for that long, and play its planner and its crew."""
    plant = site.plant
    origin = simulator.time
    with Database(site) as database:
        calendar = Calendar(database, plant)

        def book(outage: Outage, former: Outage | None) -> None:
            moved = [each.id for each in calendar.open_windows() if each.outage == former]
            if moved:
                calendar.move(moved[0], outage, Status.PLANNED, None)
            else:
                calendar.add(outage, "Booked by the demo")

        servicing = Servicing(gateway, planner, plant.forecast({}, site.file.timezone), book)
        while simulator.time - origin < length:
            if cycle := await gateway.step():
                await _do_the_work(gateway, simulator)
                on_cycle(cycle)
                # The simulator shares this event loop, and must go on answering meanwhile.
                await asyncio.to_thread(servicing.after, cycle)
            await gateway.pacemaker.wait()


async def _do_the_work(gateway: Gateway, simulator: Simulator) -> None:
    """Tell the simulated plant which services are under way, as their crews would."""
    equipment = simulator.process.plant.equipment
    active = [window for window, _ in gateway.snapshot().windows if window.status is Status.ACTIVE]
    out = {member for window in active for member in equipment.members(window.outage.actuator)}
    await simulator.nodes.publish(
        {f"{name}.Permit": name not in out for name in equipment.switches}
    )
