from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from gateway.base.errors import BadInputError
from tests.support.calendar_files import BEFORE_THE_ORDERS, ORDERS, ics

OUTLOOK_ZONE = """BEGIN:VTIMEZONE
TZID:Customized Time Zone
BEGIN:STANDARD
DTSTART:16011028T030000
RRULE:FREQ=YEARLY;BYDAY=-1SU;BYMONTH=10
TZOFFSETFROM:+0{1}00
TZOFFSETTO:+0{0}00
END:STANDARD
BEGIN:DAYLIGHT
DTSTART:16010325T020000
RRULE:FREQ=YEARLY;BYDAY=-1SU;BYMONTH=3
TZOFFSETFROM:+0{0}00
TZOFFSETTO:+0{1}00
END:DAYLIGHT
END:VTIMEZONE
"""
BERLIN = "TZID=W. Europe Standard Time"
SERIES = (
    f"UID:a\nSUMMARY:pump\nDTSTART;{BERLIN}:20670314T080000\n"
    "DURATION:PT1H\nRRULE:FREQ=WEEKLY;COUNT=4"
)


@pytest.mark.parametrize(
    ("start", "head"),
    [
        (":20670313T080000Z", ""),
        (":20670313T090000", ""),
        (";TZID=Asia/Tokyo:20670313T170000", ""),
        (';TZID="Tokyo Standard Time":20670313T170000', ""),
        (';TZID="(UTC+09:00) Osaka, Sapporo, Tokyo":20670313T170000', ""),
        (";TZID=Customized Time Zone:20670313T090000", OUTLOOK_ZONE.format(1, 2)),
        (";TZID=Customized Time Zone:20670313T100000", OUTLOOK_ZONE.format(2, 3)),
    ],
    ids=range(7),
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_zones_as_calendar_programs_write_them(planner, start, head, encoding):
    event = f"SUMMARY;LANGUAGE=de:Pump: Dich\n tung\\, neu\nDTSTART{start}\nDURATION:PT90M"
    planner.imports(ics(event, head=head).encode(encoding))
    assert planner.rows() == [("pump", "2067-03-13 08:00", "2067-03-13 09:30", "Dichtung, neu")]


def test_a_series_with_an_exception_a_move_and_an_extra_date(planner):
    master = f"{SERIES}\nEXDATE:20670321T070000Z\nRDATE;{BERLIN}:20670501T120000"
    moved = (
        f"UID:a\nSUMMARY:pump\nRECURRENCE-ID;{BERLIN}:20670404T080000\n"
        "DTSTART:20670405T100000Z\nDTEND:20670405T103000Z"
    )
    planner.imports(ics(moved, master))
    assert planner.rows("starts_at", "ends_at") == [
        ("2067-03-14 07:00", "2067-03-14 08:00"),
        ("2067-03-28 06:00", "2067-03-28 07:00"),
        ("2067-04-05 10:00", "2067-04-05 10:30"),
        ("2067-05-01 10:00", "2067-05-01 11:00"),
    ]


def test_an_event_that_changes_takes_its_windows_along(planner):
    single = "UID:b\nSUMMARY:Overhaul of the valve\nDTSTART;VALUE=DATE:20670327"
    planner.imports(ics(SERIES, single))
    assert (
        "valve",
        "2067-03-26 23:00",
        "2067-03-27 22:00",
        "Overhaul of the valve",
    ) in planner.rows()
    changed = ics(
        SERIES.replace("COUNT=4", "UNTIL=20670328T060000Z"), single.replace("0327", "0601")
    )
    actions = planner.imports(changed, until="2068-01-01")
    assert actions == ["closed", "moved", "unchanged", "unchanged", "unchanged"]
    assert planner.imports(changed, until="2068-01-01") == ["unchanged"] * 4
    planner.imports(ics(single.replace("0327", "0601"), head="METHOD:CANCEL\n"))
    assert planner.rows("status") == [("planned",)] * 3 + [("cancelled",)] * 2


def test_a_series_with_no_end_runs_from_now_through_next_year(planner):
    planner.imports(ics("SUMMARY:pump\nDTSTART:20150105T080000Z\nDURATION:PT1H\nRRULE:FREQ=WEEKLY"))
    now, starts = datetime.now(UTC), [entry.start for entry in planner.calendar.entries()]
    assert 0 <= (starts[0] - now).total_seconds() <= 7 * 86400
    assert (starts[-1].year, starts[-1].month) == (now.year + 1, 12)
    assert {start.weekday() for start in starts} == {0}


TIMES = "\nDTSTART:20670313T080000Z\nDTEND:20670313T090000Z"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (ics("SUMMARY:Lunch" + TIMES), "line 3: 'Lunch' names no actuator.*--skip-unknown"),
        (ics("SUMMARY:Check the oil level" + TIMES), "names no actuator"),
        (ics("SUMMARY:pump and valve" + TIMES), "names pump and valve"),
        (ics("SUMMARY:pump\nDTSTART:20670313T080000Z"), "no DTEND"),
        (ics("SUMMARY:pump\nDTSTART:soon\nDURATION:PT1H"), "line 3.*DTSTART"),
        (ics(SERIES.replace("W. Europe", "Atlantis")), "unknown time zone"),
        (ics(SERIES.replace("0314T08", "0320T02")), "does not exist.*--clock-change"),
        (ics(SERIES, SERIES)[:-40], "cut short|not valid"),
    ],
    ids=range(8),
)
def test_a_bad_event_is_refused(planner, content, cause):
    with pytest.raises(BadInputError, match=cause):
        planner.imports(content)
    assert planner.rows() == []


