"""A gateway process against a foreign DCS, while things go wrong.

The `dcs` fixture checks every write, and `assert_history_whole` every cycle.
"""

import contextlib
import json
import math
import signal
import sqlite3
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import psutil
import pytest
from asyncua import ua

from tests.support.dcs import LEVEL, OUTLET, PRICE
from tests.support.plants import TANK
from tests.support.processes import ROOT, eventually
from tests.support.replays import assert_replays, recorded
from tests.support.sql import book, execute, statuses

SABOTAGE = {"PYTHONPATH": str(ROOT / "tests/support/sabotage")}
linux_only = pytest.mark.skipif(not psutil.LINUX, reason="needs prlimit")


@pytest.fixture
def control(start, dcs):
    def begin(site, env=None):
        gateway = start("run", site.path, "--mode", "control", env=env)
        gateway.says("In control")
        dcs.beats()
        return gateway

    return begin


def assert_history_whole(site, dcs, unconfirmed=0):
    """One recorded cycle in control for each heartbeat, but for those that a fault cut short."""
    times = [t for (t,) in execute(site, "SELECT time FROM cycle WHERE authority = 'control'")]
    assert len(set(times)) == len(times)
    assert abs(len(dcs.written("Heartbeat")) - len(times)) <= 1 + unconfirmed


def up_to_the_late_solve(site):
    cycles = recorded(site)
    return any("deadline" in cycle.reason for cycle in cycles) and cycles


def workers_of(gateway):
    return psutil.Process(gateway.process.pid).children()


def test_it_controls_a_strict_server_whose_clock_is_off_and_whose_name_does_not_resolve(
    dcs, control
):
    dcs.clock_error = timedelta(days=-400)
    dcs.values |= {"pump.SP": 5.0, "Heartbeat": 32765}
    dcs.stuck.add("pump")  # Under the DCS, the setpoint that we may write is not what it follows.
    site = dcs.site()
    gateway = control(site)
    dcs.stuck.clear()

    eventually(lambda: dcs.values[LEVEL] > 950, "the level to near its limit")
    assert dcs.written("pump")[0] == 2.0, "the first write is the actual position"
    assert dcs.written("Heartbeat")[:4] == [32766, 32767, 0, 1]
    [session] = dcs.sessions
    assert session.session_timeout <= 30
    gateway.stop()
    assert dcs.sessions == []
    assert "is bad" not in gateway.output
    assert_history_whole(site, dcs, unconfirmed=gateway.output.count("Handing over with a move"))


def test_shadow_is_the_default_and_writes_nothing(dcs, start):
    site = dcs.site()
    gateway = start("run", site.path, "--duration", 2, "--json-logs")

    assert gateway.ends() == 0
    assert dcs.writes == []
    assert any(json.loads(line)["kind"] == "authority" for line in gateway.output.splitlines())
    rows = execute(site, "SELECT authority, inputs, moves FROM cycle")
    assert {authority for authority, _, _ in rows} == {"shadow"}
    assert json.loads(rows[0].inputs) == {"pump": 2, "valve": 2}
    assert json.loads(rows[0].moves)["pump"] > 2
    assert_replays(site)


@pytest.mark.long
def test_bad_measurements_are_bridged_then_shed_then_resumed(dcs, control):
    site, wrong = dcs.site(policy="bridge_cycles = 3"), ua.Variant(123.0, ua.VariantType.Float)
    gateway = control(site)
    faults = {
        "BadSensorFailure": ua.DataValue(wrong, ua.StatusCode(ua.StatusCodes.BadSensorFailure)),
        "UncertainLastUsableValue": ua.DataValue(
            wrong, ua.StatusCode(ua.StatusCodes.UncertainLastUsableValue)
        ),
        "BadNodeIdUnknown": ua.DataValue(None, ua.StatusCode(ua.StatusCodes.BadNodeIdUnknown)),
        "not finite": ua.DataValue(ua.Variant(math.nan, ua.VariantType.Float)),
        "stale": ua.DataValue(wrong, SourceTimestamp=datetime.now(UTC) - timedelta(days=1000)),
    }
    for times, (name, data) in enumerate(faults.items(), 2):
        dcs.overrides[LEVEL] = data
        gateway.says(rf"Shed to the DCS, because level is bad \({name}\)")
        dcs.stays_silent()
        dcs.overrides.clear()
        gateway.says("In control", times)
    gateway.stop()

    rows = execute(site, "SELECT authority, measurements, estimates FROM cycle ORDER BY id")
    assert all(json.loads(row.estimates)["level"] > 3.9 for row in rows)
    marks = "".join(
        "." if json.loads(r.measurements)["level"] else "b" if r.authority == "control" else "s"
        for r in rows
    )
    assert "b" in marks
    assert "bbbb" not in marks
    assert_replays(site)
    assert_history_whole(site, dcs)


