"""Windows from the events of an iCalendar file (RFC 5545)."""

import re
import threading
import warnings
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta, tzinfo
from typing import Any

import icalendar

from gateway.base.errors import BadInputError
from gateway.base.instants import localize
from gateway.base.textfile import decode
from gateway.base.zones import zone_or_offset
from gateway.exchange.naming import UnnamedError, named_in
from gateway.exchange.recurrence import is_endless, occurrences
from gateway.exchange.request import MAX_WINDOWS, Choices, Requests, digest
from gateway.store.records import Status

DONE_PROPERTY = "X-LEMPC-STATUS"
_TIMES = ("DTSTART", "DTEND", "DURATION", "RRULE", "RDATE", "EXDATE", "RECURRENCE-ID")
_ONE_AT_A_TIME = threading.Lock()


def is_icalendar(data: bytes) -> bool:
    return b"BEGIN:VCALENDAR" in data[:200].replace(b"\0", b"").upper()


def read_icalendar_windows(data: bytes, name: object, choices: Choices, requests: Requests) -> None:
    events = list(_events(data, name, choices))
    replaced: dict[str, list[Any]] = {}
    for _, event, _ in events:
        if "RECURRENCE-ID" in event:
            replaced.setdefault(str(event.get("UID")), []).append(event["RECURRENCE-ID"])
    for place, event, cancelling in events:
        with requests.reading(place):
            try:
                others = [] if "RECURRENCE-ID" in event else replaced.get(str(event.get("UID")), [])
                _EventReader(place, event, choices, requests).read(others, cancelling)
            except UnnamedError:
                if not choices.skip_unknown:
                    raise
                requests.notices.append(f"{place} is left out: it names no actuator.")
            except (ValueError, TypeError, AttributeError) as error:
                raise BadInputError(f"its times cannot be read ({error}). Save it again.") from None


def _events(data: bytes, name: object, choices: Choices) -> Iterator[tuple[str, Any, bool]]:
    """Each with its place, and whether its calendar is a cancellation. Only the last revision."""
    # Some programs fold a line in the middle of a character.
    whole = data if b"\0" in data[:200] else re.sub(rb"\r?\n[ \t](?=[\x80-\xbf])", b"", data)
    text = decode(whole, name, choices.encoding)
    lines = [
        n for n, line in enumerate(text.split("\n"), 1) if line.strip().upper() == "BEGIN:VEVENT"
    ]
    if len(lines) > MAX_WINDOWS:
        raise BadInputError(f"{name}: has more than the limit of {MAX_WINDOWS} events.")
    calendars = _parse(re.sub(r"(?im)^((?:BEGIN|END):\S+)[ \t]+$", r"\1", text.strip()), name)
    found = [
        (event, str(calendar.get("METHOD", "")).upper() == "CANCEL")
        for calendar in calendars
        for event in calendar.walk("VEVENT")
    ]
    if len(found) != len(lines):
        raise BadInputError(f"{name}: is cut short or damaged. Export it again.")
    revisions: dict[object, int] = {}
    for event, _ in found:
        revisions[_instance(event)] = max(revisions.get(_instance(event), 0), _revision(event))
    for line, (event, cancelling) in zip(lines, found, strict=True):
        if "UID" not in event or _revision(event) == revisions[_instance(event)]:
            yield f"{name}, line {line}", event, cancelling


def _parse(text: str, name: object) -> list[Any]:
    try:
        with _ONE_AT_A_TIME, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            # This empties the library's memory of the zones that an earlier file defined.
            icalendar.timezone.tzp.use("zoneinfo")
            return list(icalendar.Calendar.from_ical(f"{text}\n".encode(), multiple=True))
    except Exception as error:  # A damaged file fails anywhere in the parser.
        raise BadInputError(f"{name}: is not valid iCalendar: {error}. Export it again.") from None


def _instance(event: Any) -> tuple[str, str]:
    return str(event.get("UID")), str(event.get("RECURRENCE-ID"))


def _revision(event: Any) -> int:
    return sequence if isinstance(sequence := event.get("SEQUENCE"), int) else 0


