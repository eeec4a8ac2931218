"""What a window would cost at each start in the week around the one that was asked for.

The costs are the estimates by which timetables are compared, each for the window by itself. Only a
rehearsal of the chosen start says that it is safe.
"""

import math
import time
from collections.abc import Hashable
from dataclasses import dataclass, replace

from gateway.maintenance.booking.bookings import Bookings
from gateway.maintenance.onlooker import check_in
from gateway.maintenance.timetable.costs import CostModel
from gateway.model import Forecast, Outage
from gateway.model.past import DAY

_HOUR = 3600.0
_HOURS = 7 * 24
_HOURS_BEFORE = 3 * 24
"""How far the week reaches back from the start that was asked for, if that is so far ahead."""
_SPACINGS = (6, 3, 1)
"""The hours between starts, in each pass. If time runs out, the whole week is still covered."""


@dataclass(frozen=True)
class StartCost:
    """The estimate for one start."""

    start: float
    cost: float | None
    """The profit given up, or None if no safe way through the window was found."""
    overlaps: bool
    """Whether another window is open at some time during this one."""


def week_of_starts(
    bookings: Bookings, wish: Outage, replacing: int | None = None, patience: float = math.inf
) -> list[StartCost]:
    """Return the cost of a start at each hour, or of those priced within `patience` seconds."""
    if not bookings.site.plant.equipment.acting(wish.actuator):
        return []
    model = CostModel(bookings.planner.library(bookings.conditions), bookings.forecast())
    check_in("Pricing the starts in the week")
    booked = bookings.booked(replacing)
    deadline = time.monotonic() + patience
    costs: dict[Hashable, float] = {}
    found = []
    for outage in _candidates(wish, bookings.now):
        surroundings = _surroundings(model.forecast, outage)
        if surroundings not in costs:
            if costs and time.monotonic() > deadline:
                continue
            costs[surroundings] = model.cost([outage])
        cost = costs[surroundings]
        overlaps = any(map(outage.overlaps, booked))
        found.append(StartCost(outage.start, cost if math.isfinite(cost) else None, overlaps))
    return sorted(found, key=lambda each: each.start)


def _candidates(wish: Outage, now: float) -> list[Outage]:
    """Return the window at each whole number of hours from the wish, the coarsest pass first."""
    first = max(-_HOURS_BEFORE, math.ceil((now - wish.start) / _HOUR))
    shifts = range(first, first + _HOURS)
    in_passes = dict.fromkeys(n for spacing in _SPACINGS for n in shifts if n % spacing == 0)
    return [
        replace(wish, start=wish.start + n * _HOUR, end=wish.end + n * _HOUR) for n in in_passes
    ]


def _surroundings(forecast: Forecast, outage: Outage) -> Hashable:
    """Return the forecast within a day of a window, as seen from its start.

    Starts with the same surroundings cost the same, so a daily tariff is priced for one day only.
    """
    since = outage.start - DAY
    excerpt = forecast.between(since, outage.end + DAY)
    return (excerpt.times[1:] - since).round(3).tobytes(), excerpt.values.tobytes()
