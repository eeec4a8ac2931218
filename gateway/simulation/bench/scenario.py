"""A scenario file: where it is, and whether it fits its plant."""

import contextlib
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gateway.base.bundled import PLANT_SUFFIX, SITE_SUFFIX, bundled_folder, locate
from gateway.base.errors import BadInputError, located, suggest
from gateway.base.tomlfile import read_toml, validate
from gateway.connections.site.site import Site, load_site
from gateway.connections.site.site_file import check_endpoint, check_modbus_endpoint
from gateway.control.estimation.observability import sensors
from gateway.model import Plant, load_plant
from gateway.simulation.bench.scenario_file import ScenarioFile
from plant_sim.fmu import FmuProcess, open_process
from plant_sim.io_map import Entry, read_map
from plant_sim.process import Process
from plant_sim.trace import Trace

SUFFIX = ".scenario.toml"


@dataclass(frozen=True, eq=False)
class BenchScenario:
    path: Path
    file: ScenarioFile
    plant_path: Path
    plant: Plant
    site: Site | None = None
    """The user's own, whose tags and policy the gateway is run with."""
    io_map: tuple[Entry, ...] = ()

    @property
    def name(self) -> str:
        return self.path.name.removesuffix(SUFFIX).removesuffix(".toml")

    @contextlib.contextmanager
    def process(self) -> Iterator[Process]:
        file, fmu = self.file, self.file.fmu
        model = self.path.parent / fmu.file if fmu else None
        names = fmu.names if fmu else {}
        with open_process(self.plant, file.seed, file.parameters, model, names) as process:
            if isinstance(process, FmuProcess):
                changed, disturbances = (c.name for c in file.change), self.plant.disturbances.names
                with located(f"{self.path}: change"):
                    process.check_tunable(name for name in changed if name not in disturbances)
            yield process


def find_scenarios(reference: str | Path | None = None) -> list[Path]:
    """A file, those in a folder, or a bundled one by name. By default, all that are bundled."""
    bundled = bundled_folder("config") / "scenarios"
    path = bundled if reference is None else Path(reference).expanduser()
    if path.is_file():
        return [path]
    if path.is_dir() and (found := sorted(path.glob(f"*{SUFFIX}"))):
        return found
    known = {each.name.removesuffix(SUFFIX): each for each in sorted(bundled.iterdir())}
    if str(reference) in known:
        return [known[str(reference)]]
    if path.is_dir():
        raise BadInputError(f"{path}: this folder has no file whose name ends in {SUFFIX}.")
    hint = suggest(path.name, [*known, *(each.name for each in path.parent.glob(f"*{SUFFIX}"))])
    raise BadInputError(f"{path}: there is no such file or bundled scenario. {hint}")


def load_scenario(reference: str | Path, **overrides: Any) -> BenchScenario:
    """Load one scenario file. Each of the `overrides` that is not None replaces the file's key."""
    path, *others = find_scenarios(reference)
    if others:
        raise BadInputError(f"{reference}: this is a folder. Name one scenario in it.")
    data = read_toml(path)
    if "duration" not in data and not {"states", "extends", "opcua", "modbus"}.isdisjoint(data):
        raise BadInputError(f"{path}: this is a plant or site file. A scenario file is needed.")
    return scenario_from(data | {k: v for k, v in overrides.items() if v is not None}, path)


def scenario_from(data: dict[str, Any], path: Path = Path("scenario")) -> BenchScenario:
    file = validate(ScenarioFile, data, path)
    with located(f"{path}: site"):
        site = load_site(locate(file.site, SITE_SUFFIX, path.parent)) if file.site else None
    with located(f"{path}: plant"):
        if site and not file.plant:
            plant_path = locate(site.file.plant, PLANT_SUFFIX, site.path.parent)
        else:
            plant_path = locate(file.plant, PLANT_SUFFIX, path.parent)
    plant = load_plant(plant_path)
    if problems := [
        *_unknown_names(file, plant),
        *_idle_entries(file, plant),
        *_plc_problems(file, site),
    ]:
        raise BadInputError("\n".join(f"{path}: {problem}" for problem in problems))
    served = file.simulator
    with located(f"{path}: simulator.map"):
        io_map = read_map(path.parent / served.map, plant, as_dcs=served.dcs) if served.map else ()
    return BenchScenario(path, file, plant_path, plant, site, tuple(io_map))


def _plc_problems(file: ScenarioFile, site: Site | None) -> Iterator[str]:
    if file.plc and site:
        try:
            (check_modbus_endpoint if site.file.modbus else check_endpoint)(file.plc.endpoint)
        except ValueError as error:
            yield f"plc.endpoint: {error}"


def _unknown_names(file: ScenarioFile, plant: Plant) -> Iterator[str]:
    inputs, disturbances = plant.inputs.names, plant.disturbances.names
    # An FMU's own parameters are not known until it is loaded.
    parameters = (
        [*file.parameters, *(each.name for each in file.change if not each.ramp)]
        if file.fmu
        else list(plant.file.parameters)
    )
    choices: dict[tuple[str, str], tuple[str, Collection[str]]] = {
        ("sensor", "name"): ("measurement", (*sensors(plant), *inputs, *disturbances)),
        ("actuator", "name"): ("actuator", inputs),
        ("change", "name"): (
            "disturbance or parameter",
            (*disturbances, *file.parameters, *parameters),
        ),
        ("window", "actuator"): ("actuator or sensor", plant.bookable),
        ("expect", "value"): ("value", Trace(plant).names),
        ("expect", "window"): ("window of", [each.actuator for each in file.window]),
    }
    for (table, key), (kind, known) in choices.items():
        for number, entry in enumerate(getattr(file, table), 1):
            if (name := getattr(entry, key)) not in (None, *known):
                yield f"{table} {number}: there is no {kind} '{name}'. {suggest(name, known)}"
    for name in (each for each in file.parameters if each not in parameters):
        yield f"parameters: {plant.name} has no parameter '{name}'. {suggest(name, parameters)}"


def _idle_entries(file: ScenarioFile, plant: Plant) -> Iterator[str]:
    """What would never happen, or could not, would pass for tested."""
    for table in ("sensor", "actuator", "link", "change", "window", "expect"):
        for number, entry in enumerate(getattr(file, table), 1):
            key = "booked" if table == "window" else "start"
            if getattr(entry, key) >= file.duration:
                yield f"{table} {number}: {key} must be before the end, at {file.duration:g} s."
    for number, each in enumerate(file.actuator, 1):
        spec = plant.file.inputs.get(each.name)
        if spec and each.position is not None and not spec.min <= each.position <= spec.max:
            yield f"actuator {number}: choose a position from {spec.min:g} to {spec.max:g}."
