"""Looking into the past in a browser: trends, the log and the audit trail. And logging in."""

import re
from dataclasses import replace

import pytest
from playwright.sync_api import expect

from gateway.base.instants import from_seconds
from gateway.connections.store.database import Database
from gateway.connections.store.records import Change, Event
from gateway.connections.store.versions import Version, Versions
from gateway.views.console.settings import users_of
from tests.support.browser import Api, press, tab_to, type_into
from tests.support.console import served
from tests.support.history import ORIGIN, cycle, record
from tests.support.plants import make, write_site

pytestmark = pytest.mark.long

# The origin is 2023-11-14 20:00 UTC, which is 05:00 on the next day in Tokyo.
NARROWED = {"seen": {"steady": 0.0, "limits": [{"name": "level", "upper": 8}]}}


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """Serve two minutes of history. The level's limit was 9 in an older plant file, and then 8."""
    site = write_site(extra='timezone = "Asia/Tokyo"', folder=tmp_path_factory.mktemp("archive"))
    older = Version.of(make("tank", {"states.level.max": 9}), "engineer")
    cycles = [replace(cycle(n / 2), version=older.version) for n in range(120)]
    cycles += [replace(cycle(n / 2, level=7), briefing=NARROWED) for n in range(120, 240)]
    events = [
        Event("tank", from_seconds(ORIGIN + n), "info" if n % 10 else "alarm", "x", f"Event {n}.")
        for n in range(45)
    ]
    held = "100% held until 2023-11-14T21:00:00+00:00."
    events.append(Event("tank", from_seconds(ORIGIN + 86400), "info", "x", held))
    row = {"actuator": "pump", "starts_at": "2023-11-14T20:00:00+00:00", "status": "active"}
    before, after = (row | {"ends_at": f"2023-11-14T21:{m}:00+00:00"} for m in ("00", "30"))
    changes = [Change("tank", "fitter", "move", "window 7", before, after)]
    changes += [Change("tank", "day", "limit", "level", None, {"high": n}) for n in range(30)]
    with Database(site) as database:
        Versions(database, "tank").add(older)
        record(database, [*cycles, *events, *changes])
    with served(site) as url:
        yield site, url


def test_trends_go_to_a_past_time_zoom_and_show_the_limits_as_they_were(archive, page):
    page.goto(archive[1])
    period, level = page.locator("#trend-period"), page.locator('[data-name="level"] [role=img]')
    type_into(page.get_by_label("Find a trend"), "lev")
    expect(page.locator("#trends figure")).to_have_count(1)
    page.get_by_label("Time to go to").fill("2023-11-15T05:01")
    tab_to(page.get_by_label("Time to go to")).press("Enter")
    expect(period).to_have_text("The past: 2023-11-15 05:00:30 to 2023-11-15 05:01:30")
    expect(level).to_have_accessible_name(
        "level: measured from 4 to 7 m; low limit 0; high limit 9, then 8"
    )

    press(page, "Zoom in")
    press(page, "◀ Earlier")
    press(page, "◀ Earlier")
    expect(level).to_have_accessible_name(re.compile("from 4 to 4 m.*high limit 9$"))
    press(page, "Zoom out")
    press(page, "Later ▶")
    expect(period).to_have_text("The past: 2023-11-15 05:00:45 to 2023-11-15 05:01:45")
    expect(page.locator("#trends")).to_have_attribute("aria-busy", "false")
    plot = level.locator(".u-over")
    width = plot.bounding_box()["width"]
    left, right = ({"x": share * width, "y": 20} for share in (0.5, 0.9))
    plot.drag_to(plot, source_position=left, target_position=right)
    expect(level).to_have_accessible_name(re.compile("from 7 to 7 m.*high limit 8$"))
    page.reload()
    expect(level).to_have_accessible_name(re.compile("from 7 to 7 m"))
    press(page, "Now")
    expect(level).to_have_accessible_name("level: nothing is recorded")


def test_the_log_and_the_audit_are_paged_and_filtered_in_plain_words(archive, page):
    page.goto(archive[1])
    lines, search = page.locator("#log .text"), page.get_by_label("Search the log")
    expect(lines.first).to_have_text("100% held until 2023-11-15 06:00:00.")
    for first in (25, 5):
        press(page, "Older")
        expect(lines.first).to_have_text(f"Event {first}.")
    expect(lines).to_have_count(6)
    expect(page.get_by_role("button", name="Older")).to_be_disabled()
    type_into(search, "%")
    expect(lines).to_have_count(1)
    type_into(search, "")
    page.get_by_label("Only this day").fill("2023-11-15")
    expect(lines.first).to_have_text("Event 44.")
    page.get_by_label("Only this day").fill("")

    tab_to(page.get_by_label("Which log")).press("ArrowDown")
    expect(lines).to_have_text([f"alarm Event {n}." for n in (40, 30, 20, 10, 0)])
    page.keyboard.press("ArrowDown")
    expect(lines.first).to_have_text("day: Set the high limit of level to 29 m.")
    press(page, "Older")
    expect(lines).to_have_count(11)
    type_into(search, "extended")
    expect(lines).to_have_text(
        ["fitter: Extended window 7 (pump) by 30 min, to end at 2023-11-15 06:30:00."]
    )


def test_the_report_is_asked_for_by_its_days(archive, page):
    page.goto(f"{archive[1]}planner")
    press(page, "Report…")
    for day in ("2023-11-14", "2023-11-15"):
        for label in ("First day", "Last day"):
            page.get_by_label(label).fill(day)
        press(page, "Show the report")
        if day.endswith("14"):
            expect(page.locator("#dialog")).to_contain_text("Nothing is recorded on those days.")
    expect(page.locator("#days")).to_contain_text("Wed 2023-11-15")


@pytest.fixture
def guarded(archive):
    site, url = archive
    users_of(site).set("wall", "viewer", "wall password")
    yield url
    users_of(site).path.unlink()


def test_the_login_outlasts_escape_and_a_logout_outlasts_a_gateway_that_is_down(guarded, page):
    page.goto(f"{guarded}planner")
    expect(page.get_by_label("Name")).to_be_focused()
    for _ in range(2):
        page.keyboard.press("Escape")
    type_into(page.get_by_label("Name"), "wall")
    type_into(page.get_by_label("Password"), "wall password").press("Enter")
    expect(page.locator("#month")).to_be_visible()
    for view, landmark in (("Operator", "#limits"), ("What if", ".viewer")):
        tab_to(page.get_by_role("link", name=view)).press("Enter")
        expect(page.locator(landmark)).to_be_visible()
        assert page.locator(".operator").count() > 0
        assert page.locator(".operator:visible").count() == 0, "a viewer is offered no change"

    [cookie] = page.context.cookies()
    page.context.set_offline(True)
    press(page, "Log out wall")
    expect(page.get_by_role("alert")).to_contain_text("The gateway does not answer")
    page.context.set_offline(False)
    expect(page.get_by_label("Password")).to_be_visible()
    Api(guarded)("GET", "/api/status", status=401, cookie="{name}={value}".format(**cookie))
