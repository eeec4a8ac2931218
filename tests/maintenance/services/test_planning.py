"""`maintenance due`, `meter` and `plan --due`, with the crews that plants share."""

import itertools
import time
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.base.errors import UnsafeError
from gateway.connections.site.site import load_site
from gateway.connections.store.database import Database
from gateway.maintenance.booking.bookings import Bookings
from gateway.maintenance.timetable.workforce import Workforce
from gateway.model import Outage
from tests.support.plants import text_of
from tests.support.serviced import HOUR, best_exchanger_interval
from tests.support.sql import book, execute

LINE = """
name = "line"
time_unit = "h"
economics.profit = "100 * product - 5 * feed - 5 * heat"
control = { period = 3600, horizon = 4 }
states.product = { rate = "4 * (feed * heat - product)", initial = 1, min = -1, max = 2 }
inputs.feed = { min = 0, max = 1, initial = 1, offline = 0 }
inputs.heat = { min = 0, max = 1, initial = 1, offline = 0 }
service.seal = { on = "feed", duration = 14400, cost = 10, every = { days = 10 } }
service.burner = { on = "heat", duration = 14400, cost = 10, every = { days = 11 } }
"""
"""Either service stops the whole line."""


def site_of(text, settings="", name="site", database="sqlite:///site.db"):
    Path(f"{name}.plant.toml").write_text(text, encoding="utf-8")
    head = f'plant = "{name}.plant.toml"\ndatabase = "{database}"\ntimezone = "Europe/Berlin"\n'
    Path(f"{name}.toml").write_text(head + settings, encoding="utf-8")
    return load_site(Path(f"{name}.toml").resolve(), tags_needed=False)


def seconds(text):
    return datetime.fromisoformat(text).timestamp()


def plan(lempc, site, *options):
    return lempc(
        "maintenance", "plan", site.path, "--due", "--processes", 1, "--json", *options
    ).json


@pytest.mark.long(only="postgresql")
def test_a_meter_is_set_by_hand_and_the_view_shows_what_the_command_does(lempc, database_url):
    site = site_of(LINE, database=database_url)
    lempc("maintenance", "meter", site.path, "SEAL", "--days", 4, "--starts", 7, "--by", "Fitter")
    rows = lempc("maintenance", "due", site.path, "--json").json
    assert [(row["service"], row["starts"], row["due_by"]) for row in rows] == [
        ("seal", 7, "days"),
        ("burner", 0, "days"),
    ]
    assert seconds(rows[0]["due_at"]) - seconds(rows[0]["serviced_at"]) == 240 * HOUR
    [(due_at, used)] = execute(site, "SELECT due_at, used FROM service_due WHERE service = 'seal'")
    assert (seconds(f"{due_at}Z"), used) == (seconds(rows[0]["due_at"]), rows[0]["used"])
    assert "4 of 10 days" in lempc("maintenance", "due", site.path).out
    assert execute(site, "SELECT who FROM audit WHERE action = 'meter'")[0][0].startswith("Fitter")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["meter", "sael", "--days", 1], "line has no service 'sael'. Did you mean 'seal'"),
        (["meter", "seal"], "Give any of --run-hours"),
        (["meter", "seal", "--run-hours", "nan"], "run_hours is nan. Give the amount since"),
        (["meter", "seal", "--days", 1, "--at", "2999-01-01"], "--at: is in the future"),
        (["plan"], "Give a file of JOBS, or --due"),
    ],
)
def test_a_mistaken_command_changes_nothing(lempc, arguments, message):
    site = site_of(LINE)
    assert message in lempc("maintenance", arguments[0], site.path, *arguments[1:], status=2).err


@pytest.mark.long
def test_a_cleaning_is_proposed_at_its_best_time_and_booked_only_when_asked(lempc):
    site = site_of(text_of("exchanger"))
    began = time.time()
    [window] = plan(lempc, site)["windows"]
    assert (window["id"], window["actuator"], window["service"]) == (None, "flow", "cleaning")
    hours = (seconds(window["starts_at"]) - began) / HOUR
    assert hours == pytest.approx(best_exchanger_interval(), abs=0.6)
    # Each further hour earns 0.15 less than the one before.
    assert window["cost_of_waiting_a_week"] == pytest.approx(0.15 * 168**2 / 2, rel=0.02)
    assert execute(site, "SELECT * FROM maintenance_window") == []

    for _ in range(2):
        assert [each["id"] for each in plan(lempc, site, "--book")["windows"]] == [1]
    lempc("maintenance", "export", site.path, "calendar.csv")
    assert (
        lempc("maintenance", "import", site.path, "calendar.csv", "--json").json["unchanged"] == 1
    )
    lempc("maintenance", "move", site.path, 1, "--start", "+50h")
    assert execute(site, "SELECT actuator, service FROM maintenance_window") == [
        ("flow", "cleaning")
    ]


