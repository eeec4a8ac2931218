"""An operator's work in a browser, beside a gateway that controls the tank."""

import re
import time

import pytest
from playwright.sync_api import expect

from gateway.base.instants import parse_instant
from tests.support.browser import press, tab_to, type_into
from tests.support.dcs import LEVEL
from tests.support.processes import eventually
from tests.support.sql import execute

pytestmark = pytest.mark.long


@pytest.fixture
def screen(station, page):
    page.goto(station.api.url)
    yield page
    execute(station.site, "DELETE FROM operator_limit")
    eventually(lambda: station.api.get("/api/waiting-limits") == {}, "the limits to be lifted")


def figure_in(cell):
    return float(cell.inner_text().replace("\u2013", "nan"))


def check_limit(page, name, side, text):
    if not page.locator("#dialog").is_visible():
        press(page, f"Limits of {name}")
    type_into(page.get_by_role("textbox", name=f"{side} limit"), text).press("Enter")
    return page.locator("#dialog-answer")


def test_the_table_has_each_variable_with_its_target_what_binds_and_its_switch(station, screen):
    level, pump, valve = (
        screen.locator(f'tr[data-name="{n}"]') for n in ("level", "pump", "valve")
    )
    # By hand, the tank earns most at level 10, with pump 6 and valve 4.
    for row, target in ((level, 10), (pump, 6), (valve, 4)):
        cell = row.locator(".target")
        eventually(lambda c=cell, t=target: figure_in(c) == pytest.approx(t, abs=0.2), "a target")
    expect(level.locator(".binds")).to_have_text("high limit")
    expect(valve.locator(".binds")).to_be_empty()
    expect(level.locator(".max")).to_have_text("10")
    expect(screen.locator("#sentence")).to_have_text(
        "Running for the best profit with all actuators in service."
    )
    trend = screen.locator('figure[data-name="level"] [role=img]')
    expect(trend).to_have_accessible_name(re.compile("measured from .*predicted from"))

    for tag, row, shown in (("valve.On", valve, "Off"), ("pump.Remote", pump, "No permit")):
        station.dcs.values[tag] = False
        expect(row.locator(".switch")).to_have_text(shown)
        station.dcs.values[tag] = True
        expect(row.locator(".switch")).to_have_text("On")


def test_a_limit_is_read_as_typed_and_one_that_cannot_be_kept_is_pointed_out(station, screen):
    expect(check_limit(screen, "outlet", "low", "1,000")).to_contain_text("mean 1 or 1000?")
    # The outlet settles at the level, which may not pass 10.
    expect(check_limit(screen, "outlet", "low", "11")).to_contain_text("cannot be kept")
    with screen.expect_response(re.compile("dry_run")):
        screen.keyboard.press("Enter")
    expect(screen.get_by_role("button", name="Apply anyway")).to_be_visible()
    assert station.api.get("/api/limits") == {}

    expect(check_limit(screen, "outlet", "low", "0,3")).to_have_text("The low limit will be 0.3.")
    screen.keyboard.press("Enter")
    expect(screen.locator('tr[data-name="outlet"] .min')).to_have_text("0.3")
    assert station.api.get("/api/limits") == {"outlet": {"min": 0.3, "max": None}}


def test_editing_one_side_of_a_limit_leaves_what_others_did_to_the_other(station, screen):
    api, dialog = station.api, screen.locator("#dialog")
    press(screen, "Limits of level")
    expect(dialog).to_be_visible()
    api("PUT", "/api/limits/level", {"max": 9.9})
    answer = check_limit(screen, "level", "low", "1")
    expect(answer).to_contain_text("someone else has set the high limit to 9.9 m. It stays.")

    api("PUT", "/api/limits/level", {"max": 9.8})
    screen.keyboard.press("Enter")
    expect(answer).to_contain_text("Someone else has just changed the limits of level.")
    screen.keyboard.press("Enter")
    expect(answer).to_contain_text("The low limit will be 1 m.")
    tab_to(screen.get_by_role("button", name="Apply")).press("Space")
    expect(dialog).to_be_hidden()
    assert api.get("/api/limits") == {"level": {"min": 1, "max": 9.8}}

    screen.route("**/api/limits", lambda route: route.abort())
    press(screen, "Limits of level")
    expect(dialog).to_contain_text("could not be read")
    expect(dialog.locator("input")).to_have_count(0)


