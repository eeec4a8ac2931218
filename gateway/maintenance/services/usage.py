"""How much each serviced machine is going to be used.

Run hours follow the controller's plan for as far as that goes. From there on they follow the best
steady state under each row of the forecast and the patterns, in which a switched input may be a
duty cycle. No steady state says anything of starts or travel. They go on at their mean rate, over
the recent past and the plan together.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from gateway.control.solver.problem import Trajectory
from gateway.model import Array, Plant, Situation, vector
from gateway.model.meter import HOUR, Meter, Use
from gateway.model.past import DAY
from gateway.model.pattern import WEEK
from gateway.model.running import duties, like_machines
from gateway.model.service import Service

_FORESEEN = 8 * WEEK
"""How far the forecast is followed, in seconds. Its last week then stands for all later ones."""
_MOST_ROWS = 400
"""The most steady states that are sought. A forecast with more rows is averaged down to so many."""
_LEAST_HABIT = DAY
"""The seconds of counting from which a machine's past use is a guide by itself."""

Steady = Callable[[Array], Array | None]
"""The inputs of the best steady state under some disturbances, or None if there is none."""


@dataclass(frozen=True, eq=False)
class Usage:
    """The use that is expected of one machine, summed from the first of some times."""

    times: Array
    totals: Array
    """A row for each time, with a column for each field of `Use`."""
    rates: Use
    """The use in each second after the last time."""

    @classmethod
    def at_rates(cls, now: float, rates: Use) -> "Usage":
        """Return the use that goes on evenly."""
        return cls(vector([now]), np.zeros((1, len(rates))), rates)

    @classmethod
    def as_hitherto(cls, meter: Meter, now: float) -> "Usage":
        """Return the use that goes on as the meter has lately seen it."""
        return cls.at_rates(now, meter.recent.times(1 / (meter.recent_seconds or math.inf)))

    def between(self, key: str, start: float, end: float) -> float:
        """Return the amount of one field of `Use` from one time to another."""
        return self._total(key, end) - self._total(key, start)

    def time_of(self, key: str, amount: float, start: float) -> float:
        """Return when that much more will have been used than at `start`. It may be never."""
        if amount <= 0:
            return start
        totals = self.totals[:, Use._fields.index(key)]
        wanted = self._total(key, start) + amount
        if wanted > totals[-1]:
            rate = getattr(self.rates, key)
            return float(self.times[-1] + (wanted - totals[-1]) / rate) if rate else math.inf
        after = int(totals.searchsorted(wanted))
        around = slice(after - 1, after + 1)
        return float(np.interp(wanted, totals[around], self.times[around]))

    def _total(self, key: str, time: float) -> float:
        within = np.interp(time, self.times, self.totals[:, Use._fields.index(key)])
        return float(within + getattr(self.rates, key) * max(time - self.times[-1], 0.0))


class UsageModel:
    """The use that is expected from one present. The `plan` is timed from there."""

    def __init__(
        self, plant: Plant, present: Situation, plan: Trajectory | None, steady: Steady
    ) -> None:
        self._plant = plant
        self._present = present
        self._steady = steady
        self._ends = np.zeros(0)
        self._inputs = np.zeros((0, len(plant.inputs)))
        if plan is not None:
            # Past its horizon a schedule only settles, and may use up a store to do so.
            horizon = plant.file.control.horizon * plant.period
            is_ahead = (plan.ends > 0) & (plan.ends <= horizon + plant.period / 2)
            self._ends = plan.ends[is_ahead]
            self._inputs = plan.inputs[is_ahead]

    def usage(self, service: Service, meter: Meter, *, is_controlled: bool) -> Usage:
        """Return the use of a service's machine, until well after its run hours are used up.

        A plant that the gateway does not control is expected to go on as it has.
        """
        now = self._present.time
        if not is_controlled and meter.recent_seconds >= _LEAST_HABIT:
            return Usage.as_hitherto(meter, now)
        places = [self._plant.actuator_index(name) for name in service.inputs]
        seconds = meter.recent_seconds + self._ends.max(initial=0.0)
        rates = meter.recent.plus(self._planned(places)).times(1 / (seconds or math.inf))
        if "run_hours" not in service.every:
            return Usage.at_rates(now, rates)

        times = [now]
        hours = [0.0]
        for end, shares in self._stretches():
            hours.append(hours[-1] + shares[places].max() * (end - times[-1]) / HOUR)
            times.append(end)
            if hours[-1] > service.every["run_hours"] and end > now + DAY:
                break
        # The last week, or else all that was looked at, stands for what follows.
        since = max(times[-1] - WEEK, now)
        last_rate = (hours[-1] - np.interp(since, times, hours)) / (times[-1] - since)
        totals = np.outer(vector(times) - now, rates)
        totals[:, Use._fields.index("run_hours")] = hours
        return Usage(vector(times), totals, rates._replace(run_hours=float(last_rate)))

    def _planned(self, places: list[int]) -> Use:
        """Return the use of some inputs in the plan."""
        if not (places and len(self._ends)):
            return Use()
        plant = self._plant
        positions = np.vstack([self._present.positions, self._inputs])
        shares = duties(plant, positions)[:, places].max(axis=1)
        moves = np.abs(np.diff(positions, axis=0)) / plant.input_scale
        return Use(
            run_hours=float(shares[1:] @ np.diff(self._ends, prepend=0.0)) / HOUR,
            starts=float(np.diff(shares).clip(0.0).sum()),
            travel=float(moves[:, places].sum()),
        )

    def _stretches(self) -> Iterator[tuple[float, Array]]:
        """Yield the end of each stretch of the future, and the duty of each input in it."""
        present = self._present
        yield from zip(present.time + self._ends, duties(self._plant, self._inputs), strict=True)
        begin = present.time + self._ends.max(initial=0.0)
        end = present.time + _FORESEEN
        changes = present.forecast.changes_within(begin, end) if present.forecast else []
        edges = vector([begin, *changes, end])
        rows = self._means(edges)
        if len(np.unique(rows.round(9), axis=0)) > _MOST_ROWS:
            edges = np.append(edges[: -1 : math.ceil(len(edges) / _MOST_ROWS)], end)
            rows = self._means(edges)
        for until, disturbances in zip(edges[1:], rows, strict=True):
            yield float(until), self._steady_duties(disturbances)

    def _means(self, edges: Array) -> Array:
        """Return the mean disturbances between each two of some times that are yet to come."""
        present = self._present
        # The first stage only leads up to the first edge, and must not be empty.
        durations = np.diff(edges, prepend=present.time).clip(1e-3)
        means = present.outlook(durations)
        return np.tile(present.disturbances, (len(edges) - 1, 1)) if means is None else means[1:]

    def _steady_duties(self, disturbances: Array) -> Array:
        """Return each input's duty, shared evenly by like machines. At a peak, all of them run."""
        plant = self._plant
        inputs = self._steady(disturbances)
        if inputs is None:
            return np.ones(len(plant.inputs))
        shares = duties(plant, inputs)
        for group in like_machines(plant):
            places = [plant.actuator_index(name) for name in group]
            shares[places] = shares[places].mean()
        return shares
