"""The isolations of a live gateway, each kept in the database and in the state folder."""

import asyncio
import contextlib
import time
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import Future
from dataclasses import replace

from gateway.connections.site.site import Site
from gateway.connections.store.database import Database
from gateway.connections.store.isolations.clearances import Clearances
from gateway.connections.store.isolations.register import IsolationRegister
from gateway.connections.store.isolations.table import Isolations
from gateway.connections.store.records import Window
from gateway.connections.store.state_folder import StateFolder
from gateway.model.isolation import Isolation

_RECOUNT_SECONDS = 10.0
"""How often a copy is written although only the time has moved on."""
_VOUCH_SECONDS = 1.0


class StoredRegister(IsolationRegister):
    """The cycle calls what it inherits. The rest waits for a disk, and is for other threads."""

    hears_releases = True

    def __init__(
        self, site: Site, database: Database, prompt: Callable[[], Sequence[Future[None]]]
    ) -> None:
        """`prompt` has those threads do their work."""
        super().__init__(site.setpoint_nodes, confirm=site.file.policy.hand_back == "confirm")
        self._table, self._folder = Isolations(site, database), StateFolder(site)
        self._clearances, self._prompt = Clearances(database, site.plant), prompt
        self._counted_at: dict[str, float] = {}
        """For each one that a copy may yet have to hear of, when its time was last counted."""
        self._in_table, self._in_folder = _Copies(), _Copies()
        self._vouching: tuple[tuple[Window, ...], float] = (), 0.0
        self._vouched: tuple[tuple[Window, ...], float] = (), 0.0
        for isolation in self._folder.isolations():
            self.put(isolation)

    def adopt_site(self, site: Site, database: Database) -> None:
        """Know equipment and sensors by another version of the plant file, with the same inputs."""
        self._table = Isolations(site, database)
        self._clearances = Clearances(database, site.plant)

    @property
    def trouble(self) -> str:
        damaged = [str(path) for path in self._folder.damaged if path.exists()]
        remedy = "Make sure that every actuator with a crew on it has a window, and delete it."
        return f"The isolation in {damaged[0]} cannot be read. {remedy}" if damaged else ""

    def put(self, isolation: Isolation) -> None:
        with self._lock:
            super().put(isolation)
            self._counted_at[isolation.uid] = time.monotonic()

    def is_stored(self, uid: str) -> bool:
        return super().is_stored(uid) and uid in self._in_table and uid in self._in_folder

    async def flush(self, patience: float) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(patience):
                for done in self._prompt():
                    await asyncio.wrap_future(done)

    def vouch(self, windows: Collection[Window], seconds: float) -> None:
        self._vouching = tuple(windows), time.monotonic() + seconds

    def read_table(self) -> list[Isolation]:
        """What the database knows, for `adopt`."""
        stored = self._table.read(list(self._counted_at))
        for uid in self._in_table.keys() - {each.uid for each in stored}:
            del self._in_table[uid]
        for each in stored:
            self._in_table[each.uid] = each, self._in_table.get(each.uid, (each, 0.0))[1]
        return list(map(self._table.settled, stored))

    def adopt(self, stored: Collection[Isolation]) -> None:
        """The time that we have counted ourselves is better than what a copy has aged by."""
        with self._lock:
            for each in stored:
                known = self._known(each.uid)
                self._counted_at.setdefault(each.uid, time.monotonic())
                counted = replace(each, reached=None) if known and known.reached else each
                self._replace(counted.merged(known) if known else each)

    def write_table(self) -> None:
        for isolation in filter(self._in_table.is_behind, self._unsettled()):
            self.adopt([stored := self._table.write(isolation)])
            self._in_table[isolation.uid] = stored, time.monotonic()

    def write_folder(self) -> None:
        """A release is kept there only until the database has it."""
        for isolation in self._unsettled():
            uid, (stored, _) = isolation.uid, self._in_table.get(isolation.uid, (None, 0.0))
            if isolation.release and stored and stored.release:
                self._folder.forget(uid)
                self._in_folder.pop(uid, None)
                with self._lock:
                    del self._counted_at[uid]
            elif self._in_folder.is_behind(isolation):
                self._folder.keep(isolation)
                self._in_folder[uid] = isolation, time.monotonic()

    def write_clearances(self) -> None:
        """Again and again, since they lapse in seconds."""
        (windows, until), (before, given_at), now = self._vouching, self._vouched, time.monotonic()
        windows = windows if now < until else ()
        if windows != before or (windows and now - given_at >= _VOUCH_SECONDS):
            self._clearances.give(windows, [window.id for window in before])
            self._vouched = windows, now

    def _unsettled(self) -> list[Isolation]:
        """Return the isolations that a copy may yet have to hear of, counted up to now."""
        with self._lock:
            known = ((self._known(uid), at) for uid, at in self._counted_at.items())
            return [each.after(each.pace * (time.monotonic() - at)) for each, at in known if each]


class _Copies(dict[str, tuple[Isolation, float]]):
    """These are the isolations that one place holds, by uid, with when we last wrote each."""

    def is_behind(self, isolation: Isolation) -> bool:
        if (found := self.get(isolation.uid)) is None:
            return True
        copy, written_at = found
        is_old = not isolation.release and time.monotonic() - written_at >= _RECOUNT_SECONDS
        return is_old or replace(copy, reached=isolation.reached, pace=isolation.pace) != isolation
