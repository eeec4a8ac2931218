"""What a live gateway records of loops that take no notice of their setpoints."""

import contextlib
import csv
import json
import sqlite3
import urllib.request
from pathlib import Path

import pytest

from gateway.connections.store.database import Database
from gateway.connections.store.history import History
from gateway.views.report.accounts import totals
from tests.support.processes import eventually
from tests.support.sql import execute


@pytest.mark.long
def test_loops_in_auto_are_drawn_still_and_earn_nothing_more(start, dcs, lempc):
    site = dcs.site("[console]\nport = 0\n", "follow_cycles = 1000")
    site.state_folder.mkdir()
    with contextlib.closing(sqlite3.connect(site.state_folder / "spool.db")) as spool, spool:
        spool.execute("CREATE TABLE outbox (id INTEGER PRIMARY KEY AUTOINCREMENT, entry BLOB)")
        spool.execute('INSERT INTO outbox (entry) VALUES (\'{"record": {"pla\')')
    dcs.stuck |= {"pump", "valve"}
    gateway = start("run", site.path, "--mode", "control")
    gateway.says("warning: A damaged record")
    url = gateway.says(r"The console is on (\S+)")[1]

    def get(path):
        with urllib.request.urlopen(f"{url}api/{path}", timeout=60) as answer:
            return json.load(answer)

    eventually(lambda: dcs.values["pump.SP"] > 5, "the pump to be asked for more")
    dcs.beats()
    eventually(lambda: len(get("trends?name=pump")["times"]) >= 4, "a trend")
    assert set(get("trends?name=pump")["series"]["pump"]["high"]) - {None} == {2}
    assert get("status")["values"]["pump"] == 2
    gateway.stop()

    lempc("history", "export", site.path, "--csv", "out.csv")
    rows = list(csv.DictReader(Path("out.csv").read_text("utf-8").splitlines()))
    assert {(float(row["pump"]), float(row["valve"])) for row in rows} == {(2, 2)}
    assert max(float(row["pump.command"]) for row in rows) > 5
    at_rest = 4 - 0.05 * 2**2 - 0.1 * 2**2
    assert [float(row["profit"]) for row in rows] == pytest.approx([at_rest] * len(rows), abs=0.01)
    assert execute(site, "SELECT DISTINCT value FROM trend WHERE variable = 'pump'") == [(2,)]
    with Database(site) as database:
        wear = totals(site.plant, History(database, "tank"), 1e9, 4e9).wear
    assert wear["pump"] == wear["valve"]
    assert [wear["pump"][key] for key in ("travel", "reversals", "starts")] == [0, 0, 0]
