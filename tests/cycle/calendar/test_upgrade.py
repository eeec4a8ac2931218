"""A database that was left in the middle of a window, before isolations were recorded."""

import contextlib
import sqlite3
from pathlib import Path

import pytest
import sqlalchemy as sa
from alembic import command, config

from gateway.base.bundled import bundled_folder
from gateway.connections.store.database import Database
from tests.support.rig import Rig
from tests.support.sql import execute

DUMP = Path(__file__).with_name("revision_0003.sql").read_text(encoding="utf-8")
TABLES = "maintenance_window", "cycle", "event"


def restore(rig):
    rig.lose_database()
    with contextlib.closing(sqlite3.connect(rig.folder / "site.db")) as old:
        old.executescript(DUMP)
        windows = old.execute("SELECT * FROM maintenance_window").fetchall()
    if rig.url.startswith("postgresql"):
        engine = sa.create_engine(rig.url, poolclass=sa.NullPool)
        with engine.begin() as connection:
            settings = config.Config(attributes={"connection": connection})
            settings.set_main_option("script_location", str(bundled_folder("migrations")))
            command.upgrade(settings, "0003")
            places = ", ".join(["%s"] * len(windows[0]))
            connection.exec_driver_sql(f"INSERT INTO maintenance_window VALUES ({places})", windows)


@pytest.mark.long
@pytest.mark.parametrize("spoiled", ["before", "after"])
def test_it_opens_whole_with_the_actuator_isolated(tmp_path, database_url, spoiled):
    with Rig(tmp_path, database_url if "postgresql" in database_url else None) as rig:
        restore(rig)
        if spoiled == "before":
            execute(rig.site, "UPDATE maintenance_window SET ends_at = 'soon' WHERE id = 1")
        stored = [execute(rig.site, f"SELECT * FROM {table}") for table in TABLES]
        # Its windows have no `external_id` or `service`, its cycles no `positions` or `version`.
        stored[0] = [(*window, None, None) for window in stored[0]]
        stored[1] = [(*cycle, None, None) for cycle in stored[1]]
        with Database(rig.site):
            assert [execute(rig.site, f"SELECT * FROM {table}") for table in TABLES] == stored
        execute(rig.site, "DELETE FROM maintenance_window WHERE id = 1")
        rig.field.advance(60)
        rig.stations[0].start()
        rig.run(3)
        assert {node for node, _ in rig.field.writes} == {"electric"}
        with rig.bookings() as bookings:
            bookings.crew.complete(1, bookings.now)
        rig.run()
        assert rig.field.writes[-2][0] == "steam"
