"""Each service's use so far and its due date, as the view `service_due` has them.

    for row in services_due(database, plant.name):
        print(row.service, row.run_hours, row.due_at)

That is one quick query, which works nothing out. The gateway in charge keeps the rows up to date,
and with none running they are as old as their `counted_at`. `row.summary()` is ready for JSON.
"""

import math
from dataclasses import dataclass, fields
from datetime import datetime
from typing import Any

import sqlalchemy as sa

from gateway.base.instants import format_instant
from gateway.connections.store.column_types import Instant
from gateway.connections.store.database import Database


@dataclass(frozen=True)
class ServiceDue:
    """One row of the view. Use counts from the last service, and instants are the plant's."""

    plant: str
    service: str
    actuator: str
    """The input or the equipment that the service takes out."""
    run_hours: float
    starts: float
    travel: float
    """In whole ranges."""
    days: float
    unknown_hours: float
    """The time that no gateway saw. It is not in `run_hours`."""
    every_run_hours: float | None
    every_starts: float | None
    every_travel: float | None
    every_days: float | None
    used: float
    """The share of the interval that has gone. It is above one for a meter that has passed it."""
    serviced_at: datetime | None
    """When the service was last done, if that is known."""
    counted_at: datetime
    due_at: datetime | None
    """None if the service will never be due at the expected use, or is not yet projected."""
    due_by: str | None
    """What comes first: `run_hours`, `starts`, `travel`, `days`, `wear` or `limit`."""
    window_id: int | None
    """The open window that is booked for the service, if there is one."""
    booked_for: str | None
    """That window's start, as it was typed."""

    @property
    def seconds_left(self) -> float:
        """The time from `counted_at` until it is due: infinite if never, and negative if past."""
        return (self.due_at - self.counted_at).total_seconds() if self.due_at else math.inf

    def summary(self) -> dict[str, Any]:
        """Return the row with its instants as ISO 8601 text."""
        return {
            key: format_instant(value) if isinstance(value, datetime) else value
            for key, value in vars(self).items()
        }


_VIEW = sa.table(
    "service_due",
    *(
        sa.column(each.name, Instant if each.name.endswith("_at") else None)
        for each in fields(ServiceDue)
    ),
)


def services_due(database: Database, plant_name: str) -> list[ServiceDue]:
    """Return a row for each of a plant's services that has a meter, the soonest due first."""
    with database.transaction() as connection:
        found = connection.execute(sa.select(_VIEW).where(_VIEW.c.plant == plant_name))
        rows = [ServiceDue(*row) for row in found]
    return sorted(rows, key=lambda row: (row.seconds_left, row.service))