def test_a_limit_that_is_set_while_the_link_is_down_shows_as_waiting(station, screen):
    waiting, high = screen.locator("[data-waiting]"), screen.locator('[data-name="pump"] .max')
    station.dcs.answering.clear()
    try:
        expect(screen.locator("#stale")).to_contain_text("the plant was last read")
        expect(check_limit(screen, "pump", "high", "5,5")).to_contain_text("will be 5.5")
        tab_to(screen.get_by_role("button", name="Apply")).press("Space")
        expect(waiting).to_contain_text(re.compile("Waiting pump: .*high limit 5.5"))
        expect(high).to_have_text("6")
    finally:
        station.dcs.answering.set()
    expect(high).to_have_text("5.5")
    expect(waiting).to_be_hidden()


def test_alarm_rows_stay_put_under_a_countdown_and_a_second_click(station, screen):
    def counting_down(route):
        status = route.fetch().json()
        for alarm in status["alarms"] + status["quiet_alarms"]:
            alarm["message"] = f"{time.monotonic():012.3f} s left."
        route.fulfill(json=status)

    def listed():
        alarms = station.api.get("/api/alarms")
        return {each["subject"]: each for each in alarms if "limit row" in each["subject"]}

    station.api("POST", "/api/alarms/acknowledge", {})
    for name in ("first", "second"):
        execute(station.site, "INSERT INTO operator_limit VALUES ('tank', :name, 1, 2)", name=name)
    eventually(lambda: len(listed()) == 2, "both alarms")
    execute(station.site, "DELETE FROM operator_limit")
    rows = screen.locator('li[data-subject^="limit row"]')
    expect(rows).to_contain_text(["Cleared", "Cleared"])
    upper, lower = (rows.nth(index).get_attribute("data-subject") for index in (0, 1))
    screen.route("**/api/status", counting_down)

    def redrawn():
        """Keep the hand moving until the messages have changed."""
        before = rows.last.inner_text()
        eventually(lambda: screen.mouse.move(*place) or rows.last.inner_text() != before)

    button = rows.first.get_by_role("button", name="Acknowledge")
    button.hover()
    box = button.bounding_box()
    place = box["x"] + 5, box["y"] + 5
    screen.mouse.down()
    redrawn()
    screen.mouse.up()
    eventually(lambda: screen.mouse.move(*place) or upper not in listed(), "the click to count")
    eventually(lambda: screen.mouse.move(*place) or button.is_disabled(), "the page to show it")
    expect(button).to_be_focused()
    screen.mouse.click(*place)
    redrawn()
    assert rows.first.get_attribute("data-subject") == upper
    assert not listed()[lower]["acknowledged"]
    screen.unroute_all(behavior="ignoreErrors")


def test_a_laboratory_value_is_typed_checked_and_stored_once(station, screen):
    answer = screen.locator("#dialog-answer")
    press(screen, "Laboratory value…")
    type_into(screen.get_by_label("Value", exact=True), "95")
    type_into(screen.get_by_label("Sampled"), "-5s").press("Enter")
    expect(answer).to_contain_text("95 is not plausible for purity")
    before = time.time()
    type_into(screen.get_by_label("Value", exact=True), "0,95").press("Enter")
    expect(answer).to_contain_text("purity was 0.95 % at")
    after = time.time()
    screen.keyboard.press("Enter")
    expect(screen.locator("#dialog")).to_be_hidden()

    [(value, sampled)] = execute(station.site, "SELECT value, sampled_at FROM lab_result")
    assert value == 0.95
    assert before - 10 < parse_instant(sampled).timestamp() < after
    station.api("POST", "/api/lab", {"output": "purity", "value": 0.95, "sampled": sampled}, 201)
    assert len(station.api.get("/api/lab")) == 1, "sent again, it is not counted twice"
    assert station.api.get("/api/audit?q=laboratory")[0]["who"] == "console at 127.0.0.1"


def test_what_if_shows_a_lower_limit_beside_the_present_course_and_changes_nothing(station, page):
    eventually(lambda: station.dcs.values[LEVEL] > 970, "the tank to be full")
    audit = execute(station.site, "SELECT count(*) FROM audit")
    page.goto(f"{station.api.url}what-if")
    press(page, "Add a limit")
    type_into(page.get_by_label("High limit"), "8,0")
    type_into(page.get_by_label("For how long"), "1 year").press("Enter")
    expect(page.locator(".trouble")).to_contain_text("not a duration")
    type_into(page.get_by_label("For how long"), "30s").press("Enter")

    expect(page.locator("#result")).to_contain_text(re.compile(r"It would earn [\d.]+ less"))
    present = page.get_by_role("row", name="Earned").locator("td").first
    assert figure_in(present) == pytest.approx(30 * 6.6, rel=0.05)
    level = page.locator('figure[data-name="level"] [role=img]')
    expect(level).to_have_accessible_name(
        re.compile(r"present from (9|10).* if from [5-8].*limit 8$")
    )
    assert execute(station.site, "SELECT count(*) FROM audit") == audit
    assert station.api.get("/api/status")["limits"]["level"] == [0, 10]
