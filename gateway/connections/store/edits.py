"""What people do to windows, written together with its audit trail."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import sqlalchemy as sa

from gateway.base.errors import BadInputError
from gateway.base.instants import from_seconds
from gateway.connections.store.audit import note_changes, own_change
from gateway.connections.store.column_types import storable_text
from gateway.connections.store.entry import IS_OPEN, Entry, status_in
from gateway.connections.store.isolations.clearances import carry_clearance_over
from gateway.connections.store.records import Change, Judgement, Status
from gateway.connections.store.schema import window_sources, windows
from gateway.connections.store.spelling import plain, spelled_as
from gateway.connections.store.verdicts import StoredVerdicts
from gateway.model import Outage, Plant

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
    external_id: str | None = None
    """A work order's number. Any other window of the plant that has it loses it."""
    judgement: Judgement | None = None
    """The verdict on the window as this edit leaves it."""
    service: str | None = None

    def as_stored(self, plant: Plant) -> "Edit":
        """Return the edit with a service's title split, as a row has it, into two columns."""
        service = self.outage and plant.service_titled(self.outage.actuator)
        if not (self.outage and service):
            return self
        return replace(self, outage=replace(self.outage, actuator=service.on), service=service.name)

    @property
    def keeps_its_start(self) -> bool:
        """Whether it gives new times to a window, and leaves its actuator and its start."""
        with contextlib.suppress(BadInputError):
            if (entry := self.entry) and (outage := self.outage):
                is_same_actuator = plain(entry.actuator) == plain(outage.actuator)
                return is_same_actuator and entry.start == from_seconds(outage.start)
        return False

    @property
    def is_safe_extension(self) -> bool:
        """Whether it only puts off the end of a window that is under way, and was judged safe."""
        is_safe = self.judgement is not None and self.judgement.outcome == "safe"
        with contextlib.suppress(BadInputError):
            if self.entry and self.outage and is_safe and self.keeps_its_start:
                is_under_way = status_in(self.entry.status) in (Status.READY, Status.ACTIVE)
                return is_under_way and self.entry.end <= from_seconds(self.outage.end)
        return False

    def values(self) -> dict[str, Any]:
        values: dict[str, Any] = {} if self.note is None else {"note": storable_note(self.note)}
        if self.status and not self.is_safe_extension:
            values |= {"status": str(self.status), "reason": self.reason}
        if outage := self.outage:
            start, end = _sql_time(outage.start), _sql_time(outage.end)
            values |= {"actuator": outage.actuator, "starts_at": start, "ends_at": end}
        if self.external_id is not None:
            values["external_id"] = self.external_id
        if self.service is not None:
            values["service"] = self.service
        return values


def storable_note(note: str) -> str:
    """The note as every database can hold it. One that is too long is refused."""
    if len(note) > MAX_NOTE_LENGTH:
        raise BadInputError(f"The note is longer than the limit of {MAX_NOTE_LENGTH} characters.")
    return storable_text(note)


def apply_edits(
    connection: sa.Connection,
    plant: str,
    who: str,
    action: str,
    edits: Sequence[Edit],
    edition: int | None = None,
) -> list[int]:
    """`edition` is that of the premises on which the edits were judged, if not the present one."""
    blank = Entry(0, plant, "", "", "", "", Status.PLANNED.value, None)
    ids, changes, results = [], [], []
    with own_change(connection):
        _free_external_ids(connection, plant, edits)
        for edit in edits:
            result = replace(edit.entry or blank, **(values := edit.values()))
            if edit.entry and values:
                _update(connection, edit.entry, values)
            if edit.entry and edit.is_safe_extension:
                carry_clearance_over(connection, edit.entry, result)
            ids.append(edit.entry.id if edit.entry else _insert(connection, result))
            results.append(replace(result, id=ids[-1]))
            before, after = _audited(edit.entry) if edit.entry else None, _audited(result)
            changes.append(Change(plant, who, action, f"window {ids[-1]}", before, after))
    note_changes(connection, changes)
    _remember_sources(connection, plant, edits, ids)
    _store_verdicts(connection, plant, edits, results, edition)
    return ids


def _free_external_ids(connection: sa.Connection, plant: str, edits: Sequence[Edit]) -> None:
    """Take the numbers that the edits give out from the windows that have them now."""
    wanted = {edit.external_id for edit in edits if edit.external_id is not None}
    if not wanted:
        return
    query = sa.select(windows.c.id, windows.c.external_id).where(
        spelled_as(connection, windows, plant), windows.c.external_id.is_not(None)
    )
    for holder in connection.execute(query).all():
        if holder.external_id in wanted:
            connection.execute(windows.update().filter_by(id=holder.id).values(external_id=None))


def _store_verdicts(
    connection: sa.Connection,
    plant: str,
    edits: Sequence[Edit],
    results: Sequence[Entry],
    edition: int | None,
) -> None:
    """A window that is moved without a verdict loses its old one, even if it is moved back."""
    stored, judged, moved = StoredVerdicts(plant), [], []
    for edit, result in zip(edits, results, strict=True):
        if edit.judgement:
            judged.append((result, edit.judgement))
        elif edit.entry and edit.keeps_its_start and result.is_closed:
            stored.carry_over(connection, edit.entry, result)
        elif edit.entry and edit.outage:
            moved.append(result.id)
    stored.withdraw(connection, moved)
    stored.store(connection, judged, edition)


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
    """Write a time as a plain SQL INSERT would, so that the text sorts by time."""
    return from_seconds(seconds).replace(tzinfo=None).isoformat(" ")
