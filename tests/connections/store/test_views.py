"""The views `window_state` and `trend`, as an SQL client reads them."""

import time
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import pytest
import sqlalchemy as sa
from alembic import command, config

from gateway.base.bundled import bundled_folder
from gateway.connections.site.site import load_site
from gateway.connections.store.audit import note_changes
from gateway.connections.store.calendar import Calendar
from gateway.connections.store.database import Database
from gateway.connections.store.records import Change, Judgement, Status
from gateway.maintenance.booking.crew import Crew
from gateway.model import Outage
from tests.support.history import cycle, record
from tests.support.plants import write_site
from tests.support.sql import book, execute

ALIAS = '\n[equipment.pump]\ntakes = ["pump"]\naliases = ["P-101"]\n'
COLUMNS = (
    "id plant actuator starts_at ends_at status external_id verdict judged_at expected_cost "
    "lead_time reason safe_to_isolate signed_on_by"
)


@pytest.fixture
def site(database_url):
    plain = write_site(extra=f'database = "{database_url}"')
    with Path("plant.toml").open("a", encoding="utf-8") as plant:
        plant.write(ALIAS)
    return load_site(plain.path, tags_needed=False)


def client_of(site):
    return sa.create_engine(site.file.database, poolclass=sa.NullPool).begin()


def make_ready(site, calendar):
    """Window 1 as a gateway leaves it once it is safe to isolate."""
    execute(site, "DELETE FROM maintenance_window")
    execute(
        site,
        "INSERT INTO maintenance_window (id, plant, actuator, starts_at, ends_at, status) "
        "VALUES (1, 'Tank ', 'p-101', '2067-01-01 08:00', '2067-01-01 09:00', 'ready')",
    )
    calendar.clearances.give(calendar.open_windows(), ())


@pytest.mark.long(but=["sqlite"])
def test_safe_to_isolate_and_the_status_agree_with_the_list(site):
    edit = "UPDATE maintenance_window SET {}".format
    changes = [
        (edit("note = 'Bring a ladder'"), True),
        (edit("status = ' Active'"), True),
        (edit("actuator = 'Pump', plant = 'tank'"), True),
        (edit("status = 'at_risk'"), False),
        (edit("status = 'done'"), False),
        (edit("actuator = 'valve'"), False),
        (edit("starts_at = 'soon'"), False),
        (edit("ends_at = '2067-01-01 10:00'"), False),
        ("UPDATE safe_to_isolate SET lapses_at = '2001-01-01 00:00:00'", False),
        ("UPDATE safe_to_isolate SET given_at = '2200-01-01 00:00:00'", False),
        ("DELETE FROM safe_to_isolate", False),
    ]
    with Database(site) as database:
        calendar = Calendar(database, site.plant)
        for statement, is_safe in changes:
            make_ready(site, calendar)
            execute(site, statement)
            shown = execute(site, "SELECT safe_to_isolate, status, reason FROM window_state")
            entry = calendar.entry(1)
            assert shown == [(is_safe, entry.status, entry.reason)], statement
            assert bool(calendar.clearances.safe_windows()) == is_safe, statement
        make_ready(site, calendar)
        execute(site, edit("plant = 'other'"))
        assert execute(site, "SELECT safe_to_isolate FROM window_state") == [(False,)]


def test_a_clearance_lapses_on_time_in_any_zone_and_within_a_transaction(site, monkeypatch):
    zones = {
        "postgresql": ["SET TIME ZONE 'America/Chicago'", "SET TIME ZONE 'Asia/Tokyo'"],
        "mysql": ["SET time_zone = '-06:00'", "SET time_zone = '+09:00'"],
        "sqlite": ["SELECT 1"],
    }

    def shown(client):
        answers = set()
        for setting in zones[client.dialect.name]:
            client.exec_driver_sql(setting)
            answers |= set(
                client.exec_driver_sql("SELECT safe_to_isolate, status FROM window_state")
            )
        return answers

    with Database(site) as database:
        make_ready(site, calendar := Calendar(database, site.plant))
        with client_of(site) as client:
            assert shown(client) == {(True, "ready")}
        term = timedelta(seconds=0.3)
        monkeypatch.setattr("gateway.connections.store.isolations.clearances._TERM", term)
        with client_of(site) as client:
            shown(client)
            if client.dialect.name == "mysql":
                client.exec_driver_sql("COMMIT")  # Or it would go on seeing the first clearance.
            calendar.clearances.give(calendar.open_windows(), ())
            time.sleep(2 * term.total_seconds())
            assert shown(client) == {(False, "at_risk")}


