"""A live gateway, put together from a site file."""

import asyncio
import contextlib
import functools
import logging
from collections.abc import AsyncIterator, Callable

from gateway.assembly.orders import Orders
from gateway.assembly.tasks import Tasks, host_of
from gateway.connections.cluster.agents import Placement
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
from gateway.cycle.calendar.verdicts import BackgroundVerdicts
from gateway.cycle.decide.controller import TimedController
from gateway.cycle.decide.designs import BackgroundDesigns
from gateway.cycle.decide.host import ControllerHost
from gateway.cycle.gateway import Gateway
from gateway.cycle.parts import Parts
from gateway.cycle.worker import DeferredWorker, ProcessWorker
from gateway.maintenance.planner import Planner
from gateway.model.alarm import Notice
from gateway.views.console.process import ConsoleProcess
from gateway.views.console.settings import Settings

log = logging.getLogger(__name__)

_DEADLINE_SHARE = 0.8
"""The share of a period that a solve may take by default. The rest is for reading and writing."""
_SPARE_TURNS = 2
"""The shares of the solve's deadline that are kept back from the sequential method's agents.

Agents solve one after another, and each is waited for for one share. Even if all are late, one
share is left to pose the problem before them, and one to make and check a move from h after them.
"""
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
    async with contextlib.AsyncExitStack() as stack:
        enter = stack.enter_context
        notifier = enter(Notifier(site, destinations(site)))
        for warning in site.unguarded if control else ():
            log.warning("%s", warning)
        console_process = (
            enter(ConsoleProcess(site, console)) if console or site.file.status_server else None
        )
        link = await stack.enter_async_context(SiteLink(site, writing=control, clock=clock))
        database = enter(Database(site))
        CrewPool(site, database).enrol()
        log.info("Connected to %s. History goes to %s.", link.endpoint, database.name)

        deadline = policy.solve_deadline or _DEADLINE_SHARE * plant.period
        placement = None
        if (cluster := site.file.cluster) and plant.file.control.method == "sequential":
            patience = deadline / (len(plant.groups) + _SPARE_TURNS)
            placement = Placement(cluster.address, cluster.workers, patience)
        host = enter(
            ProcessWorker(functools.partial(ControllerHost, plant.file, placement=placement))
        )
        controller = TimedController(plant, host, deadline)
        warming = controller.warm_up()
        # Two planners, so that no design, plan or prognosis ever waits behind a verdict.
        designer, assessor = (
            enter(ProcessWorker(functools.partial(Planner, plant.file), low_priority=True))
            for _ in range(2)
        )
        first_design = designer.submit(Planner.first_design)
        if console_process:
            await console_process.start()
        deferred = DeferredWorker(designer) if waited_for else None
        designs = BackgroundDesigns(
            plant, deferred or designer, await asyncio.wrap_future(first_design)
        )
        await asyncio.wrap_future(warming)
        await asyncio.wrap_future(controller.warm_up(designs.normal))

        holder = stack.enter_context(contextlib.ExitStack())

        def new_lease() -> Lease:
            name = holder.enter_context(instance_name(site))
            return Lease(database, plant.name, name, policy.lease)

        lease = new_lease() if control else None
        store = enter(BackgroundStore(site, database, enter(open_spool(site)), lease))

        tasks = enter(Tasks(site, database))

        async def catch_up() -> None:
            assert deferred is not None
            await deferred.catch_up()
            await store.refresh(_CALENDAR_SECONDS)

        gateway = Gateway(
            plant,
            Parts(
                link,
                store,
                controller,
                designs,
                BackgroundVerdicts(plant, deferred or assessor),
                lease,
                policy,
                site.dispensable,
                planner=deferred or designer,
                forecasts=store.forecasts,
                catch_up=catch_up if deferred else None,
                notify=functools.partial(_notify, notifier, store),
                troubles={"notify": notifier.finding, **tasks.troubles},
            ),
        )
        tasks.start(host_of(gateway, store))
        if console_process:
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
