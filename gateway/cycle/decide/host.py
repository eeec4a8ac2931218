"""The numerical work of a cycle, in the form that a worker process runs it."""

import functools
import math
import time
from collections.abc import Sequence
from dataclasses import replace

from gateway.connections.cluster.agents import Actors, Placement
from gateway.control.cache.native import compiled
from gateway.control.controllers import AnyController, controller_for
from gateway.control.design.design import Regime
from gateway.control.estimation.horizon import MovingHorizonEstimator, Sample
from gateway.control.mpc.controller import Controller, usual_points
from gateway.control.mpc.decision import Decision, Memory
from gateway.control.mpc.goal import Goal
from gateway.control.solver.deadline import within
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
        self._expected: tuple[Situation, Goal, Memory] | None = None

    def warm_up(self, *, fallbacks: bool = True, normal: Regime | None = None) -> None:
        """Build everything now, so that no deadline is spent on it.

        With the `normal` regime, that includes the first step.
        """
        self._controller(()).build_solvers(fallbacks=fallbacks)
        if normal:
            for usual in usual_points(self._plant, normal):
                self._expected = usual, Goal(normal.configuration, (normal,)), Memory()
                self.prepare()
        if self._actors:
            self._actors.wait()
        if self._plant.file.estimation.method == "mhe":
            _ = self._estimator

    def step(
        self, situation: Situation, goal: Goal, memory: Memory, seconds: float = math.inf
    ) -> Decision:
        end = time.perf_counter() + seconds
        with within(lambda: end - time.perf_counter()):
            decision = self._controller(situation.limits).step(situation, goal, memory)
        self._expected = None
        if expectation := decision.memory.expectation:
            then, positions = situation.time + self._plant.period, decision.inputs
            expected = replace(situation, time=then, state=expectation.state, positions=positions)
            self._expected = expected, goal, decision.memory
        return decision

    def prepare(self) -> None:
        """For the step after the last, while there is nothing else to do."""
        if self._expected:
            controller = self._controller(self._expected[0].limits)
            if isinstance(controller, Controller):
                controller.prepare(*self._expected)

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
