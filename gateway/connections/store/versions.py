"""Every version of a plant file that a gateway has run, with who brought it in and when."""

import json
from dataclasses import dataclass
from datetime import UTC, datetime

import sqlalchemy as sa

from gateway.connections.store.database import Database
from gateway.connections.store.schema import plant_versions
from gateway.model import Plant
from gateway.model.plant import plant_from


@dataclass(frozen=True)
class Version:
    """One version of a plant file."""

    version: str
    who: str
    since: datetime
    """When a gateway first ran it. The audit trail has each later return to it."""
    content: str
    """The whole file as JSON, with what it `extends` and the site's `ready_margin` laid in."""

    @classmethod
    def of(cls, plant: Plant, who: str) -> "Version":
        """Return the version that a gateway begins to run now."""
        content = json.dumps(plant.file.model_dump(exclude_defaults=True))
        return cls(plant.version, who, datetime.now(UTC), content)

    def plant(self) -> Plant:
        """Return the plant that this version describes."""
        return plant_from(json.loads(self.content), f"version {self.version} of the plant file")


class Versions:
    """The stored versions of one plant's file."""

    def __init__(self, database: Database, plant_name: str) -> None:
        self._database = database
        self._plant = plant_name

    def add(self, version: Version) -> None:
        """Store a version, unless it is there already."""
        if self.find(version.version) is None:
            with self._database.transaction() as connection:
                connection.execute(plant_versions.insert(), vars(version) | {"plant": self._plant})

    def find(self, version: str) -> Version | None:
        """Return the version of that name, if it was ever stored."""
        return next(iter(self._select(plant_versions.c.version == version)), None)

    def all(self) -> list[Version]:
        """Return every version, the oldest first."""
        return self._select()

    def _select(self, *conditions: sa.ColumnElement[bool]) -> list[Version]:
        columns = plant_versions.c
        query = sa.select(columns.version, columns.who, columns.since, columns.content)
        query = query.where(columns.plant == self._plant, *conditions).order_by(columns.since)
        with self._database.transaction() as connection:
            return [Version(*row) for row in connection.execute(query)]
