"""lempc maintenance"""

from __future__ import annotations

import contextlib
import logging
import sys
from collections.abc import Iterator
from datetime import tzinfo
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gateway.base.errors import BadInputError, GatewayError, UnsafeError
from gateway.base.instants import (
    format_instant,
    format_local,
    from_seconds,
    parse_instant,
)
from gateway.cli.options import ForceOption, JsonOption, SiteArgument
from gateway.views.terminal import (
    describe_verdict,
    looking_on,
    print_json,
    print_table,
    refusals_as_json,
)

if TYPE_CHECKING:
    from gateway.maintenance.booking.bookings import Bookings
    from gateway.maintenance.verdicts.verdict import Verdict
    from gateway.model.isolation import Isolation

log = logging.getLogger(__name__)

app = typer.Typer(help="Book and change maintenance windows.")
IdArgument = Annotated[
    int, typer.Argument(metavar="ID", help="The window's number, as `list` shows it.")
]
ByOption = Annotated[str, typer.Option(metavar="NAME", help="Who does it, for the audit trail.")]
YesOption = Annotated[bool, typer.Option("--yes", "-y", help="Do not ask first.")]
_START = "An ISO 8601 instant, a delay from now such as +15min, or asap."
_END = "An ISO 8601 instant, or a delay from the start such as +2h."


@contextlib.contextmanager
def open_bookings(site: str, by: str = "") -> Iterator[Bookings]:
    from gateway.connections.site.site import load_site
    from gateway.connections.store.database import Database
    from gateway.maintenance.booking.bookings import Bookings

    loaded = load_site(site)
    with Database(loaded) as database:
        bookings = Bookings(loaded, database, signature(by))
        bookings.staffing.pool.enrol()
        yield bookings


def signature(by: str) -> str | None:
    """Return who goes into the audit trail for a `--by`, or None for this machine's user alone."""
    from gateway.connections.store.audit import local_user

    return f"{by.strip()} ({local_user()})" if by.strip() else None


