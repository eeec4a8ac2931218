"""The safe-parking case of Gandhi and Mhaskar (2008): the heater fails during start-up."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from gateway.connections.cluster.pool import Pool
from gateway.control.cache.library import Library
from gateway.control.design.region import Region
from gateway.model import Array, Integrator, Outage, Plant, plant_from, vector
from gateway.simulation.simulate import Scenario, simulate
from gateway.simulation.studies.findings import Finding, Study, bundled
from gateway.views.plots.regions import outline
from gateway.views.plots.trends import COLOURS

NOMINAL = (0.447, 393.0)
AT_FAILURE = (0.9975, 394.02)
PAPERS_POINTS = {"S1": (1.05, 396.0), "S2": (0.93, 393.0)}
_REPAIR_SECONDS = 470.4
_FOR_EVER = 1e9
"""A repair time for which the controller parks at a setpoint, whatever the way there costs."""
_RESUME_SECONDS = 480.0
_NOMINAL_WITHIN = (0.01, 0.2)


@dataclass(frozen=True, eq=False)
class Case:
    name: str
    parked: Array
    """The path, one row a state, from the failure to the repair."""
    resumed: Array
    """The path after the repair, under our controller."""
    resumed_by_h: Array
    """The same under the nominal explicit controller alone, which plans nothing."""
    inside_nominal_region: bool
    cost: float
    """The mean squared distance from the nominal point during the repair."""


def run_study() -> tuple[Region, list[Case]]:
    """The nominal region, and each way of spending the repair."""
    plant = _plant(AT_FAILURE, NOMINAL)
    region = Library(plant).normal.region
    failure = [Outage("heater", 0, _REPAIR_SECONDS)]
    held = np.where(np.isin(plant.inputs.names, ["heater"]), 0.0, region.inputs)
    paths = {"do nothing": _explicit(plant, plant.states.initial, _REPAIR_SECONDS, lambda _: held)}
    for name, point in PAPERS_POINTS.items():
        paths[f"park at {name}"] = _controlled(
            _plant(AT_FAILURE, point, _FOR_EVER), _REPAIR_SECONDS, failure
        )
    paths["park where we choose"] = _controlled(plant, _REPAIR_SECONDS, failure)
    return region, [
        Case(
            name=name,
            parked=path,
            resumed=_controlled(_plant(path[-1].tolist(), NOMINAL), _RESUME_SECONDS),
            resumed_by_h=_explicit(plant, path[-1], _RESUME_SECONDS, region.feedback),
            inside_nominal_region=region.contains(path[-1]),
            cost=-float(np.mean(vector(plant.profit(path.T, region.inputs, plant.nominal)))),
        )
        for name, path in paths.items()
    ]


def study(_: Pool) -> Study:
    region, cases = run_study()
    notes = (
        ("runs away", ""),
        ("cannot resume", "h alone gets back through a runaway, but our controller plans the way."),
        ("resumes", "Our nominal region is not the paper's, whose V is not printed."),
        ("resumes, at less cost", "The paper gives no weights, so costs cannot be compared."),
    )
    findings = [
        Finding(case.name, _described(case), *note) for case, note in zip(cases, notes, strict=True)
    ]
    return Study(findings, {"parking": lambda: study_figure(region, cases)})


def _described(case: Case) -> str:
    by_h, by_us = (
        f"{'resumes' if is_nominal(path[-1]) else 'does not resume'} via {path[:, 1].max():.0f} K"
        for path in (case.resumed_by_h, case.resumed)
    )
    place = "inside" if case.inside_nominal_region else "outside"
    return (
        f"peak {case.parked[:, 1].max():.0f} K, cost {case.cost:.3g}, ends {place} the nominal "
        f"region; h {by_h}, the controller {by_us}"
    )


def is_nominal(state: Array) -> bool:
    return bool((np.abs(state - NOMINAL) < _NOMINAL_WITHIN).all())


def study_figure(region: Region, cases: Sequence[Case]) -> Figure:
    figure = Figure(figsize=(11, 4.5), layout="constrained")
    plane, trend = figure.subplots(1, 2)
    plane.fill(*outline(region, [0, 1]).T, color="#e5e7eb", label="nominal region")
    for colour, case in zip(COLOURS, cases, strict=False):
        whole = np.vstack([case.parked, case.resumed])
        plane.plot(*case.parked.T, color=colour, label=case.name, marker="o", markevery=[-1])
        plane.plot(*case.resumed.T, color=colour, linestyle=":")
        trend.plot(
            np.linspace(0, _REPAIR_SECONDS + _RESUME_SECONDS, len(whole)), whole[:, 1], color=colour
        )
    plane.plot(*NOMINAL, "k*", markersize=11, label="nominal point")
    plane.set(
        xlabel="CA, kmol/m3",
        ylabel="T, K",
        ylim=(380, 410),
        xlim=(0.1, 1.2),
        title="During the repair, and (dotted) after it",
    )
    trend.axvspan(
        0, _REPAIR_SECONDS, color="#fbbf24", alpha=0.2, linewidth=0, label="heater failed"
    )
    trend.set(xlabel="time from the failure, s", ylabel="T, K")
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure


def _plant(
    start: Sequence[float], setpoint: Sequence[float], repair_time: float = _REPAIR_SECONDS
) -> Plant:
    """The bundled reactor as the paper has it: tracking, with limits too wide to matter."""
    data = bundled("reactor")
    data["states"]["CA"] |= {"initial": start[0], "max": 2}
    data["states"]["T"] |= {"initial": start[1], "min": 300, "max": 600}
    data["control"] = {"period": 1.2, "horizon": 5, "repair_time": repair_time}
    setpoints = {"CA": setpoint[0], "T": setpoint[1]}
    data["tracking"] = {"setpoints": setpoints, "weights": {"CA": 1, "T": 0.01}}
    data["economics"]["profit"] = f"-(CA - {NOMINAL[0]})^2 - ((T - {NOMINAL[1]}) / 10)^2"
    return plant_from(data)


def _controlled(plant: Plant, seconds: float, failures: Sequence[Outage] = ()) -> Array:
    periods = simulate(plant, Scenario(seconds, failures=failures)).periods
    return np.array([plant.states.initial, *(period.motion.end for period in periods)])


def _explicit(plant: Plant, start: Array, seconds: float, law: Callable[[Array], Array]) -> Array:
    integrator, path = Integrator(plant), [start]
    for _ in range(round(seconds / plant.period)):
        inputs = np.clip(law(path[-1]), plant.inputs.lower, plant.inputs.upper)
        path.append(integrator.advance(path[-1], inputs, plant.nominal, plant.period).end)
    return np.array(path)
