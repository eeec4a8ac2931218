"""A recurring window is rehearsed only until the plant is seen to repeat itself."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest

from gateway.control.design.conditions import Conditions
from gateway.maintenance.planner import Planner
from gateway.maintenance.verdicts.rehearsal import Rehearser
from gateway.maintenance.verdicts.results import Ending, Rehearsal, Track
from gateway.maintenance.verdicts.series import Abridger
from gateway.model import Outage, Situation
from tests.support.plants import make

HOUR = 3600.0
DAY = 24 * HOUR
PLANT = make("reservoir")
START = Situation(0.0, np.array([3.0]), PLANT.nominal, PLANT.inputs.initial)


def on_days(days, hours=2):
    return [Outage("pump", day * DAY, day * DAY + hours * HOUR, lead=HOUR) for day in days]


class Store:
    """A rehearsal by hand. An hour out takes 0.5 m, and up to `refill` comes back by the next."""

    def __init__(self, refill=9.0):
        self.refill = refill
        self.windows = 0

    def __call__(self, outages):
        rows, hold_times = [(0.0, 3.0, 0.0)], {}
        for outage in outages:
            self.windows += 1
            _, level, cost = rows[-1]
            full = min(level + self.refill, 5.0)
            hours = (outage.end - outage.start) / HOUR
            rows += [(outage.start, full, cost), (outage.end, full - hours / 2, cost + hours)]
            hold_times[outage.booking] = 2 * HOUR * (full - 1)
            if rows[-1][1] < 1:
                break
        times, levels, costs = np.array(rows).T
        track = Track(times, levels[:, None], costs)
        result = Rehearsal(costs[-1], ending=Ending.COMPLETED, hold_times=hold_times, track=track)
        if levels[-1] < 1:
            return replace(result.stopped(Ending.VIOLATED, "empty"), broken_at=times[-1])
        return result


DAILY = on_days(range(1, 201))
CALENDARS = {
    "daily": (DAILY, 9.0, 6),
    "on weekdays": (on_days(day for day in range(1, 400) if day % 7 < 5), 9.0, 35),
    "one that is longer": ([*DAILY[:90], *on_days([91], hours=3), *DAILY[91:]], 9.0, 12),
    "one that is too long": ([*DAILY[:90], *on_days([91], hours=9), *DAILY[91:]], 9.0, 7),
    "slow to fill at first": (DAILY, 1.3, 60),
    "losing 2 cm a day": (DAILY, 0.98, 400),
    "losing 0.1 mm a day": (DAILY, 0.9999, 400),
    "at odd times": (on_days(np.arange(1, 60) ** 1.1), 9.0, 59),
}


@pytest.mark.parametrize(("outages", "refill", "most"), CALENDARS.values(), ids=CALENDARS)
def test_the_result_is_that_of_going_through_every_window(outages, refill, most):
    store = Store(refill)
    found = Abridger(PLANT, START, outages, HOUR).rehearsal(store)
    whole = Store(refill)(outages)
    assert (found.ending, found.broken_at) == (whole.ending, whole.broken_at)
    assert found.cost == pytest.approx(whole.cost)
    assert found.hold_times == pytest.approx(whole.hold_times)
    assert found.track.times == pytest.approx(whole.track.times)
    assert found.track.states == pytest.approx(whole.track.states)
    assert store.windows <= most


@pytest.mark.parametrize(
    ("changes", "rows", "fewest", "most"),
    [
        ({"daily": {"00:00": 90, "07:00": 110}}, {}, 4, 6),
        ({"weekly": {"Mon 00:00": 90, "Sat 00:00": 110}}, {}, 28, 42),
        ({}, {0.0: 90, 30 * DAY: 110}, 33, 36),
        ({}, {0.0: 90, 150 * DAY: 110}, 200, 200),
    ],
    ids=["daily pattern", "weekly pattern", "early row", "late row"],
)
def test_nothing_is_left_out_that_the_forecast_tells_apart(changes, rows, fewest, most):
    plant = make("reservoir", {f"disturbances.demand.{key}": each for key, each in changes.items()})
    start = replace(START, forecast=plant.forecast({0: rows} if rows else {}))
    store = Store()
    Abridger(plant, start, DAILY, HOUR).rehearsal(store)
    assert fewest <= store.windows <= most


def test_nothing_is_left_out_while_another_window_is_open():
    begun = replace(START, out={"pump"}, outages=(Outage("pump", 0.0, 190 * DAY),))
    store = Store()
    Abridger(PLANT, begun, DAILY, HOUR).rehearsal(store)
    assert store.windows == len(DAILY)


@pytest.mark.long
def test_a_booking_beside_a_thousand_windows_takes_the_real_controller_through_a_few():
    planner, conditions = Planner(PLANT.file), Conditions.nominal(PLANT)
    *booked, new = [each.booking for each in on_days(range(2, 1003), hours=4)]
    spying = mock.patch.object(Rehearser, "_in_full", autospec=True, side_effect=Rehearser._in_full)
    with spying as rehearse:
        verdict = planner.verdict(new, booked, planner.settled(0.0, conditions), conditions)
    assert verdict.safe
    assert max(len(call.args[2]) for call in rehearse.call_args_list) == 5
    # 100 m3/h from 200 m2 is half a metre an hour, and the stock must outlast the overrun.
    opening, closing = verdict.track.states_at(np.array([new.start, new.end]))[:, 0]
    assert opening - closing == pytest.approx(2, abs=0.01)
    assert verdict.hold_time == pytest.approx(2 * HOUR * (opening - 1), rel=0.05)


def test_a_machine_s_starts_are_rehearsed_for_a_whole_day_before_any_window_is_left_out():
    pump = {"values": [0, 1], "initial": 1, "offline": 0, "max_starts": 10}
    plant = make("reservoir", {"inputs.pump": pump})
    hourly = [Outage("pump", n * HOUR, n * HOUR + 60, lead=60) for n in range(1, 201)]
    store = Store()
    Abridger(plant, START, hourly, 60).rehearsal(store)
    assert 24 < store.windows < 40
