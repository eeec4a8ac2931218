"""The calendar: listing, verdicts and bookings."""

import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from typing import Annotated, Any, Literal

import numpy as np
from fastapi import APIRouter, Depends, HTTPException, Query, Response
from pydantic import BaseModel, Field

from gateway.base.errors import BadInputError, UnsafeError
from gateway.base.instants import format_local, from_seconds
from gateway.connections.store.column_types import storable_text
from gateway.connections.store.entry import CLOSED, status_in
from gateway.connections.store.records import Status
from gateway.maintenance.booking.bookings import Bookings
from gateway.maintenance.booking.crew import Crew
from gateway.maintenance.booking.listing import Line
from gateway.maintenance.timetable.week import StartCost, week_of_starts
from gateway.maintenance.verdicts.results import Track
from gateway.model import Outage, Plant
from gateway.views.console.backend import Backend, Operator, WithBackend
from gateway.views.console.logins import Caller
from gateway.views.console.overview import Prediction
from gateway.views.console.routes import Body

router = APIRouter(prefix="/api/windows", tags=["calendar"])

_START = "An instant, in the site's zone unless it has an offset, a delay such as +15min, or asap."
_END = "An instant, or a delay from the start such as +2h."
_SEEN = "The window's times as they were read. If someone has changed them since: 412."
_SEARCHED = ("id", "external_id", "actuator", "service", "note", "status", "outcome")
_PRICING_SECONDS = 6.0
"""How long a week of starts is priced for. A booking waits behind that."""
_MOST_REHEARSED = 1000
"""The points of a rehearsal that are sent to be drawn."""


class Held(BaseModel):
    actuators: list[str]
    hand_back: Literal["clock", "confirm"]
    until: datetime | None = Field(description="Null if only `complete` or `release` ends it.")


class Row(BaseModel):
    id: int
    actuator: str
    starts_at: str = Field(description="In UTC or, if it cannot be read, as it was typed.")
    ends_at: str
    note: str
    status: str
    reason: str | None
    external_id: str | None = Field(default=None, description="Its work order's number.")
    service: str | None = Field(default=None, description="The service that it is for.")
    outcome: Literal["safe", "unsafe", "unknown", "pending"] = "pending"
    isolation: Held | None = Field(default=None, description="What it keeps out, whatever the row.")
    safe_to_isolate: bool = False
    is_postponed: bool = Field(default=False, description="Whether it starts after its isolation.")
    notices: list[str] = Field(default=[], description="After a change: what to beware of.")
    verdict_reason: str | None = Field(default=None, description="Null while it is pending.")
    expected_cost: float | None = None
    lead_time: float | None = None
    premises: list[str] = Field(default=[], description="What its verdict had to assume.")


class SignOn(BaseModel):
    who: str
    time: datetime = Field(description="In real time.")


class Job(Row):
    signed_on: list[SignOn] = Field(default=[], description="Since it was last handed back.")


class Verdict(BaseModel):
    safe: bool
    outcome: Literal["safe", "unsafe", "unknown"] = "unknown"
    reason: str
    premises: list[str] = Field(default=[], description="What it had to assume.")
    remedy: str | None
    lead_time: float | None
    expected_cost: float | None
    safe_start: str | None = None
    hold_time: float | None = Field(
        default=None, description="From the start until a limit breaks, if it never comes back."
    )
    longest_safe: float | None = Field(default=None, description="From the same start.")
    binding_case: dict[str, float] | None = Field(
        default=None, description="The uncertain parameters under which it is hardest."
    )


class Booked(Row):
    verdict: Verdict


class Judged(Verdict):
    starts_at: datetime
    ends_at: datetime
    has_ended: bool = Field(default=False, description="If so, nothing was rehearsed.")
    notices: list[str] = Field(default=[], description="What there would be to beware of.")
    rehearsal: Prediction | None = Field(default=None, description="The path of each state.")


class NewEnd(BaseModel):
    present_end: datetime
    ends_at: datetime


