"""What was recorded: trends, events, the audit trail, exports and reports."""

import csv
import io
import itertools
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated

from fastapi import APIRouter, Query
from fastapi.responses import HTMLResponse, StreamingResponse
from pydantic import BaseModel, Field

from gateway.base.errors import BadInputError, suggest
from gateway.base.instants import format_instant, from_seconds
from gateway.connections.store.column_types import storable_text
from gateway.connections.store.extremes import FILL
from gateway.connections.store.history import Page
from gateway.connections.store.limit_history import LimitHistory
from gateway.connections.store.records import Change, Cycle, Event, Severity
from gateway.connections.store.summaries import Summaries
from gateway.views.audit import describe_change
from gateway.views.console.backend import Backend, WithBackend
from gateway.views.cycles_csv import cycle_rows
from gateway.views.limits_in_force import limits_in_force

router = APIRouter(prefix="/api", tags=["history"])

_ROWS_A_CHUNK = 500
_DRAWING = threading.Lock()
_REPORT_POLICY = {
    "content-security-policy": "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
}
Count = Annotated[int, Query(ge=1, le=10_000)]
Words = Annotated[str, Query(max_length=200, description="Words that must all be in a line.")]
Before = Annotated[str | None, Query(description="The uid of the last line of the page before.")]
_LIMIT_SAMPLES = 200
"""The cycles of a span whose limits are looked up. That is one for every few pixels of a trend."""


class Envelope(BaseModel):
    low: list[float | None]
    high: list[float | None]


class Trends(BaseModel):
    width: float = Field(description="The seconds that a point stands for; 0 if it is one cycle.")
    times: list[float] = Field(description="Seconds since 1970.")
    series: dict[str, Envelope] = Field(description="Null marks a gap in the record.")
    limits: dict[str, list[tuple[float, float | None, float | None]]] = Field(
        default={}, description="Each is a time, and the low and the high limit from then on."
    )


@dataclass(frozen=True)
class AuditLine(Change):
    text: str = ""
    """The change in words, with times in the site's zone."""


@router.get("/trends")
def trends(
    backend: WithBackend,
    start: str | None = None,
    end: str | None = None,
    name: Annotated[list[str] | None, Query(description=f"Variables, profit or {FILL}.")] = None,
    points: Annotated[int, Query(ge=2, le=5000)] = 600,
) -> Trends:
    """The least and the most of each stretch, so no peak is lost. An hour by default."""
    plant, snapshot = backend.plant, backend.mailbox.snapshot
    known = [*plant.variable_names, "profit", FILL]
    for unknown in set(name or ()).difference(known):
        raise BadInputError(f"There is no trend of '{unknown}'. {suggest(unknown, known)}")
    first, last = backend.site.instant("start", start), backend.site.instant("end", end)
    until = (
        last.timestamp() if last else (snapshot.time if snapshot else time.time()) + plant.period
    )
    since = first.timestamp() if first else until - 3600
    if not since < until:
        raise BadInputError("The span ends before it starts. Check start and end.")
    trend = Summaries(backend.database, plant.name).trend(since, until, points)
    times, series = list[float](), {}
    for each in dict.fromkeys(name or known):
        times, low, high = trend.series(each, plant.period)
        series[each] = Envelope(low=low, high=high)
    limits = _limits_as_they_were(backend, since, until)
    asked = {each: steps for each, steps in limits.items() if each in series}
    return Trends(width=trend.width, times=times, series=series, limits=asked)


def _limits_as_they_were(
    backend: Backend, start: float, end: float
) -> dict[str, list[tuple[float, float | None, float | None]]]:
    plant = backend.plant
    history = LimitHistory(backend.database, plant, from_seconds(start), from_seconds(end))
    found: dict[str, list[tuple[float, float | None, float | None]]] = {}
    is_short = end - start <= _LIMIT_SAMPLES * plant.period
    for cycle in history.read() if is_short else history.sample(_LIMIT_SAMPLES):
        for name, sides in limits_in_force(cycle.plant, cycle.limits, cycle.measurements).items():
            steps = found.setdefault(name, [])
            if not steps or steps[-1][1:] != sides:
                steps.append((cycle.time, *sides))
    return found


@router.get("/events")
def events(
    backend: WithBackend,
    limit: Count = 50,
    before: Before = None,
    q: Words = "",
    severity: Annotated[list[Severity] | None, Query()] = None,
    start: str | None = None,
    end: str | None = None,
) -> list[Event]:
    """List a page of the log, the newest first. Its times are on the plant's clock."""
    page = _page(backend, before, start, end)
    return backend.history.events(limit, page, storable_text(q).split(), severity or ())


@router.get("/audit")
def audit_trail(
    backend: WithBackend,
    limit: Count = 50,
    before: Before = None,
    q: Words = "",
    start: str | None = None,
    end: str | None = None,
) -> list[AuditLine]:
    """List a page of the audit trail, the newest first. Its times are real time."""
    words = q.casefold().split()

    def has_words(change: Change) -> bool:
        told = f"{change.who} {describe_change(backend.site, change)}".casefold()
        return all(word in told for word in words)

    changes = backend.history.changes(limit, _page(backend, before, start, end), has_words)
    return [AuditLine(**vars(each), text=describe_change(backend.site, each)) for each in changes]


def _page(backend: Backend, before: str | None, start: str | None, end: str | None) -> Page:
    site = backend.site
    return Page(
        before and storable_text(before), site.instant("start", start), site.instant("end", end)
    )


@router.get("/history.csv", response_class=StreamingResponse)
def export_history(
    backend: WithBackend, start: str | None = None, end: str | None = None
) -> StreamingResponse:
    cycles = backend.history.read(
        Cycle, backend.site.instant("start", start), backend.site.instant("end", end)
    )
    chunks = _chunks(cycle_rows(backend.plant, cycles, format_instant))
    # The first is fetched now, while a failure can still be the answer.
    whole = itertools.chain([next(chunks)], chunks)
    headers = {"content-disposition": 'attachment; filename="history.csv"'}
    return StreamingResponse(whole, headers=headers, media_type="text/csv")


@router.get("/report", response_class=HTMLResponse)
def report(
    backend: WithBackend,
    start: str | None = None,
    end: str | None = None,
    window: int | None = None,
) -> HTMLResponse:
    from gateway.views.report.page import period_report, window_report

    span = backend.site.instant("start", start), backend.site.instant("end", end)
    with _DRAWING:
        if window is None:
            page = period_report(backend.site, backend.database, *span)
        else:
            page = window_report(backend.site, backend.database, window)
    return HTMLResponse(page, headers=_REPORT_POLICY)


def _chunks(rows: Iterator[list[object]]) -> Iterator[str]:
    while batch := list(itertools.islice(rows, _ROWS_A_CHUNK)):
        csv.writer(text := io.StringIO()).writerows(batch)
        yield text.getvalue()
