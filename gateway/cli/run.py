"""lempc run"""

import math
from enum import StrEnum
from typing import Annotated

import typer

from gateway.cli.options import JsonLogsOption, SiteArgument, positive
from gateway.cli.stopping import run_until_stopped, stoppable
from gateway.cli.terminal import set_up_logging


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
) -> None:
    """Run the gateway against an OPC UA server."""
    set_up_logging(as_json=json_logs)
    with stoppable():
        from gateway.cli.wiring import live_gateway
        from gateway.site.site import load_site

        async def work() -> None:
            async with live_gateway(load_site(site), control=mode is RunMode.CONTROL) as gateway:
                await gateway.run(duration or math.inf)

        run_until_stopped(work())
