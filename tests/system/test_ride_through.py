"""Inventory and equipment, live over OPC UA."""

import re
from pathlib import Path

import pytest
from playwright.sync_api import expect

from gateway.base.instants import format_instant, from_seconds
from gateway.connections.site.site import load_site
from tests.support.bench import Bench
from tests.support.browser import Api, scada_reads
from tests.support.plants import TANK
from tests.support.processes import eventually
from tests.support.replays import assert_replays
from tests.support.sql import book, execute, statuses

HOUR = 3600
EQUIPMENT = """
plant = "plant.toml"
duration = 30
window = [{ actuator = "skid", start = 12, end = 24, late = 1 }]
expect = [
    { safe_writes = true },
    { authority = "control" },
    { window = "skid", status = "ready", end = 12 },
    { window = "skid", status = "at_risk", when = "never" },
    { window = "skid", status = "done", start = 25 },
    { value = "pump", under = 1e-9, start = 12, end = 25 },
    { value = "level", under = 3, start = 23, end = 25 },
]
"""


def test_the_demo_rides_the_reservoirs_window_out(lempc):
    told = lempc("demo", "reservoir", "--console", 0, "--out", "runs").out
    assert re.search(r"(?s)cycles beyond a limit +0\nfallbacks +0.*window of pump +done", told)
    assert_replays(load_site("runs/run-1/site.toml"))


@pytest.mark.long
def test_equipment_goes_out_as_one(lempc):
    """With half of the valve's effect, the best level with the pump out is 1.25, and not 5."""
    plant = TANK.replace("pump + valve", "pump + share * valve") + "[parameters]\nshare = 1\n"
    skid = '[equipment.skid]\ntakes = ["pump", "level"]\nparameters = { share = 0.5 }\n'
    Path("plant.toml").write_text(plant + skid)
    Path("skid.scenario.toml").write_text(EQUIPMENT)
    assert "skid: passed" in lempc("test", "skid.scenario.toml", "--out", "runs").out
    assert_replays(load_site("runs/skid-1/site.toml"))


@pytest.mark.long
def test_the_time_left_counts_down_everywhere_and_outlasts_a_restart(start, page, lempc):
    bench = Bench(start, "reservoir", "--speed", 150)
    text = bench.site.path.read_text().replace("enabled = false", "port = 0")
    bench.site.path.write_text(f'{text}\n[status_server]\nendpoint = "opc.tcp://127.0.0.1:0"')
    run = "run", bench.site.path, "--mode", "control"
    gateway = start(*run)
    gateway.says("In control")
    opens = bench.time + 3 * HOUR
    book(bench.site, "pump", opens, opens + 3 * HOUR)
    eventually(lambda: statuses(bench.site) == ["active"], timeout=200)
    bench.write("pump.Permit", False)
    gateway.process.kill()

    gateway = start(*run)
    api, scada = Api(gateway.says(r"http://\S+")[0]), gateway.says(r"status server is on (\S+)")[1]

    def safe_status():
        status = api.get("/api/status")
        return any(each["safe_to_isolate"] for each in status["windows"]) and status

    status = eventually(safe_status)
    left = status["time_left"]
    assert (left["state"], left["limit"]) == ("level", 1)
    assert left["seconds"] == pytest.approx((status["values"]["level"] - 1) * 2 * HOUR, rel=0.02)
    most = left["seconds"] + bench.site.plant.period
    eventually(
        lambda: all(good and 0 < s <= most for s, good in scada_reads(scada, "Gateway.TimeLeft"))
    )
    page.goto(api.url)
    expect(page.locator("#time-left")).to_contain_text(re.compile(r"left.*level reaches.* 1 m"))
    page.screenshot(path="console.png")

    end = format_instant(from_seconds(round(opens + 6 * HOUR)))
    refused = lempc("maintenance", "extend", bench.site.path, 1, "--end", end, status=3)
    assert "level reaches its limit" in refused.err

    # At this speed, an hour on the plant's clock is not an hour on the shelf.
    execute(bench.site, "INSERT INTO operator_limit (plant, variable) VALUES ('reservoir', 'typo')")
    alarm = page.locator('li[data-subject="limit row typo"]')
    alarm.get_by_role("button", name="Shelve").click()
    page.get_by_label("For, in real time").select_option(label="1 h")
    page.locator("#dialog-submit").click()
    expect(alarm).to_contain_text(re.compile(r"Shelved until .*, real time.*, plant's clock"))
    expect(page.locator("#clock")).to_contain_text(re.compile(r"Plant's clock .*Real time"))
    page.get_by_label("Which log").select_option("audit")
    expect(page.locator("#log")).to_contain_text(re.compile(r"Real time.*typo' for 1 h of real"))
