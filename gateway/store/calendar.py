"""The maintenance calendar of one plant."""

import math
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

import sqlalchemy as sa

from gateway.base.errors import BadInputError
from gateway.base.instants import format_instant, from_seconds, parse_instant
from gateway.model.plant import Plant
from gateway.model.schedule import Outage
from gateway.store.database import Database
from gateway.store.records import Status, Window
from gateway.store.schema import windows

_CLOSED = (Status.DONE, Status.CANCELLED, "canceled")
_STATUS = sa.func.lower(sa.func.trim(windows.c.status))
_LARGEST_ID = 2**31 - 1


@dataclass(frozen=True)
class Entry:
    """A row as it stands, whether or not it makes sense."""

    id: int
    plant: str
    actuator: Any
    starts_at: Any
    ends_at: Any
    note: Any
    status: Any
    reason: Any

    @property
    def start(self) -> datetime:
        return parse_instant(str(self.starts_at))

    @property
    def end(self) -> datetime:
        return parse_instant(str(self.ends_at))

    @property
    def is_closed(self) -> bool:
        return str(self.status).strip().lower() in _CLOSED

    def window(self, plant: Plant) -> Window:
        """Raises `BadInputError` with the reason if the row makes no sense."""
        spelled = str(self.status).strip().lower().replace("canceled", "cancelled")
        if spelled not in tuple(Status):
            raise BadInputError(
                f"'{self.status}' is not a status. Leave it out, or write 'planned'."
            )
        outage = plant.outage(str(self.actuator), self.start.timestamp(), self.end.timestamp())
        return Window(self.id, outage, Status(spelled), self.reason, (self.starts_at, self.ends_at))

    def summary(self) -> dict[str, Any]:
        """For a listing: instants in UTC, or as they were typed if they cannot be read."""
        row = vars(self) | {"note": self.note or ""}
        for key in ("starts_at", "ends_at"):
            try:
                row[key] = format_instant(parse_instant(str(row[key])))
            except BadInputError:
                row[key] = str(row[key])
        return row


class Calendar:
    def __init__(self, database: Database, plant: Plant) -> None:
        self._database, self._plant = database, plant
        # A window booked for 'Reactor ' must not be passed over in silence.
        self._ours = sa.func.lower(sa.func.trim(windows.c.plant)) == sa.func.lower(plant.name)
        self._last_entries: list[Entry] | None = None
        self._last_windows: tuple[Window, ...] = ()
        self._nonsense: list[tuple[Entry, str]] = []

    def entries(self, *conditions: sa.ColumnElement[bool]) -> list[Entry]:
        query = sa.select(windows).where(self._ours, *conditions).order_by(windows.c.id)
        with self._database.transaction() as connection:
            return [Entry(*row) for row in connection.execute(query)]

    def entry(self, window_id: int) -> Entry:
        if 0 <= window_id <= _LARGEST_ID and (found := self.entries(windows.c.id == window_id)):
            return found[0]
        raise BadInputError(
            f"{self._plant.name} has no window {window_id}. `lempc maintenance list` shows the ids."
        )

    def open_entry(self, window_id: int) -> Entry:
        if (entry := self.entry(window_id)).is_closed:
            raise BadInputError(f"Window {window_id} is {entry.status} already. Book a new one.")
        return entry

    def open_windows(self) -> tuple[Window, ...]:
        """In order of booking. The same tuple comes back for as long as nothing has changed."""
        entries = self.entries(_STATUS.not_in(_CLOSED))
        if entries != self._last_entries:
            sound, nonsense = [], []
            for entry in entries:
                try:
                    sound.append(entry.window(self._plant))
                except BadInputError as error:
                    if entry.status != Status.INVALID:
                        nonsense.append((entry, str(error)))
            self._last_entries, self._last_windows, self._nonsense = entries, tuple(sound), nonsense
        return self._last_windows

    def mark_invalid(self) -> list[str]:
        """Mark the rows that `open_windows` could make no sense of. Returns what to tell."""
        return [
            f"Window {entry.id} is invalid: {reason}"
            for entry, reason in self._nonsense
            if self._update(
                entry.id, windows.c.status == entry.status, status=Status.INVALID, reason=reason
            )
        ]

    def add(
        self,
        outage: Outage,
        note: str = "",
        status: Status = Status.PLANNED,
        reason: str | None = None,
    ) -> int:
        values = {
            "plant": self._plant.name,
            "actuator": outage.actuator,
            "note": note,
            **_times(outage),
        }
        with self._database.transaction() as connection:
            key = connection.execute(
                windows.insert().values(**values, status=status, reason=reason)
            ).inserted_primary_key
        assert key is not None
        return int(key[0])

    def move(self, window_id: int, outage: Outage, status: Status, reason: str | None) -> None:
        self._update(window_id, **_times(outage), status=status, reason=reason)

    def cancel(self, window_id: int) -> None:
        self._update(self.open_entry(window_id).id, status=Status.CANCELLED, reason=None)

    def complete(self, window_id: int, now: float) -> None:
        """The row keeps the time that the work really took."""
        outage = self.open_entry(window_id).window(self._plant).outage
        ended = replace(outage, end=math.ceil(now)) if outage.start < now else outage
        self.move(window_id, ended, Status.DONE, None)

    def report(self, window: Window, status: Status, reason: str | None) -> None:
        """Set a status, unless someone has closed or moved the window since it was read."""
        starts_at, ends_at = window.stored
        unchanged = (
            _STATUS.not_in(_CLOSED),
            windows.c.starts_at == starts_at,
            windows.c.ends_at == ends_at,
        )
        self._update(window.id, *unchanged, status=status, reason=reason)

    def _update(
        self, window_id: int, *conditions: sa.ColumnElement[bool], **values: object
    ) -> bool:
        with self._database.transaction() as connection:
            change = windows.update().where(windows.c.id == window_id, *conditions).values(**values)
            return bool(connection.execute(change).rowcount)


def _times(outage: Outage) -> dict[str, str]:
    """In the form of a plain SQL INSERT, so that the text sorts by time."""
    instants = {"starts_at": from_seconds(outage.start), "ends_at": from_seconds(outage.end)}
    return {key: instant.replace(tzinfo=None).isoformat(" ") for key, instant in instants.items()}
