"""What holds for a plant that was written with no tuning, in both formulations.

Every expected figure is worked out by hand, in the test's docstring.
"""

import numpy as np
import pytest

from gateway.control.cache.library import Library
from gateway.model import ALL_IN_SERVICE
from gateway.simulation.simulate import Scenario, simulate
from plant_sim.script import Change
from tests.support.plants import make

HOUR = 3600

STORE = {
    "name": "store",
    "time_unit": "h",
    "states": {"energy": {"rate": "0.9 * charge - discharge", "initial": 1.5, "min": 1, "max": 10}},
    "inputs": {
        "charge": {"min": 0, "max": 4, "initial": 0},
        "discharge": {"min": 0, "max": 4, "initial": 0},
    },
    "disturbances": {"price": {"initial": 0.1}},
    "economics": {"profit": "price * (discharge - charge)"},
    "control": {"period": HOUR, "horizon": 4},
}

SIGNED = {
    "name": "signed",
    "time_unit": "h",
    "expressions": {"grid": "load + power"},
    "states": {
        "energy": {"rate": "power - 0.02 * (energy - 1)", "initial": 3, "min": 1, "max": 10}
    },
    "inputs": {"power": {"min": -4, "max": 4, "initial": 0}},
    "disturbances": {"load": {"initial": -1}},
    "economics": {"profit": "-0.3 * max(grid, 0) - 0.1 * min(grid, 0)"},
    "control": {"period": HOUR, "horizon": 12},
}

PUMPS = {
    "name": "pumps",
    "states": {
        "level": {
            "rate": "(2 * max(cheap - 0.5, 0) + dear - demand) / 10",
            "initial": 1.2,
            "min": 1,
            "max": 2,
        },
    },
    "inputs": {
        "cheap": {"min": 0, "max": 1, "initial": 0},
        "dear": {"min": 0, "max": 1, "initial": 0.6},
    },
    "disturbances": {"demand": {"initial": 0.6}},
    "economics": {"profit": "-2 * max(cheap - 0.5, 0) - 3 * dear - (level - 1.2)^2"},
    "control": {"period": 1, "horizon": 8},
}


@pytest.fixture(params=["region", "schedule"])
def formulation(request):
    return request.param


def run(formulation, plant, duration, changes=None, forecast=(), noise_seed=None):
    """A short dead time in the first input is what gives a plant a schedule."""
    if formulation == "schedule":
        delay = {f"inputs.{next(iter(plant['inputs']))}.delay": plant["control"]["period"] / 100}
        changes = (changes or {}) | delay
    steps = [Change(time=time, name=name, value=value) for time, name, value in forecast]
    scenario = Scenario(duration, changes=steps, foreseen=bool(steps), noise_seed=noise_seed)
    result = simulate(make(plant, changes), scenario)
    summary = result.summary()
    assert (summary["fallbacks"], summary["limit_violations"]) == (0, 0)
    return result


def moves(result):
    return np.array([period.inputs for period in result.periods])


def by_turns(name, values, hours):
    return [(turn * hours * HOUR, name, values[turn % 2]) for turn in range(12)]


@pytest.mark.parametrize("noise", [None, 0.02])
def test_a_store_uses_all_its_room_wherever_it_starts_and_calm_does_not_fight_the_price(
    formulation, noise
):
    """It buys 8.5 / 0.9 at 0.1 and sells 9 at 0.4, which leaves 2.656 in the 12 hours."""
    changes = {"states.energy.noise": noise} if noise else {}
    if formulation == "schedule":
        changes["control.horizon"] = 12
    tariff = by_turns("price", (0.1, 0.4), 6)
    result = run(formulation, STORE, 12 * HOUR, changes, tariff, noise_seed=noise and 1)
    assert 12 * result.mean_profit == pytest.approx(2.656, rel=0.03)
    assert moves(result).min(axis=1).max() < 0.01, "It charged and discharged at once."


def test_a_store_is_filled_for_a_price_that_comes_after_the_horizon():
    """Filling takes 19 hours at this rate, where the horizon has four."""
    changes = {"inputs.charge.max": 0.5}
    tariff = [(0, "price", 0.1), (16 * HOUR, "price", 0.4)]
    result = run("region", STORE, 16 * HOUR, changes, tariff)
    assert result.periods[-1].motion.end[0] == pytest.approx(1.5 + 16 * 0.45, rel=0.03)


def test_a_plan_that_lies_on_a_kink_does_not_zigzag(formulation):
    """Four hours of surplus meet the load of the next four, so the grid carries nothing."""
    result = run(
        formulation, SIGNED, 8 * HOUR, {"states.energy.initial": 1.4}, by_turns("load", (-1, 1), 4)
    )
    assert moves(result)[:, 0] == pytest.approx([1] * 4 + [-1] * 4, abs=0.1)


def test_a_pump_is_started_through_its_dead_zone(formulation):
    """The cheap pump meets the demand of 0.6 at 0.8, for a third of what the dear one costs."""
    result = run(formulation, PUMPS, 30)
    assert moves(result)[-1] == pytest.approx([0.8, 0], abs=0.02)


