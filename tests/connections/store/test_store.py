"""Against SQLite and a real PostgreSQL server."""

import asyncio
import sqlite3
import threading
from datetime import UTC, datetime
from pathlib import Path

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from gateway.connections.store import schema
from gateway.connections.store.background import BackgroundStore
from gateway.connections.store.calendar import Calendar
from gateway.connections.store.database import Database, DatabaseError
from gateway.connections.store.forecasts import Forecasts
from gateway.connections.store.history import History, Stamped
from gateway.connections.store.lease import Lease
from gateway.connections.store.local import instance_name, open_spool
from gateway.connections.store.records import Event, Status
from gateway.connections.store.spool import Spool
from gateway.connections.store.timeouts import LOCK_SECONDS
from gateway.model import Outage
from tests.support.plants import write_site
from tests.support.sql import book, execute, statuses

EIGHT = datetime(2027, 3, 1, 8, tzinfo=UTC)


@pytest.fixture
def site(database_url):
    return write_site(extra=f'database = "{database_url}"')


@pytest.fixture
def database(site):
    with Database(site) as opened:
        yield opened


def event(message):
    return Stamped(Event("tank", EIGHT, "info", "test", message), EIGHT)


def test_the_migrations_make_the_tables_that_the_code_expects(site, database):
    with database.transaction() as connection:
        assert compare_metadata(MigrationContext.configure(connection), schema.metadata) == []
    assert execute(site, "SELECT version_num FROM alembic_version") == [(schema.REVISION,)]
    execute(site, "UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(DatabaseError, match="revision 9999, which this version does not know"):
        database.upgrade()


@pytest.mark.long
def test_several_programs_may_be_the_first_to_use_it(site, start):
    programs = [start("db", "upgrade", site.path) for _ in range(3)]
    assert [program.ends() for program in programs] == [0, 0, 0]


@pytest.mark.long
def test_it_outwaits_a_migration_that_is_slower_than_a_lock_may_be():
    site, other = write_site(), sqlite3.connect("site.db", check_same_thread=False)
    other.execute("PRAGMA journal_mode=WAL")
    other.execute("BEGIN IMMEDIATE")
    threading.Timer(LOCK_SECONDS + 1, other.close).start()
    with Database(site):
        assert execute(site, "SELECT count(*) FROM maintenance_window") == [(0,)]


def test_times_from_sql_are_utc_unless_they_have_an_offset(site, database):
    for text in ("2027-03-01 08:00:00", "2027-03-01T08:00Z", "2027-03-01 09:00:00+01:00"):
        book(site, " Pump", text, "2027-03-01 09:30:00")
    outages = {window.outage for window in Calendar(database, site.plant).open_windows()}
    assert outages == {Outage("pump", EIGHT.timestamp(), EIGHT.timestamp() + 5400)}


def test_a_row_that_makes_no_sense_is_marked_and_may_be_mended(site, database):
    for row in (("pmup", 0, 60), ("pump", 60, 0), ("pump", "tomorrow", 60), ("pump", 0, 60)):
        book(site, *row)
    calendar = Calendar(database, site.plant)
    assert [window.id for window in calendar.open_windows()] == [4]
    causes = ("Did you mean 'pump'", "ends before it starts", "'tomorrow' is not a date")
    assert all(cause in told for cause, told in zip(causes, calendar.mark_invalid(), strict=True))
    assert (statuses(site), calendar.mark_invalid()) == (["invalid"] * 3 + ["planned"], [])
    execute(site, "UPDATE maintenance_window SET actuator = 'pump' WHERE id = 1")
    assert [window.id for window in calendar.open_windows()] == [1, 4]


def test_a_late_report_never_undoes_a_cancel_or_a_move(site, database):
    calendar = Calendar(database, site.plant)
    for _ in range(3):
        calendar.add(Outage("pump", 0, 60))
    read = calendar.open_windows()
    calendar.cancel(1)
    calendar.move(2, Outage("pump", 100, 160), Status.PLANNED, None)
    for window in read:
        calendar.report(window, Status.READY, None)
    assert statuses(site) == ["cancelled", "planned", "ready"]


def test_a_refresh_sees_a_row_that_was_just_inserted(site, database):
    with open_spool(site) as spool, BackgroundStore(site, database, spool, None) as store:
        book(site, "pump", 0, 60)
        asyncio.run(store.refresh(patience=60))
        assert len(store.windows) == 1


def test_a_delivery_that_is_cut_short_and_repeated_stores_each_record_once(site, database):
    history = History(database, "tank")

    def send_and_die(batch):
        history.append(batch)
        raise KeyboardInterrupt

    with open_spool(site) as spool:
        for number in range(450):
            spool.append(event(str(number)))
        with pytest.raises(KeyboardInterrupt):
            spool.deliver(send_and_die)
    with open_spool(site) as spool:
        spool.deliver(history.append)
        spool.deliver(lambda _: pytest.fail("delivered already"))
    stored = list(history.read(Event))
    assert [each.message for each in stored] == [str(number) for number in range(450)]
    assert stored[0].time == EIGHT


def test_with_no_disk_records_wait_in_memory():
    Path("file").touch()
    spool, sent = Spool(Path("file/spool.db")), []
    spool.append(event("kept"))
    assert "waits in memory" in spool.trouble
    spool.deliver(sent.extend)
    assert [each.record.message for each in sent] == ["kept"]


def test_a_lease_passes_on_only_after_a_term_without_renewal(database):
    now = [0.0]
    first, second = (Lease(database, "tank", name, 10, lambda: now[0]) for name in "ab")

    def after(seconds, *renewing):
        now[0] += seconds
        for lease in renewing:
            lease.renew()
        return first.held, second.held

    assert after(0, first, second) == (True, False)
    assert after(9, first, second) == (True, False)
    assert after(9, second) == (True, False)
    assert after(2, second) == (False, True)
    assert after(0, first) == (False, True)
    second.release()
    assert after(0, first) == (True, False)


@pytest.mark.long
def test_an_outage_of_the_database_does_not_pass_the_lease_on(postgres):
    with Database(write_site(extra=f'database = "{postgres.url}"')) as database:
        now = [0.0]
        first, second = (Lease(database, "tank", name, 10, lambda: now[0]) for name in "ab")
        first.renew()
        second.renew()
        postgres.stop()
        now[0] = 100
        for lease in (first, second):
            with pytest.raises(DatabaseError):
                lease.renew()
        assert (first.held, first.confirmed) == (True, False)
        postgres.start()
        second.renew()
        assert not second.held


def test_a_restarted_gateway_gets_its_name_back_and_a_second_one_another():
    site = write_site()
    with instance_name(site) as first, instance_name(site) as second:
        assert first != second
    with instance_name(site) as restarted:
        assert restarted == first


def test_a_forecast_of_an_unknown_disturbance_is_named():
    site = write_site()
    with Database(site) as database:
        columns = "plant, disturbance, starts_at, value"
        execute(site, f"INSERT INTO forecast ({columns}) VALUES ('tank', 'load', '2067-01-01', 9)")
        (forecasts := Forecasts(site, database)).refresh()
    assert "there is no disturbance 'load'" in forecasts.trouble
