"""A session that is kept up: opened again after a loss, also between cycles, with back-off.

Of a redundant pair, the server in use is kept for as long as it is well. Then the other is tried.
"""

import asyncio
import contextlib
import logging
import time
from collections.abc import Collection, Iterator, Sequence

from asyncua import ua

from gateway.base.errors import GatewayError, LinkError
from gateway.connections.channel import Channel, Handle
from gateway.connections.opcua.batching import Batchers
from gateway.connections.opcua.security import Expiry
from gateway.connections.signals.points import Point, look_up, refuse_unfit
from gateway.connections.signals.sessions import new_session
from gateway.connections.site.roles import Role
from gateway.connections.site.site import Site

log = logging.getLogger(__name__)

_FIRST_BACK_OFF = 0.25
_LONGEST_BACK_OFF = 8.0


class Connection:
    def __init__(self, site: Site, *, writing: bool) -> None:
        self.site, self._writing = site, writing
        self._servers = site.servers
        self._server = self._servers[0]
        self._session: Channel | None = None
        self._batchers, self._changing = Batchers(), asyncio.Lock()
        self._tending: asyncio.Task[None] | None = None
        self._leaving: set[asyncio.Task[None]] = set()
        """The sessions with a server of a pair that are still being closed."""
        self._back_off, self._retry_at = _FIRST_BACK_OFF, 0.0
        self._trouble = f"The link to {site.endpoint} is not open."
        self.points: list[Point] = []
        self.expiries: list[Expiry] = []
        self.server_time = ua.DataValue()
        """The server's clock at the last read that it vouched for. Modbus has none."""

    @property
    def endpoint(self) -> str:
        """The server that is in use, or that was last."""
        return self._server.endpoint

    @property
    def is_redundant(self) -> bool:
        """Whether there is a partner to switch to."""
        return len(self._servers) > 1

    async def open(self) -> None:
        await self._reopen()
        self._tending = self._tending or asyncio.create_task(self._tend())

    def check(self, site: Site) -> None:
        """Raise `BadInputError` if the tags could not serve another version of the plant file."""
        refuse_unfit(self.points, site, writing=self._writing)

    def allow_writing(self) -> None:
        """Allow writes on a connection that was opened only for reading.

        Raises `BadInputError` if a tag is read-only.
        """
        refuse_unfit(self.points, self.site, writing=True)
        self._writing = True

    async def close(self) -> None:
        tending, self._tending = self._tending, None
        try:
            if tending:
                tending.cancel()
                await asyncio.wait([tending])
        finally:
            await self._drop()
            await asyncio.gather(*self._leaving)

    async def restore(self) -> None:
        """Return at once if the session is up. Otherwise try again, if the back-off is over."""
        if not self.is_up:
            if time.monotonic() < self._retry_at:
                raise LinkError(self._trouble)
            try:
                await self._reopen()
            except GatewayError as error:
                self._hold_off()
                self._trouble = str(error)
                raise LinkError(self._trouble) from None

    def points_in(self, *roles: Role) -> list[Point]:
        """Return the points in those roles, as the latest session found them."""
        return [point for point in self.points if point.role in roles]

    async def read_points(
        self,
        roles: Collection[Role],
        others: Sequence[Handle] = (),
        *,
        names: Collection[str] = (),
        vouched: bool = False,
    ) -> tuple[list[tuple[Point, ua.DataValue]], list[ua.DataValue]]:
        """Read the points in some `roles`, all those of some `names`, and any `other` nodes.

        Each point comes with the part of its value that is meant. If the values must be `vouched`
        for, the server's health is read with them, and so is `server_time`.

        A read that fails is tried once more, on a new session, in which the ids may be others.
        """
        for last_try in (False, True):
            await self.restore()
            session = self._session
            assert session is not None
            points = [each for each in self.points if each.role in roles or each.name in names]
            nodes = [*(point.node for point in points), *others]
            try:
                data = await self.read([*nodes, *(session.vitals if vouched else ())])
                if vouched:
                    self._vouch(session, data[len(nodes) :])
                break
            except LinkError:
                if not session.ended.is_set():
                    raise
                if last_try:
                    self._hold_off()
                    raise
        selected = [(point, point.select(each)) for point, each in zip(points, data, strict=False)]
        return selected, data[len(points) : len(nodes)]

    def _vouch(self, session: Channel, vitals: Sequence[ua.DataValue]) -> None:
        """Raise `LinkError` if the server is unwell, and leave it if it has a partner."""
        with self._using_session() if self.is_redundant else contextlib.nullcontext():
            self.server_time = session.vouch(vitals)

    async def read(self, nodes: Sequence[Handle]) -> list[ua.DataValue]:
        with self._using_session() as session:
            values = await session.read(nodes)
        self._back_off, self._retry_at = _FIRST_BACK_OFF, 0.0
        return values

    async def write(self, values: Sequence[tuple[Handle, ua.Variant]]) -> list[ua.StatusCode]:
        """Never tried again: one that got no answer may have been made, and has aged since."""
        with self._using_session() as session:
            return await session.write(values)

    @property
    def is_up(self) -> bool:
        return self._session is not None and not self._session.ended.is_set()

    @contextlib.contextmanager
    def _using_session(self) -> Iterator[Channel]:
        if (session := self._session) is None:
            raise LinkError(self._trouble)
        try:
            yield session
        except LinkError as error:
            self._trouble = str(error)
            session.ended.set()
            raise

    def _hold_off(self) -> None:
        self._retry_at = time.monotonic() + self._back_off
        self._back_off = min(2 * self._back_off, _LONGEST_BACK_OFF)

    async def _tend(self) -> None:
        """Reconnect whenever the session ends.

        This has a back-off of its own, so that its failures never cost a cycle its try.
        """
        pause = _FIRST_BACK_OFF
        while True:
            began = time.monotonic()
            if self._session:
                await self._session.ended.wait()
            if time.monotonic() - began > _LONGEST_BACK_OFF:
                pause = _FIRST_BACK_OFF
            await asyncio.sleep(pause)
            pause = min(2 * pause, _LONGEST_BACK_OFF)
            with contextlib.suppress(GatewayError):
                await self._reopen()

    async def _reopen(self) -> None:
        """Connect to the first server that will do. The one that was in use is tried last."""
        async with self._changing:
            if self.is_up:
                return
            await self._drop()
            first = self._servers.index(self._server) + 1 if self.points else 0
            errors: list[GatewayError] = []
            for server in (*self._servers[first:], *self._servers[:first]):
                try:
                    await self._connect_within_limits(server)
                    return
                except GatewayError as error:
                    errors.append(error)
            gravest = max(errors, key=lambda error: error.exit_status)
            raise type(gravest)("\n".join(dict.fromkeys(map(str, errors)))) from gravest

    async def _connect_within_limits(self, server: Site) -> None:
        while True:
            size = self._batchers.read.size
            try:
                await self._connect(server)
                return
            except LinkError:
                # A server that hung up on too large a call is asked again, for less.
                if self._batchers.read.size == size:
                    raise

    async def _connect(self, server: Site) -> None:
        """Every node is looked up afresh, since indexes and types change with a restart."""
        session = new_session(server, self._batchers)
        await session.open()
        try:
            if self.is_redundant:
                session.vouch(await session.read(session.vitals))
            points = await look_up(session, server)
            refuse_unfit(points, server, writing=self._writing)
        except BaseException:
            await session.close()
            raise
        if self.points and server is self._server:
            log.info("Connected to %s again.", server.endpoint)
        self._session, self.points, self.expiries = session, points, list(session.expiries)
        self._server = server

    async def _drop(self) -> None:
        session, self._session = self._session, None
        if session and self.is_redundant:
            # A server that hangs takes seconds to leave, which the watchdog may not have.
            leaving = asyncio.create_task(session.close())
            self._leaving.add(leaving)
            leaving.add_done_callback(self._leaving.discard)
        elif session:
            await session.close()
