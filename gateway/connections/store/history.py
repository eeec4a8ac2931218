"""The recorded cycles, events and audit trail of one plant."""

import itertools
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, fields
from datetime import datetime
from typing import Any, NamedTuple, TypeVar

import sqlalchemy as sa

from gateway.connections.store.database import Database
from gateway.connections.store.records import Authority, Change, Cycle, Event, Numbers, Settlement
from gateway.connections.store.schema import audit, cycles, events
from gateway.connections.store.spelling import spelled_as

Record = TypeVar("Record", Cycle, Event, Change)

_TABLES = {Cycle: cycles, Event: events, Change: audit}
_PAGE = 500
_SETTLE = cycles.update().where(cycles.c.uid == sa.bindparam("cycle_uid"))


@dataclass(frozen=True)
class Stamped:
    record: Cycle | Event | Change | Settlement
    recorded_at: datetime
    """On the gateway's wall clock, which the plant's clock need not follow."""


@dataclass(frozen=True)
class Page:
    """This says where a page of records lies. Pages go from the newest record to the oldest."""

    before: str | None = None
    """The uid of the last record on the page before. Unlike a count, new records do not move it."""
    start: datetime | None = None
    end: datetime | None = None


class Outline(NamedTuple):
    time: datetime
    authority: str
    profit: float | None
    mode: str
    result: str
    configuration: list[str]
    inputs: Numbers | None = None
    positions: Numbers | None = None


