"""A plan that is made elsewhere in its own time. The old one serves until the new one comes."""

from collections.abc import Callable
from concurrent.futures import Future
from typing import Generic, TypeVar

import numpy as np

from gateway.base.errors import GatewayError
from gateway.model import Array, Situation

Plan = TypeVar("Plan")


class Renewal(Generic[Plan]):
    def __init__(self, arrived: Callable[[Plan | None, str], None] | None = None) -> None:
        """`arrived` hears of each new plan, or of why there is none."""
        self._arrived = arrived
        self._pending: Future[Plan | None] | None = None
        self._basis: object = None
        self._asked: Situation | None = None
        self.plan: Plan | None = None
        self.asked_at: float | None = None
        self.planned_at: float | None = None
        """When the present plan was asked for."""

    def _renew(
        self, situation: Situation, basis: object, order: Callable[[], Future[Plan | None]]
    ) -> None:
        """Order a plan if what it rests on has changed, or if it is due."""
        self._collect()
        asked = self._asked
        if self._pending is None and (
            asked is None
            or basis != self._basis
            or situation.time < asked.time
            or self._is_due(asked, situation)
        ):
            self._basis, self._asked, self.asked_at = basis, situation, situation.time
            self._pending = order()
            self._collect()

    def _is_due(self, asked: Situation, situation: Situation) -> bool:
        raise NotImplementedError

    def _collect(self) -> None:
        if self._pending and self._pending.done():
            pending, self._pending, self.planned_at = self._pending, None, self.asked_at
            try:
                self.plan, cause = pending.result(), "it found no way"
            except GatewayError as error:
                self.plan, cause = None, str(error)
            if self._arrived:
                self._arrived(self.plan, cause)


def forecast_differs(asked: Situation, situation: Situation, times: Array) -> bool:
    def foreseen(when: Situation) -> Array:
        forecast, ahead = when.forecast, times[times > situation.time]
        return forecast.values[list(map(forecast.row_at, ahead))] if forecast else np.zeros(0)

    return not np.array_equal(foreseen(asked), foreseen(situation), equal_nan=True)


def at_once(plan: Plan) -> Future[Plan]:
    future = Future[Plan]()
    future.set_result(plan)
    return future