class _EventReader:
    def __init__(self, place: str, event: Any, choices: Choices, requests: Requests) -> None:
        self._place, self._event, self._choices, self._requests = place, event, choices, requests

    def read(self, replaced: list[Any], cancelling: bool) -> None:
        event, requests = self._event, self._requests
        name, said = named_in(requests.plant, str(event.get("SUMMARY", "")))
        for key, trouble in event.errors:
            if key is None or key in _TIMES:
                raise BadInputError(f"{key or 'a line'} cannot be read: {trouble}. Correct it.")
        if "DTSTART" not in event:
            raise BadInputError("it has no DTSTART. Give it a start.")
        note, uid = str(event.get("DESCRIPTION", "")).strip() or said, str(event.get("UID", ""))
        status = Status.DONE if event.get(DONE_PROPERTY) == Status.DONE else Status.PLANNED
        if cancelling or str(event.get("STATUS", "")).strip().upper() == "CANCELLED":
            status = Status.CANCELLED
        first, zone = self._local(event["DTSTART"])
        if (original := event.get("RECURRENCE-ID")) is not None:
            if original.params.get("RANGE"):
                raise BadInputError("it changes all later occurrences. Split the series in two.")
            occurrence = self._instant(*self._local(original, zone))
            requests.add(self._place, name, self._span(first, zone), note, status, uid, occurrence)
            return
        requests.whole_series |= {digest(uid)} if uid else set()
        recurs = "RRULE" in event or "RDATE" in event
        for local in self._starts(first, zone, replaced) if recurs or replaced else [first]:
            span = self._span(local, zone)
            requests.add(self._place, name, span, note, status, uid, span[0] if recurs else None)

    def _starts(self, first: datetime, zone: tzinfo, replaced: list[Any]) -> list[datetime]:
        rules = [rule.to_ical().decode() for rule in self._all("RRULE")]
        starts = set() if any(map(is_endless, rules)) else {first}
        if not starts:
            until = f"{self._choices.until:%Y-%m-%d}"
            self._requests.notices.append(
                f"{self._place} has no end, so it is booked until {until}."
            )
        for rule in rules:
            starts.update(occurrences(rule, first, zone, self._choices))
        starts.update(self._on_clock(value, zone) for value in self._listed("RDATE"))
        for value in (*self._listed("EXDATE"), *replaced):
            if isinstance(value.dt, datetime):
                starts.discard(self._on_clock(value, zone))
            else:
                starts = {start for start in starts if start.date() != value.dt}
        return sorted(starts)

    def _span(self, local: datetime, zone: tzinfo) -> tuple[datetime, datetime]:
        """Days follow the local clock, and hours do not."""
        event, start = self._event, self._instant(local, zone)
        first, all_day = (
            self._local(event["DTSTART"])[0],
            not isinstance(event["DTSTART"].dt, datetime),
        )
        if "DTEND" in event:
            last, end_zone = self._local(event["DTEND"], zone)
            if all_day:
                return start, self._instant(local + (last - first), zone)
            return start, start + (self._instant(last, end_zone) - self._instant(first, zone))
        if "DURATION" not in event and not all_day:
            raise BadInputError("it has no DTEND or DURATION. Give it an end.")
        length: timedelta = event["DURATION"].dt if "DURATION" in event else timedelta(days=1)
        days = timedelta(days=length.days)
        return start, self._instant(local + days, zone) + (length - days)

    def _local(self, value: Any, usual: tzinfo | None = None) -> tuple[datetime, tzinfo]:
        when: date = value.dt
        if not isinstance(when, date):
            raise BadInputError("it has a period where a time should be. Give the start alone.")
        shown = when if isinstance(when, datetime) else datetime.combine(when, time())
        named = str(value.params.get("TZID", "")).strip('"')
        zone = shown.tzinfo or (zone_or_offset(named) if named else usual or self._choices.zone)
        return shown.replace(tzinfo=None), zone

    def _on_clock(self, value: Any, zone: tzinfo) -> datetime:
        shown, its_zone = self._local(value, zone)
        return shown.replace(tzinfo=its_zone).astimezone(zone).replace(tzinfo=None)

    def _instant(self, local: datetime, zone: tzinfo) -> datetime:
        return localize(local, zone, self._choices.clock_change)

    def _all(self, key: str) -> list[Any]:
        values = self._event.get(key, [])
        return values if isinstance(values, list) else [values]

    def _listed(self, key: str) -> list[Any]:
        return [value for line in self._all(key) for value in line.dts]
