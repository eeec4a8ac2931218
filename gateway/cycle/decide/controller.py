"""Solves with a deadline. One that overruns it all the same is killed, and the cycle falls back."""

import asyncio
import math
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import TypeVar

import numpy as np

from gateway.control.design.design import Regime
from gateway.control.estimation.horizon import Sample
from gateway.control.mpc.decision import Decision, Memory
from gateway.control.mpc.goal import Goal
from gateway.cycle.decide.host import ControllerHost
from gateway.cycle.worker import Worker, WorkerError
from gateway.model import Array, Plant, Situation

Result = TypeVar("Result")

_WARM_UP_SECONDS = 600.0
_ESTIMATION_SHARE = 0.3
_SOLVING_SHARE = 0.7
"""Both are of the deadline. After this one, the solvers stop with the best that they have."""


class TimedController:
    def __init__(
        self, plant: Plant, worker: Worker[ControllerHost], deadline: float | None
    ) -> None:
        """`deadline` is in seconds of the wall clock."""
        self._worker, self._deadline = worker, deadline
        self._local = ControllerHost(plant.file)
        self._warming: Future[None] | None = None
        self._warming_since = 0.0

    def warm_up(self, normal: Regime | None = None) -> Future[None]:
        self._warming, self._warming_since = (
            self._worker.submit(ControllerHost.warm_up, normal=normal),
            time.monotonic(),
        )
        return self._warming

    async def decide(self, situation: Situation, goal: Goal, memory: Memory) -> Decision:
        given = situation, goal, memory, _SOLVING_SHARE * (self._deadline or math.inf)
        try:
            decision = await self._call(
                lambda: self._worker.submit(ControllerHost.step, *given), 1.0
            )
            if np.isfinite(decision.inputs).all():
                return decision
            cause = "the solver's move was not finite"
        except WorkerError as error:
            cause = f"the solver failed ({error})"
        return self.fall_back(situation, goal, memory, cause)

    def prepare(self) -> None:
        """Once the cycle has done all that is urgent."""
        if not self._warming or self._warming.done():
            self._worker.submit(ControllerHost.prepare)

    def fall_back(self, situation: Situation, goal: Goal, memory: Memory, cause: str) -> Decision:
        return self._local.step_without_solver(situation, goal, memory, cause)

    async def estimate(self, samples: Sequence[Sample]) -> tuple[Array, Array] | None:
        try:
            return await self._call(
                lambda: self._worker.submit(ControllerHost.estimate, samples), _ESTIMATION_SHARE
            )
        except WorkerError:
            return None

    async def _call(self, submit: Callable[[], Future[Result]], share: float) -> Result:
        if self._warming and not self._warming.done():
            if time.monotonic() - self._warming_since > _WARM_UP_SECONDS:
                self._restart()
            raise WorkerError("it is starting again")
        future = submit()
        try:
            if future.done():
                return future.result()
            async with asyncio.timeout(self._deadline and share * self._deadline):
                return await asyncio.wrap_future(future)
        except TimeoutError:
            self._restart()
            raise WorkerError("it missed its deadline") from None
        except WorkerError:
            self._restart()
            raise

    def _restart(self) -> None:
        self._worker.kill()
        self.warm_up()
