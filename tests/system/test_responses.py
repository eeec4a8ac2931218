"""The column and the pumps, live over OPC UA."""

import csv
import re
from pathlib import Path

import pytest
from playwright.sync_api import expect

from gateway.base.instants import format_instant, from_seconds
from gateway.connections.site.site import load_site
from tests.support.bench import Bench
from tests.support.browser import Api
from tests.support.plants import OWN, text_of
from tests.support.processes import eventually
from tests.support.replays import assert_replays, recorded
from tests.support.sql import execute

pytestmark = pytest.mark.long
ANALYSED = """
extends = "column"
outputs = { top = { sample = 600, delay = 600 }, bottom = { sample = 600, delay = 600 } }
"""
WINDOWS = """
plant = "plant.toml"
duration = 14400
change = [{ name = "feed", start = 9000, to = 2.5 }]
window = [
    { actuator = "top", start = 3000, end = 4800 },
    { actuator = "reflux", start = 8400, end = 12000 },
]
expect = [
    { value = "top", over = 95.98 },
    { value = "bottom", under = 1.02 },
    { value = "steam", under = 1.6514, start = 4800, end = 6000 },
    { safe_writes = true },
    { authority = "control" },
    { fallbacks = 0 },
    { window = "top", status = "done" },
    { window = "reflux", status = "ready" },
    { window = "reflux", status = "at_risk", when = "never" },
    { window = "reflux", status = "done" },
]
"""


def test_the_column_with_analysers_gets_through_a_calibration_and_a_window(lempc):
    Path("plant.toml").write_text(ANALYSED)
    Path("column.scenario.toml").write_text(WINDOWS)
    assert "column: passed" in lempc("test", "column.scenario.toml", "--out", "runs").out
    assert_replays(site := load_site("runs/column-1/site.toml"))
    assert lempc("replay", site.path, "--afresh", "--json").json
    lempc("history", "export", site.path, "--csv", "cycles.csv")
    lempc("report", site.path)
    with Path("cycles.csv").open(newline="") as file:
        assert next(csv.reader(file))[:6] == ["time", "top", "bottom", "reflux", "steam", "profit"]
    assert "top~" not in Path("report.html").read_text("utf-8")


@pytest.mark.parametrize(("plant", "length"), [("column", ()), ("pumps", ("--duration", 129600))])
def test_the_demo_takes_it_through_a_window(lempc, plant, length):
    told = lempc("demo", plant, *length, "--console", 0, "--out", "runs").out
    assert re.search(r"(?s)cycles beyond a limit +0\nfallbacks +0.*window of \w+ +done", told)
    assert_replays(load_site("runs/run-1/site.toml"))


def test_a_restart_remembers_the_moves_on_their_way_and_a_lab_value_moves_the_estimate(
    start, lempc, page, monkeypatch
):
    late = text_of("column").replace("exp(-7*s)", "exp(-40*s)")
    monkeypatch.setitem(OWN, "late", late.replace("max = 100", "max = 100\nmeasured = false"))
    bench = Bench(start, "late", "--speed", 1e4, "--lockstep")
    run = "run", bench.site.path, "--mode", "control"
    for _ in range(2):
        assert start(*run, "--duration", 900).ends() == 0
    first, *_, last = recorded(bench.site)
    assert last.time.timestamp() - first.time.timestamp() < 40 * 60
    assert start(*run, "--duration", 2400).ends() == 0
    biases = [abs(cycle.checkpoint["mismatch"]["bottom"]) * 60 for cycle in recorded(bench.site)]
    assert max(biases) < 0.02

    bench.site.path.write_text(bench.site.path.read_text().replace("enabled = false", "port = 0"))
    gateway = start(*run)
    api = Api(gateway.says(r"http://\S+")[0])
    gateway.says("In control")
    sampled, [true] = bench.time, bench.read("top.PV")
    eventually(lambda: bench.time > sampled + 600)
    lab = "lab", bench.site.path, "top", "--sampled", format_instant(from_seconds(sampled))
    assert "not plausible" in lempc(*lab, "--value", 9.63, status=2).err
    lempc(*lab, "--value", true - 0.2)
    gateway.says("is taken in")
    eventually(lambda: abs(bench.read("top.PV")[0] - 96.2) < 0.03, "the bias to be made up for")
    execute(bench.site, "INSERT INTO lab_result VALUES (9, 'column', 'tpo', '2027-01-01', 96)")
    gateway.says("Row 9 of the table lab_result is not used.*top")
    page.goto(api.url)
    expect(page.locator("#limits")).to_contain_text("bottom")
    page.screenshot(path="console.png", full_page=True)
    assert "~" not in page.content() + str(api.get("/api/status")) + str(api.get("/api/plant"))
    assert page.errors == []
