"""A service as a job for the timetable's search: when it may start, and what each start costs.

The search itself prices the outage. To that a start adds its *regret*, against the best time:

- For a service that restores states, what the plant earns less than if it were done then.
- For any other, the share of its interval that is thrown away, times all that a service costs.

A start after the deadline, or with much of the interval unused, gets a penalty that outweighs any
price. It is chosen only where nothing else is safe or has a crew.
"""

import functools
import math
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from gateway.maintenance.services.ageing import ServiceEconomics
from gateway.maintenance.services.due import WEAR, Prospect, deadline, due_of, time_of_share
from gateway.maintenance.timetable.search import Job
from gateway.model import Outage, Plant
from gateway.model.meter import Meter
from gateway.model.pattern import WEEK
from gateway.model.service import Service

LEAST_USED = 0.62
"""The share of its interval before which a service is not done, unless it has to be."""
_FURTHEST = 2 * WEEK
"""How far from its best time a service's window is sought, in seconds. It spans two weekends."""
_STARTS = 9
"""The evenly spaced starts that are tried, so that one which is refused has others near it."""
_LEAST_WORTH = 0.05
"""The least that a service is taken to cost, as a share of the profit's scale over its duration.
Without that, one which seems to be free would be done at the first chance."""
_LOYALTY = 0.03
"""The share of a service's cost that another start must save, for its window to be moved there."""
_OUTWEIGHING = 10.0
"""A penalty in profit scales, over the service's duration and over each second of its lateness."""


class Reach(Enum):
    """How widely a window is sought. Each is tried only if the one before it has failed."""

    NEAR = "near its best time"
    EARLY = "from now until then"
    LATE = "after that too"


@dataclass(frozen=True, eq=False)
class Basis:
    """All that is known of one service at some time."""

    service: Service
    meter: Meter
    prospect: Prospect
    now: float


class Timing:
    """The choice of start for one service. Costs are in money."""

    def __init__(
        self,
        plant: Plant,
        basis: Basis,
        economics: ServiceEconomics,
        *,
        is_certain: bool = False,
        due_by_then: float = math.inf,
    ) -> None:
        """With `is_certain`, no use of the machine can take it past its run hours.

        `due_by_then` is a due date from elsewhere, which counts if it is the sooner.
        """
        service = self.service = basis.service
        known = service, basis.meter, basis.prospect, basis.now
        self._plant = plant
        self._now = basis.now
        self._economics = economics
        self._worth = functools.cache(economics.worth)
        due = due_of(*known)
        self.due = replace(due, time=min(due.time, due_by_then)) if due.by != WEAR else due
        self.deadline = deadline(*known, is_certain=is_certain)
        """The last start that is on time. A service that is due by wear alone has none."""
        best = min(self.due.time, self.deadline)
        self._interval = max(best - basis.meter.since, service.duration)
        if 0 < self.due.used < 1 and math.isfinite(self.due.time):
            self._interval = max((self.due.time - basis.now) / (1 - self.due.used), plant.period)
        if self.due.by != WEAR and service.duration < (1 - LEAST_USED) / 2 * self._interval:
            # A short job should be over by its due date, and not only begun.
            self.deadline = min(self.deadline, self.due.time - service.duration)
        self.best = max(min(self.due.time, self.deadline), basis.now)
        """Where its window would start if the outage cost the same at any time. It may be never."""
        self._play = min((1 - LEAST_USED) * self._interval, _FURTHEST)
        used_enough = time_of_share(LEAST_USED, *known)
        is_by_meter = self.due.by in service.every and used_enough <= self.best
        self._first = max(used_enough, self.best - _FURTHEST) if is_by_meter else -math.inf
        self._scale = plant.profit_scale * service.duration / plant.time_unit

    def job(self, reach: Reach, notice: float | None, booked: Outage | None = None) -> Job:
        """Return the job, which has some loyalty to the window that it is `booked` in already."""
        service = self.service
        first = self._first if math.isfinite(self._first) else self.best - self._play
        last = min(self.deadline, self.best + self._play)
        if reach is not Reach.NEAR:
            first = self.best - _FURTHEST
        if reach is Reach.LATE:
            last = self.best + _FURTHEST
        first = max(first, self._now)
        # Times are whole periods where they can be, and are never later for it.
        step = min(max(self._plant.period, 1.0), 3600.0)
        near = np.linspace(
            max(self.best - self._play, first), min(last, self.best + self._play), _STARTS
        )
        starts = step * np.floor(np.append(near, [self.best, last]) / step)
        kept = [booked.start] if booked else []
        return Job(
            service.title,
            service.duration,
            earliest=min([step * math.ceil(first / step), *kept]),
            latest=max([starts.max(), *kept]) + service.duration,
            note=service.name,
            starts=(*starts.tolist(), *kept),
            penalty=functools.partial(self._penalty, kept=kept),
            notice=notice,
        )

    def regret(self, start: float) -> float:
        """Return what a start costs against the best. It is infinite if a limit breaks first."""
        if self._wears:
            best = self._worth(self.best)
            return best - self._worth(start) if math.isfinite(best) else 0.0
        return self._economics.stop_cost * self._unused(start)

    def lateness(self, start: float) -> float:
        """Return the seconds by which a start is after the due date, unless that is only a best."""
        return 0.0 if self.due.by == WEAR else max(start - self.due.time, 0.0)

    @property
    def _wears(self) -> bool:
        return bool(self.service.restores) and self._economics.wears

    def _unused(self, start: float) -> float:
        """Return the share of the interval that a start throws away."""
        end = self.due.time if math.isfinite(self.due.time) else self.deadline
        return max(end - start, 0.0) / self._interval

    def _penalty(self, start: float, kept: list[float]) -> float:
        """Return the regret, with what keeps the search to a sensible time."""
        worth = max(self._economics.stop_cost, _LEAST_WORTH * self._scale)
        regret = self.regret(start)
        outweighing = _OUTWEIGHING * (self._scale + worth)
        if start > self.deadline:
            lateness = (start - self.deadline) / self.service.duration
            return 2 * outweighing * (1 + lateness) - _LOYALTY * worth * (start in kept)
        if not self._wears:
            regret = worth * self._unused(start)
        if start < self._first:
            regret += outweighing
        return regret - _LOYALTY * worth * (start in kept)
