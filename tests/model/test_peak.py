"""A demand charge: what is paid, and when a day or a month begins."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from gateway.base.errors import BadInputError
from gateway.model import Integrator
from tests.support.plants import make

HOUR = 3600.0


def charged(every="day", value="10 * pump", price=2):
    peak = {"value": value, "price": price, "every": every}
    return make("tank", {"economics": {"profit": "0", "peak": peak}, "control.period": HOUR})


def paid_along(plant, moves):
    """Each move is a pump's setting and its seconds."""
    integrator, state, paid = Integrator(plant), plant.states.initial, 0.0
    past = plant.timing.steady_past(plant.inputs.initial, plant.nominal)
    for pump, seconds in moves:
        motion = integrator.advance(state, np.array([pump, 0.0]), plant.nominal, seconds, past)
        state, past, paid = motion.end, motion.past, paid - motion.mean_profit * seconds
    return paid


@pytest.mark.parametrize(("every", "intervals"), [("day", 3), ("Month", 1)])
def test_each_interval_pays_for_its_highest_hour(every, intervals):
    pumps = np.random.default_rng(0).uniform(0, 6, 72)
    bill = 2 * 10 * pumps.reshape(intervals, -1).max(axis=1).sum()
    assert paid_along(charged(every), [(pump, HOUR) for pump in pumps]) == pytest.approx(bill)


def test_a_burst_counts_by_its_share_of_a_period_and_a_long_stretch_pays_in_each_day():
    assert paid_along(charged(), [(1, 3000), (4, 600)]) == pytest.approx(2 * 15)
    assert paid_along(charged(), [(3, 50 * HOUR)]) == pytest.approx(3 * 2 * 30)


def test_a_plant_that_only_exports_pays_nothing():
    assert paid_along(charged(value="pump - 7"), [(6, HOUR)]) == 0


@pytest.mark.parametrize(
    ("every", "now", "hours"),
    [
        ("day", "2027-03-28 00:00", 23),
        ("day", "2027-06-01 17:30", 6.5),
        ("month", "2028-02-28 00:00", 48),
        ("month", "2027-12-31 23:00", 1),
    ],
)
def test_a_live_interval_ends_by_the_local_calendar(every, now, hours):
    charge, zone = charged(every).timing.charge, ZoneInfo("Europe/Berlin")
    time = datetime.fromisoformat(now).replace(tzinfo=zone).timestamp()
    assert charge.on_calendar(charge.new_interval(), time, zone).seconds_left == hours * HOUR


@pytest.mark.parametrize("drift", [-0.5, 0.5])
def test_the_peak_is_forgotten_at_midnight_even_if_the_two_clocks_differ_a_little(drift):
    charge, zone = charged().timing.charge, ZoneInfo("UTC")
    peak = charge.on_calendar(charge.new_interval(), 22 * HOUR, zone)
    peak, _ = charge.after(peak, 50.0, HOUR)
    assert charge.on_calendar(peak, 23 * HOUR, zone).highest == 50
    peak, _ = charge.after(peak, 0.0, HOUR + drift)
    assert charge.on_calendar(peak, 24 * HOUR + 0.1, zone).highest == 0


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"every": "week"}, r"economics\.peak\.every.*month"),
        ({"value": "10 * pmup"}, r"economics\.peak\.value: unknown name 'pmup'"),
        ({"price": -1}, r"economics\.peak\.price"),
    ],
)
def test_a_bad_charge_is_refused_with_its_key(keys, cause):
    with pytest.raises(BadInputError, match=cause):
        charged(**keys)