class History:
    def __init__(self, database: Database, plant_name: str) -> None:
        self._database, self._plant = database, plant_name

    def append(self, batch: Sequence[Stamped]) -> None:
        """A record that is there already is passed over, so a delivery may safely be repeated."""
        settlements = [vars(each.record) for each in batch if isinstance(each.record, Settlement)]
        with self._database.transaction() as connection:
            for kind, table in _TABLES.items():
                rows = {
                    vars(each.record)["uid"]: vars(each.record) | {"recorded_at": each.recorded_at}
                    for each in batch
                    if isinstance(each.record, kind)
                }
                for uid in (
                    connection.scalars(sa.select(table.c.uid).where(table.c.uid.in_(rows)))
                    if rows
                    else ()
                ):
                    del rows[uid]
                if rows:
                    connection.execute(table.insert(), list(rows.values()))
            if settlements:
                connection.execute(_SETTLE, settlements)

    def read(
        self, kind: type[Record], start: datetime | None = None, end: datetime | None = None
    ) -> Generator[Record]:
        """Stream the records of one kind, in order of time."""
        query = self._select(kind, start, end).order_by(_TABLES[kind].c.time, _TABLES[kind].c.id)
        return self._stream(kind, query)

    def as_recorded(
        self, start: datetime | None = None, end: datetime | None = None
    ) -> Generator[Cycle]:
        """The cycles as they ran, which is not in order of time once a clock is set back."""
        return self._stream(Cycle, self._select(Cycle, start, end).order_by(cycles.c.id))

    def last_cycles(self, count: int, start: datetime | None, end: datetime | None) -> list[Cycle]:
        """Return the last `count` cycles of a span, in order of time."""
        query = self._select(Cycle, start, end).order_by(cycles.c.time.desc(), cycles.c.id.desc())
        with self._database.transaction() as connection:
            return [Cycle(*row) for row in connection.execute(query.limit(count))][::-1]

    def outline(self, start: datetime, end: datetime) -> Generator[Outline]:
        """Stream cycles with no variables but the inputs, several times as fast as `read`."""
        columns = (cycles.c[name] for name in Outline._fields)
        query = sa.select(*columns).where(
            cycles.c.plant == self._plant, cycles.c.time >= start, cycles.c.time < end
        )
        query = query.order_by(cycles.c.time, cycles.c.id).execution_options(yield_per=_PAGE)
        with self._database.transaction() as connection:
            yield from map(Outline._make, connection.execute(query))

    def span(self) -> tuple[datetime, datetime] | None:
        """The times of the first and the last cycle."""
        with self._database.transaction() as connection:
            first, last = (
                connection.scalar(
                    sa.select(end(cycles.c.time)).where(cycles.c.plant == self._plant)
                )
                for end in (sa.func.min, sa.func.max)
            )
        return (first, last) if first and last else None

    def newest(self, kind: type[Record], count: int) -> list[Record]:
        """Return the `count` records that were stored last, the newest first."""
        return self._page(kind, self._select(kind), count)

    def events(
        self, count: int, page: Page, words: Sequence[str] = (), severities: Sequence[str] = ()
    ) -> list[Event]:
        """Return a page of the events that have all the words, and any of the severities."""
        query = self._select(Event, page.start, page.end)
        for word in words:
            query = query.where(events.c.message.icontains(word, autoescape=True))
        if severities:
            query = query.where(events.c.severity.in_(severities))
        return self._page(Event, query, count, page.before)

    def changes(self, count: int, page: Page, is_wanted: Callable[[Change], bool]) -> list[Change]:
        """Return a page of those lines of the audit trail that are wanted."""
        query = self._select(Change, page.start, page.end)
        found: list[Change] = []
        before = page.before
        while len(found) < count and (batch := self._page(Change, query, _PAGE, before)):
            found += itertools.islice(filter(is_wanted, batch), count - len(found))
            before = batch[-1].uid
        return found

    def _page(
        self,
        kind: type[Record],
        query: "sa.Select[*tuple[Any, ...]]",
        count: int,
        before: str | None = None,
    ) -> list[Record]:
        """Return the newest records of a query, of those stored before the one with that uid."""
        table = _TABLES[kind]
        with self._database.transaction() as connection:
            if before is not None:
                last = connection.scalar(sa.select(table.c.id).where(table.c.uid == before))
                query = query.where(table.c.id < (last or 0))
            rows = connection.execute(query.order_by(table.c.id.desc()).limit(count))
            return [kind(*row) for row in rows]

    def latest(self, *, in_charge: bool = False) -> Stamped | None:
        """The cycle that was recorded last; with `in_charge`, not one of a gateway in shadow."""
        query = self._select(Cycle).add_columns(cycles.c.recorded_at).order_by(cycles.c.id.desc())
        if in_charge:
            query = query.where(cycles.c.authority != Authority.SHADOW)
        with self._database.transaction() as connection:
            row = connection.execute(query.limit(1)).first()
        return Stamped(Cycle(*row[:-1]), row[-1]) if row else None

    def last_switch(self) -> Change | None:
        """The last change of mode by an operator, apart from one from shadow to shadow."""
        query = self._select(Change).where(audit.c.action == "switch").order_by(audit.c.id.desc())
        with self._database.transaction() as connection:
            switches = [Change(*row) for row in connection.execute(query.limit(_PAGE))]
        return next((s for s in switches if {"mode": "control"} in (s.before, s.after)), None)

    def _stream(
        self, kind: type[Record], query: "sa.Select[*tuple[Any, ...]]"
    ) -> Generator[Record]:
        with self._database.transaction() as connection:
            for row in connection.execute(query.execution_options(yield_per=_PAGE)):
                yield kind(*row)

    def _select(
        self, kind: type[Record], start: datetime | None = None, end: datetime | None = None
    ) -> "sa.Select[*tuple[Any, ...]]":
        table = _TABLES[kind]
        query = sa.select(*(table.c[field.name] for field in fields(kind)))
        ours = table.c.plant == self._plant
        if table is audit:
            # A change by SQL stands under the plant's name as it was typed.
            with self._database.transaction() as connection:
                ours = spelled_as(connection, audit, self._plant)
        query = query.where(ours)
        query = query.where(table.c.time >= start) if start else query
        return query.where(table.c.time < end) if end else query
