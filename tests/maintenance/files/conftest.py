from dataclasses import replace
from pathlib import Path

import pytest

from gateway.connections.site.site import load_site
from gateway.connections.store.database import Database
from gateway.maintenance.booking.bookings import Bookings
from gateway.maintenance.files.importing import import_windows
from gateway.maintenance.files.request import Choices
from tests.support.plants import text_of


class Planner:
    """Imports into a tank in Berlin, unless a test overrides those, with no rehearsals."""

    def __init__(self, bookings):
        self.bookings, self.calendar = bookings, bookings.calendar

    def imports(self, content, until=None, timezone=None, now=None, dry_run=False, **options):
        data = content if isinstance(content, bytes) else content.encode()
        choices = Choices.of(self.bookings, timezone, until, **options)
        choices = replace(choices, now=now or choices.now)
        self.outcome = import_windows(self.bookings, data, "f", choices, dry_run=dry_run, judged=0)
        return sorted(step.action for step in self.outcome.steps)

    def rows(self, *keys):
        """Times are in UTC, to the minute."""
        rows = [vars(entry) for entry in self.calendar.entries()]
        return [
            tuple(row[key][:16] if key.endswith("_at") else row[key] for key in keys or USUAL)
            for row in sorted(rows, key=lambda row: row["starts_at"])
        ]


USUAL = "actuator", "starts_at", "ends_at", "note"


@pytest.fixture
def zone():
    return "W. Europe Standard Time"


@pytest.fixture
def plant():
    return text_of("tank")


@pytest.fixture
def planner(plant, zone):
    Path("plant.toml").write_text(plant, encoding="utf-8")
    Path("site.toml").write_text(f'plant = "plant.toml"\ntimezone = "{zone}"')
    site = load_site(Path("site.toml").resolve(), tags_needed=False)
    with Database(site) as database:
        yield Planner(Bookings(site, database))
