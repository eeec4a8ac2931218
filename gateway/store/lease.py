"""The right to control a plant, held by one gateway at a time."""

import time
from collections.abc import Callable

import sqlalchemy as sa

from gateway.store.database import Database, DatabaseError
from gateway.store.schema import leases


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
        self._watching: tuple[tuple[str, int], float] | None = None
        self.taken_over = False
        """Whether it was taken from another gateway, which may yet be alive."""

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
            with self._database.transaction() as connection:
                ours = self._claim(connection)
        except DatabaseError:
            self._watching, self._tried_at = None, self._clock()
            raise
        self._ours, self._confirmed_at, self._tried_at = ours, began, self._clock()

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
        row = connection.execute(sa.select(leases.c.holder, leases.c.renewals).where(ours)).first()
        if row is None:
            connection.execute(
                leases.insert().values(plant=self._plant, holder=self._holder, renewals=0)
            )
            return True
        if self._watching is None or self._watching[0] != (row.holder, row.renewals):
            self._watching = (row.holder, row.renewals), self._clock()
        if self._clock() - self._watching[1] < self.term:
            return False
        self.taken_over = True
        return bool(
            connection.execute(
                claim.where(leases.c.holder == row.holder, leases.c.renewals == row.renewals)
            ).rowcount
        )
