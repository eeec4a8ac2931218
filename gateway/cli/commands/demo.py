"""lempc demo"""

from pathlib import Path
from typing import Annotated

import typer

from gateway.assembly.stopping import stoppable
from gateway.cli.options import ConsoleOption, NoConsoleOption, positive


def demo(
    plant: Annotated[
        str, typer.Argument(metavar="[PLANT]", help="A plant file, or the name of a bundled one.")
    ] = "benzene",
    duration: Annotated[
        float | None, typer.Option(callback=positive, help="Seconds on the plant's clock.")
    ] = None,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Where the site file, the database and the plot go.")
    ] = Path("lempc-demo"),
    speed: Annotated[
        float | None,
        typer.Option(callback=positive, help="Plant seconds in a real one. Slow it to watch it."),
    ] = None,
    console: ConsoleOption = None,
    no_console: NoConsoleOption = False,
) -> None:
    """Take a simulated plant through a maintenance window over OPC UA, faster than real time."""
    with stoppable():
        from gateway.assembly.demo import run_demo

        run_demo(plant, duration, out, speed, console, served=not no_console)
