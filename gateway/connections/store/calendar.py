"""The maintenance calendar of one plant."""

import contextlib
import math
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import sqlalchemy as sa

from gateway.base.errors import BadInputError
from gateway.connections.store.audit import TRIGGERED, local_user, own_change
from gateway.connections.store.database import Database, DatabaseError
from gateway.connections.store.edits import Edit, apply_edits
from gateway.connections.store.entry import CLOSED, IS_OPEN, Entry, status_in
from gateway.connections.store.isolations.clearances import Clearances
from gateway.connections.store.job import try_each
from gateway.connections.store.placements import Placement, placements
from gateway.connections.store.records import Judgement, Status, Window
from gateway.connections.store.schema import calendar_changes, window_sources, windows
from gateway.connections.store.spelling import spelled_as
from gateway.connections.store.strays import Stray, find_strays
from gateway.connections.store.verdicts import StoredVerdicts
from gateway.model import Outage, Plant

__all__ = ["Calendar", "Entry"]

_LARGEST_ID = 2**31 - 1
_TRUSTED_SECONDS = 60.0
"""A calendar whose trigger has seen no change is read again after this long all the same."""
_LAPSED = "Do not isolate: no gateway in control vouches for it now."


class Calendar:
    def __init__(
        self,
        database: Database,
        plant: Plant,
        who: str | None = None,
        former_names: Collection[str] = (),
    ) -> None:
        """`who` goes into the audit trail. By default it is the user of this machine."""
        self._database, self._plant, self._who = database, plant, who
        self._former_names, self.clearances = former_names, Clearances(database, plant)
        self._verdicts = StoredVerdicts(plant.name)
        self._judged_edition: int | None = None
        self._guard: Callable[[sa.Connection], None] | None = None
        self._last_stamp: object = None
        self._last_rows: dict[tuple[Any, ...], Window | str] = {}
        self._last_windows: tuple[Window, ...] = ()
        self._nonsense: dict[Entry, str] = {}
        self.ignored: dict[int, str] = {}
        """By id, why an open row is not among the `open_windows` that were last read."""

    def stamp(self) -> object:
        """A value that differs from the last one if a window may have changed."""
        with self._database.transaction() as connection:
            if connection.dialect.name not in TRIGGERED:
                return object()
            seen = sa.select(sa.func.count(), sa.func.max(calendar_changes.c.id))
            return *connection.execute(seen).one(), time.monotonic() // _TRUSTED_SECONDS

    def entries(self, *conditions: sa.ColumnElement[bool]) -> list[Entry]:
        """A row that a lost gateway has left as `ready` is not returned as that."""
        entries = [Entry(*row) for row in self._rows(*conditions)]
        lapsed = self._lapsed(entries)
        return [
            replace(each, status=Status.AT_RISK.value, reason=_LAPSED) if each in lapsed else each
            for each in entries
        ]

    def judgements(self) -> dict[int, Judgement]:
        """Return the stored verdicts that are not pending, by window id."""
        with self._database.transaction() as connection:
            return self._verdicts.standing(connection)

    def judgements_stamp(self) -> object:
        """A value that, together with `stamp`, differs if `judgements` may have changed."""
        with self._database.transaction() as connection:
            return self._verdicts.stamp(connection)

    @contextlib.contextmanager
    def judging(self) -> Iterator[None]:
        """A verdict that is stored within this is pending if a premise changed since it began.

        A rehearsal takes time, in which a planner may commit a forecast that it has not seen.
        """
        outer = self._judged_edition
        if outer is None:
            with self._database.transaction() as connection:
                self._judged_edition = self._verdicts.premises.edition(connection).number
        try:
            yield
        finally:
            self._judged_edition = outer

    @contextlib.contextmanager
    def guarded(self, guard: Callable[[sa.Connection], None]) -> Iterator[None]:
        """Each edit within this first calls `guard` in its own transaction, which may refuse it."""
        self._guard = guard
        try:
            yield
        finally:
            self._guard = None

    def strays(self) -> list[Stray]:
        with self._database.transaction() as connection:
            return find_strays(connection, self._plant, self._former_names)

    def find(self, window_id: int) -> Entry | None:
        """Find a row by its id, even if its plant's name is mistyped."""
        if not 0 <= window_id <= _LARGEST_ID:
            return None
        found = self.entries(windows.c.id == window_id)
        found = found or [each.entry for each in self.strays() if each.meant_for_us]
        return next((entry for entry in found if entry.id == window_id), None)

    def entry(self, window_id: int) -> Entry:
        if found := self.find(window_id):
            return found
        raise BadInputError(
            f"{self._plant.name} has no window {window_id}. `lempc maintenance list` shows the ids."
        )

    def open_entry(self, window_id: int) -> Entry:
        if (entry := self.entry(window_id)).is_closed:
            raise BadInputError(f"Window {window_id} is {entry.status} already. Book a new one.")
        return entry

    def open_windows(self) -> tuple[Window, ...]:
        """Return the open windows, in order of booking.

        The same tuple comes back for as long as nothing has changed.
        """
        if (stamp := self.stamp()) != self._last_stamp:
            rows, known = self._rows(IS_OPEN), self._last_rows
            if rows != list(known):
                self._last_rows = {
                    row: known.get(row) or self._with_history(Entry(*row)) for row in rows
                }
                self._last_windows = tuple(
                    each
                    for each in self._last_rows.values()
                    if isinstance(each, Window) and each.status not in CLOSED
                )
            self._note_ignored()
            self._last_stamp = stamp
        return self._last_windows

    def outages(self) -> list[Outage]:
        """Return the outage of every readable window that was not cancelled, past ones too."""
        found = (each for each in map(self._make_sense, self.entries()) if isinstance(each, Window))
        return [window.outage for window in found if window.status is not Status.CANCELLED]

    def placements(self, window_id: int | None = None) -> dict[int, list[Placement]]:
        """Return where one window or each has stood, by id and oldest first."""
        with self._database.transaction() as connection:
            return placements(connection, self._plant, window_id)

    def mark_invalid(self) -> list[str]:
        """Mark the rows that `open_windows` could make no sense of. Returns what to tell."""
        notices = []

        def mark(entry: Entry, reason: str) -> None:
            if self._mark(entry, Status.INVALID, reason):
                notices.append(f"Window {entry.id} is invalid: {reason}")
            del self._nonsense[entry]

        try:
            try_each(partial(mark, *each) for each in self._nonsense.copy().items())
        except DatabaseError:
            # What was marked must be told. The row that failed is there for the next call.
            if not notices:
                raise
        return notices

    def mark_lapsed(self) -> None:
        """Do for a gateway that was killed what one that stops does itself."""
        ready = [Entry(*row) for row in self._rows(windows.c.status == Status.READY.value)]
        try_each(partial(self._mark, each, Status.AT_RISK, _LAPSED) for each in self._lapsed(ready))

    def sources(self) -> dict[str, tuple[int, str]]:
        """Return each imported row's window id and its content at the last import, by its key."""
        query = sa.select(window_sources).where(window_sources.c.plant == self._plant.name)
        with self._database.transaction() as connection:
            return {row.source: (row.window_id, row.content) for row in connection.execute(query)}

    def add(
        self,
        outage: Outage,
        note: str = "",
        status: Status = Status.PLANNED,
        reason: str | None = None,
        judgement: Judgement | None = None,
    ) -> int:
        return self.edit("book", [Edit(None, outage, note, status, reason, judgement=judgement)])[0]

    def move(
        self,
        window_id: int,
        outage: Outage,
        status: Status,
        reason: str | None,
        judgement: Judgement | None = None,
    ) -> None:
        entry = self.entry(window_id)
        self.edit("move", [Edit(entry, outage, None, status, reason, judgement=judgement)])

    def cancel(self, window_id: int) -> None:
        self.edit("cancel", [Edit(self.open_entry(window_id), status=Status.CANCELLED)])

    def complete(self, window_id: int, now: float) -> None:
        """The row keeps the time that the work really took."""
        entry, ended = self.open_entry(window_id), None
        with contextlib.suppress(BadInputError):
            outage = entry.window(self._plant).outage
            ended = replace(outage, end=math.ceil(now)) if outage.start < now else outage
        self.edit("complete", [Edit(entry, ended, status=Status.DONE)])

    def edit(self, action: str, edits: Sequence[Edit]) -> list[int]:
        """All or nothing, with a line of the audit trail for each. Returns the windows' ids."""
        with self._database.transaction() as connection:
            if self._guard:
                self._guard(connection)
            who = self._who or local_user()
            stored = [each.as_stored(self._plant) for each in edits]
            return apply_edits(
                connection, self._plant.name, who, action, stored, self._judged_edition
            )

    def report(self, window: Window, status: Status, reason: str | None) -> None:
        """Set a status, unless someone has closed or moved the window since it was read."""
        starts_at, ends_at = window.stored
        unchanged = IS_OPEN, windows.c.starts_at == starts_at, windows.c.ends_at == ends_at
        self._update(window.id, *unchanged, status=status, reason=reason)

    def _rows(self, *conditions: sa.ColumnElement[bool]) -> list[tuple[Any, ...]]:
        with self._database.transaction() as connection:
            ours = spelled_as(connection, windows, self._plant.name)
            query = sa.select(windows).where(ours, *conditions).order_by(windows.c.id)
            return list(map(tuple, connection.execute(query)))

    def _lapsed(self, entries: Sequence[Entry]) -> set[Entry]:
        ready = [each for each in entries if status_in(each.status) is Status.READY]
        safe = self.clearances.safe_windows() if ready else ()
        return {each for each in ready if each.id not in safe}

    def _make_sense(self, entry: Entry) -> Window | str:
        """Its window, or why it has none."""
        try:
            return entry.window(self._plant)
        except BadInputError as error:
            self._note_nonsense(entry, str(error))
            return str(error)

    def _with_history(self, entry: Entry) -> Window | str:
        """Read a row as `_make_sense` does, and add what a gateway must know of its past."""
        if isinstance(window := self._make_sense(entry), str):
            return window
        if window.status in (Status.READY, Status.ACTIVE):
            window = replace(window, is_cleared=window.id in self.clearances.safe_windows())
        if window.outage.end <= time.time():
            for last in self.placements(window.id).get(window.id, [])[-1:]:
                was_over = last.made_at is not None and window.outage.end <= last.made_at
                # The audit trail has the row's actuator, and not its service.
                placed = Edit(None, window.outage).as_stored(self._plant).outage
                is_as_placed = last.outage in (placed, window.outage)
                window = replace(window, is_backdated=was_over and is_as_placed)
        return window

    def _note_nonsense(self, entry: Entry, reason: str) -> None:
        if not (entry.status == Status.INVALID or entry.is_closed):
            self._nonsense[entry] = reason

    def _note_ignored(self) -> None:
        ignored = {row[0]: why for row, why in self._last_rows.items() if isinstance(why, str)}
        for stray in self.strays():
            ignored[stray.entry.id] = stray.reason
            if stray.meant_for_us:
                self._note_nonsense(stray.entry, stray.reason)
        self.ignored = ignored

    def _mark(self, entry: Entry, status: Status, reason: str) -> bool:
        as_read = windows.c.status == entry.status
        return self._update(entry.id, as_read, status=status, reason=reason)

    def _update(
        self, window_id: int, *conditions: sa.ColumnElement[bool], **values: object
    ) -> bool:
        with self._database.transaction() as connection, own_change(connection):
            change = windows.update().where(windows.c.id == window_id, *conditions).values(**values)
            return bool(connection.execute(change).rowcount)
