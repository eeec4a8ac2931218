"""lempc design"""

from __future__ import annotations

from contextlib import nullcontext
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gateway.base.errors import BadInputError, located, suggest
from gateway.base.outfile import replacing
from gateway.cli.options import JsonOption, PlantArgument, listed, picture
from gateway.views.terminal import print_json, print_table, progress

if TYPE_CHECKING:
    from gateway.control.cache.library import Library
    from gateway.control.design.design import Design
    from gateway.control.design.steady import SteadyState
    from gateway.model import Plant


def design(
    plant: PlantArgument,
    offline: Annotated[
        str | None,
        typer.Option(metavar="A,B", help="Only the configuration with these actuators out."),
    ] = None,
    plot: Annotated[
        bool, typer.Option("--plot", help="Draw the regions, optima and transitions.")
    ] = False,
    out: Annotated[
        Path | None,
        typer.Argument(
            metavar="[PICTURE]",
            callback=picture,
            help="The file for --plot. By default, NAME-design.png.",
        ),
    ] = None,
    axes: Annotated[str | None, typer.Option(metavar="X,Y", help="The two states to draw.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Work out the best steady state and the stability region of each configuration."""
    from gateway.assembly.designs import designs_of
    from gateway.control.cache.library import Library
    from gateway.model import load_plant

    model = load_plant(plant)
    if offline is None:
        wanted = [[], *([name] for name in model.inputs.names)]
        # A service has the design of its machine.
        equipment = [name for name in model.equipment.takes if not model.service_titled(name)]
        wanted += [[name] for name in equipment if model.equipment.acting(name)]
    else:
        with located("--offline"):
            wanted = [[_acting(model, name) for name in listed(offline)]]
    plane, library, designs = _plane(model, axes), Library(model), []
    with progress(len(wanted), "Designing") as show:
        made = designs_of(library, wanted)
        for done, names in enumerate(wanted):
            show(done, f"Designing for {', '.join(names) or 'nothing'} out")
            designs.append(next(made))
    with progress(1, "Designing for the hardest cases") if model.uncertainty else nullcontext():
        cases = [_cases(library, design) for design in designs]
    if plot or out:
        _draw(
            model,
            list(dict.fromkeys([library.design(library.configuration([])), *designs])),
            plane,
            out,
        )
    if as_json:
        pairs = zip(designs, cases, strict=True)
        print_json({"configurations": [_document(model, d) | {"cases": c} for d, c in pairs]})
    else:
        _print_cycle(model)
        _print_designs(model, designs)
        _print_prices(model, designs)
        _print_cases(designs, cases)


def _print_cycle(plant: Plant) -> None:
    """Say what a steady state means for a plant that never has one."""
    names = [plant.disturbances.names[i] for i, pattern in plant.patterns.items() if pattern.varies]
    if names:
        print(
            f"The plant follows the cycle of {' and '.join(names)}, and is never steady. These "
            "figures are for the cycle's means, unless the file gives initial values that have a "
            "steady state. `lempc simulate --bound` shows what a whole cycle earns.\n"
        )


def _cases(library: Library, design: Design) -> list[dict[str, Any]]:
    from gateway.model import ALL_IN_SERVICE

    if not (library.plant.uncertainty and design.regime and library.design(ALL_IN_SERVICE).regime):
        return []
    found = []
    for case in library.cases([design.configuration]):
        own = library.in_case(case).design(design.configuration)
        profit = own.regime.best.profit if own.regime else None
        parameters = case.named(library.plant)
        found.append({"parameters": parameters, "profit": profit, "trouble": own.trouble or None})
    return found


def _acting(plant: Plant, name: str) -> str:
    return plant.equipment.called(name) or plant.inputs.names[plant.actuator_index(name)]


def _plane(plant: Plant, axes: str | None) -> list[str]:
    """Return the two states to draw: those named, or the first two, limited ones by preference."""
    states = plant.visible
    if axes is None:
        unbounded = dict(
            zip(states.names, states.upper - states.lower == float("inf"), strict=True)
        )
        return sorted(sorted(states.names, key=unbounded.__getitem__)[:2], key=states.names.index)
    for name in (plane := listed(axes)):
        if name not in states.names:
            raise BadInputError(
                f"--axes: there is no state '{name}'. {suggest(name, states.names)}"
            )
    if len(set(plane)) != 2 or len(plane) != 2:
        raise BadInputError("--axes: name two different states, like X,Y.")
    return plane


def _draw(plant: Plant, designs: list[Design], plane: list[str], out: Path | None) -> None:
    from gateway.views.plots.regions import region_figure

    path = out or Path("".join(c if c.isalnum() else "-" for c in plant.name) + "-design.png")
    with replacing(path) as draft:
        region_figure(plant, designs, plane).savefig(draft)
    typer.echo(f"Drew {path}.", err=True)


def _document(plant: Plant, design: Design) -> dict[str, Any]:
    regime, rests = design.regime, dict(design.configuration.rests)
    document: dict[str, Any] = {
        "offline": [n for n in (*plant.inputs.names, *plant.equipment.switches) if n in rests],
        "rests": rests,
        "optimum": design.optimum and _steady(plant, design.optimum),
        "region": None,
        "trouble": design.trouble or None,
    }
    if regime is None:
        return document
    document["binding_limits"] = [asdict(price) for price in regime.prices]
    if not regime.has_region or plant.equations.hidden:
        return document | {"settling_time": regime.settling or None}
    region = regime.region
    return document | {
        "region": {
            "center": plant.states.named(region.center),
            "matrix": region.matrix.tolist(),
            "level": region.level,
            "evidence": region.evidence,
            "check": asdict(region.check),
            "inputs": plant.inputs.named(region.inputs),
            "gain": region.gain.tolist(),
            "inner_fill": region.inner_fill,
        },
        "best_inside": _steady(plant, regime.best),
        "way_in": regime.way_in and regime.way_in.seconds,
        "way_back": regime.way_back and regime.way_back.seconds,
    }


def _steady(plant: Plant, steady: SteadyState) -> dict[str, Any]:
    return {
        "profit": steady.profit,
        "states": plant.shown(steady.states),
        "inputs": plant.inputs.named(steady.inputs),
    }


def _print_designs(plant: Plant, designs: list[Design]) -> None:
    names = list(map(_title, designs))
    rows: list[list[object]] = []
    for name, design in zip(names, designs, strict=True):
        rows.append([name, design.optimum and design.optimum.profit])
        regime = design.regime
        if regime and not regime.has_region:
            rows[-1] += [None, None, None, "not needed", f"it settles in {regime.settling:g} s"]
        elif regime:
            check = regime.region.check
            ways = [
                f"{way.seconds:g} s" if way else "none found" if design.configuration.rests else ""
                for way in (regime.way_in, regime.way_back)
            ]
            found = (
                f"{check.points} points: {check.escapes} escaped, "
                f"{check.limit_breaks} broke a limit"
            )
            rows[-1] += [regime.best.profit, *ways, regime.region.evidence, found]
        else:
            rows[-1] += [None, None, None, "none"]
    print_table(
        ("out", "best profit", "in region", "way in", "way back", "region", "check of h"), rows
    )
    optima = [_steady(plant, design.optimum) if design.optimum else None for design in designs]
    print("\nThe best steady state, with each of those out:")
    print_table(
        ("", "unit", *names),
        (
            [name, unit, *(optimum and optimum[kind][name] for optimum in optima)]
            for kind, variables in (("inputs", plant.inputs), ("states", plant.visible))
            for name, unit in zip(variables.names, variables.units, strict=True)
        ),
    )
    for design in designs:
        if design.trouble:
            print(f"\n{design.trouble}")


def _print_prices(plant: Plant, designs: list[Design]) -> None:
    rows = [
        (_title(design), f"{p.name} {p.side} {p.limit:g}", p.price, p.margin, p.cost)
        for design in designs
        for p in (design.regime.prices if design.regime else ())
    ]
    if rows:
        print(f"\nThe limits that bind, in {plant.file.economics.unit or 'profit'} an hour:")
        print_table(("out", "limit", "a unit of room earns", "kept off by", "which costs"), rows)


def _print_cases(designs: list[Design], cases: list[list[dict[str, Any]]]) -> None:
    from gateway.model.uncertainty import describe_case

    rows = [
        (_title(design), describe_case(case["parameters"]), case["trouble"] or case["profit"])
        for design, own in zip(designs, cases, strict=True)
        for case in own
    ]
    if rows:
        print("\nThe hardest cases that [uncertainty] allows:")
        print_table(("out", "case", "best profit in its region"), rows)


def _title(design: Design) -> str:
    return "+".join(design.configuration.offline) or "none"
