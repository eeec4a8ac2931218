"""Messages about events (RFC 5546), which may arrive twice and in any order."""

import itertools

import pytest

from tests.support.calendar_files import ics


def event(day, sequence=0, more=""):
    times = f"DTSTART:206703{day}T080000Z\nDURATION:PT1H"
    return f"UID:a\nSUMMARY:pump\nSEQUENCE:{sequence}\n{times}{more}"


def message(method, *events):
    return ics(*events, head=f"METHOD:{method}\n")


def days(planner):
    rows = planner.rows("starts_at", "status")
    return [int(start[8:10]) for start, status in rows if status == "planned"]


WEEKLY = event(10, 0, "\nRRULE:FREQ=WEEKLY;COUNT=3")
SECOND = "\nRECURRENCE-ID:20670317T080000Z"
MOVED = event(18, 1, SECOND)


@pytest.mark.parametrize("method", ["COUNTER", "REPLY", "DECLINECOUNTER", "REFRESH"])
def test_only_the_organizer_moves_an_event(planner, method):
    planner.imports(message("REQUEST", event(10)))
    assert planner.imports(message(method, event(11, 5))) == []
    assert f"METHOD:{method}" in planner.outcome.notices[0]
    assert planner.imports(message("REQUEST", event(12, 1))) == ["moved"]
    assert days(planner) == [12]


STORIES = {
    "sequence": (
        [
            ("REQUEST", event(10, 9, "\nDTSTAMP:20270102T000000Z")),
            ("REQUEST", event(11, 10, "\nDTSTAMP:20270101T000000Z")),
        ],
        [11],
    ),
    "stamp": (
        [("PUBLISH", event(10 + n, 0, f"\nDTSTAMP:2027010{n}T000000Z")) for n in (1, 2)],
        [12],
    ),
    "bare cancel": ([("REQUEST", event(10)), ("CANCEL", "UID:a\nSEQUENCE:1")], []),
    "invited again": (
        [("REQUEST", event(10)), ("CANCEL", "UID:a\nSEQUENCE:1"), ("REQUEST", event(10, 2))],
        [10],
    ),
    "one moved": ([("REQUEST", WEEKLY), ("REQUEST", MOVED)], [10, 18, 24]),
    "one added": ([("REQUEST", WEEKLY), ("ADD", event(12, 1))], [10, 12, 17, 24]),
    "one cancelled": ([("REQUEST", WEEKLY), ("CANCEL", f"UID:a\nSEQUENCE:1{SECOND}")], [10, 24]),
    "series cancelled": (
        [("REQUEST", WEEKLY), ("REQUEST", MOVED), ("CANCEL", "UID:a\nSEQUENCE:2")],
        [],
    ),
    "series shortened": (
        [("PUBLISH", WEEKLY, MOVED), ("PUBLISH", event(10, 2, "\nRRULE:FREQ=WEEKLY;COUNT=1"))],
        [10],
    ),
}


@pytest.mark.parametrize(
    ("messages", "expected"),
    [
        pytest.param(order, expected, id=name)
        for name, (messages, expected) in STORIES.items()
        for order in itertools.permutations(messages)
    ],
)
def test_the_newest_word_stands_whatever_the_order(planner, messages, expected):
    for _ in range(2):
        for each in messages:
            planner.imports(message(*each))
        assert days(planner) == expected


@pytest.mark.parametrize("booked_before", [False, True])
def test_a_cancelled_series_takes_its_moved_day_along(planner, booked_before):
    if booked_before:
        planner.imports(ics(WEEKLY, MOVED))
    planner.imports(ics(f"{WEEKLY}\nSTATUS:CANCELLED", MOVED))
    assert days(planner) == []


def test_a_cancellation_of_another_event_closes_nothing(planner):
    planner.imports(ics(event(10)))
    assert planner.imports(message("CANCEL", event(10, 1).replace("UID:a", "UID:b"))) == []
    assert "closes nothing" in planner.outcome.notices[0]
    assert days(planner) == [10]


def test_a_dry_run_remembers_nothing(planner):
    planner.imports(ics(event(11, 5)), dry_run=True)
    planner.imports(ics(event(10)))
    assert days(planner) == [10]
