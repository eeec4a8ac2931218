"""lempc tennessee"""

from __future__ import annotations

import asyncio
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gateway.base.errors import GatewayError
from gateway.cli.options import JsonOption
from gateway.views.terminal import print_json, print_table, progress

if TYPE_CHECKING:
    from gateway.assembly.tennessee import Result


def tennessee(
    seed: Annotated[int, typer.Option(min=0, max=1000, help="Of the process's noise.")] = 0,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where its files go.")] = Path(
        "lempc-demo"
    ),
    as_json: JsonOption = False,
) -> None:
    """Step test, identify and control Tennessee Eastman over OPC UA, with no equation of it."""
    from gateway.assembly.tennessee import HOURS, run_tennessee

    with progress(HOURS, "Starting") as show:
        result = asyncio.run(run_tennessee(out, seed, show))
    (print_json if as_json else _print_summary)(result.summary())
    _draw(result)
    typer.echo(f"Its plant file, history and plots are in {result.site.folder}.", err=True)
    if result.shutdown:
        raise GatewayError(result.shutdown)


def _print_summary(summary: dict[str, Any]) -> None:
    keys = "production", "product_G", "pressure", "level"
    print_table(
        ("stage", "cost in its last day, $/h", *keys),
        (
            [
                name,
                f"{facts['cost']:.1f}",
                *("{:.5g} to {:.5g}".format(*facts[key]) for key in keys),
            ]
            for name, facts in summary["stages"].items()
        ),
    )
    for name, status in summary["windows"].items():
        print(f"The window of {name} is {status}.")


def _draw(result: Result) -> None:
    from gateway.assembly.tennessee import STAGES, STEP_TEST
    from gateway.views.plots.stages import stages_figure

    stages = [(each.name, each.hours) for each in (STEP_TEST, *STAGES)]
    names = "cost", "pressure", "level", "temperature", "production", "product_G"
    figure = stages_figure(result.site.plant, result.log, names, stages)
    figure.suptitle("Tennessee Eastman, with no equations")
    figure.savefig(result.site.folder / "run.png")
