"""lempc fit"""

from __future__ import annotations

import itertools
from datetime import UTC
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gateway.base.errors import BadInputError
from gateway.base.outfile import replacing
from gateway.cli.commands.check import print_noise
from gateway.cli.commands.history import EndOption, StartOption, instants, open_history
from gateway.cli.interrupts import deferred_interrupt
from gateway.cli.options import JsonOption, PlotOption
from gateway.views.terminal import print_json, print_table, progress

if TYPE_CHECKING:
    from gateway.control.estimation.fitting import Fit
    from gateway.control.estimation.stretches import Record
    from gateway.model import Plant

_ALIKE = 0.95
_WIDENING = 2.0
"""Of the 95% interval, since a range is taken to hold always."""
_LEAST_SHARE = 1e-3
_READINGS = {
    "between": "that row's disturbances, and the inputs of the row before",
    "after": "that row's own inputs and disturbances",
}
"""What a prompt output answers to, if not to the row before."""


def fit(
    file: Annotated[str, typer.Argument(metavar="SITE-or-PLANT", help="A plant file needs --csv.")],
    parameters: Annotated[list[str], typer.Argument(metavar="PARAMETER...")],
    csv: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Fit to this table, not to the history.")
    ] = None,
    start: StartOption = None,
    end: EndOption = None,
    plot: PlotOption = None,
    as_json: JsonOption = False,
) -> None:
    """Estimate parameters from what the plant did. No file is changed."""
    if csv and (start or end):
        raise BadInputError("--start and --end choose from the history. Cut the table instead.")
    plant, record = _from_table(file, csv) if csv else _from_history(file, start, end)
    result = _fit_with_progress(plant, record, parameters)
    summary = _summary(plant, record, result)
    if as_json:
        print_json(summary)
    else:
        _print_summary(summary)
        print_noise(plant, summary["noise"])
        print(f"\nTo paste into the plant file:\n\n{summary['toml']}")
    if plot:
        from gateway.views.plots.fit import fit_figure

        with replacing(plot) as draft:
            fit_figure(plant, record, result).savefig(draft)


def _fit_with_progress(plant: Plant, record: Record, parameters: list[str]) -> Fit:
    from gateway.control.estimation import fitting

    first = f"Fitting to {len(record.times)} rows"
    with progress(None, first) as show, deferred_interrupt() as stop_if_interrupted:

        def on_progress(doing: str) -> None:
            stop_if_interrupted()
            show(0, doing)

        return fitting.fit(plant, record, parameters, on_progress)


def _from_table(file: str, csv: Path) -> tuple[Plant, Record]:
    from gateway.connections.site.site import is_site_file, load_site
    from gateway.model import load_plant
    from gateway.simulation.fit_data import from_table

    site = load_site(file, tags_needed=False) if is_site_file(file) else None
    plant = site.plant if site else load_plant(file)
    return plant, from_table(plant, csv, site.file.timezone if site else UTC)


def _from_history(file: str, start: str | None, end: str | None) -> tuple[Plant, Record]:
    from gateway.simulation.fit_data import MOST_ROWS, from_cycles

    with open_history(file) as (site, _, history):
        # One more than are used, so that the user hears if there are more.
        cycles = history.last_cycles(MOST_ROWS + 1, *instants(site, start, end))
        return site.plant, from_cycles(site.plant, cycles)


def _summary(plant: Plant, record: Record, result: Fit) -> dict[str, Any]:
    import numpy as np

    from gateway.control.estimation.noise import measured_noise

    def rms(column: Any) -> float | None:
        known = column[np.isfinite(column)]
        return float(np.sqrt(np.mean(known**2))) if len(known) else None

    found = zip(result.names, result.before, result.values, result.margins, strict=True)
    misses = zip(plant.states.names, result.misses_before.T, result.misses.T, strict=True)
    return {
        "rows": len(record.times),
        "parameters": {
            name: {"before": before, "value": value, "interval": [value - margin, value + margin]}
            for name, before, value, margin in found
        },
        "outputs_read": result.reading.value,
        "correlation": result.correlation.tolist(),
        "rms_error": {
            name: {"before": rms(before), "fitted": rms(after)}
            for name, before, after in misses
            if rms(after) is not None
        },
        "noise": {
            name: measured_noise(column)
            for name, column in zip(plant.states.names, result.misses.T, strict=True)
            if plant.specs[name].measured
        },
        "toml": _as_tables(result),
    }


def _as_tables(result: Fit) -> str:
    values, ranges = [], []
    for name, value, margin in zip(result.names, result.values, result.margins, strict=True):
        half = max(_WIDENING * margin, _LEAST_SHARE * abs(value))
        values.append(f"{name} = {value:.6g}")
        ranges.append(f"{name} = [{value - half:.6g}, {value + half:.6g}]")
    note = "# The error of the fit alone. Widen it for what fouls, wears or varies."
    return "\n".join(["[parameters]", *values, "", "[uncertainty]", note, *ranges])


def _print_summary(summary: dict[str, Any]) -> None:
    print_table(
        ("parameter", "in the file", "fitted", "95% interval"),
        (
            [
                name,
                f"{p['before']:.6g}",
                f"{p['value']:.6g}",
                "{:.6g} to {:.6g}".format(*p["interval"]),
            ]
            for name, p in summary["parameters"].items()
        ),
    )
    print()
    print_table(
        ("RMS error, one row ahead", "with the file's", "fitted"),
        (
            [name, *("diverges" if size is None else f"{size:.3g}" for size in error.values())]
            for name, error in summary["rms_error"].items()
        ),
    )
    if answers_to := _READINGS.get(summary["outputs_read"]):
        print(f"Note: the outputs in a row are taken to answer to {answers_to}. That fits best.")
    for (i, one), (j, other) in itertools.combinations(enumerate(summary["parameters"]), 2):
        if abs(summary["correlation"][i][j]) > _ALIKE:
            print(f"Note: {one} and {other} act alike here. Take both values or neither.")
