"""services as they fall due, against a fixed calendar and against the best possible"""

import math

from gateway.model import Outage, Plant, load_plant
from gateway.simulation.simulate import Run, Scenario, simulate
from tests.support import pumps, serviced
from tests.support.runs import earned
from tests.support.serviced import HOUR

_EXCHANGER_HOURS = 1000
_PUMPS_HOURS = 72


def main() -> None:
    _exchanger()
    print()
    _pumps()


def _exchanger() -> None:
    print("| Fouling | As it falls due | Cleanings | Every two weeks | Best interval, for ever |")
    print("| --- | --- | --- | --- | --- |")
    duration = _EXCHANGER_HOURS * HOUR
    for name, plant, rate in (
        ("Measured", load_plant("exchanger"), 0.0015),
        ("Unmeasured, and 30% faster", serviced.hidden_fouling(), 0.00195),
    ):
        truth = (
            {"true_parameters": {"rate": rate}, "noise_seed": 1} if plant.file.parameters else {}
        )
        ours = simulate(plant, Scenario(duration, services=True, **truth))
        calendar = _every(plant, "cleaning", 336, _EXCHANGER_HOURS)
        fixed = simulate(plant, Scenario(duration, calendar, **truth))
        hours = serviced.best_exchanger_interval(rate)
        best = f"{serviced.exchanger_profit(hours, rate):.1f}, at {hours:.0f} h"
        figures = f"{ours.mean_profit:.1f} | {len(ours.verdicts)} | {fixed.mean_profit:.1f}"
        print(f"| {name} | {figures} | {best} |", flush=True)


def _pumps() -> None:
    """Each run has its own optimum, which ends with as much water and as many run hours left."""
    print("| Overhauls | Cost | Run hours at each | Exact optimum | Above it | Broken limits |")
    print("| --- | --- | --- | --- | --- | --- |")
    plant = serviced.serviced_pumps()
    tariff = {"changes": pumps.changes(), "foreseen": True}
    # With no meter, only a calendar that allows for running flat out is sure to keep the interval.
    calendar = _every(plant, "overhaul", 22, _PUMPS_HOURS)
    for name, scenario in (
        ("As they fall due", Scenario(_PUMPS_HOURS * HOUR, services=True, **tariff)),
        ("Every 22 hours", Scenario(_PUMPS_HOURS * HOUR, calendar, **tariff)),
    ):
        print(f"| {name} | {_against_the_optimum(simulate(plant, scenario))} |", flush=True)


def _against_the_optimum(run: Run) -> str:
    *used, left = serviced.run_hours_between_services(run, "big", "overhaul")
    level = run.periods[-1].motion.end[0]
    best = serviced.least_cost_with_overhauls(2 * _PUMPS_HOURS, level, left)
    cost = -earned(run)
    hours = ", ".join(f"{each:.1f}" for each in used)
    broken = run.summary()["limit_violations"]
    return f"{cost:.1f} | {hours} | {best:.1f} | {cost / best - 1:.1%} | {broken}"


def _every(plant: Plant, name: str, hours: float, until: float) -> list[Outage]:
    """Return a service's windows on a calendar. Each ends at a multiple of so many hours."""
    service = plant.services[name]
    ends = (HOUR * hours * number for number in range(1, math.floor(until / hours) + 1))
    return [Outage(service.title, end - service.duration, end) for end in ends]
