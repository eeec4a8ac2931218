"""A file's windows brought into the calendar: all or nothing, and only what has changed."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from gateway.base.errors import BadInputError, UnsafeError
from gateway.base.grids import WORKBOOK_MARKS
from gateway.base.instants import format_instant, from_seconds
from gateway.base.textfile import guess_encoding
from gateway.booking.office import Office
from gateway.exchange.icalendar_reader import is_icalendar, read_icalendar_windows
from gateway.exchange.request import (
    HALF,
    Choices,
    Request,
    Requests,
    digest,
    exported_uid,
    identity,
    key_of,
)
from gateway.exchange.table_reader import read_table_windows
from gateway.model.schedule import Outage
from gateway.planning.verdict import Verdict
from gateway.store.edits import Edit
from gateway.store.entry import Entry
from gateway.store.records import Status

JUDGED = 25
"""How many of the nearest windows are rehearsed, besides the first of each actuator."""
ACTIONS = ("added", "moved", "updated", "closed", "unchanged")


@dataclass
class Step:
    action: str
    request: Request
    edit: Edit | None = None
    window_id: int | None = None
    verdict: Verdict | None = None

    def summary(self) -> dict[str, Any]:
        outage, status = self.request.outage, self.edit and self.edit.status
        return {
            "action": self.action,
            "id": self.window_id,
            "actuator": outage.actuator,
            "starts_at": format_instant(from_seconds(outage.start)),
            "ends_at": format_instant(from_seconds(outage.end)),
            "note": self.request.note or "",
            "status": status,
            "verdict": self.verdict and self.verdict.summary(),
        }


@dataclass(frozen=True)
class Outcome:
    steps: list[Step]
    notices: list[str]
    dry_run: bool

    def summary(self) -> dict[str, Any]:
        counts = Counter(step.action for step in self.steps)
        return {
            "dry_run": self.dry_run,
            **{action: counts[action] for action in ACTIONS},
            "notices": self.notices,
            "windows": [step.summary() for step in self.steps],
        }


def import_windows(
    office: Office,
    data: bytes,
    name: object,
    choices: Choices,
    *,
    dry_run: bool = False,
    force: bool = False,
    judged: int = JUDGED,
) -> Outcome:
    """The format is told from the content, since a file's ending is so often wrong."""
    requests = Requests(office.site.plant)
    if not (choices.encoding or data.startswith(WORKBOOK_MARKS)):
        encoding, doubt = guess_encoding(data, name)
        choices = replace(choices, encoding=encoding)
        requests.notices += [f"{doubt} Or pass --encoding."] if doubt else []
    read = read_icalendar_windows if is_icalendar(data) else read_table_windows
    read(data, name, choices, requests)
    requests.check()
    steps = sorted(_Matcher(office, choices).steps(requests), key=lambda s: s.request.outage.start)
    requests.notices += _judge(office, steps, judged, force)
    if not dry_run:
        writing = [(step, step.edit) for step in steps if step.edit]
        ids = office.calendar.edit("import", [edit for _, edit in writing])
        for (step, _), window_id in zip(writing, ids, strict=True):
            step.window_id = window_id
        office.crew.follow_calendar(office.now)
    requests.notices += _staying_out(office, steps)
    return Outcome(steps, list(dict.fromkeys(requests.notices)), dry_run)


def _staying_out(office: Office, steps: list[Step]) -> list[str]:
    """No import ends an isolation early."""
    edits = {s.window_id: s.edit for s in steps if s.edit and s.action in ("moved", "closed")}
    rows = {number: edit.outage for number, edit in edits.items() if number}
    return office.crew.warnings(office.now, rows)


