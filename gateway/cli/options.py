"""Arguments that several commands share, and the reading of their values."""

import math
from pathlib import Path
from typing import Annotated

import typer

from gateway.base.errors import BadInputError

PlantArgument = Annotated[
    str, typer.Argument(metavar="PLANT", help="A plant file, or the name of a bundled one.")
]
SiteArgument = Annotated[
    str, typer.Argument(metavar="SITE", help="A site file, or the name of a bundled one.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]
JsonLogsOption = Annotated[bool, typer.Option("--json-logs", help="Log one JSON object a line.")]
ConsoleOption = Annotated[
    str | None, typer.Option(metavar="[HOST:]PORT", help="Where to serve the operator's console.")
]
NoConsoleOption = Annotated[bool, typer.Option("--no-console", help="Serve no console.")]
ClusterOption = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
]
ProcessesOption = Annotated[
    int | None, typer.Option(min=1, max=60, help="How many to run here. By default, one a core.")
]
ForceOption = Annotated[
    bool, typer.Option("--force", help="Go ahead with an unsafe window, at risk.")
]
TrueOption = Annotated[
    list[str] | None,
    typer.Option(
        "--true",
        metavar="NAME=VALUE",
        help="A parameter of the simulated plant that differs from the model's.",
    ),
]
NoiseOption = Annotated[
    int | None,
    typer.Option(
        "--noise",
        metavar="SEED",
        min=0,
        help="Add the plant file's measurement noise, from this seed.",
    ),
]


def positive(value: float | None) -> float | None:
    if value is not None and not 0 < value < math.inf:
        raise typer.BadParameter("it must be a number above zero.")
    return value


def picture(path: Path | None) -> Path | None:
    if path and path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise typer.BadParameter("the file's name must end in .png, .svg or .pdf.")
    return path


PlotOption = Annotated[
    Path | None, typer.Option(metavar="OUT", callback=picture, help="Draw it, as PNG, SVG or PDF.")
]


def number(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise BadInputError(f"'{text}' is not a number.")
    return value


def listed(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def two_sides(text: str, form: str) -> tuple[str, str]:
    name, sign, value = text.partition("=")
    if not sign:
        raise BadInputError(f"write it as {form}.")
    return name.strip(), value.strip()


def assignments(texts: list[str] | None) -> dict[str, float]:
    pairs = [two_sides(text, "NAME=VALUE") for text in texts or ()]
    return {name: number(value) for name, value in pairs}
