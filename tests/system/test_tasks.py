"""Timed tasks, as real commands on a real database, under a clock of the test's."""

from datetime import datetime
from pathlib import Path

import pytest

from gateway.assembly.tasks import Host, Tasks
from gateway.base.errors import BadInputError
from gateway.connections.store.database import Database
from tests.support.plants import write_site
from tests.support.sql import execute

HOUR = 3600.0
MIDNIGHT = datetime.fromisoformat("2031-03-03T00:00+01:00").timestamp()
IMPORT = 'task = [{ cron = "0 6 * * *", do = "import", file = "orders.csv" }]'


class Station:
    """A gateway's tasks, which look at the clock only when the test says what it shows."""

    def __init__(self, site, database, is_in_charge=True):
        self.tasks, self.is_in_charge, self.told = Tasks(site, database), is_in_charge, []

    def at(self, hours):
        self.tasks.look(
            Host(lambda: MIDNIGHT + hours * HOUR, lambda: self.is_in_charge, self._tell)
        )
        return self.tasks.troubles["task 1"]()

    def _tell(self, message, _):
        self.told.append(message)


@pytest.fixture
def runs(monkeypatch):
    """The hour at which each command would begin. None is run, since only that is in question."""
    started = []

    def outcome(tasks, task, last, claimed):
        started.append((claimed.began_at.timestamp() - MIDNIGHT) / HOUR)
        return "", ""

    monkeypatch.setattr(Tasks, "_outcome", outcome)
    return started


@pytest.mark.parametrize(
    ("clock", "expected"),
    [
        ([1, 5.9, 6, 6.1, 29, 30.5], [6, 30.5]),
        ([1, 6, 4, 6.1, 30], [6, 30]),
        ([1, 100, 101, 102], [100, 102]),
        ([1, 24 * 365, 2, 5, 6], [24 * 365, 6]),
    ],
    ids=["steady", "set back", "set forward", "a wrong year put right"],
)
def test_a_task_runs_once_at_the_sites_time_whatever_the_clock_does(runs, clock, expected):
    site = write_site("tank", f'timezone = "Europe/Berlin"\n{IMPORT}')
    with Database(site) as database:
        stations = Station(site, database), Station(site, database)
        for hours in clock:
            # Both believe that they are in charge, as for a moment in a take-over.
            for station in stations:
                station.at(hours)
    assert runs == pytest.approx(expected)


@pytest.mark.long(only="postgresql")
def test_a_standby_runs_nothing_until_it_takes_over_and_then_makes_up_for_it(runs, database_url):
    site = write_site("tank", f'database = "{database_url}"\ntimezone = "Europe/Berlin"\n{IMPORT}')
    with Database(site) as database:
        Station(site, database).at(1)
        standby = Station(site, database, is_in_charge=False)
        standby.at(6)
        standby.is_in_charge = True
        standby.at(7)
        execute(site, "UPDATE task_run SET trouble = NULL")
        assert "Its gateway was lost while it ran" in standby.at(8)
    assert runs == [7]


@pytest.mark.long
def test_an_import_that_fails_is_an_alarm_until_it_has_worked():
    site = write_site("tank", f'timezone = "Europe/Berlin"\n{IMPORT}')
    with Database(site) as database:
        station = Station(site, database)
        assert station.at(1) == ""
        assert "The import of task 1 failed." in station.at(6)
        assert "orders.csv" in Station(site, database).at(7)
        Path("orders.csv").write_text("actuator,start,end\npump,2020-01-01 08:00,2020-01-01 09:00")
        assert station.at(30) == ""
    assert "1 added" in station.told[0]
    assert execute(site, "SELECT actuator FROM maintenance_window") == [("pump",)]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ('[[task]]\ncron = "6:00"\ndo = "plan"', "task 1.cron: '6:00' has 1 fields, not five"),
        ('[task]\ncron = "@daily"\ndo = "import"', 'task 1: do = "import" needs a file'),
        ('[[task]]\ncron = "@daily"\ndo = "plan"\nfolder = "x"', "folder is only for"),
        ('[[task]]\ncron = "@daily"\ndo = "clean"', "task 1.do: should be 'import', 'plan' or"),
        ('[crew]\nhours = "days"', "crew.hours: 'days' is not a shift"),
        ("[crew]\nsize = 0", "crew.size: should be greater than or equal to 1"),
    ],
)
def test_a_mistake_in_a_task_or_a_crew_is_named(table, message):
    with pytest.raises(BadInputError, match=message):
        write_site("tank", table)
