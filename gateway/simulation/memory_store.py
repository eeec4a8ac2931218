"""A calendar, a forecast and a history that live in memory, for a run in one process."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from gateway.connections.store.records import Cycle, Event, Settlement, Status, Window
from gateway.model import Forecast, Limits, Outage


class MemoryStore:
    """This store keeps a simulated run's calendar and records in memory.

    With no database there is no rival either, so it is also a lease that never lapses.
    """

    trouble = ""
    held = confirmed = True

    def __init__(self, outages: Sequence[Outage]) -> None:
        self.windows = tuple(Window(number, outage) for number, outage in enumerate(outages, 1))
        self._last_id = len(self.windows)
        self.limits: Limits = ()
        self.checkpoint: dict[str, Any] | None = None
        self.taken_over = False
        self.latest: Forecast | None = None
        self.cycles: list[Cycle] = []
        self.events: list[Event] = []

    def book(self, outage: Outage, in_place_of: Outage | None = None) -> None:
        """Add a window, or move the one that has those other times."""
        if in_place_of is None:
            self._last_id += 1
            self.windows += (Window(self._last_id, outage),)
        self.windows = tuple(
            Window(each.id, outage) if each.outage == in_place_of else each for each in self.windows
        )

    async def refresh(self, patience: float) -> None:
        """Do nothing, since a store in memory is always fresh."""

    def notices(self) -> list[str]:
        return []

    def report(self, window: Window, status: Status, reason: str | None) -> None:
        self.windows = tuple(
            replace(each, status=status, reason=reason) if each.id == window.id else each
            for each in self.windows
            if each.id != window.id or status is not Status.DONE
        )

    def record(self, record: Cycle | Event | Settlement) -> None:
        if isinstance(record, Cycle):
            self.cycles.append(record)
        elif isinstance(record, Event):
            self.events.append(record)
        elif self.cycles and self.cycles[-1].uid == record.cycle_uid:
            last = self.cycles[-1]
            self.cycles[-1] = replace(last, positions=record.positions, profit=record.profit)
