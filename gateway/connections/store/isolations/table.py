"""The database's copy of each isolation, and the releases that it hears of."""

from collections.abc import Collection
from dataclasses import replace

import sqlalchemy as sa

from gateway.base.errors import BadInputError
from gateway.base.instants import format_instant, from_seconds
from gateway.connections.site.site import Site
from gateway.connections.store.audit import TRIGGERED, last_status_change, local_user, note_changes
from gateway.connections.store.database import Database, DatabaseError
from gateway.connections.store.edits import Edit, apply_edits
from gateway.connections.store.entry import Entry, status_in
from gateway.connections.store.isolations.encoding import packed, unpacked
from gateway.connections.store.records import Change, Status
from gateway.connections.store.schema import isolations, windows
from gateway.connections.store.spelling import plain
from gateway.model import Plant
from gateway.model.isolation import Isolation, Release

_RESTORED = "Restored from the state folder: the database had lost this isolation."


class Isolations:
    def __init__(self, site: Site, database: Database, who: str | None = None) -> None:
        """`who` goes into the audit trail."""
        self._site, self._database, self._who = site, database, who or local_user()

    def read(self, uids: Collection[str] = ()) -> list[Isolation]:
        """Return the site's standing isolations, and those with the given `uids`.

        The site's isolations are found under whatever name its plant had.
        """
        site, wanted = self._site, isolations.c.standing == sa.true()
        query = sa.select(isolations).where(wanted | isolations.c.uid.in_(uids) if uids else wanted)
        with self._database.transaction() as connection:
            rows = [(row, self._unpacked(row.record)) for row in connection.execute(query)]
        return [
            isolation
            for row, isolation in rows
            if row.uid in uids
            or plain(row.plant) == plain(site.plant.name)
            or site.writes_to(row.endpoint, isolation.node)
        ]

    def settled(self, isolation: Isolation) -> Isolation:
        """Released, if someone has closed its window on purpose.

        An import is not that, and nor is SQL unless the site's policy lets it hand back.
        """
        by_sql = self._site.file.policy.sql_hand_back
        handing_back = ("complete", "cancel", "sql") if by_sql else ("complete", "cancel")
        with self._database.transaction() as connection:
            entry = _entry(connection, isolation.window_id)
            if isolation.release or entry is None or not entry.is_closed:
                return isolation
            closed, change = status_in(entry.status), last_status_change(connection, entry.id)
            if change and status_in((change.after or {}).get("status")) is closed:
                who = change.who if change.action in handing_back else ""
            else:
                who = "an SQL client" if by_sql and connection.dialect.name not in TRIGGERED else ""
        release = Release("complete" if closed is Status.DONE else "cancel", who)
        return isolation.released(release) if who else isolation

    def write(self, isolation: Isolation) -> Isolation:
        """Merge it into the stored copy, and return that."""
        while True:
            with self._database.transaction() as connection:
                query = sa.select(isolations).where(isolations.c.uid == isolation.uid)
                if (row := connection.execute(query).first()) is None:
                    return self._insert(connection, isolation)
                stored = self._unpacked(row.record)
                merged = stored.merged(isolation)
                change = isolations.update().filter_by(uid=row.uid, revision=row.revision)
                values = self._values(merged) | {"revision": row.revision + 1}
                if connection.execute(change.values(values)).rowcount:
                    self._audit(connection, stored, merged)
                    return merged

    def _insert(self, connection: sa.Connection, isolation: Isolation) -> Isolation:
        """Store an isolation that the table lacks, and restore its window if need be.

        In a new or restored database, its window's id may mean nothing, or another job.
        """
        plant, outage = self._site.plant, isolation.outage
        name, entry = plant.name, _entry(connection, isolation.window_id)
        if not (isolation.release or _is_job(plant, entry, isolation)):
            names = isolation.names(self._site.setpoint_nodes, plant.equipment.takes)
            actuator = next(iter(names), outage.actuator)
            window = Edit(None, replace(outage, actuator=actuator), _RESTORED)
            [number] = apply_edits(connection, name, self._who, "restore", [window])
            isolation = replace(isolation, window_id=number)
        values = self._values(isolation) | {"uid": isolation.uid, "plant": name, "revision": 0}
        connection.execute(isolations.insert().values(values))
        self._audit(connection, None, isolation)
        return isolation

    def _values(self, isolation: Isolation) -> dict[str, object]:
        return {
            "endpoint": self._site.device,
            "standing": isolation.release is None,
            "record": packed(isolation),
        }

    def _audit(self, connection: sa.Connection, old: Isolation | None, new: Isolation) -> None:
        plant, subject, outage = self._site.plant.name, f"window {new.window_id}", new.outage
        until = "complete" if new.confirm else format_instant(from_seconds(outage.end))
        held, changes = {"isolated": outage.actuator, "until": until}, []
        if old is None or (old.release and not new.release):
            changes.append(Change(plant, self._who, "isolate", subject, None, held))
        if new.release and not (old and old.release):
            after = {"handed_back": outage.actuator, "by": new.release.how}
            changes.append(Change(plant, new.release.who, "hand back", subject, held, after))
        note_changes(connection, changes)

    def _unpacked(self, record: object) -> Isolation:
        try:
            return unpacked(record)
        except ValueError:
            raise DatabaseError(
                f"A row of the table isolation in {self._database.name} is damaged. "
                "Delete it, and the state folder's copy is restored."
            ) from None


def _entry(connection: sa.Connection, window_id: int) -> Entry | None:
    row = connection.execute(sa.select(windows).where(windows.c.id == window_id)).first()
    return Entry(*row) if row else None


def _is_job(plant: Plant, entry: Entry | None, isolation: Isolation) -> bool:
    if entry is None or not entry.names(plant, isolation.outage.actuator):
        return False
    try:
        return entry.start.timestamp() == isolation.outage.start
    except BadInputError:
        return False
