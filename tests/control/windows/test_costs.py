"""A window costs what it has to: no price is paid for an overrun, a stale rest or a slow return."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import corpus
from gateway.model import Outage
from gateway.simulation.simulate import simulate
from plant_sim.script import Change
from tests.support.plants import make
from tests.support.runs import assert_clean, earned, run_of, true_values

HOUR = 3600


@pytest.mark.long
def test_a_battery_keeps_its_charge_for_a_peak_that_an_overrun_would_miss():
    """The case's file gives 0.40 as the window's cost. Expecting the overrun, it comes to 0.77."""
    plant, booked = corpus.case_named("battery").load()
    run = simulate(plant, booked)
    assert_clean(run)
    assert earned(simulate(plant, replace(booked, outages=()))) - earned(run) <= 1.25 * 0.40
    assert run.verdicts[0].cost == pytest.approx(0.40, rel=0.25)


@pytest.mark.long
def test_a_house_is_still_warmed_for_an_overrun_that_would_leave_it_cold():
    """From cold, the pump reaches 20 degrees by 07:00 only if it is back on time."""
    plant, booked = corpus.case_named("house").load()
    late = Outage("pump", 6 * HOUR, 6.5 * HOUR)
    run = simulate(plant, replace(booked, duration=8 * HOUR, failures=[late]))
    assert not true_values(run, "pump", 4 * HOUR, 6.5 * HOUR).any()
    assert run.summary()["limit_violations"] == 0


@pytest.mark.long
@pytest.mark.parametrize("seed", [None, 1])
def test_a_compressor_crosses_its_dead_zone_as_soon_as_it_is_handed_back(seed):
    """It is back at 900 s, and at its rate limit it needs 175 s to reach the best speed, 0.874."""
    plant, booked = corpus.case_named("compressors").load()
    run = simulate(plant, replace(booked, duration=1100, noise_seed=seed))
    assert_clean(run)
    assert true_values(run, "speed_a")[-1] == pytest.approx(0.874, abs=0.01)


def test_calm_does_not_slow_the_return_from_a_window():
    """The stock has grown past its best in the closed season, so the best effort is the most."""
    plant, booked = corpus.case_named("fishery").load()
    end = booked.outages[0].end
    run = simulate(plant, replace(booked, duration=end + plant.period))
    assert true_values(run, "effort")[-1] > 0.95


def test_an_actuator_is_left_where_the_forecast_for_its_window_wants_it():
    plant = make(
        {
            "name": "trimmed",
            "states": {"level": {"rate": "feed - level", "initial": 5, "min": 0, "max": 10}},
            "inputs": {
                "feed": {"min": 0, "max": 10, "initial": 5},
                "trim": {"min": 0, "max": 1, "initial": 0.3},
            },
            "disturbances": {"wanted": {"initial": 0.3}},
            "economics": {"profit": "-(trim - wanted)^2 - (level - 5)^2"},
            "control": {"period": 1, "horizon": 6},
        }
    )
    steps = [Change("wanted", time, value) for time, value in ((0, 0.3), (18, 0.7), (999, 0.7))]
    run = run_of(plant, 30, ("trim", 20, 30), changes=steps, foreseen=True)
    assert true_values(run, "trim", 20, 30) == pytest.approx(np.full(10, 0.7), abs=0.01)


@pytest.mark.long
def test_a_quick_plant_with_a_long_horizon_works_on_until_its_hand_over():
    """Each hour without `cheap` costs 1/2. The horizon is six hours, and the window two."""
    valve = {"min": 0, "max": 2, "initial": 0.5, "offline": 0}
    plant = make(
        {
            "name": "quick",
            "time_unit": "h",
            "states": {"flow": {"rate": "4 * (cheap + dear - flow)", "initial": 1, "min": 1}},
            "inputs": {"cheap": valve, "dear": valve},
            "economics": {"profit": "-cheap^2 - dear^2"},
            "control": {"period": 900, "horizon": 24},
        }
    )
    run = run_of(plant, 12 * HOUR, ("cheap", 8 * HOUR, 10 * HOUR))
    assert_clean(run)
    assert earned(run_of(plant, 12 * HOUR)) - earned(run) <= 1.25 * 1.0
    assert run.verdicts[0].hold_time is None
