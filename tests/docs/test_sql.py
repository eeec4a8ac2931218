"""Each recipe of the page on SQL does what the page says, on each database."""

import re
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from gateway.connections.site.site import load_site
from gateway.connections.store import schema
from gateway.connections.store.database import Database
from gateway.connections.store.history import History, Stamped
from gateway.connections.store.records import Authority, Cycle
from tests.support.manual import blocks
from tests.support.plants import text_of
from tests.support.processes import ROOT
from tests.support.sql import execute

pytestmark = pytest.mark.long(only="postgresql")

GLANCE, RAISE, READ, DONE, POSTGRESQL_TREND, SQLITE_TREND, COMING = blocks("docs/sql.md", "sql")
OVERHAUL = '[service.overhaul]\non = "big"\nduration = 7200\nevery = { run_hours = 20 }'


@pytest.fixture
def site(database_url):
    Path("pumps.toml").write_text(f"{text_of('pumps')}\n{OVERHAUL}")
    Path("site.toml").write_text(f'plant = "pumps.toml"\ndatabase = "{database_url}"')
    site = load_site(Path("site.toml").resolve(), tags_needed=False)
    with Database(site):
        return site


def test_a_cmms_raises_an_order_whose_closing_starts_the_meter_again(site, lempc, database_url):
    def run_hours():
        return lempc("maintenance", "due", site.path, "--json").json[0]["run_hours"]

    table, postgresql, sqlite, _ = blocks("docs/cmms.md", "sql")
    triggers = sqlite if database_url.startswith("sqlite") else postgresql
    for statement in (table, *re.split(r"\n(?=CREATE)", triggers)):
        execute(site, statement.replace("reactor", "pumps"))
    assert run_hours() == 0
    execute(site, RAISE)
    assert execute(site, "SELECT * FROM work_order") == []

    execute(site, READ)
    assert run_hours() == 17
    for _ in range(2):
        execute(site, RAISE)
    assert execute(site, "SELECT wonum, asset FROM work_order") == [("PM-overhaul-1", "overhaul")]
    execute(
        site, "UPDATE work_order SET status = 'APPR', starts = '2040-01-01', ends = '2040-01-02'"
    )
    [(service, percent, due_at, *window)] = execute(site, COMING)
    assert (service, *window) == ("overhaul", "2040-01-01", "pending")
    assert percent == pytest.approx(85, abs=1)
    assert due_at is not None
    execute(site, "UPDATE work_order SET status = 'COMP'")
    assert run_hours() == 0

    execute(site, READ)
    assert run_hours() == 17
    execute(site, DONE)
    assert run_hours() == 0


def test_grafana_gets_the_trends_of_its_time_range(site, database_url):
    noon = datetime(2027, 3, 1, 12, tzinfo=UTC)
    rest = "economic", [], 0.0, 1.0, 0.0, "optimizer", "", {}
    times = [noon + timedelta(hours=hour) for hour in range(3)]
    cycles = [
        Cycle("pumps", time, Authority.CONTROL, {"level": time.hour}, {}, {}, {}, -1.0, *rest)
        for time in times
    ]
    with Database(site) as database:
        History(database, "pumps").append([Stamped(each, noon) for each in cycles])
    start, end = (noon + timedelta(minutes=minutes) for minutes in (30, 90))
    macros = {
        "$__timeFilter(time)": f"time BETWEEN '{start.isoformat()}' AND '{end.isoformat()}'",
        "$__from": f"{1000 * start.timestamp():.0f}",
        "$__to": f"{1000 * end.timestamp():.0f}",
    }
    is_sqlite = database_url.startswith("sqlite")
    query = SQLITE_TREND if is_sqlite else POSTGRESQL_TREND
    for macro, text in macros.items():
        query = query.replace(macro, text)
    time = times[1].timestamp() if is_sqlite else times[1].replace(tzinfo=None)
    assert sorted(execute(site, query)) == [(time, "level", 13), (time, "profit", -1)]
    for statement in GLANCE.splitlines():
        assert execute(site, statement) == []


def test_the_tables_have_the_columns_that_the_page_gives():
    page = (ROOT / "docs/sql.md").read_text(encoding="utf-8")
    rows = re.findall(r"(?m)^\| `(\w+)` \| (`plant`, .*?) \|", page)
    assert len(rows) == 5
    for table, columns in rows:
        assert set(re.findall(r"`(\w+)`", columns)) <= set(schema.metadata.tables[table].c.keys())
