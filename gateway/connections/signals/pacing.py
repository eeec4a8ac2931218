"""When cycles are due: on a fixed grid, so that they never drift. A missed one is skipped."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable

from gateway.base.errors import LinkError
from gateway.connections.signals.tag_clock import TagClock

_LONGEST_NAP = 0.25
_SHORTEST_NAP = 0.002
_RATE_INTERVAL = 0.2
_EARLY = 1e-4
"""A clock this share of a period short of the grid has reached it."""
_ROUNDING = 1e-3
"""A clock this many seconds short of a time has reached it. A clock tag is no finer."""


class Pacer:
    """Follows the wall clock. The grid is on the monotonic clock, which cannot be stepped."""

    rate = 1.0
    """Plant seconds in one second of ours."""

    def __init__(self, period: float) -> None:
        self._period = period
        self._origin, self._tick, self._naps = math.nan, 0, 0

    @property
    def elapsed(self) -> float:
        return 0.0 if math.isnan(self._origin) else self.steady() - self._origin

    def start(self) -> None:
        """The first call lays the grid."""
        if math.isnan(self._origin):
            self._origin = self.steady()

    def steady(self) -> float:
        """Seconds on the plant's clock, less any jumps."""
        return time.monotonic()

    def observe(self, plant_time: float) -> None:
        """Hear what the plant's clock says."""

    async def wait(self, read_clock: Callable[[], Awaitable[None]]) -> None:
        due, self._naps = self._next_due(), 0
        while (remaining := due - self.steady()) > _EARLY * self._period:
            await self._pass(remaining, read_clock)

    async def wait_until(
        self, due: float, read_clock: Callable[[], Awaitable[None]], is_called: Callable[[], bool]
    ) -> None:
        """Wait until `due` seconds have elapsed, on the grid or not, or until it `is_called`."""
        self.start()
        self._naps = 0
        while (remaining := due - self.elapsed) > _ROUNDING and not is_called():
            await self._nap(remaining, read_clock)
        self._tick = max(self._tick, math.floor(self.elapsed / self._period + _EARLY))

    async def _nap(self, remaining: float, read_clock: Callable[[], Awaitable[None]]) -> None:
        """Let some of the remaining time pass, and little enough for a call to be heard soon."""
        await asyncio.sleep(min(remaining, _LONGEST_NAP))

    async def _pass(self, remaining: float, read_clock: Callable[[], Awaitable[None]]) -> None:
        await asyncio.sleep(remaining)

    def _next_due(self) -> float:
        self.start()
        # A cycle that would start more than a quarter of a period late waits for the next place.
        self._tick = max(self._tick + 1, math.ceil(self.elapsed / self._period - 0.25))
        return self._origin + self._tick * self._period


class TagPacer(Pacer):
    """Follows a clock tag, which may run at any speed, stand still, or start again."""

    def __init__(self, period: float) -> None:
        super().__init__(period)
        self._clock, self._steady = TagClock(period), 0.0
        self._mark = (math.nan, 0.0)
        self._heard_at, self._gave_up = -math.inf, False

    def steady(self) -> float:
        return self._steady

    def observe(self, plant_time: float) -> None:
        self._clock.hear(plant_time, now := time.monotonic(), self.rate)
        self._steady = self._clock.steady
        self._heard_at, (marked_at, marked) = now, self._mark
        if not now - marked_at < _RATE_INTERVAL:
            if now > marked_at and self._steady > marked:
                self.rate = (self._steady - marked) / (now - marked_at)
            self._mark = now, self._steady

    def _next_due(self) -> float:
        if self._gave_up:
            # The cycles that were tried while the clock was unheard used up no places on the grid.
            self._tick, self._gave_up = math.floor(self.elapsed / self._period + _EARLY), False
        return super()._next_due()

    async def _nap(self, remaining: float, read_clock: Callable[[], Awaitable[None]]) -> None:
        await self._pass(remaining, read_clock, _ROUNDING)

    async def _pass(
        self,
        remaining: float,
        read_clock: Callable[[], Awaitable[None]],
        near_enough: float | None = None,
    ) -> None:
        before = self._steady
        try:
            await read_clock()
        except LinkError:
            # It is taken to run on, since the link may be back before the cycle is due.
            spare = remaining / self.rate - (time.monotonic() - self._heard_at)
            if spare <= 0:
                self._gave_up = True
                raise
            await asyncio.sleep(min(spare, _LONGEST_NAP))
            return
        left = remaining - (self._steady - before)
        if left > (near_enough or _EARLY * self._period):
            # The first naps are short: a clock that waits for us is faster than its mean rate.
            longest = min(_SHORTEST_NAP * 2 ** min(self._naps, 10), _LONGEST_NAP)
            self._naps += 1
            await asyncio.sleep(min(max(left / self.rate / 2, _SHORTEST_NAP), longest))