@pytest.mark.long
def test_a_dispensable_measurement_is_dropped_and_manual_resume_stays_shed(dcs, control):
    gateway = control(dcs.site(policy='bridge_cycles = 1\nresume = "manual"'))
    bad = ua.DataValue(None, ua.StatusCode(ua.StatusCodes.BadCommunicationError))
    eventually(lambda: dcs.values[LEVEL] > 500)

    dcs.overrides[OUTLET] = bad
    gateway.says("outlet is bad")
    dcs.beats(8)
    assert "Shed" not in gateway.output

    dcs.overrides = {PRICE: bad}
    gateway.says("Shed to the DCS, because price is bad")
    dcs.overrides.clear()
    gateway.says("Cleared: measurement price")
    dcs.stays_silent()


@pytest.mark.long
def test_actuators_that_lose_their_permit_stick_refuse_or_clamp(dcs, control):
    site = dcs.site()
    gateway = control(site)

    dcs.clamps["valve"] = 3000
    gateway.says("The DCS clamps valve")
    dcs.beats(2)
    since = time.time()
    dcs.beats()
    assert max(dcs.written("valve", since)) <= 3

    dcs.values["pump.Remote"] = False
    gateway.says("pump has failed: its permit is off")
    dcs.beats(8)
    dcs.values["pump.Remote"] = True
    gateway.says("Cleared: actuator pump")

    dcs.stuck.add("pump")
    dcs.values["pump.PV"] = 1.0
    gateway.says("pump has failed: its read-back does not follow")
    since = time.time()
    dcs.beats()
    assert dcs.written("pump", since) == []
    dcs.stuck.clear()
    gateway.says("Cleared: actuator pump", 2)

    dcs.refusing |= {"pump", "valve"}
    gateway.says("Shed to the DCS, because no actuator is in service")
    dcs.stays_silent()


@pytest.mark.long
def test_an_operator_narrows_limits_in_the_dcs_and_in_the_database(dcs, control, lempc):
    site = dcs.site()
    gateway = control(site)
    eventually(lambda: dcs.values[LEVEL] > 900)

    dcs.values["pump.High"] = 3.3
    lempc("limits", "set", site.path, "level", "--max", 6)
    dcs.beats(8)
    since = time.time()
    eventually(lambda: dcs.values[LEVEL] < 600)
    assert 3 < max(eventually(lambda: [v for v in dcs.written("pump", since) if v > 3])) <= 3.3

    lempc("limits", "clear", site.path, "level")
    eventually(lambda: dcs.values[LEVEL] > 750)
    gateway.stop()
    assert_replays(site)


@pytest.mark.long
def test_a_server_that_restarts_with_other_indexes_or_stops_answering(dcs, control):
    site = dcs.site()
    gateway = control(site)

    dcs.stop()
    gateway.says("Shed to the DCS, because the link to the plant is lost")
    dcs.spare_namespaces = 3
    dcs.start()
    gateway.says("In control", 2)
    dcs.beats()

    dcs.answering.clear()
    gateway.says("the link to the plant is lost", 2)
    dcs.answering.set()
    gateway.says("In control", 3)
    dcs.beats()
    gateway.stop(signal.SIGINT)
    assert_history_whole(site, dcs, unconfirmed=2)


@pytest.mark.long
def test_control_and_its_window_go_on_while_postgresql_is_stopped(dcs, control, postgres):
    site = dcs.site(f'database = "{postgres.url}"')
    gateway = control(site)
    opens = time.time() + 6
    book(site, "pump", opens, opens + 3)
    dcs.beats()

    postgres.stop()
    gateway.says("alarm: The database")
    gateway.says(r"Window 1 \(pump\) is done")
    dcs.beats()
    assert dcs.written("pump", opens, opens + 3) == []
    assert dcs.written("valve", opens, opens + 3)

    postgres.start()
    gateway.says("Cleared: database")
    eventually(lambda: statuses(site) == ["done"])
    gateway.stop()
    assert_history_whole(site, dcs)


@pytest.mark.long
def test_control_goes_on_while_sqlite_is_locked(dcs, control):
    site = dcs.site()
    gateway = control(site)
    with contextlib.closing(sqlite3.connect("site.db", timeout=30)) as hog:
        hog.execute("BEGIN EXCLUSIVE")
        gateway.says("database is locked")
        dcs.beats(8)
    gateway.stop()
    assert_history_whole(site, dcs)


