"""lempc maintenance due and meter"""

from __future__ import annotations

from datetime import tzinfo
from typing import TYPE_CHECKING, Annotated

import typer

from gateway.base.errors import BadInputError, located
from gateway.base.instants import format_duration, format_local, parse_instant
from gateway.cli.commands.maintenance import ByOption, open_bookings, signature
from gateway.cli.options import JsonOption, SiteArgument
from gateway.views.terminal import print_json, print_table

if TYPE_CHECKING:
    from gateway.connections.store.services import ServiceDue
    from gateway.maintenance.booking.bookings import Bookings

_MEASURES = {"run_hours": "run hours", "starts": "starts", "travel": "ranges", "days": "days"}


def due(site: SiteArgument, as_json: JsonOption = False) -> None:
    """Show each service's use so far, and when it will be due."""
    from gateway.maintenance.services.desk import ServiceDesk

    with open_bookings(site) as bookings:
        _show(bookings, ServiceDesk(bookings).rows(), as_json)


def meter(
    site: SiteArgument,
    service: Annotated[str, typer.Argument(metavar="SERVICE", help="As the plant file names it.")],
    run_hours: Annotated[
        float | None, typer.Option(metavar="N", help="Run hours since the last service.")
    ] = None,
    starts: Annotated[float | None, typer.Option(metavar="N", help="Starts since then.")] = None,
    travel: Annotated[
        float | None, typer.Option(metavar="N", help="Travel since then, in whole ranges.")
    ] = None,
    days: Annotated[
        float | None, typer.Option(metavar="N", help="Days since then. 0 says it was just done.")
    ] = None,
    at: Annotated[
        str | None, typer.Option(metavar="TIME", help="When it was read. By default, now.")
    ] = None,
    by: ByOption = "",
    as_json: JsonOption = False,
) -> None:
    """Set a service's meter, as from the machine's own counter or its logbook."""
    from gateway.maintenance.services.desk import ServiceDesk

    amounts = {"run_hours": run_hours, "starts": starts, "travel": travel, "days": days}
    if all(value is None for value in amounts.values()):
        raise BadInputError("Give any of --run-hours, --starts, --travel and --days.")
    with open_bookings(site, by) as bookings:
        with located("--at"):
            time = parse_instant(at, bookings.site.file.timezone).timestamp() if at else None
        desk = ServiceDesk(bookings)
        name = desk.service(service).name
        desk.set_meter(name, amounts, time, signature(by))
        _show(bookings, [row for row in desk.rows() if row.service == name], as_json)


def _show(bookings: Bookings, rows: list[ServiceDue], as_json: bool) -> None:
    if as_json:
        print_json([row.summary() for row in rows])
        return
    if not rows:
        print(f"{bookings.site.plant.name} has no services. Add [service.NAME] to its plant file.")
        return
    zone = bookings.site.file.timezone
    print_table(
        ("service", "on", "use so far", "unknown", f"due ({zone})", "by", "window"),
        (
            (
                *(row.service, row.actuator, _use(row)),
                format_duration(3600 * row.unknown_hours) if row.unknown_hours else "",
                *(_due(row, zone), (row.due_by or "").replace("_", " "), row.window_id or ""),
            )
            for row in rows
        ),
    )
    counted_at = min(row.counted_at for row in rows)
    if bookings.now - counted_at.timestamp() > 3 * bookings.site.plant.period:
        print(
            f"No gateway has counted since {format_local(counted_at, zone)}. That is unknown too."
        )


def _use(row: ServiceDue) -> str:
    """Return each measure that the service goes by, against its interval."""
    measures = [
        f"{getattr(row, key):.4g} of {most:g} {unit}"
        for key, unit in _MEASURES.items()
        if (most := getattr(row, f"every_{key}"))
    ]
    return ", ".join(measures) or f"{row.used:.0%} of its best interval"


def _due(row: ServiceDue, zone: tzinfo) -> str:
    if row.due_at is None:
        return "not at the expected use"
    return format_local(row.due_at, zone) + ", overdue" * (row.seconds_left < 0)
