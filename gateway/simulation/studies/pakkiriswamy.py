"""The load steps of Pakkiriswamy and Sarma: a boiler and turbine under two-layer control."""

import functools

import numpy as np

from gateway.connections.cluster.pool import Pool
from gateway.simulation.simulate import Run, Scenario
from gateway.simulation.studies.findings import Finding, Study, bundled, kept, run_all
from gateway.views.plots.trends import trend_figure
from plant_sim.script import Change

LOADS = {
    68: (71.2914, 0.3149, 0.9857, 0.4521),
    90: (89.9715, 0.4126, 1.0, 0.5807),
    140: (133.2507, 0.6346, 1.0, 0.86),
    150: (141.6783, 0.6787, 1.0, 0.9144),
}
"""By MW: the paper's pressure and inputs. It misprints the third pressure as 33.2507."""


def study(pool: Pool, seconds_each: float = 3600) -> Study:
    changes = [Change("demand", k * seconds_each, load) for k, load in enumerate(LOADS)]
    duration = seconds_each * len(LOADS)
    foreseen = Scenario(duration, changes=changes, foreseen=True)
    runs = run_all(
        pool,
        {
            "two layers, no forecast": (bundled("boiler"), Scenario(duration, changes=changes)),
            "two layers": (bundled("boiler"), foreseen),
            "central": (bundled("boiler", {"control": {"method": "central"}}), foreseen),
        },
    )
    ours, findings = runs["two layers"], []
    for number, (load, paper) in enumerate(LOADS.items()):
        settled = ours.periods[round((number + 0.7) * seconds_each / ours.plant.period)]
        findings.append(
            Finding(
                f"At {load} MW: E; P; fuel, steam, feedwater",
                _point(settled.state[1], settled.state[0], *settled.inputs),
                _point(load, *paper),
                "A region needs the steam valve 5% from its limit, so P is higher." * (number == 0),
            )
        )
    levels = np.concatenate([period.motion.path[:, -1] for period in ours.periods])
    findings += [
        Finding(
            "The drum's level", f"{levels.min():+.2f} to {levels.max():+.2f} m", "not controlled"
        ),
        Finding(
            f"RMS of E less demand: {'; '.join(runs)}",
            "; ".join(f"{_load_error(run):.2f}" for run in runs.values()) + " MW",
        ),
        Finding("All these runs", kept(*runs.values())),
    ]
    cycles = {name: run.true_cycles() for name, run in runs.items()}
    title = "The boiler follows 68, 90, 140 and 150 MW"
    return Study(
        findings, {"loads": functools.partial(trend_figure, ours.plant, cycles, [], title)}
    )


def _point(power: float, pressure: float, *inputs: float) -> str:
    return f"{power:.1f}; {pressure:.1f}; {', '.join(f'{value:.3f}' for value in inputs)}"


def _load_error(run: Run) -> float:
    pairs = zip(run.periods, run.cycles, strict=True)
    errors = [
        period.motion.path[:, 1] - (cycle.measurements["demand"] or 0) for period, cycle in pairs
    ]
    return float(np.sqrt(np.mean(np.square(errors))))
