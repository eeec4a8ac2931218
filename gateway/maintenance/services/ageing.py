"""How the states that a service restores will wear, and when it is best to restore them.

The answers are *lives*: the best runs from some wear until the service (see `life.py`). They are
under the mean of the disturbances that are forecast for their length. The *going rate* is the mean
profit of the best cycle from one service to the next, against which all else is priced.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from gateway.base.errors import GatewayError
from gateway.control.design.held_wear import wear_in
from gateway.control.design.life import Life, LifeFinder, Operation
from gateway.model import Array, Limit, Named, Plant, Situation, vector
from gateway.model.past import DAY
from gateway.model.pattern import WEEK
from gateway.model.service import Service

_LONGEST_LIFE = 20.0
"""The longest life that is looked at, in times that the wear takes to cross its scale at first."""
_SHORTEST_LIFE = 0.005
"""The shortest that is looked at, as a share of a cycle. In a life of no length any inputs would
do, and poor ones would make it a local optimum."""
_NEVER = 100 * 365 * DAY
"""The seconds to cross its scale beyond which a state counts as not wearing at all."""
_AT_BOUND = 0.99
"""The share of the longest that is allowed from which a life counts as that long."""
_LOOK_BEYOND = 0.05
"""The share of a cycle by which a life is lengthened, to see whether a limit has ended it."""
_HASTE = 10.0
"""The profit scales by which a going rate is lowered, so that the longest life is the best."""


class AgeingError(GatewayError):
    """No way was found to run the plant from one service to the next."""


@dataclass(frozen=True, eq=False)
class Ageing:
    """What is expected of one service's states. Times are on the plant's clock."""

    due: float
    """When it is best done. It is infinite if that is never, or if the service's meter decides."""
    is_forced: bool
    """Whether a limit would be broken soon after `due`."""
    interval: float
    """The seconds for which the plant is best run between two services."""
    times: Array
    """From the present until the service is booked for, or else is due."""
    wear: dict[str, Array]
    """By state, its value at each of the `times`."""
    prices: dict[str, Array]
    """By state, what one more unit of it is worth at each of the `times`, in profit seconds."""

    def prices_at(self, time: float) -> Named:
        """Return the prices of wear at a time. Once the service is due, more wear costs nothing."""
        return tuple(
            (name, float(np.interp(time, self.times, prices, right=0.0)))
            for name, prices in self.prices.items()
        )

    def wear_at(self, time: float) -> Named:
        """Return the wear at a time. Any time after the service gets the wear just before it."""
        return tuple(
            (name, float(np.interp(time, self.times, values))) for name, values in self.wear.items()
        )


