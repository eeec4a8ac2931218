"""The right to control a plant, held by one gateway at a time."""

import time
from collections.abc import Callable

import sqlalchemy as sa

from gateway.connections.store.database import Database, DatabaseError
from gateway.connections.store.schema import leases
from gateway.connections.store.timeouts import time_limit


class Lease:
    """The holder counts up a number. Another takes over after watching it stand still for a term.

    Each side uses only its own monotonic clock. The watch starts again whenever the database
    cannot be reached, so an outage of the database does not pass the lease on.
    """

    def __init__(
        self,
        database: Database,
        plant_name: str,
        holder: str,
        term: float,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._database, self._plant, self._holder = database, plant_name, holder
        self.term, self._clock = term, clock
        self._ours = False
        self._tried_at = self._confirmed_at = -float("inf")
        self._watch = LeaseWatch(database, plant_name, term, clock)
        self.taken_over = False
        """Whether it was taken from another gateway, which may yet be alive."""
        self.trouble = ""
        """Why the database did not answer the last claim."""

    @property
    def held(self) -> bool:
        """True through an outage of the database, but not just after this process was frozen."""
        return self._ours and self._clock() - self._tried_at < self.term

    @property
    def confirmed(self) -> bool:
        """Whether it was renewed so lately that no other gateway can have taken it."""
        return self._ours and self._clock() - self._confirmed_at < self.term / 2

    def renew(self) -> None:
        """Keep the lease, or take it if it is free or abandoned."""
        began = self._clock()
        try:
            # An attempt that waited for a whole term would look like a frozen process.
            with time_limit(self.term / 2), self._database.transaction() as connection:
                ours = self._claim(connection)
        except DatabaseError as error:
            self.trouble = str(error)
            self._watch.start_over()
            self._tried_at = self._clock()
            raise
        self._ours, self._confirmed_at, self._tried_at = ours, began, self._clock()
        self.trouble = ""

    def release(self) -> None:
        self._ours = False
        with self._database.transaction() as connection:
            connection.execute(
                leases.delete().where(
                    leases.c.plant == self._plant, leases.c.holder == self._holder
                )
            )

    def _claim(self, connection: sa.Connection) -> bool:
        ours = leases.c.plant == self._plant
        claim = (
            leases.update().where(ours).values(holder=self._holder, renewals=leases.c.renewals + 1)
        )
        if connection.execute(claim.where(leases.c.holder == self._holder)).rowcount:
            return True
        self._ours = False
        # A count that stands still because its row is locked says nothing about its holder.
        connection.execute(sa.select(leases.c.plant).where(ours).with_for_update()).all()
        row, is_abandoned = self._watch.look(connection)
        if row is None:
            connection.execute(
                leases.insert().values(plant=self._plant, holder=self._holder, renewals=0)
            )
            return True
        if not is_abandoned:
            return False
        self.taken_over = True
        return bool(
            connection.execute(
                claim.where(leases.c.holder == row[0], leases.c.renewals == row[1])
            ).rowcount
        )


class LeaseWatch:
    """Whether anyone is renewing a plant's lease."""

    def __init__(
        self,
        database: Database,
        plant_name: str,
        term: float,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._database, self._plant, self._term, self._clock = database, plant_name, term, clock
        self._seen: tuple[tuple[str, int] | None, float] | None = None

    def is_vacant(self) -> bool:
        with self._database.transaction() as connection:
            row, is_abandoned = self.look(connection)
        return row is None or is_abandoned

    def look(self, connection: sa.Connection) -> tuple[tuple[str, int] | None, bool]:
        """Its holder with the count of renewals, and whether that has stood still for a term."""
        found = connection.execute(sa.select(leases).where(leases.c.plant == self._plant)).first()
        row = (found.holder, found.renewals) if found else None
        if self._seen is None or self._seen[0] != row:
            self._seen = row, self._clock()
        return row, self._clock() - self._seen[1] >= self._term

    def start_over(self) -> None:
        self._seen = None
