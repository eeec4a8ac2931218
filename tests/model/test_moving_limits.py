"""Limits that are disturbances, and disturbances with no tag: in a run, a `Loop` and a verdict.

By hand, for the room: air' = 2 heat - 0.2 (air - 5) in hours. It falls from its maximum of 26 to 20
in 101 min with no heat, and to 12 in 5.5 h.
"""

import math
import pickle
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from jsonschema import Draft202012Validator

from gateway.api import Loop, Scenario, book_window, load_site, simulate
from gateway.base.errors import BadInputError, UnsafeError
from gateway.base.toml_writer import entry
from gateway.connections.site.schemas import plant_schema
from gateway.model import Limit, vector
from plant_sim.script import Change
from tests.support.offline import HOUR, without_offers
from tests.support.plants import data_of, make

ROOM = {
    "name": "room",
    "time_unit": "h",
    "states": {
        "air": {"rate": "2 * heat - 0.2 * (air - 5)", "initial": 17, "min": "lowest", "max": 26}
    },
    "inputs": {"heat": {"min": 0, "max": 3, "initial": 1.2, "offline": 0, "delay": 60}},
    "disturbances": {"lowest": {"daily": {"07:00": 20, "22:00": 12}, "measured": False}},
    "economics": {"profit": "-heat"},
    "control": {"period": 900, "horizon": 12},
}
# Each unit sold earns, and the store is never short, so it pays to sell all that may be sold.
SALES = {
    "name": "sales",
    "time_unit": "h",
    "states": {"stock": {"rate": "100 - stock - sold", "initial": 95, "min": 0, "max": 200}},
    "inputs": {"sold": {"min": 0, "max": "wanted", "initial": 5}},
    "disturbances": {"wanted": {"initial": 5}},
    "economics": {"profit": "sold"},
    "control": {"period": 900, "horizon": 6},
}
FORMULATIONS = pytest.mark.parametrize("delay", [0, 60], ids=["region", "schedule"])


def test_a_limit_by_the_hour_is_kept_under_noise_and_a_wrong_model():
    changes = {"states.air.noise": 0.05, "parameters.loss": 0.2, "uncertainty.loss": "20%"}
    plant = make(ROOM, changes | {"states.air.rate": "2 * heat - loss * (air - 5)"})

    run = simulate(plant, Scenario(10 * HOUR, noise_seed=1, true_parameters={"loss": 0.23}))

    air = [period.state[0] for period in run.periods]
    assert min(air[7 * 4 :]) >= 20
    assert 12 <= min(air) < 15
    assert [cycle.measurements["lowest"] for cycle in run.cycles] == [12] * 28 + [20] * 12
    assert run.summary()["limit_violations"] == 0


def test_a_broken_limit_is_reported_under_its_own_variable():
    plant = make(ROOM, {"inputs.heat.max": 1.3})

    run = simulate(plant, Scenario(8 * HOUR))

    assert list(run.summary()["broken_limits"]) == ["air"]
    assert any("air - lowest is beyond its limit" in each.message for each in run.events)


def test_the_gateway_does_not_see_a_change_of_a_disturbance_with_no_tag():
    run = simulate(make(ROOM), Scenario(HOUR, changes=[Change("lowest", 900, 25)]))

    assert {cycle.measurements["lowest"] for cycle in run.cycles} == {12}
    assert run.summary()["limit_violations"] == 3


@pytest.mark.long(only="region")
@FORMULATIONS
@pytest.mark.parametrize("foreseen", [False, True])
def test_an_input_rides_its_limit_and_never_passes_it(delay, foreseen):
    """The limit goes to nothing, below the fixed minimum, and above all that the file shows."""
    wanted = [5, 5, 2, 0, -1, 9, 9, 9, 3, 3]
    changes = [Change("wanted", 900 * n, value) for n, value in enumerate(wanted)]
    plant = make(SALES, {"inputs.sold.delay": delay, "control.calm": 0})

    run = simulate(plant, Scenario(9000, changes=changes, foreseen=foreseen))

    sold = vector([period.inputs[0] for period in run.periods])
    assert (sold <= np.maximum(wanted, 0)).all()
    assert (sold >= 0).all()
    assert sold[[1, 2, 7, 9]] == pytest.approx([5, 2, 9, 3], abs=0.05)
    assert run.summary()["fallbacks"] == 0


def test_a_read_back_far_above_the_usual_range_is_believed_if_the_limit_allows_it():
    plant = make(SALES, {"inputs.sold.delay": 60, "control.calm": 0})

    run = simulate(plant, Scenario(3 * HOUR, changes=[Change("wanted", 0, 40)]))

    assert run.periods[-1].inputs[0] == pytest.approx(40)
    assert not [each.message for each in run.events if "sold" in each.message]


def test_an_input_with_a_rate_limit_comes_down_ahead_of_its_limit():
    changes = {"inputs.sold.max_rate": 1 / 900, "inputs.sold.delay": 60, "control.calm": 0}
    plant = make(SALES, changes | {"disturbances.wanted.daily": {"00:00": 5, "01:40": 1}})

    run = simulate(plant, Scenario(2 * HOUR))

    sold = [period.inputs[0] for period in run.periods]
    assert sold == pytest.approx([5, 5, 5, 4, 3, 2, 1, 1], abs=0.01)


