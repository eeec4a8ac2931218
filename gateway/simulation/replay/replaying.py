"""Each recorded cycle beside the same cycle run again."""

import functools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gateway.connections.site.site import Site
from gateway.connections.store.records import Authority, Cycle
from gateway.connections.store.versions import Versions
from gateway.cycle.record.briefing import Briefing, Seen, plant_mark
from gateway.maintenance.planner import Planner
from gateway.model import Array, Outage, Plant, vector
from gateway.simulation.replay.afresh import Afresh
from gateway.simulation.replay.as_given import AsGiven

_RUNS_AT_ONCE = 4
"""Gateways in shadow record into the same history as the one in control."""


@dataclass(frozen=True, eq=False)
class Pair:
    recorded: Cycle
    replayed: Cycle
    afresh: bool
    gaps: Array
    """Between the two moves of each input, as a share of its range."""


def replay(
    site: Site,
    plant: Plant,
    cycles: Iterable[Cycle],
    calendar: Sequence[Outage] = (),
    *,
    afresh: bool = False,
    versions: Versions | None = None,
) -> Iterator[Pair]:
    """`calendar` is for the cycles that have no briefing, and so do not hold their windows.

    With `versions`, a cycle that names its plant file is run on that one, and not on `plant`.
    """
    last = dict[bool, Cycle]()
    runners = _Runners(site, plant, versions)
    for cycle in cycles:
        in_shadow = cycle.authority == Authority.SHADOW
        planner = runners.planner(cycle.version)
        model = planner.plant
        briefing = (
            Briefing.from_json(cycle.briefing)
            if cycle.briefing
            else Briefing(str(in_shadow), _inferred(model, cycle, last.get(in_shadow), calendar))
        )
        as_given = not afresh and bool(briefing.given and briefing.given.plant == plant_mark(model))
        again = runners.runner(briefing.run, planner, as_given=as_given).again(cycle, briefing)
        last[in_shadow] = cycle
        before, after = (vector([c.moves[n] for n in plant.inputs.names]) for c in (cycle, again))
        yield Pair(cycle, again, not as_given, np.abs(after - before) / plant.input_scale)


class _Runners:
    """What replays each run of a gateway, on the version of the plant file that it had by then."""

    def __init__(self, site: Site, plant: Plant, versions: Versions | None) -> None:
        self._site = site
        self._usual = Planner(plant.file)
        self._versions = versions
        self.planner = functools.lru_cache(_RUNS_AT_ONCE)(self._planner_for)
        self._latest: dict[tuple[str, bool], tuple[str, AsGiven | Afresh]] = {}
        """For each recent run, its version and its runner. The one last used comes last."""

    def runner(self, run: str, planner: Planner, *, as_given: bool) -> AsGiven | Afresh:
        """Return the runner of a run. After a reload that is a new one, which carries on."""
        version, runner = self._latest.pop((run, as_given), ("", None))
        if runner is None or version != planner.plant.version:
            earlier = runner
            runner = self._new_runner(planner, as_given=as_given)
            if isinstance(runner, AsGiven) and isinstance(earlier, AsGiven):
                runner.carry_on_from(earlier)
        self._latest[run, as_given] = planner.plant.version, runner
        if len(self._latest) > _RUNS_AT_ONCE:
            del self._latest[next(iter(self._latest))]
        return runner

    def _new_runner(self, planner: Planner, *, as_given: bool) -> AsGiven | Afresh:
        site = self._site
        # The upper layer remembers its regions, so no two runs may share a planner.
        own = Planner(planner.plant.file, planner.solvers)
        if as_given:
            return AsGiven(own)
        return Afresh(own, site.file.policy, site.dispensable, site.file.timezone)

    def _planner_for(self, version: str | None) -> Planner:
        """Return a version's planner, if that is stored and its moves can stand beside the rest."""
        usual = self._usual.plant
        if self._versions is None or version is None or version == usual.version:
            return self._usual
        stored = self._versions.find(version)
        plant = stored.plant() if stored else None
        if plant is None or set(plant.inputs.names) != set(usual.inputs.names):
            return self._usual
        return Planner(plant.file)


def _inferred(plant: Plant, cycle: Cycle, last: Cycle | None, calendar: Sequence[Outage]) -> Seen:
    """A setpoint that the gateway wrote stood where the cycle before had left it."""
    time, wrote = cycle.time.timestamp(), cycle.authority == Authority.CONTROL
    follows = last and wrote and time - last.time.timestamp() < 2 * plant.period
    before = last.inputs if last and follows else {}
    setpoints = {
        name: value if name in cycle.configuration else before.get(name, value)
        for name, value in cycle.inputs.items()
    }
    return Seen(
        time,
        time,
        {name: value for name, value in setpoints.items() if value is not None},
        readbacks={},
        written_at=time if wrote else None,
        windows=tuple(calendar),
    )
