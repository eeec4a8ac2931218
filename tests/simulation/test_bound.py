"""The best run with foresight, against answers that were found in other ways."""

import itertools
import math

import numpy as np
import pytest

from gateway.cli.scenario_options import changes_of
from gateway.model import Outage, load_plant, plant_from
from gateway.simulation.bound.comparison import compare
from gateway.simulation.bound.search import NoBoundError, best_run
from gateway.simulation.simulate import Scenario, simulate
from plant_sim.faults import ActuatorFault
from plant_sim.script import Change
from tests.support.processes import ROOT

OUTSIDE = ROOT / "benchmarks" / "plants" / "outside"
HOUR = 3600.0


def hourly(profit, inputs, **tables):
    """A plant with one input, u, and a price. Unless it is given states, it stores nothing."""
    data = {
        "name": "case",
        "time_unit": "h",
        "inputs": {"u": inputs},
        "disturbances": {"price": {"initial": 1}},
        "economics": {"profit": profit},
        "control": {"period": HOUR, "horizon": 4},
    }
    shown = {} if {"states", "outputs"} & set(tables) else {"outputs": {"y": {"value": "u"}}}
    return plant_from(data | shown | tables)


def priced(prices, **options):
    changes = [Change("price", HOUR * hour, float(price)) for hour, price in enumerate(prices)]
    return Scenario(HOUR * len(prices), changes=changes, **options)


def outside(name, forecast, *outages):
    plant = load_plant(OUTSIDE / f"{name}.toml")
    changes = changes_of(plant, None, OUTSIDE / f"{forecast}.csv")
    return plant, best_run(plant, Scenario(48 * HOUR, outages, changes=changes))


def test_it_finds_what_the_outside_cases_are_known_to_earn():
    _, low = outside("battery_low", "battery")
    assert low.course.mean_profit == pytest.approx(0.155, abs=1e-3)
    assert low.course.paths.max() == pytest.approx(10, abs=1e-3)
    plant, house = outside("house", "house")
    assert house.valued(house.course, plant.states.initial) == pytest.approx(-0.196, abs=1e-3)
    _, free = outside("battery", "battery")
    _, ridden = outside("battery", "battery", Outage("inverter", 122400, 136800))
    cost = 48 * (free.course.mean_profit - free.valued(ridden.course, free.course.end))
    assert cost == pytest.approx(0.40, abs=0.005)


@pytest.mark.long
def test_it_leaves_a_dead_zone_and_claims_no_proof_for_that():
    plant = load_plant(OUTSIDE / "compressors.toml")
    best = best_run(plant, Scenario(300))
    assert best.course.inputs[-1, 0] == pytest.approx(0.874, abs=0.003)
    assert best.shortfall is None


@pytest.mark.parametrize("seed", range(4))
def test_a_switched_input_does_as_well_as_trying_every_schedule(seed):
    random = np.random.default_rng(seed)
    # The last hours are so dear that nothing runs on into the time after the run.
    prices = [*random.uniform(0, 6, 7), 99, 99]
    on, off, starts = (int(each) for each in random.integers(1, [4, 4, 3]))
    rules = {"min_on": on * HOUR, "min_off": off * HOUR, "max_starts": starts, "start_cost": 0.5}
    plant = hourly("4 * u - price * u^2", {"values": [0, 1, 2], "initial": 0} | rules)

    def earned(schedule):
        spells = [(runs, len(list(each))) for runs, each in itertools.groupby(schedule, bool)]
        runs = [length for is_run, length in spells if is_run]
        stops = [length for is_run, length in spells[1:-1] if not is_run]
        if min(runs, default=on) < on or min(stops, default=off) < off or len(runs) > starts:
            return -math.inf
        return sum(4 * u - p * u**2 for u, p in zip(schedule, prices, strict=False)) - len(runs) / 2

    best = best_run(plant, priced(prices))
    most = max(map(earned, itertools.product((0, 1, 2), repeat=7)))
    assert best.course.mean_profit * 9 == pytest.approx(most, abs=1e-4)
    assert best.shortfall == pytest.approx(0, abs=1e-4)


