"""Whether a measurement is still alive, when neither clock nor timestamp can be taken on trust."""

import math
import time
from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime

from asyncua import ua

from gateway.connections.opcua.numbers import number_of, seconds_of
from gateway.connections.signals.judging import Samples
from gateway.connections.signals.points import Point
from gateway.connections.signals.quality import distrust
from gateway.connections.site.roles import Role
from gateway.connections.site.site import Site

_STATE_MAX_AGE = 900.0
"""Seconds. Generous, because some servers move neither timestamp until the value changes."""
_SAMPLES = 3
"""An analyser has this many of its own on top."""
_NULL_YEAR = 1601
"""A timestamp of zero, which stands for none."""


def max_age(site: Site, name: str) -> float:
    """A disturbance, such as a price, may rightly stand still for days."""
    output = site.plant.file.outputs.get(name)
    usual = _STATE_MAX_AGE + _SAMPLES * (output.sample or 0.0 if output else 0.0)
    return site.tags[name].max_age or (usual if name in site.plant.states.names else math.inf)


@dataclass(frozen=True)
class _Seen:
    stamp: float
    born: float
    """On our monotonic clock."""


class Freshness:
    """Ages run on our own clock from the last time that a timestamp moved forward.

    The source's marks the last change, and the server's says that the value still holds (OPC UA
    Part 4, 7.11). Only a first sight is judged by the server's clock, so one that is off does no
    harm.
    """

    def __init__(self, by_source: Collection[str] = (), by_change: Collection[str] = ()) -> None:
        """Begin with nothing seen. The server's word is not taken for the names in `by_source`.

        Those in `by_change` have no timestamps, and age from the last change of their value.
        """
        self._changed_at = dict.fromkeys(by_change, math.nan)
        self._by_source = by_source
        self._seen: dict[tuple[str, str], _Seen] = {}
        self._last: dict[str, tuple[datetime | None, float]] = {}

    @classmethod
    def of(cls, site: Site) -> "Freshness":
        """Return the watch on a site's measurements. A formula's term goes by `name.term`."""
        tags = {
            each: tag
            for name, tag in site.tags.items()
            for each in (name, *(f"{name}.{term}" for term in tag.of))
        }
        return cls(
            [name for name, tag in tags.items() if tag.age_by == "source"],
            [name for name, tag in tags.items() if tag.max_age and site.file.modbus],
        )

    def observe(
        self, name: str, data: ua.DataValue, server_time: ua.DataValue, now: float
    ) -> tuple[float, bool]:
        """The value's age in seconds, and whether it is exactly what it was last time."""
        stamps = {"source": data.SourceTimestamp}
        if name not in self._by_source:
            stamps["server"] = data.ServerTimestamp
        births = [
            self._birth((name, kind), seconds_of(stamp), server_time, now)
            for kind, stamp in stamps.items()
            if stamp and stamp.year > _NULL_YEAR
        ]
        last, self._last[name] = self._last.get(name), (data.SourceTimestamp, number_of(data))
        is_same = last == self._last[name]
        if name in self._changed_at:
            if not is_same:
                self._changed_at[name] = now
            births.append(self._changed_at[name])
        return now - max(births, default=now), is_same

    def review(
        self, site: Site, samples: Samples, server_time: ua.DataValue
    ) -> tuple[dict[Point, float], frozenset[str]]:
        """Return each stale measurement's age, and the variables that are just as they were."""
        stale = {}
        is_unchanged: dict[str, bool] = {}
        for point, data in samples:
            if point.role is not Role.MEASUREMENT:
                continue
            is_same = False
            if not distrust(site, point, data):
                name = f"{point.name}.{point.term}" if point.term else point.name
                age, is_same = self.observe(name, data, server_time, time.monotonic())
                if age > max_age(site, point.name):
                    stale[point] = age
            is_unchanged[point.name] = is_same and is_unchanged.get(point.name, True)
        return stale, frozenset(name for name, is_so in is_unchanged.items() if is_so)

    def _birth(
        self, key: tuple[str, str], stamp: float, server_time: ua.DataValue, now: float
    ) -> float:
        last = self._seen.get(key)
        if last is None or stamp < last.stamp:
            server_now = number_of(server_time)
            born = now - max((time.time() if math.isnan(server_now) else server_now) - stamp, 0.0)
        else:
            born = now if stamp > last.stamp else last.born
        self._seen[key] = _Seen(stamp, born)
        return born
