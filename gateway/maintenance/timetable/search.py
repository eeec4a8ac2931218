"""A beam search for the cheapest timetable of maintenance jobs.

The cost is piecewise linear in each job's start, so at a best start the job touches something: its
own bounds, a change in the forecast, or another window. The search places one job after another
at those starts, and keeps only the cheapest partial timetables (the beam). Its result depends on
the order of the jobs, so several orders are tried. It is a heuristic, and may miss the best.

All times are in seconds.
"""

import itertools
import math
import random
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from gateway.maintenance.timetable.workforce import Workforce
from gateway.model import Outage

_BEAM_WIDTH = 40
"""How many partial timetables are kept after each job is placed. The work grows in proportion. A
much narrower beam is greedy: it gives the first jobs the cheap times that later ones need more."""
_MOST_ORDERS = math.factorial(4)
"""The most orders of the jobs that are searched: every order of up to four jobs."""
_COST_DECIMALS = 4
"""The decimals to which costs are compared, so that a solver's noise about zero is no cost."""
_COST_DIGITS = 6
"""The significant digits to which costs are compared. Sums of the same terms in another order
differ in their last digits, which must not decide between timetables."""

Timetable = tuple[Outage, ...]
"""One outage for each job."""


@dataclass(frozen=True)
class Job:
    """A piece of maintenance work that has yet to be given its start."""

    actuator: str
    duration: float
    earliest: float
    """The first time at which the job may start."""
    latest: float
    """The time by which the job must have ended."""
    note: str = ""
    starts: tuple[float, ...] = ()
    """Further starts that are worth trying."""
    penalty: Callable[[float], float] | None = None
    """What a start costs beyond its outage, if the job has a best time of its own."""
    notice: float | None = None
    """The least seconds that the plant needs to get ready, if not all that it could use."""

    @property
    def slack(self) -> float:
        """The time between the job's first and last possible start."""
        return self.latest - self.earliest - self.duration

    def at(self, start: float) -> Outage:
        """Return the job's outage if it begins at `start`."""
        return Outage(self.actuator, start, start + self.duration)


@dataclass(frozen=True, eq=False)
class Terms:
    """The constraints and the cost function of a search."""

    crews: int
    """How many windows may be under way at once."""
    booked: Sequence[Outage]
    """The windows that are in the calendar already. Each takes a crew."""
    cost: Callable[[Sequence[Outage]], float]
    """The cost of the booked windows followed by some placed jobs. It is infinite if unsafe."""
    changes: Sequence[float]
    """The times at which the forecast changes."""
    gap: float
    """The time that one window needs after another to be independent of it."""
    workforce: Workforce | None = None
    """The crews with their hours and their other work, where there is more to say than `crews`."""


def timetables(jobs: Sequence[Job], terms: Terms) -> list[tuple[float, Timetable]]:
    """Return the timetables found, each after the cost that it adds, cheapest and earliest first.

    A timetable's outages are in the order of `jobs`. The list is empty if the jobs do not fit.
    """
    found: dict[Timetable, float] = {}
    booked_cost = terms.cost(terms.booked)
    for order in _orders(jobs):
        beam = _beam_search([jobs[index] for index in order], terms, booked_cost)
        for cost, placed in beam:
            timetable = tuple(placed[order.index(index)] for index in range(len(jobs)))
            found[timetable] = cost
    return sorted(((cost, timetable) for timetable, cost in found.items()), key=_rank)


def penalties(jobs: Sequence[Job], placed: Timetable) -> float:
    """Return what the first few jobs are charged for their starts, beyond their outages."""
    pairs = zip(jobs, placed, strict=False)
    return sum(job.penalty(outage.start) for job, outage in pairs if job.penalty)


def _beam_search(
    jobs: Sequence[Job], terms: Terms, booked_cost: float
) -> list[tuple[float, Timetable]]:
    """Place the jobs in the order given, and return the last beam, with the added costs."""
    beam: list[tuple[float, Timetable]] = [(0.0, ())]
    for job in jobs:
        candidates = []
        for _, placed in beam:
            others = [*terms.booked, *placed]
            for outage in placements(job, others, terms):
                cost = terms.cost([*others, outage]) - booked_cost
                cost += penalties(jobs, (*placed, outage))
                if math.isfinite(cost):
                    candidates.append((cost, (*placed, outage)))
        beam = sorted(candidates, key=_rank)[:_BEAM_WIDTH]
    return beam


def _orders(jobs: Sequence[Job]) -> list[tuple[int, ...]]:
    """Return the orders in which to place the jobs, as their indexes.

    Where there are too many to try, they are by deadline, by slack, and some random ones: fewer
    as the jobs grow in number, since each search then takes longer.
    """
    indexes = range(len(jobs))
    if math.factorial(len(jobs)) <= _MOST_ORDERS:
        return list(itertools.permutations(indexes))
    by_deadline = sorted(indexes, key=lambda index: jobs[index].latest)
    by_slack = sorted(indexes, key=lambda index: jobs[index].slack)
    shuffler = random.Random(0)  # Seeded, so that the same jobs get the same timetable.
    shuffled = [shuffler.sample(indexes, len(jobs)) for _ in range(_MOST_ORDERS // len(jobs))]
    orders = [tuple(order) for order in (by_deadline, by_slack, *shuffled)]
    return list(dict.fromkeys(orders))


def placements(job: Job, others: Sequence[Outage], terms: Terms) -> Iterator[Outage]:
    """Yield the job's outage at each start where it touches something and fits among `others`."""
    workforce = terms.workforce or Workforce(terms.crews)
    edges = [*terms.changes, *workforce.edges(job.earliest, job.latest)]
    for other in others:
        edges += [other.start, other.end, other.start - terms.gap, other.end + terms.gap]
    last_start = job.latest - job.duration
    ending_at_edges = [edge - job.duration for edge in edges]
    starts = {job.earliest, last_start, *job.starts, *edges, *ending_at_edges}
    for start in sorted(start for start in starts if job.earliest <= start <= last_start):
        outage = job.at(start)
        if _is_free(outage, others) and workforce.can_take(outage, others):
            yield outage


def _is_free(outage: Outage, others: Sequence[Outage]) -> bool:
    """Return whether no other window has the outage's actuator at any time in it."""
    during = (other for other in others if other.start < outage.end and outage.start < other.end)
    return all(other.actuator != outage.actuator for other in during)


def _rank(candidate: tuple[float, Timetable]) -> tuple[float, float]:
    """Return the key to sort by. Of costs that differ only by rounding, the earlier work wins."""
    cost, timetable = candidate
    rounded = float(f"{round(cost, _COST_DECIMALS):.{_COST_DIGITS}g}")
    return rounded, sum(outage.start for outage in timetable)
