"""a pumping station in EPANET, under a regression of it, beside its published optimum

The network is Anytown Modified: three like pumps, three tanks and a tariff. Its EPANET file is not
a part of this project, so the benchmark is given its path.
"""

import asyncio
import contextlib
import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.anytown_optimum import cheapest_day, tabulated
from benchmarks.epanet import HOUR, EpanetProcess, Network
from gateway.assembly.bench import play
from gateway.base.errors import UnsafeError
from gateway.base.event_log import silence_events
from gateway.connections.store.records import Event
from gateway.model import Outage, load_plant
from gateway.model.past import DAY
from gateway.simulation.bench.scenario import BenchScenario, scenario_from
from gateway.simulation.simulate import Run, Scenario, simulate

MODEL = Path(__file__).parent / "models" / "anytown_daily.toml"
OPTIMUM = 3575.54
"""The dollars for a day, from Muritiba et al. Costa et al. (2016) found 3578.67."""
_ITS_PUMPS = "122111110023302221000210"
"""How many pumps the optimum runs in each hour."""
_WINDOWS = (("two", 8, 14), ("station", 12, 14), ("station", 12, 15))
"""What is out, from which hour of the first day and until which."""


@dataclass(frozen=True, eq=False)
class _Trial:
    """A run of the gateway on EPANET, with the processor seconds of each cycle."""

    network: EpanetProcess
    run: Run
    seconds: list[float]


@dataclass(frozen=True, eq=False)
class _ServedNetwork(BenchScenario):
    """A scenario of the test bench whose plant, behind the OPC UA server, is EPANET."""

    network: EpanetProcess | None = None

    @contextlib.contextmanager
    def process(self) -> Iterator[EpanetProcess]:
        yield self.network


def main(path: Path) -> None:
    silence_events()
    network = Network(
        path,
        tanks={"L65": "65", "L165": "165", "L265": "265"},
        pressures={"P55": "55", "P90": "90", "P170": "170"},
        pumps={"p1": "111", "p2": "222", "p3": "333"},
    )
    published = _replayed(network)
    faults = ", ".join(published.faults())
    print(f"The optimum, replayed: {published.cost_between(0):.2f} $. Within its hours: {faults}.")
    tables = tabulated(path)
    for margin in (0.0, 0.05):
        best = cheapest_day(tables, margin)
        inside = f"{100 * margin:.0f} cm inside every limit"
        print(
            f"The best day with no model error, {inside}: {best:.0f} $, {best / OPTIMUM - 1:.1%}."
        )

    usual = _trial(network, days=4)
    daily = _cost(usual.network, DAY, 4 * DAY) / 3
    print(f"Days 2 to 4: {daily:.0f} $ a day, {daily / OPTIMUM - 1:.1%} over the optimum.", end=" ")
    print(_conduct(usual.network))
    steps = usual.seconds
    print(
        f"A cycle takes {np.median(steps):.2f} s of processor time, and at most {max(steps):.2f}."
    )

    for name, start, end in _WINDOWS:
        print(f"{name} out from {start} to {end} h:", end=" ", flush=True)
        print(_with_window(network, Outage(name, start * HOUR, end * HOUR), usual))

    for is_metered in (False, True):
        loaded = _trial(network, days=2, load=1.1, is_metered=is_metered)
        shown = "metered" if is_metered else "unseen"
        print(f"Demand 10% over its forecast, {shown}, for two days. {_conduct(loaded.network)}")
    print(f"Over OPC UA, a day with two out from 8 to 14 h: {_over_opc_ua(network)}")


def _replayed(network: Network) -> EpanetProcess:
    """Return the network after a day of the published optimum."""
    plant = load_plant(MODEL)
    forecast = plant.forecast({})
    process = EpanetProcess(plant, network)
    for hour, count in enumerate(_ITS_PUMPS):
        process.disturbances = forecast.in_force(hour * HOUR, plant.nominal)
        process.positions = 1.0 * (np.arange(len(plant.inputs)) < int(count))
        process.advance(HOUR)
    return process


def _trial(
    network: Network,
    days: int,
    outages: Sequence[Outage] = (),
    load: float = 1.0,
    *,
    is_metered: bool = False,
) -> _Trial:
    plant = load_plant(MODEL)
    process = EpanetProcess(plant, network, load, is_metered=is_metered)
    times = []
    scenario = Scenario(days * DAY, outages)
    run = simulate(plant, scenario, lambda _: times.append(time.process_time()), process)
    return _Trial(process, run, np.diff(times).tolist())


def _with_window(network: Network, window: Outage, usual: _Trial) -> str:
    """Say how a window was judged, and what came of it in two days beside the `usual` run."""
    try:
        trial = _trial(network, days=2, outages=[window])
    except UnsafeError:
        return "refused."
    added = _cost(trial.network, 0, 2 * DAY) - _cost(usual.network, 0, 2 * DAY)
    costs = f"It was expected to cost {trial.run.verdicts[0].cost:.0f} $, and added {added:.0f}"
    return f"accepted, {_clearance(trial.run.events)}. {costs}. {_conduct(trial.network)}"


def _over_opc_ua(network: Network) -> str:
    name, start, end = _WINDOWS[0]
    window = {"actuator": name, "start": start * HOUR, "end": end * HOUR}
    scenario = scenario_from({"plant": str(MODEL), "duration": DAY, "window": [window]})
    process = EpanetProcess(scenario.plant, network)
    with tempfile.TemporaryDirectory() as folder:
        outcome = asyncio.run(play(_ServedNetwork(**vars(scenario), network=process), Path(folder)))
    clearance = _clearance([event for _, event in outcome.conduct.events])
    cost = _cost(process, 0, DAY)
    return f"{outcome.error or clearance}. It cost {cost:.0f} $. {_conduct(process)}"


def _cost(process: EpanetProcess, start: float, end: float) -> float:
    """Return the cost between two times, with the water that is used up at its cheapest price."""
    lowest = min(step.price for step in process.steps)
    cheap = [step for step in process.steps if step.price == lowest]
    volume = sum(step.flow * step.seconds / HOUR for step in cheap)
    per_metre = process.area * sum(step.cost for step in cheap) / volume
    before = process.levels_at(start) if start else process.plant.states.initial[:3]
    return process.cost_between(start, end) + per_metre * (before - process.levels_at(end)).mean()


def _clearance(events: Sequence[Event]) -> str:
    statuses = {event.details.get("status") for event in events if event.details}
    if "ready" not in statuses:
        return "but never ready for the crew"
    return "ready in time" + ", though at risk for a while" * ("at_risk" in statuses)


def _conduct(process: EpanetProcess) -> str:
    faults = ", ".join(process.faults()) or "No limit is broken"
    return f"{faults}. A pump starts at most {process.most_starts()} times in 24 hours."
