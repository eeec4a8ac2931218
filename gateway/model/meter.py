"""A service's meter: how much its machine has been used since it was last serviced.

A meter is an immutable value. A gateway moves it on with each reading of the plant, and anyone may
set it with a `MeterReading`. Times are seconds on the plant's clock.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from gateway.model.arrays import Array
from gateway.model.past import DAY
from gateway.model.pattern import WEEK
from gateway.model.plant import Plant
from gateway.model.service import Service

HOUR = 3600.0
_HABIT_SECONDS = 2 * WEEK
"""The time constant with which past use is forgotten. It evens out the days of a week."""
_SEEN_PERIODS = 2.5
"""The longest time between two readings, in periods, across which a machine is taken to have done
what they show. It allows for one missed cycle."""
_TAKE_OVER_SECONDS = 60.0
"""How much older than a standby's last reading the stored meters may be, when it takes over."""
_SAME_SECONDS = 1.0
"""How far apart two dates of one service may be, since a row's times are rounded."""


class Use(NamedTuple):
    """An amount of each of the things that a meter counts. Travel is in whole ranges."""

    run_hours: float = 0.0
    starts: float = 0.0
    travel: float = 0.0

    def plus(self, other: "Use") -> "Use":
        """Return the sum of the two."""
        return Use(*(own + more for own, more in zip(self, other, strict=True)))

    def times(self, factor: float) -> "Use":
        """Return each amount multiplied by a factor."""
        return Use(*(factor * each for each in self))


class Worn(NamedTuple):
    """What is known of a state that a service restores."""

    value: float
    mismatch: float
    """The estimated error of its rate, which says how much faster it wears than the file says."""


@dataclass(frozen=True)
class MeterReading:
    """Someone's word for a meter at some time. What is None is left as it was counted."""

    service: str
    time: float
    run_hours: float | None = None
    starts: float | None = None
    travel: float | None = None
    days: float | None = None
    """The days since the last service. Zero says that it was done at this time."""
    id: int = 0
    """The number of its row, which says in what order readings were given."""
    window_id: int | None = None
    """The window whose completion it stands for, if any."""


@dataclass(frozen=True)
class Due:
    """When a service will be due."""

    time: float = math.inf
    """It is infinite for a service that never will be, and is past for one that is overdue."""
    by: str = ""
    """What comes first: a key of `every`, `wear` for the time that earns most, or `limit`."""
    used: float = 0.0
    """The share of the interval that has gone."""


