"""Closed loops in which services are booked as they fall due."""

import numpy as np
import pytest

from gateway.simulation.simulate import Scenario, simulate
from tests.support import pumps
from tests.support.plants import make
from tests.support.runs import assert_clean, run_of, true_values
from tests.support.serviced import (
    BED,
    HOUR,
    TWINS,
    best_exchanger_interval,
    exchanger_profit,
    hidden_fouling,
    run_hours_between_services,
    serviced_pumps,
)

pytestmark = pytest.mark.long
HOURLY = {"control.period": HOUR, "control.horizon": 6}


def test_the_exchanger_earns_what_its_best_interval_does(lempc):
    summary = lempc("simulate", "exchanger", "--duration", 1000 * HOUR, "--services", "--json").json
    assert summary["mean_profit"] == pytest.approx(73.2, rel=0.025)
    assert (summary["limit_violations"], summary["fallbacks"]) == (0, 0)
    windows = summary["windows"]
    assert {(each["actuator"], each["service"], each["safe"]) for each in windows} == {
        ("flow", "cleaning", True)
    }
    lives = np.diff([-6 * HOUR, *(each["start"] for each in windows)]) / HOUR - 6
    assert lives == pytest.approx([112] * 8, abs=1)


def test_the_date_follows_fouling_that_is_unmeasured_and_faster_than_the_file_says():
    truth = {"true_parameters": {"rate": 0.00195}, "noise_seed": 1}
    best = best_exchanger_interval(0.00195)
    run = run_of(hidden_fouling(HOURLY), 2 * (best + 6) * HOUR, services=True, **truth)
    assert_clean(run)
    *lives, _ = run_hours_between_services(run, "flow", "cleaning")
    assert lives == pytest.approx([best, best], abs=4)  # The file's own rate would give 112.
    assert run.mean_profit == pytest.approx(exchanger_profit(best, 0.00195), rel=0.05)


def test_the_controller_counts_what_wear_costs_and_keeps_its_limit_if_nobody_cleans():
    """An hour at some flow adds 0.004 flow² of fouling, which costs 100 an hour until cleaned."""
    steep = {
        "states.fouling.rate": "0.004 * flow^2",
        "economics.profit": "30 * flow - 100 * fouling",
    }
    plant = make("exchanger", HOURLY | steep | {"control.calm": 0})
    run = simulate(plant, Scenario(12 * HOUR, [plant.outage("cleaning", 70 * HOUR, 76 * HOUR)]))
    assert true_values(run, "flow")[10] == pytest.approx(30 / (0.8 * 59.5), abs=0.04)
    nearly_full = run_of(make("exchanger", HOURLY | {"states.fouling.max": 0.02}), 30 * HOUR)
    assert_clean(nearly_full)
    assert 0.01 < true_values(nearly_full, "fouling").max() <= 0.02


def test_a_hidden_catalyst_is_followed_and_reloaded_with_its_equipment():
    run = run_of(
        make(BED), 55 * HOUR, services=True, true_parameters={"decay": 0.013}, noise_seed=1
    )
    assert_clean(run)
    [window] = run.summary()["windows"]
    assert (window["actuator"], window["service"]) == ("bed", "reload")
    truth = np.array([period.state[1] for period in run.periods])
    assert [each.estimates["activity"] for each in run.cycles] == pytest.approx(truth, abs=0.03)
    assert truth.min() < 0.6 < 0.85 < truth[-1]


def test_a_pump_is_overhauled_within_its_run_hours_and_uses_most_of_them():
    run = run_of(serviced_pumps(), 48 * HOUR, services=True, changes=pumps.changes(), foreseen=True)
    assert_clean(run)
    *used, left = run_hours_between_services(run, "big", "overhaul")
    assert used
    assert 12 <= min(used) <= max(*used, left) <= 20


def test_a_duty_and_its_standby_share_the_hours_and_fall_due_half_an_interval_apart():
    run = run_of(make(TWINS), 42 * HOUR)
    assert_clean(run)
    [a], [b] = (run_hours_between_services(run, name, name) for name in "ab")
    assert b > 8
    assert a - b == pytest.approx(15, abs=5)
