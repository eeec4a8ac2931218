"""A live gateway, put together from a site file."""

import asyncio
import contextlib
import functools
import logging
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass

from gateway.console.board import ModeRequest
from gateway.console.liaison import Liaison
from gateway.console.settings import Settings
from gateway.opcua.link import OpcUaLink
from gateway.planning.planner import Planner
from gateway.runtime.designs import DesignDesk
from gateway.runtime.gateway import Gateway, Parts
from gateway.runtime.handshake import Handshake
from gateway.runtime.pilot import Pilot
from gateway.runtime.solving import Solving
from gateway.runtime.verdicts import VerdictDesk
from gateway.runtime.worker import ProcessWorker
from gateway.site.site import Site
from gateway.store.background import BackgroundStore
from gateway.store.database import Database
from gateway.store.lease import Lease
from gateway.store.local import instance_name, open_spool
from gateway.store.records import Change

log = logging.getLogger(__name__)

_DEADLINE_SHARE = 0.8


@contextlib.asynccontextmanager
async def live_gateway(
    site: Site, *, control: bool, console: Settings | None = None
) -> AsyncIterator[Gateway]:
    plant, policy = site.plant, site.file.policy
    async with contextlib.AsyncExitStack() as stack:
        enter = stack.enter_context
        liaison = enter(Liaison(site, console)) if console or site.file.status_server else None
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
        first_design = designer.submit(Planner.first_design)
        if liaison:
            await liaison.start()
        designs = DesignDesk(plant, designer, await asyncio.wrap_future(first_design))
        await asyncio.wrap_future(warming)

        holder = stack.enter_context(contextlib.ExitStack())

        def new_lease() -> Lease:
            name = holder.enter_context(instance_name(site))
            return Lease(database, plant.name, name, policy.lease)

        lease = new_lease() if control else None
        store = enter(BackgroundStore(site, database, enter(open_spool(site)), lease))
        dispensable = [name for name, tag in site.tags.items() if not tag.critical]
        verdicts = VerdictDesk(plant, assessor)
        gateway = Gateway(
            plant, Parts(link, store, solving, designs, verdicts, lease, policy, dispensable)
        )
        if liaison:
            switch = _ModeSwitch(plant.name, gateway.handshake, link, store, new_lease)
            stack.callback(asyncio.create_task(liaison.serve(gateway, switch)).cancel)
        try:
            yield gateway
        finally:
            gateway.journal.tell("authority", "Stopped.")


@dataclass(frozen=True)
class _ModeSwitch:
    plant: str
    handshake: Handshake
    link: OpcUaLink
    store: BackgroundStore
    new_lease: Callable[[], Lease]

    def __call__(self, request: ModeRequest) -> None:
        """Its audit goes through the spool, so that a database which is down cannot prevent it."""
        handshake, before = self.handshake, self._state()
        if request.control:
            self.link.allow_writing()
            if (tenure := handshake.tenure) is None:
                self.store.keep(tenure := self.new_lease())
            handshake.take_control(tenure)
        else:
            handshake.go_to_shadow()
        self.store.record(Change(self.plant, request.who, "switch", "mode", before, self._state()))

    def _state(self) -> dict[str, str]:
        return {"mode": "control" if self.handshake.writing else "shadow"}
