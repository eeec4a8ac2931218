"""Of a job's many starts, only a few get a plan."""

import numpy as np
import pytest

from gateway.maintenance.timetable.survey import MOST_PRICED, survey
from gateway.model import Forecast, Outage

HOUR = 3600.0
HOURS = np.arange(240)
STARTS = [Outage("pump", hour * HOUR, (hour + 4) * HOUR) for hour in range(30, 198)]


def surveyed(prices):
    """Work that is put off from the window is done in the cheapest of the twelve hours before."""
    priced = set()

    def cost(outage):
        first = round(outage.start / HOUR)
        return prices[first - 12 : first].min() - prices[first : first + 4].mean()

    def counted(outage):
        priced.add(outage)
        return cost(outage)

    stand_in = survey(STARTS, Forecast(HOURS * HOUR, prices[:, None]), counted)
    true, estimated = np.array([[cost(each), cost(stand_in(each))] for each in STARTS]).T
    return true, estimated, len(priced)


def test_a_daily_tariff_is_priced_for_one_day_and_exactly():
    true, estimated, count = surveyed(np.sin(HOURS % 24 / 3.0))
    assert count == 24
    assert estimated == pytest.approx(true)


@pytest.mark.parametrize("seed", range(8))
def test_under_market_prices_the_start_that_looks_cheapest_nearly_is(seed):
    dice = np.random.default_rng(seed)
    daily = np.sin(2 * np.pi * HOURS / 24) * dice.uniform(0.5, 1.5, 10).repeat(24)
    true, estimated, count = surveyed(daily + dice.normal(0, 0.1, len(HOURS)).cumsum())
    assert count == MOST_PRICED
    assert true[estimated.argmin()] - true.min() <= 0.1 * np.ptp(true)
