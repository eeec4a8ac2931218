"""The times of a crontab line, on a local clock. APScheduler works them out.

A time that the clock skips is taken an hour later, and one that it repeats is taken once.
"""

import math
import re
from datetime import UTC, datetime, timedelta, tzinfo

from gateway.base.instants import from_seconds

_DAYS = ("sun", "mon", "tue", "wed", "thu", "fri", "sat")
_WORDS = {
    "@hourly": "0 * * * *",
    "@daily": "0 0 * * *",
    "@midnight": "0 0 * * *",
    "@weekly": "0 0 * * 0",
    "@monthly": "0 0 1 * *",
    "@yearly": "0 0 1 1 *",
}
_TICK = timedelta(microseconds=1)
_FORM = 'Give minute, hour, day, month and weekday, like "30 6 * * mon-fri".'


class Cron:
    """The five fields of a crontab line, with cron's own meaning. A bad one raises `ValueError`."""

    def __init__(self, text: str) -> None:
        # APScheduler is imported late, since most site files have no task.
        from apscheduler.triggers.combining import OrTrigger
        from apscheduler.triggers.cron import CronTrigger

        line = text.strip().lower()
        fields = _WORDS.get(line, line).split()
        if len(fields) != 5:
            raise ValueError(f"'{text}' has {len(fields)} fields, not five. {_FORM}")
        minute, hour, day, month, weekday = fields
        try:
            days = {"day": day, "day_of_week": _weekdays(weekday)}
            # Where both kinds of day are given, cron takes either, and APScheduler would need both.
            is_either = not (day.startswith("*") or weekday.startswith("*"))
            choices = [{key: value} for key, value in days.items()] if is_either else [days]
            clock = {"minute": minute, "hour": hour, "month": month, "second": 0, "timezone": UTC}
            self._trigger = OrTrigger([CronTrigger(**clock, **each) for each in choices])
        except ValueError as error:
            raise ValueError(f"'{text}' cannot be read: {error}. {_FORM}") from None
        if math.isinf(self.next_after(0.0, UTC)):
            raise ValueError(f"'{text}' never comes. Check its day and its month.")

    def next_after(self, seconds: float, zone: tzinfo) -> float:
        """Return the first of its times after an instant, on the clock of a zone."""
        # The trigger is in UTC and is given what the local clock shows, so it meets no change.
        shown: datetime | None = from_seconds(seconds).astimezone(zone).replace(tzinfo=UTC, fold=0)
        while shown := shown and self._trigger.get_next_fire_time(None, shown + _TICK):
            if (instant := shown.replace(tzinfo=zone).timestamp()) > seconds:
                return instant
        return math.inf


def _weekdays(field: str) -> str:
    """Return the days of a field by name. Cron counts from Sunday, and APScheduler from Monday."""
    days = set()
    for part in field.split(","):
        match = re.fullmatch(r"(\*|\w+)(?:-(\w+))?(?:/([1-7]))?", part)
        if not match:
            raise ValueError(f"'{part}' is no day of the week")
        first, last = (0, 6) if match[1] == "*" else (_day(match[1]), _day(match[2] or match[1]))
        last += len(_DAYS) * (last < first)
        days |= {_DAYS[each % len(_DAYS)] for each in range(first, last + 1, int(match[3] or 1))}
    return ",".join(sorted(days))


def _day(text: str) -> int:
    """Return a day's number, from its name or from 0 to 7. Both of those are Sunday."""
    if text[:3] in _DAYS:
        return _DAYS.index(text[:3])
    if text in tuple("01234567"):
        return int(text)
    raise ValueError(f"'{text}' is no day of the week")
