from datetime import UTC, datetime
from pathlib import Path

import pytest

from gateway.connections.site.site import load_site
from gateway.connections.store.database import Database
from gateway.maintenance.booking.bookings import Bookings
from gateway.maintenance.timetable.week import week_of_starts
from tests.support.plants import write_site


@pytest.mark.long
def test_each_start_in_the_week_costs_what_the_tariff_then_makes_it():
    write_site()
    plant = Path("plant.toml")
    daily = 'daily = { "00:00" = 1, "12:00" = 2 }'
    plant.write_text(plant.read_text().replace("price]\n", f"price]\n{daily}\n"))
    site = load_site("site.toml", tags_needed=False)
    with Database(site) as database:
        bookings = Bookings(site, database)
        bookings.calendar.add(bookings.outage("valve", "2071-03-11 03:10", "+5min"))
        week = week_of_starts(bookings, bookings.outage("pump", "2071-03-10 09:00", "+30min"))
        hurried = week_of_starts(bookings, bookings.outage("pump", "+1h", "+30min"), patience=0)
    starts = {datetime.fromtimestamp(each.start, UTC): each for each in week}
    assert (len(starts), f"{min(starts):%d %H:%M}") == (7 * 24, "07 09:00")
    # By hand, at a price of 1 the tank earns 6.6, or 2.5 with no pump. At 2 it is 16.6, or 8.4.
    for start, found in starts.items():
        loss = 6.6 - 2.5 if start.hour < 12 else 16.6 - 8.4
        assert found.cost == pytest.approx(1800 * loss, rel=0.03), start
    assert [f"{start:%d %H}" for start, each in starts.items() if each.overlaps] == ["11 03"]
    assert len(hurried) == 7, "one hour of each day, which all cost the same"
