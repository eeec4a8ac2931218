"""The upper layer's plan, made in the background and renewed when it is old or out of date."""

from concurrent.futures import Future
from dataclasses import replace

import numpy as np

from gateway.base.errors import GatewayError
from gateway.control.design.conditions import Conditions
from gateway.control.design.upper_plan import UpperPlan
from gateway.control.methods.upper_layer import upper_durations
from gateway.control.mpc.goal import Goal
from gateway.cycle.record.journal import Journal
from gateway.cycle.worker import Worker
from gateway.maintenance.planner import Planner
from gateway.model import Array, Plant, Situation

_USUAL_REPLANS = 4
"""By default it plans this many times within its horizon."""


class BackgroundUpperPlans:
    def __init__(self, plant: Plant, worker: Worker[Planner], journal: Journal) -> None:
        self._worker, self._durations = worker, upper_durations(plant)
        self._interval = plant.file.two_layer.replan or self._durations.sum() / _USUAL_REPLANS
        self._journal = journal
        self._upper_plan: UpperPlan | None = None
        self._pending: Future[UpperPlan | None] | None = None
        self._basis: object = None
        self._asked: Situation | None = None
        self.asked_at: float | None = None
        self.planned_at: float | None = None
        """When the present upper plan was asked for."""

    def steer(self, situation: Situation, goal: Goal, conditions: Conditions) -> Goal:
        """The goal with its upper plan. Until there is one, the plant keeps to its regime."""
        configuration = goal.regimes[0].configuration
        self._collect()
        basis = configuration, conditions
        if self._pending is None and (basis != self._basis or self._is_due(situation)):
            self._basis, self._asked, self.asked_at = basis, situation, situation.time
            self._pending = self._worker.submit(
                Planner.upper_plan, situation, configuration, conditions
            )
            self._collect()
        upper_plan = self._upper_plan
        usable = upper_plan and upper_plan.configuration == configuration and not situation.failed
        return replace(goal, upper_plan=upper_plan) if usable else goal

    def _is_due(self, situation: Situation) -> bool:
        asked = self._asked
        if asked is None or not 0 <= situation.time - asked.time < self._interval:
            return True
        times = asked.time + self._durations.cumsum()
        times = times[times > situation.time]
        return not np.array_equal(
            _foreseen(asked, times), _foreseen(situation, times), equal_nan=True
        )

    def _collect(self) -> None:
        if self._pending and self._pending.done():
            pending, self._pending, self.planned_at = self._pending, None, self.asked_at
            try:
                self._upper_plan, cause = pending.result(), "it found no way"
            except GatewayError as error:
                self._upper_plan, cause = None, str(error)
            if upper_plan := self._upper_plan:
                count = len(upper_plan.stable_set)
                self._journal.tell("plan", f"The upper layer has planned, through {count} regions.")
            self._journal.watch(
                "plan", "" if upper_plan else f"The upper layer has no plan: {cause}.", "warning"
            )


def _foreseen(situation: Situation, times: Array) -> Array:
    forecast = situation.forecast
    return forecast.values[list(map(forecast.row_at, times))] if forecast else np.zeros(0)
