"""The numerical work of a cycle, in the form that a worker process runs it."""

import functools
from collections.abc import Sequence

from gateway.connections.cluster.agents import Actors, Placement
from gateway.control.cache.native import compiled
from gateway.control.controllers import AnyController, controller_for
from gateway.control.estimation.horizon import MovingHorizonEstimator, Sample
from gateway.control.mpc.decision import Decision, Memory
from gateway.control.mpc.goal import Goal
from gateway.control.solver.solvers import Solvers
from gateway.model import Array, Limits, Plant, PlantFile, Situation


class ControllerHost:
    def __init__(
        self, file: PlantFile, solvers: Solvers | None = None, placement: Placement | None = None
    ) -> None:
        self._plant = Plant(file)
        self._solvers = solvers or Solvers(self._plant, compiled)
        self._actors = Actors(self._plant, placement) if placement else None
        self._controller = functools.lru_cache(maxsize=4)(self._new_controller)

    def warm_up(self, *, fallbacks: bool = True) -> None:
        """Build everything now, so that no deadline is spent on it."""
        self._controller(()).build_solvers(fallbacks=fallbacks)
        if self._actors:
            self._actors.wait()
        if self._plant.file.estimation.method == "mhe":
            _ = self._estimator

    def step(self, situation: Situation, goal: Goal, memory: Memory) -> Decision:
        return self._controller(situation.limits).step(situation, goal, memory)

    def step_without_solver(
        self, situation: Situation, goal: Goal, memory: Memory, cause: str
    ) -> Decision:
        return self._controller(situation.limits).step_without_solver(
            situation, goal, memory, cause
        )

    def estimate(self, samples: Sequence[Sample]) -> tuple[Array, Array] | None:
        return self._estimator.estimate(samples)

    def _new_controller(self, limits: Limits) -> AnyController:
        agents = self._actors.under(limits) if self._actors else None
        return controller_for(self._plant.narrowed(limits), self._solvers, agents)

    @functools.cached_property
    def _estimator(self) -> MovingHorizonEstimator:
        return MovingHorizonEstimator(self._plant)
