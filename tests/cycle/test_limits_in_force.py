"""The operator's limits count in alarms and reports, and a passed limit is said to be passed."""

import re
from pathlib import Path

import pytest

from gateway.base.instants import from_seconds
from gateway.model import Limit
from gateway.views.console.overview import overview
from tests.support.offline import Running
from tests.support.plants import make
from tests.support.rig import Rig
from tests.support.sensors import trial
from tests.support.sql import book, execute


def insert(rig, variable, low="NULL", high="NULL", plant="heaters"):
    execute(rig.site, f"INSERT INTO operator_limit VALUES ('{plant}', '{variable}', {low}, {high})")


def limits_in_report(rig, lempc, *options):
    lempc("report", rig.site.path, *options)
    text = " ".join(re.sub(r"<[^>]*>", " ", Path("report.html").read_text("utf-8")).split())
    return re.search(r"Limits ((?:All kept|Broken).*?) By day", text)[1]


@pytest.mark.long(but=["tag"])
@pytest.mark.parametrize("route", ["command", "sql", "sql with another spelling", "tag"])
def test_a_narrowed_limit_that_is_broken_in_shadow_is_an_alarm(tmp_path, lempc, route):
    with Rig(tmp_path) as rig:
        (station := rig.stations[0]).start(control=False)
        rig.run(2)
        assert station.alarms == {}
        if route == "command":
            lempc("limits", "set", rig.site.path, "T", "--max", 315)
        elif route == "tag":
            rig.field.limits = (Limit("T", upper=315),)
        else:
            insert(rig, "T", high=315, plant="heaters" if route == "sql" else "Heaters ")
        rig.run(2)
        text = "T is beyond its limit. The operator has narrowed that to 315."
        assert station.alarms["limit of T"] == text
        lempc("limits", "clear", rig.site.path, "T")
        rig.field.limits = ()
        rig.run(5)
        assert station.alarms == {}


@pytest.mark.long
def test_the_report_holds_each_cycle_to_the_limits_that_it_had(tmp_path, lempc, database_url):
    with Rig(tmp_path, None if "sqlite" in database_url else database_url) as rig:
        (station := rig.stations[0]).start(control=False)
        rig.run(3)
        # It has stood at 320 so far, and now falls to 300 before that is forbidden.
        rig.field.setpoints |= {"steam": 0.0}
        rig.run(12)
        rig.field.limits = (Limit("T", upper=310),)
        rig.run(3)
        kept_until = from_seconds(rig.field.time + 0.5).isoformat()
        rig.field.limits = (Limit("T", lower=305), Limit("electric", upper=0.25))
        rig.run(6)
        assert {"limit of T", "limit of electric"} <= station.alarms.keys()
        rig.field.limits = ()
        rig.run(2)
        assert limits_in_report(rig, lempc, "--end", kept_until).startswith("All kept")
        assert limits_in_report(rig, lempc) == (
            "Broken T fell to 300, past the operator&#39;s 305; "
            "electric rose to 0.5, past the operator&#39;s 0.25"
        )


def test_an_input_that_the_gateway_brings_within_a_new_limit_is_no_alarm(tmp_path, lempc):
    with Rig(tmp_path) as rig:
        (station := rig.stations[0]).start()
        rig.run(5)
        lempc("limits", "set", rig.site.path, "steam", "--max", 0.3)
        rig.run(8)
        assert (rig.field.positions["steam"], station.notices) == (pytest.approx(0.3), [])


def test_it_is_not_safe_to_isolate_beyond_a_narrowed_limit(tmp_path):
    with Rig(tmp_path) as rig:
        (station := rig.stations[0]).start()
        book(rig.site, "steam", rig.field.time + 20, rig.field.time + 200)
        rig.run(22)
        assert station.safe == {"steam"}
        rig.field.limits = (Limit("T", upper=rig.field.temperature - 5),)
        rig.run()
        assert ("limit of T" in station.alarms, station.safe) == (True, set())
        assert "The plant is beyond a limit." in station.notices[-1].text


@pytest.mark.long(but=["T-NULL-'31O'-a side that is not a finite number"])
@pytest.mark.parametrize(
    ("name", "low", "high", "cause"),
    [
        (
            "t",
            "NULL",
            315,
            "'t' is being ignored: heaters has no such state or input. Did you mean",
        ),
        ("cold", 0, 1, "'cold' is being ignored"),
        ("T", "NULL", "'31O'", "a side that is not a finite number"),
        ("T", "NULL", 400, "only narrow. It is kept from 280 to 335."),
        ("steam", 0.6, 0.5, "low side above its high side. It is kept from 0.5 to 0.5."),
    ],
)
def test_a_row_that_cannot_do_what_it_says_is_a_warning(tmp_path, lempc, name, low, high, cause):
    with Rig(tmp_path) as rig:
        (station := rig.stations[0]).start(control=False)
        insert(rig, name, low, high)
        rig.run(2)
        assert cause in station.alarms[f"limit row {name}"]
        assert cause in lempc("limits", "list", rig.site.path).err
        lempc("limits", "clear", rig.site.path, name)
        rig.run(5)
        assert station.alarms == {}
        lempc("limits", "clear", rig.site.path, "nothing", status=2)


def sump(**steps):
    """With the pump out, the level falls by 0.1 a second. The mixer cannot help."""
    return make(
        {
            "name": "sump",
            "states": {"L": {"rate": "(pump - 1) / 10", "initial": 2, "min": 1, "max": 3}},
            "inputs": {
                "pump": {"min": 0, "max": 2, "initial": 2, "offline": 0} | steps,
                "mixer": {"min": 0, "max": 1, "initial": 0},
            },
            "economics": {"profit": "-pump - mixer"},
            "control": {"period": 3, "horizon": 4},
        }
    )


@pytest.mark.parametrize("steps", [{}, {"values": [0, 2]}], ids=["continuous", "switched"])
def test_a_limit_that_has_been_passed_is_said_to_be_passed_and_since_when(steps):
    plant = sump(**steps)
    running = Running(plant, failures=[("pump", 0, 1000)]).until(6)
    assert "L reaches its limit of 1 in 7 s" in running.alarms
    running.until(18)
    # It crossed at 10 s, which the reading at 12 s was the first to show.
    passed = "L has passed its limit of 1, and has not been within it since 1970-01-01 00:00:12 UTC"
    assert f"{passed}. It needs pump back." in running.alarms
    assert running.store.cycles[-1].reason.endswith(". L has passed its limit of 1.")
    left = overview(plant, running.gateway.snapshot()).time_left
    assert (left.passed, left.seconds, left.ends_at.timestamp()) == (True, 0, 12)


def test_an_empty_tank_keeps_its_alarms_and_gets_none_for_its_sensor():
    run = trial(sump(), 30, {"L": lambda _, level: max(level, 0.0)}, out=("pump", 0, 100))
    assert (run.told("frozen"), run.told("Cleared")) == ([], [])
    assert run.column("estimates", "L")[10:] == pytest.approx(0, abs=0.02)
    assert run.store.cycles[-1].reason.endswith("L has passed its limit of 1.")
