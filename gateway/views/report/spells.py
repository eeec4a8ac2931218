"""The recorded cycles as spells of time. Every sum in a report is over these."""

import contextlib
import itertools
from collections.abc import Generator, Iterable, Iterator

from gateway.base.instants import from_seconds
from gateway.connections.store.history import History, Outline
from gateway.connections.store.records import Authority
from gateway.model import Plant

_GAP_PERIODS = 2.5
"""A cycle stands for the time until the next, unless that is longer than this."""


def spells(
    plant: Plant, history: History, start: float, end: float
) -> Generator[tuple[Outline, float, float]]:
    """Yield each cycle with the start and the end of the time that it covers.

    A second gateway in shadow adds none.
    """
    longest = _GAP_PERIODS * plant.period
    outlines = history.outline(from_seconds(start - longest), from_seconds(end))
    with contextlib.closing(outlines):
        cycles = itertools.chain(_foremost(outlines, longest), [None])
        for cycle, following in itertools.pairwise(cycles):
            assert cycle is not None
            gap = (following.time - cycle.time).total_seconds() if following else longest
            begins = cycle.time.timestamp()
            until = min(begins + (gap if gap < longest else plant.period), end)
            if until > (since := max(begins, start)):
                yield cycle, since, until


def _foremost(cycles: Iterable[Outline], longest: float) -> Iterator[Outline]:
    in_charge = -float("inf")
    for cycle in cycles:
        time = cycle.time.timestamp()
        if cycle.authority != Authority.SHADOW:
            in_charge = time
        if cycle.authority != Authority.SHADOW or time - in_charge >= longest:
            yield cycle