class _Matcher:
    """What an operator has done to a window stands, unless its row in the file has changed too."""

    def __init__(self, office: Office, choices: Choices) -> None:
        plant, self._choices = office.site.plant, choices
        self._sources = office.calendar.sources()
        self._entries = {entry.id: entry for entry in office.calendar.entries()}
        self._outages: dict[int, Outage] = {}
        for entry in self._entries.values():
            try:
                self._outages[entry.id] = entry.window(plant).outage
            except BadInputError:
                continue
        self._exported = {key_of(exported_uid(plant, n, o)): n for n, o in self._outages.items()}
        by_rank = sorted(self._outages, key=lambda n: not self._entries[n].is_closed)
        self._twins = {identity(self._outages[n]): self._entries[n] for n in by_rank}

    def steps(self, requests: Requests) -> Iterator[Step]:
        distinct = list(_distinct(requests))
        matched = set()
        for request in distinct:
            step = self._step(request)
            matched.add(step.window_id)
            yield step
        keys = {request.key for request in distinct}
        for key, (window_id, _) in self._sources.items():
            if key[:HALF] in requests.whole_series and key not in keys and window_id not in matched:
                yield from self._withdrawal(key, window_id)

    def _step(self, request: Request) -> Step:
        window_id, content = self._sources.get(request.key, (self._exported.get(request.key), ""))
        entry = self._entries.get(window_id or 0)
        if entry and content == request.content:
            return Step("unchanged", request, None, entry.id)
        if entry and content[:HALF] == request.content[:HALF]:
            return self._noted(request, entry)
        if entry and not entry.is_closed:
            return self._changed(request, entry)
        if entry and not content and self._has_times_of(entry, request):
            return self._noted(request, entry)
        twin = self._twins.get(identity(request.outage))
        if twin and not twin.is_closed:
            return self._changed(request, twin)
        if twin and (request.status is not Status.PLANNED or self._has_ended(request)):
            return self._noted(request, twin)
        if request.status is Status.CANCELLED:
            return Step("unchanged", request)
        status = Status.DONE if self._has_ended(request) else request.status
        return Step("added", request, self._edit(request, None, request.outage, status))

    def _changed(self, request: Request, entry: Entry) -> Step:
        if request.status is not Status.PLANNED:
            return Step(
                "closed", request, self._edit(request, entry, None, request.status), entry.id
            )
        if self._has_times_of(entry, request):
            return self._noted(request, entry)
        edit = self._edit(request, entry, request.outage, Status.PLANNED)
        return Step("moved", request, edit, entry.id)

    def _noted(self, request: Request, entry: Entry) -> Step:
        """An empty note in the file does not wipe out one in the calendar."""
        edit = self._edit(request, entry, None, None)
        if request.note and request.note != entry.summary()["note"].strip():
            return Step("updated", request, edit, entry.id)
        return Step("unchanged", request, replace(edit, note=None), entry.id)

    def _withdrawal(self, key: str, window_id: int) -> Iterator[Step]:
        """A future occurrence that its series no longer has."""
        outage, choices = self._outages.get(window_id), self._choices
        within = outage and choices.now.timestamp() < outage.start < choices.until.timestamp()
        if outage and within and not self._entries[window_id].is_closed:
            request = Request("", outage, None, Status.CANCELLED, key)
            yield self._changed(request, self._entries[window_id])

    def _has_times_of(self, entry: Entry, request: Request) -> bool:
        outage = self._outages.get(entry.id)
        return outage is not None and identity(outage) == identity(request.outage)

    def _has_ended(self, request: Request) -> bool:
        return request.outage.end <= self._choices.now.timestamp()

    def _edit(
        self, request: Request, entry: Entry | None, outage: Outage | None, status: Status | None
    ) -> Edit:
        return Edit(
            entry, outage, request.note or None, status, None, (request.key, request.content)
        )


def _distinct(requests: Requests) -> Iterator[Request]:
    """A window that stands twice counts once. A uid that stands twice counts for nothing."""
    first: dict[tuple[object, ...], Request] = {}
    for request in sorted(requests.windows, key=lambda each: each.status is not Status.PLANNED):
        if (kept := first.setdefault(identity(request.outage), request)) is not request:
            requests.notices.append(f"{request.place} repeats {kept.place}, and is left out.")
    uses = Counter(request.key for request in first.values())
    for same, request in first.items():
        yield request if uses[request.key] == 1 else replace(request, key=digest(*same) + digest())


def _judge(office: Office, steps: list[Step], most: int, force: bool) -> list[str]:
    """Refuses if any is unsafe. Returns what there is to tell."""
    placed = [s for s in steps if s.edit and s.edit.outage and s.edit.status is Status.PLANNED]
    gone = {step.window_id for step in steps if step.action in ("moved", "closed")}
    booked = [window.outage for window in office.calendar.open_windows() if window.id not in gone]
    booked += [step.request.outage for step in placed]
    seen, refusals = set[str](), []
    for rank, step in enumerate(placed):
        outage = step.request.outage
        if rank < most or (most and outage.actuator not in seen):
            step.verdict = office.judge_among(outage, booked)
            try:
                status, reason = office.admit(step.verdict, force)
                step.edit = step.edit and replace(step.edit, status=status, reason=reason)
            except UnsafeError as error:
                refusals.append(f"{step.request.place}: {error}")
        seen.add(outage.actuator)
    if refusals:
        details = {"windows": [s.summary() for s in placed if s.verdict and not s.verdict.safe]}
        raise UnsafeError("\n".join([*refusals, "Nothing was imported."]), dict(details))
    waiting = sum(step.verdict is None for step in placed)
    return [f"{waiting} later windows were not rehearsed. A running gateway judges them."] * bool(
        waiting
    )
