"""lempc alarms"""

from __future__ import annotations

import contextlib
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from gateway.base.errors import BadInputError, located
from gateway.base.instants import format_local, from_seconds, parse_duration
from gateway.cli.options import JsonOption, SiteArgument
from gateway.views.terminal import print_json, print_table

if TYPE_CHECKING:
    from gateway.connections.site.site import Site
    from gateway.connections.store.alarms import Alarms

app = typer.Typer(help="See, acknowledge and shelve the gateway's alarms.")
_SUBJECT = "As `list` shows it, such as: actuator pump."
SubjectArgument = Annotated[list[str], typer.Argument(metavar="SUBJECT", help=_SUBJECT)]


@contextlib.contextmanager
def _open_alarms(site: str) -> Iterator[tuple[Site, Alarms, str]]:
    from gateway.connections.site.site import load_site
    from gateway.connections.store.alarms import Alarms
    from gateway.connections.store.audit import local_user
    from gateway.connections.store.database import Database

    loaded = load_site(site)
    with Database(loaded) as database:
        yield loaded, Alarms(database, loaded.plant.name), local_user()


@app.command("list")
def list_alarms(site: SiteArgument, as_json: JsonOption = False) -> None:
    """Show those that are active, shelved or not acknowledged, as the gateway last left them."""
    with _open_alarms(site) as (loaded, table, _):
        alarms, now, zone = table.read(), time.time(), loaded.file.timezone
    if as_json:
        print_json([alarm.summary(now) for alarm in alarms])
        return
    if not alarms:
        print("There are no alarms.")
        return
    rows = []
    for alarm in alarms:
        state = ["active" if alarm.active else "cleared"]
        state += ["acknowledged" if alarm.acknowledged_by else "NOT ACKNOWLEDGED"]
        if alarm.shelf and alarm.is_shelved(now):
            state = [state[0], f"shelved until {format_local(from_seconds(alarm.shelf.end), zone)}"]
        since = format_local(from_seconds(alarm.since), zone)
        rows.append((alarm.subject, alarm.priority, ", ".join(state), since, alarm.message))
    print_table(("subject", "priority", "state", f"since ({zone})", "message"), rows)


@app.command()
def ack(
    site: SiteArgument,
    subject: Annotated[list[str] | None, typer.Argument(metavar="[SUBJECT]", help=_SUBJECT)] = None,
    every: Annotated[bool, typer.Option("--all", help="Every one that is not yet.")] = False,
) -> None:
    """Acknowledge an alarm. It leaves the list once it has cleared too."""
    if bool(subject) == every:
        raise BadInputError("Give an alarm's subject, or --all.")
    with _open_alarms(site) as (_, table, who):
        waiting = [alarm.subject for alarm in table.read() if not alarm.acknowledged_by]
        for each in [" ".join(subject)] if subject else waiting:
            table.change(who, each, lambda alarm: alarm.acknowledged(who))
            print(f"Acknowledged: {each}.")


@app.command()
def shelve(
    site: SiteArgument,
    subject: SubjectArgument,
    duration: Annotated[
        str, typer.Option("--for", metavar="DURATION", help="Up to 7d. 0 takes it off the shelf.")
    ] = "1h",
) -> None:
    """Set an alarm aside for a time: it does not count against health, and is not sent."""
    with located("--for"):
        seconds, now, named = parse_duration(duration), time.time(), " ".join(subject)
    with _open_alarms(site) as (loaded, table, who):
        table.change(who, named, lambda alarm: alarm.shelved(who, now, seconds))
    until = format_local(from_seconds(now + seconds), loaded.file.timezone)
    print(f"Shelved until {until}: {named}." if seconds else f"Off the shelf: {named}.")
