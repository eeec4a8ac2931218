"""The closed loop in one process: the gateway's own cycle around the simulated plant."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace

import numpy as np

from gateway.base.errors import UnsafeError
from gateway.connections.store.records import Authority, Cycle, Event
from gateway.control.design.prices import LimitPrice
from gateway.control.methods.prognosis import Prognosis
from gateway.control.mpc.decision import Source
from gateway.maintenance.verdicts.verdict import Verdict
from gateway.model import LIMIT_TOLERANCE, Array, Outage, Plant
from gateway.model.wear import Wear
from gateway.simulation.memory_store import MemoryStore
from gateway.simulation.offline import OfflineGateway
from gateway.simulation.servicing import Servicing
from gateway.simulation.strategy import Strategy
from plant_sim.faults import ActuatorFault
from plant_sim.link import InProcessLink, Period
from plant_sim.process import Process
from plant_sim.script import Change, series_of


@dataclass(frozen=True, eq=False)
class Scenario:
    duration: float
    outages: Sequence[Outage] = ()
    strategy: Strategy = Strategy.PROACTIVE
    failures: Sequence[Outage] = ()
    """Outages of which there is never any notice."""
    changes: Sequence[Change] = ()
    true_parameters: Mapping[str, float] = field(default_factory=dict)
    """Where the simulated plant differs from the controller's model."""
    noise_seed: int | None = None
    force: bool = False
    foreseen: bool = False
    """Whether the controller has the `changes` as a forecast."""
    faults: Sequence[ActuatorFault] = ()
    services: bool = False
    """Whether the plant's services are booked as they fall due."""


@dataclass(frozen=True, eq=False)
class Run:
    plant: Plant
    scenario: Scenario
    periods: list[Period]
    cycles: list[Cycle]
    events: list[Event]
    verdicts: list[Verdict]
    prognosis: Prognosis | None = None
    """Of the fault that stood at the end."""
    prices: tuple[LimitPrice, ...] = ()
    """Of the limits that bound at the end."""

    @property
    def mean_profit(self) -> float:
        profits = [period.motion.mean_profit for period in self.periods]
        return float(np.average(profits, weights=[period.seconds for period in self.periods]))

    def true_cycles(self) -> list[Cycle]:
        """The records, with what the plant really did in place of what the gateway saw."""
        plant = self.plant
        return [
            replace(
                cycle,
                measurements=cycle.measurements | plant.shown(period.state),
                positions=dict(plant.inputs.named(period.inputs)),
                profit=period.profit,
            )
            for cycle, period in zip(self.cycles, self.periods, strict=True)
        ]

    @property
    def checked_paths(self) -> Array:
        """The states at which the limits are checked, by period and instant."""
        return np.array([self._checked_path(period) for period in self.periods])

    def _checked_path(self, period: Period) -> Array:
        """Return a period's samples, after one for the outputs that a step moved as it began."""
        stepped = self.plant.timing.unanswerable
        first = period.motion.path[0].copy()
        first[stepped] = period.state[stepped]
        return np.vstack([first, period.motion.path])

    def _window(self, verdict: Verdict) -> dict[str, object]:
        """Return a window's entry in the summary. A service's has its machine as the actuator."""
        outage = verdict.outage
        service = self.plant.service_titled(outage.actuator)
        names = {"actuator": service.on if service else outage.actuator}
        times = {"start": outage.start, "end": outage.end}
        return {**names, **times, "service": service and service.name, **verdict.summary()}

    def _peak(self) -> float | None:
        """Return the highest peak that a demand charge was paid on, if the plant has one."""
        pasts = (period.motion.past for period in self.periods)
        return max((each.peak.highest for each in pasts if each and each.peak), default=None)

    def summary(self) -> dict[str, object]:
        plant, solve_ms = self.plant, [cycle.solve_ms for cycle in self.cycles]
        paths = self.checked_paths
        excesses = plant.limit_excess(paths).max(axis=1)
        names = plant.states.names
        limited = [plant.headrooms[n].variable if n in plant.headrooms else n for n in names]
        is_broken = excesses.max(axis=0) > LIMIT_TOLERANCE
        broken = [names.index(limited[index]) for index in np.flatnonzero(is_broken)]
        wear = Wear(plant)
        for period in self.periods:
            wear.note(period.inputs)
        return {
            "mean_profit": self.mean_profit,
            "steps": len(self.cycles),
            "fallbacks": sum(
                c.result != Source.OPTIMIZER or c.authority == Authority.SHED for c in self.cycles
            ),
            "limit_violations": int((excesses.max(axis=1) > LIMIT_TOLERANCE).sum()),
            "broken_limits": {
                plant.states.names[i]: {"min": paths[..., i].min(), "max": paths[..., i].max()}
                for i in broken
            },
            "solve_ms": {"median": float(np.median(solve_ms)), "max": max(solve_ms)},
            "windows": [self._window(verdict) for verdict in self.verdicts],
            "wear": wear.summary(),
            "peak": self._peak(),
            "binding_limits": [asdict(price) for price in self.prices],
            "prognosis": self.prognosis and str(self.prognosis),
        }


