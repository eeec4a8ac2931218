"""lempc maintenance import and export"""

import logging
import sys
from datetime import tzinfo
from pathlib import Path
from typing import Annotated, Any

import typer

from gateway.base.dates import DateOrder
from gateway.base.errors import BadInputError
from gateway.base.instants import ClockChange, format_local, parse_instant
from gateway.base.outfile import replacing
from gateway.base.textfile import read_bytes
from gateway.cli.commands.maintenance import open_bookings
from gateway.cli.options import ForceOption, JsonOption, SiteArgument
from gateway.maintenance.files.formats import Format
from gateway.views.terminal import looking_on, print_json, print_table, refusals_as_json

log = logging.getLogger(__name__)

_MOST_LISTED = 100


def import_file(
    site: SiteArgument,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="CSV, xlsx or iCalendar.")],
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Only show what would change.")
    ] = False,
    date_order: Annotated[
        DateOrder | None, typer.Option(case_sensitive=False, help="How to read 03/04/2027.")
    ] = None,
    clock_change: Annotated[
        ClockChange | None,
        typer.Option(case_sensitive=False, help="For a local time that is skipped or repeated."),
    ] = None,
    timezone: Annotated[
        str | None, typer.Option(metavar="ZONE", help="Of times with none. By default, the site's.")
    ] = None,
    encoding: Annotated[
        str | None, typer.Option(metavar="NAME", help="The code page, such as cp1250.")
    ] = None,
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="Of a workbook.")] = None,
    until: Annotated[
        str | None,
        typer.Option(
            metavar="TIME", help="For a series with no end. By default, through next year."
        ),
    ] = None,
    skip_unknown: Annotated[
        bool, typer.Option("--skip-unknown", help="Leave out what names no actuator of the plant.")
    ] = False,
    judge: Annotated[
        int | None, typer.Option(min=0, metavar="N", help="Rehearse only the nearest N windows.")
    ] = None,
    force: ForceOption = False,
    as_json: JsonOption = False,
    column: Annotated[
        list[str] | None,
        typer.Option(metavar="ROLE=TITLE", help="Which column to read, such as start=Begin."),
    ] = None,
) -> None:
    """Book a file's windows, all or none. Doing it again changes nothing."""
    from gateway.maintenance.files.importing import JUDGED, import_windows
    from gateway.maintenance.files.request import Choices

    data = read_bytes(file)
    with open_bookings(site) as bookings, refusals_as_json(as_json):
        choices = Choices.of(
            bookings,
            timezone,
            until,
            column or (),
            date_order=date_order,
            clock_change=clock_change,
            encoding=encoding,
            sheet=sheet,
            skip_unknown=skip_unknown,
        )
        with looking_on():
            outcome = import_windows(
                bookings,
                data,
                file,
                choices,
                dry_run=dry_run,
                force=force,
                judged=JUDGED if judge is None else judge,
            )
    for notice in outcome.notices:
        log.warning("%s", notice)
    if as_json:
        print_json(outcome.summary())
    else:
        _print_outcome(outcome.summary(), bookings.site.file.timezone)


def export(
    site: SiteArgument,
    file: Annotated[
        Path | None,
        typer.Argument(
            metavar="[FILE]", help="Ending in .csv, .xlsx or .ics. By default, printed."
        ),
    ] = None,
    form: Annotated[
        Format | None, typer.Option("--format", case_sensitive=False, help="Whatever the ending.")
    ] = None,
) -> None:
    """Write the calendar for a spreadsheet or a calendar program."""
    from gateway.maintenance.files.exporting import export_windows

    ending = file.suffix.lower().lstrip(".") if file else Format.CSV
    if form is None and ending not in tuple(Format):
        raise BadInputError(f"{file}: end its name in .csv, .xlsx or .ics, or pass --format.")
    with open_bookings(site) as bookings:
        entries, placements = bookings.calendar.entries(), bookings.calendar.placements()
        data = export_windows(bookings.site, entries, form or Format(ending), placements)
    if file is None:
        sys.stdout.buffer.write(data)
        return
    with replacing(file) as draft:
        draft.write_bytes(data)
    typer.echo(f"Wrote {len(entries)} windows to {file}.", err=True)


def _print_outcome(summary: dict[str, Any], zone: tzinfo) -> None:
    from gateway.maintenance.files.importing import ACTIONS

    changed = [row for row in summary["windows"] if row["action"] != "unchanged"]
    if changed:
        print_table(
            ("", "id", "actuator", f"start ({zone})", "end", "status", "note"),
            (
                [
                    *(row[key] for key in ("action", "id", "actuator")),
                    *(
                        format_local(parse_instant(row[key]), zone)
                        for key in ("starts_at", "ends_at")
                    ),
                    row["status"],
                    row["note"],
                ]
                for row in changed[:_MOST_LISTED]
            ),
        )
    if len(changed) > _MOST_LISTED:
        print(f"and {len(changed) - _MOST_LISTED} more, which --json lists.")
    counts = ", ".join(f"{summary[action]} {action}" for action in ACTIONS)
    print(f"{'A dry run, so nothing was changed. It would be: ' * summary['dry_run']}{counts}.")
