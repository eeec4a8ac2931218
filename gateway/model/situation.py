"""Which actuators are out of service, and when."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from gateway.model.arrays import Array, vector
from gateway.model.forecast import Forecast
from gateway.model.past import Past
from gateway.model.variables import Limits

Named = tuple[tuple[str, float], ...]


@dataclass(frozen=True)
class Configuration:
    """A set of actuators out of service, each with the value at which it rests."""

    rests: tuple[tuple[str, float], ...] = ()

    @classmethod
    def of(cls, rests: Mapping[str, float]) -> "Configuration":
        return cls(tuple(sorted((name, float(value)) for name, value in rests.items())))

    @property
    def offline(self) -> tuple[str, ...]:
        return tuple(name for name, _ in self.rests)

    def adding(self, rests: Mapping[str, float]) -> "Configuration":
        """This configuration with more actuators out. Those already out stay where they are."""
        return Configuration.of({**rests, **dict(self.rests)})

    def __str__(self) -> str:
        return f"{' and '.join(self.offline)} out" if self.rests else "all actuators in service"


ALL_IN_SERVICE = Configuration()


@dataclass(frozen=True)
class Outage:
    """An actuator's time out of service, in seconds on the plant's clock."""

    actuator: str
    start: float
    end: float
    rest: float | None = None
    """Where to leave the actuator. None until planning has settled it."""
    lead: float | None = None
    """How long before the start to begin preparing. None until planning has settled it."""
    reserve: float | None = None
    """If a plan rides it out: the seconds beyond its end for which that plan does without the
    actuator. None if the plant goes to a region and stays there."""
    early: float | None = None
    """How long before the start a crew may take the actuator, if not for all the lead time.
    A plan needs it for stocking up."""

    def may_be_taken(self, time: float) -> bool:
        return self.start - ((self.lead if self.early is None else self.early) or 0.0) <= time

    def taken_at(self, time: float, period: float) -> "Outage":
        """The outage once a crew has its actuator: under way, whatever its lead time says."""
        return replace(self, lead=max(self.lead or 0.0, self.start - time + period), early=None)

    def overlaps(self, other: "Outage") -> bool:
        """Say whether two outages overlap. Back to back counts, since the first may run late."""
        return self.start <= other.end and other.start <= self.end

    @property
    def back(self) -> float:
        """When a plan counts on the actuator again."""
        return self.end + (self.reserve or 0.0)

    @property
    def booking(self) -> "Outage":
        """The outage as the calendar has it, without what planning added."""
        return Outage(self.actuator, self.start, self.end)


@dataclass(frozen=True, eq=False)
class Situation:
    """All that a control step may know about the plant and its calendar."""

    time: float
    state: Array
    disturbances: Array
    """The measured ones, the equipment's switches, and the mismatch of each state's rate."""
    positions: Array
    """Where each actuator is now."""
    out: frozenset[str] = frozenset()
    """The actuators that are out of service now, planned or not."""
    outages: tuple[Outage, ...] = ()
    """The booked outages that have not finished, in order of start."""
    limits: Limits = ()
    forecast: Forecast | None = None
    strengths: Named = ()
    """For an actuator that is weakened: the share of each move that takes effect."""
    setpoints: Named = ()
    """Those that a prognosis has put in place of the plant file's."""
    lag: float = 0.0
    """How long after the reading a move is expected to land."""
    past: Past | None = None
    wound_up: Named = ()
    """For an input that the DCS cannot move further: 1 if that is upwards, and -1 if downwards."""
    regular_cycle: float | None = None
    """The time of any one regular cycle, which fixes all the others. None stands for now."""
    extra_cycle: float | None = None
    """The time of a cycle that the gateway will make for a reason that `outages` do not show."""
    wear_prices: Named = ()
    """What one more unit of each worn state is worth at the horizon, in profit times seconds."""
    spared: tuple[str, ...] = ()
    """The machines that should leave the running to a like one, to share the run hours."""

    def outlook(self, durations: Array) -> Array | None:
        """The mean disturbances in each of these stages, if there is a forecast."""
        if self.forecast is None:
            return None
        return self.forecast.means(self.time, self.disturbances, durations)

    def foreseen(self, seconds: float) -> Forecast | None:
        """The disturbances for so many seconds, timed from now. None if no change is foreseen."""
        if self.forecast is None:
            return None
        excerpt = self.forecast.between(self.time, self.time + seconds)
        changes = excerpt.changes_within(self.time, self.time + seconds)
        if not changes:
            return None
        times = vector([self.time, *changes])
        rows = excerpt.expected(self.time, self.disturbances, times)
        return Forecast(times - self.time, rows)

    @property
    def under_way(self) -> list[Outage]:
        """The outages whose actuator is out. A crew may isolate it once preparation has begun."""
        return [o for o in self.outages if o.actuator in self.out and o.may_be_taken(self.time)]

    @property
    def failed(self) -> frozenset[str]:
        """The actuators that are out with no window to account for it."""
        return self.out - {outage.actuator for outage in self.under_way}

    @property
    def upcoming(self) -> list[Outage]:
        """The outages that will take an actuator which is in service now."""
        return [outage for outage in self.outages if outage.actuator not in self.out]