class Times(Body):
    starts_at: str
    ends_at: str


class Signature(Body):
    by: str = Field(default="", max_length=80, description="A name, to go with the caller's.")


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
    seen: Times | None = Field(default=None, description=_SEEN)


class Extension(Body):
    end: str = Field(description="An instant, or a delay after its present end.")
    force: bool = False
    may_shorten: bool = Field(default=True, description="If false, an earlier end is refused.")
    seen: Times | None = Field(default=None, description=_SEEN)


def _headers(response: Response) -> Response:
    return response


@router.get("")
def list_windows(
    backend: WithBackend,
    start: str | None = None,
    end: str | None = None,
    limit: Annotated[int, Query(ge=1, le=100_000)] = 1000,
    offset: Annotated[int, Query(ge=0)] = 0,
    q: Annotated[str, Query(description="Words that must all be in a window's row.")] = "",
    is_open: Annotated[
        bool, Query(description="Leave out what is closed and holds nothing.")
    ] = False,
    response: Annotated[Response | None, Depends(_headers)] = None,
) -> list[Row]:
    """List the windows that touch the span, in order of start.

    Open rows without readable times come first. `X-Total-Count` says how many there are in all.
    """
    first, last = backend.site.instant("start", start), backend.site.instant("end", end)
    since, until = first.timestamp() if first else -math.inf, last.timestamp() if last else math.inf
    lines = [line for line in backend.listing.lines() if line.start < until and line.end > since]
    if words := q.casefold().split():
        lines = [line for line in lines if _has_words(line, words)]
    if is_open:
        lines = [line for line in lines if _is_open(line)]
    if response:
        response.headers["x-total-count"] = str(len(lines))
    return [Row(**_shown(backend, line)) for line in lines[offset : offset + limit]]


@router.post("/verdict")
def judge(backend: WithBackend, caller: Operator, wish: Question) -> Judged:
    """Rehearse a window without booking it."""
    with backend.bookings(caller) as bookings:
        outage = bookings.outage(wish.actuator, wish.start, wish.end, replacing=wish.replacing)
        verdict = bookings.judge(outage, wish.replacing)
        times: dict[str, object] = {
            "starts_at": from_seconds(outage.start),
            "ends_at": from_seconds(outage.end),
            "has_ended": outage.end <= bookings.now,
            "rehearsal": verdict.track and _path(backend.plant, verdict.track),
        }
        staying_out = bookings.crew.warnings(bookings.now, {wish.replacing or 0: outage})
        times["notices"] = bookings.cautions(outage, wish.replacing) + staying_out
        try:
            bookings.admit(verdict, force=False)
        except UnsafeError as refusal:
            return Judged.model_validate(refusal.details | times)
        return Judged.model_validate(verdict.summary() | times)


@router.post("/costs")
def costs_in_the_week(backend: WithBackend, caller: Operator, wish: Question) -> list[StartCost]:
    """Estimate the window's cost at each hourly start in a week. Times are seconds since 1970."""
    with backend.bookings(caller) as bookings:
        outage = bookings.outage(wish.actuator, wish.start, wish.end, replacing=wish.replacing)
        return week_of_starts(bookings, outage, wish.replacing, _PRICING_SECONDS)


@router.post("", status_code=201, responses={409: {"description": "Unsafe, with the verdict."}})
def book(backend: WithBackend, caller: Operator, booking: Booking) -> Booked:
    with backend.bookings(caller) as bookings:
        outage = bookings.outage(booking.actuator, booking.start, booking.end)
        cautions = bookings.cautions(outage)
        window_id, verdict = bookings.add(outage, booking.note, force=booking.force)
        return _booked(_changed(backend, bookings, window_id, cautions), verdict.summary())


@router.get("/{window_id}")
def read_window(backend: WithBackend, window_id: int) -> Job:
    fields = _shown(backend, backend.listing.line(window_id))
    sign_ons = Crew(backend.site, backend.database).sign_ons(window_id)
    return Job(**fields, signed_on=[SignOn(who=each.who, time=each.time) for each in sign_ons])


