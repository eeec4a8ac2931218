"""The crew's side of a maintenance window: signing on, and handing the actuator back.

A window is a row of the calendar, which anyone may edit. An isolation is the fact that a crew may
have their hands on the actuator. It only ever grows, until it is released, so an edit of the row
never gives the actuator back. Each isolation is kept in the database and in the state folder.
"""

import contextlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Literal

from gateway.base.errors import BadInputError, UnsafeError
from gateway.connections.site.site import Site
from gateway.connections.store.audit import changes_of_window, local_user, note_changes
from gateway.connections.store.calendar import Calendar
from gateway.connections.store.database import Database, DatabaseError
from gateway.connections.store.entry import Entry
from gateway.connections.store.isolations.table import Isolations
from gateway.connections.store.records import Change, Status
from gateway.connections.store.state_folder import StateFolder
from gateway.model import Outage
from gateway.model.isolation import Isolation, Release


class Crew:
    """A site's isolations, and what a crew can do to them, whether or not a gateway is running.

    `who` goes into the audit trail. By default it is the user of this machine.
    """

    def __init__(self, site: Site, database: Database, who: str | None = None) -> None:
        self._site = site
        self._database = database
        self._who = who or local_user()
        self._folder = StateFolder(site)
        self._table = Isolations(site, database, who)
        self.calendar = Calendar(database, site.plant, who, self._folder.former_names)

    def isolations(self, window_id: int | None = None) -> list[Isolation]:
        """Return the isolations that have not been released: one window's, or else all."""
        found = self._merged_copies()
        if self._site.file.policy.hand_back == "confirm":
            # Under this policy only a person ends an isolation, whatever it was begun under.
            found = [each.confirming() for each in found]
        if window_id is not None:
            found = [each for each in found if each.window_id == window_id]
        # The database may know of a release that a stopped gateway has not yet taken up.
        settled = [self._table.settled(each) for each in found]
        return [each for each in settled if not each.release]

    def _merged_copies(self) -> list[Isolation]:
        """Merge the database's isolations with the state folder's, and restore any it has lost."""
        in_folder = self._folder.isolations()
        stored = self._table.read([each.uid for each in in_folder])
        by_uid = {each.uid: each for each in stored}
        for each in in_folder:
            if each.uid in by_uid:
                by_uid[each.uid] = by_uid[each.uid].merged(each)
                continue
            by_uid[each.uid] = each
            # The isolation counts even if the database cannot be written.
            with contextlib.suppress(DatabaseError):
                by_uid[each.uid] = self._table.write(each)
        return list(by_uid.values())

    def names(self, isolation: Isolation) -> list[str]:
        """Return the present names of what is isolated, which may have been renamed since."""
        names = isolation.names(self._site.setpoint_nodes, self._site.plant.equipment.takes)
        return names or [isolation.outage.actuator]

    def booking(self, window_id: int) -> Outage | None:
        """Return what the window's row books, unless that is closed or makes no sense."""
        with contextlib.suppress(BadInputError):
            return self.calendar.open_entry(window_id).window(self._site.plant).outage
        return None

    def isolated_outages(
        self, now: float, *, apart_from: int | None = None, moved: tuple[int, Outage] | None = None
    ) -> list[Outage]:
        """Return an outage for each thing that is isolated, other than by the window `apart_from`.

        `moved` is a window's id and its proposed times. Its isolation is taken to follow them.
        """
        outages = []
        for isolation in self.isolations():
            if isolation.window_id == apart_from:
                continue
            names = [name for name in self.names(isolation) if name in self._site.plant.bookable]
            if moved:
                moved_id, proposed = moved
                if isolation.window_id == moved_id and proposed.actuator in names:
                    isolation = isolation.following(proposed, now)
            outages += [replace(isolation.outage.booking, actuator=name) for name in names]
        return outages

    def warning(self, now: float, window_id: int) -> list[str]:
        """Warn that an actuator stays out, if the window's row would let it back early."""
        return self.warnings(now, {window_id: self.booking(window_id)})

    def warnings(
        self,
        now: float,
        rows: Mapping[int, Outage | None],
        isolations: Iterable[Isolation] | None = None,
    ) -> list[str]:
        """Warn that an actuator stays out, wherever a row would let it back early.

        `rows` has the outage of each window to check by its id, or None if the window is closed.
        A caller that has just read the `isolations` may pass them.
        """
        if isolations is None:
            isolations = self.isolations()
        warnings: list[str] = []
        for isolation in isolations:
            if isolation.window_id in rows:
                warnings += self._warnings_of(isolation, rows[isolation.window_id], now)
        return list(dict.fromkeys(warnings))

    def _warnings_of(self, isolation: Isolation, row: Outage | None, now: float) -> Iterator[str]:
        for name in self.names(isolation):
            if row and row.actuator == name:
                isolation = isolation.following(row, now)
            if isolation.disagreement(name, row, now):
                stays_out = isolation.stays_out(name, self._site.file.timezone)
                if row and isolation.is_left_behind(name, row, now):
                    stays_out += " To have it back and keep the booking, release the window."
                yield f"A crew may be working on {name}, so {stays_out}"

    def follow_calendar(self, now: float) -> list[Isolation]:
        """Let each isolation grow to its row's times, and return the isolations as they then are.

        So an extension counts at once, even if its row is spoiled before a gateway sees it.
        """
        isolations = []
        for isolation in self.isolations():
            row = self.booking(isolation.window_id)
            if row and row.actuator in self.names(isolation):
                isolation = isolation.following(row, now)
                self._table.write(isolation)
            isolations.append(isolation)
        return isolations

    def sign_on(self, window_id: int) -> str:
        """Record who isolates the window's actuator, and return the actuator's name.

        Raises `UnsafeError` unless a gateway says that it is safe to isolate now.
        """
        entry = self.calendar.open_entry(window_id)
        if window_id not in self.calendar.clearances.safe_windows():
            raise _not_safe_to_isolate(entry)
        plant = self._site.plant
        name = entry.window(plant).outage.actuator
        change = Change(
            plant.name, self._who, "isolate", f"window {window_id}", None, {"crew": name}
        )
        with self._database.transaction() as connection:
            note_changes(connection, [change])
        return name

    def sign_ons(self, window_id: int) -> list[Change]:
        """Return each person's first sign-on since the window's actuator was last handed back."""
        with self._database.transaction() as connection:
            changes = changes_of_window(connection, window_id)
        first: dict[str, Change] = {}
        for change in reversed(changes):
            if change.action == "hand back":
                first.clear()
            elif change.action == "isolate" and "crew" in (change.after or {}):
                first.setdefault(change.who, change)
        return list(first.values())

    def complete(self, window_id: int, now: float) -> None:
        """Close the window as done, and hand its actuator back."""
        self._close(window_id, "complete", lambda: self.calendar.complete(window_id, now))

    def cancel(self, window_id: int) -> None:
        """Close the window as cancelled, and hand back its actuator if that needs no confirming."""
        self._close(window_id, "cancel", lambda: self.calendar.cancel(window_id))

    def _close(
        self, window_id: int, how: Literal["complete", "cancel"], close_row: Callable[[], None]
    ) -> None:
        """Close the window's row and release its isolations.

        An isolation can be released although its row is gone, or was closed by an import. With no
        isolation, `close_row` raises the error that says so.
        """
        isolations = self.isolations(window_id)
        entry = self.calendar.find(window_id)
        is_row_open = entry is not None and not entry.is_closed
        if is_row_open or not isolations:
            close_row()
        for isolation in isolations:
            self._table.write(isolation.released(Release(how, self._who)))

    def releasable(self, window_id: int, now: float) -> list[Isolation]:
        """Return the window's isolations that its row has left behind, as by being postponed.

        Raises `BadInputError` if there are none.
        """
        isolations = self.isolations(window_id)
        if not isolations:
            self.calendar.entry(window_id)  # An unknown id gets its own error.
            raise BadInputError(f"Window {window_id} isolates nothing, so nothing is released.")
        row = self.booking(window_id)
        left_behind = [
            isolation
            for isolation in isolations
            if all(isolation.is_left_behind(name, row, now) for name in self.names(isolation))
        ]
        if not left_behind:
            raise BadInputError(
                f"Window {window_id} has not been postponed, so it would isolate its actuator "
                "again at once. Move it to its new date first, or complete it if the work is done."
            )
        return left_behind

    def release(self, window_id: int, now: float) -> list[str]:
        """Hand back what a postponed window isolates, and return the names. It stays booked."""
        released = self.releasable(window_id, now)
        for isolation in released:
            self._table.write(isolation.released(Release("release", self._who)))
        return list(dict.fromkeys(name for each in released for name in self.names(each)))


def _not_safe_to_isolate(entry: Entry) -> UnsafeError:
    """Return the refusal to sign on. A window that is only planned needs no further reason."""
    row = entry.summary()
    message = f"It is not safe to isolate {row['actuator']}: window {entry.id} is {row['status']}."
    if row["reason"]:
        message += f" {row['reason']}"
    elif row["status"] != Status.PLANNED:
        message += " No gateway in control vouches for it now."
    return UnsafeError(message.strip())
