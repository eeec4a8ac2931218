"""Records on their way to the database, kept on the local disk until they are there."""

import contextlib
import itertools
import logging
import sqlite3
from collections import deque
from collections.abc import Callable, Sequence
from pathlib import Path

from pydantic import TypeAdapter

from gateway.connections.store.database import SMALL_CACHE
from gateway.connections.store.history import Stamped

log = logging.getLogger(__name__)

_BATCH = 200
_MOST_IN_MEMORY = 20_000
_BUSY_SECONDS = 0.02
_STAMPED = TypeAdapter(Stamped)


class Spool:
    """A small SQLite file, which survives a kill. If the disk fails, records wait in memory.

    One thread appends and another delivers. Several processes may share the file.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._connections: dict[str, sqlite3.Connection] = {}
        self._in_memory: deque[Stamped] = deque()
        self.trouble = ""
        """Why the last record could not be put on disk."""

    def append(self, entry: Stamped) -> None:
        try:
            self._connection("append", _BUSY_SECONDS).execute(
                "INSERT INTO outbox (entry) VALUES (?)", [_STAMPED.dump_json(entry)]
            )
            self.trouble = ""
        except (OSError, sqlite3.Error) as error:
            full = len(self._in_memory) >= _MOST_IN_MEMORY
            if full or getattr(error, "sqlite_errorcode", None) != sqlite3.SQLITE_BUSY:
                self.trouble = (
                    f"History cannot be spooled to {self._path}, "
                    f"and {'is being lost' if full else 'waits in memory'}: {error}."
                )
            if not full:
                self._in_memory.append(entry)

    def deliver(self, send: Callable[[Sequence[Stamped]], None]) -> None:
        """Send all that waits. A record is forgotten only after `send` has returned."""
        with contextlib.suppress(OSError, sqlite3.Error):
            connection = self._connection("deliver", 1.0)
            while rows := connection.execute(
                "SELECT id, entry FROM outbox ORDER BY id LIMIT ?", [_BATCH]
            ).fetchall():
                send([_STAMPED.validate_json(entry) for _, entry in rows])
                connection.execute("DELETE FROM outbox WHERE id <= ?", [rows[-1][0]])
        while batch := list(itertools.islice(self._in_memory.copy(), _BATCH)):
            send(batch)
            for _ in batch:
                self._in_memory.popleft()

    def close(self) -> None:
        for connection in self._connections.values():
            connection.close()
        if self._in_memory:
            log.error("%d records could be neither spooled nor delivered.", len(self._in_memory))

    def _connection(self, purpose: str, timeout: float) -> sqlite3.Connection:
        if purpose not in self._connections:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            connection = sqlite3.connect(
                self._path, timeout, isolation_level=None, check_same_thread=False
            )
            try:
                # Only the deliverer checkpoints, so that an append never waits for the disk.
                connection.executescript(
                    f"PRAGMA journal_mode=WAL; PRAGMA synchronous=NORMAL; {SMALL_CACHE};"
                    f"PRAGMA wal_autocheckpoint={0 if purpose == 'append' else 200};"
                    "CREATE TABLE IF NOT EXISTS outbox (id INTEGER PRIMARY KEY AUTOINCREMENT, "
                    "entry BLOB)"
                )
            except sqlite3.Error:
                connection.close()
                raise
            self._connections[purpose] = connection
        return self._connections[purpose]
