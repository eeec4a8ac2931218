"""The names that planners and their systems give the columns of a list of windows."""

import difflib
import re
import unicodedata
from dataclasses import dataclass

from gateway.base.errors import BadInputError
from gateway.base.instants import SECONDS_PER_UNIT

_STARTS = "start|starts|begin|begins|beginning|from|dtstart|beginn|von|debut|inicio"
_ENDS = "end|ends|finish|stop|to|until|dtend|ende|bis|fin"
_PLANNED = "(?:planned |scheduled |target |window |outage )?"

# Where two columns could be one thing, the one that stands earlier here is taken.
_PATTERNS = {
    "actuator": "actuator(?: name| id| tag)?|input|tag(?: name)?|equipment(?: name| id| tag)?"
    "|asset(?: name| id| tag)?|device|instrument|valve|sensor|component|aktor|stellglied",
    "subject": "subject|summary|title|betreff",
    "start_date": rf"{_PLANNED}(?:(?:{_STARTS}) ?(?:date|day|datum)|date (?:{_STARTS}))",
    "start_time": rf"{_PLANNED}(?:(?:{_STARTS}) ?(?:time|zeit)|time (?:{_STARTS}))",
    "start": rf"{_PLANNED}(?:{_STARTS})(?: ?at| ?date ?time| timestamp)?",
    "end_date": rf"{_PLANNED}(?:(?:{_ENDS}) ?(?:date|day|datum)|date (?:{_ENDS}))",
    "end_time": rf"{_PLANNED}(?:(?:{_ENDS}) ?(?:time|zeit)|time (?:{_ENDS}))",
    "end": rf"{_PLANNED}(?:{_ENDS})(?: ?at| ?date ?time| timestamp)?",
    "date": "date|day|datum",
    "duration": rf"{_PLANNED}(?:estimated )?(?:duration|length|downtime|dauer|duree)",
    "note": "notes?|comments?|remarks?|description|details|memo|text|job|task|work|reason"
    "|notiz|bemerkung|beschreibung|kommentar",
    "status": "status",
    "repeat": "repeats?|recurrence|recurs|rrule|frequency",
    "count": "count|occurrences",
    "repeat_until": "repeat until|recurs until",
    "timezone": "time ?zone|zone|tz",
    "uid": "uid",
}
_REMARK = re.compile(r"(.*?)\s*[(\[](.*)[)\]]\s*")


@dataclass(frozen=True)
class Column:
    role: str
    remark: str
    """From the title: a duration's unit, or a time's zone or order."""
    rank: int


def is_header(titles: list[str]) -> bool:
    roles = {column.role for column in map(_column, titles) if column}
    return bool(
        roles & {"actuator", "subject"} and roles & {"start", "start_date", "start_time", "date"}
    )


def read_header(titles: list[str]) -> tuple[list[str], dict[str, str]]:
    """Each column's role, or nothing; and by role, the remark in its title."""
    columns = [_column(title) for title in titles]
    chosen: dict[str, Column] = {}
    for title, column in zip(titles, columns, strict=True):
        if column is None:
            continue
        rival = chosen.setdefault(column.role, column)
        if rival is not column and rival.rank == column.rank:
            raise BadInputError(f"there are two columns like '{title}'. Rename one.")
        chosen[column.role] = min(rival, column, key=lambda each: each.rank)
    if chosen.keys().isdisjoint({"end", "end_date", "end_time", "duration"}):
        raise BadInputError("has no column end or duration. Add one.")
    for title, column in zip(titles, columns, strict=True):
        lacking = {"note", "status", "repeat", "timezone"} - chosen.keys()
        if not column and (meant := difflib.get_close_matches(title.lower(), lacking, 1, 0.75)):
            raise BadInputError(f"unknown column '{title}'. Did you mean '{meant[0]}'?")
    roles = [each.role if each and chosen[each.role] is each else "" for each in columns]
    return roles, {role: column.remark for role, column in chosen.items()}


def _column(title: str) -> Column | None:
    title, remark = parts.groups() if (parts := _REMARK.fullmatch(title)) else (title, "")
    spaced = unicodedata.normalize("NFKD", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title))
    words = re.findall(r"[a-z0-9]+", spaced.encode("ascii", "ignore").decode().lower())
    if words and (words[-1] in ("utc", "gmt", "local") or words[-1] in SECONDS_PER_UNIT):
        if len(words) == 1 and words[0] in ("hours", "hrs", "minutes", "days", "seconds"):
            return Column("duration", words[0], 100)
        if words[-1] != "day":
            *words, remark = words
            words = words[:-1] if words[-1:] == ["in"] else words
    name = " ".join(words)
    for role, pattern in _PATTERNS.items():
        if re.fullmatch(pattern, name):
            return Column(role, remark.strip().removeprefix("in "), _rank(pattern, name))
    return None


def _rank(pattern: str, name: str) -> int:
    """The place of the alternative that matches."""
    alternatives = re.split(r"\|(?![^(]*\))", pattern) if pattern[0].isalpha() else [pattern]
    return next(n for n, each in enumerate(alternatives) if re.fullmatch(each, name))
