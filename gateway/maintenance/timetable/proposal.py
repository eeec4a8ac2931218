"""The cheapest timetable of maintenance jobs that its rehearsals also find safe.

The search ranks timetables by an estimate of their cost, which simulates nothing. They are then
*rehearsed*, or simulated in closed loop, the cheapest first, until the *verdict* on every window of
one is safe. An actuator's *reach* is how long before and after its window the plant is away from
normal operation, and sets how far apart two windows must be to be independent.
"""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from gateway.base.errors import UnsafeError
from gateway.connections.cluster.pool import Pool
from gateway.maintenance.booking.bookings import Bookings
from gateway.maintenance.onlooker import check_in
from gateway.maintenance.planner import Planner
from gateway.maintenance.timetable.costs import CostModel
from gateway.maintenance.timetable.search import Job, Terms, Timetable, placements, timetables
from gateway.maintenance.timetable.workforce import Workforce
from gateway.maintenance.verdicts.premises import Premises
from gateway.maintenance.verdicts.preparation import Preparer
from gateway.maintenance.verdicts.verdict import Verdict
from gateway.model import Forecast, Outage, Plant

_MOST_REHEARSED = 12
"""How many timetables may be refused before the search gives up. Each takes up to one rehearsal a
job, so far more would keep the user waiting for a refusal, and far fewer could miss a safe one."""
_TIME_TO_BOOK = 60.0
"""The seconds allowed for the search and the booking. No job's preparation begins sooner."""

_Cost = Callable[[Sequence[Outage]], float]
"""A function from some outages to the profit that they give up."""


class NoRoomError(UnsafeError):
    """The search found no timetable that was even worth rehearsing."""


@dataclass(frozen=True, eq=False)
class Proposal:
    """A timetable in which every window was found safe."""

    verdicts: list[Verdict]
    """The verdict on each job's window, which has its times, in the order of the jobs."""
    cost: float
    """The search's estimate of the profit that the jobs give up."""
    cost_of: Callable[[Sequence[Outage]], float] = field(default=lambda _: math.nan)
    """The same estimate for any other timetable. It is infinite for one with no safe way."""


def propose(
    bookings: Bookings,
    jobs: Sequence[Job],
    crews: int,
    forecast: Forecast,
    pool: Pool | None = None,
) -> Proposal:
    """Return the `cheapest` timetable beside a site's calendar, for that many of its crews."""
    premises = bookings.premises(bookings.booked())
    workforce = bookings.staffing.workforce(crews)
    return cheapest(bookings.planner, premises, jobs, workforce, forecast, pool)


def cheapest(
    planner: Planner,
    premises: Premises,
    jobs: Sequence[Job],
    workforce: Workforce,
    forecast: Forecast,
    pool: Pool | None = None,
) -> Proposal:
    """Return the cheapest safe timetable that the search finds, or raise `UnsafeError`.

    The rehearsals of a timetable run in the `pool`, or else one after another.
    """
    plant = planner.plant
    now = premises.present.time
    library = planner.library(planner.conditions(premises))
    reaches = _reaches(plant, Preparer(library), jobs)
    jobs = [_with_time_to_prepare(job, now, reaches[job.actuator]) for job in jobs]
    check_in("Comparing timetables")
    model = CostModel(library, forecast)
    terms = _terms(plant, premises.booked, jobs, workforce, model, reaches)
    for job in jobs:
        stops = (workforce.stops([each]) for each in placements(job, terms.booked, terms))
        model.survey([each for [each] in stops if plant.equipment.acting(each.actuator)])
    exact_cost = _cost_beside(plant, terms.booked, workforce, model.cost)

    def added_cost(timetable: Sequence[Outage]) -> float:
        return exact_cost([*terms.booked, *timetable]) - exact_cost(terms.booked)

    trouble = (
        "The jobs do not fit their times with that many crews, or one of them has no safe region."
    )
    # A timetable is passed over if it repeats a refused window together with its neighbours.
    unsafe_groups: set[frozenset[Outage]] = set()
    for _, timetable in timetables(jobs, terms):
        if any(group <= set(timetable) for group in unsafe_groups):
            continue
        verdicts = _verdicts(planner, premises.foreseeing(forecast), timetable, pool)
        last = verdicts[-1]
        if last.safe:
            return Proposal(verdicts, added_cost(timetable), added_cost)
        refused = last.outage.booking
        unsafe_groups.add(_with_neighbours(refused, timetable, terms.gap))
        trouble = f"{refused.actuator}: {last.reason}"
        if len(unsafe_groups) >= _MOST_REHEARSED:
            break
    error = UnsafeError if unsafe_groups else NoRoomError
    raise error(f"No safe timetable was found. {trouble} Widen the times, or add a crew.")


