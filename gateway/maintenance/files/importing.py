"""The import of a planner's file into the calendar: all or nothing, and only what has changed.

The file is read into requests, and each request is matched against the calendar to give a step:
add, move, update or close a window, or leave it. The windows with new times are *rehearsed*, or
simulated in closed loop, for a *verdict* on whether each is safe. Then all the steps are written in
one transaction. An *isolated* actuator is one that a crew may be working on, and no import gives it
back early.
"""

import sys
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

from gateway.base.errors import UnsafeError
from gateway.base.grids import WORKBOOK_MARKS
from gateway.base.textfile import guess_encoding
from gateway.connections.store.records import Status
from gateway.connections.store.revisions import Revisions
from gateway.maintenance.booking.bookings import Bookings
from gateway.maintenance.booking.cautions import Cautions
from gateway.maintenance.files.icalendar_reader import is_icalendar, read_icalendar_windows
from gateway.maintenance.files.ledger import Ledger
from gateway.maintenance.files.matching import Matcher
from gateway.maintenance.files.request import Choices, Requests
from gateway.maintenance.files.step import Step
from gateway.maintenance.files.table_reader import read_table_windows
from gateway.maintenance.onlooker import check_in
from gateway.model.isolation import Isolation

JUDGED = sys.maxsize
"""How many of a file's nearest windows are rehearsed by default: all of them."""
ACTIONS = ("added", "moved", "updated", "closed", "unchanged")
"""What a step can do, in the order in which the counts are shown."""


@dataclass(frozen=True)
class Outcome:
    """What an import did or, in a dry run, would do."""

    steps: list[Step]
    notices: list[str]
    dry_run: bool

    def summary(self) -> dict[str, Any]:
        """Return the outcome as the command's JSON and the console's API show it."""
        counts = Counter(step.action for step in self.steps)
        return {
            "dry_run": self.dry_run,
            **{action: counts[action] for action in ACTIONS},
            "notices": self.notices,
            "windows": [step.summary() for step in self.steps],
        }


def import_windows(
    bookings: Bookings,
    data: bytes,
    name: object,
    choices: Choices,
    *,
    dry_run: bool = False,
    force: bool = False,
    judged: int = JUDGED,
) -> Outcome:
    """Bring the windows of the file called `name` into the calendar.

    The nearest `judged` windows are rehearsed and, unless that is zero, the first of each actuator.
    Raises `BadInputError` for mistakes in the file, and `UnsafeError` for an unsafe window unless
    `force` is given. Nothing is imported then.
    """
    requests = _read(bookings, data, name, choices)
    isolations = bookings.crew.isolations()
    isolated = {each.window_id for each in isolations}
    steps = Matcher(bookings, choices, isolated).steps(requests)
    steps.sort(key=lambda step: step.request.outage.start)
    notices = requests.notices + _cautions(bookings, steps, isolated)
    with bookings.calendar.judging():
        notices += _judge(bookings, steps, judged, force)
        if not dry_run:
            _write(bookings, steps)
    if not dry_run:
        # This also finds an isolation that has begun during the rehearsals.
        isolations = bookings.crew.follow_calendar(bookings.now)
        # These come after the windows: if this fails, importing the file again makes it good.
        _revisions(bookings).remember(requests.ledger.news)
    notices += _staying_out(bookings, steps, isolations)
    return Outcome(steps, list(dict.fromkeys(notices)), dry_run)


def _read(bookings: Bookings, data: bytes, name: object, choices: Choices) -> Requests:
    """Read the file. Its format is told from its content, since its ending is so often wrong."""
    requests = Requests(bookings.site.plant)
    if not (choices.encoding or data.startswith(WORKBOOK_MARKS)):
        encoding, doubt = guess_encoding(data, name)
        choices = replace(choices, encoding=encoding)
        if doubt:
            requests.notices.append(f"{doubt} Or pass --encoding.")
    if is_icalendar(data):
        known = _revisions(bookings).read()
        requests.ledger = Ledger(bookings.calendar.sources(), known)
        read_icalendar_windows(data, name, choices, requests)
    else:
        read_table_windows(data, name, choices, requests)
    requests.check()
    return requests


