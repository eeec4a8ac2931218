"""The crews that the plants in one database share, by naming the same pool in their site files."""

import contextlib
import logging

import sqlalchemy as sa

from gateway.base.errors import BadInputError
from gateway.connections.site.site import Site
from gateway.connections.store.database import Database, DatabaseError
from gateway.connections.store.entry import IS_OPEN, Entry, status_in
from gateway.connections.store.records import Status
from gateway.connections.store.schema import crew_pools, windows
from gateway.connections.store.spelling import plain
from gateway.model import Outage

log = logging.getLogger(__name__)


class CrewPool:
    """One plant's membership of a pool. A site file that names none shares with nobody."""

    def __init__(self, site: Site, database: Database) -> None:
        self._database = database
        self._plant = site.plant.name
        self._size = site.file.crew.size or 1
        self.name = plain(site.file.crew.pool or "")

    def enrol(self) -> None:
        """Let the other plants know which pool the site file names, if that has changed."""
        wanted = [(self._plant, self.name, self._size)] if self.name else []
        ours = crew_pools.c.plant == self._plant
        # Someone who may only read the database can still list the calendar.
        with contextlib.suppress(DatabaseError), self._database.transaction() as connection:
            if connection.execute(sa.select(crew_pools).where(ours)).all() != wanted:
                connection.execute(crew_pools.delete().where(ours))
                for row in wanted:
                    connection.execute(crew_pools.insert().values(row))

    def size(self) -> int:
        """Return the number of crews. Where the plants' files disagree, the least counts."""
        with self._database.transaction() as connection:
            others = self._others(connection)
        for plant, size in others.items():
            if size != self._size:
                log.warning(
                    "crew.size is %d here and %d for %s, so the smaller counts. Make them agree.",
                    *(self._size, size, plant),
                )
        return min([self._size, *others.values()])

    def elsewhere(self, connection: sa.Connection | None = None) -> list[Outage]:
        """Return the other members' open windows, each named after its actuator and its plant."""
        if connection is None:
            with self._database.transaction() as own:
                return self.elsewhere(own)
        members = {plain(name): name for name in self._others(connection)}
        rows = connection.execute(sa.select(windows).where(IS_OPEN)) if members else ()
        outages = []
        for entry in (Entry(*row) for row in rows):
            if plain(entry.plant) in members and status_in(entry.status) is not Status.INVALID:
                name = f"{str(entry.actuator).strip()} of {members[plain(entry.plant)]}"
                # Its own gateway will mark a row whose times make no sense.
                with contextlib.suppress(BadInputError):
                    outages.append(Outage(name, entry.start.timestamp(), entry.end.timestamp()))
        return outages

    def lock(self, connection: sa.Connection) -> None:
        """Keep the other members from booking until this transaction ends."""
        members = crew_pools.update().filter_by(pool=self.name)
        connection.execute(members.values(size=crew_pools.c.size))

    def _others(self, connection: sa.Connection) -> dict[str, int]:
        """Return the size that each other member gives the pool."""
        if not self.name:
            return {}
        query = sa.select(crew_pools).filter_by(pool=self.name)
        return {
            row.plant: row.size for row in connection.execute(query) if row.plant != self._plant
        }
