"""A crew's work on a phone, beside a gateway that controls the tank."""

import re
import signal
import time

import pytest
from playwright.sync_api import expect

from gateway.base.instants import parse_instant
from tests.support.browser import press, tab_to, type_into
from tests.support.processes import WINDOWS, eventually
from tests.support.sql import book, execute

pytestmark = pytest.mark.long

PHONE = {"width": 390, "height": 760}
SAFE = re.compile("^Safe to isolate")
STOP = re.compile("^Do not isolate")
# The phone's clock goes on while it sleeps, but its timers and its steady clock stand still.
WAKE_AN_HOUR_LATER = "() => { const now = Date.now; Date.now = () => now() + 3600e3; }"
HIDE_AND_SHOW = """async () => {
    document.dispatchEvent(new Event("visibilitychange"));
    await null;
    return document.getElementById("state").textContent;
}"""


@pytest.fixture
def job(station, page):
    """Book a window of the pump that is ready at once, and give its id."""
    page.set_viewport_size(PHONE)
    begins = round(time.time()) + 240
    book(station.site, "pump", begins, begins + 900)
    [(number,)] = execute(station.site, "SELECT max(id) FROM maintenance_window")
    execute(
        station.site,
        "UPDATE maintenance_window SET external_id = 'WO-' || id, note = '<b>seal</b>' "
        f"WHERE id = {number}",
    )
    yield number
    station.api("POST", f"/api/windows/{number}/complete", status=None)


def opened(station, page, job):
    page.goto(f"{station.api.url}crew?window={job}")
    expect(page.locator("#state")).to_have_text(SAFE)
    return page.locator("#state")


def length_of(station, job):
    row = station.api.get(f"/api/windows/{job}")
    return (parse_instant(row["ends_at"]) - parse_instant(row["starts_at"])).total_seconds()


def test_a_job_is_found_signed_on_to_and_handed_back_on_a_phone(station, page, job):
    page.goto(f"{station.api.url}crew")
    type_into(page.get_by_role("searchbox"), f"wo-{job}")
    tab_to(page.get_by_role("link", name=f"order WO-{job}")).press("Enter")
    state = page.locator("#state")
    expect(state).to_have_text(SAFE)
    isolated = time.time()
    expect(page.locator("main")).to_contain_text("<b>seal</b>")
    assert state.locator("b").evaluate("b => parseFloat(getComputedStyle(b).fontSize)") >= 40
    for button in page.locator(".buttons button").all():
        box = button.bounding_box()
        assert box["height"] >= 60
        assert box["y"] + box["height"] <= PHONE["height"], "no scrolling is needed"
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]

    for name in ("Fitter", "Electrician"):
        press(page.locator("main"), "Sign on")
        type_into(page.get_by_label("Your name"), name).press("Enter")
        expect(page.locator("#dialog")).to_be_hidden()
    expect(page.locator("#signed-on li")).to_contain_text(["Fitter", "Electrician"])

    press(page, "Hand back")
    expect(page.locator("#dialog")).to_contain_text(re.compile("clear.*Fitter.*Electrician"))
    assert station.dcs.written("pump", isolated) == []
    press(page, "The work is done")
    expect(state).to_have_text(re.compile("^Handed back"))
    eventually(lambda: station.dcs.written("pump", isolated), "the pump to be used")


def test_an_extension_is_previewed_and_counts_once_when_its_reply_is_lost(station, page, job):
    def lose_the_first_reply(route):
        replies.append(route.fetch(timeout=0))
        if len(replies) == 1:
            route.abort()
        else:
            route.fulfill(response=replies[-1])

    replies = []
    page.route("**/extend", lose_the_first_reply)
    opened(station, page, job)
    answer = page.locator("#dialog-answer")
    press(page, "Extend")
    type_into(page.get_by_label("New end"), "+3").press("Enter")
    expect(answer).to_contain_text(re.compile("3 s after the present end.*no unit is seconds"))
    press(page, "I meant 3 min")
    expect(answer).to_contain_text("3 min after the present end")
    assert length_of(station, job) == 900

    page.keyboard.press("Enter")
    expect(answer).to_contain_text("does not answer")
    assert length_of(station, job) == 1080
    page.keyboard.press("Enter")
    expect(page.locator("#dialog")).to_be_hidden()
    assert [each.status for each in replies] == [200, 200]
    assert length_of(station, job) == 1080
    [line] = station.api.get(f"/api/audit?q=extended+window+{job}+(pump)")[:1]
    assert line["text"].startswith(f"Extended window {job} (pump) by 3 min, to end at")


def test_a_phone_that_slept_does_not_say_safe_until_it_has_heard_again(station, page, job):
    state = opened(station, page, job)
    assert STOP.match(page.evaluate(HIDE_AND_SHOW)), "it is withdrawn before anything is drawn"
    expect(state).to_have_text(SAFE)

    # With the steady clock stopped and no answer coming, only the wall clock can tell.
    page.route("**/api/**", lambda route: None)
    page.evaluate("() => { const now = performance.now(); performance.now = () => now; }")
    page.evaluate(WAKE_AN_HOUR_LATER)
    expect(page.locator("#stale")).to_contain_text("has not answered for 1 h")
    expect(state).to_have_text(STOP)
    expect(page.get_by_role("button", name="Sign on")).to_be_disabled()
    page.unroute_all(behavior="ignoreErrors")


@pytest.mark.skipif(WINDOWS, reason="Windows cannot stop a process by a signal")
def test_a_frozen_gateway_is_not_said_to_be_in_control_or_safe(station, page, job):
    state = opened(station, page, job)
    expect(page.locator("#authority")).to_have_text("In control")
    station.gateway.process.send_signal(signal.SIGSTOP)
    try:
        expect(page.locator("#authority")).to_have_text("Unknown")
        expect(state).to_have_text(STOP)
        assert station.api.get("/api/status")["authority"] is None
        metrics = station.api("GET", "/metrics").body.decode()
        assert 'lempc_authority{authority="control",plant="tank"} 0.0' in metrics
        station.api("POST", f"/api/windows/{job}/isolate", status=409)
    finally:
        station.gateway.process.send_signal(signal.SIGCONT)
    expect(page.locator("#authority")).to_have_text("In control")
