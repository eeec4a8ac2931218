"""The Python interface. All else in this package is internal. See docs/python.md."""

import contextlib
import math
from collections.abc import Callable, Collection, Iterator
from datetime import datetime
from typing import Any

from gateway import model
from gateway.base.errors import BadInputError, GatewayError, UnsafeError
from gateway.base.one_thread import awaited_on_one_thread, on_callers_threads, on_one_thread
from gateway.connections.site import site as sites
from gateway.connections.site.site import Site
from gateway.connections.store.database import Database
from gateway.connections.store.records import Cycle
from gateway.control.cache.library import Library
from gateway.control.design.design import Design
from gateway.maintenance.booking.bookings import Bookings
from gateway.model import Outage, Plant
from gateway.simulation import simulate as simulations
from gateway.simulation.loop import Loop
from gateway.simulation.offline import run_to_end
from gateway.simulation.simulate import Run, Scenario

__all__ = [
    "BadInputError",
    "Cycle",
    "Design",
    "GatewayError",
    "Loop",
    "Outage",
    "Plant",
    "Run",
    "Scenario",
    "Site",
    "UnsafeError",
    "book_window",
    "cancel_window",
    "complete_window",
    "design",
    "list_windows",
    "load_plant",
    "load_site",
    "run_gateway",
    "run_gateway_async",
    "simulate",
]

load_plant = on_one_thread(model.load_plant)
load_site = on_one_thread(sites.load_site)


@on_one_thread
def simulate(
    plant: Plant, scenario: Scenario, on_cycle: Callable[[Cycle], None] | None = None
) -> Run:
    """Run the closed loop. Raises `UnsafeError` for an unsafe window, unless that is forced."""
    return simulations.simulate(plant, scenario, on_cycle and on_callers_threads(on_cycle))


@on_one_thread
def design(plant: Plant, offline: Collection[str] = ()) -> Design:
    """The best steady state and the region, with those actuators out of service."""
    for name in offline:
        plant.actuator_index(name)
    library = Library(plant)
    return library.design(library.configuration(offline))


def run_gateway(
    site: Site,
    *,
    control: bool = False,
    duration: float = math.inf,
    on_cycle: Callable[[Cycle], None] | None = None,
) -> None:
    """Run the gateway as `lempc run` does, with no console. It is in shadow unless `control`."""
    run_to_end(run_gateway_async(site, control=control, duration=duration, on_cycle=on_cycle))


async def run_gateway_async(
    site: Site,
    *,
    control: bool = False,
    duration: float = math.inf,
    on_cycle: Callable[[Cycle], None] | None = None,
) -> None:
    """The same on the caller's event loop. Cancel it to stop."""
    from gateway.assembly.live import run_site  # It loads the OPC UA and web libraries.

    callback = on_cycle and on_callers_threads(on_cycle)
    await awaited_on_one_thread(run_site(site, control, duration, callback))


@on_one_thread
def book_window(
    site: Site,
    actuator: str,
    start: datetime | str,
    end: datetime | str,
    note: str = "",
    *,
    force: bool = False,
) -> dict[str, Any]:
    """Book a window as `lempc maintenance add --json` does, and return its row and `verdict`."""
    with _bookings(site) as bookings:
        outage = bookings.outage(actuator, str(start), str(end))
        window_id, verdict = bookings.add(outage, note, force=force)
        return bookings.listing.fields(window_id) | {"verdict": verdict.summary()}


def list_windows(site: Site) -> list[dict[str, Any]]:
    """Return the windows in order of start. Each says whether it is `safe_to_isolate` now."""
    with _bookings(site) as bookings:
        return [{"safe_to_isolate": False} | line.fields for line in bookings.listing.lines()]


def complete_window(site: Site, window_id: int) -> None:
    """The crew is clear, and the actuator may be moved again."""
    with _bookings(site) as bookings:
        bookings.crew.complete(window_id, bookings.now)


def cancel_window(site: Site, window_id: int) -> None:
    with _bookings(site) as bookings:
        bookings.crew.cancel(window_id)


@contextlib.contextmanager
def _bookings(site: Site) -> Iterator[Bookings]:
    with Database(site) as database:
        yield Bookings(site, database)
