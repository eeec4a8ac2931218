"""A live gateway, put together from a site file."""

import asyncio
import contextlib
import functools
import logging
from collections.abc import AsyncIterator, Callable

from gateway.assembly.orders import Orders
from gateway.assembly.plant_file_watch import PlantFileWatch
from gateway.assembly.reloader import Reloader
from gateway.assembly.tasks import Tasks, host_of
from gateway.assembly.what_if import courses
from gateway.assembly.workers import Workers
from gateway.connections.notify.destinations import destinations
from gateway.connections.notify.notifier import Notifier
from gateway.connections.signals.link import SiteLink
from gateway.connections.site.site import Site
from gateway.connections.store.background import BackgroundStore
from gateway.connections.store.crew_pool import CrewPool
from gateway.connections.store.database import Database
from gateway.connections.store.lease import Lease
from gateway.connections.store.local import instance_name, open_spool
from gateway.connections.store.records import Cycle
from gateway.cycle.gateway import Gateway
from gateway.cycle.parts import Parts
from gateway.model.alarm import Notice
from gateway.views.console.process import ConsoleProcess
from gateway.views.console.settings import Settings

log = logging.getLogger(__name__)

_CALENDAR_SECONDS = 60.0
"""How long a gateway that its plant waits for will itself wait for the calendar to be read.

No cycle is late meanwhile, so this only keeps a database that hangs from stopping the run.
"""
_BLIP_SECONDS = 1.5
"""A link that is back within this time withdraws nothing."""


async def run_site(
    site: Site,
    control: bool,
    duration: float,
    on_cycle: Callable[[Cycle], None] | None = None,
    console: Settings | None = None,
) -> None:
    """However it ends, the plant is handed over."""
    async with live_gateway(site, control=control, console=console) as gateway:
        try:
            await gateway.run(duration, on_cycle)
        finally:
            await gateway.hand_over()


@contextlib.asynccontextmanager
async def live_gateway(
    site: Site,
    *,
    control: bool,
    console: Settings | None = None,
    waited_for: bool = False,
    clock: Callable[[], float] | None = None,
) -> AsyncIterator[Gateway]:
    """Put a gateway together for a site, with its link, store and workers.

    A gateway that is `waited_for` finishes its background work between cycles. A `clock` gives
    the plant's time, in place of the site's own.
    """
    plant, policy = site.plant, site.file.policy
    file_watch = PlantFileWatch(site)
    async with contextlib.AsyncExitStack() as stack:
        enter = stack.enter_context
        notifier = enter(Notifier(site, destinations(site)))
        for warning in site.unguarded if control else ():
            log.warning("%s", warning)
        console_process = (
            enter(ConsoleProcess(site, console, courses))
            if console or site.file.status_server
            else None
        )
        link = await stack.enter_async_context(SiteLink(site, writing=control, clock=clock))
        database = enter(Database(site))
        CrewPool(site, database).enrol()
        log.info("Connected to %s. History goes to %s.", link.endpoint, database.name)

        workers = enter(contextlib.closing(Workers(site, waited_for=waited_for)))
        if console_process:
            await console_process.start()
        designs = await workers.warmed_up()

        holder = stack.enter_context(contextlib.ExitStack())

        def new_lease() -> Lease:
            name = holder.enter_context(instance_name(site))
            return Lease(database, plant.name, name, policy.lease)

        lease = new_lease() if control else None
        store = enter(BackgroundStore(site, database, enter(open_spool(site)), lease))
        reloader = enter(contextlib.closing(Reloader(site, file_watch, workers, link, store)))

        tasks = enter(Tasks(site, database))

        async def catch_up() -> None:
            await reloader.workers.catch_up()
            await store.refresh(_CALENDAR_SECONDS)

        gateway = Gateway(
            plant,
            Parts(
                link,
                store,
                workers.controller,
                designs,
                workers.verdicts,
                lease,
                policy,
                site.dispensable,
                planner=workers.planner,
                forecasts=store.forecasts,
                catch_up=catch_up if waited_for else None,
                notify=functools.partial(_notify, notifier, store),
                troubles={"notify": notifier.finding, **tasks.troubles},
                zone=site.file.timezone,
            ),
        )
        tasks.start(host_of(gateway, store))
        stack.callback(asyncio.create_task(reloader.serve(gateway)).cancel)
        if console_process:
            reloader.followers.append(console_process.adopt)
            orders = Orders(plant.name, gateway, link, store, new_lease)
            stack.callback(asyncio.create_task(console_process.serve(gateway, orders.obey)).cancel)
        if not waited_for:
            stack.callback(asyncio.create_task(_listen(link, gateway)).cancel)
        try:
            yield gateway
        finally:
            gateway.stop()


def _notify(notifier: Notifier, store: BackgroundStore, notice: Notice) -> None:
    if store.is_in_charge:
        notifier.send(notice)
    elif notice.about:
        # The last word is now another gateway's, and a late one of ours would undo it.
        notifier.retract(notice.about)


async def _listen(link: SiteLink, gateway: Gateway) -> None:
    while True:
        was_up = link.is_up
        await asyncio.sleep(_BLIP_SECONDS)
        if not (was_up or link.is_up):
            gateway.note_silence()
        # At a long period, neither a due date nor the end of a shelving must wait for a cycle.
        gateway.services.collect()
        gateway.journal.announce()