@pytest.mark.long
def test_jobs_that_stop_the_same_line_are_joined_within_working_hours_and_crews(lempc):
    site = site_of(LINE, '[crew]\nsize = 2\nhours = "07:00-16:00"')
    together = plan(lempc, site)
    first, second = together["windows"]
    assert first["starts_at"] == second["starts_at"]
    assert first["joined_with"] == [f"{second['actuator']} for {second['service']}"]
    alone = plan(lempc, site, "--crews", 1)
    assert alone["windows"][0]["ends_at"] <= alone["windows"][1]["starts_at"]
    assert alone["expected_cost"] - together["expected_cost"] > 4 * 80
    for window in (*together["windows"], *alone["windows"]):
        start, end = (datetime.fromisoformat(window[key]) for key in ("starts_at", "ends_at"))
        assert "07:00" <= f"{start.astimezone(ZoneInfo('Europe/Berlin')):%H:%M}" <= "12:00"
        assert 0 <= seconds(window["due_at"]) - end.timestamp() < 4 * 24 * HOUR
        assert "overdue" in window["remarks"]


@pytest.mark.long
def test_one_crew_does_a_small_job_in_the_stop_that_its_machine_has_anyway(lempc):
    seal = '[service.seal]\non = "flow"\nduration = 7200\nevery = { days = 6 }'
    cleaning, seal = sorted(
        plan(lempc, site_of(f"{text_of('exchanger')}\n{seal}"))["windows"],
        key=lambda window: window["service"],
    )
    assert cleaning["starts_at"] <= seal["starts_at"] < seal["ends_at"] <= cleaning["ends_at"]


@pytest.mark.long
def test_a_plan_moves_its_own_window_when_that_is_too_late_and_never_a_persons(lempc):
    site = site_of(LINE)
    ids = {each["service"]: each["id"] for each in plan(lempc, site, "--book")["windows"]}
    lempc("maintenance", "move", site.path, ids["burner"], "--start", "+200h")
    before = dict(execute(site, "SELECT service, starts_at FROM maintenance_window"))
    for service, days in (("seal", 6), ("burner", 10)):
        lempc("maintenance", "meter", site.path, service, "--days", days)
    again = plan(lempc, site, "--book")
    [moved] = again["windows"]
    assert (moved["id"], moved["late_by"]) == (ids["seal"], 0)
    assert again["notices"] == [f"burner is booked as window {ids['burner']}, which stays."]
    after = dict(execute(site, "SELECT service, starts_at FROM maintenance_window"))
    assert (after["burner"], after["seal"] < before["seal"]) == (before["burner"], True)


@pytest.mark.long
def test_an_overdue_service_gets_the_first_window_and_an_impossible_one_holds_up_no_other(lempc):
    must_run = LINE.replace("feed * heat", "feed").replace("min = -1", "min = 0.5")
    site = site_of(must_run)
    lempc("maintenance", "meter", site.path, "burner", "--days", 30)
    found = plan(lempc, site)
    [window] = found["windows"]
    assert window["service"] == "burner"
    assert seconds(window["starts_at"]) - time.time() < 12 * HOUR
    assert window["late_by"] > 19 * 24 * HOUR
    assert found["notices"][0].startswith("seal is not planned. No safe timetable was found.")


@pytest.mark.long
def test_plants_in_one_pool_never_get_the_same_crew(lempc):
    crew = '[crew]\npool = "Fitters"\nsize = 1'
    east, west = (
        site_of(text_of("exchanger").replace('"exchanger"', f'"{name}"'), crew, name)
        for name in ("east", "west")
    )
    [first], [second] = (plan(lempc, each, "--book")["windows"] for each in (east, west))
    assert abs(seconds(first["starts_at"]) - seconds(second["starts_at"])) == 6 * HOUR
    clash = ("maintenance", "add", west.path, "flow", "--start", first["starts_at"], "--end", "+1h")
    assert "is booked then, for flow of east" in lempc(*clash, status=3).err
    assert "is booked then" in lempc(*clash, "--force").err


@pytest.mark.long(only="postgresql")
def test_a_crew_that_another_plant_takes_during_a_rehearsal_is_not_booked_twice(database_url):
    east, west = (
        site_of(LINE.replace('"line"', f'"{name}"'), 'crew.pool = "all"', name, database_url)
        for name in ("east", "west")
    )
    outage = Outage("feed", 2e9, 2e9 + HOUR)
    with Database(east) as database:
        ours, theirs = Bookings(east, database), Bookings(west, database)
        for bookings in (ours, theirs):
            bookings.staffing.pool.enrol()
        with ours.staffing.claiming([outage]):
            book(west, "heat", outage.end - 1, outage.end + HOUR)
            with pytest.raises(UnsafeError, match="for heat of west"):
                ours.calendar.add(outage)
        assert ours.calendar.entries() == []


_WINDOWS = st.builds(
    lambda name, start, length: Outage(name, start, start + length),
    st.sampled_from("abcd"),
    st.integers(0, 12),
    st.integers(1, 5),
)


@given(_WINDOWS, st.lists(_WINDOWS, max_size=6), st.integers(1, 3))
def test_a_crew_is_free_if_at_every_hour_few_enough_machines_are_out(window, others, size):
    hours = itertools.product(range(window.start, window.end), others)
    out = {hour: {window.actuator} for hour in range(window.start, window.end)}
    for hour, other in hours:
        out[hour] |= {other.actuator} if other.start <= hour < other.end else set()
    is_free = max(map(len, out.values())) <= size
    assert Workforce(size, elsewhere=others[::2]).can_take(window, others[1::2]) == is_free
