"""Noise, wear and the price of each limit, live over OPC UA."""

import re
from pathlib import Path

import pytest
from playwright.sync_api import expect

from gateway.connections.site.site import load_site
from tests.support.bench import Bench
from tests.support.browser import Api
from tests.support.plants import HEATERS, OWN, TANK
from tests.support.processes import eventually
from tests.support.replays import assert_replays

pytestmark = pytest.mark.long
UNCERTAIN = """
plant = "plant.toml"
duration = 9000
parameters = { gain = 1.1 }
link = [{ delay = 10 }]
window = [{ actuator = "electric", start = 4800, end = 7200 }]
expect = [
    { within_limits = true },
    { safe_writes = true },
    { window = "electric", status = "ready" },
    { window = "electric", status = "at_risk", when = "never" },
]
"""


def test_check_measures_a_sensors_noise_and_suggests_it(start, lempc, monkeypatch):
    monkeypatch.setitem(OWN, "noisy", TANK.replace('unit = "m"', "noise = 0.05"))
    bench = Bench(start, "noisy", "--noise", 1, "--speed", 5)
    Path("plant.toml").write_text(TANK)
    told = lempc("check", bench.site.path).out
    [(name, noise)] = re.findall(r"Under \[states.(\w+)\], set noise = (\S+)", told)
    assert (name, float(noise)) == ("level", pytest.approx(0.05, rel=0.4))


def test_the_console_and_the_metrics_say_what_binds_and_what_wears(start, page):
    bench = Bench(start, "heaters", "--speed", 200)
    bench.site.path.write_text(bench.site.path.read_text().replace("enabled = false", "port = 0"))
    api = Api(start("run", bench.site.path, "--mode", "control").says(r"http://\S+")[0])
    page.goto(api.url)
    expect(page.locator("#binding")).to_contain_text("T is held by its high limit, 335")
    page.screenshot(path="console.png", full_page=True)

    def metric(pattern):
        found = re.search(rf"^lempc_{pattern}\S* (\S+)", api("GET", "/metrics").body.decode(), re.M)
        return float(found[1]) if found else 0

    eventually(lambda: metric('travel_total{actuator="steam"') > 0.3, "the steam to open")
    assert metric('limit_price{plant="heaters",variable="T"') == pytest.approx(1800, rel=0.02)
    assert page.errors == []


def test_a_run_with_noise_a_wrong_model_and_a_slow_link_keeps_its_limit_and_replays(lempc):
    noisy = HEATERS.replace("max = 335", "max = 335\nnoise = 0.2")
    Path("plant.toml").write_text(noisy + '[uncertainty]\ngain = "10%"')
    Path("wrong.scenario.toml").write_text(UNCERTAIN)
    assert "wrong: passed" in lempc("test", "wrong.scenario.toml", "--out", "runs").out
    assert_replays(load_site("runs/wrong-1/site.toml"))