def test_a_machine_runs_only_while_it_is_allowed_to():
    sold = {"values": [0, 2, 4], "max": "wanted", "initial": 0}
    wanted = {"daily": {"00:00": 3, "00:30": 0, "01:00": 7}, "measured": False}
    plant = make(SALES, {"inputs.sold": sold, "disturbances.wanted": wanted})

    run = simulate(plant, Scenario(1.5 * HOUR))

    assert [period.inputs[0] for period in run.periods] == [2, 2, 0, 0, 4, 4]


def test_an_input_does_not_rise_while_its_limit_is_unread_and_the_gateway_then_sheds():
    loop = Loop(make(SALES, {"inputs.sold.max_rate": 1 / 900, "inputs.sold.delay": 60}))
    loop.step({"stock": 95, "wanted": 1})
    before = loop.step({"stock": 95.9, "wanted": 4}).inputs["sold"]

    cycles = [loop.step({"stock": 96.4 + n / 4, "wanted": math.nan}) for n in range(6)]

    assert 1 < before < 3
    assert max(cycle.inputs["sold"] for cycle in cycles) <= before
    assert [cycles[0].authority, cycles[-1].authority] == ["control", "shed"]


def test_a_doubted_reading_of_a_limit_is_obeyed_only_if_it_leaves_less_room():
    loop = Loop(make(SALES, {"disturbances.wanted.max_jump": 1, "inputs.sold.delay": 60}))

    sold = [
        loop.step({"stock": 95 + n / 9, "wanted": w}).inputs["sold"]
        for n, w in enumerate([5, 9, 5, 2])
    ]

    assert sold == pytest.approx([5, 5, 5, 2], abs=0.01)


def test_an_operators_limit_and_a_moving_one_both_hold_in_another_process():
    plant = pickle.loads(pickle.dumps(make(SALES).narrowed((Limit("sold", 1, 7),))))

    in_force = [plant.under(vector([wanted, 0])).inputs for wanted in (0.5, 3, 9)]

    assert [(e.lower[0], e.upper[0]) for e in in_force] == [(0.5, 0.5), (1, 3), (1, 7)]


def test_a_loop_takes_the_forecast_that_simulate_does():
    Path("mornings.csv").write_text("time,lowest\n0,12\n3600,18\n")
    plant = make(ROOM, {"disturbances.lowest": {"initial": 12}})
    changes = [Change("lowest", 0, 12), Change("lowest", HOUR, 18)]
    run = simulate(plant, Scenario(2 * HOUR, changes=changes, foreseen=True))
    loop = Loop(plant, forecast="mornings.csv")

    cycles = [loop.step({"air": period.state[0]}) for period in run.periods]

    assert [e.inputs["heat"] for e in cycles] == pytest.approx([e.inputs[0] for e in run.periods])
    assert run.periods[4].state[0] >= 18
    with pytest.raises(BadInputError, match=r"nowhere\.csv"):
        Loop(plant, forecast="nowhere.csv")


def write(plant, site=""):
    Path("plant.toml").write_text("\n".join(entry(*each) for each in plant.items()))
    Path("site.toml").write_text(f'plant = "plant.toml"\nopcua.security = "none"\n{site}')
    return load_site("site.toml")


@pytest.mark.long
def test_a_window_years_ahead_is_judged_by_the_sites_clock():
    """In Tokyo the night, when the room may cool, is the day in UTC."""
    site = write(ROOM, 'timezone = "Asia/Tokyo"')
    night = datetime(datetime.now(site.file.timezone).year + 3, 6, 1, tzinfo=site.file.timezone)
    noon, length = night + timedelta(days=7.5), timedelta(hours=2)

    verdict = book_window(site, "heat", night, night + length)["verdict"]

    assert verdict["safe"]
    assert not any("lowest, so" in each or "too soon" in each for each in verdict["premises"])
    with without_offers(), pytest.raises(UnsafeError, match="air - lowest"):
        book_window(site, "heat", noon, noon + length)


def test_a_site_has_no_tag_for_what_is_not_measured():
    tags = '[tags]\nair = "ns=2;s=T"\nheat = "ns=2;s=Q"\n'

    assert set(write(ROOM).tags) == set(write(ROOM, tags).tags) == {"air", "heat"}
    with pytest.raises(BadInputError, match=r"tags\.lowest: the plant file says measured = false"):
        write(ROOM, f'{tags}lowest = "ns=2;s=L"')


@pytest.mark.parametrize(
    ("plant", "changes", "message"),
    [
        (ROOM, {"states.air.min": "lowets"}, r"air\.min: 'lowets' is not a disturbance.*lowest"),
        (ROOM, {"states.air.max": "heat"}, "is not a disturbance. Give a number"),
        (ROOM, {"states.air.min": "lowest + 1"}, r"air\.min: .* put the limit on an output"),
        (ROOM, {"states.air.max": "lowest"}, "air has no room"),
        (ROOM, {"states.air.max": 11}, "air has no room: from 12 to 11"),
        (SALES, {"disturbances.wanted.initial": 0}, r"sold\.max: .* Give wanted a usual value"),
        (SALES, {"inputs.sold.max": True}, "should be a number"),
    ],
)
def test_a_careless_limit_is_named(plant, changes, message):
    with pytest.raises(BadInputError, match=message):
        make(plant, changes)


def test_the_editors_schema_knows_the_keys():
    validator = Draft202012Validator(plant_schema())

    assert validator.is_valid(ROOM)
    assert validator.is_valid(SALES)
    assert not validator.is_valid(data_of(ROOM, {"disturbances.lowest.daily": 3}))
    assert not validator.is_valid(data_of(ROOM, {"states.air.min": True}))
