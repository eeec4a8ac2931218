"""What databases differ in. SQL Server is not run: its DDL is held to its documented limits."""

import io
import re
from dataclasses import replace
from datetime import UTC, datetime
from unittest import mock

import pytest
import sqlalchemy as sa
from alembic.migration import MigrationContext
from alembic.operations import Operations
from alembic.script import ScriptDirectory

from gateway.base.bundled import bundled_folder
from gateway.connections.store import schema
from gateway.connections.store.calendar import Calendar
from gateway.connections.store.database import Database
from gateway.connections.store.history import History, Stamped
from gateway.connections.store.isolations.table import Isolations
from gateway.connections.store.limits import OperatorLimits
from gateway.connections.store.records import Event
from gateway.model import Limit, Outage
from tests.support.plants import write_site
from tests.support.sql import execute

# Microsoft's "Maximum Size of Index Keys", and the storage sizes of its types.
MOST_KEY_BYTES = 900
KEY_BYTES = {"BIT": 1, "INTEGER": 4, "BIGINT": 8, "DATETIME2(6)": 8}


def test_names_instants_and_notes_come_back_exactly(database_url):
    site, note = write_site(extra=f'database = "{database_url}"'), "🔧" * 32_000
    instant = datetime(2027, 3, 1, 8, 0, 0, 999_999, tzinfo=UTC)
    event = Event("tank", instant, "info", "test", "ΔP", details={"of": "ΔP 🔧"})
    others = [replace(event, plant=name, uid=name) for name in ("Tank", "tank ", "tänk")]
    with Database(site) as database:
        history, limits = History(database, "tank"), OperatorLimits(database, "tank")
        history.append([Stamped(each, instant) for each in (event, *others)])
        assert list(history.read(Event)) == [event]
        for name in ("T", "t"):
            limits.set(Limit(name, 0.1, 1 / 3))
        assert set(limits.read()) == {Limit("T", 0.1, 1 / 3), Limit("t", 0.1, 1 / 3)}
        calendar = Calendar(database, site.plant)
        assert calendar.entry(calendar.add(Outage("pump", 0, 60), note)).note == note
        count = "SELECT count(*) FROM operator_limit"
        with database.transaction() as connection:
            assert connection.exec_driver_sql(count).scalar() == 2
            execute(site, "DELETE FROM operator_limit")
            assert connection.exec_driver_sql(count).scalar() == 0, "a stale snapshot"
    audited = execute(site, "SELECT action FROM audit ORDER BY id")
    assert [action for (action,) in audited] == ["limit", "limit", "book", "sql", "sql"]


def ddl_of_migrations(dialect):
    script = io.StringIO()
    context = MigrationContext.configure(
        dialect_name=dialect, opts={"as_sql": True, "output_buffer": script}
    )
    empty = mock.Mock(dialect=context.dialect, **{"execute.return_value.all.return_value": []})
    with Operations.context(context), mock.patch("alembic.op.get_bind", return_value=empty):
        revisions = ScriptDirectory(str(bundled_folder("migrations"))).walk_revisions()
        for revision in reversed(list(revisions)):
            revision.module.upgrade()
    return re.sub(r"[\[\]]", "", script.getvalue())


@pytest.fixture(scope="module")
def sql_server():
    """The DDL, and by table the definition of each column."""
    ddl = ddl_of_migrations("mssql")
    tables = {
        table: dict(re.findall(r"^\s+([a-z_]+) (.*?),? ?$", body, re.MULTILINE))
        for table, body in re.findall(r"CREATE TABLE (\w+) \((.*?)\n\);", ddl, re.DOTALL)
    }
    for table, column, definition in re.findall(r"ALTER TABLE (\w+) ADD (\w+) (.*);", ddl):
        tables[table][column] = definition
    assert {name: set(columns) for name, columns in tables.items()} == {
        name: set(table.c.keys()) for name, table in schema.metadata.tables.items()
    }
    return ddl, tables


def test_sql_server_can_index_every_key(sql_server):
    ddl, tables = sql_server
    keys = re.findall(r"CREATE INDEX \w+ ON (\w+) \((.*)\)", ddl)
    for table, body in re.findall(r"CREATE TABLE (\w+) \((.*?)\n\);", ddl, re.DOTALL):
        keys += [(table, key) for key in re.findall(r"(?:PRIMARY KEY|UNIQUE) \((.*)\)", body)]
    assert ("cycle", "plant, time") in keys
    assert ("alarm", "plant, subject") in keys
    for table, key in keys:
        size = 0
        for kind in (tables[table][column].split()[0] for column in key.split(", ")):
            text = re.fullmatch(r"NVARCHAR\((\d+)\)", kind)
            assert text or kind in KEY_BYTES, f"{table} has {kind} in a key"
            size += 2 * int(text[1]) if text else KEY_BYTES[kind]
        assert size <= MOST_KEY_BYTES, (table, key)


def test_sql_server_gets_unicode_microseconds_and_identities_only_for_ids(sql_server):
    for table, columns in sql_server[1].items():
        for name, definition in columns.items():
            kind = re.match(r"\w+", definition)[0]
            assert kind in ("NVARCHAR", "DATETIME2", "INTEGER", "BIGINT", "DOUBLE", "BIT")
            assert ("IDENTITY" in definition) == (name == "id"), (table, name)
            if kind == "NVARCHAR" and not isinstance(
                schema.metadata.tables[table].c[name].type, sa.JSON
            ):
                assert "_BIN2" in definition, (table, name)


def test_sql_server_gets_a_bit_compared_and_not_taken_for_a_condition():
    database = mock.MagicMock()
    Isolations(write_site(), database).read()
    [query] = database.transaction().__enter__().execute.call_args.args
    compiled = query.compile(dialect=sa.make_url("mssql://").get_dialect()())
    assert re.search(r"WHERE \S+\.standing = 1$", str(compiled))
