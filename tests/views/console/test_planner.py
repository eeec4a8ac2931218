"""A planner's work in a browser, with no gateway running."""

import os
import re
import time
from datetime import datetime, timedelta
from pathlib import Path
from unittest import mock

import openpyxl
import pytest
from playwright.sync_api import expect

from gateway.connections.site.site import load_site
from gateway.maintenance.onlooker import check_in
from gateway.maintenance.verdicts.offers import Offers
from gateway.views.console.host import Host
from tests.support.browser import Api, press, tab_to, type_into
from tests.support.console import served
from tests.support.plants import write_site
from tests.support.sql import execute

pytestmark = pytest.mark.long

INSERT = (
    "INSERT INTO maintenance_window (plant, actuator, starts_at, ends_at, external_id, note) "
    "WITH RECURSIVE n(k) AS (SELECT 0 UNION ALL SELECT k + 1 FROM n WHERE k < 999) "
    "SELECT 'heaters', 'steam', datetime('2070-03-01', (40 * k) || ' minutes'), "
    "datetime('2070-03-01', (40 * k + 5) || ' minutes'), 'WO-' || (5000 + k), 'round' FROM n"
)
# With both heaters out, the room falls from 335 K to this limit in a quarter of an hour.
EXTRA = "max = 335\nmin = 300"
SERVICE = '[service.descale]\non = "steam"\nduration = 1800\nevery = { run_hours = 500 }'


@pytest.fixture(scope="module")
def office(tmp_path_factory):
    folder = tmp_path_factory.mktemp("office")
    path = write_site("heaters", 'timezone = "Europe/Berlin"', folder).path
    plant = folder / "plant.toml"
    plant.write_text(plant.read_text().replace("max = 335", EXTRA) + SERVICE)
    site = load_site(path, tags_needed=False)
    with served(site) as url:
        yield site, Api(url)


@pytest.fixture
def site(office):
    yield office[0]
    execute(office[0], "DELETE FROM maintenance_window")


@pytest.fixture
def api(office, site):
    return office[1]


def book(api, actuator, start, end):
    wish = {"actuator": actuator, "start": start, "end": end}
    return api("POST", "/api/windows", wish, status=201).json["id"]


def times_of(api, number):
    row = api.get(f"/api/windows/{number}")
    return row["starts_at"][11:16], row["ends_at"][11:16]


def test_every_one_of_a_thousand_windows_can_be_reached(site, api, page):
    execute(site, INSERT)
    page.goto(f"{api.url}planner?month=2070-02")
    tally, rows = page.locator("#tally"), page.locator("#windows tbody tr")
    expect(tally).to_have_text("0 windows")
    press(page, "Next month")
    expect(page.locator("#month")).to_have_text("March 2070")
    expect(tally).to_have_text("1000 windows")
    expect(rows.first).to_contain_text(re.compile("WO-5000.*2070-03-01 01:00:00.*5 min"))

    tab_to(page.locator('[data-day="2070-03-01"]')).press("ArrowDown")
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", name="2070-03-08")).to_be_visible()
    expect(tally).to_have_text(f"{24 * 60 // 40} windows")
    page.keyboard.press("Enter")
    tab_to(page.get_by_label("Page", exact=True)).press("End")
    expect(rows.last).to_contain_text("WO-5999")
    page.reload()
    expect(rows.last).to_contain_text("WO-5999")

    page.goto(f"{api.url}planner")
    type_into(page.get_by_role("searchbox"), "steam wo-5236")
    expect(rows).to_contain_text(["WO-5236"])
    expect(tally).to_have_text("1 window")
    last = api("GET", "/api/windows?limit=10&offset=995")
    assert (len(last.json), last.headers["x-total-count"]) == (5, "1000")


