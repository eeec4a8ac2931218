"""lempc simulate SITE --from-now"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gateway.base.errors import BadInputError, located
from gateway.base.outfile import replacing
from gateway.cli.options import assignments, number
from gateway.views.terminal import (
    describe_verdict,
    print_json,
    print_table,
    progress,
    refusals_as_json,
)

if TYPE_CHECKING:
    from gateway.connections.site.site import Site
    from gateway.model import Limit
    from gateway.simulation.from_now import Comparison
    from gateway.simulation.simulate import Scenario

FromNowOption = Annotated[
    bool,
    typer.Option(
        "--from-now",
        help="Given a site, start from what its gateway knows, beside the present course.",
    ),
]
LimitOption = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME:MIN:MAX", help="With --from-now, other limits. An empty side stays."
    ),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="NAME=VALUE",
        help="With --from-now, another value of a parameter or a disturbance, such as a price.",
    ),
]


def site_if_from_now(
    reference: str, from_now: bool, only_with: Mapping[str, object], not_with: Mapping[str, object]
) -> Site | None:
    """Return the site to start from, or None without --from-now.

    `only_with` and `not_with` have the values of the options that need it or rule it out.
    """
    from gateway.connections.site.site import load_site

    for option, value in (not_with if from_now else only_with).items():
        if value:
            how = "does not go with" if from_now else "needs"
            raise BadInputError(f"{option} {how} --from-now.")
    return load_site(reference) if from_now else None


def simulate_from_now(
    site: Site,
    scenario: Scenario,
    limits: list[str] | None,
    values: list[str] | None,
    csv: Path | None,
    plot: Path | None,
    as_json: bool,
) -> None:
    """Run the present course and the changed one, and show them side by side."""
    from gateway.simulation.from_now import compare, read_outset
    from gateway.views.cycles_csv import write_cycles

    new_limits = tuple(map(_limit, limits or ()))
    with located("--set"):
        scenario, parameters = _with_values(site, scenario, assignments(values))
    outset = read_outset(site, scenario.duration)
    with contextlib.ExitStack() as stack:
        csv_draft = csv and stack.enter_context(replacing(csv))
        plot_draft = plot and stack.enter_context(replacing(plot))
        with refusals_as_json(as_json), progress(1.0, "Designing") as show:
            found = compare(
                outset, scenario, new_limits, parameters, lambda share: show(share, "Simulating")
            )
        if csv_draft:
            with csv_draft.open("w", newline="", encoding="utf-8") as file:
                cycles = found.changed.true_cycles()
                write_cycles(file, site.plant, cycles, lambda time: time.timestamp())
        if plot_draft:
            _draw(found, plot_draft)
    if as_json:
        print_json(found.summary())
    else:
        _print_side_by_side(found.summary(), site.plant.file.economics.unit)


def _limit(text: str) -> Limit:
    from gateway.model import Limit

    with located(f"--limit {text}"):
        parts = [part.strip() for part in text.split(":")]
        if len(parts) != 3 or not any(parts[1:]):
            raise BadInputError("write it as NAME:MIN:MAX, like T::400 for a high limit alone.")
        name, low, high = parts
        return Limit(name, number(low) if low else -math.inf, number(high) if high else math.inf)


def _with_values(
    site: Site, scenario: Scenario, values: Mapping[str, float]
) -> tuple[Scenario, dict[str, float]]:
    """Return the scenario with those of the values that are disturbances, and then the others."""
    from dataclasses import replace

    from gateway.views.what_if import is_disturbance
    from plant_sim.script import Change

    steps = [Change(n, 0.0, value) for n, value in values.items() if is_disturbance(site.plant, n)]
    stated = site.plant.file.parameters
    parameters = {name: value for name, value in values.items() if name in stated}
    # What --true leaves as the file has it must follow --set, and is no change by itself.
    true = {
        name: value for name, value in scenario.true_parameters.items() if value != stated[name]
    }
    changes = [*steps, *scenario.changes]
    return replace(scenario, changes=changes, true_parameters=true), parameters


def _draw(found: Comparison, path: Path) -> None:
    from gateway.views.plots.trends import trend_figure

    changed = found.changed
    runs = {"what if": changed.true_cycles(), "present course": found.present.true_cycles()}
    outages = [*changed.scenario.outages, *changed.scenario.failures]
    trend_figure(changed.plant, runs, outages, f"{changed.plant.name}, from now").savefig(path)


def _print_side_by_side(summary: dict[str, Any], money: str) -> None:
    both = summary["present"], summary
    rows: list[list[object]] = [
        [key.replace("_", " "), *(each[key] for each in both)]
        for key in ("earned", "mean_profit", "fallbacks", "limit_violations")
    ]
    for name in {**both[0]["broken_limits"], **both[1]["broken_limits"]}:
        spans = (each["broken_limits"].get(name) for each in both)
        told = ("{min:.5g} to {max:.5g}".format(**span) if span else "kept" for span in spans)
        rows.append([f"  {name}", *told])
    print_table(("from now", "present course", "what if"), rows)
    gain = f"{abs(summary['gain']):.4g} {money}".rstrip()
    print(f"It would earn {gain} {'less' if summary['gain'] < 0 else 'more'}.")
    for window in summary["windows"]:
        print(
            "{actuator} {start:.1f} to {end:.1f} s:".format(**window),
            describe_verdict(window, money),
        )
    for premise in summary["premises"]:
        print(premise)
