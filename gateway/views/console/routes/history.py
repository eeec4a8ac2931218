"""What was recorded: trends, events, the audit trail, exports and reports."""

import csv
import io
import itertools
import threading
import time
from collections.abc import Iterator
from typing import Annotated

from fastapi import APIRouter, Query
from fastapi.responses import HTMLResponse, StreamingResponse
from pydantic import BaseModel, Field

from gateway.base.errors import BadInputError, suggest
from gateway.base.instants import format_instant
from gateway.connections.store.extremes import FILL
from gateway.connections.store.records import Change, Cycle, Event
from gateway.connections.store.summaries import Summaries
from gateway.views.console.backend import WithBackend
from gateway.views.cycles_csv import cycle_rows

router = APIRouter(prefix="/api", tags=["history"])

_ROWS_A_CHUNK = 500
_DRAWING = threading.Lock()
_REPORT_POLICY = {
    "content-security-policy": "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
}
Count = Annotated[int, Query(ge=1, le=10_000)]


class Envelope(BaseModel):
    low: list[float | None]
    high: list[float | None]


class Trends(BaseModel):
    width: float = Field(description="The seconds that a point stands for; 0 if it is one cycle.")
    times: list[float] = Field(description="Seconds since 1970.")
    series: dict[str, Envelope] = Field(description="Null marks a gap in the record.")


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
    return Trends(width=trend.width, times=times, series=series)


@router.get("/events")
def events(backend: WithBackend, limit: Count = 50) -> list[Event]:
    """The newest first."""
    return backend.history.newest(Event, limit)


@router.get("/audit")
def audit_trail(backend: WithBackend, limit: Count = 50) -> list[Change]:
    """The newest first."""
    return backend.history.newest(Change, limit)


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
