"""A cache of the rehearsals of windows that are far ahead.

A *rehearsal* is the closed-loop simulation by which a group of maintenance windows is judged.

With no forecast, such a rehearsal starts from the best steady state, so the date does not matter.
All that does is the *shape* of the group: its outages, timed from the rehearsal's start. Groups
of one shape share a rehearsal. So do lone windows of any length in which the plant settles, since
a longer window only has a longer settled stretch.
"""

import copy
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gateway.maintenance.verdicts.results import Rehearsal
from gateway.maintenance.verdicts.what_if import ROUNDING, shifted
from gateway.model import Outage

Shape = tuple[Outage, ...]
"""A group's outages, timed in seconds from the start of their rehearsal."""

_MOST_REMEMBERED = 256
"""The number of shapes at which the cache is emptied. It bounds a long-running gateway's memory,
since each rehearsal keeps its whole track."""


class FarAhead:
    """The rehearsals from the best steady state, each made once for a shape."""

    def __init__(self, period: float, rehearse: Callable[[Shape], Rehearsal]) -> None:
        """`rehearse` rehearses a shape from the best steady state at time zero.

        `period` is the seconds between the cycles at which an actuator can be taken back.
        """
        self._period = period
        self._rehearse = rehearse
        self._by_shape: dict[Shape, Rehearsal] = {}
        self._settled: dict[Shape, tuple[float, Rehearsal]] = {}
        """For each lone window with its end left open: an end by which the plant had settled,
        and the rehearsal with that end."""
        self._keeps_failures = True

    def terse(self, rehearse: Callable[[Shape], Rehearsal]) -> "FarAhead":
        """Return the same cache for rehearsals that end as soon as they have failed.

        Those that fail are not kept, since they would not tell a user enough.
        """
        twin = copy.copy(self)
        twin._rehearse = rehearse
        twin._keeps_failures = False
        return twin

    def rehearsal(self, outages: list[Outage], begin: float) -> Rehearsal:
        """Return the rehearsal of the outages from the best steady state at the time `begin`."""
        shape = shifted(outages, -begin)
        is_lone = len({(each.start, each.end) for each in shape}) == 1
        # An outage with a reserve lives on stock, which is planned for just its length.
        is_planned = any(each.reserve is not None for each in shape)
        found = self._of_lone_window(shape) if is_lone and not is_planned else self._of_shape(shape)
        bookings = {
            in_shape.booking: real.booking for in_shape, real in zip(shape, outages, strict=True)
        }
        return _on_the_calendar(found, begin, bookings)

    def _of_lone_window(self, shape: Shape) -> Rehearsal:
        """Return a lone window's rehearsal, from that of another length if the plant settles."""
        # A rehearsal sees a window end only at a cycle.
        end = self._period * math.ceil(shape[0].end / self._period - ROUNDING)
        open_ended = _ending_at(shape, math.inf)
        known_end, known = self._settled.get(open_ended, (math.inf, Rehearsal()))
        if end >= known_end - known.settled_seconds:
            found = _lengthened(known, known_end, end - known_end)
        else:
            found = self._of_shape(_ending_at(shape, end))
            if found.settled_seconds and not (found.trouble or found.hold_times):
                self._settled[open_ended] = (end, found)
        own = {each.actuator: each.booking for each in shape}
        return replace(
            found,
            unprepared=frozenset(own[each.actuator] for each in found.unprepared),
            hold_times={own[each.actuator]: time for each, time in found.hold_times.items()},
        )

    def _of_shape(self, shape: Shape) -> Rehearsal:
        """Return the rehearsal of just this shape, making it if it is not in the cache."""
        if known := self._by_shape.get(shape):
            return known
        if len(self._by_shape) >= _MOST_REMEMBERED:
            self._by_shape.clear()
            self._settled.clear()
        rehearsal = self._rehearse(shape)
        if self._keeps_failures or not rehearsal.trouble:
            self._by_shape[shape] = rehearsal
        return rehearsal


def _ending_at(shape: Shape, end: float) -> Shape:
    return tuple(replace(each, end=end) for each in shape)


def _lengthened(rehearsal: Rehearsal, end: float, seconds: float) -> Rehearsal:
    """Return the rehearsal with its settled stretch before `end` longer by `seconds`.

    A negative number of seconds shortens the stretch.
    """
    track = rehearsal.track
    assert track is not None
    is_after_stretch = track.times > end - rehearsal.settled_seconds / 2
    moved = np.where(is_after_stretch, track.times + seconds, track.times)
    in_order = np.maximum.accumulate(moved)
    cost = rehearsal.cost + rehearsal.settled_loss * seconds
    return replace(rehearsal, cost=cost, track=replace(track, times=in_order))


def _on_the_calendar(
    rehearsal: Rehearsal, begin: float, bookings: dict[Outage, Outage]
) -> Rehearsal:
    """Return a shape's rehearsal as if it had begun at `begin`.

    `bookings` gives the real booking for each booking of the shape.
    """
    opening = rehearsal.opening
    if opening:
        outages = shifted(opening.outages, begin)
        opening = replace(opening, time=opening.time + begin, outages=outages)
    return replace(
        rehearsal,
        unprepared=frozenset(bookings[each] for each in rehearsal.unprepared),
        opening=opening,
        broken_at=rehearsal.broken_at + begin,
        hold_times={bookings[each]: seconds for each, seconds in rehearsal.hold_times.items()},
        track=rehearsal.track.shifted(begin) if rehearsal.track else None,
    )
