"""A recurrence rule of RFC 5545, expanded on the local clock so that 08:00 stays 08:00."""

import itertools
import re
from datetime import datetime, time, tzinfo

from dateutil.rrule import rrulestr

from gateway.base.errors import BadInputError
from gateway.base.instants import parse_local
from gateway.maintenance.files.request import Choices

MAX_OCCURRENCES = 20_000
_MOST_PASSED_OVER = 200_000
_WORDS = {
    "DAILY": "FREQ=DAILY",
    "WEEKDAYS": "FREQ=WEEKLY;BYDAY=MO,TU,WE,TH,FR",
    "WEEKLY": "FREQ=WEEKLY",
    "FORTNIGHTLY": "FREQ=WEEKLY;INTERVAL=2",
    "MONTHLY": "FREQ=MONTHLY",
    "QUARTERLY": "FREQ=MONTHLY;INTERVAL=3",
    "YEARLY": "FREQ=YEARLY",
    "ANNUALLY": "FREQ=YEARLY",
}
_CALENDAR_CYCLE = 400
"""Years after which the dates fall on the same weekdays again."""


def occurrences(rule: str, first: datetime, zone: tzinfo, choices: Choices) -> list[datetime]:
    """Local starts. A series with no end gives those from now until `choices.until`."""
    parts = _parts(rule)
    endless = is_endless(rule)
    last = _last(parts.pop("UNTIL"), zone, choices) if "UNTIL" in parts else datetime.max  # noqa: DTZ901
    since = first
    if endless:
        since, last = (
            t.astimezone(zone).replace(tzinfo=None) for t in (choices.now, choices.until)
        )
    # dateutil searches up to the year 9999 for a date that never comes, so it starts near there.
    shift = (9900 - first.year) // _CALENDAR_CYCLE * _CALENDAR_CYCLE
    starts: list[datetime] = []
    try:
        text = ";".join(f"{key}={value}" for key, value in parts.items())
        series = rrulestr(text, dtstart=first.replace(year=first.year + shift))
        for passed, shifted in enumerate(series):
            if (start := shifted.replace(year=shifted.year - shift)) > last:
                return starts
            starts += [start] if start >= since else []
            if len(starts) > MAX_OCCURRENCES or passed > _MOST_PASSED_OVER:
                raise BadInputError(
                    f"it recurs more than the limit of {MAX_OCCURRENCES} times. End it sooner."
                )
    except (ValueError, TypeError, IndexError):
        raise _not_a_rule(rule) from None
    if not starts:
        raise BadInputError(f"the rule '{rule}' never gives a date. Correct it.")
    return starts


def is_endless(rule: str) -> bool:
    return _parts(rule).keys().isdisjoint({"COUNT", "UNTIL"})


def _parts(rule: str) -> dict[str, str]:
    pieces = re.split(r"\s*;\s*", rule.strip().upper().removeprefix("RRULE:"))
    pairs = itertools.chain.from_iterable(_WORDS.get(p, p).split(";") for p in pieces if p)
    parts = {key: value for key, _, value in (pair.partition("=") for pair in pairs)}
    if parts.get("FREQ") in ("SECONDLY", "MINUTELY"):
        raise BadInputError("it recurs more often than the limit of once an hour.")
    counts = (parts.get(key, "1") for key in ("INTERVAL", "COUNT"))
    if "FREQ" not in parts or not all(re.fullmatch(r"0*[1-9][0-9]{0,8}", n) for n in counts):
        raise _not_a_rule(rule)
    return parts


def _last(text: str, zone: tzinfo, choices: Choices) -> datetime:
    if re.match(r"[3-9]\d{7}", text):  # Outlook's way to say never is the year 4500.
        return choices.until.astimezone(zone).replace(tzinfo=None)
    shown, its_zone = parse_local(text, zone, choices.date_order)
    if not re.search(r"T\d|:", text):
        return datetime.combine(shown, time.max)
    return shown.replace(tzinfo=its_zone).astimezone(zone).replace(tzinfo=None)


def _not_a_rule(rule: str) -> BadInputError:
    return BadInputError(
        f"'{rule}' is not a recurrence. Write it like weekly;count=4 or FREQ=MONTHLY;BYDAY=1MO."
    )