def test_other_events_can_be_left_out(planner):
    content = ics("SUMMARY:Lunch" + TIMES, "SUMMARY:Calibrate the level sensor" + TIMES)
    planner.imports(content, skip_unknown=True)
    assert planner.rows("actuator") == [("level",)]


ALL_DAY = (ORDERS / "all_day_series.ics").read_text().replace("steam", "pump")
MOVED_DAY = f"RECURRENCE-ID;{BERLIN}:20270610T000000"


def local_days(planner, zone):
    entries = [each for each in planner.calendar.entries() if each.status == "planned"]
    starts = sorted(each.start.astimezone(ZoneInfo(zone)) for each in entries)
    assert all(each.end - each.start == timedelta(days=1) for each in entries)
    return [f"{start:%d %H:%M}" for start in starts]


@pytest.mark.parametrize("zone", ["UTC", "Europe/Berlin", "America/Denver", "Pacific/Auckland"])
@pytest.mark.parametrize(
    ("old", "new", "days"),
    [
        ("", "", (3, 11, 17)),
        ("\n", " \t\n", (3, 11, 17)),
        (MOVED_DAY, "RECURRENCE-ID:20270609T220000Z", (3, 11, 17)),
        ("20270616T220000Z", "20270617T070000Z", (3, 11, 17)),
        ("20270616T220000Z", "20270616T215959Z", (3, 11)),
        ("BYDAY=TH", "BYDAY=TH\nEXDATE;TZID=Tokyo Standard Time:20270617T000000", (3, 11)),
    ],
    ids=range(6),
)
def test_exchanges_all_day_series_has_the_same_days_in_any_zone(planner, zone, old, new, days):
    planner.imports(ALL_DAY.replace(old, new), now=BEFORE_THE_ORDERS)
    assert local_days(planner, zone) == [f"{day:02} 00:00" for day in days]


@pytest.mark.parametrize("zone", ["America/Denver"])
def test_a_day_of_an_all_day_series_is_cancelled_by_the_organizers_midnight(planner, zone):
    planner.imports(ALL_DAY, now=BEFORE_THE_ORDERS)
    planner.imports(ics(f"UID:a\n{MOVED_DAY}", head="METHOD:CANCEL\n"), now=BEFORE_THE_ORDERS)
    assert local_days(planner, zone) == ["03 00:00", "17 00:00"]


# Berlin's clocks go forward on 27 March 2067. The event starts at 11:00 UTC.
@pytest.mark.parametrize(
    ("duration", "end"),
    [("PT36H", "27 23:00"), ("P1DT12H", "27 22:00"), ("PT24H", "27 11:00"), ("P1D", "27 10:00")],
)
def test_hours_are_exact_and_days_follow_the_clock(planner, duration, end):
    alarm = "BEGIN:VALARM\nTRIGGER:-P1D\nDURATION:P2D\nEND:VALARM"
    planner.imports(ics(f"SUMMARY:pump\nDTSTART:20670326T120000\nDURATION:{duration}\n{alarm}"))
    assert planner.rows("ends_at") == [(f"2067-03-{end}",)]


@pytest.mark.parametrize(
    ("extra", "end"),
    [
        ("RDATE;VALUE=DATE:20670501", "07:00"),
        (f"RDATE;{BERLIN};VALUE=DATE:20670501", "07:00"),
        ("RDATE;VALUE=PERIOD:20670501T060000Z/PT3H", "09:00"),
        ("RDATE;VALUE=PERIOD:20670501T060000Z/20670501T100000Z", "10:00"),
    ],
)
def test_an_extra_date_has_the_series_time_or_its_own_period(planner, extra, end):
    planner.imports(ics(f"{SERIES}\n{extra}"))
    assert planner.rows("starts_at", "ends_at")[4:] == [("2067-05-01 06:00", f"2067-05-01 {end}")]
