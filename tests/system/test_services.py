"""A service from coming due to its meter starting again, with `sim` and `run` as processes."""

import time
from datetime import datetime
from pathlib import Path

import pytest

from tests.support import plants
from tests.support.bench import Bench
from tests.support.processes import eventually
from tests.support.replays import assert_replays
from tests.support.sql import execute, statuses

pytestmark = pytest.mark.long


def test_a_service_comes_due_and_is_done_across_a_restart(start, lempc, monkeypatch):
    metered = plants.text_of("exchanger").replace("cost =", "every = { run_hours = 16 }\ncost =")
    # The simulator goes a whole period at a time, so the hand-over has to as well.
    hourly = metered.replace("period = 1800", "period = 3600\nhand_over_period = 3600")
    monkeypatch.setitem(plants.OWN, "metered", hourly)
    soon = time.gmtime(time.time() + 3 * 3600)
    task = (
        f'[[task]]\ncron = "0 {soon.tm_hour} {soon.tm_mday} * *"\ndo = "report"\nfolder = "pages"'
    )
    bench = Bench(start, "metered", "--lockstep", "--speed", 7200, settings=task)
    site = bench.site
    policy = '[policy]\nhand_back = "confirm"\nresume_cycles = 1'
    site.path.write_text(site.path.read_text().replace("[policy]", policy))

    def due():
        [row] = lempc("maintenance", "due", site.path, "--json").json
        return row

    def counted():
        return max(execute(site, "SELECT run_hours FROM service_due"), default=[0])[0]

    def run():
        program = start("run", site.path, "--mode", "control")
        program.says("In control")
        return program

    def has_caught_up():
        [(last,)] = execute(site, "SELECT max(counted_at) FROM service_due")
        return last and datetime.fromisoformat(f"{last}Z").timestamp() > bench.time - 1800

    def step_until(condition):
        """The plant waits for each of the gateway's cycles, however slow the machine is."""
        for _ in range(20):
            eventually(has_caught_up)
            if condition():
                return
            bench.call("Step")
        pytest.fail(gateway.output)

    began = bench.time
    bench.call("Pause")
    gateway = run()
    step_until(lambda: counted() >= 2)
    gateway.stop()
    bench.call("Step")
    gateway = run()
    step_until(lambda: counted() >= 8)
    gateway.says("cleaning of flow is due in")
    row = due()
    assert row["unknown_hours"] == pytest.approx(1)
    assert row["run_hours"] + row["unknown_hours"] == pytest.approx(row["days"] * 24, abs=0.01)

    [window] = lempc("maintenance", "plan", site.path, "--due", "--book", "--json").json["windows"]
    assert (window["actuator"], window["verdict"]["safe"]) == ("flow", True)
    step_until(lambda: statuses(site)[0] not in ("planned", "preparing"))
    bench.call("Resume")
    eventually(lambda: execute(site, "SELECT safe_to_isolate FROM window_state") == [(1,)])
    assert "It is safe to isolate flow" in lempc("maintenance", "isolate", site.path, 1).out
    assert bench.read("flow.PV") == [0]
    assert 9.6 <= counted() <= 16
    bench.write("flow for cleaning.Permit", False)
    eventually(lambda: bench.read("fouling.PV") < [1e-4])
    bench.write("flow for cleaning.Permit", True)

    lempc("maintenance", "complete", site.path, 1)
    gateway.says("The meter of cleaning starts again")
    eventually(lambda: bench.read("flow.PV") > [0.9])
    eventually(lambda: list(Path("pages").glob("exchanger-*.html")))
    gateway.stop()
    row = due()
    assert (statuses(site), row["window_id"], row["unknown_hours"]) == (["done"], None, 0)
    assert row["run_hours"] <= 24 * row["days"] + 1 < (bench.time - began) / 3600 - 9
    assert_replays(site)


def test_the_demo_books_and_does_a_cleaning(lempc):
    text = plants.text_of("exchanger").replace("0.0015", "0.03").replace("1800", "3600")
    Path("quick.toml").write_text(text)
    shown = lempc("demo", "quick.toml", "--no-console", "--duration", 32 * 3600).out
    assert " ".join(shown.split()).count("window of flow for cleaning done") == 1
    lempc("history", "export", "lempc-demo/run-1/site.toml", "--csv", "history.csv")
    *_, last = Path("history.csv").read_text().splitlines()
    assert 0 < float(last.split(",")[1]) < 0.3
