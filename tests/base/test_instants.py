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
