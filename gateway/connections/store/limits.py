"""The limits that an operator has narrowed."""

import math

import sqlalchemy as sa

from gateway.connections.store.audit import local_user, note_changes, own_change
from gateway.connections.store.database import Database
from gateway.connections.store.records import Change
from gateway.connections.store.schema import limits
from gateway.model import Limit, Limits


class OperatorLimits:
    def __init__(self, database: Database, plant_name: str, who: str | None = None) -> None:
        self._database, self._plant, self._who = database, plant_name, who

    def read(self) -> Limits:
        """A side that is not a finite number is taken as not set."""
        query = sa.select(limits).where(limits.c.plant == self._plant).order_by(limits.c.variable)
        with self._database.transaction() as connection:
            rows = connection.execute(query).all()
        return tuple(
            Limit(row.variable, _side(row.low, -math.inf), _side(row.high, math.inf))
            for row in rows
        )

    def set(self, limit: Limit) -> None:
        """A limit with neither side removes the row."""
        sides = {"low": limit.lower, "high": limit.upper}
        given = {key: value for key, value in sides.items() if math.isfinite(value)}
        row = limits.c.plant == self._plant, limits.c.variable == limit.name
        with self._database.transaction() as connection, own_change(connection):
            old = connection.execute(sa.select(limits.c.low, limits.c.high).where(*row)).first()
            before = (
                {k: v for k, v in old._asdict().items() if math.isfinite(_side(v, math.inf))}
                if old
                else {}
            )
            connection.execute(limits.delete().where(*row))
            if given:
                connection.execute(
                    limits.insert().values(plant=self._plant, variable=limit.name, **given)
                )
            change = Change(
                self._plant,
                self._who or local_user(),
                "limit",
                limit.name,
                before or None,
                given or None,
            )
            note_changes(connection, [change])


def _side(value: object, unset: float) -> float:
    return float(value) if isinstance(value, int | float) and math.isfinite(value) else unset
