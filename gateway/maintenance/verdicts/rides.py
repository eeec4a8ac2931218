"""The choice of the windows that a plan should ride out on stored inventory.

There are two ways through a maintenance window. A *region* is a set of states that the other
actuators can keep the plant in for ever. A *ride* is a plan that stocks up beforehand, from its
*lead time* before the start, and lasts only for the window and a *reserve* after its end. So a plan
is used where there is no region, or where it is clearly cheaper than going to the region and back.
`ride_planner` makes the plans.

An outage's *rest* is the value at which its actuator is left. A *regime* is a region with its best
steady state, and the `library` has one for each set of actuators out that allows it.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache

from gateway.control.cache.library import Library
from gateway.control.design.roaming import may_leave_its_region
from gateway.control.mpc.goal import hand_over_margin, lead_time
from gateway.control.mpc.lempc import stage_durations
from gateway.control.windows.instability import slowest_rate
from gateway.control.windows.plan import reserve_for
from gateway.control.windows.planner import planned_among
from gateway.maintenance.verdicts.forecast_ends import is_changing, will_change
from gateway.maintenance.verdicts.ride_planner import Ride, RidePlanner
from gateway.maintenance.verdicts.what_if import settled_at, together
from gateway.model import Forecast, Outage, Situation
from gateway.model.pattern import WEEK

_WORTHWHILE = 0.95
"""The share of the cost of going to a region that a plan must stay under, to be used in its place.
Both costs are estimates, so with a share near one the choice would turn on their errors."""
_LEAST_SECOND_RESERVE = 0.25
"""The least reserve of the second of the cheaper plans, as a share of the window's length. That
reserve is what gets the plant to its region, so it is needed even if no overrun is allowed for."""
_LONGEST_WINDOW = 30.0
"""The longest window for which a cheaper plan is sought, in horizons or in the plant's slowest
time constants. In a longer window, what a plan could gain at the ends is lost in the rest."""
_LONG_WAIT = 600.0
"""The seconds of waiting in a region that are worth a plan. A shorter wait costs little, and has
the crew cleared early."""
_AMPLE_NOTICE = 8 * WEEK
"""The seconds of notice that stand for any amount. No store takes as long to fill."""
_LENGTH_STEP = 1.5
"""The ratio between the lengths that windows are rounded up to, to share a plan. A smaller ratio
needs more plans, and a larger one groups windows that are far apart."""
_MOST_REMEMBERED = 1024
"""The number of lengths whose typical ride is remembered, which bounds a gateway's memory."""