def test_a_refusal_offers_buttons_and_enter_never_books_at_risk(api, page):
    book(api, "steam", "2071-03-02 08:00", "+2h")
    page.goto(f"{api.url}planner")
    answer = page.locator("#dialog-answer")
    press(page, "Book a window…")
    tab_to(page.get_by_label("Actuator")).press("ArrowDown")
    type_into(page.get_by_label("Start"), "2071-03-02 08:30")
    type_into(page.get_by_label("End"), "+1h").press("Enter")
    expect(answer).to_contain_text("Not safe")
    assert "--force" not in answer.inner_text()
    with page.expect_response("**/verdict"):
        page.keyboard.press("Enter")
    expect(page.locator("#dialog-submit")).to_be_enabled()
    tab_to(page.get_by_role("button", name="Book at risk")).press("Enter")
    tab_to(answer.get_by_role("button", name=re.compile("Start at|Shorten")).first).press("Enter")

    expect(answer).to_contain_text(re.compile("Safe.*Expected cost"))
    rehearsed = page.locator('#rehearsal [data-name="T"] [role=img]')
    expect(rehearsed).to_have_accessible_name(re.compile("predicted from 3.*low limit 300"))
    assert len(api.get("/api/windows")) == 1
    starts = page.get_by_label("Another start")
    expect(starts.locator("option")).to_have_count(7 * 24)
    tab_to(starts).press("End")
    [day] = re.findall(r"2071-03-\d\d", starts.locator("option").last.inner_text())
    press(page, "Try it")
    expect(answer).to_contain_text(re.compile(f"electric from {day}.*Safe"))
    press(page, "Book")

    expect(page.locator("#month")).to_have_text("March 2071")
    row = page.locator("#windows tbody tr", has_text="electric")
    expect(row).to_contain_text(day)
    expect(row.locator(".cost")).to_have_text(re.compile(r"\d"))
    tab_to(row.locator("summary")).press("Enter")
    expect(row.get_by_text("No gateway has measured the plant")).to_be_visible()
    assert [each["status"] for each in api.get("/api/windows")] == ["planned", "planned"]


def test_editing_a_windows_end_leaves_the_start_that_someone_else_gave_it(api, page):
    number = book(api, "steam", "2072-01-05T08:00Z", "+1h")
    page.goto(f"{api.url}planner?month=2072-01")
    answer, path = page.locator("#dialog-answer"), f"/api/windows/{number}"
    press(page, "Move")
    expect(page.get_by_label("Start")).to_have_value("2072-01-05 09:00:00")
    api("PATCH", path, {"start": "2072-01-05T10:00Z"})
    type_into(page.get_by_label("End"), "+90min").press("Enter")
    expect(answer).to_contain_text("someone else has changed it to steam from 2072-01-05 11:00:00")

    api("PATCH", path, {"start": "2072-01-05T12:00Z"})
    page.keyboard.press("Enter")
    expect(answer).to_contain_text("Someone else has just changed")
    assert times_of(api, number) == ("12:00", "13:00")
    page.keyboard.press("Enter")
    expect(answer).to_contain_text("Safe")
    page.keyboard.press("Enter")
    expect(page.locator("#dialog")).to_be_hidden()
    assert times_of(api, number) == ("12:00", "13:30")


def test_an_import_has_its_choices_in_the_dialog_and_shows_every_warning(api, page):
    workbook = openpyxl.Workbook()
    workbook.active.title = "Old"
    workbook.create_sheet("New")
    for sheet in workbook:
        sheet.append(["actuator", "start", "Off site"])
    for day in range(25):
        start = datetime.fromisoformat("2020-01-01 08:00") + timedelta(days=day)
        workbook["Old"].append(["steam", start, start + timedelta(hours=1)])
    for actuator in ("steam", "electric"):
        workbook["New"].append([actuator, "2073-01-05 08:00", "2073-01-05 10:00"])
    workbook.save("orders.xlsx")

    page.goto(f"{api.url}planner")
    answer = page.locator("#dialog-answer")
    press(page, "Import…")
    page.get_by_label("iCalendar file").set_input_files("orders.xlsx")
    expect(page.locator("[name=sheet] option")).to_have_count(3)
    press(page, "Check")
    expect(answer).to_contain_text("Choose one under “Sheet”")
    tab_to(page.locator("[name=sheet]")).press("ArrowDown")
    press(page, "Check")
    expect(answer).to_contain_text("under “Columns”")
    assert "--" not in answer.inner_text()
    tab_to(page.locator('[name="column.end"]')).press("End")
    press(page, "Check")
    expect(page.locator("#import-warnings li", has_text="has passed")).to_have_count(25)

    page.locator("[name=sheet]").select_option("New")
    press(page, "Check")
    expect(answer).to_contain_text("is not safe")
    assert "--" not in answer.inner_text()
    tab_to(page.get_by_role("button", name="Import at risk")).press("Space")
    expect(page.locator("#dialog")).to_be_hidden()
    assert sorted(each["status"] for each in api.get("/api/windows")) == ["at_risk", "planned"]


