"""Whether a measurement is still alive, when neither clock nor timestamp can be taken on trust."""

import math
import time
from dataclasses import dataclass

from asyncua import ua

from gateway.opcua.numbers import number_of, seconds_of
from gateway.site.site import Site

_STATE_MAX_AGE = 900.0
"""Seconds. Generous, because many servers stamp a value only when it changes."""


def max_age(site: Site, name: str) -> float:
    """A disturbance, such as a price, may rightly stand still for days."""
    return site.tags[name].max_age or (
        _STATE_MAX_AGE if name in site.plant.states.names else math.inf
    )


@dataclass(frozen=True)
class _Seen:
    stamp: float | None
    value: float
    born: float
    """On our monotonic clock."""


class Freshness:
    """Ages run on our own clock from the last time that a timestamp moved forward.

    Only a first sight is judged by the server's clock, so one that is off does no harm.
    """

    def __init__(self) -> None:
        self._seen: dict[str, _Seen] = {}

    def observe(
        self, name: str, data: ua.DataValue, server_time: ua.DataValue, now: float
    ) -> tuple[float, bool]:
        """The value's age in seconds, and whether it is exactly what it was last time."""
        stamp = seconds_of(data.SourceTimestamp) if data.SourceTimestamp else None
        value, last = number_of(data), self._seen.get(name)
        if stamp is None:
            born = now
        elif last is None or last.stamp is None or stamp < last.stamp:
            server_now = number_of(server_time)
            born = now - max((time.time() if math.isnan(server_now) else server_now) - stamp, 0.0)
        else:
            born = now if stamp > last.stamp else last.born
        self._seen[name] = _Seen(stamp, value, born)
        return now - born, last is not None and (last.stamp, last.value) == (stamp, value)
