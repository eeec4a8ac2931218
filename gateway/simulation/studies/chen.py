"""The experiments of Chen, Heidarinejad, Liu and Christofides (2012): distributed LEMPC."""

import functools
import statistics
from typing import Any

from matplotlib.figure import Figure

from gateway.connections.cluster.pool import Pool
from gateway.control.design.steady import SteadyState, SteadyStateFinder
from gateway.model import ALL_IN_SERVICE, plant_from
from gateway.simulation.simulate import Run, Scenario
from gateway.simulation.studies.findings import Finding, Study, bundled, kept, run_all
from gateway.views.plots.trends import COLOURS

# Table 1's inputs, and how far Table 2 lets each go from there.
_RANGES = {
    "Q1": (-4.4e6, 4e6),
    "Q2": (-4.6e6, 4e6),
    "Q3": (-4.7e6, 4e6),
    "Q4": (9.2e6, 4e6),
    "Q5": (5.9e6, 2e6),
    "F2": (8.697e-4, 8.679e-4),
    "F4": (8.697e-4, 8.679e-4),
}
MODES = {"Mode 1": None, "Mode 2": 0, "Mode 1, then 2": 1500}
CONTROLLERS: dict[str, dict[str, Any]] = {
    "central": {"control": {"method": "central"}},
    "sequential I": {},
    "sequential II": {"sequential": {"strategy": 2}},
}
_PAPERS_SECONDS = {"Mode 1": "22.91 and 11.10 s", "Mode 2": "5.58 and 5.16 s"}
_EARLY = 1000

Runs = dict[tuple[str, str], Run]


def optimum() -> SteadyState:
    wide = {n: {"initial": u, "min": u - room, "max": u + room} for n, (u, room) in _RANGES.items()}
    plant = plant_from(bundled("chen", {"inputs": wide}))
    best = SteadyStateFinder(plant, plant.nominal).best(ALL_IN_SERVICE)
    assert best is not None
    return best


def tracking_baseline() -> dict[str, Any]:
    """Their equation 24."""
    data = bundled("chen", CONTROLLERS["central"])
    weights = {n: (1e3 if n[0] == "T" else 1) * (10 if n[-1] == "3" else 1) for n in data["states"]}
    weights |= {name: 1e-8 if name[0] == "Q" else 1 for name in data["inputs"]}
    return data | {"tracking": {"setpoints": data["region"]["center"], "weights": weights}}


def study(pool: Pool, seconds: float = 3000) -> Study:
    experiments = {("", "tracking"): (tracking_baseline(), Scenario(seconds))}
    for mode, switch in MODES.items():
        for name, changes in CONTROLLERS.items():
            data = bundled("chen", changes)
            data["control"]["mode_2_after"] = switch
            experiments[mode, name] = data, Scenario(seconds)
    runs = run_all(pool, experiments)
    return Study(_findings(runs), {"controllers": functools.partial(_figure, runs)})


def _findings(runs: Runs) -> list[Finding]:
    best, tracking = optimum(), runs["", "tracking"]
    offset = best.states - tracking.plant.states.initial
    weights = (
        list(tracking.plant.file.region.weights.values()) if tracking.plant.file.region else []
    )
    findings = [
        Finding(
            "Steady optimum: profit, and V from Table 1",
            f"{best.profit:.2f}, {offset**2 @ weights:.4g}",
            "33.41, 1.45e6",
        ),
        Finding(
            "Its Q1 to Q5, MJ/s",
            ", ".join(f"{duty / 1e6:.3f}" for duty in best.inputs[:5]),
            "-5.773, -4.281, -1.481, 6.238, 7.010",
            "Q1 and Q2 differ, though the profit, V and the other inputs agree. We know no cause.",
        ),
        Finding(
            f"Mode 2: central over tracking, in the first {_EARLY} s",
            f"{_early_profit(runs['Mode 2', 'central']) / _early_profit(tracking) - 1:+.2%}",
            "+1.5%",
            "Our Mode 2 bounds V one period on, with another h, and prices the last state.",
        ),
    ]
    for mode, paper in zip(
        MODES, ("sequential earns more", "sequential earns less", ""), strict=True
    ):
        central, first, second = (runs[mode, name].mean_profit for name in CONTROLLERS)
        findings.append(
            Finding(
                f"{mode}: central profit; sequential I and II against it",
                f"{central:.3f}; {first / central - 1:+.2%}, {second / central - 1:+.2%}",
                paper,
                "The paper gives its agents a 7% band, and the central controller 6%."
                * (mode == "Mode 1"),
            )
        )
    for mode, paper in _PAPERS_SECONDS.items():
        findings.append(
            Finding(
                f"{mode}: median step of central, sequential I and II",
                ", ".join(f"{_step_ms(runs[mode, name]):.0f}" for name in CONTROLLERS) + " ms",
                paper,
                "Our step's cost is in the 25 states, which each agent has too, not in the inputs."
                * (mode == "Mode 1"),
            )
        )
    findings.append(Finding("Median step of tracking", f"{_step_ms(tracking):.0f} ms", "17.49 s"))
    return [*findings, Finding("All these runs", kept(*runs.values()))]


def _early_profit(run: Run) -> float:
    return statistics.fmean(
        p.motion.mean_profit for p in run.periods[: int(_EARLY / run.plant.period)]
    )


def _step_ms(run: Run) -> float:
    return statistics.median(cycle.solve_ms for cycle in run.cycles)


def _figure(runs: Runs) -> Figure:
    figure = Figure(figsize=(13, 7.5), layout="constrained")
    for column, mode in zip(
        figure.subplots(3, len(MODES), sharex=True, sharey="row").T, MODES, strict=True
    ):
        shown = {name: runs[mode, name] for name in CONTROLLERS} | {
            "tracking": runs["", "tracking"]
        }
        for colour, (name, run) in zip(COLOURS, shown.items(), strict=False):
            times = [cycle.time.timestamp() for cycle in run.cycles]
            column[0].plot(
                times, [p.motion.mean_profit for p in run.periods], color=colour, label=name
            )
            column[1].semilogy(times, [cycle.lyapunov for cycle in run.cycles], color=colour)
            column[2].semilogy(times, [cycle.solve_ms for cycle in run.cycles], ".", color=colour)
        column[0].set_title(mode)
        column[2].set_xlabel("time, s")
    for axes, label in zip(figure.axes[:: len(MODES)], ("profit", "V", "step, ms"), strict=True):
        axes.set_ylabel(label)
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=4,
        frameon=False,
    )
    return figure
