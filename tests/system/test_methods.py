"""The other methods over OPC UA, and work on a real Dask cluster."""

import json
import signal
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

from gateway.connections.site.site import load_site
from gateway.simulation.studies.pakkiriswamy import LOADS
from tests.support.bench import Bench
from tests.support.plants import write_site
from tests.support.processes import eventually
from tests.support.replays import assert_replays, recorded


@pytest.mark.long
def test_limits_hold_while_an_agents_worker_is_killed_and_it_comes_back(start, cluster):
    placement = 'workers = { heating = "one", cooling = "two", feeds = "two" }'
    settings = f'[cluster]\naddress = "{cluster.address}"\n{placement}'
    bench = Bench(start, "chen", "--lockstep", "--speed", 300, settings=settings)
    gateway, began = start("run", bench.site.path, "--mode", "control"), bench.time
    gateway.says("In control")
    eventually(lambda: bench.time > began + 150, "five cycles")
    assert "late or lost" not in gateway.output

    cluster.workers["one"].process.send_signal(signal.SIGKILL)
    gateway.says("The agent heating is late or lost")
    lost = bench.time
    eventually(lambda: bench.time > lost + 900, "thirty cycles without it")
    cluster.add_worker("one")
    gateway.says("Cleared: agent heating")
    gateway.stop()

    cycles, plant = recorded(bench.site), bench.site.plant
    assert {(cycle.authority, cycle.result) for cycle in cycles} == {("control", "optimizer")}
    states = np.array(
        [[cycle.measurements[name] for name in plant.states.names] for cycle in cycles]
    )
    assert plant.limit_excess(states).max() < 2e-4
    assert all(cycle.lyapunov <= cycle.level for cycle in cycles)
    assert "agent cooling" not in gateway.output
    assert_replays(bench.site)


@pytest.mark.long
def test_a_sweep_and_a_plan_are_the_same_on_a_cluster_even_if_a_worker_dies(start, lempc, cluster):
    write_site()
    Path("plant.toml").write_text(
        Path("plant.toml")
        .read_text()
        .replace("(pump +", "(gain * pump +")
        .replace("initial = 4", "initial = 9.8")
        + "[parameters]\ngain = 1\n[estimation]\nmismatch = false"
    )
    sweep = "study", "plant.toml", "--duration", 9, "--outage", "pump:6:8", "--shift", 2, "--json"
    sweep += "--vary", "gain=60%", "--runs", 6
    local = lempc(*sweep, "--processes", 2).json
    assert 0 < local["broke_a_limit"] < 6
    assert local["interval"][0] < local["broke_a_limit"] / 6 < local["interval"][1]

    Path("jobs.csv").write_text("actuator,duration,earliest,latest\npump,60,2067-01-01,2067-01-02")
    plan = "maintenance", "plan", "site.toml", "jobs.csv", "--json"
    assert lempc(*plan, "--cluster", cluster.address).json == lempc(*plan).json

    remote = start(*sweep, "--cluster", cluster.address)
    remote.says(r"\d+ runs")
    cluster.workers["two"].process.send_signal(signal.SIGKILL)
    assert remote.process.poll() is None, "the sweep was over before the kill"
    assert remote.ends() == 0
    assert json.loads(remote.output[remote.output.index("{") :]) == local


@pytest.mark.long
def test_the_boiler_follows_its_loads_within_its_rate_and_level_limits(lempc_bench):
    """On the bench, where the plant waits for the upper layer."""
    each = 900
    changes = [{"name": "demand", "start": k * each, "to": load} for k, load in enumerate(LOADS)]
    scenario = {"plant": "boiler", "duration": each * len(LOADS), "change": changes}
    outcome = lempc_bench.run(scenario, expect=[{"event": "upper layer has planned"}])
    assert not outcome.failures

    cycles = recorded(site := load_site(outcome.site))
    settled = [cycle.measurements["E"] for cycle in cycles[each // 12 - 1 :: each // 12]]
    assert settled == pytest.approx(list(LOADS), abs=0.5)
    inputs = np.array(
        [[cycle.inputs[name] for name in ("fuel", "steam", "feedwater")] for cycle in cycles]
    )
    seconds = np.diff([cycle.time.timestamp() for cycle in cycles])
    assert (np.abs(np.diff(inputs, axis=0)) <= np.outer(seconds, [0.007, 0.02, 0.05]) + 1e-5).all()
    assert max(abs(cycle.measurements["level"]) for cycle in cycles) < 0.5
    assert {cycle.authority for cycle in cycles} == {"control"}
    assert_replays(site, cycles[:60])


@pytest.mark.long
def test_the_operator_sees_the_candidates_and_applies_one(start, page):
    bench = Bench(start, "rooms", "--lockstep", "--speed", 8, "--stick", "heater:3:1")
    plant = Path("plant.toml")
    plant.write_text(
        plant.read_text().replace("prognosis = {", 'prognosis = { apply = "operator",')
    )
    gateway = start("run", bench.site.path, "--mode", "control", "--console", 0)
    page.goto(gateway.says(r"http://\S+")[0])
    expect(page.locator("#alarms")).to_contain_text("waits for your choice")
    expect(page.locator("#prognosis-summary")).to_contain_text("the old setpoints with spare")
    expect(page.locator("#predictions figure")).to_have_count(2)
    assert bench.read("spare.PV") == [0]

    page.locator("#candidates tbody tr").first.get_by_role("button").click()
    page.locator("#dialog-submit").click()
    expect(page.locator("#candidates")).to_contain_text("In force")
    eventually(
        lambda: bench.read("near.PV", "spare.PV") == pytest.approx([2, 1], abs=0.05), "recovery"
    )
    page.get_by_label("Which log").select_option("audit")
    expect(page.locator("#log")).to_contain_text("Chose the reconfiguration")
    assert page.errors == []
    page.screenshot(path="console.png", full_page=True)
    gateway.stop()
    assert_replays(load_site(bench.site.path))