def test_a_switched_input_of_a_plant_that_is_not_linear_takes_only_its_values():
    tank = {"level": {"rate": "u - 0.3 * sqrt(level)", "initial": 2, "min": 1, "max": 4}}
    plant = hourly("-price * u", {"values": [0, 1], "initial": 0}, states=tank)
    best = best_run(plant, priced([5, 1, 5, 1, 5, 1, 5, 5]))
    assert best.course.inputs[:, 0].tolist() == [0, 1, 0, 1, 0, 1, 0, 0]
    assert best.shortfall is None


@pytest.mark.parametrize(
    ("profit", "formula"),
    [
        ("abs(u - 1) - price * u", lambda u, price: abs(u - 1) - price * u),
        (
            "max(min(u, 1), 2 * u - 4) - price * u",
            lambda u, price: np.maximum(np.minimum(u, 1), 2 * u - 4) - price * u,
        ),
        (
            "yields(u) - price * u",
            lambda u, price: np.interp(u, [0.5, 1, 2, 3], [0, 1, 0.5, 3]) - price * u,
        ),
    ],
)
def test_kinks_that_are_not_convex_are_searched_to_the_end(profit, formula):
    tables = {"yields": {"x": [0.5, 1, 2, 3], "y": [0, 1, 0.5, 3]}}
    plant = hourly(profit, {"min": 0, "max": 4, "initial": 1}, tables=tables)
    prices = [0.1, 0.45, 0.8, 1.2]
    best = best_run(plant, priced(prices))
    most = np.mean([formula(np.linspace(0, 4, 401), price).max() for price in prices])
    assert best.course.mean_profit == pytest.approx(most, abs=1e-5)
    assert best.shortfall == pytest.approx(0, abs=1e-4)


def test_a_move_is_made_one_dead_time_before_it_is_needed():
    arriving = {"y": {"value": "u"}, "spare": {"value": "y - price", "min": 0}}
    plant = hourly("-u", {"min": 0, "max": 4, "initial": 1, "delay": 1.5 * HOUR}, outputs=arriving)
    best = best_run(plant, priced([1, 1, 1, 1, 3, 1, 1]))
    assert best.course.inputs[:, 0] == pytest.approx([1, 1, 3, 3, 1, 1, 1], abs=1e-4)


def test_a_slow_actuator_ramps_for_a_window_and_not_for_a_failure():
    inputs = {"min": 0, "max": 3, "initial": 3, "offline": 0, "max_rate": 1 / HOUR}
    plant = hourly("u", inputs)
    lost = [Outage("u", 3 * HOUR, 4 * HOUR)]
    booked = best_run(plant, priced([1] * 7, outages=lost))
    assert booked.course.inputs[:, 0] == pytest.approx([3, 2, 1, 0, 1, 2, 3], abs=1e-4)
    failed = best_run(plant, priced([1] * 7, failures=lost))
    assert failed.course.inputs[:, 0] == pytest.approx([3, 3, 3, 0, 1, 2, 3], abs=1e-4)


def test_an_actuator_that_holds_is_left_where_it_does_best_over_its_window():
    plant = hourly("-(u - price)^2", {"min": 0, "max": 9, "initial": 1})
    best = best_run(plant, priced([1, 1, 4, 7, 1], outages=[Outage("u", 2 * HOUR, 4 * HOUR)]))
    assert best.course.inputs[:, 0] == pytest.approx([1, 4, 4, 4, 1], abs=1e-3)


def test_an_average_is_spent_in_the_cheapest_hours_of_each_of_its_windows():
    average = {"value": 1, "window": 3 * HOUR}
    plant = hourly("-price * u", {"min": 0, "max": 2, "initial": 1, "average": average})
    best = best_run(plant, priced([1, 2, 3, 9, 7, 8]))
    assert best.course.inputs[:, 0] == pytest.approx([2, 1, 0, 0, 2, 1], abs=1e-4)


