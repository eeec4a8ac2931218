"""The experiments of Lao, Ellis and Christofides (2014): benzene through maintenance."""

import functools
from typing import Any

from gateway.connections.cluster.pool import Pool
from gateway.model import Outage
from gateway.simulation.simulate import Run, Scenario
from gateway.simulation.strategy import Strategy
from gateway.simulation.studies.findings import Experiment, Finding, Study, bundled, kept, run_all
from gateway.views.plots.trends import trend_figure
from plant_sim.script import Change

STEADY_OPTIMUM = 31.743
HORIZONS = {2: "+12.01%", 4: "between", 6: "+15.92%"}
CASES = {
    "I": [Outage("Q4", 400, 1800)],
    "I, late": [Outage("Q4", 1400, 1800)],
    "II": [Outage("Q4", 400, 1200)],
    "III": [Outage("Q4", 400, 800), Outage("Q5", 800, 1200)],
}
_BASELINES = {Strategy.REACTIVE: "+2.17%", Strategy.UNAWARE: "+5.38%"}
_LOST = Outage("Q4", 360, 1800)
"""The baselines lose Q4 when the proactive run hands it over, two periods before case I."""
_HALF_HOUR = 1800
_HEAT_PRICE = 2e-6


def as_printed(horizon: int = 6) -> dict[str, Any]:
    """The paper's controller has no temperature limits and no terminal cost."""
    limits = (f"states.T{vessel}.{side}" for vessel in range(1, 6) for side in ("min", "max"))
    return bundled("benzene", {"control": {"horizon": horizon, "terminal_cost": False}}, *limits)


def case_iv(hours: float = 24) -> Experiment:
    """The price of heat rises 3.33% each half-hour until midday, and then falls as it rose."""
    data, count = as_printed(), round(2 * hours)
    data["economics"]["profit"] = data["economics"]["profit"].replace("2e-6", "heat_price")
    data["disturbances"] = {"heat_price": {"initial": _HEAT_PRICE}}
    prices = (_HEAT_PRICE * (1 + 0.0333 * min(k, count - k)) for k in range(count))
    changes = [Change("heat_price", k * _HALF_HOUR, price) for k, price in enumerate(prices)]
    window = Outage("Q4", hours * 1800 - _HALF_HOUR, hours * 1800)
    return data, Scenario(hours * 3600, [window], changes=changes, foreseen=True)


def study(pool: Pool, hours: float = 24) -> Study:
    experiments: dict[object, Experiment] = {"IV": case_iv(hours)}
    experiments["bundled"] = bundled("benzene"), Scenario(_HALF_HOUR)
    for horizon in HORIZONS:
        experiments[horizon] = as_printed(horizon), Scenario(_HALF_HOUR)
        own_regions = bundled("benzene", {"control": {"horizon": horizon}}, "region")
        experiments["regions", horizon] = own_regions, Scenario(_HALF_HOUR, CASES["I"], force=True)
    experiments |= {
        name: (as_printed(), Scenario(_HALF_HOUR, case)) for name, case in CASES.items()
    }
    for strategy in _BASELINES:
        experiments[strategy] = as_printed(), Scenario(_HALF_HOUR, [_LOST], strategy)
    runs = run_all(pool, experiments)

    def figure(title: str, shown: dict[str, object]) -> Any:
        first = runs[next(iter(shown.values()))]
        cycles = {label: runs[key].true_cycles() for label, key in shown.items()}
        return functools.partial(trend_figure, first.plant, cycles, first.scenario.outages, title)

    figures = {
        "horizons": figure("Lao, as printed", {f"horizon {n}": n for n in HORIZONS}),
        "case-i": figure("Lao's case I", {"proactive": "I"} | {str(s): s for s in _BASELINES}),
        **{
            f"case-{name.lower().replace(', ', '-')}": figure(
                f"Lao's case {name}", {"proactive": name}
            )
            for name in ("I, late", "II", "III", "IV")
        },
    }
    return Study(_findings(runs), figures)


def _findings(runs: dict[object, Run]) -> list[Finding]:
    findings = [
        Finding(
            "Within the 10% band: profit over the steady optimum",
            f"{runs['bundled'].mean_profit / STEADY_OPTIMUM - 1:+.2%}",
            cause="The paper puts the band only on its steady baseline.",
        )
    ]
    for horizon, paper in HORIZONS.items():
        run = runs[horizon]
        peak = max(period.state[4::5].max() for period in run.periods)
        findings.append(
            Finding(
                f"As printed, horizon {horizon}: the same",
                f"{run.mean_profit / STEADY_OPTIMUM - 1:+.1%}, heating to {peak:.0f} K",
                paper,
                "Its Table 3 does not reproduce, so the baseline and the feeds differ."
                * (horizon == 2),
            )
        )
    for horizon, paper in zip(HORIZONS, ("no", "yes", "yes"), strict=True):
        run = runs["regions", horizon]
        at_start = next(cycle for cycle in run.cycles if cycle.configuration)
        findings.append(
            Finding(
                f"Computed regions, horizon {horizon}: inside Q4's when it goes out",
                "yes" if at_start.lyapunov <= at_start.level else "no",
                paper,
                "Our lead time does not depend on the horizon." * (horizon == 2),
            )
        )
    for strategy, paper in _BASELINES.items():
        findings.append(
            Finding(
                f"Case I: proactive over {strategy}",
                f"{runs['I'].mean_profit / runs[strategy].mean_profit - 1:+.2%}",
                paper,
                "The plant is stable, and as printed no limit binds."
                * (strategy is Strategy.REACTIVE),
            )
        )
    for name in (*CASES, "IV"):
        inside = all(cycle.lyapunov <= cycle.level for cycle in runs[name].cycles)
        ours = (
            f"{'stays in' if inside else 'leaves'} the region; profit {runs[name].mean_profit:.2f}"
        )
        findings.append(Finding(f"Case {name}", ours, "stays bounded"))
    return [*findings, Finding("All these runs", kept(*runs.values()))]
