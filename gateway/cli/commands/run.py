"""lempc run"""

import math
from enum import StrEnum
from typing import Annotated

import typer

from gateway.assembly.stopping import run_until_stopped, stoppable
from gateway.base.interpreter import import_numpy_lightly
from gateway.cli.options import (
    ConsoleOption,
    JsonLogsOption,
    NoConsoleOption,
    SiteArgument,
    positive,
)
from gateway.views.terminal import set_up_logging


class RunMode(StrEnum):
    SHADOW = "shadow"
    CONTROL = "control"


def run(
    site: SiteArgument,
    mode: Annotated[
        RunMode,
        typer.Option(case_sensitive=False, help="In shadow, nothing is written to the plant."),
    ] = RunMode.SHADOW,
    duration: Annotated[
        float | None,
        typer.Option(callback=positive, help="Stop after this many seconds on the plant's clock."),
    ] = None,
    json_logs: JsonLogsOption = False,
    console: ConsoleOption = None,
    no_console: NoConsoleOption = False,
) -> None:
    """Run the gateway against a plant, over OPC UA or Modbus."""
    set_up_logging(as_json=json_logs)
    with stoppable():
        import_numpy_lightly()
        from gateway.assembly.live import run_site
        from gateway.connections.site.site import load_site
        from gateway.views.console.settings import console_settings

        loaded, control = load_site(site), mode is RunMode.CONTROL
        served = (console or loaded.file.console.enabled) and not no_console
        settings = console_settings(loaded, console) if served else None

        run_until_stopped(run_site(loaded, control, duration or math.inf, console=settings))
