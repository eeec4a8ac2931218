"""The upper layer's plan, made in the background and renewed when it is old or out of date."""

from concurrent.futures import Future
from dataclasses import replace

import numpy as np

from gateway.base.errors import GatewayError
from gateway.control.goal import Goal
from gateway.design.conditions import Conditions
from gateway.design.course import Course
from gateway.model.arrays import Array
from gateway.model.plant import Plant
from gateway.model.schedule import Situation
from gateway.planning.planner import Planner
from gateway.planning.upper_layer import upper_durations
from gateway.runtime.journal import Journal
from gateway.runtime.worker import Worker

_USUAL_REPLANS = 4
"""By default it plans this many times within its horizon."""


class CourseDesk:
    def __init__(self, plant: Plant, worker: Worker[Planner], journal: Journal) -> None:
        self._worker, self._durations = worker, upper_durations(plant)
        self._interval = plant.file.two_layer.replan or self._durations.sum() / _USUAL_REPLANS
        self._journal = journal
        self._course: Course | None = None
        self._pending: Future[Course | None] | None = None
        self._basis: object = None
        self._asked: Situation | None = None
        self.asked_at: float | None = None
        self.planned_at: float | None = None
        """When the present course was asked for."""

    def steer(self, situation: Situation, goal: Goal, conditions: Conditions) -> Goal:
        """The goal with its course. Until there is one, the plant keeps to the goal's haven."""
        configuration = goal.havens[0].configuration
        self._collect()
        basis = configuration, conditions
        if self._pending is None and (basis != self._basis or self._is_due(situation)):
            self._basis, self._asked, self.asked_at = basis, situation, situation.time
            self._pending = self._worker.submit(
                Planner.course, situation, configuration, conditions
            )
            self._collect()
        course = self._course
        usable = course and course.configuration == configuration and not situation.failed
        return replace(goal, course=course) if usable else goal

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
                self._course, cause = pending.result(), "it found no way"
            except GatewayError as error:
                self._course, cause = None, str(error)
            if course := self._course:
                count = len(course.stable_set)
                self._journal.tell("plan", f"The upper layer has planned, through {count} regions.")
            self._journal.watch(
                "plan", "" if course else f"The upper layer has no plan: {cause}.", "warning"
            )


def _foreseen(situation: Situation, times: Array) -> Array:
    forecast = situation.forecast
    return forecast.values[list(map(forecast.row_at, times))] if forecast else np.zeros(0)
