"""A crew on the pump of a gateway process, while each kind of thing goes wrong around them."""

import time
from pathlib import Path

import pytest
from playwright.sync_api import expect

from gateway.base.instants import format_instant, from_seconds
from tests.support.browser import Api
from tests.support.dcs import LEVEL
from tests.support.plants import TANK
from tests.support.processes import ROOT, eventually
from tests.support.sql import book, execute, statuses

SABOTAGE = {"PYTHONPATH": str(ROOT / "tests/support/sabotage")}
CONSOLE = "[console]\nport = 0"


def shown(api, name="pump"):
    windows = api.get("/api/status")["windows"]
    return next((w["safe_to_isolate"] for w in windows if w["actuator"] == name), None)


@pytest.mark.long
def test_nothing_but_a_release_moves_it(start, dcs, lempc, database_url):
    def run():
        gateway = start("run", site.path, "--mode", "control", env=SABOTAGE)
        gateway.says("In control")
        return gateway, Api(gateway.says(r"http://\S+")[0])

    def edit(change):
        execute(site, f"UPDATE maintenance_window SET {change} WHERE id = 1")
        dcs.beats(3)

    site = dcs.site(f'database = "{database_url}"\n{CONSOLE}', "ready_margin = 900\nlease = 600")
    gateway, api = run()
    book(site, "pump", time.time() + 800, time.time() + 3600)
    eventually(lambda: shown(api) and api.get("/api/windows")[0]["status"] == "ready", "ready")
    isolated = time.time()

    lempc("limits", "set", site.path, "pump", "--min", 3)
    gateway.says("pump is isolated, so it stays at 0")
    lempc("limits", "clear", site.path, "pump")
    dcs.stop()
    eventually(lambda: statuses(site) == ["at_risk"], "ready to be withdrawn")
    eventually(lambda: not shown(api), "the console to hear of it")
    assert not api.get("/api/windows")[0]["safe_to_isolate"]
    dcs.start()
    gateway.says("In control", 2)

    edit("starts_at = '2020-01-01'")
    eventually(lambda: statuses(site) == ["active"])
    assert "pump stays out" in api("PATCH", "/api/windows/1", {"end": "+2s"}).json["notices"][0]
    assert "pump stays out" in lempc("maintenance", "move", site.path, 1, "--start", "+24h").out
    edit("ends_at = 'teatime'")
    gateway.says("alarm: Window 1: Its row")
    assert (shown(api), api.get("/api/status")["health"]) == (False, "alarm")

    book(site, "valve", time.time() + 7200, time.time() + 7300)
    execute(site, "INSERT INTO maintenance_window (plant, actuator, starts_at, ends_at) "
            "VALUES ('tnak', 'valve', '2097-01-01', '2097-01-02')")  # fmt: skip
    gateway.says("Window 3 is invalid: No gateway runs a plant 'tnak'")
    Path("clock-step").write_text("86400")
    gateway.says("alarm: The plant's clock was stepped")
    dcs.beats(3)
    Path("clock-step").write_text("-600")
    dcs.beats(3)
    assert statuses(site)[1] in ("planned", "at_risk")

    gateway.process.kill()
    gateway.ends()
    execute(site, "DELETE FROM maintenance_window")
    Path("plant.toml").write_text(TANK.replace("pump", "feeder").replace('"tank"', '"vessel"'))
    site.path.write_text(site.path.read_text().replace("[tags.pump]", "[tags.feeder]"))
    gateway, api = run()
    dcs.beats()
    assert dcs.written("pump", isolated) == []

    assert api("POST", "/api/windows/1/complete").json["status"] == "done"
    eventually(lambda: max(dcs.written("pump", isolated), default=0) > 1, "the pump to be used")
    api("PUT", "/api/mode", {"mode": "shadow"})
    eventually(lambda: api.get("/api/status")["sentence"].startswith("Only watching"))
    begins = time.time()
    execute(site, "INSERT INTO maintenance_window (plant, actuator, starts_at, ends_at) "
            "VALUES ('vessel', 'feeder', '2020-01-01', '2097-01-01')")  # fmt: skip
    gateway.says("feeder is not at its rest")
    api("PUT", "/api/mode", {"mode": "control"})
    dcs.beats(6)
    assert (dcs.written("pump", begins), shown(api, "feeder")) == ([], False)
    assert statuses(site) == ["at_risk"]
    gateway.stop()


