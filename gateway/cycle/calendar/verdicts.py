"""The verdict on each open window, sought in the background when it is booked and as it nears."""

import bisect
import logging
from collections import deque
from collections.abc import Sequence
from concurrent.futures import Future
from dataclasses import replace

import numpy as np

from gateway.base.errors import GatewayError
from gateway.control.design.conditions import Conditions
from gateway.cycle.worker import Worker
from gateway.maintenance.planner import Planner
from gateway.maintenance.verdicts.verdict import Verdict
from gateway.model import Outage, Plant, Situation

log = logging.getLogger(__name__)

_NEIGHBOURS = 32
"""How many windows on each side, in order of start, may bear on a verdict."""
_BACKLOG_CYCLES = 20
_SECOND_LOOK_LEADS = 2.5
_OFFSET_STEP = 0.004
"""Of a scale in a period. Beside stated ranges, a smaller offset calls for no new verdict."""
_SURPRISE = 0.02
"""A state this share of its scale away from the one that a verdict assumed calls for a new one."""


class BackgroundVerdicts:
    def __init__(self, plant: Plant, worker: Worker[Planner]) -> None:
        self._plant, self._worker = plant, worker
        self._verdicts: dict[Outage, Verdict] = {}
        self._booked: Sequence[Outage] = ()
        self._rank: dict[Outage, int] = {}
        self._by_start: list[Outage] = []
        self._basis: object = None
        self._to_do: deque[int] = deque()
        self._current: set[Outage] = set()
        self._looked_again: set[Outage] = set()
        self._pending: Future[list[Verdict]] | None = None
        self._asked_under: object = None
        self._idle_cycles = _BACKLOG_CYCLES

    def verdict(self, booking: Outage) -> Verdict | None:
        return self._verdicts.get(booking)

    def planned(self, booking: Outage) -> Outage:
        """The outage with its rest and lead time, as far as they are known."""
        if verdict := self._verdicts.get(booking):
            return verdict.outage
        spec = self._plant.file.inputs.get(booking.actuator)
        return replace(booking, rest=spec.offline if spec else None)

    def parts(self, booking: Outage) -> list[Outage]:
        """As `planned`, for each input, sensor and switch that it takes out."""
        equipment, verdict = self._plant.equipment, self._verdicts.get(booking)
        if booking.actuator not in equipment.takes:
            return [self.planned(booking)]
        judged = {each.actuator: each for each in (verdict.parts if verdict else ())}
        return [
            judged.get(part.actuator) or replace(part, rest=equipment.offline(part.actuator))
            for part in equipment.parts(booking)
        ]

    def keep_current(
        self, booked: Sequence[Outage], present: Situation, conditions: Conditions
    ) -> None:
        """`booked` is in order of booking, and is the same object while it does not change."""
        basis = self._basis_of(present, conditions)
        if basis != self._basis:
            self._current.clear()
        if basis != self._basis or (booked is not self._booked and booked != self._booked):
            self._start_over(booked)
        self._basis, self._booked = basis, booked
        self._look_again(present)
        self._collect(present)
        self._idle_cycles += 1
        while self._pending is None and self._to_do and not self._may_wait(self._to_do[0]):
            place = self._to_do.popleft()
            booking = self._by_start[place]
            too_late = booking.end <= present.time or (
                booking.start <= present.time and booking in self._verdicts
            )
            if booking not in self._current and not too_late:
                nearby = self._by_start[max(place - _NEIGHBOURS, 0) : place + _NEIGHBOURS]
                nearby.sort(key=self._rank.__getitem__)
                self._pending = self._worker.submit(
                    Planner.assess, booking, nearby, present, conditions
                )
                self._asked_under = self._basis, self._booked
                self._collect(present)
                self._idle_cycles = 0 if self._pending else _BACKLOG_CYCLES

    def _basis_of(self, present: Situation, conditions: Conditions) -> object:
        """What verdicts rest on, less any change that they have already allowed for."""
        plant, values = self._plant, conditions.vector
        forecast = present.forecast if plant.is_scheduled else None
        if forecast:
            values[~np.isnan(forecast.values).all(axis=0)] = 0.0
        if plant.uncertainty:
            offsets = values[plant.mismatch_from :] / plant.mismatch_scale
            values[plant.mismatch_from :] = np.round(offsets / _OFFSET_STEP)
            values = plant.uncertainty.assuming(values, np.zeros(len(plant.uncertainty)))
        return values.tolist(), conditions.limits, present.failed, forecast

    def _may_wait(self, place: int) -> bool:
        """A backlog of far windows is worked off slowly, so that it takes nothing from a cycle."""
        backlog = place >= _NEIGHBOURS and len(self._to_do) > 4 * _NEIGHBOURS
        return backlog and self._idle_cycles < _BACKLOG_CYCLES

    def _start_over(self, booked: Sequence[Outage]) -> None:
        """Old verdicts stand until new ones replace them. A change bears only on its neighbours."""
        changed = self._rank.keys() ^ set(booked)
        self._rank = {booking: place for place, booking in enumerate(booked)}
        self._by_start = sorted(booked, key=lambda booking: booking.start)
        self._verdicts = {
            key: verdict for key, verdict in self._verdicts.items() if key in self._rank
        }
        self._looked_again &= self._rank.keys()
        starts = [booking.start for booking in self._by_start]
        touched = {bisect.bisect_left(starts, booking.start) for booking in changed}
        for place in touched if self._current else ():
            self._current -= set(self._by_start[max(place - _NEIGHBOURS, 0) : place + _NEIGHBOURS])
        self._current &= self._rank.keys()
        waiting = (n for n, booking in enumerate(self._by_start) if booking not in self._current)
        self._to_do = deque(sorted(waiting, key=lambda n: n >= _NEIGHBOURS and n not in touched))

    def _look_again(self, present: Situation) -> None:
        for place, booking in enumerate(self._by_start[:_NEIGHBOURS]):
            verdict = self._verdicts.get(booking)
            if verdict is None or verdict.assumed_state is None or booking in self._looked_again:
                continue
            if booking.start - present.time <= _SECOND_LOOK_LEADS * (verdict.outage.lead or 0.0):
                self._looked_again.add(booking)
                surprise = np.abs(present.state - verdict.assumed_state) / self._plant.state_scale
                if surprise.max() > _SURPRISE:
                    self._current.discard(booking)
                    self._to_do.appendleft(place)

    def _collect(self, present: Situation) -> None:
        if self._pending is None or not self._pending.done():
            return
        pending, self._pending = self._pending, None
        try:
            verdicts = pending.result()
        except GatewayError as error:
            log.warning("A window could not be assessed: %s", error)
            return
        for verdict in verdicts:
            booking = verdict.outage.booking
            if booking in self._rank:
                self._verdicts[booking] = _without_turning_back(
                    self._verdicts.get(booking), verdict, present.time
                )
                if self._asked_under == (self._basis, self._booked):
                    self._current.add(booking)


def _without_turning_back(old: Verdict | None, new: Verdict, now: float) -> Verdict:
    """Once preparation has begun, it goes on towards the same rest."""
    if old is None or old.outage.start - (old.outage.lead or 0.0) > now:
        return new
    return replace(new, outage=old.outage, parts=old.parts)
