import itertools
import random

import pytest

from gateway.maintenance.timetable.search import Job, Terms, timetables

HOURS = 12


@pytest.mark.parametrize("seed", range(25))
def test_the_search_finds_what_trying_every_hour_finds(seed):
    dice = random.Random(seed)
    prices, crews = [dice.randint(1, 9) for _ in range(HOURS)], dice.randint(1, 2)
    losses = {name: dice.randint(1, 5) for name in "abc"}
    jobs = [
        Job(name, dice.randint(1, 3), dice.randint(0, 3), dice.randint(8, HOURS)) for name in "abc"
    ]

    def cost(outages):
        hourly = [
            [each for each in outages if each.start <= hour < each.end] for hour in range(HOURS)
        ]
        if max(map(len, hourly)) > crews:
            return float("inf")
        return sum(
            price * sum(losses[each.actuator] for each in out)
            for price, out in zip(prices, hourly, strict=True)
        )

    starts = [range(job.earliest, job.latest - job.duration + 1) for job in jobs]
    least = min(
        cost([job.at(start) for job, start in zip(jobs, each, strict=True)])
        for each in itertools.product(*starts)
    )
    found = timetables(jobs, Terms(crews, [], cost, range(HOURS), gap=1))
    assert (found[0][0] if found else float("inf")) == least


def test_crews_are_shared_with_what_is_booked():
    booked = [Job("a", 5, 0, 5).at(0)]
    starts = [
        timetables([Job("b", 2, 0, 10)], Terms(crews, booked, len, [], gap=1))[0][1][0].start
        for crews in (1, 2)
    ]
    assert starts == [5, 0]
