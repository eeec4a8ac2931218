"""Kinds of plant that a new user writes, each of which once lost money or was refused."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import corpus
from gateway.control.cache.library import Library
from gateway.control.design.stock_value import final_costate
from gateway.control.mpc.decision import Mode
from gateway.model import Situation
from gateway.simulation.simulate import Scenario, simulate
from tests.support.plants import make
from tests.support.runs import assert_clean, true_values

HOUR = 3600


def run_case(name, duration, *, with_window=False):
    plant, booked = corpus.case_named(name).load()
    outages = booked.outages if with_window else ()
    return simulate(plant, replace(booked, duration=duration, outages=outages))


def test_a_store_is_worth_the_mean_price_and_not_the_present_one():
    """A unit in the tank saves buying one, at 1 for 18 hours of the day and at 5 for six."""
    plant = make(
        {
            "name": "tariff",
            "time_unit": "h",
            "states": {"level": {"rate": "pump - 1", "initial": 5, "min": 0, "max": 10}},
            "inputs": {"pump": {"min": 0, "max": 3, "initial": 1}},
            "disturbances": {"price": {"initial": 1, "daily": {"00:00": 1, "18:00": 5}}},
            "economics": {"profit": "-price * pump"},
            "control": {"period": HOUR, "horizon": 6},
        }
    )
    normal = Library(plant).normal
    steady = Situation(0.0, plant.states.initial, plant.nominal, plant.inputs.initial)
    foreseen = replace(steady, forecast=plant.forecast({}))
    worths = [final_costate(plant, each, normal, 48 * HOUR) / HOUR for each in (steady, foreseen)]
    assert np.concatenate(worths) == pytest.approx([1, 2], rel=0.01)


def test_a_machine_starts_at_the_load_that_fits_and_not_at_its_last():
    """Coal is cheaper than gas, so it takes the whole load of 480, 820 and 700 less a back-off."""
    run = run_case("commitment", 14 * HOUR)
    assert true_values(run, "coal_on", 5 * HOUR).all()
    assert true_values(run, "gas", 5 * HOUR).max() < 10


@pytest.mark.long
def test_a_shortfall_is_seen_from_the_moment_that_the_demand_steps():
    """The demand falls by 0.9 in the first half hour. Until then the output must cover 400."""
    run = run_case("load_following", 2 * HOUR)
    assert true_values(run, "generation", 0, 1800)[-1] == pytest.approx(400, abs=0.1)


def test_a_forecast_is_not_answered_with_the_plan_for_steady_conditions():
    """The tank has five hours of the same price before its first draw, and leaks heat meanwhile."""
    run = run_case("hot_water", HOUR)
    assert true_values(run, "heater").max() < 0.01
    assert true_values(run, "tank").max() <= 48


@pytest.mark.long
def test_a_culture_may_use_up_its_substrate_while_its_feed_is_out():
    run = run_case("chemostat", 23 * HOUR, with_window=True)
    assert_clean(run)
    assert true_values(run, "substrate").min() < 1e-3
    assert run.verdicts[0].safe


@pytest.mark.long
def test_a_slow_plant_keeps_up_its_production_while_its_window_is_hours_away():
    """The kiln earns most at about 33. Its window begins at 6 h, and it starts at 25."""
    run = run_case("lime_kiln", 3 * HOUR, with_window=True)
    assert true_values(run, "mud", HOUR).min() > 32


@pytest.mark.long
def test_a_plant_under_a_tariff_leaves_its_plan_when_its_window_is_over():
    run = run_case("house", 8 * HOUR, with_window=True)
    assert_clean(run)
    assert [cycle.mode for cycle in run.cycles[-3:]] == [Mode.ECONOMIC] * 3


@pytest.mark.long
def test_a_store_is_filled_in_a_window_if_the_plant_can_then_wait_as_it_is():
    """With the stripper out the tank cannot be emptied, but shutting the absorber holds it."""
    run = run_case("carbon_capture", 31 * HOUR, with_window=True)
    assert_clean(run)
    assert run.verdicts[0].hold_time is None
    assert true_values(run, "absorber", 26 * HOUR, 29 * HOUR).min() > 0.8


def test_an_output_that_jumps_with_its_input_keeps_its_limit_early_in_the_period():
    """More air lowers the grade at once, and the deeper froth that makes up for it takes time."""
    assert_clean(run_case("flotation", 90))


@pytest.mark.parametrize("turbine", [{"values": [0, 1]}, {"min": 0, "max": 1}])
def test_a_plant_that_has_a_steady_state_only_by_day_can_start_at_night(turbine):
    """The store leaks, so with no sun it stays nowhere. It sells what the day has brought."""
    sun = {"initial": 0, "daily": {"00:00": 0, "06:00": 2, "18:00": 0}}
    store = {"rate": "focus * sun - 2 * turbine - 0.01 * store", "initial": 5, "min": 1, "max": 20}
    inputs = {"turbine": turbine | {"initial": 0}, "focus": {"min": 0, "max": 1, "initial": 1}}
    plant = make(
        {
            "name": "salt",
            "time_unit": "h",
            "states": {"store": store},
            "inputs": inputs,
            "disturbances": {"sun": sun},
            "economics": {"profit": "turbine"},
            "control": {"period": 2 * HOUR, "horizon": 12},
        }
    )
    run = simulate(plant, Scenario(24 * HOUR))
    assert_clean(run)
    assert run.mean_profit > 0.4


@pytest.mark.long
def test_a_plan_is_not_sent_to_the_region_of_another_hour():
    """The evening's region is a warm building, which the afternoon two days on does not allow."""
    run = run_case("concrete_core", 21 * HOUR, with_window=True)
    assert {cycle.mode for cycle in run.cycles[-12:]} == {Mode.WINDOW_PLAN}


@pytest.mark.long
def test_a_vessel_that_slugs_fill_is_not_taken_for_unstable():
    """An unstable plant would keep a tenth of each input in hand, and so keep its flare open."""
    plant, booked = corpus.case_named("separator").load()
    run = simulate(plant, replace(booked, duration=1500, noise_seed=1))
    assert true_values(run, "flare").mean() < 0.03
