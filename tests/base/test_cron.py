from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from gateway.base.cron import Cron

BERLIN = ZoneInfo("Europe/Berlin")


@pytest.mark.parametrize(
    ("line", "after", "times"),
    [
        # 1 March 2027 is a Monday.
        ("0 6 * * 1", "03-01T06:00", ["03-08T06:00+01", "03-15T06:00+01"]),
        ("0 6 * * 0", "03-01T00:00", ["03-07T06:00+01"]),
        ("0 6 * * 5-7", "03-01T00:00", ["03-05T06:00+01", "03-06T06:00+01", "03-07T06:00+01"]),
        ("0 6 * * SAT-Mon", "03-01T07:00", ["03-06T06:00+01", "03-07T06:00+01", "03-08T06:00+01"]),
        ("0 6 3 * fri", "03-01T00:00", ["03-03T06:00+01", "03-05T06:00+01"]),
        ("*/20 8 * * *", "03-01T08:30", ["03-01T08:40+01", "03-02T08:00+01"]),
        ("@daily", "03-27T12:00", ["03-28T00:00+01", "03-29T00:00+02"]),
        ("30 2 * * *", "03-27T12:00", ["03-28T03:30+02", "03-29T02:30+02"]),
        ("30 2 * * *", "10-30T12:00", ["10-31T02:30+02", "11-01T02:30+01"]),
    ],
)
def test_a_line_means_what_it_does_to_cron_on_the_local_clock(line, after, times):
    cron = Cron(line)
    time = datetime.fromisoformat(f"2027-{after}").replace(tzinfo=BERLIN).timestamp()
    for expected in times:
        time = cron.next_after(time, BERLIN)
        assert time == datetime.fromisoformat(f"2027-{expected}").timestamp()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("06:00", "has 1 fields, not five"),
        ("0 0 6 * * *", "has 6 fields"),
        ("0 25 * * *", "cannot be read"),
        ("0 6 * * 8", "'8' is no day of the week"),
        ("0 6 30 2 *", "never comes"),
    ],
)
def test_a_bad_line_is_refused(line, cause):
    with pytest.raises(ValueError, match=cause):
        Cron(line)
