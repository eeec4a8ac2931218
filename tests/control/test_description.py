"""What `check` says of how a plant will be controlled, and what it warns of."""

import pytest

from gateway.control.description.bends import find_bends
from gateway.control.description.difficulties import difficulties
from gateway.control.description.method import describe_method
from gateway.model import load_plant, plant_from

HOUR = 3600
SWITCH = {"values": [0, 1], "initial": 0}
TARIFF = {"price": {"daily": {"00:00": 1, "07:00": 3}}}


def tank(rate="u - level / 2", profit="level - u^2", state=None, control=None, **tables):
    """Its time constant is two hours, and its horizon is ten."""
    level = {"rate": rate, "initial": 2, "min": 0, "max": 10} | (state or {})
    data = {
        "name": "tank",
        "time_unit": "h",
        "states": {"level": level},
        "inputs": {"u": {"min": 0, "max": 4, "initial": 1}} | tables.pop("inputs", {}),
        "economics": {"profit": profit},
        "control": {"period": HOUR, "horizon": 10} | (control or {}),
    }
    return plant_from(data | tables)


@pytest.mark.parametrize("name", ["reactor", "column", "pumps", "silo", "boiler", "zakharov"])
def test_the_bundled_plants_get_no_warning(name):
    assert difficulties(load_plant(name)) == []


@pytest.mark.parametrize(("duration", "count"), [(2, 1), (1800, 0)])
def test_a_service_whose_duration_looks_like_hours_is_pointed_out(duration, count):
    plant = tank(service={"seals": {"on": "u", "duration": duration, "every": {"days": 90}}})
    assert sum("service.seals takes only" in each for each in difficulties(plant)) == count


def test_it_tells_a_region_from_a_schedule_and_gives_the_plants_own_times():
    region = describe_method(tank())
    assert "stability region" in region["control"]
    assert region["horizon"] == "10 h, in 10 periods. The plant settles in about 8 h."
    assert "nothing to forecast" in region["forecast"]

    late = describe_method(tank(inputs={"u": {"min": 0, "max": 4, "initial": 1, "delay": 10800}}))
    assert "since it has dead time. It needs no region" in late["control"]
    assert "settles in about 11 h, so the schedule goes on" in late["horizon"]

    # A rate that reads an output is as fast as the loop through that output makes it.
    looped = tank("u - outflow", outputs={"outflow": {"value": "level / 2"}})
    assert describe_method(looped)["horizon"] == region["horizon"]
    assert (
        "doubles a departure in about 6.93 h" in describe_method(tank("level / 10 - u"))["horizon"]
    )


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"state": {"initial": 11}}, "level starts outside its limits"),
        (
            {"state": {"min": "low"}, "disturbances": {"low": {"initial": 3}}},
            "level starts outside its limits",
        ),
        ({"state": {"noise": 0.5}}, "noise of level is 5%"),
        ({"profit": "3"}, "depends on no state or input"),
        ({"profit": "abs(u - 2)"}, "not convex, along u"),
        ({"rate": "u - max(level, 3)"}, "kink in the equation of level"),
        ({"inputs": {f"m{n}": SWITCH for n in range(11)}}, "make 110 choices"),
        ({"inputs": {"m": SWITCH | {"min_on": 11 * HOUR}}}, "m is bound for 11 h"),
        ({"control": {"horizon": 4, "terminal_cost": False}}, "shorter than the plant's settling"),
        (
            {"rate": "u - 1", "control": {"horizon": 2}, "disturbances": TARIFF},
            "less than a day of the pattern of price",
        ),
        ({"rate": "level - 2 * u"}, "doubles a departure in 41.6 min"),
    ],
)
def test_each_difficulty_gets_its_own_warning_and_no_other(settings, words):
    assert difficulties(tank()) == []
    [warning] = difficulties(tank(**settings))
    assert words in warning


def test_a_forecast_frees_a_plant_from_its_region_unless_it_can_run_away():
    assert "may leave its region" in describe_method(tank(disturbances=TARIFF))["forecast"]
    unstable = describe_method(tank("level / 10 - u", disturbances=TARIFF))["forecast"]
    assert unstable == "It is acted on about 10 h ahead. It is laid over the pattern of price."


def test_a_pattern_is_no_trouble_for_a_plant_that_forgets_within_its_horizon():
    assert difficulties(tank(disturbances=TARIFF)) == []


@pytest.mark.parametrize(
    ("profit", "is_hard"),
    [
        ("-0.3 * max(u - 2, 0) - 0.08 * min(u - 2, 0)", False),
        ("-0.08 * max(u - 2, 0) - 0.3 * min(u - 2, 0)", True),
        ("-abs(u - 2) + exp(u)", False),
        ("sin(9 * u) + min(u, 1)", False),
        ("abs(u - 5)", False),
        ("bulk(u)", True),
        ("-bulk(u)", False),
    ],
)
def test_only_a_kink_that_bends_the_profit_upward_within_the_limits_is_hard(profit, is_hard):
    tables = {"bulk": {"x": [0, 1.3, 4], "y": [0, 1, 9]}}
    assert find_bends(tank(profit=profit, tables=tables)).in_profit == ["u"] * is_hard


def test_a_machine_that_delivers_nothing_at_low_speed_has_a_dead_zone():
    assert find_bends(tank("sqrt(max(u^2 - level / 4, 0)) - 1")).dead_zones == ["u"]
    assert find_bends(tank("max(u, 2 * u - 1) - level")).dead_zones == []


def test_the_command_prints_the_method_and_the_warnings(lempc, tmp_path):
    (tmp_path / "hot.toml").write_text('extends = "reactor"\nstates.T.initial = 406\n')
    shown = lempc("check", "hot.toml").out
    assert "solver    SQP, with Ipopt as its fallback." in shown
    assert "Note: T starts outside its limits." in shown