@pytest.mark.long
@linux_only
def test_history_waits_in_memory_while_the_disk_is_full(dcs, control):
    site = dcs.site()
    gateway = control(site)
    process = psutil.Process(gateway.process.pid)
    roomy = process.rlimit(psutil.RLIMIT_FSIZE)

    process.rlimit(psutil.RLIMIT_FSIZE, (0, roomy[1]))
    gateway.says("alarm: (The database|History cannot be spooled)")
    dcs.beats(12)
    process.rlimit(psutil.RLIMIT_FSIZE, roomy)
    gateway.says("Cleared: database")
    gateway.stop()
    assert_history_whole(site, dcs)


@pytest.mark.long
def test_a_solver_that_hangs_is_killed_and_one_that_gives_nan_is_overruled(dcs, control):
    site = dcs.site(policy="solve_deadline = 2")
    gateway = control(site, SABOTAGE)

    solver = min(workers_of(gateway), key=lambda worker: worker.nice())
    solver.suspend()
    gateway.says("it missed its deadline")
    eventually(lambda: not solver.is_running())
    gateway.says("Cleared: fallback")

    assert_replays(site, eventually(lambda: up_to_the_late_solve(site)))

    Path("solver-gives-nan").touch()
    gateway.says("failed its check, as it is not finite")
    newest = "SELECT result FROM cycle ORDER BY id DESC LIMIT 1"
    eventually(lambda: execute(site, newest) == [("explicit",)])
    dcs.beats()
    gateway.stop()
    assert ("last_plan",) in execute(site, "SELECT result FROM cycle")
    assert_history_whole(site, dcs)


@pytest.mark.long
def test_after_kill_9_in_mid_window_it_carries_on_with_its_budget(dcs, control):
    site = dcs.site(policy="lease = 600")
    averaged = TANK.replace(
        "[inputs.valve]", "[inputs.valve]\naverage = { value = 3, window = 3600 }"
    )
    Path("plant.toml").write_text(averaged)
    gateway = control(site)
    opens = time.time() + 4
    book(site, "pump", opens, opens + 600)
    eventually(lambda: time.time() > opens + 1)

    workers = workers_of(gateway)
    gateway.process.kill()
    eventually(
        lambda: all(not w.is_running() or w.status() == "zombie" for w in workers), "orphans to end"
    )
    restarted = control(site)
    restarted.stop()
    assert "alarm" not in restarted.output

    assert dcs.written("pump", opens) == []
    assert statuses(site) == ["active"]
    checkpoints = [json.loads(text) for (text,) in execute(site, "SELECT checkpoint FROM cycle")]
    assert len({checkpoint["averaging_origin"] for checkpoint in checkpoints}) == 1
    assert_history_whole(site, dcs, unconfirmed=1)


@pytest.mark.long
def test_the_wall_clock_is_stepped_both_ways(dcs, control):
    site = dcs.site()
    gateway = control(site, SABOTAGE)
    book(site, "pump", time.time() + 3600, time.time() + 7200)
    dcs.beats()

    Path("clock-step").write_text("4000")
    gateway.says(r"clock was stepped by \+4000")
    since = time.time()
    dcs.beats()
    Path("clock-step").write_text("-86400")
    gateway.says("clock was stepped by -90400")
    dcs.beats(8)
    gateway.stop()

    assert dcs.written("pump", since) == [], "a window that has begun stays begun"
    assert len(dcs.written("Heartbeat", since)) <= (time.time() - since) / 0.25 + 2
    assert_replays(site)
    assert_history_whole(site, dcs)


def test_a_standby_takes_over_only_from_a_gateway_that_is_gone(dcs, control, start, postgres):
    sites = [dcs.site(f'database = "{postgres.url}"', "lease = 3", folder) for folder in "ab"]
    first = control(sites[0])
    second = start("run", sites[1].path, "--mode", "control")
    second.says("Standing by")

    postgres.stop()
    dcs.beats(20)
    postgres.start()
    dcs.beats(20)
    assert "In control" not in second.output

    psutil.Process(first.process.pid).suspend()
    second.says("In control")
    psutil.Process(first.process.pid).resume()
    first.says("Standing by")
    dcs.beats(8)

    second.stop()
    first.says("In control", 2)
    first.stop()
    counts = dcs.written("Heartbeat")
    assert counts == sorted(set(counts)), "two gateways would have counted over each other"
    assert_replays(sites[0])