@router.patch("/{window_id}", responses={409: {"description": "Unsafe, with the verdict."}})
def move(backend: WithBackend, caller: Operator, window_id: int, times: Move) -> Booked:
    if not (times.start or times.end):
        raise BadInputError("Give start, end or both.")
    with backend.bookings(caller) as bookings:
        outage = bookings.moved(window_id, times.start, times.end)
        _check_unchanged(backend, bookings, window_id, times.seen, outage)
        cautions = bookings.cautions(outage, window_id)
        verdict = bookings.move(window_id, outage, force=times.force)
        return _booked(_changed(backend, bookings, window_id, cautions), verdict.summary())


@router.get("/{window_id}/extension")
def preview_extension(backend: WithBackend, caller: Operator, window_id: int, end: str) -> NewEnd:
    """Say when the window would end. To extend to that instant twice is to extend once."""
    bookings = backend.quick_bookings(caller)
    outage = bookings.extended(window_id, end)
    present_end = bookings.calendar.entry(window_id).end
    return NewEnd(present_end=present_end, ends_at=from_seconds(outage.end))


@router.post(
    "/{window_id}/extend",
    responses={
        409: {"description": "Unsafe, with the verdict."},
        412: {"description": "It has changed since `seen`, or would be shortened without leave."},
    },
)
def extend(backend: WithBackend, caller: Operator, window_id: int, extension: Extension) -> Booked:
    with backend.bookings(caller) as bookings:
        outage = bookings.extended(window_id, extension.end)
        _check_unchanged(backend, bookings, window_id, extension.seen, outage)
        cautions = bookings.cautions(outage, window_id)
        if shortening := bookings.shortening(window_id, outage):
            if not extension.may_shorten:
                raise HTTPException(412, shortening)
            cautions.insert(0, shortening)
        verdict = bookings.extend(window_id, outage, force=extension.force)
        return _booked(_changed(backend, bookings, window_id, cautions), verdict.summary())


@router.post("/{window_id}/isolate", responses={409: {"description": "It is not safe now."}})
def isolate(
    backend: WithBackend, caller: Operator, window_id: int, signature: Signature | None = None
) -> Job:
    """Sign on in the audit trail, if it is safe to isolate now."""
    if _is_disowned(backend, window_id):
        raise UnsafeError(f"It is not safe to isolate: see window {window_id}.")
    backend.quick_bookings(_signing(caller, signature)).crew.sign_on(window_id)
    return read_window(backend, window_id)


@router.post("/{window_id}/cancel")
def cancel(backend: WithBackend, caller: Operator, window_id: int) -> Row:
    bookings, before = backend.quick_bookings(caller), backend.listing.fields(window_id)
    bookings.crew.cancel(window_id)
    return _closed(backend, bookings, before, Status.CANCELLED)


@router.post("/{window_id}/complete")
def complete(
    backend: WithBackend, caller: Operator, window_id: int, signature: Signature | None = None
) -> Row:
    """The work is done. The actuator returns as soon as its permit is on."""
    bookings = backend.quick_bookings(_signing(caller, signature))
    before = backend.listing.fields(window_id)
    bookings.crew.complete(window_id, bookings.now)
    return _closed(backend, bookings, before, Status.DONE)


@router.post("/{window_id}/release")
def release(backend: WithBackend, caller: Operator, window_id: int) -> Row:
    """Give an isolated actuator back, and leave its postponed window booked."""
    bookings, before = backend.quick_bookings(caller), backend.listing.fields(window_id)
    bookings.crew.release(window_id, bookings.now)
    return _closed(backend, bookings, before, Status.CANCELLED)


def _signing(caller: Caller, signature: Signature | None) -> Caller:
    """Return the caller under a typed name too, since a crew may share one phone and one login."""
    by = " ".join(storable_text(signature.by).split()) if signature else ""
    return replace(caller, name=f"{by} ({caller.name})") if by else caller


