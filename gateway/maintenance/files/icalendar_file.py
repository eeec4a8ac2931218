"""The events of an iCalendar file (RFC 5545), each with its place and its calendar's method."""

import re
import threading
import warnings
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from typing import Any

import icalendar

from gateway.base.errors import BadInputError
from gateway.base.textfile import decode
from gateway.connections.store.revisions import Revision
from gateway.maintenance.files.request import MAX_WINDOWS

DURATION_AS_WRITTEN = "X-LEMPC-DURATION"
_REWRITES = (
    (r"\n[ \t]", ""),
    (r"(?m)(?<![ \t])[ \t]+$", ""),
    # The library makes one value of PT24H and P1D, which differ over a clock change.
    (r"(?im)^DURATION(?:;.*)?:(.*)$", rf"\g<0>\n{DURATION_AS_WRITTEN}:\1"),
    # And it makes midnight of a date that has been given a zone.
    (
        r'(?im)^((?:RDATE|EXDATE|RECURRENCE-ID)[^:\n]*?);TZID=(?:"[^"\n]*"|[^;:\n]*)'
        r"(?=[^:\n]*:\d{8}(?:,\d{8})*$)",
        r"\1",
    ),
)
_LARGEST_SEQUENCE = 2**31 - 1
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Event:
    place: str
    method: str
    properties: Any

    @property
    def uid(self) -> str:
        return str(self.properties.get("UID", ""))

    @property
    def is_instance(self) -> bool:
        """Whether it is about one occurrence, and says nothing of the rest of its series."""
        return "RECURRENCE-ID" in self.properties or self.method == "ADD"

    @cached_property
    def revision(self) -> Revision:
        sequence, stamp = self.properties.get("SEQUENCE"), self._stamp()
        status = str(self.properties.get("STATUS", "")).strip().upper()
        return Revision(
            min(max(int(sequence), 0), _LARGEST_SEQUENCE) if isinstance(sequence, int) else 0,
            int(stamp.replace(tzinfo=stamp.tzinfo or UTC).timestamp()) if stamp else None,
            self.method == "CANCEL" or status == "CANCELLED",
        )

    def _stamp(self) -> datetime | None:
        if any(key == "DTSTAMP" for key, _ in self.properties.errors):
            return None
        stamp = getattr(self.properties.get("DTSTAMP"), "dt", None)
        return stamp if isinstance(stamp, datetime) else None


def read_events(data: bytes, name: object, encoding: str | None) -> list[Event]:
    # Some programs fold a line in the middle of a character.
    whole = data if b"\0" in data[:200] else re.sub(rb"\r?\n[ \t](?=[\x80-\xbf])", b"", data)
    text = decode(whole, name, encoding)
    lines = [
        n for n, line in enumerate(text.split("\n"), 1) if line.strip().upper() == "BEGIN:VEVENT"
    ]
    if len(lines) > MAX_WINDOWS:
        raise BadInputError(f"{name}: has more than the limit of {MAX_WINDOWS} events.")
    text = text.strip()
    for pattern, replacement in _REWRITES:
        text = re.sub(pattern, replacement, text)
    found = [
        (str(calendar.get("METHOD", "")).strip().upper(), properties)
        for calendar in _parse(text, name)
        for properties in calendar.walk("VEVENT")
    ]
    if len(found) != len(lines):
        raise BadInputError(f"{name}: is cut short or damaged. Export it again.")
    return [Event(f"{name}, line {n}", *each) for n, each in zip(lines, found, strict=True)]


def _parse(text: str, name: object) -> list[Any]:
    try:
        with _ONE_AT_A_TIME, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            # This empties the library's memory of the zones that an earlier file defined.
            icalendar.timezone.tzp.use("zoneinfo")
            return list(icalendar.Calendar.from_ical(f"{text}\n".encode(), multiple=True))
    except Exception as error:  # A damaged file fails anywhere in the parser.
        raise BadInputError(f"{name}: is not valid iCalendar: {error}. Export it again.") from None
