"""The tag that a DCS's watchdog looks at: a counter that we advance, or a countdown that we reset.

To the cycle both are a count, which changes whenever any gateway beats.
"""

import math

from asyncua import ua

from gateway.connections.opcua.numbers import INTEGER_RANGES
from gateway.connections.signals.points import Point
from gateway.connections.site.signal import Heartbeat
from gateway.connections.site.site import Site

_EXACT_FLOATS = 2**24
"""A Float counts exactly only up to here."""
_SHORTEST_WATCHDOG_PERIODS = 2.5
"""How soon a watchdog on a counter is taken to run out. A DCS usually sheds after three periods."""
_ON_TIME_PERIODS = 1.5
"""Beats that are no further apart than this have not missed a cycle."""
_TICK_SECONDS = 1.0
"""Many countdowns go in whole seconds, and so may be this far ahead of the true time."""


class Counter:
    """A heartbeat that counts up, and wraps within its type. A Boolean toggles."""

    def __init__(self, period: float) -> None:
        self.watchdog = _SHORTEST_WATCHDOG_PERIODS * period
        """The seconds without a beat after which the DCS may have shed the loops."""

    def count(self, value: float) -> float:
        """Return the count of beats that the tag's value shows."""
        return value

    def beat(self, point: Point, last: float | None) -> tuple[float, float]:
        """Return the value to write, and the count that it will show."""
        kind = point.selected_kind
        most = 1 if kind is ua.VariantType.Boolean else _EXACT_FLOATS
        count = (max(int(last or 0), 0) + 1) % (INTEGER_RANGES.get(kind, (0, most))[1] + 1)
        return count, count


class Countdown:
    """A heartbeat that the DCS counts down, and that each beat sets back to some seconds."""

    def __init__(self, period: float, seconds: float) -> None:
        self._seconds = seconds
        self._just_reset = seconds - period - _TICK_SECONDS
        """The least that the tag shows within a period of a beat."""
        self.watchdog = max(seconds - _TICK_SECONDS, _ON_TIME_PERIODS * period)
        self._beats = 1
        """It starts above zero, which to the handshake is a DCS that resets a counter."""
        self._last = math.inf
        self._is_ours = False
        """Whether the last reset was this gateway's."""

    def count(self, value: float) -> float:
        """Return the count of beats, with one more if the tag shows another gateway's reset.

        A gateway that looks in step with another's beats sees the same value each time.
        """
        stays_high = value == self._last and value >= self._just_reset and not self._is_ours
        if value > 0 and (value > self._last or stays_high):
            self._beats += 1
            self._is_ours = False
        self._last = value
        return self._beats

    def beat(self, point: Point, last: float | None) -> tuple[float, float]:
        """Return the value to write, and the count that it will show."""
        self._last = self._seconds
        self._is_ours = True
        return self._seconds, self._beats


def heartbeat_of(site: Site) -> Counter | Countdown:
    """Return the kind of heartbeat that a site has."""
    if isinstance(site.heartbeat, Heartbeat) and site.heartbeat.write:
        return Countdown(site.plant.period, site.heartbeat.write)
    return Counter(site.plant.period)