def test_a_file_that_was_mended_is_read_again_or_asked_for(api, page):
    file = Path("orders.csv")
    file.write_text("actuator,start,end\nstaem,2074-01-05 08:00,2074-01-05 08:10\n")
    page.goto(f"{api.url}planner")
    answer, chooser = page.locator("#dialog-answer"), page.get_by_label("iCalendar file")
    press(page, "Import…")
    chooser.set_input_files(file)
    press(page, "Check")
    expect(answer).to_contain_text("Did you mean 'steam'")

    file.write_text(file.read_text().replace("staem", "steam"))
    os.utime(file, (0, file.stat().st_mtime + 10))
    press(page, "Check")
    expect(answer).to_contain_text("orders.csv has changed since it was chosen. Choose it again.")
    expect(chooser).to_be_focused()
    chooser.set_input_files(file)
    press(page, "Check")
    expect(answer).to_contain_text("1 added")


def test_what_is_coming_due_is_shown_booked_and_given_to_prometheus(site, api, page, lempc):
    lempc("maintenance", "meter", site.path, "descale", "--run-hours", 400)
    lempc("maintenance", "due", site.path)
    page.goto(f"{api.url}planner")
    due = page.locator('[data-service="descale"]')
    # The steam is always on, so the 100 run hours that are left pass in as many hours.
    expect(due).to_contain_text(re.compile("In 4 d [34] h.*by run hours.*400 of 500 run hours"))
    press(due, "Book…")
    press(page, "Check")
    expect(page.locator("#dialog-answer")).to_contain_text(re.compile("30 min.*Safe"))
    press(page, "Book")
    expect(due.get_by_role("link")).to_contain_text("Window")

    [window], [service] = api.get("/api/windows"), api.get("/api/services")
    assert (window["actuator"], window["service"]) == ("steam", "descale")
    assert service["window_id"] == window["id"]
    metrics = api("GET", "/metrics").body.decode()
    found = dict(
        re.findall(r'lempc_service_(\w+){plant="heaters",service="descale"} (.*)', metrics)
    )
    assert float(found["due_seconds"]) == pytest.approx(100 * 3600, rel=0.01)
    assert (float(found["used"]), found["booked"]) == (pytest.approx(0.8, abs=0.01), "1.0")
    assert "400 run hours" in api.get("/api/audit?q=meter")[0]["text"]


def search_for_ever(*_):
    while True:
        check_in()
        time.sleep(0.05)


class EndlessHost(Host):
    """A console whose search for a shorter window never ends."""

    def __init__(self, site):
        super().__init__(site)
        Offers._longest_safe = search_for_ever


@pytest.fixture
def endless(site):
    with mock.patch("tests.support.console.Host", EndlessHost), served(site) as url:
        yield Api(url)


def test_a_refusal_is_shown_while_its_offers_are_sought_and_that_can_be_stopped(endless, page):
    api = endless
    book(api, "steam", "2071-03-02 08:00", "+2h")
    page.goto(f"{api.url}planner")
    press(page, "Book a window…")
    tab_to(page.get_by_label("Actuator")).press("ArrowDown")
    type_into(page.get_by_label("Start"), "2071-03-02 08:30")
    type_into(page.get_by_label("End"), "+1h").press("Enter")
    expect(page.locator("#progress")).to_contain_text("Looking for a shorter window")
    expect(page.locator("#early-answer")).to_contain_text(re.compile("Not safe.*limit"))
    press(page, "Stop")
    expect(page.locator("#dialog-answer")).to_contain_text("would work was stopped")
    expect(page.get_by_role("button", name="Book at risk")).to_be_visible()
    assert len(api.get("/api/windows")) == 1
