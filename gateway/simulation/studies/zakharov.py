"""The two cases of Zakharov, Yu and Jämsä-Jounela (2014): a frozen actuator, and a prognosis."""

import functools

import numpy as np
from matplotlib.figure import Figure

from gateway.connections.cluster.pool import Pool
from gateway.control.methods.prognosis import Prognosis
from gateway.model import Array
from gateway.simulation.simulate import Run, Scenario
from gateway.simulation.studies.findings import Experiment, Finding, Study, bundled, kept, run_all
from gateway.views.plots.trends import COLOURS, dress
from plant_sim.faults import ActuatorFault

CASES = {1: ("Q2", 0.95), 2: ("Q1", 0.975)}
"""The actuator that freezes, and at what share of its steady value."""
FAULT_TIME = 300.0
_SECONDS = 700.0


def experiment(case: int) -> Experiment:
    data, (name, share) = bundled("zakharov"), CASES[case]
    fault = ActuatorFault(name, FAULT_TIME, position=share * data["inputs"][name]["initial"])
    return data, Scenario(_SECONDS, faults=[fault])


def study(pool: Pool) -> Study:
    runs = run_all(pool, {case: experiment(case) for case in CASES})
    first, second = (_prognosis(runs[case]) for case in CASES)
    new = ", ".join(f"{value:.2f}" for _, value in second.candidates[0].setpoints)
    findings = [
        Finding("Case 1: the choice", str(first.candidates[0]), "the old setpoints with F4"),
        Finding(
            "Case 1: those that meet the old setpoints", _meeting(first), "F4; not F6, nor none"
        ),
        Finding(
            "Case 1: reconfigured at, and on the setpoints from",
            f"{first.time:.0f} s, {_settled(runs[1]):.0f} s",
            "310 s, 430 s",
            "The paper is given its diagnosis, and ours takes five periods. It prints no weights.",
        ),
        Finding("Case 2: those that meet the old setpoints", _meeting(second), "none"),
        Finding("Case 2: the choice", str(second.candidates[0]), "new setpoints with F6"),
        Finding(
            "Case 2: the new setpoints, K",
            new or "none",
            "473.36, 472.35, 472.39, 471.00, 473.00",
            "Ours is the nearest steady state. The paper does not say how it chose.",
        ),
    ]
    for case, run in runs.items():
        best = _prognosis(run).candidates[0]
        findings += [
            Finding(
                f"Case {case}: the chosen prediction's worst error; its active sets",
                f"{_prediction_error(run):.2f} K; "
                f"{f'change {best.doubt}' if best.doubt else 'hold'}",
                "assumed to hold",
                "The setpoints of T4 and T5 are on their limits."
                * (case == 1 and bool(best.doubt)),
            ),
            Finding(
                f"Case {case}: the run", f"{kept(run)}; at most {_overshoot(run):.2f} K beyond"
            ),
        ]
    return Study(
        findings, {f"case-{n}": functools.partial(_figure, n, run) for n, run in runs.items()}
    )


def _prognosis(run: Run) -> Prognosis:
    assert run.prognosis is not None
    return run.prognosis


def _meeting(prognosis: Prognosis) -> str:
    met = [each for each in prognosis.candidates if each.meets and not each.setpoints]
    return "; ".join(" with ".join(each.backups) or "no backup" for each in met) or "none"


def _temperatures(run: Run) -> Array:
    return np.array([period.state[4::5] for period in run.periods])


def _settled(run: Run) -> float:
    target = [value for _, value in _prognosis(run).target]
    tolerance = run.plant.file.prognosis.tolerance * run.plant.state_scale[4::5]
    away = np.flatnonzero((np.abs(_temperatures(run) - target) > tolerance).any(axis=1))
    return float(away[-1] + 1) * run.plant.period


def _prediction_error(run: Run) -> float:
    prognosis = _prognosis(run)
    predicted, first = (
        prognosis.candidates[0].prediction.path[:, 4::5],
        round(prognosis.time / run.plant.period) + 1,
    )
    return float(np.abs(_temperatures(run)[first : first + len(predicted)] - predicted).max())


def _overshoot(run: Run) -> float:
    paths = np.vstack([period.motion.path for period in run.periods])
    return max(float((run.plant.limit_excess(paths) * run.plant.state_scale).max()), 0.0)


def _figure(case: int, run: Run) -> Figure:
    figure, prognosis = Figure(figsize=(13, 6), layout="constrained"), _prognosis(run)
    times = np.arange(len(run.periods)) * run.plant.period
    *grid, spare = np.ravel(figure.subplots(2, 3, sharex=True))
    for number, (axes, (name, _)) in enumerate(zip(grid, prognosis.target, strict=True)):
        axes.plot(
            times, _temperatures(run)[:, number], color="black", label="the plant", linewidth=2
        )
        for colour, each in zip(COLOURS, prognosis.candidates, strict=False):
            path = each.prediction
            axes.plot(
                prognosis.time + path.times,
                path.path[:, 4 + 5 * number],
                ":",
                color=colour,
                label=str(each),
                linewidth=2,
            )
        dress(axes, name, run.plant.states)
        axes.set(xlim=(FAULT_TIME - 50, times[-1]), xlabel="time, s")
        axes.tick_params(labelbottom=True)
    spare.axis("off")
    handles, labels = grid[0].get_legend_handles_labels()
    spare.legend(
        dict(zip(labels, handles, strict=True)).values(),
        dict.fromkeys(labels),
        loc="center",
        frameon=False,
    )
    figure.suptitle(
        f"Zakharov's case {case}: {CASES[case][0]} freezes, and the candidates are predicted"
    )
    return figure
