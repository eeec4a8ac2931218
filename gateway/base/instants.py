"""Instants as people and databases write them. Inside the program they are aware and in UTC."""

import contextlib
import itertools
import re
from datetime import UTC, datetime, timedelta, tzinfo

from gateway.base.errors import BadInputError

_SECONDS_PER_UNIT = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_DURATION = re.compile(r"([0-9]{1,9}(?:\.[0-9]+)?)\s*(s|min|m|h|d|)")
_LONGEST_DURATION = 100 * 365 * 86400
_DAYS = ("%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d %b %Y", "%d-%b-%Y")
_CLOCKS = ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")
_YEARS = range(1970, 3000)


def parse_instant(text: str, zone: tzinfo = UTC) -> datetime:
    """An instant in ISO 8601, or as a spreadsheet writes it. One without an offset is in `zone`."""
    spelled = re.sub(r"\s*(Z|UTC)$", "+00:00", text.strip().upper())
    readings = _readings(spelled)
    if len(readings) > 1:
        either = " or ".join(sorted(each.isoformat(" ", "minutes") for each in readings))
        raise BadInputError(f"'{text}' is not a date that reads only one way. Write {either}.")
    instant = readings.pop() if readings else None
    if instant is None or instant.year not in _YEARS:
        raise BadInputError(
            f"'{text}' is not a date and time. Write it like 2027-03-01T08:00, "
            "or with an offset, like 2027-03-01T08:00+01:00."
        )
    if instant.tzinfo is None:
        instant = _localize(instant, zone)
    return instant.astimezone(UTC)


def parse_instant_or_delay(text: str, zone: tzinfo, origin: datetime) -> datetime:
    """As `parse_instant`, or a delay after `origin` such as `+90`, `+15min` or `+2h`."""
    delay = text.strip().removeprefix("+")
    if delay != text.strip():
        return origin + timedelta(seconds=parse_duration(delay))
    return parse_instant(text, zone)


def parse_duration(text: str) -> float:
    """Seconds, or a number with one of the units s, min, h and d."""
    parts = _DURATION.fullmatch(text.strip().lower())
    if parts and (seconds := float(parts[1]) * _SECONDS_PER_UNIT[parts[2]]) <= _LONGEST_DURATION:
        return seconds
    raise BadInputError(f"'{text}' is not a duration. Write it like 90, 15min or 2h.")


def format_instant(instant: datetime, zone: tzinfo = UTC) -> str:
    return instant.astimezone(zone).isoformat()


def from_seconds(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)


def _readings(text: str) -> set[datetime]:
    with contextlib.suppress(ValueError):
        return {datetime.fromisoformat(text)}
    readings = set()
    for day, clock in itertools.product(_DAYS, _CLOCKS):
        with contextlib.suppress(ValueError):
            readings.add(datetime.strptime(text, day + clock))  # noqa: DTZ007
    return readings


def _localize(naive: datetime, zone: tzinfo) -> datetime:
    first, second = naive.replace(tzinfo=zone, fold=0), naive.replace(tzinfo=zone, fold=1)
    if first.utcoffset() == second.utcoffset():
        return first
    trouble = "happens twice" if first.timestamp() < second.timestamp() else "does not exist"
    raise BadInputError(
        f"{naive} {trouble} in {zone}, because the clocks change. "
        f"Give the offset: {first.isoformat()} or {second.isoformat()}."
    )
