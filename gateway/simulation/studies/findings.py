"""What a study of a paper reports."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from matplotlib.figure import Figure

from gateway.base.bundled import PLANT_SUFFIX, bundled_folder
from gateway.connections.cluster.pool import Pool
from gateway.model import plant_from
from gateway.model.inheritance import read_plant_data, varied
from gateway.simulation.simulate import Run, Scenario, simulate

Key = TypeVar("Key")
Experiment = tuple[dict[str, Any], Scenario]


@dataclass(frozen=True)
class Finding:
    what: str
    ours: str
    paper: str = ""
    cause: str = ""
    """Of a difference."""


@dataclass(frozen=True)
class Study:
    findings: list[Finding]
    figures: dict[str, Callable[[], Figure]]
    """By name, what draws each."""


def bundled(name: str, changes: dict[str, Any] | None = None, *without: str) -> dict[str, Any]:
    """The content of a bundled plant file, whatever the working folder holds."""
    data = read_plant_data(bundled_folder("config") / f"{name}{PLANT_SUFFIX}")
    return varied(data, changes or {}, *without)


def run_all(pool: Pool, experiments: Mapping[Key, Experiment]) -> dict[Key, Run]:
    return dict(zip(experiments, pool.run(_run, list(experiments.values())), strict=True))


def kept(*runs: Run) -> str:
    summaries: list[dict[str, Any]] = [run.summary() for run in runs]
    broken, fallbacks = (
        sum(each[key] for each in summaries) for key in ("limit_violations", "fallbacks")
    )
    return f"periods beyond a limit: {broken}; fallbacks: {fallbacks}"


def _run(experiment: Experiment) -> Run:
    return simulate(plant_from(experiment[0]), experiment[1])
