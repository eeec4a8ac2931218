"""A session that is kept up: opened again after a loss, with back-off."""

import time
from collections.abc import Sequence

from asyncua import ua

from gateway.base.errors import GatewayError, LinkError
from gateway.opcua.points import Point, look_up, refuse_unfit
from gateway.opcua.session import Session
from gateway.site.site import Site

_FIRST_BACK_OFF = 0.25
_LONGEST_BACK_OFF = 8.0


class Connection:
    def __init__(self, site: Site, *, writing: bool) -> None:
        self._site, self._writing = site, writing
        self._session: Session | None = None
        self._back_off, self._retry_at, self._trouble = _FIRST_BACK_OFF, 0.0, ""
        self.points: list[Point] = []

    async def open(self) -> None:
        """Connect and look every node up afresh, since indexes and types change with a restart."""
        session = Session(self._site)
        await session.open()
        try:
            points = await look_up(session, self._site)
            refuse_unfit(points, self._site, writing=self._writing)
        except BaseException:
            await session.close()
            raise
        self._session, self.points = session, points

    def allow_writing(self) -> None:
        """For one that was opened only to read. Raises `BadInputError` if a tag is read-only."""
        refuse_unfit(self.points, self._site, writing=True)
        self._writing = True

    async def close(self) -> None:
        session, self._session = self._session, None
        if session:
            await session.close()

    async def restore(self) -> None:
        """Return at once if the session is up. Otherwise try again, if the back-off is over."""
        if self._session is None:
            if time.monotonic() < self._retry_at:
                raise LinkError(self._trouble)
            try:
                await self.open()
            except GatewayError as error:
                raise await self._lost(error) from None

    async def read(self, nodes: Sequence[ua.NodeId]) -> list[ua.DataValue]:
        try:
            values = await self._require_session().read(nodes)
        except LinkError as error:
            raise await self._lost(error) from None
        self._back_off = _FIRST_BACK_OFF
        return values

    async def write(self, values: Sequence[tuple[ua.NodeId, ua.Variant]]) -> list[ua.StatusCode]:
        try:
            return await self._require_session().write(values)
        except LinkError as error:
            raise await self._lost(error) from None

    def _require_session(self) -> Session:
        if self._session is None:
            raise LinkError(self._trouble)
        return self._session

    async def _lost(self, error: GatewayError) -> LinkError:
        await self.close()
        self._trouble, self._retry_at = str(error), time.monotonic() + self._back_off
        self._back_off = min(2 * self._back_off, _LONGEST_BACK_OFF)
        return LinkError(self._trouble)
