"""When an iCalendar event takes place (RFC 5545), with Exchange's ways for whole days."""

import re
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from typing import Any

from gateway.base.errors import BadInputError
from gateway.base.instants import localize
from gateway.base.zones import zone_or_offset
from gateway.maintenance.files.icalendar_file import DURATION_AS_WRITTEN
from gateway.maintenance.files.recurrence import is_endless, occurrences
from gateway.maintenance.files.request import Choices

_TIMES = ("DTSTART", "DTEND", "DURATION", "RRULE", "RDATE", "EXDATE", "RECURRENCE-ID")
_DAY = timedelta(days=1)

Span = tuple[datetime, datetime]


def check_times(event: Any) -> None:
    for key, trouble in event.errors:
        if key is None or key in _TIMES:
            raise BadInputError(f"{key or 'a line'} cannot be read: {trouble}. Correct it.")


def wall_clock(value: Any, usual: tzinfo) -> tuple[datetime, tzinfo]:
    """What a property's clock shows, and the zone of that clock."""
    when: date = value.dt[0] if isinstance(value.dt, tuple) else value.dt
    shown = when if isinstance(when, datetime) else datetime.combine(when, time())
    named = str(value.params.get("TZID", "")).strip('"')
    return shown.replace(tzinfo=None), shown.tzinfo or (zone_or_offset(named) if named else usual)


def day_meant(shown: datetime, zone: tzinfo, home: tzinfo) -> date:
    """The day for which Exchange writes its midnight, either on the organizer's clock or in UTC."""
    instant = shown.replace(tzinfo=zone)
    if instant.utcoffset() or shown.time() == time():
        return shown.date()
    if shown.minute % 15 == 14:  # The last minute or second of a day.
        return day_meant(shown.replace(second=0) + timedelta(minutes=1), zone, home) - _DAY
    if (at_home := instant.astimezone(home)).time() == time():
        return at_home.date()
    return shown.date() + _DAY * (shown.time() > time(12))


class EventTimes:
    def __init__(self, event: Any, choices: Choices) -> None:
        check_times(event)
        if "DTSTART" not in event:
            raise BadInputError("it has no DTSTART. Give it a start.")
        self._event, self._choices = event, choices
        self.first, self.zone = wall_clock(event["DTSTART"], choices.zone)
        self.all_day = type(event["DTSTART"].dt) is date
        self.recurs = "RRULE" in event or "RDATE" in event
        self._rules = [self._with_last_day(rule) for rule in self._all("RRULE")]
        self.is_endless = any(map(is_endless, self._rules))
        self.is_cut_off = self.is_endless or any(re.search("UNTIL=[3-9]", r) for r in self._rules)
        """Whether it goes on after `choices.until`. Outlook's end for never is the year 4500."""

    def spans(self) -> list[Span]:
        """Of every occurrence that has not been excluded."""
        starts = set() if self.is_endless else {self.first}
        for rule in self._rules:
            starts.update(occurrences(rule, self.first, self.zone, self._choices))
        periods = {}
        for value in self._listed("RDATE"):
            starts.add(start := self.on_clock(value))
            if isinstance(value.dt, tuple):
                periods[start] = value.dt[1]
        for value in self._listed("EXDATE"):
            if isinstance(value.dt, datetime):
                starts.discard(self.on_clock(value))
            else:
                starts = {start for start in starts if start.date() != value.dt}
        return [self.span(start, periods.get(start)) for start in sorted(starts)]

    def on_clock(self, value: Any) -> datetime:
        """The local start that an RDATE, EXDATE or RECURRENCE-ID stands for in this series."""
        shown, zone = wall_clock(value, self.zone)
        if type(value.dt) is date:
            return datetime.combine(shown, self.first.time())
        if self.all_day and isinstance(value.dt, datetime):
            day = day_meant(shown, zone, self.zone) if value.dt.tzinfo else shown.date()
            return datetime.combine(day, time())
        return shown.replace(tzinfo=zone).astimezone(self.zone).replace(tzinfo=None)

    def span(self, local: datetime, period_end: datetime | timedelta | None = None) -> Span:
        """Days follow the local clock, and hours do not."""
        event, start = self._event, self.instant(local)
        if isinstance(period_end, datetime):
            return start, self.instant(period_end.replace(tzinfo=None), period_end.tzinfo)
        if period_end:
            return start, start + period_end
        if "DTEND" in event:
            last, end_zone = wall_clock(event["DTEND"], self.zone)
            flagged = str(event.get("X-MICROSOFT-CDO-ALLDAYEVENT")).upper() == "TRUE"
            if self.all_day or flagged:
                return start, self.instant(local + (last - self.first))
            return start, start + (self.instant(last, end_zone) - self.instant(self.first))
        if "DURATION" not in event:
            if self.all_day:
                return start, self.instant(local + _DAY)
            raise BadInputError("it has no DTEND or DURATION. Give it an end.")
        counts = re.findall(r"(\d+)([WD])", str(event[DURATION_AS_WRITTEN]).upper())
        days = _DAY * sum(int(count) * (7 if unit == "W" else 1) for count, unit in counts)
        return start, self.instant(local + days) + (event["DURATION"].dt - days)

    def instant(self, local: datetime, zone: tzinfo | None = None) -> datetime:
        return localize(local, zone or self.zone, self._choices.clock_change)

    def _with_last_day(self, rule: Any) -> str:
        text, (until, *_) = rule.to_ical().decode(), rule.get("UNTIL", [None])
        if not (self.all_day and isinstance(until, datetime) and until.tzinfo):
            return str(text)
        day = day_meant(until.replace(tzinfo=None), UTC, self.zone)
        return re.sub(r"UNTIL=\w+", f"UNTIL={day:%Y%m%d}", text)

    def _all(self, key: str) -> list[Any]:
        values = self._event.get(key, [])
        return values if isinstance(values, list) else [values]

    def _listed(self, key: str) -> list[Any]:
        return [value for line in self._all(key) for value in line.dts]
