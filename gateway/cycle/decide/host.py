"""The numerical work of a cycle, gathered in one object that a worker process can keep.

The host has the controller and the moving horizon estimator, with their solvers, which are slow to
build and cannot be pickled. A step's result depends only on its arguments, so a host that was
killed can be replaced by a new one.

A step's *goal* is what it aims for: usually a *regime*, which is the best steady state and any
stability region for the actuators in service. Its *memory* is what the last step left.
"""

import functools
import math
import time
from collections.abc import Sequence
from dataclasses import replace

from gateway.connections.cluster.agents import Actors, Placement
from gateway.control.cache.native import compiled
from gateway.control.design.design import Regime
from gateway.control.estimation.horizon import MovingHorizonEstimator, Sample
from gateway.control.mpc.controller import Controller
from gateway.control.mpc.decision import Decision, Memory
from gateway.control.mpc.goal import Goal
from gateway.control.mpc.warm_start import usual_points
from gateway.control.solver.deadline import within
from gateway.control.solver.solvers import Solvers
from gateway.model import Array, Limits, Plant, PlantFile, Situation

_KEPT_CONTROLLERS = 4
"""For how many sets of limits a controller is kept, so that a change back builds nothing.

The number is bounded because limits that follow a signal may differ in every cycle.
"""


class ControllerHost:
    """A plant's controller under each set of limits in force, and its moving horizon estimator."""

    def __init__(
        self, file: PlantFile, solvers: Solvers | None = None, placement: Placement | None = None
    ) -> None:
        """`placement` says where on a cluster the agents of a distributed method run."""
        self._plant = Plant(file)
        self._solvers = solvers or Solvers(self._plant, compiled)
        self._actors = Actors(self._plant, placement) if placement else None
        self._controller = functools.lru_cache(_KEPT_CONTROLLERS)(self._new_controller)
        self._last: tuple[Situation, Goal, Decision] | None = None
        """The last step, from which `prepare` predicts the next."""

    def warm_up(self, *, fallbacks: bool = True, normal: Regime | None = None) -> None:
        """Build the solvers now, so that no step's deadline is spent on that.

        `fallbacks` includes the solvers that are needed only when the first one fails. With the
        `normal` regime, the first step is prepared too.
        """
        self._controller(()).build_solvers(fallbacks=fallbacks)
        if normal:
            for usual in usual_points(self._plant, normal):
                self._controller(()).prepare(usual, Goal.normal(normal), Memory())
        if self._actors:
            self._actors.wait()
        if self._plant.file.estimation.method == "mhe":
            _ = self._estimator

    def step(
        self, situation: Situation, goal: Goal, memory: Memory, seconds: float = math.inf
    ) -> Decision:
        """Return the controller's decision. After `seconds`, its solvers stop with their best."""
        end = time.perf_counter() + seconds
        with within(lambda: end - time.perf_counter()):
            decision = self._controller(situation.limits).step(situation, goal, memory)
        self._last = situation, goal, decision
        return decision

    def prepare(self) -> None:
        """Do ahead whatever the next step can do before its measurement, while there is time."""
        if self._last is None:
            return
        situation, goal, decision = self._last
        if (expectation := decision.memory.expectation) and expectation.has_move:
            expected = replace(
                situation,
                time=situation.time + expectation.seconds,
                state=expectation.state,
                positions=decision.inputs,
            )
            self._controller(situation.limits).prepare(expected, goal, decision.memory)

    def step_without_solver(
        self, situation: Situation, goal: Goal, memory: Memory, cause: str
    ) -> Decision:
        """Return a fallback decision that needs no solver. Its reason gives the `cause`."""
        return self._controller(situation.limits).step_without_solver(
            situation, goal, memory, cause
        )

    def estimate(self, samples: Sequence[Sample]) -> tuple[Array, Array] | None:
        """Return the state and the mismatch that fit the samples, or None if the fit fails."""
        return self._estimator.estimate(samples)

    def _new_controller(self, limits: Limits) -> Controller:
        agents = self._actors.under(limits) if self._actors else None
        return Controller(self._plant.narrowed(limits), self._solvers, agents)

    @functools.cached_property
    def _estimator(self) -> MovingHorizonEstimator:
        return MovingHorizonEstimator(self._plant)
