import pytest

from gateway.booking.office import Office
from gateway.exchange.importing import import_windows
from gateway.exchange.request import Choices
from gateway.store.database import Database
from tests.support.plants import write_site


class Planner:
    """Imports into a tank in Berlin, with no rehearsals."""

    def __init__(self, office):
        self.office, self.calendar = office, office.calendar

    def imports(self, content, until=None, timezone=None, **options):
        data = content if isinstance(content, bytes) else content.encode()
        choices = Choices.of(self.office, timezone, until, **options)
        self.outcome = import_windows(self.office, data, "f", choices, judged=0)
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
def planner():
    site = write_site(extra='timezone = "W. Europe Standard Time"')
    with Database(site) as database:
        yield Planner(Office(site, database))
