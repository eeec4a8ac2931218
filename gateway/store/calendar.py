"""The maintenance calendar of one plant."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace

import sqlalchemy as sa

from gateway.base.errors import BadInputError
from gateway.model.plant import Plant
from gateway.model.schedule import Outage
from gateway.store.audit import local_user
from gateway.store.database import Database
from gateway.store.edits import Edit, apply_edits
from gateway.store.entry import IS_OPEN, Entry
from gateway.store.records import Status, Window
from gateway.store.schema import calendar_changes, typed_for, window_sources, windows

__all__ = ["Calendar", "Entry"]

_LARGEST_ID = 2**31 - 1
_TRIGGERED = ("sqlite", "postgresql")
_TRUSTED_SECONDS = 60.0
"""A calendar whose trigger has seen no change is read again after this long all the same."""


class Calendar:
    def __init__(self, database: Database, plant: Plant, who: str | None = None) -> None:
        """`who` goes into the audit trail. By default it is the user of this machine."""
        self._database, self._plant, self._who = database, plant, who
        self._ours = typed_for(windows, plant.name)
        self._last_stamp: object = None
        self._last_rows: dict[tuple[object, ...], Window | None] = {}
        self._last_windows: tuple[Window, ...] = ()
        self._nonsense: dict[Entry, str] = {}

    def stamp(self) -> object:
        """A value that differs from the last one if a window may have changed."""
        with self._database.transaction() as connection:
            if connection.dialect.name not in _TRIGGERED:
                return object()
            seen = sa.select(sa.func.count(), sa.func.max(calendar_changes.c.id))
            return *connection.execute(seen).one(), time.monotonic() // _TRUSTED_SECONDS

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
        if (stamp := self.stamp()) != self._last_stamp:
            query = sa.select(windows).where(self._ours, IS_OPEN).order_by(windows.c.id)
            with self._database.transaction() as connection:
                rows = list(map(tuple, connection.execute(query)))
            if rows != list(self._last_rows):
                known = self._last_rows
                self._last_rows = {
                    row: known[row] if row in known else self._make_sense(Entry(*row))
                    for row in rows
                }
                self._last_windows = tuple(filter(None, self._last_rows.values()))
            self._last_stamp = stamp
        return self._last_windows

    def outages(self) -> list[Outage]:
        """Of every window that makes sense and was not cancelled, past ones too."""
        found = filter(None, map(self._make_sense, self.entries()))
        return [window.outage for window in found if window.status is not Status.CANCELLED]

    def mark_invalid(self) -> list[str]:
        """Mark the rows that `open_windows` could make no sense of. Returns what to tell."""
        notices = []
        for entry, reason in self._nonsense.copy().items():
            as_read = windows.c.status == entry.status
            if self._update(entry.id, as_read, status=Status.INVALID, reason=reason):
                notices.append(f"Window {entry.id} is invalid: {reason}")
            del self._nonsense[entry]
        return notices

    def sources(self) -> dict[str, tuple[int, str]]:
        """By the key of a file's row: its window's id, and what it said when last imported."""
        query = sa.select(window_sources).where(window_sources.c.plant == self._plant.name)
        with self._database.transaction() as connection:
            return {row.source: (row.window_id, row.content) for row in connection.execute(query)}

    def add(
        self,
        outage: Outage,
        note: str = "",
        status: Status = Status.PLANNED,
        reason: str | None = None,
    ) -> int:
        return self.edit("book", [Edit(None, outage, note, status, reason)])[0]

    def move(self, window_id: int, outage: Outage, status: Status, reason: str | None) -> None:
        self.edit("move", [Edit(self.entry(window_id), outage, None, status, reason)])

    def cancel(self, window_id: int) -> None:
        self.edit("cancel", [Edit(self.open_entry(window_id), status=Status.CANCELLED)])

    def complete(self, window_id: int, now: float) -> None:
        """The row keeps the time that the work really took."""
        entry = self.open_entry(window_id)
        outage = entry.window(self._plant).outage
        ended = replace(outage, end=math.ceil(now)) if outage.start < now else outage
        self.edit("complete", [Edit(entry, ended, status=Status.DONE)])

    def edit(self, action: str, edits: Sequence[Edit]) -> list[int]:
        """All or nothing, with a line of the audit trail for each. Returns the windows' ids."""
        with self._database.transaction() as connection:
            who = self._who or local_user()
            return apply_edits(connection, self._plant.name, who, action, edits)

    def report(self, window: Window, status: Status, reason: str | None) -> None:
        """Set a status, unless someone has closed or moved the window since it was read."""
        starts_at, ends_at = window.stored
        unchanged = IS_OPEN, windows.c.starts_at == starts_at, windows.c.ends_at == ends_at
        self._update(window.id, *unchanged, status=status, reason=reason)

    def _make_sense(self, entry: Entry) -> Window | None:
        try:
            return entry.window(self._plant)
        except BadInputError as error:
            if entry.status != Status.INVALID:
                self._nonsense[entry] = str(error)
            return None

    def _update(
        self, window_id: int, *conditions: sa.ColumnElement[bool], **values: object
    ) -> bool:
        with self._database.transaction() as connection:
            change = windows.update().where(windows.c.id == window_id, *conditions).values(**values)
            return bool(connection.execute(change).rowcount)
