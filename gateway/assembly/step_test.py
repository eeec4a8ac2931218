"""A step test, put together from a site file."""

import contextlib
import logging
from collections.abc import AsyncIterator

from gateway.connections.signals.link import SiteLink
from gateway.connections.site.site import Site
from gateway.connections.store.background import BackgroundStore
from gateway.connections.store.database import Database
from gateway.connections.store.lease import Lease
from gateway.connections.store.local import instance_name, open_spool
from gateway.control.identification.pattern import Plan
from gateway.cycle.step_test import StepTest
from gateway.model import Reading

log = logging.getLogger(__name__)


async def first_reading(site: Site) -> Reading:
    async with SiteLink(site, writing=False) as link:
        return await link.read()


@contextlib.asynccontextmanager
async def live_step_test(site: Site, plan: Plan) -> AsyncIterator[StepTest]:
    async with contextlib.AsyncExitStack() as stack:
        enter, policy = stack.enter_context, site.file.policy
        for warning in site.unguarded:
            log.warning("%s", warning)
        link = await stack.enter_async_context(SiteLink(site, writing=True))
        database = enter(Database(site))
        log.info("Connected to %s. History goes to %s.", link.endpoint, database.name)
        lease = Lease(database, site.plant.name, enter(instance_name(site)), policy.lease)
        store = enter(BackgroundStore(site, database, enter(open_spool(site)), lease))
        yield StepTest(site.plant, plan, link, store, lease, policy, store.forecasts)
