"""The services' meters in the database, and the readings by which they are set.

A meter has one writer: the gateway in charge, or a command while there is none. Anyone else adds a
row to `meter_reading`, and so does each service's window once it is done. Whoever holds a meter
takes in the rows that are newer than its `last_reading`, so none is ever lost or applied twice.
"""

import contextlib
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import sqlalchemy as sa
from pydantic import TypeAdapter, ValidationError

from gateway.base.errors import BadInputError, suggest
from gateway.base.instants import format_instant, from_seconds, parse_instant
from gateway.connections.store.audit import note_changes
from gateway.connections.store.database import Database, RefusedValueError
from gateway.connections.store.entry import Entry
from gateway.connections.store.records import Change, Status
from gateway.connections.store.schema import meter_readings, service_meters, windows
from gateway.connections.store.spelling import plain, spelled_as
from gateway.model import Plant
from gateway.model.meter import Due, Meter, MeterReading, Use
from gateway.model.past import DAY

AMOUNTS = (*Use._fields, "days")
"""The columns of a reading that set a meter."""
_RECORD = TypeAdapter(Meter)
_MOST_DAYS = 36_500.0
"""A century. A service that is longer ago or further ahead has no date that all databases take."""


@dataclass(frozen=True)
class Readings:
    """The rows of `meter_reading` for one plant, in the order in which they were given."""

    usable: tuple[MeterReading, ...] = ()
    faults: Mapping[int, str] = field(default_factory=dict)
    """By the id of each other row, a sentence on what is wrong with it."""


