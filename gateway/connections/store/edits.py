"""What people do to windows, written together with its audit trail."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import sqlalchemy as sa

from gateway.base.errors import BadInputError
from gateway.base.instants import from_seconds
from gateway.connections.store.audit import note_changes, own_change
from gateway.connections.store.entry import IS_OPEN, Entry
from gateway.connections.store.records import Change, Status
from gateway.connections.store.schema import window_sources, windows
from gateway.model import Outage

MAX_NOTE_LENGTH = 32_000
"""What a cell of a workbook can hold."""
_INSERT = windows.insert()
_AUDITED = ("actuator", "starts_at", "ends_at", "note", "status")


@dataclass(frozen=True)
class Edit:
    """A new window if there is no `entry`. What is None stays as it is."""

    entry: Entry | None
    outage: Outage | None = None
    note: str | None = None
    status: Status | None = None
    reason: str | None = None
    source: tuple[str, str] | None = None
    """The key of the file's row that asks for this, and a digest of what that says."""

    def values(self) -> dict[str, Any]:
        values: dict[str, Any] = {} if self.note is None else {"note": storable_note(self.note)}
        if self.status:
            values |= {"status": str(self.status), "reason": self.reason}
        if outage := self.outage:
            start, end = _sql_time(outage.start), _sql_time(outage.end)
            values |= {"actuator": outage.actuator, "starts_at": start, "ends_at": end}
        return values


def storable_note(note: str) -> str:
    """PostgreSQL stores no NUL, and no database half of a surrogate pair."""
    if len(note) > MAX_NOTE_LENGTH:
        raise BadInputError(f"The note is longer than the limit of {MAX_NOTE_LENGTH} characters.")
    return note.replace("\0", "").encode(errors="replace").decode()


def apply_edits(
    connection: sa.Connection, plant: str, who: str, action: str, edits: Sequence[Edit]
) -> list[int]:
    blank = Entry(0, plant, "", "", "", "", Status.PLANNED.value, None)
    ids, changes = [], []
    with own_change(connection):
        for edit in edits:
            result = replace(edit.entry or blank, **(values := edit.values()))
            if edit.entry and values:
                _update(connection, edit.entry, values)
            ids.append(edit.entry.id if edit.entry else _insert(connection, result))
            before, after = _audited(edit.entry) if edit.entry else None, _audited(result)
            changes.append(Change(plant, who, action, f"window {ids[-1]}", before, after))
    note_changes(connection, changes)
    _remember_sources(connection, plant, edits, ids)
    return ids


def _insert(connection: sa.Connection, entry: Entry) -> int:
    row = {key: value for key, value in vars(entry).items() if key != "id"}
    key = connection.execute(_INSERT, row).inserted_primary_key
    assert key is not None
    return int(key[0])


def _update(connection: sa.Connection, entry: Entry, values: dict[str, Any]) -> None:
    still_open = sa.true() if entry.is_closed else IS_OPEN
    change = windows.update().where(windows.c.id == entry.id, still_open).values(**values)
    if not connection.execute(change).rowcount:
        raise BadInputError(f"Window {entry.id} has just been closed, so nothing was changed.")


def _remember_sources(
    connection: sa.Connection, plant: str, edits: Sequence[Edit], ids: list[int]
) -> None:
    rows = [
        {"plant": plant, "source": edit.source[0], "content": edit.source[1], "window_id": number}
        for edit, number in zip(edits, ids, strict=True)
        if edit.source
    ]
    if rows:
        same = window_sources.c.plant == plant, window_sources.c.source == sa.bindparam("old")
        connection.execute(
            window_sources.delete().where(*same), [{"old": r["source"]} for r in rows]
        )
        connection.execute(window_sources.insert(), rows)


def _audited(entry: Entry) -> dict[str, Any]:
    summary = entry.summary()
    return {key: summary[key] for key in _AUDITED}


def _sql_time(seconds: float) -> str:
    """In the form of a plain SQL INSERT, so that the text sorts by time."""
    return from_seconds(seconds).replace(tzinfo=None).isoformat(" ")
