"""A line of the audit trail as a sentence, with local times and with units."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any

from gateway.base.errors import BadInputError
from gateway.base.instants import format_duration, format_local, parse_instant
from gateway.connections.site.site import Site
from gateway.connections.store.entry import status_in
from gateway.connections.store.records import Change, Status

Facts = dict[str, Any]

_MEANS = {"import": " (by an import)", "sql": " (by SQL)"}
_CLOSINGS = {Status.DONE: "completed", Status.CANCELLED: "cancelled"}
_HAND_BACKS = {"complete": "completed", "cancel": "cancelled", "release": "released"}


def describe_change(site: Site, change: Change) -> str:
    """Say what was done. The sentence leaves out who did it, and when."""
    told = _Teller(site, change).clause()
    return f"{told[0].upper()}{told[1:]}{_MEANS.get(change.action, '')}."


class _Teller:
    """The teller of one change. What SQL has typed may be anything, and is then told as it is."""

    def __init__(self, site: Site, change: Change) -> None:
        self._site = site
        self._action = change.action
        self._subject = change.subject
        self._before: Facts = change.before or {}
        self._after: Facts = change.after or {}

    def clause(self) -> str:
        """Return what was done, without a capital or a full stop."""
        keys = self._before.keys() | self._after.keys()
        if "starts_at" in keys:
            return self._window()
        if keys & {"low", "high"}:
            return " and ".join(self._limits()) or self._anything()
        return self._crews_step() or self._operators_step() or self._anything()

    def _crews_step(self) -> str:
        """Tell of an isolation or a meter. It is empty for any other action."""
        subject = self._subject
        match self._action, self._after:
            case "isolate", {"crew": name}:
                return f"signed on to {subject} ({name})"
            case "isolate", {"isolated": name, "until": until}:
                end = "it is completed" if until == "complete" else self._time(until)
                return f"isolated {name} for {subject}, until {end}"
            case "hand back", {"handed_back": name, "by": how}:
                return f"handed {name} back, as {subject} {_ending(how)}"
            case "meter", {"read_at": time, **amounts}:
                read = ", ".join(f"{n:g} {key.replace('_', ' ')}" for key, n in amounts.items())
                return f"set the meter of {subject} to {read}, as of {self._time(time)}"
        return ""

    def _operators_step(self) -> str:
        """Tell of what a control room does. It is empty for any other action."""
        subject = self._subject
        match self._action, self._after:
            case "switch", {"mode": mode}:
                return f"switched to {mode}"
            case "reload", {"version": version}:
                return f"put version {version} of the plant file in force"
            case "choose", {"reconfiguration": chosen}:
                return f"chose the reconfiguration {chosen}"
            case "acknowledge", _:
                return f"acknowledged the {_alarm(subject)}"
            case "shelve", {"shelved_for": seconds} if seconds:
                return f"shelved the {_alarm(subject)} for {_length(seconds)} of real time"
            case "shelve", _:
                return f"unshelved the {_alarm(subject)}"
            case "lab", {"value": value, "sampled_at": time}:
                found = self._quantity(value)
                return f"entered a laboratory value: {subject} was {found} at {self._time(time)}"
        return ""

    def _window(self) -> str:
        before, after = self._before, self._after
        window = f"{self._subject} ({(before or after).get('actuator')})"
        if not before:
            return f"booked {window} for {self._span(after)}"
        if not after:
            return f"deleted {window}, which was for {self._span(before)}"
        status = status_in(after.get("status"))
        if status in _CLOSINGS and status is not status_in(before.get("status")):
            return f"{_CLOSINGS[status]} {window}"
        others = ", ".join(self._differences(apart_from=("starts_at", "ends_at")))
        if retiming := self._retiming(window):
            return f"{retiming}; {others}" if others else retiming
        return f"changed {window}: {others or 'its times are spelt anew'}"

    def _retiming(self, window: str) -> str:
        """Tell of a window's new times. It is empty if they are the same."""
        before, after = self._before, self._after
        if self._span(before) == self._span(after):
            return ""
        old_end, new_end = (_instant(each.get("ends_at")) for each in (before, after))
        keeps_start = self._time(before.get("starts_at")) == self._time(after.get("starts_at"))
        if not (keeps_start and old_end and new_end):
            return f"moved {window} to {self._span(after)}, from {self._span(before)}"
        seconds = (new_end - old_end).total_seconds()
        verb = "extended" if seconds > 0 else "shortened"
        return f"{verb} {window} by {_length(abs(seconds))}, to end at {self._time(new_end)}"

    def _limits(self) -> Iterator[str]:
        for side in ("low", "high"):
            old, new = self._before.get(side), self._after.get(side)
            limit = f"the {side} limit of {self._subject}"
            if old == new:
                continue
            if new is None:
                yield f"put {limit} back to the plant file's, from {self._quantity(old)}"
            elif old is None:
                yield f"set {limit} to {self._quantity(new)}"
            else:
                yield f"changed {limit} from {self._quantity(old)} to {self._quantity(new)}"

    def _anything(self) -> str:
        differences = ", ".join(self._differences())
        return f"{self._action} {self._subject}: {differences}".removesuffix(": ")

    def _differences(self, apart_from: tuple[str, ...] = ()) -> Iterator[str]:
        for key in self._before | self._after:
            old, new = self._before.get(key), self._after.get(key)
            if key not in apart_from and (old or None) != (new or None):
                yield f"{key.replace('_', ' ')} is now {self._time(new) if new else 'empty'}"

    def _span(self, row: Facts) -> str:
        return f"{self._time(row.get('starts_at'))} to {self._time(row.get('ends_at'))}"

    def _time(self, value: object) -> str:
        """Write an instant in the site's zone, and anything else as it is."""
        instant = _instant(value)
        return format_local(instant, self._site.file.timezone) if instant else str(value)

    def _quantity(self, value: object) -> str:
        if not isinstance(value, int | float):
            return str(value)
        file = self._site.plant.file
        spec = (file.process_variables | file.inputs).get(self._subject)
        return f"{value:.10g} {spec.unit if spec else ''}".rstrip()


def _instant(value: object) -> datetime | None:
    try:
        return parse_instant(str(value))
    except BadInputError:
        return None


def _length(seconds: float) -> str:
    """Write a duration. An hour or a day reads better as that than as 60 min or 24 h."""
    return {3600: "1 h", 86400: "1 day"}.get(round(seconds)) or format_duration(seconds)


def _alarm(subject: str) -> str:
    return f"alarm '{subject.removeprefix('alarm ')}'"


def _ending(how: str) -> str:
    return f"was {_HAND_BACKS[how]}" if how in _HAND_BACKS else "ended"
