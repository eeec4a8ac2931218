"""lempc study"""

from __future__ import annotations

import importlib
from dataclasses import asdict, astuple
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gateway.base.errors import BadInputError, located
from gateway.base.event_log import silence_events
from gateway.base.outfile import replacing
from gateway.cli.options import (
    ClusterOption,
    JsonOption,
    PlotOption,
    ProcessesOption,
    number,
    positive,
    two_sides,
)
from gateway.cli.scenario_options import OutageOption, outages_of
from gateway.simulation.strategy import Strategy
from gateway.views.terminal import print_json, print_table, progress

if TYPE_CHECKING:
    from gateway.connections.cluster.pool import Pool
    from gateway.model import Plant


class Paper(StrEnum):
    LAO = "lao"
    CHEN = "chen"
    GANDHI = "gandhi"
    ZAKHAROV = "zakharov"
    PAKKIRISWAMY = "pakkiriswamy"


def study(
    paper: Annotated[
        str,
        typer.Argument(
            metavar="PAPER-or-PLANT", help=f"One of {', '.join(Paper)}; or a plant to sweep."
        ),
    ],
    plot: PlotOption = None,
    duration: Annotated[
        float | None,
        typer.Option(callback=positive, help="Sweep a plant, with runs of this length."),
    ] = None,
    outage: OutageOption = None,
    strategy: Annotated[Strategy, typer.Option(case_sensitive=False)] = Strategy.PROACTIVE,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=ERROR", help="How far off a parameter may be, like k0=5% or V=0.2."
        ),
    ] = None,
    shift: Annotated[
        float, typer.Option(min=0, max=1e9, help="Move each window by up to these seconds.")
    ] = 0.0,
    runs: Annotated[int, typer.Option(min=1, max=100_000)] = 20,
    seed: Annotated[int, typer.Option(min=0)] = 0,
    cluster: ClusterOption = None,
    processes: ProcessesOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run a paper's experiments, or sweep a plant over noise, parameter error and window times."""
    from gateway.connections.cluster.pool import Pool

    silence_events()
    pool = Pool(cluster, processes)
    if duration is None:
        if paper.lower() not in tuple(Paper) or outage or vary or shift:
            raise BadInputError(
                f"Name one of {', '.join(Paper)} alone, or a plant and a --duration."
            )
        _rerun(Paper(paper.lower()), pool, plot, as_json)
        return

    from gateway.model import load_plant
    from gateway.simulation import sweep
    from gateway.simulation.simulate import Scenario

    plant, outcomes = load_plant(paper), list[dict[str, Any]]()
    base = Scenario(duration, outages_of(plant, "--outage", outage), strategy)
    scenarios = sweep.draw(plant, base, sweep.Spread(_errors(plant, vary or []), shift), seed, runs)
    with progress(runs, "Sweeping") as show:
        for outcome in sweep.sweep(plant, scenarios, pool):
            outcomes.append(outcome)
            show(len(outcomes), f"{len(outcomes)} runs")
    (print_json if as_json else _print_sweep)(sweep.summarize(outcomes))
    if plot:
        with replacing(plot) as draft:
            sweep.sweep_figure(outcomes).savefig(draft)


def _rerun(paper: Paper, pool: Pool, plot: Path | None, as_json: bool) -> None:
    with progress(1, f"Running the {paper} study"):
        result = importlib.import_module(f"gateway.simulation.studies.{paper}").study(pool)
    if as_json:
        print_json([asdict(finding) for finding in result.findings])
    else:
        print_table(("", "ours", "the paper's", "why they differ"), map(astuple, result.findings))
    for name, draw in result.figures.items() if plot else ():
        assert plot is not None
        path = plot if name == next(iter(result.figures)) else plot.with_stem(f"{plot.stem}-{name}")
        with replacing(path) as draft:
            draw().savefig(draft)
        typer.echo(f"Drew {path}.", err=True)


def _errors(plant: Plant, texts: list[str]) -> dict[str, float]:
    errors = {}
    for text in texts:
        with located(f"--vary {text}"):
            name, size = two_sides(text, "NAME=ERROR, like k0=5%")
            value = plant.parameter(name)
            unit = value / 100 if size.endswith("%") else 1.0
            errors[name] = abs(number(size.removesuffix("%")) * unit)
    return errors


def _print_sweep(summary: dict[str, Any]) -> None:
    count, broken = summary["runs"], summary["broke_a_limit"]
    rows = [
        (
            "broke a limit",
            f"{broken} of {count} runs; {{:.0%}} to {{:.0%}} with 95% confidence".format(
                *summary["interval"]
            ),
        ),
        *((f"  {name}", f"in {times}") for name, times in summary["by_state"].items()),
        ("had a window judged unsafe", summary["judged_unsafe"]),
        ("had a fallback", summary["with_fallbacks"]),
    ]
    if summary["profit"]:
        rows.append(
            (
                "mean profit",
                "{min:.5g} to {max:.5g}, median {median:.5g}".format(**summary["profit"]),
            )
        )
    if broken:
        worst = max(
            summary["outcomes"],
            key=lambda each: each["excess"] or float("inf") * bool(each["broken"]),
        )
        options = [
            f"--noise {worst['noise']}",
            *(f"--true {n}={v!r}" for n, v in worst["true"].items()),
        ]
        options += [f"--outage {name}:{start!r}:{end!r}" for name, start, end in worst["windows"]]
        rows.append(("to simulate the worst", " ".join([*options, "--force"])))
    print_table((), rows)