def _reaches(plant: Plant, preparer: Preparer, jobs: Sequence[Job]) -> dict[str, float]:
    """Return, by actuator, the seconds before and after its window that the plant is not normal.

    They are zero for what does not act on the plant, such as a sensor.
    """
    acting = plant.equipment.acting
    return {
        job.actuator: preparer.reach(job.actuator) if acting(job.actuator) else 0.0 for job in jobs
    }


def _with_time_to_prepare(job: Job, now: float, reach: float) -> Job:
    first_possible = math.ceil(now + min(reach, job.notice or reach) + _TIME_TO_BOOK)
    return replace(job, earliest=max(job.earliest, first_possible))


def _terms(
    plant: Plant,
    calendar: Sequence[Outage],
    jobs: Sequence[Job],
    workforce: Workforce,
    model: CostModel,
    reaches: Mapping[str, float],
) -> Terms:
    """Return what the search needs to know of the calendar, the forecast and the plant."""
    acting = plant.equipment.acting
    first = min(job.earliest for job in jobs)
    last = max(job.latest for job in jobs)
    booked = [each for each in calendar if each.end > first and each.start < last]
    # A stock that rides out a job is taken to need as long as the job to fill again.
    refills = [
        job.duration
        for job in jobs
        for stop in workforce.stops([job.at(job.earliest)])
        if acting(stop.actuator) and model.ride(stop)
    ]
    longest_reach = max(*reaches.values(), *refills, 0.0)
    return Terms(
        crews=workforce.size,
        booked=booked,
        cost=_cost_beside(plant, booked, workforce, model.estimate),
        changes=model.forecast.changes_within(first, last),
        # The plant comes back from one window, and then prepares for the next.
        gap=math.ceil(2 * longest_reach),
        workforce=workforce,
    )


def _cost_beside(
    plant: Plant, booked: Sequence[Outage], workforce: Workforce, cost: _Cost
) -> _Cost:
    """Return the cost of the `booked` windows followed by some jobs, given that of their stops."""
    acting = plant.equipment.acting

    def cost_of(outages: Sequence[Outage]) -> float:
        return cost([each for each in workforce.stops(outages) if acting(each.actuator)])

    # A window that was forced has no finite cost, but still takes its crew.
    priced = booked if math.isfinite(cost_of(booked)) else []
    return lambda outages: cost_of([*priced, *outages[len(booked) :]])


def _with_neighbours(outage: Outage, timetable: Timetable, gap: float) -> frozenset[Outage]:
    """Return the outage and those of the timetable that are within `gap` seconds of it."""
    neighbours = [
        each
        for each in timetable
        if each.start - gap < outage.end and outage.start - gap < each.end
    ]
    return frozenset({outage, *neighbours})


def _verdicts(
    planner: Planner, premises: Premises, timetable: Timetable, pool: Pool | None
) -> list[Verdict]:
    """Judge the timetable's windows in turn, up to and including the first that is not safe."""
    premises = replace(premises, booked=[*premises.booked, *timetable])
    pool = pool or Pool(processes=1)
    verdicts = []
    for verdict in pool.run(functools.partial(_verdict, planner, premises), timetable):
        verdicts.append(verdict)
        if not verdict.safe:
            break
    return verdicts


def _verdict(planner: Planner, premises: Premises, outage: Outage) -> Verdict:
    """Judge one window. The pool pickles this function, so it cannot be a local one."""
    return planner.judge(outage, premises, alone=True, offer_delay=None)[0]
