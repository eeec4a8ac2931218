"""Booking services as they fall due, as a planner who always took the proposal would.

A simulation and the demonstration use this. A real gateway never books a window by itself.
"""

import math
from collections.abc import Callable, Mapping

from gateway.base.background_result import doubling_pause
from gateway.base.errors import UnsafeError
from gateway.maintenance.planner import Planner
from gateway.maintenance.services.ageing import AgeingError
from gateway.maintenance.services.due import Prospect, deadline, due_of
from gateway.maintenance.services.planning import Placed, Scheduler, least_notice
from gateway.maintenance.services.timing import LEAST_USED, Basis, Timing
from gateway.maintenance.timetable.workforce import Workforce, machines_of
from gateway.maintenance.verdicts.premises import Premises
from gateway.model import Forecast, Outage
from gateway.model.meter import HOUR, Meter
from gateway.model.past import DAY

_CHOICE = 1.5 * DAY
"""The seconds ahead at which a window is sought: a day's prices, and time to prepare before it."""
_STOCKING_LENGTHS = 4.0
"""The same in the service's own lengths, where that is more. A store may need so long to fill."""
_LAST_PERIODS = 3
"""The periods, beyond the least notice, at which a decision can be put off no longer."""
_WORTH_MOVING = 0.1
"""The share of its run hours that a machine must have left, for its window to be put off."""


class Foreman:
    """Watches the due dates from cycle to cycle, and says which windows to book or to move."""

    def __init__(self, planner: Planner) -> None:
        plant = planner.plant
        self._planner = planner
        self._plant = plant
        self._last_moment = least_notice(plant) + _LAST_PERIODS * plant.period
        self.booked: dict[str, Outage] = {}
        """By service, the last window that was booked here."""
        self._looked_at: set[Outage] = set()
        """The windows that have had their last look, just before their hand-over."""
        self._retry_at = -math.inf
        self._failures = 0
        self.refusals: dict[str, str] = {}
        """By service, why the last search found no window for it."""

    def review(
        self,
        now: float,
        meters: Mapping[str, Meter],
        prospects: Mapping[str, Prospect],
        booked: list[Outage],
        gather: Callable[[], Premises],
    ) -> list[tuple[Placed, Outage | None]]:
        """Return the windows to book now, each with any earlier one whose place it takes.

        `booked` are the open windows. `gather` is called only if a search is needed.
        """
        services = self._plant.services
        bases = [Basis(services[name], meters[name], each, now) for name, each in prospects.items()]
        movable = {
            name: outage
            for name, outage in self.booked.items()
            if outage in booked and outage.start > now + least_notice(self._plant)
        }
        taken = {each.actuator for each in booked}
        free = [each for each in bases if each.service.title not in taken]
        pressing = [each for each in free if self._is_pressing(each)]
        pressing += [each for each in bases if self._is_misplaced(each, movable)]
        if not pressing or now < self._retry_at:
            return []
        # Any other service that is well into its interval may be cheaper done with these.
        company = [each for each in free if each not in pressing and _used(each) >= LEAST_USED]
        windows = self._search([*pressing, *company], gather(), movable)
        names = {each.service.title for each in pressing}
        changes = []
        for placed in windows:
            assert placed.timing is not None
            name = placed.timing.service.name
            is_wanted = placed.outage.actuator in names or names.intersection(placed.joined)
            if is_wanted and placed.outage != movable.get(name):
                changes.append((placed, movable.get(name)))
                self.booked[name] = placed.outage
        if self.refusals:
            # A search that fails has rehearsed many windows, and would soon fail again.
            self._retry_at = now + doubling_pause(self._last_moment, 2 * self._failures)
        self._failures = self._failures + 1 if self.refusals else 0
        return changes

    def _is_pressing(self, basis: Basis) -> bool:
        """Return whether it is time to find a window for a service that has none."""
        service = basis.service
        due = due_of(service, basis.meter, basis.prospect, basis.now)
        left = min(due.time, _certain_deadline(basis)) - basis.now
        ahead = max(_CHOICE, _STOCKING_LENGTHS * service.duration)
        is_ripe = due.used >= LEAST_USED and math.isfinite(due.time) and left <= ahead
        return is_ripe or (left <= self._last_moment + service.duration and due.used > 0.5)

    def _is_misplaced(self, basis: Basis, movable: Mapping[str, Outage]) -> bool:
        """Return whether a window of ours has come to be too late, or at the last far too early."""
        window = movable.get(basis.service.name)
        if window is None or window in self._looked_at:
            return False
        spare = _certain_deadline(basis) - window.start
        is_last_look = window.start - basis.now <= self._last_moment
        run_hours = basis.service.every.get("run_hours", math.inf)
        is_early = is_last_look and _WORTH_MOVING * run_hours * HOUR < spare < math.inf
        if is_early or spare < -self._plant.period:
            self._looked_at.add(window)
            return True
        return False

    def _search(
        self, bases: list[Basis], premises: Premises, movable: Mapping[str, Outage]
    ) -> list[Placed]:
        """Return the windows that are found for some services, and note the refusals."""
        planner = self._planner
        present = premises.present
        usual = planner.conditions(premises).vector
        forecast = present.forecast.filled(usual) if present.forecast else Forecast.constant(usual)
        workforce = Workforce(machines=machines_of(self._plant))
        try:
            timings = [
                Timing(
                    self._plant,
                    each,
                    planner.projector.economics(each.service, present),
                    is_certain=True,
                )
                for each in bases
            ]
            timings = [each for each in timings if math.isfinite(each.best)]
            plan = Scheduler(planner, premises, workforce, forecast, movable).plan(timings)
        except (UnsafeError, AgeingError) as error:
            self.refusals = {each.service.name: str(error) for each in bases}
            return []
        self.refusals = plan.refusals
        return plan.windows


def _certain_deadline(basis: Basis) -> float:
    return deadline(basis.service, basis.meter, basis.prospect, basis.now, is_certain=True)


def _used(basis: Basis) -> float:
    return due_of(basis.service, basis.meter, basis.prospect, basis.now).used