@app.command()
def add(
    site: SiteArgument,
    actuator: Annotated[
        str,
        typer.Argument(
            metavar="ACTUATOR", help="An input, equipment, a service, or a state for its sensor."
        ),
    ],
    start: Annotated[str, typer.Option(metavar="TIME", help=_START)],
    end: Annotated[str, typer.Option(metavar="TIME", help=_END)],
    note: Annotated[str, typer.Option(help="Any text.")] = "",
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Book a window, if it is safe."""
    with open_bookings(site) as bookings, refusals_as_json(as_json):
        with looking_on():
            outage = bookings.outage(actuator, start, end, "--")
            cautions = bookings.cautions(outage)
            window_id, verdict = bookings.add(outage, note, force=force)
        _tell(bookings, "Booked", window_id, verdict, cautions, as_json)


@app.command("list")
def list_windows(site: SiteArgument, as_json: JsonOption = False) -> None:
    """Show the calendar, with what is isolated and whether that is safe now."""
    with open_bookings(site) as bookings:
        # Someone who may only read the database is shown the same.
        with contextlib.suppress(GatewayError):
            bookings.calendar.mark_lapsed()
        rows, zone = [line.fields for line in bookings.listing.lines()], bookings.site.file.timezone
        for stray in (each for each in bookings.calendar.strays() if not each.meant_for_us):
            log.warning("Window %d is not listed. %s", stray.entry.id, stray.reason)
    rows.sort(key=lambda row: row["starts_at"])
    if as_json:
        print_json(rows)
        return
    print_table(
        (
            "id",
            "actuator",
            f"start ({zone})",
            "end",
            "status",
            "verdict",
            "isolation",
            "note",
            "reason",
        ),
        (
            (
                *(row["id"], row["actuator"]),
                *(_local(row[key], zone) for key in ("starts_at", "ends_at")),
                *(row["status"], row["outcome"], _isolation(row, zone), row["note"], row["reason"]),
            )
            for row in rows
        ),
    )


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
    with open_bookings(site) as bookings, refusals_as_json(as_json):
        with looking_on():
            outage = bookings.moved(window_id, start, end, "--")
            cautions = bookings.cautions(outage, window_id)
            verdict = bookings.move(window_id, outage, force=force)
        _tell(bookings, "Moved", window_id, verdict, cautions, as_json)


@app.command()
def extend(
    site: SiteArgument,
    window_id: IdArgument,
    end: Annotated[
        str, typer.Option(metavar="TIME", help="An instant, or a delay after its present end.")
    ],
    force: ForceOption = False,
    as_json: JsonOption = False,
    yes: YesOption = False,
) -> None:
    """Move a window's end, also while it is active, and judge it again."""
    with open_bookings(site) as bookings, refusals_as_json(as_json):
        outage = bookings.extended(window_id, end, "--")
        cautions = bookings.cautions(outage, window_id)
        if shortening := bookings.shortening(window_id, outage):
            _confirm(f"{shortening} Shorten it?", yes)
            cautions.insert(0, shortening)
        try:
            with looking_on():
                verdict = bookings.extend(window_id, outage, force=force)
        except UnsafeError:
            log.warning(
                "Window %d keeps its old end. If the crew needs the time, force it.", window_id
            )
            raise
        done = "Shortened" if shortening else "Extended"
        _tell(bookings, done, window_id, verdict, cautions, as_json)


@app.command()
def isolate(site: SiteArgument, window_id: IdArgument, by: ByOption = "") -> None:
    """Ask whether it is safe to isolate now and, if it is, sign on in the audit trail."""
    with open_bookings(site, by) as bookings:
        name = bookings.crew.sign_on(window_id)
    print(f"It is safe to isolate {name}. When the work is done, complete window {window_id}.")


@app.command()
def cancel(
    site: SiteArgument, window_id: IdArgument, by: ByOption = "", yes: YesOption = False
) -> None:
    """Call a window off. Under hand_back = "clock", that also hands its actuator back."""
    with open_bookings(site, by) as bookings:
        held = [each for each in bookings.crew.isolations(window_id) if not each.confirm]
        _ask_first(bookings, f"Cancel window {window_id}", window_id, held, yes)
        bookings.crew.cancel(window_id)
        print(f"Window {window_id} is cancelled.", *bookings.crew.warning(bookings.now, window_id))


@app.command()
def complete(
    site: SiteArgument, window_id: IdArgument, by: ByOption = "", yes: YesOption = False
) -> None:
    """End a window now: the work is done, and the actuator returns as soon as its permit is on."""
    with open_bookings(site, by) as bookings:
        held = bookings.crew.isolations(window_id)
        _ask_first(bookings, f"Complete window {window_id}", window_id, held, yes)
        bookings.crew.complete(window_id, bookings.now)
        if bookings.site.plant.services:
            from gateway.maintenance.services.desk import ServiceDesk

            ServiceDesk(bookings).rows()  # So the view has the new meter, even with no gateway.
    print(f"Window {window_id} is done.")


@app.command()
def release(
    site: SiteArgument, window_id: IdArgument, by: ByOption = "", yes: YesOption = False
) -> None:
    """Give an isolated actuator back, and leave its postponed window booked."""
    with open_bookings(site, by) as bookings:
        held = bookings.crew.releasable(window_id, bookings.now)
        _ask_first(bookings, f"Release window {window_id}", window_id, held, yes)
        names = " and ".join(bookings.crew.release(window_id, bookings.now))
        booked = f" Window {window_id} stays booked." if bookings.crew.booking(window_id) else ""
    print(f"{names} is handed back.{booked}")


def _ask_first(
    bookings: Bookings, deed: str, window_id: int, held: list[Isolation], yes: bool
) -> None:
    if names := " and ".join(dict.fromkeys(n for each in held for n in bookings.crew.names(each))):
        question = f"{names} is isolated, and will be moved again. Is the crew clear? {deed}?"
    else:
        question = f"{deed} ({bookings.listing.fields(window_id)['actuator']})?"
    _confirm(question, yes)


def _confirm(question: str, yes: bool) -> None:
    """Ask a person at a terminal to confirm. A script is not asked, so it is not held up."""
    is_asked = not yes and sys.stdin and sys.stdin.isatty()
    if is_asked and not typer.confirm(question, err=True):
        raise GatewayError("Nothing was changed.")


def _tell(
    bookings: Bookings,
    done: str,
    window_id: int,
    verdict: Verdict,
    cautions: list[str],
    as_json: bool,
) -> None:
    for caution in cautions:
        log.warning("%s", caution)
    warnings = bookings.crew.warning(bookings.now, window_id)
    if as_json:
        notices = cautions + warnings
        told = {"verdict": verdict.summary()} | ({"notices": notices} if notices else {})
        print_json(bookings.listing.fields(window_id) | told)
        return
    outage, zone = verdict.outage, bookings.site.file.timezone
    start, end = (format_instant(from_seconds(time), zone) for time in (outage.start, outage.end))
    print(f"{done} window {window_id}: {outage.actuator} from {start} to {end}.")
    if bookings.crew.booking(window_id) is None:
        print("It is in the past, and is stored as done.")
        return
    said = describe_verdict(verdict.summary(), bookings.site.plant.file.economics.unit)
    print(*warnings, f"As for the new times: {said}" if warnings else said, sep="\n")
    if verdict.premises:
        print("Premises:", *(f"  {each}" for each in verdict.premises), sep="\n")


def _local(text: str, zone: tzinfo) -> str:
    with contextlib.suppress(BadInputError):
        return format_local(parse_instant(text), zone)
    return text


def _isolation(row: dict[str, Any], zone: tzinfo) -> str:
    if not (held := row.get("isolation")):
        return ""
    until = _local(held["until"], zone) if held["until"] else "completed"
    answer = "SAFE TO ISOLATE" if row["safe_to_isolate"] else "DO NOT ISOLATE"
    return f"{answer}; {' and '.join(held['actuators'])} held until {until}"