def _has_words(line: Line, words: Sequence[str]) -> bool:
    text = " ".join(str(line.fields.get(key) or "") for key in _SEARCHED).casefold()
    return all(word in text for word in words)


def _is_open(line: Line) -> bool:
    return "isolation" in line.fields or status_in(line.fields["status"]) not in CLOSED


def _check_unchanged(
    backend: Backend, bookings: Bookings, window_id: int, seen: Times | None, wanted: Outage
) -> None:
    """Refuse an edit of a window that has changed since it was `seen`.

    A request that is sent again, after its answer was lost, finds its own change and passes.
    """
    row = bookings.calendar.entry(window_id).summary()
    if seen is None or (seen.starts_at, seen.ends_at) == (row["starts_at"], row["ends_at"]):
        return
    present = bookings.crew.booking(window_id)
    if present == wanted:
        return
    message = f"Someone else has just changed window {window_id}."
    if present:
        zone = backend.site.file.timezone
        start, end = (format_local(from_seconds(t), zone) for t in (present.start, present.end))
        message += f" It is now from {start} to {end}."
    raise HTTPException(412, message)


def _path(plant: Plant, track: Track) -> Prediction:
    every = math.ceil(len(track.times) / _MOST_REHEARSED)
    # A rehearsal of a plant that runs away ends in numbers that JSON cannot hold.
    kept = np.flatnonzero(np.isfinite(track.states).all(axis=1))[::every]
    values = dict(zip(plant.visible.names, track.states[kept].T.tolist(), strict=False))
    return Prediction(times=track.times[kept].tolist(), values=values)


def _shown(backend: Backend, line: Line) -> dict[str, Any]:
    """Return a line's fields with its verdict, as far as the gateway vouches for them."""
    fields = _vouched(backend, line.fields)
    if (judgement := line.judgement) is None:
        return fields
    return fields | {
        "verdict_reason": judgement.reason,
        "expected_cost": judgement.expected_cost,
        "lead_time": judgement.lead_time,
        "premises": judgement.premises,
    }


def _booked(row: dict[str, Any], verdict: dict[str, object]) -> Booked:
    return Booked(**row, verdict=Verdict.model_validate(verdict))


def _changed(
    backend: Backend, bookings: Bookings, window_id: int, cautions: Sequence[str] = ()
) -> dict[str, Any]:
    notices = [*cautions, *bookings.crew.warning(bookings.now, window_id)]
    return _shown(backend, backend.listing.line(window_id)) | {"notices": notices}


def _closed(backend: Backend, bookings: Bookings, before: dict[str, Any], status: Status) -> Row:
    """Return the row of a window that was just closed, even if it had been deleted by SQL."""
    if bookings.calendar.find(before["id"]) or bookings.crew.isolations(before["id"]):
        return Row(**_changed(backend, bookings, before["id"]))
    return Row.model_validate(before | {"status": status, "reason": None, "isolation": None})


def _vouched(backend: Backend, fields: dict[str, Any]) -> dict[str, Any]:
    if not (fields.get("safe_to_isolate") and _is_disowned(backend, fields["id"])):
        return fields
    status = fields["status"]
    if status == Status.READY:
        # The database may also know first that a window is ready, which is no cause for alarm.
        told = {each.status for each in backend.overview().windows if each.id == fields["id"]}
        status = Status.PREPARING if told & {Status.PLANNED, Status.PREPARING} else Status.AT_RISK
    return fields | {"safe_to_isolate": False, "status": status}


def _is_disowned(backend: Backend, window_id: int) -> bool:
    """The gateway in charge knows of a withdrawal before the database does."""
    snapshot, windows = backend.mailbox.snapshot, backend.overview().windows
    safe = any(each.id == window_id and each.safe_to_isolate for each in windows)
    return snapshot is not None and snapshot.has_lease and not safe
