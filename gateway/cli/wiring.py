"""A live gateway, put together from a site file."""

import asyncio
import contextlib
import functools
import logging
from collections.abc import AsyncIterator

from gateway.opcua.link import OpcUaLink
from gateway.planning.planner import Planner
from gateway.runtime.designs import DesignDesk
from gateway.runtime.gateway import Gateway, Parts
from gateway.runtime.pilot import Pilot
from gateway.runtime.solving import Solving
from gateway.runtime.verdicts import VerdictDesk
from gateway.runtime.worker import ProcessWorker
from gateway.site.site import Site
from gateway.store.background import BackgroundStore
from gateway.store.database import Database
from gateway.store.lease import Lease
from gateway.store.local import instance_name, open_spool

log = logging.getLogger(__name__)

_DEADLINE_SHARE = 0.8


@contextlib.asynccontextmanager
async def live_gateway(site: Site, *, control: bool) -> AsyncIterator[Gateway]:
    plant, policy = site.plant, site.file.policy
    async with contextlib.AsyncExitStack() as stack:
        enter = stack.enter_context
        link = await stack.enter_async_context(OpcUaLink(site, writing=control))
        database = enter(Database(site))
        log.info("Connected to %s. History goes to %s.", site.file.opcua.endpoint, database.name)

        pilot = enter(ProcessWorker(functools.partial(Pilot, plant.file)))
        solving = Solving(plant, pilot, policy.solve_deadline or _DEADLINE_SHARE * plant.period)
        warming = solving.warm_up()
        # Two planners, so that a design which a failure needs never waits behind a rehearsal.
        designer, assessor = (
            enter(ProcessWorker(functools.partial(Planner, plant.file), low_priority=True))
            for _ in range(2)
        )
        designs = DesignDesk(
            plant, designer, await asyncio.wrap_future(designer.submit(Planner.first_design))
        )
        await asyncio.wrap_future(warming)

        lease = (
            Lease(database, plant.name, enter(instance_name(site)), policy.lease)
            if control
            else None
        )
        store = enter(BackgroundStore(site, database, enter(open_spool(site)), lease))
        dispensable = [name for name, tag in site.tags.items() if not tag.critical]
        verdicts = VerdictDesk(plant, assessor)
        gateway = Gateway(
            plant, Parts(link, store, solving, designs, verdicts, lease, policy, dispensable)
        )
        try:
            yield gateway
        finally:
            gateway.journal.tell("authority", "Stopped.")
