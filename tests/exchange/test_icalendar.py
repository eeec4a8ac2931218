from datetime import UTC, datetime

import pytest

from gateway.base.errors import BadInputError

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


def ics(*events, head=""):
    body = "".join(f"BEGIN:VEVENT\n{event}\nEND:VEVENT\n" for event in events)
    return f"BEGIN:VCALENDAR\nVERSION:2.0\n{head}{body}END:VCALENDAR\n".replace("\n", "\r\n")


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
