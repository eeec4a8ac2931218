"""lempc history"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gateway.base.errors import BadInputError
from gateway.base.instants import format_instant, format_local
from gateway.base.outfile import replacing
from gateway.cli.options import JsonOption, SiteArgument
from gateway.views.terminal import print_json, print_table

if TYPE_CHECKING:
    from gateway.connections.site.site import Site
    from gateway.connections.store.database import Database
    from gateway.connections.store.history import History

app = typer.Typer(help="Read what the gateway has recorded.")
StartOption = Annotated[str | None, typer.Option(metavar="TIME", help="From this instant.")]
EndOption = Annotated[str | None, typer.Option(metavar="TIME", help="Up to this instant.")]


@contextlib.contextmanager
def open_history(site: str) -> Iterator[tuple[Site, Database, History]]:
    from gateway.connections.site.site import load_site
    from gateway.connections.store.database import Database
    from gateway.connections.store.history import History
    from gateway.connections.store.local import deliver_leftovers

    loaded = load_site(site)
    with Database(loaded) as database:
        history = History(database, loaded.plant.name)
        deliver_leftovers(loaded, history)
        yield loaded, database, history


def instants(
    site: Site, start: str | None, end: str | None
) -> tuple[datetime | None, datetime | None]:
    return site.instant("--start", start), site.instant("--end", end)


@app.command()
def export(
    site: SiteArgument,
    csv: Annotated[Path, typer.Option(metavar="OUT", help="Write one row a cycle.")],
    events: Annotated[
        Path | None, typer.Option(metavar="OUT", help="Also write one row an event.")
    ] = None,
    start: StartOption = None,
    end: EndOption = None,
) -> None:
    """Write the recorded cycles as CSV."""
    from gateway.connections.store.records import Cycle, Event
    from gateway.views.cycles_csv import write_cycles, write_events

    with open_history(site) as (loaded, _, history):
        span = instants(loaded, start, end)
        with replacing(csv) as draft, draft.open("w", newline="", encoding="utf-8") as file:
            count = write_cycles(file, loaded.plant, history.read(Cycle, *span), format_instant)
        if events:
            with replacing(events) as draft, draft.open("w", newline="", encoding="utf-8") as file:
                write_events(file, history.read(Event, *span))
    typer.echo(f"Wrote {count} cycles to {csv}.", err=True)


@app.command()
def audit(
    site: SiteArgument,
    start: StartOption = None,
    end: EndOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show who changed the calendar, the limits or the mode."""
    from gateway.connections.store.records import Change
    from gateway.views.audit import describe_change

    with open_history(site) as (loaded, _, history):
        changes = list(history.read(Change, *instants(loaded, start, end)))
    if as_json:
        print_json([vars(each) | {"time": format_instant(each.time)} for each in changes])
        return
    zone = loaded.file.timezone
    print_table(
        (f"when ({zone})", "who", "what"),
        (
            [format_local(each.time, zone), each.who, describe_change(loaded, each)]
            for each in changes
        ),
    )


@app.command()
def prune(
    site: SiteArgument,
    before: Annotated[
        str | None, typer.Option(metavar="TIME", help="By default, history.keep_days ago.")
    ] = None,
) -> None:
    """Delete old cycles and events. The calendar and the audit trail stay."""
    from gateway.connections.store.housekeeping import Housekeeper

    with open_history(site) as (loaded, database, _):
        days = loaded.file.history.keep_days
        edge = loaded.instant("--before", before)
        if edge is None:
            if not days:
                raise BadInputError("Give --before, or set history.keep_days in the site file.")
            edge = datetime.now(UTC) - timedelta(days=days)
        count = Housekeeper(database, loaded.plant.name, days).prune(edge)
    print(f"Deleted {count} cycles from before {format_instant(edge, loaded.file.timezone)}.")