@pytest.mark.long
def test_a_pump_in_its_dead_zone_is_started_for_a_demand_that_is_only_forecast(formulation):
    """It costs more than the other here, and stays off until the demand is 1.4, which needs 0.7."""
    changes = {"economics.profit": "-8 * max(cheap - 0.5, 0) - 3 * dear - (level - 1.2)^2"}
    result = run(formulation, PUMPS, 40, changes, [(10, "demand", 1.4)])
    assert moves(result)[-1] == pytest.approx([0.7, 1], abs=0.02)


def test_an_unstable_plant_keeps_to_its_region_under_a_forecast():
    plant = make("reactor", {"disturbances.price": {"initial": 1}})
    steps = [Change(time=time, name="price", value=1 + time % 20 / 10) for time in range(0, 99, 10)]
    result = simulate(plant, Scenario(60, changes=steps, foreseen=True))
    last = result.cycles[-1]
    assert (last.mode, last.result) == ("economic", "optimizer")
    assert 0 < last.lyapunov <= last.level


def test_a_stable_plant_runs_in_the_corner_of_two_limits(formulation):
    """Each tank settles at its own feed. Only a long, thin region could come near (10, 10)."""
    plant = {
        "name": "corner",
        "states": {
            "first": {"rate": "one - first", "initial": 5, "min": 0, "max": 10, "noise": 0.02},
            "second": {"rate": "two - second", "initial": 5, "min": 0, "max": 10, "noise": 0.02},
        },
        "inputs": {
            "one": {"min": 0, "max": 12, "initial": 5},
            "two": {"min": 0, "max": 12, "initial": 5},
        },
        "economics": {"profit": "exp(first + second - 20)"},
        "control": {"period": 1, "horizon": 6, "calm": 0},
    }
    result = run(formulation, plant, 20)
    assert result.periods[-1].state == pytest.approx([9.96, 9.96], abs=0.02)


@pytest.mark.parametrize("is_measured", [True, False])
def test_a_state_that_only_grows_does_not_stop_the_plant(is_measured):
    """The output that is counted earns 2 - feed for each unit more, so the best feed is 2."""
    plant = {
        "name": "counted",
        "states": {
            "output": {"rate": "feed - output", "initial": 1, "min": 0, "max": 5},
            "total": {"rate": "output", "initial": 0, "measured": is_measured},
        },
        "inputs": {"feed": {"min": 0.5, "max": 4, "initial": 1}},
        "economics": {"profit": "2 * output - feed^2 / 2"},
        "control": {"period": 1, "horizon": 6},
    }
    result = run("as it is", plant, 40, {"states.output.noise": 0.01}, noise_seed=1)
    assert moves(result)[-1] == pytest.approx([2], abs=0.05)


def test_a_best_steady_state_on_a_steep_kink_is_found():
    """A shortfall costs a thousand times a surplus, so the best is to meet the demand exactly."""
    plant = {
        "name": "following",
        "states": {"power": {"rate": "ramp", "initial": 405, "min": 100, "max": 500}},
        "inputs": {"ramp": {"min": -20, "max": 20, "initial": 0}},
        "economics": {"profit": "-1000 * max(400 - power, 0) - max(power - 400, 0)"},
        "control": {"period": 1, "horizon": 6},
    }
    optimum = Library(make(plant)).design(ALL_IN_SERVICE).optimum
    assert optimum.states == pytest.approx([400], abs=0.1)


@pytest.mark.parametrize(("is_foreseen", "alarms"), [(True, 0), (False, 1)])
def test_a_peak_above_the_pump_is_an_alarm_only_if_no_end_to_it_is_forecast(is_foreseen, alarms):
    """The peak takes 3 out of a stock of 7 in its six hours."""
    plant = {
        "name": "peaky",
        "time_unit": "h",
        "states": {"level": {"rate": "pump - demand", "initial": 8, "min": 1, "max": 10}},
        "inputs": {"pump": {"min": 0, "max": 1, "initial": 0.5}},
        "disturbances": {"demand": {"initial": 0.5}},
        "economics": {"profit": "level / 100 - pump"},
        "control": {"period": HOUR / 2, "horizon": 8},
    }
    peak = [Change(time=t * HOUR, name="demand", value=v) for t, v in ((1, 1.5), (7, 0.5))]
    result = simulate(make(plant), Scenario(10 * HOUR, changes=peak, foreseen=is_foreseen))
    assert sum("keeps its last design" in event.message for event in result.events) == alarms


def test_a_store_that_can_be_filled_only_at_times_is_filled_then():
    """The trip takes 6 of the car's 3 and leaves 1, so it needs 4 in its two hours at home."""
    plant = {
        "name": "car",
        "time_unit": "h",
        "states": {"energy": {"rate": "home * plug - trip", "initial": 3, "min": 1, "max": 10}},
        "inputs": {"plug": {"min": 0, "max": 3, "initial": 0}},
        "disturbances": {"home": {"initial": 0}, "trip": {"initial": 0}},
        "economics": {"profit": "-home * plug"},
        "control": {"period": HOUR, "horizon": 8},
    }
    day = [(1, "home", 1), (3, "home", 0), (4, "trip", 3), (6, "trip", 0)]
    result = run("as it is", plant, 7 * HOUR, None, [(t * HOUR, *step) for t, *step in day])
    assert -7 * result.mean_profit == pytest.approx(4, abs=0.05)