@dataclass(frozen=True)
class Meter:
    """The use of one service's machine."""

    since: float
    """When the service was last done or, if that is not known, when the count began."""
    counted_at: float
    use: Use = Use()  # noqa: RUF009 (it is immutable)
    unknown_hours: float = 0.0
    """The time for which nobody saw what the machine did. None of it is in `use`."""
    is_dated: bool = False
    """Whether `since` is the date of a service."""
    positions: dict[str, float] = field(default_factory=dict)
    """Where each input was last counted to be."""
    recent: Use = Use()  # noqa: RUF009
    """The use in the `recent_seconds`, across services. Both are forgotten exponentially."""
    recent_seconds: float = 0.0
    wear: dict[str, Worn] = field(default_factory=dict)
    """The last estimate of each state that the service restores."""
    last_reading: int = 0
    """The id of the last `MeterReading` that is in it."""
    paid_window: int | None = None
    """The last window whose `cost` has been taken from the profit."""

    def days(self, now: float) -> float:
        """Return the days since the service."""
        return max(now - self.since, 0.0) / DAY

    @property
    def likely_use(self) -> Use:
        """The use with the unknown time counted at the usual rates, or else as running."""
        if not self.recent_seconds:
            return self.use.plus(Use(run_hours=self.unknown_hours))
        return self.use.plus(self.recent.times(self.unknown_hours * HOUR / self.recent_seconds))

    def counted(self, now: float, use: Use, seen: float, unseen: float) -> "Meter":
        """Return the meter after some more use, and so many seconds that were seen and were not."""
        kept = math.exp(-seen / _HABIT_SECONDS)
        return replace(
            self,
            counted_at=now,
            use=self.use.plus(use),
            unknown_hours=self.unknown_hours + unseen / HOUR,
            recent=self.recent.times(kept).plus(use if seen else Use()),
            recent_seconds=self.recent_seconds * kept + seen,
        )

    def set_by(self, reading: MeterReading, service: Service, slack: float) -> "Meter":
        """Return the meter as a reading leaves it.

        A reading that is more than `slack` seconds old keeps the share of the count that has come
        since, as if the use had been even. One from before the last service changes nothing.
        """
        is_service = reading.days == 0
        # A gateway that sees a window end does not wait for the reading that stands for that.
        is_known = reading.window_id is not None and reading.time <= self.since + _SAME_SECONDS
        if self.is_dated and (is_known or reading.time < self.since - slack):
            return self
        age = self.counted_at - reading.time
        later = age / max(self.counted_at - self.since, age) if age > slack else 0.0
        use = {}
        for key, counted in self.use._asdict().items():
            given = getattr(reading, key)
            is_set = is_service or given is not None
            use[key] = (given or 0.0) + later * counted if is_set else counted
        meter = replace(self, use=Use(**use), counted_at=max(self.counted_at, reading.time))
        before_the_count = max(self.since - reading.time, 0.0) / HOUR if age > slack else 0.0
        if is_service or reading.run_hours is not None:
            meter = replace(meter, unknown_hours=later * self.unknown_hours + before_the_count)
        if reading.days is not None:
            meter = replace(meter, since=reading.time - reading.days * DAY, is_dated=True)
        return meter._restored(service.restores, later) if is_service else meter

    def _restored(self, values: Mapping[str, float], kept: float) -> "Meter":
        """Return the meter with its states set back, but for the share `kept` of their wear."""
        wear = {}
        for name, restored in values.items():
            last = self.wear.get(name, Worn(restored, 0.0))
            wear[name] = Worn(restored + kept * (last.value - restored), last.mismatch)
        return replace(self, wear=wear)


def longest_stretch(plant: Plant, *, lenient: bool = False) -> float:
    """Return the most seconds between two counts that count as seen.

    It is more `lenient` for a gateway that has watched all along, while another kept the meters.
    """
    return _SEEN_PERIODS * plant.period + lenient * _TAKE_OVER_SECONDS


def with_readings(
    plant: Plant, meters: Mapping[str, Meter], readings: Iterable[MeterReading], now: float
) -> tuple[dict[str, Meter], list[MeterReading]]:
    """Return a meter for each of the plant's services, and the readings that changed any.

    A service that has no meter gets one that begins now. A reading with an id counts only once.
    """
    result = {name: meters.get(name) or Meter(now, now) for name in plant.services}
    taken = []
    newest = 0
    for given in readings:
        newest = max(newest, given.id)
        reading = replace(given, time=min(given.time, now))
        meter = result[reading.service]
        if reading.id and reading.id <= meter.last_reading:
            continue
        service = plant.services[reading.service]
        result[service.name] = meter.set_by(reading, service, longest_stretch(plant))
        if result[service.name] is not meter:
            taken.append(reading)
    for name, meter in result.items():
        # An edit of the plant file may have left the wear of a state that is no longer restored.
        wear = {
            key: worn for key, worn in meter.wear.items() if key in plant.services[name].restores
        }
        result[name] = replace(meter, wear=wear, last_reading=max(meter.last_reading, newest))
    return result, taken


def with_wear_of(plant: Plant, state: Array, meters: Iterable[Meter]) -> Array:
    """Return a state with the wear that the meters hold, which outlasts any other estimate."""
    wear = {name: worn.value for meter in meters for name, worn in meter.wear.items()}
    return plant.states.updated(state, wear)
