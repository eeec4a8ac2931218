"""The crews that can do a plant's maintenance, and when they are free."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from gateway.model import Outage, Plant
from gateway.model.shifts import Shifts


@dataclass(frozen=True, eq=False)
class Workforce:
    """Each machine that is out takes one crew, however many of its services are being done."""

    size: int = 1
    elsewhere: Sequence[Outage] = ()
    """The windows of other plants that share the crews, each under a name that says whose it is."""
    shifts: Shifts | None = None
    """The working hours. With none, the crews work at any time."""
    machines: Mapping[str, str] = field(default_factory=dict)
    """By a service's title, the machine that it is on."""

    def edges(self, start: float, end: float) -> list[float]:
        """Return the times in or near a span at which a crew comes or goes, apart from our jobs."""
        spells = self.shifts.spells(start, end) if self.shifts else []
        spells += [(each.start, each.end) for each in self.elsewhere]
        return [time for spell in spells for time in spell]

    def stops(self, outages: Sequence[Outage]) -> list[Outage]:
        """Return the outages by machine, with those that overlap on one machine as one stop."""
        stops: list[Outage] = []
        last: dict[str, int] = {}
        for outage in sorted(outages, key=lambda each: each.start):
            machine = self.machines.get(outage.actuator, outage.actuator)
            place = last.get(machine)
            if place is not None and outage.start < stops[place].end:
                stops[place] = replace(stops[place], end=max(stops[place].end, outage.end))
            else:
                last[machine] = len(stops)
                stops.append(replace(outage, actuator=machine))
        return stops

    def can_take(self, outage: Outage, others: Sequence[Outage]) -> bool:
        """Return whether a window is in working hours, with a crew free beside our `others`."""
        is_worked = self.shifts is None or self.shifts.allow(outage.start, outage.end)
        return is_worked and not self.in_the_way(outage, others)

    def in_the_way(self, outage: Outage, others: Sequence[Outage]) -> list[Outage]:
        """Return the windows that have all the crews at some time in a window, if any do."""
        during = [
            each
            for each in (*others, *self.elsewhere)
            if each.start < outage.end and outage.start < each.end
        ]
        # The number of crews at work rises only where a window starts.
        for moment in sorted({max(each.start, outage.start) for each in during}):
            at_work = [each for each in during if each.start <= moment < each.end]
            names = (each.actuator for each in (outage, *at_work))
            if len({self.machines.get(name, name) for name in names}) > self.size:
                return at_work
        return []


def machines_of(plant: Plant) -> dict[str, str]:
    """Return the machine that each service is on, by the service's title."""
    return {service.title: service.on for service in plant.services.values()}
