"""An estimate of the profit that a timetable of outages gives up, under a forecast.

A *ride* is a plan that stocks up before an outage and draws the stock down during it. An outage
that stands alone, and has a ride, costs what that plan costs. For the others the plant is taken to
go to the stability region for the actuators that are left, and to sit at its best steady state:

    cost = integral of (normal steady profit - reduced steady profit) dt + transition losses

No closed loop is simulated here, so thousands of timetables can be compared. Only the winner is
then checked by simulation. A timetable with no safe way through costs infinity, so that it loses
every comparison.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence

from gateway.control.cache.library import Library
from gateway.control.design.steady import SteadyStateFinder
from gateway.maintenance.onlooker import check_in
from gateway.maintenance.timetable.survey import MOST_PRICED, survey
from gateway.maintenance.verdicts.ride_planner import Ride
from gateway.maintenance.verdicts.rides import RideFinder
from gateway.model import Forecast, Outage, vector

_KEPT_FINDERS = 8
"""How many steady-state finders are kept, each for one value of the disturbances. A forecast may
have very many values. The profits that were found are all kept, so a finder is seldom needed again
once its row of the forecast has been priced."""


class CostModel:
    """The cost of timetables for one plant's designs and one forecast, with its parts cached."""

    def __init__(self, library: Library, forecast: Forecast) -> None:
        self._library = library
        self.forecast = forecast
        self._finder = functools.lru_cache(maxsize=_KEPT_FINDERS)(self._new_finder)
        self._profit = functools.cache(self._best_profit)
        self._transition = functools.cache(self._transition_loss)
        changing = None if forecast.is_constant else forecast
        alone = functools.partial(RideFinder(library).alone, forecast=changing, best_effort=False)
        self.ride = functools.cache(alone)
        """A function that gives the plan which rides out an outage by itself, or None."""
        self._stand_ins: dict[tuple[str, float], Callable[[Outage], Outage]] = {}
        """For each actuator and length that was surveyed, what gives the outage to price by."""

    def survey(self, outages: Sequence[Outage]) -> None:
        """Price a few of these outages of one job now, if there are too many to plan for each."""
        if len(outages) > MOST_PRICED and not self.forecast.is_constant:
            stand_in = survey(outages, self.forecast, lambda outage: self.cost([outage]))
            self._stand_ins[_kind_of(outages[0])] = functools.cache(stand_in)

    def cost(self, outages: Sequence[Outage]) -> float:
        """Return the profit that the outages give up, or infinity if there is no safe way."""
        return self._cost_by(self.ride, outages)

    def estimate(self, outages: Sequence[Outage]) -> float:
        """Return nearly the same as `cost`, with no new plan for a job that was surveyed."""
        return self._cost_by(self._like_ride, outages)

    def _like_ride(self, outage: Outage) -> Ride | None:
        stand_in = self._stand_ins.get(_kind_of(outage))
        return self.ride(stand_in(outage) if stand_in else outage)

    def _cost_by(
        self, ride_of: Callable[[Outage], Ride | None], outages: Sequence[Outage]
    ) -> float:
        check_in()
        rides = {}
        for outage in outages:
            # Every outage overlaps itself.
            is_alone = sum(outage.overlaps(other) for other in outages) == 1
            ride = ride_of(outage) if is_alone else None
            if ride:
                rides[outage] = ride
        # The plant's profit is a rate in its file's unit of time, and these integrals use seconds.
        time_unit = self._library.plant.time_unit
        by_plans = sum(ride.cost for ride in rides.values())
        by_regions = self._cost_in_regions([each for each in outages if each not in rides])
        return by_plans / time_unit + by_regions / time_unit

    def _cost_in_regions(self, outages: Sequence[Outage]) -> float:
        """Return the steady and transition losses, in profit rate times seconds.

        Time is cut at every start and end, so that the same actuators are out all through a piece.
        """
        edges = sorted({time for outage in outages for time in (outage.start, outage.end)})
        total = 0.0
        out_before = frozenset[str]()
        for start, end in itertools.pairwise(edges):
            out = frozenset(each.actuator for each in outages if each.start <= start < each.end)
            # Back to back must be safe together, since the first repair may run late.
            if out and math.isinf(self._transition(out | out_before)):
                return math.inf
            if out - out_before:
                total += self._transition(out)
            if out:
                total += self._steady_loss(out, start, end)
            out_before = out
        return total

    def _steady_loss(self, out: frozenset[str], start: float, end: float) -> float:
        """Integrate the loss rate from `start` to `end`, across the forecast's changes."""
        times = [start, *self.forecast.changes_within(start, end), end]
        return sum(
            self._loss_rate(out, since) * (until - since)
            for since, until in itertools.pairwise(times)
        )

    def _loss_rate(self, out: frozenset[str], time: float) -> float:
        """Return how much less the best steady state earns at that time, without `out`."""
        disturbances = tuple(self.forecast.at(time).tolist())
        reduced = self._profit(out, disturbances)
        if reduced > -math.inf:
            return self._profit(frozenset(), disturbances) - reduced
        return math.inf

    def _best_profit(self, out: frozenset[str], disturbances: tuple[float, ...]) -> float:
        """Return the best steady profit without `out`, or minus infinity with no steady state."""
        switched = self._library.plant.equipment.switched(vector(disturbances), out)
        finder = self._finder(tuple(switched.tolist()))
        best = finder.best(self._library.configuration(sorted(out)))
        return best.profit if best else -math.inf

    def _new_finder(self, disturbances: tuple[float, ...]) -> SteadyStateFinder:
        values = vector(disturbances)
        return SteadyStateFinder(self._library.plant.under(values), values)

    def _transition_loss(self, out: frozenset[str]) -> float:
        """Return the profit given up on the way to the region for `out` and on the way back.

        It is infinite if there is no such region.
        """
        library = self._library
        regime = library.design(library.configuration(sorted(out))).regime
        if regime is None:
            return math.inf
        ways = [way for way in (regime.way_in, regime.way_back) if way]
        loss = sum(library.normal.best.profit * way.seconds - way.earned for way in ways)
        return max(loss, 0.0)


def _kind_of(outage: Outage) -> tuple[str, float]:
    """Return what the outages of one job have in common: the actuator, and the whole seconds."""
    return outage.actuator, round(outage.end - outage.start)