def simulate(
    plant: Plant,
    scenario: Scenario,
    on_cycle: Callable[[Cycle], None] | None = None,
    process: Process | None = None,
) -> Run:
    """Run the gateway on the plant file's own equations, or on another simulator's `process`.

    Raises `UnsafeError` for a proactive run with an unsafe window, unless that is forced.
    """
    unaware = scenario.strategy is Strategy.UNAWARE
    booked = scenario.outages if scenario.strategy is Strategy.PROACTIVE else ()
    if process is None:
        process = Process(plant.with_parameters(scenario.true_parameters), scenario.noise_seed)
    isolations = [*scenario.outages, *scenario.failures]
    link = InProcessLink(
        process,
        isolations,
        scenario.changes,
        concealed=unaware,
        faults=scenario.faults,
    )
    if unaware:
        # Otherwise it would learn of the outage as a mismatch.
        estimation = plant.file.estimation.model_copy(update={"mismatch": False})
        plant = Plant(plant.file.model_copy(update={"estimation": estimation}))
    store = MemoryStore(booked)
    store.latest = plant.forecast(series_of(plant, scenario.changes) if scenario.foreseen else {})
    offline = OfflineGateway(plant, link, store)

    def book(outage: Outage, former: Outage | None) -> None:
        store.book(outage, in_place_of=former)
        isolations[:] = [*(each for each in isolations if each != former), outage]

    servicing = Servicing(offline.gateway, offline.planner, store.latest, book)
    first_verdicts: list[Verdict] = []

    def after(cycle: Cycle) -> None:
        if len(store.cycles) == 1:
            first_verdicts.extend(filter(None, map(offline.verdicts.verdict, booked)))
            refuse_unsafe([] if scenario.force else first_verdicts)
        if scenario.services:
            servicing.after(cycle)
        if on_cycle:
            on_cycle(cycle)

    offline.run(scenario.duration, after)
    last = offline.gateway.snapshot()
    ending = last.offer.prognosis if last.offer else None, last.prices
    serviced = {each: v for each, v in servicing.verdicts.items() if each.start < link.elapsed}
    if scenario.services:
        # The run's scenario has the windows that were booked, so running it again repeats them.
        scenario = replace(scenario, outages=[*scenario.outages, *serviced], services=False)
    verdicts = [*first_verdicts, *serviced.values()]
    return Run(plant, scenario, link.periods, store.cycles, store.events, verdicts, *ending)


def refuse_unsafe(verdicts: Sequence[Verdict]) -> None:
    """Raise `UnsafeError` for the first window that is not safe, with its times in seconds."""
    for verdict in verdicts:
        if not verdict.safe:
            start = verdict.safe_start
            message = verdict.refusal("" if start is None else f"{start:g} s")
            raise UnsafeError(message, verdict.summary() | {"safe_start": start})
