"""lempc replay"""

from __future__ import annotations

import contextlib
import csv as csv_module
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gateway.base.errors import BadInputError
from gateway.base.event_log import silence_events
from gateway.base.instants import format_instant
from gateway.base.outfile import replacing
from gateway.cli.commands.history import EndOption, StartOption, instants, open_history
from gateway.cli.options import JsonOption, PlotOption, SiteArgument, positive
from gateway.views.terminal import print_json, print_table, progress

if TYPE_CHECKING:
    from collections.abc import Iterator
    from datetime import datetime

    from gateway.model import Plant
    from gateway.simulation.replay.replaying import Pair

_RUN_UP_PERIODS = 50
"""Replayed before --start and not compared, so that the solver has a plan to start from."""
_MOST_STRETCHES = 20


def replay(
    site: SiteArgument,
    plant: Annotated[
        str | None, typer.Option(metavar="FILE", help="A plant file in place of the recorded ones.")
    ] = None,
    start: StartOption = None,
    end: EndOption = None,
    tolerance: Annotated[
        float,
        typer.Option(callback=positive, help="The share of its range by which a move may differ."),
    ] = 0.001,
    afresh: Annotated[
        bool, typer.Option("--afresh", help="Estimate and plan again, as for changed equations.")
    ] = False,
    csv: Annotated[
        Path | None, typer.Option(metavar="OUT", help="Write both moves of each cycle.")
    ] = None,
    plot: PlotOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run the history through the controller again, and show where the moves differ."""
    from gateway.connections.store.calendar import Calendar
    from gateway.connections.store.versions import Versions
    from gateway.model import load_plant
    from gateway.simulation.replay.comparison import Comparison
    from gateway.simulation.replay.replaying import replay

    silence_events()
    with open_history(site) as (loaded, database, history), contextlib.ExitStack() as stack:
        model = loaded.with_policy(load_plant(plant)) if plant else loaded.plant
        since, until = instants(loaded, start, end)
        csv_draft, plot_draft = (out and stack.enter_context(replacing(out)) for out in (csv, plot))
        run_up = since and since - timedelta(seconds=_RUN_UP_PERIODS * model.period)
        cycles = stack.enter_context(contextlib.closing(history.as_recorded(run_up, until)))
        outages = Calendar(database, model).outages()
        versions = None if plant else Versions(database, model.name)
        pairs = replay(loaded, model, cycles, outages, afresh=afresh, versions=versions)
        pairs = _from(pairs, since, until, history.span())
        comparison, rows = Comparison(model, tolerance), []
        for pair in _writing(pairs, model, csv_draft) if csv_draft else pairs:
            comparison.add(pair)
            if plot:
                rows.append([pair.recorded.time.timestamp(), *_moves(model, pair)])
        if not comparison.cycles:
            within = " between --start and --end" if since or until else ""
            raise BadInputError(f"{database.name} has no cycle of {loaded.plant.name}{within}.")
        if plot_draft:
            from gateway.simulation.replay.plot import replay_figure

            replay_figure(comparison, sorted(rows)).savefig(plot_draft)
    (print_json if as_json else _print_summary)(comparison.summary())


def _from(
    pairs: Iterator[Pair],
    since: datetime | None,
    until: datetime | None,
    span: tuple[datetime, datetime] | None,
) -> Iterator[Pair]:
    """Yield the pairs from `since` on, and show the progress through them."""
    if span:
        first, last = max(since or span[0], span[0]), min(until or span[1], span[1])
        with progress(max((last - first).total_seconds(), 1), "Designing") as show:
            for pair in (each for each in pairs if each.recorded.time >= first):
                show((pair.recorded.time - first).total_seconds(), pair.replayed.reason)
                yield pair


def _writing(pairs: Iterator[Pair], plant: Plant, path: Path) -> Iterator[Pair]:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer, sides = csv_module.writer(file), ("recorded", "replayed")
        names = (*plant.inputs.names, "cycle.reason")
        writer.writerow(["time", *(f"{name}.{side}" for name in names for side in sides)])
        for pair in pairs:
            reasons = pair.recorded.reason, pair.replayed.reason
            writer.writerow([format_instant(pair.recorded.time), *_moves(plant, pair), *reasons])
            yield pair


def _moves(plant: Plant, pair: Pair) -> list[Any]:
    return [c.moves[name] for name in plant.inputs.names for c in (pair.recorded, pair.replayed)]


def _print_summary(summary: dict[str, Any]) -> None:
    count, stretches = summary["cycles"], summary["stretches"]
    tolerance = f"{100 * summary['tolerance']:.3g}% of an input's range"
    if stretches:
        print(f"In {summary['differing']} of {count} cycles, a move differs by over {tolerance}.")
    elif summary["largest_difference"]:
        print(f"All {count} cycles give the same moves, to within {tolerance}.")
    else:
        print(f"All {count} cycles give exactly the same moves.")
    if summary["afresh"]:
        print(f"{summary['afresh']} cycles were estimated and planned afresh.")
    if not stretches:
        return
    largest = sorted(stretches, key=lambda each: -each["difference"])[:_MOST_STRETCHES]
    print()
    print_table(
        ("from", "cycles", "most in", "recorded", "replayed", "why"),
        (
            [
                *(each[key] for key in ("start", "cycles", "input")),
                *(each[side]["move"] for side in ("recorded", "replayed")),
                " Replayed: ".join(
                    dict.fromkeys(each[s]["reason"] for s in ("recorded", "replayed"))
                ),
            ]
            for each in stretches
            if each in largest
        ),
    )
    if hidden := len(stretches) - len(largest):
        print(f"--json and --csv also have the {hidden} stretches that differ less.")
