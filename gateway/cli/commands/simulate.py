"""lempc simulate"""

import contextlib
from pathlib import Path
from typing import Annotated, Any

import typer

from gateway.base.errors import BadInputError, located
from gateway.base.event_log import silence_events
from gateway.base.outfile import replacing
from gateway.cli.from_now import (
    FromNowOption,
    LimitOption,
    SetOption,
    simulate_from_now,
    site_if_from_now,
)
from gateway.cli.options import (
    ForceOption,
    JsonOption,
    NoiseOption,
    PlantArgument,
    PlotOption,
    TrueOption,
    assignments,
    positive,
)
from gateway.cli.scenario_options import (
    ChangeOption,
    OutageOption,
    StickOption,
    WeakenOption,
    changes_of,
    faults_of,
    outages_of,
)
from gateway.simulation.strategy import Strategy
from gateway.views.comparison import print_comparison
from gateway.views.terminal import (
    describe_verdict,
    print_json,
    print_table,
    progress,
    refusals_as_json,
)


def simulate(
    plant: PlantArgument,
    duration: Annotated[float, typer.Option(callback=positive, help="Seconds to simulate.")],
    outage: OutageOption = None,
    strategy: Annotated[
        Strategy, typer.Option(case_sensitive=False, help="When the controller learns of a window.")
    ] = Strategy.PROACTIVE,
    fail: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME:START:END", help="Fail an actuator or sensor with no notice."),
    ] = None,
    change: ChangeOption = None,
    true: TrueOption = None,
    noise: NoiseOption = None,
    force: ForceOption = False,
    csv: Annotated[Path | None, typer.Option(metavar="OUT", help="Write one row a cycle.")] = None,
    plot: PlotOption = None,
    as_json: JsonOption = False,
    forecast: Annotated[
        Path | None,
        typer.Option(
            metavar="CSV",
            help="Disturbances by time in seconds. The controller foresees all changes.",
        ),
    ] = None,
    stick: StickOption = None,
    weaken: WeakenOption = None,
    bound: Annotated[
        bool,
        typer.Option(
            "--bound",
            help="Compare with the best run with foresight, and show what caution costs.",
        ),
    ] = False,
    services: Annotated[
        bool, typer.Option("--services", help="Book the plant's services as they fall due.")
    ] = False,
    from_now: FromNowOption = False,
    limit: LimitOption = None,
    values: SetOption = None,
) -> None:
    """Run the closed loop in one process, as fast as it goes."""
    from gateway.model import load_plant
    from gateway.simulation import simulate as simulation
    from gateway.views.cycles_csv import write_cycles

    only_with = {"--limit": limit, "--set": values}
    is_taken_by_surprise = strategy is not Strategy.PROACTIVE
    not_with = {"--strategy": is_taken_by_surprise, "--bound": bound, "--services": services}
    site = site_if_from_now(plant, from_now, only_with, not_with)
    model = site.plant if site else load_plant(plant)
    if services and not model.services:
        raise BadInputError(f"--services: {plant} has none. Add a table [service.NAME] to it.")
    if services and is_taken_by_surprise:
        raise BadInputError("--services: they are booked ahead. Leave out --strategy.")
    with located("--true"):
        true_parameters = model.with_parameters(assignments(true)).file.parameters
    scenario = simulation.Scenario(
        duration=duration,
        outages=outages_of(model, "--outage", outage),
        strategy=strategy,
        failures=outages_of(model, "--fail", fail),
        changes=changes_of(model, change, forecast),
        true_parameters=true_parameters,
        noise_seed=noise,
        force=force,
        foreseen=forecast is not None,
        faults=faults_of(model, stick, weaken),
        services=services,
    )
    if site:
        simulate_from_now(site, scenario, limit, values, csv, plot, as_json)
        return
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
            from gateway.views.plots.trends import trend_figure

            outages = [*run.scenario.outages, *scenario.failures]
            trend_figure(model, {strategy: run.true_cycles()}, outages, model.name).savefig(
                plot_draft
            )
    summary = run.summary()
    if bound:
        from gateway.simulation.bound.comparison import STEPS, compare

        silence_events()
        with progress(len(STEPS), STEPS[0]) as show:
            summary["bound"] = compare(run, lambda step: show(STEPS.index(step), step)).summary()
    if as_json:
        print_json(summary)
        return
    _print_summary(summary, model.file.economics.unit)
    if bound:
        print_comparison(summary, model.profit_unit, is_tracking=model.file.tracking is not None)


def _print_summary(summary: dict[str, Any], money: str) -> None:
    rows = [
        (key.replace("_", " "), summary[key])
        for key in ("mean_profit", "steps", "fallbacks", "limit_violations")
    ]
    rows += [
        (f"  {name}", "went from {min:.5g} to {max:.5g}".format(**span))
        for name, span in summary["broken_limits"].items()
    ]
    rows += [("highest peak", summary["peak"])] if summary["peak"] is not None else []
    rows.append(
        (
            "solve time",
            "{median:.1f} ms median, {max:.1f} ms at worst".format(**summary["solve_ms"]),
        )
    )
    rows += [
        (f"wear of {name}", "{travel:.1f} ranges of travel, {reversals} reversals".format(**wear))
        for name, wear in summary["wear"].items()
    ]
    rows += [(_window_name(each), describe_verdict(each, money)) for each in summary["windows"]]
    rows += [("prognosis", summary["prognosis"])] if summary["prognosis"] else []
    print_table((), rows)


def _window_name(window: dict[str, Any]) -> str:
    purpose = f" for {window['service']}" if window["service"] else ""
    return f"{window['actuator']}{purpose} {window['start']:.8g} to {window['end']:.8g} s"
