from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from gateway.base.errors import BadInputError
from gateway.base.instants import parse_duration, parse_instant, parse_instant_or_delay

BERLIN = ZoneInfo("Europe/Berlin")
EIGHT = datetime(2027, 3, 1, 8, tzinfo=UTC)


@pytest.mark.parametrize(
    "text",
    [
        "2027-03-01 09:00",
        " 2027-03-01T09:00:00.000 ",
        "2027-03-01t08:00z",
        "2027-03-01 08:00:00 UTC",
        "2027-03-01T03:00-05:00",
        "2027-03-01 10:00:00+02",
    ],
)
def test_spellings_of_one_instant(text):
    assert parse_instant(text, BERLIN) == EIGHT


@pytest.mark.parametrize(
    "text",
    [
        "13/03/2027 14:00",
        "3/13/2027 2:00 PM",
        "13.03.2027 14:00",
        "2027/03/13 14:00",
        "13 Mar 2027 14:00",
        "Saturday, March 13th, 2027 at 2pm",
        "Sa., 13. März 2027 14.00 Uhr",
        "13-Mar-27 14h00",
        "3/13/27 2:00:00\u202fp.m.",
        "2027-3-13 14.00",
        "2027-03-13 14.00",
        "2027\u201103\u201113\u00a014:00",
        "13.03.2027 15:00 W. Europe Standard Time",
        "13.03.2027 15:00 (UTC+01:00) Amsterdam, Berlin, Bern",
        "2027-03-13 09:00 (UTC-05:00) Eastern Time (US & Canada)",
        "2027-03-13T15:00[Europe/Berlin]",
        "Sat, 13 Mar 2027 15:00:00 +0100",
        "2027-03-13 15:00 GMT+1",
    ],
)
def test_what_a_spreadsheet_makes_of_a_date(text):
    assert parse_instant(text) == datetime(2027, 3, 13, 14, tzinfo=UTC)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("2027-03-28 02:30", "does not exist"),
        ("2027-10-31 02:30", "happens twice"),
        ("03/04/2027", "Write 2027-03-04 00:00 or 2027-04-03 00:00"),
        ("0001-01-01", "not a date"),
        ("", "not a date"),
        ("13 Jui 2027", "not a date"),
        ("2027-03-13 13:00 pm", "not a date"),
        ("2027-03-13 08:00 IST", "unknown time zone"),
        ("2027-03-13 08:00 to 09:00", "unknown time zone"),
    ],
)
def test_what_is_ambiguous_is_refused(text, cause):
    with pytest.raises(BadInputError, match=cause):
        parse_instant(text, BERLIN)


def test_durations_and_delays():
    assert [parse_duration(text) for text in ("90", "15 min", "1.5H", "2d")] == [
        90,
        900,
        5400,
        172800,
    ]
    assert parse_instant_or_delay("+2h", BERLIN, EIGHT) == datetime(2027, 3, 1, 10, tzinfo=UTC)
    with pytest.raises(BadInputError, match="not a duration"):
        parse_duration("999999999d")


@pytest.mark.parametrize("text", ["1:30", "01:30:00", "1h30", "1 h 30 min", "1,5 hours", "PT1H30M"])
def test_spellings_of_one_duration(text):
    assert parse_duration(text) == 5400


@pytest.mark.parametrize("text", ["P1M", "1 30", "1,500 h", "-2h", "2 fortnights", "", "1h 30"])
def test_a_doubtful_duration_is_refused(text):
    with pytest.raises(BadInputError, match="not a duration"):
        parse_duration(text)
