"""The cheapest safe windows for the services that are coming due.

All of them go into one search, with any other jobs, so that those which are cheaper together are
joined. Nothing here books a window.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from gateway.base.errors import UnsafeError
from gateway.connections.cluster.pool import Pool
from gateway.control.mpc.goal import hand_over_margin
from gateway.maintenance.planner import Planner
from gateway.maintenance.services.timing import Reach, Timing
from gateway.maintenance.timetable.proposal import NoRoomError, Proposal, cheapest
from gateway.maintenance.timetable.search import Job
from gateway.maintenance.timetable.workforce import Workforce
from gateway.maintenance.verdicts.premises import Premises
from gateway.maintenance.verdicts.verdict import Verdict
from gateway.model import Forecast, Outage, Plant
from gateway.model.pattern import WEEK


@dataclass(frozen=True, eq=False)
class Placed:
    """One window of a plan. Its costs are in money."""

    job: Job
    verdict: Verdict
    timing: Timing | None = None
    """The service that it is for, unless it is one of the other jobs."""
    joined: tuple[str, ...] = ()
    """The other windows with which it shares a stop, by what they take out."""
    cost_of_waiting: float = math.inf
    """What starting a week later would add. It is infinite if no safe way is known then."""

    @property
    def outage(self) -> Outage:
        """The window's times."""
        return self.verdict.outage.booking


@dataclass(frozen=True, eq=False)
class Plan:
    """The windows that were found, in order of start."""

    windows: list[Placed] = field(default_factory=list)
    cost: float = 0.0
    """The profit that the windows give up, with the services' own costs."""
    refusals: dict[str, str] = field(default_factory=dict)
    """By service, why no window was found for it."""


@dataclass(frozen=True, eq=False)
class Scheduler:
    """The search for windows, from one set of premises."""

    planner: Planner
    premises: Premises
    workforce: Workforce
    forecast: Forecast
    """The forecast with no gaps."""
    movable: Mapping[str, Outage] = field(default_factory=dict)
    """By service, a window among the premises that an earlier plan booked, and this may move."""
    pool: Pool | None = None

    def plan(self, timings: Sequence[Timing], jobs: Sequence[Job] = ()) -> Plan:
        """Return a window for each service and each job.

        A service for which there is none does not hold the others up. If there is none for the
        jobs, or for anything at all, that raises `UnsafeError`.
        """
        if not (timings or jobs):
            return Plan()
        try:
            return self._together(timings, jobs)
        except UnsafeError:
            if len(timings) + bool(jobs) < 2:
                raise
        plan = self._together((), jobs) if jobs else Plan()
        planned: list[Timing] = []
        refusals = {}
        for timing in sorted(timings, key=lambda each: each.best):
            try:
                plan = self._together([*planned, timing], jobs)
                planned.append(timing)
            except UnsafeError as error:
                refusals[timing.service.name] = str(error)
        if not plan.windows:
            raise UnsafeError(" ".join(f"{name}: {why}" for name, why in refusals.items()))
        return replace(plan, refusals=refusals)

    def _together(self, timings: Sequence[Timing], others: Sequence[Job]) -> Plan:
        """Return the plan for all of them, beside the windows that stay where they are."""
        booked = [self.movable.get(each.service.name) for each in timings]
        fixed = [each for each in self.premises.booked if each not in booked]
        premises = replace(self.premises, booked=fixed)
        found, jobs = self._search(premises, timings, others)
        owners = [*timings, *[None] * len(others)]
        windows = [
            _placed(found, place, jobs[place], owners[place], fixed) for place in range(len(jobs))
        ]
        cost = found.cost + sum(each.service.cost for each in timings)
        return Plan(sorted(windows, key=lambda each: each.outage.start), cost)

    def _search(
        self, premises: Premises, timings: Sequence[Timing], others: Sequence[Job]
    ) -> tuple[Proposal, list[Job]]:
        """Search ever more widely, and return the first proposal with the jobs that it is for."""
        planner = self.planner
        # A schedule gets ready in whatever time it has, and the verdict says if that was enough.
        has_region = planner.library(planner.conditions(premises)).normal.has_region
        notice = None if has_region else least_notice(planner.plant)
        refusals = []
        for reach in Reach if timings else [Reach.NEAR]:
            jobs = [
                each.job(reach, notice, self.movable.get(each.service.name)) for each in timings
            ]
            jobs += others
            try:
                found = cheapest(planner, premises, jobs, self.workforce, self.forecast, self.pool)
            except UnsafeError as error:
                refusals.append(error)
            else:
                return found, jobs
        # Why the best time is not safe says more than why a poor one is not.
        raise min(refusals, key=lambda error: isinstance(error, NoRoomError))


def least_notice(plant: Plant) -> float:
    """Return the seconds in which a gateway sees a new window, and hands its actuator over."""
    return plant.period + hand_over_margin(plant)


def _placed(
    found: Proposal, place: int, job: Job, timing: Timing | None, fixed: Sequence[Outage]
) -> Placed:
    """Return one window of a proposal, with its company and with what waiting would cost."""
    timetable = [each.outage.booking for each in found.verdicts]
    outage = timetable[place]
    others = [*fixed, *timetable[:place], *timetable[place + 1 :]]
    joined = tuple(each.actuator for each in others if each.overlaps(outage))
    timetable[place] = job.at(outage.start + WEEK)
    waiting = found.cost_of(timetable) - found.cost
    if timing:
        waiting += timing.regret(outage.start + WEEK) - timing.regret(outage.start)
    waiting = waiting if math.isfinite(waiting) else math.inf
    return Placed(job, found.verdicts[place], timing, joined, waiting)