def test_a_late_crew_is_chased_and_hands_back_in_the_console(start, dcs, webhook, page):
    notify = f'[notify]\nurls = ["json://{webhook.address}/s3cr3t"]'
    site = dcs.site(f"{CONSOLE}\n{notify}", 'hand_back = "confirm"\nready_margin = 900\nchase = 3')
    gateway = start("run", site.path, "--mode", "control")
    page.goto(gateway.says(r"http://\S+")[0])
    gateway.says("In control")
    book(site, "pump", time.time() + 120, time.time() + 3600)
    webhook.hears("pump is safe to isolate")
    isolated, row = time.time(), page.locator('tr[data-id="1"]')
    row.get_by_role("button", name="Isolate").click()
    page.get_by_role("button", name="Sign on").click()
    expect(page.locator("#dialog")).to_be_hidden()

    book(site, "pump", time.time() - 60, time.time() + 3)
    webhook.hears("Window 2 is overdue: pump has not been handed back", times=2)
    alarm = page.locator('li[data-subject="overdue 2"]')
    alarm.get_by_role("button", name="Shelve").click()
    page.locator("#dialog-submit").click()
    expect(alarm).to_contain_text("Shelved until")

    for number in (1, 2):
        assert dcs.written("pump", isolated) == []
        page.locator(f'tr[data-id="{number}"]').get_by_role("button", name="Complete").click()
        expect(page.locator("#dialog")).to_contain_text("Make sure that the crew is clear")
        page.get_by_role("button", name="The work is done").click()
        webhook.hears(f"pump is handed back: window {number} was completed by console")
    eventually(lambda: dcs.values[LEVEL] > 700, "the pump to be used")
    assert dcs.written("pump", isolated)[0] == pytest.approx(0, abs=1e-3), "where it was"
    alarm.get_by_role("button", name="Acknowledge").click()
    expect(alarm).to_contain_text("Acknowledged by console")
    gateway.stop()
    assert "s3cr3t" not in gateway.output
    crew = execute(site, "SELECT action FROM audit WHERE who LIKE 'console%' ORDER BY id")
    assert {"isolate", "shelve", "hand back", "acknowledge"} <= {action for (action,) in crew}
    assert page.errors == []


@pytest.mark.long
def test_a_ready_job_is_extended_postponed_and_released_in_the_console(start, dcs, page):
    site = dcs.site(CONSOLE, 'hand_back = "confirm"\nready_margin = 900')
    gateway = start("run", site.path, "--mode", "control")
    page.goto(gateway.says(r"http://\S+")[0])
    gateway.says("In control")
    begins = round(time.time()) + 800
    book(site, "pump", begins, begins + 3600)
    row, submit = page.locator('tr[data-id="1"]'), page.locator("#dialog-submit")
    expect(row).to_contain_text("Safe to isolate")

    said_before = len(gateway.output)
    row.get_by_role("button", name="Extend").click()
    page.get_by_label("New end").fill(format_instant(from_seconds(begins + 600)))
    submit.click()
    expect(page.locator("#dialog")).to_contain_text("50 min before the present end")
    page.get_by_label("New end").fill("+30min")
    submit.click()
    expect(page.locator("#dialog")).to_contain_text("30 min after the present end")
    submit.click()
    expect(page.locator("#dialog")).to_be_hidden()
    expect(row).to_contain_text("1 h 30 min")
    dcs.beats()
    assert "Do not isolate" not in gateway.output[said_before:]

    row.get_by_role("button", name="Move").click()
    page.locator("input[name=start]").fill("+24h")
    submit.click()
    expect(page.locator("#dialog")).to_contain_text("release the window")
    submit.click()
    expect(row).to_contain_text("Do not isolate")
    row.get_by_role("button", name="Release").click()
    held_until = time.time()
    page.get_by_role("button", name="Give it back").click()
    gateway.says("pump is handed back: window 1 was released by console")
    eventually(lambda: max(dcs.written("pump", held_until), default=0) > 1, "the pump to be used")
    eventually(lambda: statuses(site) == ["planned"])
    gateway.stop()
    assert page.errors == []
