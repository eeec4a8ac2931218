"""lempc history"""

from pathlib import Path
from typing import Annotated

import typer

from gateway.base.instants import format_instant, parse_instant
from gateway.cli.options import SiteArgument
from gateway.cli.terminal import replacing

app = typer.Typer(help="Read what the gateway has recorded.")


@app.command()
def export(
    site: SiteArgument,
    csv: Annotated[Path, typer.Option(metavar="OUT", help="Write one row a cycle.")],
    events: Annotated[
        Path | None, typer.Option(metavar="OUT", help="Also write one row an event.")
    ] = None,
    start: Annotated[str | None, typer.Option(metavar="TIME", help="From this instant.")] = None,
    end: Annotated[str | None, typer.Option(metavar="TIME", help="Up to this instant.")] = None,
) -> None:
    """Write the recorded cycles as CSV."""
    from gateway.site.site import load_site
    from gateway.store.database import Database
    from gateway.store.history import History
    from gateway.store.local import deliver_leftovers
    from gateway.store.records import Cycle, Event
    from gateway.studies.table import write_cycles, write_events

    loaded = load_site(site)
    span = [parse_instant(text, loaded.file.timezone) if text else None for text in (start, end)]
    with Database(loaded) as database:
        history = History(database, loaded.plant.name)
        deliver_leftovers(loaded, history)
        with replacing(csv) as draft, draft.open("w", newline="", encoding="utf-8") as file:
            count = write_cycles(file, loaded.plant, history.read(Cycle, *span), format_instant)
        if events:
            with replacing(events) as draft, draft.open("w", newline="", encoding="utf-8") as file:
                write_events(file, history.read(Event, *span))
    typer.echo(f"Wrote {count} cycles to {csv}.", err=True)