class RideFinder:
    """A finder of the plans that are needed, or worth having, under one set of conditions."""

    def __init__(self, library: Library) -> None:
        self._library = library
        self._plant = library.plant
        self._planner = RidePlanner(library)
        self._typical = lru_cache(_MOST_REMEMBERED)(self._typical_of_length)

    def last_resort(
        self, outages: Sequence[Outage], present: Situation, *, best_effort: bool = True
    ) -> tuple[list[Outage], Ride]:
        """Plan for outages that no region serves, and return them with reserves and lead times.

        The outages must come in order of start, with their rests. If the limits cannot be kept,
        the `best_effort` finds out for how long they can.
        """
        reserved = self._with_reserves(outages, self._plant.file.control.overrun)
        if runaway := self._planner.runaway(reserved, present):
            return list(outages), runaway
        ride = self._planner.ride(reserved, present, best_effort=best_effort)
        return self._with_leads(reserved, ride), ride

    def cheaper_ways(
        self, outages: Sequence[Outage], present: Situation
    ) -> Iterator[tuple[list[Outage], Ride]]:
        """Yield the plans that cost clearly less than going to the outages' regions.

        Each comes with its outages, as from `last_resort`. The first has no reserve for an
        overrun, since the region is there for that. The second has, in case the first ends too
        far from the region.

        A region is designed for one set of prices and loads. Under a forecast that changes, no
        estimate of its cost holds, and any plan that gets through is taken to be cheaper.
        """
        shortest = min(each.end - each.start for each in outages)
        is_moving = self._is_forecast_moving(outages, present)
        if not (self._may_plan and self._could_gain(shortest, is_moving=is_moving)):
            return
        overruns = [0.0, max(self._plant.file.control.overrun, _LEAST_SECOND_RESERVE)]
        if will_change(self._plant, outages, present):
            # The region may not be there when it is needed, so it cannot stand in for a reserve.
            overruns = [self._plant.file.control.overrun]
        for overrun in overruns:
            reserved = self._with_reserves(outages, overrun)
            if self._planner.runaway(reserved, present):
                return
            ride = self._planner.ride(reserved, present, best_effort=False)
            if ride.trouble or not (is_moving or ride.cost < self._cost_to_beat(reserved)):
                return
            yield self._with_leads(reserved, ride), ride

    def alone(
        self, outage: Outage, forecast: Forecast | None = None, *, best_effort: bool = True
    ) -> Ride | None:
        """Return the ride of a lone window with unlimited notice, or None if a region serves it."""
        configuration = self._library.configuration([outage.actuator])
        parts = [replace(outage, actuator=name, rest=rest) for name, rest in configuration.rests]
        regime = self._library.design(configuration).regime
        # A pattern has no beginning, so it cannot be followed from infinitely long ago.
        since = outage.start - _AMPLE_NOTICE if forecast and forecast.patterns else -math.inf
        long_before = replace(settled_at(self._library, None, since), forecast=forecast)
        if regime is None:
            _, ride = self.last_resort(parts, long_before, best_effort=best_effort)
            return ride
        return next((ride for _, ride in self.cheaper_ways(parts, long_before)), None)

    def typical(self, outage: Outage) -> Ride:
        """Return the ride of a slightly longer lone window, so that like lengths share the work.

        If a region serves the window, the ride has no lead time and no recovery.
        """
        return self._typical(outage.actuator, outage.end - outage.start)

    def _typical_of_length(self, actuator: str, length: float) -> Ride:
        period = self._plant.period
        steps = math.ceil(math.log(max(length / period, 1.0), _LENGTH_STEP))
        ride = self.alone(Outage(actuator, 0.0, _LENGTH_STEP**steps * period), best_effort=False)
        if ride and ride.trouble:
            ride = self.alone(Outage(actuator, 0.0, length))
        return ride or Ride()

    def _with_reserves(self, outages: Sequence[Outage], overrun: float) -> list[Outage]:
        return [replace(each, reserve=reserve_for(self._plant, each, overrun)) for each in outages]

    def _with_leads(self, outages: Sequence[Outage], ride: Ride) -> list[Outage]:
        """Return the outages with their lead times. The ride gives that of the first to start."""
        plant = self._plant
        planned = []
        for outage in outages:
            lead = ride.lead
            if outage.start != outages[0].start:
                lead = self.typical(outage).lead or ride.lead
            lead = max(lead, lead_time(plant, outage, 0.0))
            planned.append(replace(outage, lead=lead, early=hand_over_margin(plant)))
        return planned

    def _is_forecast_moving(self, outages: Sequence[Outage], present: Situation) -> bool:
        """Return whether a price or a load changes while the plant would keep to the region."""
        first = min(each.start - lead_time(self._plant, each, 0.0) for each in outages)
        return is_changing(present.forecast, first, max(each.end for each in outages))

    @cached_property
    def _may_plan(self) -> bool:
        """Whether a plan may replace a region: the plant is stable, with no rule to set aside."""
        plant = self._plant
        has_averages = any(spec.average for spec in plant.file.inputs.values())
        if has_averages or not may_leave_its_region(plant):
            return False
        return self._slowest_rate <= 0

    def _could_gain(self, seconds: float, *, is_moving: bool) -> bool:
        """Return whether a plan could be cheaper than a region, for a window of that length.

        It gains by stocking up further ahead than the controller sees, by working on where the
        plant would wait a long horizon in the region, or by following a forecast that `is_moving`.
        """
        rate = self._slowest_rate
        # An integrator keeps its stock for any length of time.
        time_constant = -1 / rate if rate else math.inf
        horizon = float(stage_durations(self._plant).sum())
        has_reason = time_constant > horizon or horizon > _LONG_WAIT or is_moving
        return has_reason and seconds < _LONGEST_WINDOW * max(time_constant, horizon)

    @cached_property
    def _slowest_rate(self) -> float:
        library = self._library
        return slowest_rate(self._plant, library.normal.best, library.conditions.vector)

    def _cost_to_beat(self, outages: Sequence[Outage]) -> float:
        """Return what a plan must cost less than: a little under the way through the regions."""
        plant = self._plant
        normal_profit = self._library.normal.best.profit
        one_for_each_span = {(each.start, each.end): each for each in planned_among(outages)}
        total = 0.0
        for outage in one_for_each_span.values():
            during = [each for each in outages if each.start <= outage.start < each.end]
            regime = self._library.design(together(during)).regime
            if regime is None:
                continue
            seconds = outage.end - outage.start + lead_time(plant, outage, 0.0)
            total += (normal_profit - regime.best.profit) * seconds
            ways = [way for way in (regime.way_in, regime.way_back) if way]
            total += max(sum(normal_profit * way.seconds - way.earned for way in ways), 0.0)
        # Where the regions cost nothing, a plan must still save more than a rounding error.
        least_saving = (1 - _WORTHWHILE) * plant.profit_scale * plant.period
        return _WORTHWHILE * total - least_saving
