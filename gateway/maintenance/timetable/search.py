"""The search for the cheapest timetable of maintenance jobs."""

import itertools
import math
import random
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from gateway.model import Outage

_BEAM = 40
_MOST_ORDERS = 24

Timetable = tuple[Outage, ...]


@dataclass(frozen=True)
class Job:
    actuator: str
    duration: float
    earliest: float
    latest: float
    """By when it must have ended."""
    note: str = ""

    def at(self, start: float) -> Outage:
        return Outage(self.actuator, start, start + self.duration)


@dataclass(frozen=True, eq=False)
class Terms:
    crews: int
    booked: Sequence[Outage]
    """Windows that are in the calendar already. Each takes a crew."""
    cost: Callable[[Sequence[Outage]], float]
    changes: Sequence[float]
    """When the forecast changes."""
    gap: float
    """The time that one window needs after another to be independent of it."""


def timetables(jobs: Sequence[Job], terms: Terms) -> list[tuple[float, Timetable]]:
    """Timetables with their added cost, cheapest first and then earliest, one outage a job.

    Cost is piecewise linear in each start, so a best start has its job touching something: its
    own bounds, a change in the forecast, or another window. A beam search tries those, placing
    the jobs in several orders.
    """
    found: dict[Timetable, float] = {}
    base = terms.cost(terms.booked)
    for order in _orders(jobs):
        beam: list[Timetable] = [()]
        costs: dict[Timetable, float] = {}
        for index in order:
            job = jobs[index]
            grown = (
                (*placed, each)
                for placed in beam
                for each in _placements(job, [*terms.booked, *placed], terms)
            )
            costs = {placed: terms.cost([*terms.booked, *placed]) - base for placed in grown}
            affordable = [placed for placed, cost in costs.items() if math.isfinite(cost)]
            beam = sorted(affordable, key=lambda placed: _rank(costs[placed], placed))[:_BEAM]
        for placed in beam:
            found[tuple(placed[order.index(index)] for index in range(len(jobs)))] = costs[placed]
    return sorted(((cost, placed) for placed, cost in found.items()), key=lambda pair: _rank(*pair))


def _orders(jobs: Sequence[Job]) -> list[tuple[int, ...]]:
    indexes = range(len(jobs))
    if math.factorial(len(jobs)) <= _MOST_ORDERS:
        return list(itertools.permutations(indexes))
    by_deadline = sorted(indexes, key=lambda i: jobs[i].latest)
    by_slack = sorted(indexes, key=lambda i: jobs[i].latest - jobs[i].earliest - jobs[i].duration)
    shuffler = random.Random(0)
    shuffled = [shuffler.sample(indexes, len(jobs)) for _ in range(_MOST_ORDERS // len(jobs))]
    return list(dict.fromkeys(map(tuple, (by_deadline, by_slack, *shuffled))))


def _placements(job: Job, others: Sequence[Outage], terms: Terms) -> Iterator[Outage]:
    edges = [*terms.changes]
    for other in others:
        edges += [other.start, other.end, other.start - terms.gap, other.end + terms.gap]
    last = job.latest - job.duration
    starts = {job.earliest, last, *edges, *(edge - job.duration for edge in edges)}
    for start in sorted(start for start in starts if job.earliest <= start <= last):
        outage = job.at(start)
        during = [
            other for other in others if other.start < outage.end and outage.start < other.end
        ]
        moments = [start, *(other.start for other in during if other.start > start)]
        busiest = max(
            sum(other.start <= moment < other.end for other in during) for moment in moments
        )
        if busiest < terms.crews and all(other.actuator != job.actuator for other in during):
            yield outage


def _rank(cost: float, placed: Timetable) -> tuple[float, float]:
    """Costs that differ only by rounding are equal, and then the earlier timetable wins."""
    return float(f"{round(cost, 4):.6g}"), sum(outage.start for outage in placed)
