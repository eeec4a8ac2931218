"""The limits as each recorded cycle had them, with what the plant then did.

The report uses this to judge each cycle against the limits that were in force at the time. A
trend draws them as they were. A cycle's limits are in its briefing, the record of all that the
cycle was given, and in the version of the plant file that it names.
"""

import functools
from collections.abc import Generator, Mapping
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import sqlalchemy as sa
from pydantic import TypeAdapter

from gateway.connections.store.database import Database
from gateway.connections.store.records import Numbers
from gateway.connections.store.schema import cycles
from gateway.connections.store.versions import Version, Versions
from gateway.model import Limits, Plant

_FORMAT = TypeAdapter(Limits)
_PAGE = 500
"""The rows fetched at a time. Far fewer cost round trips to the database, and far more memory."""
_LIMITED = sa.select(
    *cycles.c[
        "time", "measurements", "estimates", "inputs", "positions", "configuration", "version"
    ],
    cycles.c.briefing["seen", "limits"].label("limits"),
).order_by(cycles.c.time, cycles.c.id)


class Limited(NamedTuple):
    """This is one recorded cycle: the operator's limits, and the values that they apply to."""

    time: float
    plant: Plant
    """The plant as its file then described it."""
    limits: Limits
    states: Numbers
    """Each state's measurement, or its estimate where there was no good measurement."""
    inputs: Numbers
    """The read-back of each input in service, or its command where there was no good read-back."""
    measurements: Numbers
    """What was measured, with the disturbances that a limit may follow."""


class LimitHistory:
    """The limits in a plant's recorded cycles, from `start` until before `end`."""

    def __init__(self, database: Database, plant: Plant, start: datetime, end: datetime) -> None:
        self._database = database
        self._plant = plant
        self._start = start
        self._end = end
        self._until_the_end = (cycles.c.plant == plant.name, cycles.c.time < end)
        self._within = (*self._until_the_end, cycles.c.time >= start)

    def has_other_limits(self) -> bool:
        """Return whether any cycle had an operator's limit, or another version of the file."""
        first_name = cycles.c.briefing["seen", "limits", 0, "name"].as_string()
        is_other = first_name.is_not(None) | (cycles.c.version != self._plant.version)
        query = sa.select(cycles.c.id).where(*self._within, is_other).limit(1)
        with self._database.transaction() as connection:
            return connection.scalar(query) is not None

    def read(self) -> Generator[Limited]:
        """Stream every cycle, in order of time."""
        query = _LIMITED.where(*self._within).execution_options(yield_per=_PAGE)
        stored = self._stored_versions()
        with self._database.transaction() as connection:
            for row in connection.execute(query):
                yield _limited(row, self._plant_of(row.version, stored))

    def sample(self, count: int) -> list[Limited]:
        """Return up to `count` cycles that are spread over the span, in order of time.

        Each is found through the index, so a year takes no longer than an hour.
        """
        step = (self._end - self._start) / count
        query = _LIMITED.where(*self._until_the_end, cycles.c.time >= sa.bindparam("since"))
        query = query.limit(1)
        found = []
        since = self._start
        stored = self._stored_versions()
        with self._database.transaction() as connection:
            while row := connection.execute(query, {"since": since}).first():
                found.append(_limited(row, self._plant_of(row.version, stored)))
                since = row.time + max(step, timedelta(milliseconds=1))
        return found

    def _stored_versions(self) -> dict[str, Version]:
        return {each.version: each for each in Versions(self._database, self._plant.name).all()}

    def _plant_of(self, version: str | None, stored: Mapping[str, Version]) -> Plant:
        """Return the plant of a cycle's version, or the present one if that is not known."""
        if version is None or version == self._plant.version or version not in stored:
            return self._plant
        return _built(stored[version])


@functools.lru_cache(maxsize=16)
def _built(version: Version) -> Plant:
    """Build a version's equations once, since an open trend asks for them every second."""
    return version.plant()


def _limited(row: "sa.Row[*tuple[Any, ...]]", plant: Plant) -> Limited:
    measured = {name: value for name, value in row.measurements.items() if value is not None}
    actual = row.inputs | (row.positions or {})
    in_service = {name: value for name, value in actual.items() if name not in row.configuration}
    limits = _FORMAT.validate_python(row.limits or ())
    return Limited(
        row.time.timestamp(), plant, limits, row.estimates | measured, in_service, row.measurements
    )
