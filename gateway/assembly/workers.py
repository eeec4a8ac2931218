"""The processes that work for a live gateway on one version of its plant file."""

import asyncio
import contextlib
import functools

from gateway.connections.cluster.agents import Placement
from gateway.connections.site.site import Site
from gateway.cycle.calendar.verdicts import BackgroundVerdicts
from gateway.cycle.decide.controller import TimedController
from gateway.cycle.decide.designs import BackgroundDesigns
from gateway.cycle.decide.host import ControllerHost
from gateway.cycle.worker import DeferredWorker, ProcessWorker, Worker
from gateway.maintenance.planner import Planner

_DEADLINE_SHARE = 0.8
"""The share of a period that a solve may take by default. The rest is for reading and writing."""
_SPARE_TURNS = 2
"""The shares of the solve's deadline that are kept back from the sequential method's agents.

Agents solve one after another, and each is waited for for one share. Even if all are late, one
share is left to pose the problem before them, and one to make and check a move from h after them.
"""
_PLANNER_IDLE_SECONDS = 15.0
"""The least time for which an idle planner is kept. The jobs of one event come closer together."""


class Workers:
    """A solver and two planners, which set to work as soon as they are made."""

    def __init__(self, site: Site, *, waited_for: bool) -> None:
        """Those of a gateway that is `waited_for` do their background work in `catch_up`."""
        plant = site.plant
        self._plant = plant
        self._processes = contextlib.ExitStack()
        enter = self._processes.enter_context
        deadline = site.file.policy.solve_deadline or _DEADLINE_SHARE * plant.period
        placement = None
        if (cluster := site.file.cluster) and plant.file.control.method == "sequential":
            patience = deadline / (len(plant.groups) + _SPARE_TURNS)
            placement = Placement(cluster.address, cluster.workers, patience)
        host = ProcessWorker(functools.partial(ControllerHost, plant.file, placement=placement))
        self.controller = TimedController(plant, enter(host), deadline)
        self._warming = self.controller.warm_up()
        # Two planners, so that no design, plan or prognosis ever waits behind a verdict.
        planner = functools.partial(Planner, plant.file)
        # A run that is waited for must not depend on the wall clock, as a planner's end would.
        idle = None if waited_for else _PLANNER_IDLE_SECONDS
        designer, assessor = (
            enter(ProcessWorker(planner, low_priority=True, least_idle_seconds=idle))
            for _ in range(2)
        )
        self._first_design = designer.submit(Planner.first_design)
        self._deferred = DeferredWorker(designer) if waited_for else None
        self.planner: Worker[Planner] = self._deferred or designer
        self.verdicts = BackgroundVerdicts(plant, self._deferred or assessor)

    async def warmed_up(self) -> BackgroundDesigns:
        """Return the designs once the first is made and the solver is ready.

        Raises `UnsafeError` for a plant that cannot be controlled.
        """
        first_design = await asyncio.wrap_future(self._first_design)
        designs = BackgroundDesigns(self._plant, self.planner, first_design)
        await asyncio.wrap_future(self._warming)
        await asyncio.wrap_future(self.controller.warm_up(designs.normal))
        return designs

    async def catch_up(self) -> None:
        """Finish any background work that was kept back."""
        if self._deferred:
            await self._deferred.catch_up()

    def close(self) -> None:
        """End the processes."""
        self._processes.close()