def _revisions(bookings: Bookings) -> Revisions:
    return Revisions(bookings.database, bookings.site.plant.name)


def _cautions(bookings: Bookings, steps: list[Step], isolated: set[int]) -> list[str]:
    """Warn of the open orders that the file puts in the past, or on top of another window."""
    cautions = Cautions(bookings.now, bookings.site.file.timezone)
    untouched = {window.id: window.outage for window in bookings.calendar.open_windows()}
    new = {}
    warnings: list[str] = []
    for step in steps:
        if step.action not in ("added", "moved", "closed"):
            continue
        request = step.request
        former = None if step.window_id is None else untouched.pop(step.window_id, None)
        if request.status is not Status.PLANNED:
            continue
        new[request.place] = request.outage
        # An isolated actuator is out already, and stays out whatever the new times are.
        if step.window_id not in isolated:
            of_times = cautions.of_times(request.outage, former)
            warnings += [f"{request.place}: {warning}" for warning in of_times]
    old = {f"window {window_id}": outage for window_id, outage in untouched.items()}
    return [*warnings, *cautions.of_overlaps(new, old)]


def _judge(bookings: Bookings, steps: list[Step], most: int, force: bool) -> list[str]:
    """Rehearse the open windows that get new times, admit them, and return the notices.

    Each is judged in the calendar as the whole import would leave it.
    """
    placed = [step for step in steps if _places_open_window(step)]
    gone = {step.window_id for step in steps if step.action in ("moved", "closed")}
    booked = [window.outage for window in bookings.calendar.open_windows() if window.id not in gone]
    booked += [step.request.outage for step in placed]
    chosen = _to_rehearse(placed, most)
    if chosen and not force:
        bookings.check_forecast()
    verdicts = bookings.judge_all([step.request.outage for step in chosen], booked)
    for step, verdict in zip(chosen, verdicts, strict=True):
        step.verdict = verdict
    _admit(bookings, chosen, force)
    if waiting := len(placed) - len(chosen):
        return [f"{waiting} later windows were not rehearsed. A running gateway judges them."]
    return []


def _places_open_window(step: Step) -> bool:
    edit = step.edit
    return edit is not None and edit.outage is not None and edit.status is Status.PLANNED


def _to_rehearse(placed: list[Step], most: int) -> list[Step]:
    """Return the first `most` steps and each actuator's first, or none at all if `most` is zero."""
    if most == 0:
        return []
    chosen = []
    actuators = set()
    for index, step in enumerate(placed):
        actuator = step.request.outage.actuator
        if index < most or actuator not in actuators:
            chosen.append(step)
        actuators.add(actuator)
    return chosen


def _admit(bookings: Bookings, rehearsed: list[Step], force: bool) -> None:
    """Put each step's verdict into its edit, or raise one `UnsafeError` with every refusal."""
    refusals = []
    refused = []
    for step in rehearsed:
        assert step.edit is not None
        assert step.verdict is not None
        try:
            status, reason = bookings.admit(step.verdict, force)
        except UnsafeError as error:
            refusals.append(f"{step.request.place}: {error}")
            refused.append(step.summary())
        else:
            judgement = step.verdict.judgement()
            step.edit = replace(step.edit, status=status, reason=reason, judgement=judgement)
    if refusals:
        raise UnsafeError("\n".join([*refusals, "Nothing was imported."]), {"windows": refused})


def _write(bookings: Bookings, steps: list[Step]) -> None:
    """Write the steps' edits in one transaction, and give the new windows' steps their ids."""
    check_in("Storing the windows")
    with_edits = [step for step in steps if step.edit]
    window_ids = bookings.calendar.edit("import", [step.edit for step in steps if step.edit])
    for step, window_id in zip(with_edits, window_ids, strict=True):
        step.window_id = window_id


def _staying_out(bookings: Bookings, steps: list[Step], isolations: list[Isolation]) -> list[str]:
    """Warn of each actuator that stays out although its window is moved or closed.

    No import ends an isolation early.
    """
    rows = {
        step.window_id: step.edit.outage
        for step in steps
        if step.action in ("moved", "closed") and step.edit and step.window_id is not None
    }
    return bookings.crew.warnings(bookings.now, rows, isolations)
