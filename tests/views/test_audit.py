import pytest

from gateway.connections.store.records import Change
from gateway.views.audit import describe_change
from tests.support.plants import write_site

ROW = {
    "actuator": "pump",
    "starts_at": "2027-07-01T06:00:00+00:00",
    "ends_at": "2027-07-01T08:00:00+00:00",
    "status": "planned",
}
SPAN = "2027-07-01 08:00:00 to 2027-07-01 10:00:00"
CASES = [
    ("book", "window 7", None, ROW, f"Booked window 7 (pump) for {SPAN}."),
    (
        *("move", "window 7", ROW, ROW | {"ends_at": "2027-07-01T07:45:00+00:00"}),
        "Shortened window 7 (pump) by 15 min, to end at 2027-07-01 09:45:00.",
    ),
    (
        *("sql", "window 7", ROW, ROW | {"starts_at": "soon"}),
        f"Moved window 7 (pump) to soon to 2027-07-01 10:00:00, from {SPAN} (by SQL).",
    ),
    (
        *("import", "window 7", ROW, ROW | {"status": "cancelled"}),
        "Cancelled window 7 (pump) (by an import).",
    ),
    ("sql", "window 7", ROW, None, f"Deleted window 7 (pump), which was for {SPAN} (by SQL)."),
    (
        *("limit", "level", {"low": 1.0, "high": 8.0}, {"low": 0.3}),
        "Changed the low limit of level from 1 m to 0.3 m and put the high limit of level back to "
        "the plant file's, from 8 m.",
    ),
    (
        *("shelve", "alarm link", {"shelved_for": None}, {"shelved_for": 3600}),
        "Shelved the alarm 'link' for 1 h of real time.",
    ),
    ("isolate", "window 7", None, {"crew": "pump"}, "Signed on to window 7 (pump)."),
    ("paint", "fence", {"colour": "red"}, {"colour": "blue"}, "Paint fence: colour is now blue."),
]


@pytest.mark.parametrize(("action", "subject", "before", "after", "expected"), CASES)
def test_a_change_is_told_in_plain_words_local_times_and_units(
    action, subject, before, after, expected
):
    site = write_site(extra='timezone = "Europe/Berlin"')
    assert describe_change(site, Change("tank", "day", action, subject, before, after)) == expected
