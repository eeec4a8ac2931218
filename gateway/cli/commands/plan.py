"""lempc maintenance plan"""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gateway.base.errors import BadInputError
from gateway.base.instants import format_duration, format_instant, from_seconds
from gateway.cli.commands.maintenance import open_bookings
from gateway.cli.options import ClusterOption, JsonOption, ProcessesOption, SiteArgument
from gateway.maintenance.onlooker import check_in
from gateway.views.terminal import (
    describe_cost,
    looking_on,
    print_json,
    print_table,
    refusals_as_json,
)

if TYPE_CHECKING:
    from gateway.connections.site.site import Site
    from gateway.maintenance.services.planning import Placed, Plan

_NO_COST = 1e-3
"""The money below which a difference is only a solver's rounding."""


def plan(
    site: SiteArgument,
    jobs: Annotated[
        Path | None,
        typer.Argument(
            metavar="[JOBS]",
            help="CSV with the columns actuator, duration, earliest, latest and note.",
        ),
    ] = None,
    crews: Annotated[
        int | None,
        typer.Option(
            min=1, help="How many jobs can be worked on at once. By default, crew.size or 1."
        ),
    ] = None,
    forecast: Annotated[
        Path | None,
        typer.Option(
            metavar="CSV", help="A time column, and one for each disturbance that changes."
        ),
    ] = None,
    book: Annotated[bool, typer.Option("--book", help="Put the proposal in the calendar.")] = False,
    as_json: JsonOption = False,
    cluster: ClusterOption = None,
    processes: ProcessesOption = None,
    due: Annotated[
        bool, typer.Option("--due", help="Plan the plant's services, before each is due.")
    ] = False,
) -> None:
    """Propose the safe timetable that costs least."""
    from gateway.connections.cluster.pool import Pool
    from gateway.maintenance.services.desk import ServiceDesk
    from gateway.maintenance.timetable.jobs_file import read_jobs

    if not (jobs or due):
        raise BadInputError("Give a file of JOBS, or --due for the plant's services, or both.")
    with open_bookings(site) as bookings, refusals_as_json(as_json), bookings.calendar.judging():
        loaded = bookings.site
        if not (jobs or loaded.plant.services):
            raise BadInputError(
                f"--due: {loaded.plant.name} has no services. Add [service.NAME] to its plant file."
            )
        wanted = read_jobs(jobs, loaded) if jobs else []
        expected = bookings.forecast(forecast)
        desk = ServiceDesk(bookings)
        with looking_on():
            found = desk.plan(wanted, crews, expected, Pool(cluster, processes), with_services=due)
            check_in()
        ids: list[int | None] = [None] * len(found.windows)
        if book and found.windows:
            # A verdict under another forecast than the site's is not stored.
            ids = [*desk.book(found.windows, with_verdicts=forecast is None)]
        planned = {each.timing.service.name for each in found.windows if each.timing}
        left = [row for row in (desk.rows() if due else ()) if row.service not in planned]
    notices = [f"{name} is not planned. {why}" for name, why in found.refusals.items()]
    for row in left:
        if row.window_id and row.service not in found.refusals:
            notices.append(f"{row.service} is booked as window {row.window_id}, which stays.")
    if as_json:
        rows = [_row(loaded, *each) for each in zip(found.windows, ids, strict=True)]
        told = {"notices": notices} if due else {}
        print_json({"expected_cost": found.cost, "windows": rows} | told)
        return
    _print_plan(loaded, found, book)
    for notice in notices:
        print(notice)


def _row(site: Site, placed: Placed, window_id: int | None) -> dict[str, Any]:
    """Return a window of the plan for JSON. A service's has its machine as the actuator."""
    outage = placed.outage
    service = site.plant.service_titled(outage.actuator)
    row: dict[str, Any] = {
        "id": window_id,
        "actuator": service.on if service else outage.actuator,
        "note": placed.job.note,
        "starts_at": format_instant(from_seconds(outage.start)),
        "ends_at": format_instant(from_seconds(outage.end)),
        "verdict": placed.verdict.summary(),
    }
    if timing := placed.timing:
        due = timing.due.time
        waiting = placed.cost_of_waiting
        row |= {
            "service": timing.service.name,
            "due_at": format_instant(from_seconds(round(due))) if math.isfinite(due) else None,
            "due_by": timing.due.by,
            "late_by": timing.lateness(outage.start),
            "joined_with": list(placed.joined),
            "cost_of_waiting_a_week": waiting if math.isfinite(waiting) else None,
            "remarks": _remarks(site, placed),
        }
    return row


def _remarks(site: Site, placed: Placed) -> str:
    """Return sentences on why a service's window is where it is, and on waiting a week."""
    from gateway.model.pattern import WEEK

    timing = placed.timing
    assert timing is not None
    start = placed.outage.start
    remarks = []
    if math.isfinite(timing.due.time):
        due = format_instant(from_seconds(round(timing.due.time)), site.file.timezone)
        remarks.append(f"It is due at {due}, by {timing.due.by.replace('_', ' ')}.")
    if late := timing.lateness(start):
        remarks.append(f"It is {format_duration(late)} late, as nothing sooner can be had.")
    if placed.joined:
        remarks.append(f"It shares a stop with {' and '.join(placed.joined)}.")
    waiting = placed.cost_of_waiting
    if math.isinf(waiting):
        return " ".join([*remarks, "Waiting a week would break a limit."])
    money = f"{abs(waiting):.4g} {site.plant.file.economics.unit}".strip()
    outcome = f"cost {money} more" if waiting >= 0 else f"save {money}"
    if abs(waiting) < _NO_COST:
        outcome = "cost no more"
    if overdue := timing.lateness(start + WEEK):
        outcome += f", and leave it {format_duration(overdue)} overdue"
    return " ".join([*remarks, f"Waiting a week would {outcome}."])


def _print_plan(site: Site, found: Plan, is_booked: bool) -> None:
    if not found.windows:
        print("No service needs a window.")
        return
    zone = site.file.timezone
    print_table(
        ("actuator", "start", "end", "note"),
        (
            [
                each.outage.actuator,
                format_instant(from_seconds(each.outage.start), zone),
                format_instant(from_seconds(each.outage.end), zone),
                each.job.note,
            ]
            for each in found.windows
        ),
    )
    for placed in found.windows:
        if placed.timing:
            print(f"{placed.timing.service.name}: {_remarks(site, placed)}")
    cost = describe_cost(found.cost, site.plant.file.economics.unit)
    print(cost, "It is booked." if is_booked else "Add --book to book it.")
