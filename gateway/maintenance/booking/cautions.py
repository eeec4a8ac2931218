"""Warnings about what is allowed in a booking, but is more often a slip than meant."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import tzinfo

from gateway.base.instants import format_instant, from_seconds
from gateway.model import Outage, Plant

_JUST_NOW = 60.0
"""The seconds by which a start may have passed with no warning. Times are typed to the minute, so
such a start was meant as now."""


@dataclass(frozen=True)
class Cautions:
    """The warnings that apply at the time `now`, with instants shown in `zone`."""

    now: float
    zone: tzinfo

    def of_times(self, outage: Outage, former: Outage | None = None) -> list[str]:
        """Warn of times in the past. `former` is the same window before it is moved."""
        if outage.end <= self.now:
            return [
                f"Its end, {self._when(outage.end)}, has passed, so it is stored as done and "
                "isolates nothing. Check the date."
            ]
        is_new_start = former is None or former.start != outage.start
        if is_new_start and outage.start < self.now - _JUST_NOW:
            return [
                f"Its start, {self._when(outage.start)}, has passed, so {outage.actuator} is "
                "taken out at once, wherever it stands."
            ]
        return []

    def of_services(self, plant: Plant, outage: Outage) -> list[str]:
        """Warn of a window that is long enough for a service of its actuator, and is not one."""
        return [
            f"This window will not count as {service.name}. For that, book '{service.title}'."
            for service in plant.services.values()
            if service.on == outage.actuator and outage.end - outage.start >= service.duration
        ]

    def of_overlaps(self, new: Mapping[str, Outage], old: Mapping[str, Outage]) -> Iterator[str]:
        """Warn of each new window that shares its actuator and some time with another window.

        The keys of `new` and `old` are what a user would call the windows, such as "window 7".
        The windows are swept in order of start, and each is compared with the earlier window of
        its actuator that ends last.
        """
        windows = [*old.items(), *new.items()]
        ahead = [(label, outage) for label, outage in windows if outage.end > self.now]
        last_to_end: dict[str, tuple[str, Outage]] = {}
        for label, outage in sorted(ahead, key=lambda window: window[1].start):
            earlier_label, earlier = last_to_end.setdefault(outage.actuator, (label, outage))
            overlaps = label != earlier_label and outage.start < earlier.end
            if overlaps and (label in new or earlier_label in new):
                yield (
                    f"{outage.actuator} is booked twice from {self._when(outage.start)}: by "
                    f"{earlier_label} and by {label}. It stays out until both have ended."
                )
            if outage.end > earlier.end:
                last_to_end[outage.actuator] = (label, outage)

    def _when(self, seconds: float) -> str:
        return format_instant(from_seconds(seconds), self.zone)
