"""The limits that an operator has narrowed."""

import math

import sqlalchemy as sa

from gateway.model.variables import Limit, Limits
from gateway.store.database import Database
from gateway.store.schema import limits


class OperatorLimits:
    def __init__(self, database: Database, plant_name: str) -> None:
        self._database, self._plant = database, plant_name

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
        with self._database.transaction() as connection:
            connection.execute(
                limits.delete().where(
                    limits.c.plant == self._plant, limits.c.variable == limit.name
                )
            )
            if given:
                connection.execute(
                    limits.insert().values(plant=self._plant, variable=limit.name, **given)
                )


def _side(value: object, unset: float) -> float:
    return float(value) if isinstance(value, int | float) and math.isfinite(value) else unset
