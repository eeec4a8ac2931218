"""The calendar as people are shown it: its rows, with what is isolated and what is safe.

An *isolation* is the fact that a crew may be working on a window's actuator. It stands even if the
window's row is edited or deleted, so the list is made from both.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

from gateway.base.errors import BadInputError
from gateway.base.instants import format_instant, from_seconds
from gateway.connections.site.site import Site
from gateway.connections.store.database import Database
from gateway.connections.store.entry import Entry
from gateway.connections.store.records import PENDING, Judgement, Status
from gateway.maintenance.booking.crew import Crew
from gateway.model.isolation import Isolation


@dataclass(frozen=True)
class Line:
    """One window of the list, with the span of time by which a view decides whether to show it."""

    start: float
    end: float
    """The span's end. It is infinite for a window that is isolated, or is open with unreadable
    times, so that no later view hides the window."""
    fields: dict[str, Any]
    """The row's columns and its verdict's `outcome`.

    A window with an isolation also has `isolation`, `safe_to_isolate` and `is_postponed`.
    """
    judgement: Judgement | None = None
    """The window's whole verdict, unless that is pending."""


class Listing:
    """The list of a site's windows.

    Every open page of the console asks for it again and again, and the calendar seldom changes. So
    the rows are kept until the database shows a change. The isolations are read each time.
    """

    def __init__(self, site: Site, database: Database) -> None:
        self._site = site
        self._crew = Crew(site, database)
        self._kept: tuple[object, dict[int, Line]] = (None, {})
        """The database's stamp and the lines that were read under it. They are one value, so that
        no thread can see a stamp with another stamp's lines."""

    def lines(self) -> list[Line]:
        """Return a line for each window, and each isolation without a row, in order of start."""
        isolations = self._crew.isolations()
        safe_ids = self._crew.calendar.clearances.safe_windows()
        by_id = dict(self._row_lines(safe_ids))
        for window_id in {each.window_id for each in isolations}:
            own = [each for each in isolations if each.window_id == window_id]
            line = by_id.get(window_id) or _line(self._entry_for_lost_row(own[0]))
            by_id[window_id] = self._isolated_line(line, own, is_safe=window_id in safe_ids)
        return sorted(by_id.values(), key=lambda line: line.start)

    def fields(self, window_id: int) -> dict[str, Any]:
        """Return the fields of one window's line."""
        return self.line(window_id).fields

    def line(self, window_id: int) -> Line:
        """Return one window's line. Raises `BadInputError` for an unknown id."""
        for line in self.lines():
            if line.fields["id"] == window_id:
                return line
        return _line(self._crew.calendar.entry(window_id))

    def _row_lines(self, safe_ids: object) -> dict[int, Line]:
        """Return the lines of the calendar's rows by id, read again only if they may have changed.

        `safe_ids` counts as a change, since a row is shown as ready only while it is safe.
        """
        calendar = self._crew.calendar
        stamp = (calendar.stamp(), calendar.judgements_stamp(), safe_ids)
        kept_stamp, lines = self._kept
        if stamp != kept_stamp:
            entries = [*calendar.entries(), *self._mistyped()]
            judgements = calendar.judgements()
            lines = {entry.id: _line(entry, judgements.get(entry.id)) for entry in entries}
            self._kept = (stamp, lines)
        return lines

    def _mistyped(self) -> list[Entry]:
        """Return, as invalid, the rows that were meant for this plant but misspell its name."""
        return [
            replace(stray.entry, status=Status.INVALID.value, reason=stray.reason)
            for stray in self._crew.calendar.strays()
            if stray.meant_for_us
        ]

    def _entry_for_lost_row(self, isolation: Isolation) -> Entry:
        """Make up a row by which to show an isolation whose own row has been deleted."""
        return Entry(
            id=isolation.window_id,
            plant=self._site.plant.name,
            actuator=isolation.outage.actuator,
            starts_at=_iso(isolation.outage.start),
            ends_at=_iso(isolation.outage.end),
            note="",
            status=Status.AT_RISK.value,
            reason="Its row is gone, but the isolation stands.",
        )

    def _isolated_line(self, line: Line, isolations: list[Isolation], *, is_safe: bool) -> Line:
        """Add a window's isolations to its line.

        A window has several if its actuator was changed while it was under way.
        """
        needs_confirming = any(each.confirm for each in isolations)
        last_end = max(each.outage.end for each in isolations)
        names = {name for each in isolations for name in self._crew.names(each)}
        fields = line.fields | {
            "isolation": {
                "actuators": sorted(names),
                "hand_back": "confirm" if needs_confirming else "clock",
                "until": None if needs_confirming else _iso(last_end),
            },
            "safe_to_isolate": is_safe,
            "is_postponed": any(line.start > each.outage.start for each in isolations),
        }
        start = min(line.start, isolations[0].outage.start)
        return Line(start, math.inf, fields, line.judgement)


def _line(entry: Entry, judgement: Judgement | None = None) -> Line:
    """Return a row's line. If its times are unreadable, every view shows it until it is closed."""
    try:
        # A row that was typed by SQL may end before it starts.
        start, end = sorted([entry.start.timestamp(), entry.end.timestamp()])
    except BadInputError:
        start = -math.inf
        end = -math.inf if entry.is_closed else math.inf
    outcome = judgement.outcome if judgement else PENDING
    return Line(start, end, entry.summary() | {"outcome": outcome}, judgement)


def _iso(seconds: float) -> str:
    return format_instant(from_seconds(seconds))
