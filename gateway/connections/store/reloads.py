"""Requests to take up a changed plant file, on their way to a running gateway and back.

A request names a version, and never carries one. The gateway reads the file from its own disk, so
the right to write to the database is no right to change the model.
"""

from collections import deque
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from enum import StrEnum

import sqlalchemy as sa

from gateway.connections.store.audit import local_user
from gateway.connections.store.database import Database
from gateway.connections.store.schema import reload_requests
from gateway.connections.store.versions import Version, Versions
from gateway.model import Plant


class Stage(StrEnum):
    """How far a request has got."""

    ASKED = "asked"
    WORKING = "working"
    IN_FORCE = "in_force"
    BAD = "bad"
    UNSAFE = "unsafe"
    FAILED = "failed"

    @property
    def is_final(self) -> bool:
        """Whether the request has had its answer."""
        return self not in (Stage.ASKED, Stage.WORKING)


@dataclass(frozen=True)
class Request:
    """A request, with the gateway's last word on it."""

    id: int
    version: str
    who: str
    stage: Stage
    message: str
    beats: int
    """How often the gateway has shown that it is still at work on it."""


class Requests:
    """The table of one plant's requests."""

    def __init__(self, database: Database, plant_name: str) -> None:
        self._database = database
        self._plant = plant_name

    def ask(self, version: str, who: str) -> int:
        """Add a request, and return its id."""
        row = {"plant": self._plant, "version": version, "who": who, "asked_at": datetime.now(UTC)}
        row |= {"stage": Stage.ASKED, "message": "Waiting for the gateway", "beats": 0}
        with self._database.transaction() as connection:
            key = connection.execute(reload_requests.insert(), row).inserted_primary_key
        assert key is not None
        return int(key[0])

    def after(self, request_id: int) -> list[Request]:
        """Return the requests that have a higher id, in order."""
        columns = reload_requests.c
        query = sa.select(*(columns[name] for name in Request.__annotations__))
        query = query.where(columns.plant == self._plant, columns.id > request_id)
        with self._database.transaction() as connection:
            rows = connection.execute(query.order_by(columns.id)).all()
        return [replace(Request(*row), stage=Stage(row.stage)) for row in rows]

    def take(self, request_id: int, stage: Stage, message: str) -> bool:
        """Move on a request that nobody has taken yet, and return whether it was still there."""
        return self._update(request_id, stage, message, reload_requests.c.stage == Stage.ASKED)

    def answer(self, request_id: int, stage: Stage, message: str) -> None:
        """Say how a request that was taken is getting on, or how it has ended."""
        self._update(request_id, stage, message)

    def _update(
        self, request_id: int, stage: Stage, message: str, *conditions: sa.ColumnElement[bool]
    ) -> bool:
        update = reload_requests.update().where(reload_requests.c.id == request_id, *conditions)
        values = {"stage": stage, "message": message, "beats": reload_requests.c.beats + 1}
        with self._database.transaction() as connection:
            return bool(connection.execute(update.values(values)).rowcount)


class ReloadDesk:
    """A running gateway's side. `read` and `write` are for the store's threads, and may wait."""

    def __init__(self, database: Database, plant: Plant) -> None:
        self._requests = Requests(database, plant.name)
        self._versions = Versions(database, plant.name)
        self._unstored = deque([Version.of(plant, local_user())])
        self._dealt_with: int | None = None
        """The id of the last request that needs nothing more of this gateway."""
        self._words: dict[int, tuple[Stage, str]] = {}
        """What there is to say of each request that this gateway has taken."""
        self.waiting: deque[Request] = deque()
        """What to load: a request that was taken, or one that another gateway has put in force."""

    def read(self, *, is_in_charge: bool) -> None:
        """Take the new requests if in charge, and note those that another gateway has obeyed."""
        requests = self._requests.after(self._dealt_with or 0)
        if self._dealt_with is None:
            # Whatever was asked of an earlier gateway, this one has just read the file.
            self._dealt_with = max((each.id for each in requests), default=0)
            return
        for request in requests:
            if not (is_in_charge or request.stage.is_final):
                return
            if request.stage is Stage.IN_FORCE:
                self.waiting.append(request)
            elif self._requests.take(request.id, Stage.WORKING, "Reading the file"):
                self.say(request, Stage.WORKING, "Reading the file")
                self.waiting.append(request)
            self._dealt_with = request.id

    def say(self, request: Request, stage: Stage, message: str) -> None:
        """Have a word on a request stored, without waiting for it."""
        self._words[request.id] = stage, message

    def keep(self, plant: Plant, who: str) -> None:
        """Have a version stored, without waiting for it."""
        self._unstored.append(Version.of(plant, who))

    def write(self) -> None:
        """Store the versions, and then the words. A request at work gets a beat each time."""
        while self._unstored:
            self._versions.add(self._unstored[0])
            self._unstored.popleft()
        for request_id, (stage, message) in self._words.copy().items():
            self._requests.answer(request_id, stage, message)
            if stage.is_final:
                del self._words[request_id]
