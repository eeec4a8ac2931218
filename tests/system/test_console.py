"""The console of a running gateway."""

import re
import socket
from pathlib import Path

import psutil
import pytest
from playwright.sync_api import expect

from tests.support.browser import Api, scada_reads
from tests.support.plants import text_of
from tests.support.processes import WINDOWS, eventually
from tests.support.sql import execute

NOTE = "<img src=x onerror=alert(1)> seal"
WATCH_STATUS = """() => {
    window.seen = [];
    new MutationObserver(() => {
        const status = document.querySelector('tr[data-id="2"] .status')?.textContent;
        if (status && status !== seen.at(-1)) seen.push(status);
    }).observe(document.body, { childList: true, subtree: true, characterData: true });
}"""


@pytest.mark.long
def test_a_window_is_booked_in_the_demo_and_goes_from_planned_to_done(start, page):
    plant = Path("plant.toml")
    plant.write_text(text_of("tank").replace("horizon = 6", "horizon = 6\nready_margin = 3"))
    demo = start("demo", plant, "--duration", 3000, "--speed", 1.5, "--console", 0)
    url = demo.says(r"http://\S+")[0]
    page.goto(url)
    expect(page.locator("#authority")).to_have_text("In control")
    expect(page.locator("#stale")).to_be_hidden()
    page.evaluate(WATCH_STATUS)

    page.get_by_role("button", name="Book a window").click()
    page.get_by_label("Actuator").select_option("pump")
    page.get_by_label("Note").fill(NOTE)
    page.locator("[name=end]").fill("+5")
    # The first verdict waits for a design, so the time is chosen only once that is there.
    for delay in ("+300", "+22"):
        page.locator("[name=start]").fill(delay)
        page.get_by_role("button", name="Check").click()
        expect(page.locator("#dialog-answer")).to_contain_text(
            re.compile("Safe.*Expected cost: \\d")
        )
    page.get_by_role("button", name="Book", exact=True).click()

    row = page.locator('tr[data-id="2"]')
    expect(row).to_contain_text(NOTE)
    expect(page.locator("#next")).to_contain_text(re.compile(r"pump out in \d+ s.*Do not isolate"))
    expect(page.locator("#next")).to_contain_text("Safe to isolate")
    expect(row).to_be_hidden()
    seen = page.evaluate("seen")
    assert seen[0] == "planned"
    assert seen == [each for each in ("planned", "preparing", "ready", "active") if each in seen]
    assert "active" in seen
    expect(page.locator("figure").first).to_contain_text(re.compile(r"level[\d.]+ m"))
    page.set_viewport_size({"width": 375, "height": 700})
    eventually(
        lambda: page.evaluate("document.documentElement.scrollWidth") <= 375, "a narrow page"
    )
    page.goto(f"{url}planner?q=seal")
    expect(row.locator(".status")).to_have_text("done")
    assert page.errors == []

    def costs():
        report = Api(url)("GET", "/api/report?window=2").body.decode()
        windows = report.partition('id="windows"')[2].partition("</table>")[0]
        found = re.findall(r'<td class="number">([\d.]+)<', windows)
        return len(found) == 2 and "not included" not in windows and found

    predicted, actual = map(float, eventually(costs, "the plant to be back"))
    assert actual == pytest.approx(predicted, rel=0.15)
    demo.stop()
    expect(page.locator("#stale")).to_contain_text("STALE DATA")


@pytest.mark.long
@pytest.mark.skipif(WINDOWS, reason="Wine does not tell which process has a port")
def test_modes_alarms_and_stale_data_reach_the_api_and_scada(start, dcs):
    site = dcs.site('[console]\nport = 0\n[status_server]\nendpoint = "opc.tcp://127.0.0.1:0"')
    gateway = start("run", site.path)
    api, scada = Api(gateway.says(r"http://\S+")[0]), gateway.says(r"status server is on (\S+)")[1]
    eventually(lambda: api("GET", "/healthz", status=None).status == 200, "health")
    assert dcs.writes == []

    api("PUT", "/api/mode", {"mode": "control"})
    dcs.beats()
    assert dcs.written("pump")[0] == 2.0, "the first write is the actual position"
    dcs.values["pump.Remote"] = False
    eventually(lambda: "pump has failed" in str(api.get("/api/status")["alarms"]), "the alarm")
    names = "Gateway.Authority", "Gateway.Health", "pump.InService", "pump.SafeToIsolate"
    eventually(
        lambda: [v for v, _ in scada_reads(scada, *names)] == ["control", "alarm", False, False]
    )
    assert b'lempc_out_of_service{actuator="pump",plant="tank"} 1.0' in api("GET", "/metrics").body

    port = int(api.url.split(":")[-1].strip("/"))
    children = psutil.Process(gateway.process.pid).children()
    [console] = [
        c for c in children if any(each.laddr.port == port for each in c.net_connections())
    ]
    console.kill()
    gateway.says("The console is down")
    dcs.beats()
    gateway.says("Cleared: console")

    assert api("PUT", "/api/mode", {"mode": "shadow"}).json["authority"] == "shadow"
    eventually(lambda: api.get("/api/status")["sentence"].startswith("Only watching"))
    dcs.stays_silent()
    assert len(execute(site, "SELECT * FROM gateway_lease")) == 1, "no standby may take over"
    assert [line["after"] for line in api.get("/api/audit")] == [
        {"mode": "shadow"},
        {"mode": "control"},
    ]

    dcs.stop()
    eventually(lambda: api("GET", "/healthz", status=None).json == {"health": "stale"}, "staleness")
    eventually(lambda: scada_reads(scada, *names[:2]) == [("shadow", False), ("stale", True)])
    gateway.stop()


@pytest.mark.long
def test_a_port_that_was_asked_for_and_is_taken_is_an_error(start, dcs):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        gateway = start("run", dcs.site().path, "--console", taken.getsockname()[1])
        assert gateway.ends() == 1
    assert "The console cannot listen" in gateway.output
