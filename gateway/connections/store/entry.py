"""A row of the calendar as it stands, whether or not it makes sense."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

import sqlalchemy as sa

from gateway.base.errors import BadInputError
from gateway.base.instants import format_instant, parse_instant
from gateway.connections.store.records import Status, Window
from gateway.connections.store.schema import windows
from gateway.connections.store.spelling import plain
from gateway.model import Plant
from gateway.model.service import Service

CLOSED = Status.DONE, Status.CANCELLED
IS_OPEN = sa.func.lower(sa.func.trim(windows.c.status)).not_in((*CLOSED, "canceled"))


def status_in(text: object) -> Status | None:
    spelled = plain(text).replace("canceled", "cancelled")
    return Status(spelled) if spelled in tuple(Status) else None


@dataclass(frozen=True)
class Entry:
    id: int
    plant: str
    actuator: Any
    starts_at: Any
    ends_at: Any
    note: Any
    status: Any
    reason: Any
    external_id: Any = None
    service: Any = None

    @property
    def start(self) -> datetime:
        return parse_instant(str(self.starts_at))

    @property
    def end(self) -> datetime:
        return parse_instant(str(self.ends_at))

    @property
    def is_closed(self) -> bool:
        return status_in(self.status) in CLOSED

    def names(self, plant: Plant, name: str) -> bool:
        """Whether it is a window of that, by any of its names."""
        return plain(name) == plain(self.takes_out(plant))

    def takes_out(self, plant: Plant) -> str:
        """Return what the window is of: a service by its title, equipment, or the typed actuator.

        With a `service` that is unknown, or is not of its actuator, it is still that actuator's.
        """
        typed = self.actuator
        name = plant.equipment.called(str(typed)) or typed
        for service in plant.services.values():
            is_named = self.service and plain(self.service) == plain(service.name)
            if is_named and plain(name) == plain(service.on):
                return service.title
        return name.decode(errors="replace") if isinstance(name, bytes) else str(name)

    def service_in(self, plant: Plant) -> Service | None:
        """Return the service that the window is for, if it is for one."""
        return plant.service_titled(self.takes_out(plant))

    def window(self, plant: Plant) -> Window:
        """Raises `BadInputError` with the reason if the row makes no sense."""
        if (status := status_in(self.status)) is None:
            raise BadInputError(
                f"'{self.status}' is not a status. Leave it out, or write 'planned'."
            )
        outage = plant.outage(self.takes_out(plant), self.start.timestamp(), self.end.timestamp())
        return Window(self.id, outage, status, self.reason, (self.starts_at, self.ends_at))

    def summary(self) -> dict[str, Any]:
        """Return the row for a listing. Its instants are in UTC, or as typed if unreadable."""
        row = vars(self) | {"note": self.note or ""}
        if not self.service:
            del row["service"]
        # SQLite lets a column of text hold anything.
        row |= {
            key: value.decode(errors="replace")
            for key, value in row.items()
            if isinstance(value, bytes)
        }
        for key in ("starts_at", "ends_at"):
            try:
                row[key] = format_instant(parse_instant(str(row[key])))
            except BadInputError:
                row[key] = str(row[key])
        return row
