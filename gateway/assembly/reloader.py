"""Taking up a changed plant file while the gateway runs.

The new version gets workers of its own beside the old. They make its designs and judge every open
window by it, while the cycle goes on. Only then does it take over, between two cycles. The link,
the lease, the isolations and the alarms are not touched, so the DCS sees no stop.
"""

import asyncio
import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

from gateway.assembly.plant_file_watch import PlantFileWatch
from gateway.assembly.reload_checks import check_change, check_verdicts
from gateway.assembly.workers import Workers
from gateway.base.errors import BadInputError, GatewayError, UnsafeError
from gateway.connections.signals.link import SiteLink
from gateway.connections.site.site import Site, load_site
from gateway.connections.store.background import BackgroundStore
from gateway.connections.store.forecasts import Forecasts
from gateway.connections.store.records import Change
from gateway.connections.store.reloads import Request, Stage
from gateway.cycle.gateway import Gateway
from gateway.cycle.parts import Parts

log = logging.getLogger(__name__)

_LOOK_SECONDS = 1.0
_WORK_SECONDS = 0.05
"""The pause between two looks at the new version's workers."""


@dataclass(frozen=True, eq=False)
class _Successor:
    """A new version of the plant file, with all that is built on it."""

    site: Site
    workers: Workers
    parts: Parts
    forecasts: Forecasts


class Reloader:
    """Owns the version that a live gateway runs, with its workers, and changes it on request."""

    def __init__(
        self,
        site: Site,
        watch: PlantFileWatch,
        workers: Workers,
        link: SiteLink,
        store: BackgroundStore,
    ) -> None:
        self.site = site
        """The site, with the plant that is in force."""
        self.workers = workers
        self._watch = watch
        self._link = link
        self._store = store
        self.followers: list[Callable[[Site], None]] = []
        """What else has to hear of a new version."""

    async def serve(self, gateway: Gateway) -> None:
        """Watch the file and obey requests, until cancelled."""
        desk = self._store.reloads
        while True:
            while desk.waiting:
                await self._obey(gateway, desk.waiting.popleft())
            finding = await self._watch.finding(self.site.plant.version)
            gateway.journal.watch("model", finding, "warning")
            await asyncio.sleep(_LOOK_SECONDS)

    def close(self) -> None:
        """End the workers of the version in force."""
        self.workers.close()

    async def _obey(self, gateway: Gateway, request: Request) -> None:
        """Take a version up or refuse it, and say which. Nothing that goes wrong stops a cycle."""
        try:
            message = await self._reload(gateway, request)
        except Exception as error:
            if not isinstance(error, GatewayError):
                log.exception("A reload failed.")
            message = f"Version {request.version} of the plant file is not taken up. {error}"
            gateway.journal.tell("model", message, "warning")
            self._say(request, _stage_of(error), message)
        else:
            self._say(request, Stage.IN_FORCE, message)

    async def _reload(self, gateway: Gateway, request: Request) -> str:
        """Put the requested version in force and return a sentence on that, or raise why not."""
        old = self.site
        if request.version == old.plant.version:
            return f"Version {request.version} of the plant file is in force already."
        loaded = await asyncio.to_thread(load_site, old.path)
        if loaded.plant.version != request.version:
            raise BadInputError(f"The gateway's own {loaded.file.plant} is another file. Copy it.")
        check_change(old, loaded, self._store)
        site = replace(old, plant=loaded.plant)
        self._link.check(site)
        forecasts = await self._store.forecasts_for(site)
        workers = Workers(site, waited_for=gateway.parts.catch_up is not None)
        try:
            self._say(request, Stage.WORKING, "Designing")
            parts = replace(
                gateway.parts,
                designs=await workers.warmed_up(),
                controller=workers.controller,
                verdicts=workers.verdicts,
                planner=workers.planner,
                forecasts=forecasts,
                dispensable=site.dispensable,
            )
            await self._change_over(gateway, request, _Successor(site, workers, parts, forecasts))
        finally:
            if workers is not self.workers:
                workers.close()
        self._watch.follow(loaded)
        message = f"Version {request.version} of the plant file is in force."
        if loaded.file.model_copy(update={"plant": old.file.plant}) != old.file:
            message += " The site file has changed too, which takes a restart."
        return message

    async def _change_over(self, gateway: Gateway, request: Request, new: _Successor) -> None:
        """Get a version ready for the plant as it is now, and let it take over if it is safe."""
        # The gateway in charge has had the last word, and a standby has to be able to follow it.
        may_refuse = request.stage is not Stage.IN_FORCE
        while True:
            await new.workers.catch_up()
            async with gateway.between_cycles:
                work_left = gateway.get_ready(new.site.plant, new.parts)
                if may_refuse:
                    check_verdicts(gateway.parts, new.parts, self._store.windows)
                if not work_left:
                    check_change(self.site, new.site, self._store)
                    self._adopt(gateway, request, new)
                    return
            self._say(request, Stage.WORKING, work_left)
            await asyncio.sleep(_WORK_SECONDS)

    def _adopt(self, gateway: Gateway, request: Request, new: _Successor) -> None:
        """Give everything the new version at once, with no turn of the event loop between."""
        site = new.site
        plant = site.plant
        before = self.site.plant.version
        # First, since it builds new stages, and changes nothing if that fails.
        gateway.adopt(plant, new.parts)
        self._link.adopt(site)
        self._store.adopt(site, new.forecasts)
        old_workers = self.workers
        self.site = site
        self.workers = new.workers
        for follower in self.followers:
            follower(site)
        old_workers.close()
        self._store.reloads.keep(plant, request.who)
        if request.stage is not Stage.IN_FORCE:
            sides = {"version": before}, {"version": plant.version}
            self._store.record(Change(plant.name, request.who, "reload", "plant file", *sides))
        gateway.journal.tell("model", f"Version {plant.version} of the plant file is in force.")

    def _say(self, request: Request, stage: Stage, message: str) -> None:
        """Answer a request, unless another gateway has."""
        if request.stage is not Stage.IN_FORCE:
            self._store.reloads.say(request, stage, message)


def _stage_of(error: Exception) -> Stage:
    if isinstance(error, UnsafeError):
        return Stage.UNSAFE
    return Stage.BAD if isinstance(error, BadInputError) else Stage.FAILED
