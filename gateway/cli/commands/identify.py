"""lempc identify"""

from __future__ import annotations

import logging
from collections.abc import Iterable
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gateway.base.errors import BadInputError, located
from gateway.base.instants import format_duration
from gateway.base.numerals import COMMA, POINT
from gateway.base.outfile import replacing
from gateway.cli.commands.history import EndOption, StartOption, instants, open_history
from gateway.cli.options import JsonOption, PlotOption, listed, positive
from gateway.views.terminal import print_json, print_table, progress

if TYPE_CHECKING:
    from gateway.control.identification.identify import Model
    from gateway.control.identification.trial import Trend
    from gateway.model import PlantFile

log = logging.getLogger(__name__)


class DecimalMark(StrEnum):
    POINT = "point"
    COMMA = "comma"


_MARKS = {DecimalMark.POINT: POINT, DecimalMark.COMMA: COMMA}


def identify(
    data: Annotated[
        str, typer.Argument(metavar="SITE-or-TABLE", help="A site, or a CSV or xlsx export.")
    ],
    inputs: Annotated[str, typer.Option(metavar="A,B", help="The tags that can be moved.")],
    outputs: Annotated[str, typer.Option(metavar="Y,Z", help="The tags that respond.")],
    out: Annotated[Path, typer.Option(metavar="PLANT", help="The plant file to write.")],
    disturbances: Annotated[
        str, typer.Option(metavar="D", help="Tags that are only measured.")
    ] = "",
    period: Annotated[
        float | None, typer.Option(callback=positive, help="Seconds. By default, the data's own.")
    ] = None,
    start: StartOption = None,
    end: EndOption = None,
    timezone: Annotated[str, typer.Option(metavar="ZONE", help="Of a table's times.")] = "UTC",
    plot: PlotOption = None,
    as_json: JsonOption = False,
    decimal_mark: Annotated[
        DecimalMark | None,
        typer.Option(case_sensitive=False, help="Of a table, if it does not show which."),
    ] = None,
    good_quality: Annotated[
        str, typer.Option(metavar="CODES", help="A table's good quality codes, if not known ones.")
    ] = "",
    force: Annotated[
        bool, typer.Option("--force", help="Write a model even if it fits worse than none.")
    ] = False,
    switched: Annotated[
        str, typer.Option(metavar="A,B", help="Inputs that can take only the recorded values.")
    ] = "",
    continuous: Annotated[
        str, typer.Option(metavar="A,B", help="Inputs that only look switched.")
    ] = "",
) -> None:
    """Find each output's responses in recorded data, and write them as a plant file."""
    from gateway.control.identification.identify import identify as find
    from gateway.control.identification.ramps import with_ramps_settled
    from gateway.control.identification.switching import input_kinds
    from gateway.control.identification.trial import on_grid
    from gateway.views.identified import Identified

    sources, responding = _sources(inputs, disturbances, outputs), listed(outputs)
    if Path(data).exists() and out.exists() and out.samefile(data):
        raise BadInputError(f"--out: {out} is what is being read. Name another file.")
    names, mark = [*sources, *responding], _MARKS[decimal_mark] if decimal_mark else None
    trends, known = _read(data, names, (start, end), timezone, mark, listed(good_quality))
    period = period or (known.control.period if known else None)
    moved = {name: trends[name] for name in listed(inputs)}
    kinds = input_kinds(moved, known.inputs if known else {}, listed(switched), listed(continuous))
    trial = on_grid(
        {name: trends[name] for name in sources},
        {name: trends[name] for name in responding},
        period,
        [name for name, kind in kinds.items() if kind.is_switched],
    )
    _warn(trial.warnings)
    with progress(len(responding), "Starting") as show:
        told, trial = len(trial.warnings), with_ramps_settled(trial)
        models = find(trial, lambda name: show(responding.index(name), f"Fitting {name}"))
    units = {name: trend.unit for name, trend in trends.items()}
    found = Identified(
        known.name if known else out.stem, trial, models, listed(inputs), units, known, kinds
    )
    if plot:
        from gateway.views.plots.identified import identified_figure

        with replacing(plot) as draft:
            identified_figure(trial, models).savefig(draft)
    summary = found.summary()
    _warn(summary["warnings"][told:])
    if not force:
        _check_fits(models)
    with replacing(out) as draft:
        draft.write_text(found.plant_text(), encoding="utf-8")
    (print_json if as_json else _print_summary)(summary)
    typer.echo(f"Wrote {out}.", err=True)


def _warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        log.warning("%s", warning)


def _check_fits(models: dict[str, Model]) -> None:
    if bad := [f"{name} ({m.fit:.0%})" for name, m in models.items() if m.is_worse_than_none]:
        raise BadInputError(
            f"The model fits worse than none for {' and '.join(bad)}, so nothing was written. "
            "Look with --plot for bad values, an upset, or a source that is not named. "
            "Cut that stretch or that output out, or pass --force."
        )


def _sources(inputs: str, disturbances: str, outputs: str) -> list[str]:
    if not (listed(inputs) and listed(outputs)):
        raise BadInputError("Name at least one tag in each of --inputs and --outputs.")
    names = listed(f"{inputs},{disturbances},{outputs}")
    for name in (each for each in names if names.count(each) > 1):
        raise BadInputError(f"{name} is named twice. Give each tag once.")
    return listed(f"{inputs},{disturbances}")


def _read(
    data: str,
    names: list[str],
    span: tuple[str | None, str | None],
    timezone: str,
    decimal_mark: str | None,
    good_codes: list[str],
) -> tuple[dict[str, Trend], PlantFile | None]:
    """Read the trends from an export or a site's history. A site's plant file comes with them."""
    from gateway.base.zones import find_zone
    from gateway.connections.historian.export import read_export
    from gateway.connections.historian.own import trends_of
    from gateway.connections.store.records import Cycle

    if Path(data).suffix.lower() in (".toml", "") and not (
        Path(data).is_file() and not Path(data).suffix
    ):
        with open_history(data) as (site, _, history):
            cycles = history.read(Cycle, *instants(site, *span))
            return trends_of(site.plant, cycles, names), site.plant.file
    if any(span):
        raise BadInputError("--start and --end are for a site. Cut a table down in a spreadsheet.")
    with located("--timezone"):
        zone = find_zone(timezone)
    return read_export(Path(data), names, zone, decimal_mark, good_codes), None


def _print_summary(summary: dict[str, Any]) -> None:
    print_table(
        ("output", "fit", "source", "response", "gain", "95% interval", "dead time", "settles in"),
        (
            [name, f"{output['fit']:.0%}", source, *_cells(output, source)]
            for name, output in summary["outputs"].items()
            for source in output["responses"]
        ),
    )
    for note in summary["notes"]:
        print(f"Note: {note}")


def _cells(output: dict[str, Any], source: str) -> list[object]:
    """Return the table's cells for one pair, from the response onward."""
    from gateway.views.doubts import interval_text

    facts = output["responses"][source]
    doubt = output["not_settled"].get(source)
    if facts is None:
        interval = interval_text((doubt or output["no_effect"][source])["gain_interval"])
        verdict = ["none found", "not settled"] if doubt else ["no effect", None]
        return [*verdict, interval, None, None]
    gain = f"{facts['gain']:.4g}{' a second' * facts['integrating']}{', not settled' * bool(doubt)}"
    settling = facts["settling_time"]
    times = format_duration(facts["delay"]), settling and format_duration(settling)
    return [facts["shape"], gain, interval_text(facts["gain_interval"]), *times]
