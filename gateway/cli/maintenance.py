"""lempc maintenance"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from gateway.base.errors import BadInputError
from gateway.base.instants import (
    format_instant,
    format_local,
    from_seconds,
    parse_instant,
)
from gateway.cli.options import ForceOption, JsonOption, SiteArgument
from gateway.cli.terminal import describe_verdict, print_json, print_table, refusals_as_json

if TYPE_CHECKING:
    from gateway.booking.office import Office
    from gateway.planning.verdict import Verdict

app = typer.Typer(help="Book and change maintenance windows.")
IdArgument = Annotated[
    int, typer.Argument(metavar="ID", help="The window's number, as `list` shows it.")
]
_START = "An ISO 8601 instant, or a delay from now such as +15min."
_END = "An ISO 8601 instant, or a delay from the start such as +2h."


@contextlib.contextmanager
def open_office(site: str) -> Iterator[Office]:
    from gateway.booking.office import Office
    from gateway.site.site import load_site
    from gateway.store.database import Database

    loaded = load_site(site)
    with Database(loaded) as database:
        yield Office(loaded, database)


@app.command()
def add(
    site: SiteArgument,
    actuator: Annotated[
        str,
        typer.Argument(
            metavar="ACTUATOR", help="An input, or a state whose sensor is to be serviced."
        ),
    ],
    start: Annotated[str, typer.Option(metavar="TIME", help=_START)],
    end: Annotated[str, typer.Option(metavar="TIME", help=_END)],
    note: Annotated[str, typer.Option(help="Any text.")] = "",
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Book a window, if it is safe."""
    with open_office(site) as office, refusals_as_json(as_json):
        outage = office.outage(actuator, start, end, "--")
        _tell(office, "Booked", *office.add(outage, note, force=force), as_json)


@app.command("list")
def list_windows(site: SiteArgument, as_json: JsonOption = False) -> None:
    """Show the calendar."""
    with open_office(site) as office:
        rows = sorted(
            (entry.summary() for entry in office.calendar.entries()),
            key=lambda row: row["starts_at"],
        )
    if as_json:
        print_json(rows)
        return
    zone = office.site.file.timezone
    for row in rows:
        for key in ("starts_at", "ends_at"):
            with contextlib.suppress(BadInputError):
                row[key] = format_local(parse_instant(row[key]), zone)
    keys = "id", "actuator", "starts_at", "ends_at", "status", "note", "reason"
    header = "id", "actuator", f"start ({zone})", "end", "status", "note", "reason"
    print_table(header, ([row[key] for key in keys] for row in rows))


@app.command()
def move(
    site: SiteArgument,
    window_id: IdArgument,
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help=f"{_START} Alone, it keeps the length.")
    ] = None,
    end: Annotated[str | None, typer.Option(metavar="TIME", help=_END)] = None,
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Change a window's times, if the new ones are safe."""
    if not (start or end):
        raise BadInputError("Give --start, --end or both.")
    with open_office(site) as office, refusals_as_json(as_json):
        outage = office.moved(window_id, start, end, "--")
        _tell(office, "Moved", window_id, office.move(window_id, outage, force=force), as_json)


@app.command()
def cancel(site: SiteArgument, window_id: IdArgument) -> None:
    """Call a window off."""
    with open_office(site) as office:
        office.calendar.cancel(window_id)
    print(f"Window {window_id} is cancelled.")


@app.command()
def complete(site: SiteArgument, window_id: IdArgument) -> None:
    """End a window now: the work is done, and the actuator returns as soon as its permit is on."""
    with open_office(site) as office:
        office.calendar.complete(window_id, office.now)
    print(f"Window {window_id} is done.")


def _tell(office: Office, done: str, window_id: int, verdict: Verdict, as_json: bool) -> None:
    if as_json:
        print_json(office.calendar.entry(window_id).summary() | {"verdict": verdict.summary()})
        return
    outage, zone = verdict.outage, office.site.file.timezone
    start, end = (format_instant(from_seconds(time), zone) for time in (outage.start, outage.end))
    print(f"{done} window {window_id}: {outage.actuator} from {start} to {end}.")
    print(describe_verdict(verdict.summary()))
