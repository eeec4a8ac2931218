"""What a timetable of outages costs under a forecast: by their plans, or in steady profit."""

import functools
import itertools
import math
from collections.abc import Sequence

from gateway.control.cache.library import Library
from gateway.control.design.steady import SteadyStateFinder
from gateway.maintenance.verdicts.rides import RideFinder
from gateway.model import Forecast, Outage, vector


class CostModel:
    """Quick enough to compare thousands of timetables. A rehearsal then checks the winner."""

    def __init__(self, library: Library, forecast: Forecast) -> None:
        self._library, self.forecast = library, forecast
        self._finder = functools.lru_cache(maxsize=8)(self._new_finder)
        self._profit = functools.cache(self._best_profit)
        self._transition = functools.cache(self._transition_loss)
        changing = forecast if len(forecast.times) > 1 else None
        self.ride = functools.cache(functools.partial(RideFinder(library).alone, forecast=changing))

    def cost(self, outages: Sequence[Outage]) -> float:
        """Profit given up, times the file's time unit. Infinite where there is no safe way."""
        alone = (each for each in outages if sum(map(each.overlaps, outages)) == 1)
        rides = {each: ride for each in alone if (ride := self.ride(each))}
        ridden = sum(ride.cost for ride in rides.values()) / self._library.plant.time_unit
        return ridden + self._by_regions([each for each in outages if each not in rides])

    def _by_regions(self, outages: Sequence[Outage]) -> float:
        edges = sorted({time for outage in outages for time in (outage.start, outage.end)})
        total, before = 0.0, frozenset[str]()
        for start, end in itertools.pairwise(edges):
            out = frozenset(each.actuator for each in outages if each.start <= start < each.end)
            # Back to back must be safe together, since the first repair may run late.
            if out and math.isinf(self._transition(out | before)):
                return math.inf
            total += self._transition(out) if out - before else 0.0
            before = out
            if out:
                times = [start, *self.forecast.changes_within(start, end), end]
                total += sum(self._loss(out, a) * (b - a) for a, b in itertools.pairwise(times))
        return total / self._library.plant.time_unit

    def _loss(self, out: frozenset[str], time: float) -> float:
        disturbances = tuple(self.forecast.values[self.forecast.row_at(time)].tolist())
        reduced = self._profit(out, disturbances)
        return (
            self._profit(frozenset(), disturbances) - reduced if reduced > -math.inf else math.inf
        )

    def _best_profit(self, out: frozenset[str], disturbances: tuple[float, ...]) -> float:
        switched = self._library.plant.equipment.switched(vector(disturbances), out)
        best = self._finder(tuple(switched.tolist())).best(self._library.configuration(sorted(out)))
        return best.profit if best else -math.inf

    def _new_finder(self, disturbances: tuple[float, ...]) -> SteadyStateFinder:
        return SteadyStateFinder(self._library.plant, vector(disturbances))

    def _transition_loss(self, out: frozenset[str]) -> float:
        library = self._library
        regime = library.design(library.configuration(sorted(out))).regime
        if regime is None:
            return math.inf
        ways = [way for way in (regime.way_in, regime.way_back) if way]
        return max(sum(library.normal.best.profit * way.seconds - way.earned for way in ways), 0.0)
