"""The calendar: listing, verdicts and bookings."""

import functools
import math
from datetime import datetime
from typing import Annotated, Any

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field

from gateway.base.errors import BadInputError, UnsafeError
from gateway.base.instants import from_seconds
from gateway.console.desk import AtDesk, Operator
from gateway.console.routes import Body
from gateway.store.calendar import Calendar

router = APIRouter(prefix="/api/windows", tags=["calendar"])

_START = "An instant, in the site's zone unless it has an offset, or a delay such as +15min."
_END = "An instant, or a delay from the start such as +2h."


class Row(BaseModel):
    id: int
    actuator: str
    starts_at: str = Field(description="In UTC or, if it cannot be read, as it was typed.")
    ends_at: str
    note: str
    status: str
    reason: str | None


class Verdict(BaseModel):
    safe: bool
    reason: str
    remedy: str | None
    lead_time: float | None
    expected_cost: float | None
    safe_start: str | None = None


class Booked(Row):
    verdict: Verdict


class Judged(Verdict):
    starts_at: datetime
    ends_at: datetime


class Wish(Body):
    actuator: str
    start: str = Field(description=_START)
    end: str = Field(description=_END)


class Question(Wish):
    replacing: int | None = Field(default=None, description="The window that would be moved.")


class Booking(Wish):
    note: str = ""
    force: bool = Field(default=False, description="Book it at risk if it is unsafe.")


class Move(Body):
    start: str | None = Field(default=None, description=f"{_START} Alone, it keeps the length.")
    end: str | None = Field(default=None, description=_END)
    force: bool = False


@router.get("")
def list_windows(
    desk: AtDesk,
    start: str | None = None,
    end: str | None = None,
    limit: Annotated[int, Query(ge=1, le=100_000)] = 1000,
) -> list[Row]:
    """Those that touch the span, in order of start. Open rows without readable times come first."""
    first, last = desk.site.instant("start", start), desk.site.instant("end", end)
    since, until = first.timestamp() if first else -math.inf, last.timestamp() if last else math.inf
    rows = _listing(desk.calendar, desk.calendar.stamp())
    return [row for begins, ends, row in rows if begins < until and ends > since][:limit]


@router.post("/verdict")
def judge(desk: AtDesk, caller: Operator, wish: Question) -> Judged:
    """Rehearse a window without booking it."""
    with desk.office(caller) as office:
        outage = office.outage(wish.actuator, wish.start, wish.end)
        verdict = office.judge(outage, wish.replacing)
        times = {"starts_at": from_seconds(outage.start), "ends_at": from_seconds(outage.end)}
        try:
            office.admit(verdict, force=False)
        except UnsafeError as refusal:
            return Judged.model_validate(refusal.details | times)
        return Judged.model_validate(verdict.summary() | times)


@router.post("", status_code=201, responses={409: {"description": "Unsafe, with the verdict."}})
def book(desk: AtDesk, caller: Operator, booking: Booking) -> Booked:
    with desk.office(caller) as office:
        outage = office.outage(booking.actuator, booking.start, booking.end)
        window_id, verdict = office.add(outage, booking.note, force=booking.force)
    return Booked(
        **_fields(desk.calendar, window_id), verdict=Verdict.model_validate(verdict.summary())
    )


@router.get("/{window_id}")
def read_window(desk: AtDesk, window_id: int) -> Row:
    return Row(**_fields(desk.calendar, window_id))


@router.patch("/{window_id}", responses={409: {"description": "Unsafe, with the verdict."}})
def move(desk: AtDesk, caller: Operator, window_id: int, times: Move) -> Booked:
    if not (times.start or times.end):
        raise BadInputError("Give start, end or both.")
    with desk.office(caller) as office:
        outage = office.moved(window_id, times.start, times.end)
        verdict = office.move(window_id, outage, force=times.force)
    return Booked(
        **_fields(desk.calendar, window_id), verdict=Verdict.model_validate(verdict.summary())
    )


@router.post("/{window_id}/cancel")
def cancel(desk: AtDesk, caller: Operator, window_id: int) -> Row:
    desk.quick_office(caller).calendar.cancel(window_id)
    return read_window(desk, window_id)


@router.post("/{window_id}/complete")
def complete(desk: AtDesk, caller: Operator, window_id: int) -> Row:
    """The work is done. The actuator returns as soon as its permit is on."""
    office = desk.quick_office(caller)
    office.calendar.complete(window_id, office.now)
    return read_window(desk, window_id)


def _fields(calendar: Calendar, window_id: int) -> dict[str, Any]:
    return calendar.entry(window_id).summary()


@functools.lru_cache(maxsize=1)
def _listing(calendar: Calendar, stamp: object) -> list[tuple[float, float, Row]]:
    """Every open page asks again and again, and the calendar seldom changes."""
    rows = []
    for entry in calendar.entries():
        try:
            span = entry.start.timestamp(), entry.end.timestamp()
        except BadInputError:
            span = -math.inf, -math.inf if entry.is_closed else math.inf
        rows.append((min(span), max(span), Row(**entry.summary())))
    return sorted(rows, key=lambda row: row[0])
