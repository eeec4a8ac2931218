"""The hours of the week in which maintenance crews work."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from gateway.model.past import DAY
from gateway.model.pattern import WEEK, Pattern

_SPAN = re.compile(r"(\D*)(\d.*?)\s*(?:[-\u2013]|\bto\b)\s*(\d.*)", re.DOTALL)


@dataclass(frozen=True, eq=False)
class Shifts:
    """The working hours. Shifts that touch or overlap count as one."""

    pattern: Pattern
    """It is one while a crew is at work."""

    @classmethod
    def of(cls, texts: Sequence[str], zone: tzinfo | None = None) -> "Shifts":
        """Return the shifts in texts like "Mon-Fri 07:00-16:00". Raise `ValueError` if one is bad.

        A shift with no days is worked daily, and one that ends before it starts ends the next day.
        """
        starts, lengths = np.array([span for text in texts for span in _spans(text)]).T
        edges = np.unique(np.append(starts, (starts + lengths) % WEEK))
        is_worked = ((edges[:, None] - starts) % WEEK < lengths).any(axis=1)
        return cls(Pattern(WEEK, edges, 1.0 * is_worked, zone))

    def spells(self, start: float, end: float) -> list[tuple[float, float]]:
        """Return the start and the end of each spell of work that touches a span of time."""
        times, values = self.pattern.steps(start - WEEK, end + WEEK)
        spells = itertools.compress(itertools.pairwise([*times.tolist(), end + WEEK]), values)
        return [(begin, until) for begin, until in spells if begin <= end and start <= until]

    def allow(self, start: float, end: float) -> bool:
        """Return whether a job lies within one spell of work.

        A job that is longer than any spell has to start as one does, and then runs on.
        """
        if not self.pattern.varies:
            return True
        spells = self.spells(start, start + WEEK)
        if end - start > max(until - begin for begin, until in spells):
            return any(begin == start for begin, _ in spells)
        return any(begin <= start and end <= until for begin, until in spells)


def _spans(text: str) -> list[tuple[float, float]]:
    """Return each of a text's shifts as the seconds from the start of Monday, and its length."""
    error = ValueError(f"'{text}' is not a shift. Write it like \"Mon-Fri 07:00-16:00\".")
    if not (parts := _SPAN.fullmatch(text.strip().lower())):
        raise error
    days, first, last = parts.groups()
    try:
        starts = Pattern.of({f"{days.strip() or 'Mon-Sun'} {first}": 1.0}, WEEK).starts
        [end] = Pattern.of({last: 1.0}, DAY).starts
    except ValueError:
        raise error from None
    return [(start, (end - start) % DAY or DAY) for start in starts.tolist()]