class ServiceEconomics:
    """What one service costs and earns, from one present, over a span of the forecast."""

    def __init__(
        self, plant: Plant, finder: LifeFinder, service: Service, present: Situation, span: float
    ) -> None:
        """Raises `AgeingError` if the plant cannot be run even when it has just been serviced."""
        self._plant = plant
        self._finder = finder
        self._service = service
        self._now = present.time
        means = present.outlook(vector([span]))
        disturbances = present.disturbances if means is None else means[0]
        wearing = np.isin(plant.states.names, list(service.restores))
        self._as_it_is = replace(operation_under(plant, present, disturbances), wearing=wearing)
        restored = plant.states.updated(present.state, dict(service.restores))
        self._as_new = replace(self._as_it_is, state=restored)
        self._clean = finder.steady(self._as_new)
        self.stop_cost = service.cost + self._lost_profit()
        """The service's own cost and the steady profit that it gives up, in money."""
        self._crossing = self._seconds_to_cross()
        self._cycle = self._best_cycle()

    @property
    def wears(self) -> bool:
        """Whether any state that the service restores wears, as the plant is best run."""
        return self._cycle is not None

    @property
    def interval(self) -> float:
        """The seconds for which the plant is best run between two services. It may be infinite."""
        cycle = self._cycle
        return cycle.seconds if cycle and cycle.seconds < _AT_BOUND * self._longest else math.inf

    def ageing(self, by_meter: float, booked: float | None) -> Ageing:
        """Return the wear to come, if the meter is due at one time, and a window starts at another.

        A service that has a meter is brought forward only to keep a limit.
        """
        if self._cycle is None:
            return self._ageing(None, math.inf, is_forced=False)
        if self._service.every:
            life, is_forced = self._longest_life(by_meter - self._now)
            seconds = (life.seconds if life else 0.0) if is_forced else math.inf
        else:
            life = self._best_life(self._longest, self._going_rate)
            shortest = _SHORTEST_LIFE * self._cycle.seconds / _AT_BOUND
            seconds = life.seconds if life and life.seconds > shortest else 0.0
            beyond = seconds + _LOOK_BEYOND * self._cycle.seconds
            is_forced = life is None or self._life(beyond, beyond) is None
            if math.isinf(self.interval) and not is_forced:
                seconds = math.inf
        if booked is not None and booked > self._now:
            life = self._life(booked - self._now, booked - self._now) or life
        return self._ageing(life, self._now + seconds, is_forced=is_forced)

    def worth(self, start: float) -> float:
        """Return the money earned beyond the going rate until a start, or minus infinity.

        That is where a limit would be broken first. Only differences between starts mean anything.
        """
        seconds = max(start - self._now, 0.0)
        if self._cycle is None or not seconds:
            return 0.0
        life = self._life(seconds, seconds)
        return life.surplus(self._going_rate) / self._plant.time_unit if life else -math.inf

    @property
    def _longest(self) -> float:
        return _LONGEST_LIFE * self._crossing

    @property
    def _going_rate(self) -> float:
        """The mean profit of the best cycle, with its service."""
        assert self._cycle and self._clean
        duration = self._service.duration
        earned = self._cycle.profit * self._cycle.seconds + self._clean.profit * duration
        return (earned - self.stop_cost * self._plant.time_unit) / (self._cycle.seconds + duration)

    def _lost_profit(self) -> float:
        """Return the steady profit lost in the service. None is if a store has to ride it out."""
        plant = self._plant
        members = plant.equipment.members(self._service.on)
        rests = ((name, plant.equipment.offline(name)) for name in self._service.inputs)
        out = replace(
            self._as_new,
            plant=self._as_new.plant.narrowed(
                tuple(Limit(name, rest, rest) for name, rest in rests if rest is not None)
            ),
            disturbances=plant.equipment.switched(self._as_new.disturbances, members),
        )
        reduced = self._finder.steady(out)
        if reduced is None:
            # An offset that was found while running can push what rests on a limit beyond it.
            as_written = out.disturbances.copy()
            as_written[plant.mismatch_from :] = 0.0
            reduced = self._finder.steady(replace(out, disturbances=as_written))
        if not (self._clean and reduced):
            return 0.0
        loss = max(self._clean.profit - reduced.profit, 0.0)
        return loss * self._service.duration / plant.time_unit

    def _seconds_to_cross(self) -> float:
        """Return how long the quickest of the states takes to cross its scale, from new."""
        plant = self._plant
        if not self._service.restores:
            return math.inf
        if self._clean is None:
            raise AgeingError(
                f"{self._service.name} cannot be projected: even just after it, no steady state "
                "within the limits was found. Check the limits and the forecast."
            )
        point = self._clean.states[0], self._clean.inputs[0], self._as_new.disturbances
        rates = np.abs(vector(plant.rates(*point)) / plant.state_scale)[self._as_new.wearing]
        return 1 / rates.max() if rates.max() > 1 / _NEVER else math.inf

    def _best_cycle(self) -> Life | None:
        """Return the life that is best to repeat, or None if nothing wears."""
        if self._clean is None or math.isinf(self._crossing):
            return None
        duration = self._service.duration
        start = replace(self._as_new, state=self._clean.states[0], inputs=self._clean.inputs[0])
        stop = duration, self.stop_cost * self._plant.time_unit
        span = min(max(duration, self._plant.period), self._crossing / 10), self._longest
        # The first guess is on the short side, where the limits are likeliest to hold.
        for guess in (self._crossing / 4, self._crossing / 40):
            if cycle := self._finder.cycle(start, self._clean.profit, stop, span, guess):
                return cycle
        raise AgeingError(
            f"{self._service.name} cannot be projected: no way was found to run from one to the "
            "next within the limits. Check the rates of what it restores."
        )

    def _longest_life(self, wanted: float) -> tuple[Life | None, bool]:
        """Return the best life of that length or else the longest, and whether it falls short."""
        wanted = min(max(wanted, 0.0), self._longest)
        if life := self._life(wanted, wanted):
            return life, False
        return self._best_life(wanted, self._going_rate - _HASTE * self._plant.profit_scale), True

    def _best_life(self, most: float, going_rate: float) -> Life | None:
        """Return the best life up to some length, or None if the wear is at a limit already.

        A solver that gives up must not pass for that, or the service would be due for ever.
        """
        assert self._cycle
        life = self._life(0.0, most, going_rate)
        shortest = _SHORTEST_LIFE * self._cycle.seconds
        if life is None and self._life(shortest, shortest):
            raise AgeingError(
                f"{self._service.name} cannot be projected: the solver found no best time for it. "
                "Smooth the formulas of what it restores, or give it `every`."
            )
        return life

    def _life(self, least: float, most: float, going_rate: float | None = None) -> Life | None:
        assert self._cycle
        rate = self._going_rate if going_rate is None else going_rate
        least = max(least, min(_SHORTEST_LIFE * self._cycle.seconds, most))
        start = replace(self._as_it_is, inputs=self._cycle.inputs[0])
        return self._finder.remaining(start, rate, (least, most), self._cycle.seconds)

    def _ageing(self, life: Life | None, due: float, *, is_forced: bool) -> Ageing:
        """Return a life by its states' names. With none, the wear stays as it is and is free."""
        plant = self._plant
        worn = [name for name, _ in wear_in(plant, self._as_it_is.state)]
        states = life.states if life else self._as_it_is.state[None]
        prices = life.prices if life else np.zeros((1, len(worn)))
        own = self._service.restores
        return Ageing(
            due=due,
            is_forced=is_forced,
            interval=self.interval,
            times=self._now + (life.times if life else np.zeros(1)),
            wear={name: states[:, plant.states.names.index(name)] for name in own},
            prices={name: prices[:, worn.index(name)] for name in own},
        )


def economics_of(
    plant: Plant, finder: LifeFinder, service: Service, present: Situation
) -> ServiceEconomics:
    """Return a service's economics, under the forecast for about as long as a cycle lasts."""
    economics = ServiceEconomics(plant, finder, service, present, WEEK)
    interval = economics.interval
    if present.forecast is None or math.isinf(interval):
        return economics
    # Whole days or weeks, so that the hour at which it is asked does not change a pattern's mean.
    step = WEEK if interval > WEEK / 2 else DAY
    span = step * math.ceil(interval / step)
    return economics if span == WEEK else ServiceEconomics(plant, finder, service, present, span)


def operation_under(plant: Plant, present: Situation, disturbances: Array) -> Operation:
    """Return the plant as it is worn now, with all in service, under some disturbances."""
    disturbances = plant.equipment.switched(disturbances, ())
    limited = plant.narrowed(present.limits).under(disturbances)
    middle = (limited.inputs.lower + limited.inputs.upper) / 2
    return Operation(limited, present.state, middle, disturbances, plant.worn)
