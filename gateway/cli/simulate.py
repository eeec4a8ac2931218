"""lempc simulate"""

from __future__ import annotations

import contextlib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gateway.base.errors import BadInputError, located, suggest
from gateway.cli.options import (
    ForceOption,
    JsonOption,
    NoiseOption,
    PlantArgument,
    TrueOption,
    assignments,
    number,
    picture,
    positive,
)
from gateway.cli.terminal import (
    describe_verdict,
    print_json,
    print_table,
    progress,
    refusals_as_json,
    replacing,
)
from gateway.studies.strategy import Strategy

if TYPE_CHECKING:
    from gateway.model.plant import Plant
    from gateway.model.schedule import Outage
    from plant_sim.link import Change


def simulate(
    plant: PlantArgument,
    duration: Annotated[float, typer.Option(callback=positive, help="Seconds to simulate.")],
    outage: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME:START:END", help="Book a window, in seconds from the start."),
    ] = None,
    strategy: Annotated[
        Strategy, typer.Option(case_sensitive=False, help="When the controller learns of a window.")
    ] = Strategy.PROACTIVE,
    fail: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME:START:END", help="Fail an actuator or sensor with no notice."),
    ] = None,
    change: Annotated[
        list[str] | None, typer.Option(metavar="NAME:TIME:VALUE", help="Step a disturbance.")
    ] = None,
    true: TrueOption = None,
    noise: NoiseOption = None,
    force: ForceOption = False,
    csv: Annotated[Path | None, typer.Option(metavar="OUT", help="Write one row a cycle.")] = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="OUT", callback=picture, help="Draw the run, as PNG, SVG or PDF."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Run the closed loop in one process, as fast as it goes."""
    from gateway.model.plant import load_plant
    from gateway.studies import simulation
    from gateway.studies.table import write_cycles

    model = load_plant(plant)
    with located("--true"):
        true_parameters = model.with_parameters(assignments(true)).file.parameters
    scenario = simulation.Scenario(
        duration=duration,
        outages=[_outage(model, "--outage", text) for text in outage or ()],
        strategy=strategy,
        failures=[_outage(model, "--fail", text) for text in fail or ()],
        changes=[_change(model, text) for text in change or ()],
        true_parameters=true_parameters,
        noise_seed=noise,
        force=force,
    )
    with contextlib.ExitStack() as stack:
        csv_draft = csv and stack.enter_context(replacing(csv))
        plot_draft = plot and stack.enter_context(replacing(plot))
        with refusals_as_json(as_json), progress(duration, "Designing") as show:
            run = simulation.simulate(
                model, scenario, lambda cycle: show(cycle.time.timestamp(), cycle.reason)
            )
        if csv_draft:
            with csv_draft.open("w", newline="", encoding="utf-8") as file:
                write_cycles(file, model, run.true_cycles(), lambda time: time.timestamp())
        if plot_draft:
            from gateway.studies.trends import trend_figure

            outages = [*scenario.outages, *scenario.failures]
            trend_figure(model, {strategy: run.true_cycles()}, outages, model.name).savefig(
                plot_draft
            )
    (print_json if as_json else _print_summary)(run.summary())


def _three_parts(text: str, form: str) -> tuple[str, float, float]:
    parts = text.split(":")
    if len(parts) != 3:
        raise BadInputError(f"write it as {form}, with times in seconds from the start.")
    return parts[0].strip(), number(parts[1]), number(parts[2])


def _outage(plant: Plant, option: str, text: str) -> Outage:
    with located(f"{option} {text}"):
        outage = plant.outage(*_three_parts(text, "NAME:START:END"))
        if outage.start < 0:
            raise BadInputError("it starts before the run does. Give a start of 0 or more.")
        return outage


def _change(plant: Plant, text: str) -> Change:
    from plant_sim.link import Change

    with located(f"--change {text}"):
        change = Change(*_three_parts(text, "NAME:TIME:VALUE"))
        if change.name not in plant.disturbances.names:
            raise BadInputError(
                f"there is no such disturbance. {suggest(change.name, plant.disturbances.names)}"
            )
        return change


def _print_summary(summary: dict[str, Any]) -> None:
    rows = [
        (key.replace("_", " "), summary[key])
        for key in ("mean_profit", "steps", "fallbacks", "limit_violations")
    ]
    rows += [
        (f"  {name}", "went from {min:.5g} to {max:.5g}".format(**span))
        for name, span in summary["broken_limits"].items()
    ]
    rows.append(
        (
            "solve time",
            "{median:.1f} ms median, {max:.1f} ms at worst".format(**summary["solve_ms"]),
        )
    )
    rows += [
        ("{actuator} {start:g} to {end:g} s".format(**each), describe_verdict(each))
        for each in summary["windows"]
    ]
    print_table((), rows)
