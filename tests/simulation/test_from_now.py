"""`simulate SITE --from-now`. By hand, the tank earns 6.6 at its best, and 2.5 with no pump."""

import csv
import time
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest

from gateway.base.instants import from_seconds
from gateway.connections.site.site import load_site
from gateway.connections.store.database import Database
from gateway.connections.store.versions import Version, Versions
from tests.support.history import record
from tests.support.plants import make, write_site
from tests.support.runs import run_of
from tests.support.sql import book, execute

pytestmark = pytest.mark.long


@pytest.fixture(scope="module")
def full_tank():
    """The last cycle of a tank that has settled at its best."""
    return run_of(make("tank"), 15).cycles[-1]


def left_by_a_gateway(site, cycle, **sighting):
    """Store a cycle as a gateway's last, and return its time."""
    now = round(time.time())
    checkpoint = cycle.checkpoint | {"time": now, "averaging_origin": None, "sighting": sighting}
    with Database(site) as database:
        last = replace(cycle, time=from_seconds(now), checkpoint=checkpoint)
        record(database, [last], datetime.now(UTC))
    return now


def what_if(lempc, *options, status=0):
    return lempc("simulate", "site.toml", "--from-now", "--duration", 30, *options, status=status)


def column(name):
    with open("run.csv", encoding="utf-8") as file:
        return [float(row[name]) for row in csv.DictReader(file)]


def test_it_starts_where_the_plant_is_and_shows_each_kind_of_change(lempc, full_tank):
    site = write_site()
    left_by_a_gateway(site, full_tank)
    stored = Path("site.db").read_bytes()
    same = what_if(lempc, "--json", "--csv", "run.csv").json
    assert min(column("level")) > 9.9, "not from the plant file's 4"
    assert (same["gain"], same["earned"]) == (0, pytest.approx(30 * 6.6, rel=0.01))

    # The cheapest way to a level L has pump = 2 L / 3, up to 6, and the valve gives the rest.
    for options, level, profit in (
        (["--limit", "level::6"], 6, 6 - 0.05 * 4**2 - 0.1 * 2**2),
        (["--limit", "level::10.5"], 10.5, 10.5 - 0.05 * 6**2 - 0.1 * 4.5**2),
        (["--set", "price=2"], 10, 2 * 10 - 0.05 * 6**2 - 0.1 * 4**2),
        (["--outage", "pump:8:99"], 5, 2.5),
    ):
        found = what_if(lempc, "--json", "--csv", "run.csv", *options).json
        assert column("level")[-1] == pytest.approx(level, rel=0.03), options
        assert column("profit")[-1] == pytest.approx(profit, rel=0.03), options
        assert found["present"]["earned"] == pytest.approx(30 * 6.6, rel=0.01)
        assert (found["gain"] > 0) == (profit > 6.6)
    shown = what_if(lempc, "--change", "price:10:0.5", "--plot", "run.png").out
    assert "present course" in shown
    assert "less." in shown
    # The valve alone cannot keep the level above 6.
    refused = what_if(lempc, "--limit", "level:7:", "--outage", "pump:9:99", status=3)
    assert "is not safe" in refused.err
    assert Path("site.db").read_bytes() == stored


def test_the_present_course_has_the_calendar_the_limits_and_the_local_forecast(lempc, full_tank):
    write_site(extra='timezone = "Asia/Kolkata"')
    hour = datetime.now(ZoneInfo("Asia/Kolkata")).hour
    daily = f'daily = {{ "{(hour - 1) % 24}:00" = 3, "{(hour + 2) % 24}:00" = 1 }}'
    plant = Path("plant.toml")
    plant.write_text(plant.read_text().replace("price]\n", f"price]\n{daily}\n"))
    site = load_site("site.toml", tags_needed=False)
    dear = replace(full_tank, measurements=full_tank.measurements | {"price": 3})
    now = left_by_a_gateway(site, dear)
    book(site, "pump", now + 20, now + 600)
    book(site, "valve", now + 86400, now + 90000)
    execute(site, "INSERT INTO operator_limit VALUES ('tank', 'valve', NULL, 4.5)")

    options = "--json", "--csv", "run.csv"
    found = what_if(lempc, *options).json
    assert [each["actuator"] for each in found["windows"]] == ["pump"]
    assert set(column("price")) == {3}
    assert (column("pump")[-1], column("valve")[-1]) == (0, pytest.approx(4.5, abs=0.15))


def test_it_uses_the_plant_file_in_force_and_not_an_edit_of_it(lempc, full_tank):
    site = write_site()
    with Database(site) as database:
        Versions(database, "tank").add(Version.of(site.plant, "engineer"))
    left_by_a_gateway(site, replace(full_tank, version=site.plant.version))
    plant = Path("plant.toml")
    plant.write_text(plant.read_text().replace("price * outlet", "5 * outlet"))
    found = what_if(lempc, "--json", "--duration", 2).json
    assert found["mean_profit"] == pytest.approx(6.6, rel=0.01)
    assert "changed and not reloaded" in found["premises"][-1]


def test_what_has_failed_stays_where_it_is_and_bad_input_is_named(lempc, full_tank):
    site = write_site()
    with Database(site):
        assert "no present to start from" in what_if(lempc, status=2).err
    left_by_a_gateway(site, full_tank, failed=["pump"])
    found = what_if(lempc, "--json", "--csv", "run.csv", "--set", "price=0.1").json
    assert set(column("pump")) == {column("pump")[0]}
    assert column("pump")[0] == pytest.approx(6, abs=0.1), "not at its rest of 0"
    assert "pump is out with no end booked, so it stays out." in found["premises"]

    for options, cause in (
        (["--limit", "levle::6"], "Did you mean 'level'"),
        (["--limit", "level:6"], "NAME:MIN:MAX"),
        (["--limit", "level:11:"], "must be below"),
        (["--set", "prize=1"], "Did you mean 'price'"),
        (["--bound"], "does not go with --from-now"),
    ):
        assert cause in what_if(lempc, *options, status=2).err
    refused = lempc("simulate", "plant.toml", "--duration", 1, "--set", "price=2", status=2)
    assert "--set needs --from-now" in refused.err