def test_it_names_who_signed_on_last_until_an_open_window_is_handed_back(site):
    def signed_on():
        return execute(site, "SELECT signed_on_by FROM window_state ORDER BY id")

    def note(action, after):
        with database.transaction() as connection:
            note_changes(connection, [Change("tank", "gateway", action, "window 1", None, after)])

    with Database(site) as database:
        calendar = Calendar(database, site.plant)
        calendar.add(Outage("pump", 0, 60), status=Status.READY)
        calendar.add(Outage("valve", 0, 60))
        note("isolate", {"isolated": "crew", "until": "complete"})
        assert signed_on() == [(None,), (None,)]
        for who in ("Day shift", "Night shift"):
            calendar.clearances.give(calendar.open_windows(), ())
            Crew(site, database, who).sign_on(1)
            assert signed_on() == [(who,), (None,)]
        note("hand back", {"handed_back": "pump", "by": "complete"})
        assert signed_on() == [(None,), (None,)]
        calendar.complete(1, 0)
        assert signed_on() == [("Night shift",), (None,)]


def test_a_row_of_blobs_does_not_break_the_view():
    with Database(site := write_site()) as database:
        Calendar(database, site.plant).add(Outage("pump", 0, 60), judgement=Judgement("safe", ""))
        for column in ("starts_at", "actuator", "status", "reason", "external_id", "plant"):
            execute(site, f"UPDATE maintenance_window SET {column} = x'ff00fe'")
            [row] = execute(site, "SELECT * FROM window_state")
            assert (row.verdict, row.safe_to_isolate) == ("pending", False)


def test_the_trend_has_a_row_for_each_number_of_a_cycle(site):
    measured = {"level": None, "outlet": 1 / 3, "Δp": 1e-9, "price": None}
    with Database(site) as database:
        record(
            database, [replace(cycle(0, level=5.0), measurements=measured), cycle(60, profit=None)]
        )
    [(first,)] = execute(site, "SELECT min(time) FROM cycle")
    query = "SELECT variable, value FROM trend WHERE plant = 'tank' AND time {} :first"
    assert dict(execute(site, query.format("="), first=first)) == pytest.approx(
        {"level": 5, "outlet": 1 / 3, "Δp": 1e-9, "pump": 2, "valve": 2, "profit": 1}, rel=1e-14
    )
    later = sorted(name for name, _ in execute(site, query.format(">"), first=first))
    assert later == ["level", "outlet", "price", "pump", "valve"]
    assert execute(site, "SELECT * FROM trend")[0]._fields == ("time", "plant", "variable", "value")


@pytest.mark.long(but=["sqlite-0003"])
@pytest.mark.parametrize("revision", ["0003", "0006"])
def test_an_older_database_opens_whole(site, revision):
    with client_of(site) as connection:
        settings = config.Config(attributes={"connection": connection})
        settings.set_main_option("script_location", str(bundled_folder("migrations")))
        command.upgrade(settings, revision)
    book(site, "pump", 0, 60)
    book(site, "pump", "soon", "later")
    before = execute(site, "SELECT * FROM maintenance_window ORDER BY id")
    with Database(site) as database:
        after = execute(site, "SELECT * FROM maintenance_window ORDER BY id")
        assert after == [(*row, None, None) for row in before]
        safe = Judgement("safe", "")
        Calendar(database, site.plant).move(1, Outage("pump", 0, 90), Status.PLANNED, None, safe)
    shown = execute(site, "SELECT * FROM window_state ORDER BY id")
    assert " ".join(shown[0]._fields) == COLUMNS
    assert [row.verdict for row in shown] == ["safe", "pending"]

    execute(site, "UPDATE maintenance_window SET plant = 'other' WHERE id = 2")
    execute(site, "UPDATE maintenance_window SET external_id = '4711'")
    with pytest.raises(sa.exc.IntegrityError):
        execute(site, "UPDATE maintenance_window SET plant = 'tank'")
