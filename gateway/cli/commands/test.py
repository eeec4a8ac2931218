"""lempc test"""

from __future__ import annotations

import logging
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gateway.assembly.stopping import run_until_stopped
from gateway.base.errors import BadInputError, GatewayError
from gateway.cli.outcomes import JunitOption, conclude, print_outcome, reporting
from gateway.views.terminal import progress

if TYPE_CHECKING:
    from gateway.simulation.bench.outcome import Outcome
    from gateway.simulation.bench.scenario import BenchScenario


def test(
    scenarios: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[SCENARIO]...",
            help="Files, folders or bundled names. By default, all bundled.",
        ),
    ] = None,
    junit: JunitOption = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep each run's history and plot here.")
    ] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="In place of each file's.")] = None,
) -> None:
    """Run scenarios against the gateway, and fail if an expectation is broken."""
    from gateway.simulation.bench.scenario import find_scenarios, load_scenario

    references: list[str | None] = [*scenarios] if scenarios else [None]
    loaded = [
        load_scenario(path, seed=seed) for each in references for path in find_scenarios(each)
    ]
    for scenario in (each for each in loaded if not each.file.expect):
        raise BadInputError(f"{scenario.path}: it expects nothing. Add an [[expect]] table.")
    # A scenario's alarms are meant, and are in its history and in the JUnit file.
    for ours in ("gateway", "plant_sim"):
        logging.getLogger(ours).setLevel(logging.CRITICAL)
    scratch = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
    with scratch, reporting(junit) as outcomes:

        async def work() -> None:
            for scenario in loaded:
                outcomes.append(await _run(scenario, out or Path(scratch.name), keep=bool(out)))

        run_until_stopped(work())
    if len(outcomes) < len(loaded):
        raise GatewayError(f"Stopped after {len(outcomes)} of {len(loaded)} scenarios.")
    conclude(outcomes)


async def _run(scenario: BenchScenario, folder: Path, *, keep: bool) -> Outcome:
    from gateway.assembly.bench import play

    with progress(scenario.file.duration, f"Starting {scenario.name}") as show:
        outcome = await play(scenario, folder, show)
    print_outcome(outcome)
    if keep and outcome.site:
        from gateway.simulation.bench.plot import outcome_figure

        outcome_figure(outcome).savefig(picture := outcome.site.with_name("run.png"))
        print(f"  See {picture}, and `lempc report {outcome.site}`.")
    return outcome
