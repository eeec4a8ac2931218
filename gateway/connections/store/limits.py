"""The limits that an operator has narrowed."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import sqlalchemy as sa

from gateway.base.errors import suggest
from gateway.connections.store.audit import local_user, note_changes, own_change
from gateway.connections.store.database import Database
from gateway.connections.store.records import Change
from gateway.connections.store.schema import limits
from gateway.connections.store.spelling import spelled_as
from gateway.model import Limit, Limits, Plant


class OperatorLimits:
    def __init__(self, database: Database, plant_name: str, who: str | None = None) -> None:
        self._database, self._plant, self._who = database, plant_name, who

    def read(self) -> Limits:
        """A side that is not a finite number is taken as not set."""
        return tuple(map(_limit, self._rows()))

    def checked(self, plant: Plant) -> tuple[Limits, dict[str, str]]:
        """Read them, with a sentence by variable on each row that cannot do what it says."""
        rows = self._rows()
        faults = {str(row.variable): fault for row in rows if (fault := _fault(plant, row))}
        return tuple(map(_limit, rows)), faults

    def narrow(self, plant: Plant, name: str, low: float | None, high: float | None) -> Limit:
        """Check a limit and set it. A row on an unknown variable can still be removed."""
        is_removal = low is None and high is None and any(e.name == name for e in self.read())
        limit = Limit(name) if is_removal else plant.narrowing(name, low, high)
        self.set(limit)
        return limit

    def set(self, limit: Limit) -> None:
        """A limit with neither side removes the row."""
        self.edit(limit.name, lambda _: limit)

    def edit(self, name: str, how: Callable[[Limit], Limit]) -> Limit:
        """Replace a variable's limit by what `how` makes of it, and return that.

        It is one transaction, so that a side which is kept cannot undo someone else's change.
        """
        with self._database.transaction() as connection, own_change(connection):
            row = spelled_as(connection, limits, self._plant), limits.c.variable == name
            stored = connection.execute(sa.select(limits).where(*row).with_for_update()).first()
            old = _limit(stored) if stored else Limit(name)
            new = how(old)
            connection.execute(limits.delete().where(*row))
            if given := _given(new):
                connection.execute(
                    limits.insert().values(plant=self._plant, variable=name, **given)
                )
            who = self._who or local_user()
            note_changes(connection, [Change(self._plant, who, "limit", name, _given(old), given)])
        return new

    def _rows(self) -> Sequence[Any]:
        with self._database.transaction() as connection:
            query = sa.select(limits).where(spelled_as(connection, limits, self._plant))
            return connection.execute(query.order_by(limits.c.variable, limits.c.plant)).all()


def _limit(row: Any) -> Limit:
    return Limit(row.variable, _side(row.low, -math.inf), _side(row.high, math.inf))


def _given(limit: Limit) -> dict[str, float] | None:
    """Return the sides that are set by their columns, or None if neither is."""
    sides = {"low": limit.lower, "high": limit.upper}
    return {key: value for key, value in sides.items() if math.isfinite(value)} or None


def _fault(plant: Plant, row: Any) -> str:
    """A row that was typed in by SQL has passed no check."""
    limit, name = _limit(row), str(row.variable)
    specs = plant.file.process_variables | plant.file.inputs
    if name not in specs:
        return (
            f"The operator's limit on {name!r} is being ignored: {plant.name} has no such state "
            f"or input. {suggest(name, specs)}"
        )
    if any(
        side not in (None, unset) and _side(side, unset) == unset for side, unset in _sides(row)
    ):
        why = "has a side that is not a finite number, which is being ignored"
    elif limit.lower > limit.upper:
        why = "has its low side above its high side"
    elif any(
        math.isfinite(side) and not specs[name].min <= side <= specs[name].max
        for side in (limit.lower, limit.upper)
    ):
        why = "goes beyond the plant file's, which it can only narrow"
    else:
        return ""
    group = (plant.inputs if name in plant.file.inputs else plant.states).narrowed((limit,))
    low, high = group.named(group.lower)[name], group.named(group.upper)[name]
    return f"The operator's limit on {name} {why}. It is kept from {low:g} to {high:g}."


def _sides(row: Any) -> tuple[tuple[object, float], ...]:
    """Pair each side as it was typed with what stands for none."""
    return (row.low, -math.inf), (row.high, math.inf)


def _side(value: object, unset: float) -> float:
    return float(value) if isinstance(value, int | float) and math.isfinite(value) else unset