class StoredMeters:
    """One plant's rows of `service_meter` and `meter_reading`."""

    def __init__(self, database: Database, plant: Plant) -> None:
        self._database = database
        self._plant = plant

    def read(self) -> dict[str, Meter]:
        """Return the meters by service. One whose record cannot be read keeps its plain columns."""
        query = sa.select(service_meters).filter_by(plant=self._plant.name)
        with self._database.transaction() as connection:
            return {row.service: _meter(row) for row in connection.execute(query)}

    def write(self, meters: Mapping[str, Meter], dues: Mapping[str, Due]) -> None:
        """Store the meters with their due dates.

        A service that the plant file no longer has keeps its row, in case that was a slip.
        """
        plant = self._plant
        ours = service_meters.update().filter_by(plant=plant.name)
        with self._database.transaction() as connection:
            for name, meter in meters.items():
                values = self._columns(name, meter, dues.get(name, Due()))
                if not connection.execute(ours.filter_by(service=name).values(values)).rowcount:
                    keys = {"plant": plant.name, "service": name}
                    connection.execute(service_meters.insert().values(keys | values))
            gone = service_meters.c.service.not_in(list(plant.services))
            retiring = ours.where(gone, service_meters.c.retired_at.is_(None))
            connection.execute(retiring.values(retired_at=service_meters.c.counted_at))

    def add(self, reading: MeterReading, who: str) -> None:
        """Store a person's reading, with a line of the audit trail."""
        row = self._reading_columns(reading)
        given = {key: row[key] for key in ("read_at", *AMOUNTS) if row[key] is not None}
        change = Change(self._plant.name, who, "meter", f"service {reading.service}", None, given)
        with self._database.transaction() as connection:
            connection.execute(meter_readings.insert().values(row))
            note_changes(connection, [change])

    def note_completions(self, now: float) -> None:
        """Add a reading of zero for each service's window that is done and has none yet.

        A window that was completed before its end is dated `now`.
        """
        for entry in self._unnoted_windows():
            service = entry.service_in(self._plant)
            if service is None:
                continue
            # Another program may note the same window, and a row's times may be nonsense.
            with contextlib.suppress(RefusedValueError, BadInputError):
                time = min(entry.end.timestamp(), now)
                row = self._reading_columns(MeterReading(service.name, time, days=0.0))
                row |= {"window_id": entry.id, "window_start": str(entry.starts_at)}
                with self._database.transaction() as connection:
                    connection.execute(meter_readings.insert().values(row))

    def readings(self, now: float, meters: Mapping[str, Meter]) -> Readings:
        """Return the readings that any of the `meters` may lack. One with no time is of `now`."""
        names = self._plant.services
        after = min((meters[n].last_reading if n in meters else 0 for n in names), default=0)
        with self._database.transaction() as connection:
            ours = spelled_as(connection, meter_readings, self._plant.name)
            query = sa.select(meter_readings).where(ours, meter_readings.c.id > after)
            rows = connection.execute(query.order_by(meter_readings.c.id)).all()
        usable = []
        faults = {}
        for row in rows:
            try:
                usable.append(self._reading(row, now))
            except BadInputError as error:
                # The completions of a service that has left the plant file are nobody's mistake.
                if row.window_id is None:
                    faults[row.id] = f"Row {row.id} of meter_reading is not used: {error}"
        return Readings(tuple(usable), faults)

    def _unnoted_windows(self) -> list[Entry]:
        """Return the done windows that may be a service's and have no reading."""
        services = self._plant.services.values()
        names = [name.lower() for each in services for name in (each.name, each.title)]
        names_one = sa.func.lower(sa.func.trim(windows.c.actuator)).in_(names)
        is_noted = sa.exists().where(
            meter_readings.c.window_id == windows.c.id,
            meter_readings.c.window_start == windows.c.starts_at,
        )
        with self._database.transaction() as connection:
            query = sa.select(windows).where(
                spelled_as(connection, windows, self._plant.name),
                sa.func.lower(sa.func.trim(windows.c.status)) == Status.DONE.value,
                windows.c.service.is_not(None) | names_one,
                ~is_noted,
            )
            return [Entry(*row) for row in connection.execute(query.order_by(windows.c.ends_at))]

    def _reading(self, row: Any, now: float) -> MeterReading:
        """Return what a row says, or raise `BadInputError` with the reason why it says nothing."""
        services = self._plant.services
        name = next((each for each in services if plain(each) == plain(row.service)), None)
        if name is None:
            hint = suggest(str(row.service), services)
            raise BadInputError(f"the plant file has no service '{row.service}'. {hint}")
        amounts = {key: getattr(row, key) for key in AMOUNTS}
        check_amounts(amounts)
        time = parse_instant(str(row.read_at)).timestamp() if row.read_at else now
        return MeterReading(name, min(time, now), **amounts, id=row.id, window_id=row.window_id)

    def _reading_columns(self, reading: MeterReading) -> dict[str, Any]:
        amounts = {key: getattr(reading, key) for key in AMOUNTS}
        read_at = format_instant(from_seconds(reading.time))
        return {"plant": self._plant.name, "service": reading.service, "read_at": read_at} | amounts

    def _columns(self, name: str, meter: Meter, due: Due) -> dict[str, Any]:
        service = self._plant.services[name]
        due_at = _date(due.time, meter)
        return {
            "actuator": service.on,
            **meter.use._asdict(),
            "days": meter.days(meter.counted_at),
            "unknown_hours": meter.unknown_hours,
            **{f"every_{key}": service.every.get(key) for key in AMOUNTS},
            "used": due.used,
            "serviced_at": _date(meter.since, meter) if meter.is_dated else None,
            "counted_at": from_seconds(meter.counted_at),
            "due_at": due_at,
            "due_by": due.by if due_at else None,
            "retired_at": None,
            "record": _RECORD.dump_python(meter, mode="json"),
        }


def check_amounts(amounts: Mapping[str, object]) -> None:
    """Raise `BadInputError` unless a reading gives some amount, and only such as can be true."""
    given = {key: value for key, value in amounts.items() if value is not None}
    if not given:
        raise BadInputError(f"it sets nothing. Give any of {', '.join(amounts)}.")
    for key, value in given.items():
        most = _MOST_DAYS if key.endswith("days") else math.inf
        if not (isinstance(value, int | float) and 0 <= value < most):
            raise BadInputError(
                f"{key} is {value!r}. Give the amount since the last service, as 0 or more."
            )


def _date(time: float, meter: Meter) -> datetime | None:
    """Return an instant to the second, or None if it is too far from the present to be a date."""
    days = abs(time - meter.counted_at) / DAY
    return from_seconds(round(time)) if days <= _MOST_DAYS else None


def _meter(row: Any) -> Meter:
    with contextlib.suppress(ValidationError):
        return _RECORD.validate_python(row.record)
    counted_at = row.counted_at.timestamp()
    use = Use(row.run_hours, row.starts, row.travel)
    since = counted_at - row.days * DAY
    return Meter(since, counted_at, use, row.unknown_hours, is_dated=row.serviced_at is not None)
