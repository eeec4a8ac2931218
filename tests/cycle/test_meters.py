"""Meters on gateways with their real cycle and database. The plant's period is one second."""

from datetime import UTC, datetime

import numpy as np
import pytest

from gateway.connections.store.database import Database
from gateway.connections.store.housekeeping import Housekeeper
from gateway.connections.store.services import services_due
from gateway.cycle.services.counting import Stretch, counted
from gateway.cycle.services.stage import Services
from gateway.maintenance.services.desk import ServiceDesk
from gateway.model import vector
from gateway.model.meter import Meter
from tests.support.plants import make
from tests.support.rig import Rig
from tests.support.serviced import HOUR, TWINS
from tests.support.sql import book, execute

SERVICE = """
[service.descaling]
on = "steam"
duration = 4
cost = 900
every = { run_hours = 0.01 }
"""
"""It is due after 36 seconds of running, and the steam is always on."""


@pytest.fixture
def rig(tmp_path):
    with Rig(tmp_path) as rig:
        rig.more = SERVICE
        yield rig


def seconds(rig):
    """The seconds of running and the unknown ones, as the view has them."""
    [row] = execute(rig.site, "SELECT run_hours, unknown_hours FROM service_due")
    return pytest.approx([HOUR * each for each in row], abs=1e-3)


def test_a_meter_outlasts_a_restart_and_pruning_and_calls_the_gap_unknown(rig):
    first, _ = rig.stations
    first.start()
    rig.run(6)
    assert seconds(rig) == [5, 0]
    first.stop()
    with Database(rig.site) as database:
        assert Housekeeper(database, "heaters", None).prune(datetime(2100, 1, 1, tzinfo=UTC))
    rig.run(7)
    first.start()
    rig.run(3)
    assert seconds(rig) == [7, 8]


def test_a_standby_takes_the_count_over_with_no_gap_and_nothing_twice(rig):
    first, second = rig.stations
    first.start()
    rig.run(4)
    second.start()
    rig.run(3)
    first.kill()
    rig.run(9)
    assert second.gateway.handshake.has_lease
    assert seconds(rig) == [15, 0]


def test_a_gateway_in_shadow_counts_through_a_clock_step_but_not_through_a_lost_link(rig):
    rig.stations[0].start(control=False)
    rig.run(3)
    rig.field.clock_error = 5000
    rig.run(2)
    assert seconds(rig) == [4, 0]
    rig.field.is_reachable = False
    rig.run(5)
    rig.field.is_reachable = True
    rig.run(1)
    assert seconds(rig) == [4, 6]


def test_a_meter_that_a_careless_edit_removes_comes_back_with_its_count(rig):
    station = rig.stations[0]
    for more, periods in ((SERVICE, 4), ("", 2), (SERVICE, 1)):
        rig.more = more
        station.start()
        rig.run(periods)
        station.stop()
        assert len(execute(rig.site, "SELECT * FROM service_due")) == bool(more)
    assert seconds(rig) == [3, 3]


def test_a_meter_goes_on_under_a_new_plant_file_before_the_database_has_been_read_again(rig):
    station = rig.stations[0]
    station.start()
    rig.run(4)
    rig.database_is_up = False
    store = station.gateway.parts.store
    store.adopt(station.site, store.forecasts)
    station.gateway.services = Services(station.site.plant, store, station.gateway.journal, None)
    rig.run(1)
    rig.database_is_up = True
    rig.run(2)
    assert seconds(rig) == [6, 0]


def test_readings_by_sql_set_a_running_meter_and_a_bad_one_is_told(rig):
    station = rig.stations[0]
    station.start()
    rig.run(2)
    for service, hours in (("Descaling ", 20 / HOUR), ("descalng", 1), ("descaling", -1)):
        statement = (
            "INSERT INTO meter_reading (plant, service, run_hours) VALUES ('heaters', :s, :h)"
        )
        execute(rig.site, statement, s=service, h=hours)
    rig.run(3)
    assert seconds(rig) == [22, 0]
    told = " ".join(text for (text,) in execute(rig.site, "SELECT message FROM event"))
    assert told.count("Row 2 of meter_reading is not used") == 1
    assert "Did you mean 'descaling'" in told
    assert "Row 3 of meter_reading is not used: run_hours is -1" in told


def test_the_notice_comes_in_time_to_book_and_only_the_services_window_resets_the_meter(rig):
    station = rig.stations[0]
    station.start()
    rig.run(17)
    assert not station.alarms
    rig.run(3)
    assert "descaling of steam is due in 17 s" in station.alarms["service descaling"]
    assert [each.priority for each in station.notices if "descaling" in each.title] == ["medium"]

    now = rig.field.time
    book(rig.site, "descaling", now + 100, now + 104)
    rig.run(1)
    assert "Its window 1 starts too late" in station.alarms["service descaling"]
    book(rig.site, "steam", now - 9, now - 5)
    book(rig.site, "descaling", now + 12, now + 16)
    rig.run(10)
    assert "service descaling" not in station.alarms
    assert seconds(rig).expected[0] > 20
    rig.run(9)
    with Database(rig.site) as database:
        [row] = services_due(database, "heaters")
    assert (row.serviced_at.timestamp(), row.window_id) == (now + 16, 1)
    assert 0 < row.run_hours * HOUR <= 4
    paid = execute(rig.site, "SELECT time FROM cycle WHERE profit < -800")
    assert [datetime.fromisoformat(f"{time}Z").timestamp() for (time,) in paid] == [now + 12]


def test_a_window_that_is_completed_with_no_gateway_resets_the_meter_once(rig):
    station = rig.stations[0]
    station.start()
    rig.run(10)
    station.stop()
    book(rig.site, "descaling", rig.field.time + 2, rig.field.time + 50)
    rig.run(5)
    with rig.bookings() as bookings:
        bookings.crew.complete(1, bookings.now)
        assert ServiceDesk(bookings).rows()[0].run_hours == 0
    station.start()
    rig.run(4)
    assert seconds(rig).expected[1] == pytest.approx(1)
    assert 0 < seconds(rig).expected[0] <= 3.001


@pytest.mark.parametrize("seed", range(3))
def test_starts_and_travel_are_those_of_the_read_backs_without_their_noise(seed):
    valve = {"min": 0, "max": 10, "initial": 0}
    plant = make(TWINS, {"inputs.b": valve, "service.b.every": {"travel": 9}})
    random = np.random.default_rng(seed)
    truth = np.repeat(random.choice([0.0, 4.0, 10.0], 40), 5)
    meter = Meter(0.0, 0.0)
    for hour, position in enumerate(truth):
        read = vector([0.0, position + random.uniform(-0.02, 0.02)])
        stretch = Stretch(hour * HOUR, 0.0, True, read, vector([0.0, position]))
        meter = counted(plant, plant.services["b"], meter, stretch)
    assert meter.use.run_hours == np.count_nonzero(truth[1:])
    assert meter.use.starts == np.count_nonzero((truth[1:] > 0) & (truth[:-1] == 0))
    assert meter.use.travel == pytest.approx(np.abs(np.diff(truth)).sum() / 10, abs=0.05)
