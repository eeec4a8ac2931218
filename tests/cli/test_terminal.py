"""What the commands print, as Windows and people see it."""

import io
import re
import sys

import pytest

from gateway.connections.store.calendar import Calendar
from gateway.connections.store.database import Database
from gateway.model import Outage
from tests.support.plants import write_site


def test_output_in_a_code_page_escapes_what_that_lacks(lempc, monkeypatch):
    site = write_site()
    with Database(site) as database:
        Calendar(database, site.plant).add(Outage("pump", 4e9, 4e9 + 60), "ΔP prüfen")
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", io.TextIOWrapper(file := io.BytesIO(), "cp1252"))
        lempc("maintenance", "list", "site.toml")
        sys.stdout.flush()
        assert b"\\u0394P pr\xfcfen" in file.getvalue()


def test_a_sqlite_file_is_named_by_its_path():
    site = write_site(folder="Süd 100%")
    with Database(site) as database:
        assert database.name == f"sqlite:///{site.path.parent / 'site.db'}"


@pytest.mark.parametrize("command", [[], ["run"], ["maintenance"], ["maintenance", "import"]])
def test_help_shows_no_value_after_a_flag(lempc, command):
    shown = lempc(*command, "--help").out
    assert re.search(r"--help +Show this message", shown)
    assert "bool" not in shown.lower()