def stocked():
    """Whatever is drawn from its stock has to be bought again, so no run beats standing still."""
    stock = {"stock": {"rate": "u - 1", "initial": 10, "min": 0, "max": 20}}
    return hourly("-2 * u", {"min": 0, "max": 3, "initial": 1, "offline": 0}, states=stock)


def test_a_run_gains_nothing_by_selling_off_its_store():
    comparison = compare(simulate(stocked(), Scenario(6 * HOUR)))
    figures = comparison.best, comparison.ours.mean_profit, comparison.still.mean_profit
    assert figures == pytest.approx([comparison.ours.mean_profit] * 3, abs=1e-4)
    assert comparison.is_proven
    assert comparison.share_of_gain is None


def test_a_start_beyond_a_limit_is_excused_for_as_long_as_our_run_needed():
    stock = {"stock": {"rate": "u - 1", "initial": -3, "min": 0, "max": 20}}
    plant = hourly("-2 * u", {"min": 0, "max": 3, "initial": 1}, states=stock)
    comparison = compare(simulate(plant, Scenario(6 * HOUR)))
    assert comparison.ours.keeps_limits
    assert comparison.best == pytest.approx(comparison.ours.mean_profit, abs=1e-4)


def test_it_says_why_there_is_no_best_run():
    with pytest.raises(NoBoundError, match="keeps every limit"):
        best_run(stocked(), Scenario(30 * HOUR, [Outage("u", HOUR, 26 * HOUR)]))
    with pytest.raises(NoBoundError, match="weakened"):
        best_run(stocked(), Scenario(HOUR, faults=[ActuatorFault("u", 0, strength=0.5)]))
    with pytest.raises(NoBoundError, match="too long"):
        best_run(stocked(), Scenario(30_000 * HOUR))


@pytest.mark.long
def test_the_command_shows_what_a_heavy_calm_and_a_noisy_sensor_cost(lempc, tmp_path):
    text = (OUTSIDE / "battery.toml").read_text().replace("noise = 0.02", "noise = 0.2")
    (tmp_path / "plant.toml").write_text(text + "calm = 100\n")
    run = (
        "simulate",
        "plant.toml",
        "--duration",
        "86400",
        "--forecast",
        str(OUTSIDE / "battery.csv"),
    )
    document = lempc(*run, "--bound", "--json").json
    bound = document["bound"]
    assert bound["ours"] == {"mean_profit": document["mean_profit"], "keeps_limits": True}
    assert bound["is_proven"]
    assert bound["cost_of_back_offs"] > 0
    costs = bound["cost_of_calm"] + bound["cost_of_back_offs"]
    assert 0 < costs <= bound["loss"] + 1e-9
    shown = lempc(*run, "--bound", "--weaken", "charge:0:0.5").out
    assert "cannot be had: what a weakened actuator" in shown


@pytest.mark.parametrize(("overrun", "stock"), [(0, 4), (0.5, 6)])
def test_it_stocks_for_an_overrun_and_is_paid_as_if_there_were_none(overrun, stock):
    """The tank loses one an hour for four hours, or for six. It is dear to keep full."""
    level = {"rate": "u - 1", "initial": 0, "min": 0, "max": 10}
    pump = {"min": 0, "max": 20, "initial": 1, "offline": 0}
    plant = hourly("-level", pump, states={"level": level})
    scenario = Scenario(10 * HOUR, [Outage("u", 2 * HOUR, 6 * HOUR)])
    course = best_run(plant, scenario, overrun=overrun).course
    assert course.paths[1, -1] == pytest.approx([stock], abs=1e-3)
    # The level is a triangle that rises in one hour and falls by one an hour.
    assert -10 * course.mean_profit == pytest.approx(stock / 2 + stock**2 / 2, abs=1e-2)
