"""The gateway with no server, database or other process, so that a run is exactly repeatable."""

import asyncio
from collections.abc import Callable, Collection, Coroutine
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from gateway.connections.site.site_file import Policy
from gateway.connections.store.records import Cycle
from gateway.cycle.calendar.verdicts import BackgroundVerdicts
from gateway.cycle.decide.controller import TimedController
from gateway.cycle.decide.designs import BackgroundDesigns
from gateway.cycle.decide.host import ControllerHost
from gateway.cycle.gateway import Gateway
from gateway.cycle.parts import Parts
from gateway.cycle.ports import PlantLink, WaitingLink
from gateway.cycle.worker import InlineWorker
from gateway.maintenance.planner import Planner
from gateway.model import Plant
from gateway.simulation.memory_store import MemoryStore

Result = TypeVar("Result")


class OfflineGateway:
    def __init__(
        self,
        plant: Plant,
        link: PlantLink,
        store: MemoryStore,
        planner: Planner | None = None,
        policy: Policy | None = None,
        dispensable: Collection[str] = (),
    ) -> None:
        if planner is None and not isinstance(link, WaitingLink):
            plant = plant.without_extra_cycles()
        planner, self._store = planner or Planner(plant.file), store
        self.planner = planner
        designs = BackgroundDesigns(plant, InlineWorker(planner), planner.first_design())
        self.verdicts = BackgroundVerdicts(plant, InlineWorker(planner))
        host = ControllerHost(plant.file, planner.solvers)
        host.warm_up(fallbacks=plant.file.control.solver == "ipopt", normal=designs.normal)
        parts = Parts(
            link,
            store,
            TimedController(plant, InlineWorker(host), deadline=None),
            designs,
            self.verdicts,
            store,
            (policy or Policy()).model_copy(update={"resume": "auto", "resume_cycles": 1}),
            dispensable,
            live=False,
            planner=InlineWorker(planner),
            forecasts=store,
        )
        self.gateway = Gateway(plant, parts)

    def run(self, until: float, on_cycle: Callable[[Cycle], None] | None = None) -> None:
        run_to_end(self.gateway.run(until, on_cycle))

    def step(self) -> Cycle:
        """Run one cycle and return its record, of which the store keeps nothing."""
        run_to_end(self.gateway.step())
        self._store.events.clear()
        return self._store.cycles.pop()


def run_to_end(work: Coroutine[Any, Any, Result]) -> Result:
    if not _in_event_loop():
        return asyncio.run(work)
    # As in a notebook, where this thread cannot start a second one.
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(asyncio.run, work).result()


def _in_event_loop() -> bool:
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return False
    return True
