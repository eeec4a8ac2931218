"""The common part of keeping a long plan up to date: ordering it, and taking it in when it comes.

A *long plan* is a trajectory for the controller to follow, through a maintenance window or over the
upper layer's horizon in the two-layer method. It takes too long to make within a cycle. It is
ordered from a worker, and the old plan serves until the new one arrives.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import Future
from typing import Generic, Self, TypeVar

import numpy as np

from gateway.base.background_result import BackgroundResult
from gateway.model import Array, Situation

Plan = TypeVar("Plan")


class Renewal(ABC, Generic[Plan]):
    """A plan that is ordered again when its basis changes, when it is due, or after a failure.

    A subclass calls `_renew` in each cycle, and says in `_is_due` when its plan is out of date.
    """

    def __init__(
        self, period: float, arrived: Callable[[Plan | None, str], None] | None = None
    ) -> None:
        """Begin with no plan. An order that fails is first repeated after `period` seconds.

        `arrived` is called when an order ends: with the plan, or with None and the reason.
        """
        self._arrived = arrived
        self._result = BackgroundResult[Plan | None](first_pause=period)
        self._basis: object = None
        self._asked: Situation | None = None
        """The situation from which the last plan was ordered."""
        self.planned_at: float | None = None
        """The time at which the present `plan` was ordered."""

    def __copy__(self) -> Self:
        """Return a twin that renews its plan independently, for a simulation that branches."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        twin._result = copy.copy(self._result)
        return twin

    @property
    def plan(self) -> Plan | None:
        """The plan that the last order to end has brought, if it brought any.

        After a failed order there is no plan, since the one before had been found out of date.
        """
        return None if self._result.failure else self._result.value

    @property
    def asked_at(self) -> float | None:
        """The time of the last order, which may still be pending."""
        return self._asked.time if self._asked else None

    def carry_on_from(self, earlier: Self) -> None:
        """Begin with another's plan. It serves until the first order, which is made at once."""
        self._result.value = earlier.plan
        self.planned_at = earlier.planned_at

    def _renew(
        self, situation: Situation, basis: object, order: Callable[[], Future[Plan | None]]
    ) -> None:
        """Take in a plan that has come, and call `order` if another is needed.

        The `basis` is all that the plan depends on besides the state and the forecast.
        """
        self._collect(situation.time)
        if self._result.is_pending or not self._needs_order(situation, basis):
            return
        self._basis = basis
        self._asked = situation
        self._result.expect(order())
        # In a simulation or a rehearsal, the plan is there at once.
        self._collect(situation.time)

    def _needs_order(self, situation: Situation, basis: object) -> bool:
        asked = self._asked
        if asked is None or basis != self._basis:
            return True
        was_clock_set_back = situation.time < asked.time
        if was_clock_set_back or self._result.is_retry_due(situation.time):
            return True
        return self._is_due(asked, situation)

    @abstractmethod
    def _is_due(self, asked: Situation, situation: Situation) -> bool:
        """Return whether the plan that was ordered in the `asked` situation is out of date."""

    def _collect(self, now: float) -> None:
        if not self._result.collect(now):
            return
        self.planned_at = self.asked_at
        if self._arrived:
            failure = self._result.failure
            self._arrived(self.plan, failure.reason if failure else "it found no way")


def forecast_differs(asked: Situation, situation: Situation, times: Array) -> bool:
    """Return whether two situations' forecasts differ at any of the `times` still to come."""
    times_ahead = times[times > situation.time]
    before = _forecast_at(asked, times_ahead)
    now = _forecast_at(situation, times_ahead)
    return not np.array_equal(before, now, equal_nan=True)


def _forecast_at(situation: Situation, times: Array) -> Array:
    """Return the forecast's row for each time, or an empty array if there is no forecast."""
    forecast = situation.forecast
    if not forecast:
        return np.zeros(0)
    return forecast.at_each(times)


def at_once(plan: Plan) -> Future[Plan]:
    """Return a plan that is already made in the form of an order that has ended."""
    future = Future[Plan]()
    future.set_result(plan)
    return future
