"""One window that takes out inputs and sensors, and changes parameters."""

from pathlib import Path

import pytest

from gateway.base.errors import BadInputError, UnsafeError
from gateway.maintenance.files.naming import named_in
from gateway.model import Outage
from gateway.model.isolation import Isolation
from tests.support.cases import exchangers
from tests.support.plants import TANK
from tests.support.runs import assert_clean, run_of, statuses, true_values

SKID = """
[equipment.skid]
takes = ["pump", "level"]
aliases = ["10-P-101", "Feed skid"]
"""


@pytest.mark.long
def test_its_inputs_rest_its_sensor_is_out_and_its_parameters_are_foreseen():
    run = run_of(exchangers(), 90, ("first", 40, 70))
    assert_clean(run)
    assert statuses(run) == ["preparing", "ready", "active", "done"]
    assert [event.message for event in run.events if event.severity != "info"] == []
    assert set(true_values(run, "a", 39, 70)) == {0}
    assert len(set(true_values(run, "trim", 39, 70))) == 1
    assert [run.cycles[k].measurements["outlet"] is None for k in (30, 50, 80)] == [0, 1, 0]
    # By hand: b = 1 gives 50 degrees, less 10 for the valve and 5 for the contractor.
    assert true_values(run, "profit", 66, 70) == pytest.approx(35, abs=0.01)
    assert max(abs(cycle.checkpoint["mismatch"]["T"]) for cycle in run.cycles) < 1e-3


@pytest.mark.long
def test_a_window_that_only_its_parameters_make_unsafe_is_refused():
    with pytest.raises(UnsafeError, match="T reaches its limit of 30"):
        run_of(exchangers({"equipment.first.parameters.duty": 5}), 1, ("first", 40, 70))


@pytest.mark.long
def test_a_window_that_would_blind_the_gateway_is_refused():
    with pytest.raises(UnsafeError, match="cannot observe"):
        run_of(exchangers({"equipment.first.takes": ["a", "wall"]}), 1, ("first", 40, 70))


@pytest.mark.long
def test_it_can_be_ridden_out_on_inventory():
    changes = {
        "states.T.rate": "(40 * a + duty * b - 35) / 100",
        "economics.profit": "-a^2 - b^2 - 0.001 * T",
    }
    run = run_of(exchangers(changes), 200, ("first", 140, 170))
    assert_clean(run)
    assert statuses(run) == ["preparing", "ready", "active", "done"]
    # It falls as before for two periods of grace, and then with b wide open by 0.05 a second.
    before, at_end = (run.periods[second].state[0] for second in (169, 170))
    left = 2 + (at_end - 2 * (before - at_end) - 30) / 0.05
    assert run.verdicts[0].hold_time == pytest.approx(30 + left, rel=0.02)
    assert left > 0.25 * 30


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"takes": ["aa"]}, r"first.takes.aa: unknown name.*'a'"),
        ({"parameters": {"dutty": 1}}, r"first.parameters.dutty: unknown name.*'duty'"),
        ({"takes": [], "parameters": {}}, "takes nothing out"),
        ({"aliases": ["TRIM"]}, "'TRIM' already stands for trim"),
    ],
)
def test_a_mistake_gets_its_key_and_cause(changes, message):
    with pytest.raises(BadInputError, match=message):
        exchangers({f"equipment.first.{key}": value for key, value in changes.items()})


def test_it_is_found_by_any_of_its_names():
    plant = exchangers({"equipment.b": {"takes": ["b"], "aliases": ["TV-2"]}})
    typed = (" 10-e-101a", "FIRST", "tv-2")
    assert [plant.outage(name, 0, 1).actuator for name in typed] == ["first", "first", "b"]
    assert named_in(plant, "Clean feed heater A, and grease trim")[0] == "first"


def test_an_isolation_keeps_its_inputs_through_any_edit_of_the_plant_file():
    held = Isolation("uid", 1, Outage("first", 0, 9), takes=(("a", "n1"),), others=("b", "n2"))
    renamed = {"valve": "n1", "b": "n2"}
    assert held.holds(renamed) == ["valve"]
    assert held.names(renamed, ["first"]) == ["first"]
    assert held.names(renamed, ["primary"]) == ["valve"]


def test_a_work_order_books_it_by_its_alias(lempc):
    Path("plant.toml").write_text(TANK + SKID)
    Path("site.toml").write_text('plant = "plant.toml"')
    Path("orders.csv").write_text(
        "actuator,start,end\n10-P-101,2097-03-01 08:00,2097-03-01 09:00\n"
    )
    lempc("maintenance", "import", "site.toml", "orders.csv")
    [row] = lempc("maintenance", "list", "site.toml", "--json").json
    assert (row["actuator"], row["status"]) == ("skid", "planned")
