"""What is safe to isolate, for other programs. It lapses unless the gateway renews it."""

from collections.abc import Collection
from datetime import UTC, datetime, timedelta

import sqlalchemy as sa

from gateway.model.plant import Plant
from gateway.store.database import Database
from gateway.store.entry import Entry, status_in
from gateway.store.records import Status, Window
from gateway.store.schema import clearances, windows
from gateway.store.spelling import plain

_TERM = timedelta(seconds=5)
_ROUNDING = timedelta(seconds=1)


class Clearances:
    def __init__(self, database: Database, plant: Plant) -> None:
        self._database, self._plant = database, plant.name

    def give(self, safe: Collection[Window], in_place_of: Collection[int]) -> None:
        """Another gateway's are left to lapse, so that a standby takes nothing away."""
        with self._database.transaction() as connection:
            now, ids = _now(connection), [*in_place_of, *(window.id for window in safe)]
            old = clearances.c.window_id.in_(ids) | (clearances.c.lapses_at < now)
            connection.execute(clearances.delete().where(clearances.c.plant == self._plant, old))
            for window in safe:
                starts_at, ends_at = map(str, window.stored)
                row = {"plant": self._plant, "window_id": window.id, "given_at": now}
                row |= {"actuator": window.outage.actuator, "lapses_at": now + _TERM}
                row |= {"starts_at": starts_at, "ends_at": ends_at}
                connection.execute(clearances.insert().values(row))

    def safe_windows(self) -> frozenset[int]:
        """A clearance is for a row as the gateway read it, so an edit ends it at once."""
        query = sa.select(windows, clearances).join_from(
            clearances, windows, windows.c.id == clearances.c.window_id
        )
        with self._database.transaction() as connection:
            rows = connection.execute(query.where(clearances.c.plant == self._plant)).all()
            now = _now(connection)
        safe = set()
        for row in rows:
            entry = Entry(*row[: len(windows.c)])
            plant, _, actuator, starts_at, ends_at, given_at, lapses_at = row[len(windows.c) :]
            if (
                given_at - _ROUNDING <= now < lapses_at
                and status_in(entry.status) in (Status.READY, Status.ACTIVE)
                and (plain(entry.plant), plain(entry.actuator)) == (plain(plant), plain(actuator))
                and (str(entry.starts_at), str(entry.ends_at)) == (starts_at, ends_at)
            ):
                safe.add(entry.id)
        return frozenset(safe)


def _now(connection: sa.Connection) -> datetime:
    """On the server's clock, which every reader shares."""
    if connection.dialect.name != "postgresql":
        return datetime.now(UTC)
    return connection.execute(sa.select(sa.func.clock_timestamp())).scalar_one()
