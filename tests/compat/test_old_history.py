"""The site folder that the second release left after taking the reactor into a window."""

import contextlib
import json
import shutil
import sqlite3
from pathlib import Path

import pytest

from gateway.connections.site.site import load_site
from gateway.simulation.replay.replaying import replay
from tests.support.replays import recorded

RELEASED = Path(__file__).with_name("revision_0006")


def rows_of(database):
    database.row_factory = sqlite3.Row
    tables = "maintenance_window", "cycle", "event", "audit"
    return {
        name: [dict(row) for row in database.execute(f"SELECT * FROM {name}")] for name in tables
    }


@pytest.mark.long
def test_it_opens_whole_and_its_cycles_replay(tmp_path):
    shutil.copytree(RELEASED, tmp_path, dirs_exist_ok=True)
    site = load_site(tmp_path / "site.toml")
    with contextlib.closing(sqlite3.connect(tmp_path / "site.db")) as database:
        database.executescript((RELEASED / "site.sql").read_text(encoding="utf-8"))
        before = rows_of(database)
        cycles = recorded(site)
        after = rows_of(database)
    for table, rows in before.items():
        assert all(old.items() <= new.items() for old, new in zip(rows, after[table], strict=True))

    pairs = list(replay(site, site.plant, cycles))
    assert not any(pair.afresh for pair in pairs)
    ranges = site.plant.inputs.named(site.plant.input_scale)
    for pair, row in zip(pairs, before["cycle"], strict=True):
        for name, move in json.loads(row["moves"]).items():
            assert pair.replayed.moves[name] == pytest.approx(move, abs=0.001 * ranges[name])
