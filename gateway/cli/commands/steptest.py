"""lempc steptest"""

from __future__ import annotations

import asyncio
from typing import TYPE_CHECKING, Annotated

import typer

from gateway.assembly.stopping import run_until_stopped, stoppable
from gateway.base.instants import format_duration
from gateway.cli.commands.run import RunMode
from gateway.cli.options import SiteArgument, listed, positive
from gateway.views.terminal import print_table, progress

if TYPE_CHECKING:
    from gateway.connections.site.site import Site
    from gateway.control.identification.pattern import Plan


def _share(value: float) -> float:
    if not 0 < value <= 0.5:
        raise typer.BadParameter("it must be above 0 and at most 0.5. For 5%, give 0.05.")
    return value


def steptest(
    site: SiteArgument,
    duration: Annotated[
        float, typer.Option(callback=positive, help="Seconds on the plant's clock.")
    ],
    inputs: Annotated[
        str, typer.Option(metavar="A,B", help="Those to move. By default, all but switched ones.")
    ] = "",
    size: Annotated[
        float,
        typer.Option(
            metavar="SHARE", callback=_share, help="Of each input's range, to either side."
        ),
    ] = 0.05,
    mode: Annotated[
        RunMode, typer.Option(case_sensitive=False, help="In shadow, it only shows the plan.")
    ] = RunMode.SHADOW,
) -> None:
    """Move the inputs in a test pattern, and record the history for `lempc identify`."""
    with stoppable():
        from gateway.connections.site.site import load_site
        from gateway.control.identification.pattern import Plan

        loaded = load_site(site)
        plan = Plan.of(loaded.plant, listed(inputs), size, duration)
        _show(loaded, plan)
        if mode is RunMode.SHADOW:
            print("In shadow, so nothing was written. Give --mode control to make these moves.")
        else:
            run_until_stopped(_perform(loaded, plan))


def _show(site: Site, plan: Plan) -> None:
    from gateway.assembly.step_test import first_reading
    from gateway.control.identification.pattern import ENOUGH_MOVES

    plant, reading = site.plant, asyncio.run(first_reading(site))
    levels = plan.levels(plant.narrowed(reading.limits), reading.setpoints)
    rows = zip(
        plant.inputs.names, reading.setpoints, *levels, plant.inputs.units, plan.moves, strict=True
    )
    print_table(("input", "now", "low", "high", "unit", "moves"), (row for row in rows if row[-1]))
    print(f"It takes {format_duration(len(plan.signs) * plant.period)}, and ends where it began.")
    if plan.moves[plan.sizes > 0].min() < ENOUGH_MOVES:
        print(f"That is short: each input should make {ENOUGH_MOVES} moves.")


async def _perform(site: Site, plan: Plan) -> None:
    from gateway.assembly.step_test import live_step_test

    async with live_step_test(site, plan) as test:
        with progress(len(plan.signs), "Starting") as show:
            done = iter(range(1, len(plan.signs) + 1))
            try:
                await test.run(lambda _: show(next(done), test.progress))
            finally:
                print(test.progress)
