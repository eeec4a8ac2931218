"""Windows from the rows of a CSV file or a workbook."""

import contextlib
import re
from dataclasses import replace
from datetime import datetime, timedelta, tzinfo

from gateway.base.csvfile import Row, find_tables, rows_under
from gateway.base.dates import DateOrder, is_time_of_day, read_spelling
from gateway.base.errors import BadInputError, located, suggest
from gateway.base.grids import Grid, from_text, grids
from gateway.base.instants import SECONDS_PER_UNIT, localize, parse_duration, parse_local
from gateway.base.zones import zone_or_offset
from gateway.exchange.columns import is_header, read_header
from gateway.exchange.naming import UnnamedError, named_in
from gateway.exchange.recurrence import is_endless, occurrences
from gateway.exchange.request import Choices, Requests
from gateway.store.records import Status

_STATUSES = {
    **dict.fromkeys(("cancelled", "canceled", "rejected", "storniert"), Status.CANCELLED),
    **dict.fromkeys(("done", "complete", "completed", "closed", "finished"), Status.DONE),
    "invalid": Status.INVALID,
}
_NEVER = ("", "no", "none", "never", "once", "false", "-")
_SERIAL_DAY = re.compile(r"[3-7]\d{4}(?:[.,]\d+)?")
_SERIAL_ORIGIN = datetime(1899, 12, 30)  # noqa: DTZ001
_MIDNIGHT = " 00:00:00"
_DATED = ("start", "start_date", "start_time", "end", "end_date", "end_time", "date")


def read_table_windows(data: bytes, name: object, choices: Choices, requests: Requests) -> None:
    grid, titles = _the_table(data, name, choices)
    with located(name):
        roles, remarks = read_header(titles)
    if unused := [title for title, role in zip(titles, roles, strict=True) if title and not role]:
        requests.notices.append(f"These columns are not used: {', '.join(unused)}.")
    rows = rows_under(grid, titles, roles)
    for row in rows if grid.sheet is None and "note" in roles else ():
        row.cells["note"] = from_text(row.cells["note"])
    order = choices.date_order or _evident_order(rows, remarks, requests)
    reader = _RowReader(replace(choices, date_order=order), remarks, requests)
    for row in rows:
        with requests.reading(row.place):
            reader.read(row)


def _the_table(data: bytes, name: object, choices: Choices) -> tuple[Grid, list[str]]:
    found = grids(data, name, choices.encoding)
    if choices.sheet and (sheets := [grid.sheet for grid in found if grid.sheet]):
        found = [grid for grid in found if str(grid.sheet).casefold() == choices.sheet.casefold()]
        if not found:
            hint = suggest(choices.sheet, sheets)
            raise BadInputError(f"{name}: has no sheet '{choices.sheet}'. {hint}")
    tables = find_tables(found, is_header)
    if not tables:
        raise BadInputError(
            f"{name}: has no header with the columns actuator, start, and end or duration. Add one."
        )
    if len(tables) > 1:
        sheets = [str(grid.sheet) for grid, _ in tables]
        raise BadInputError(
            f"{name}: has windows on {' and '.join(sheets)}. Name one with --sheet."
        )
    return tables[0]


def _evident_order(
    rows: list[Row], remarks: dict[str, str], requests: Requests
) -> DateOrder | None:
    """One file has one order, so a title such as `Start (dd/mm/yyyy)` or a 13th settles it."""
    for remark in (remarks.get(role, "").lower() for role in _DATED):
        if pattern := re.match(r"([dm])+\W[dm]+\Wy+", remark):
            return DateOrder.DMY if pattern[1] == "d" else DateOrder.MDY
    evidence: dict[DateOrder, str] = {}
    for row in rows:
        for text in (row.cells[role] for role in _DATED if role in row.cells):
            spelled = None if text[:4].isdigit() else read_spelling(text)
            orders = spelled.readings.keys() - {None, DateOrder.YMD} if spelled else set()
            if len(orders) == 1 and (order := orders.pop()):
                evidence.setdefault(order, text)
    if len(evidence) != 1:
        return None
    ((order, text),) = evidence.items()
    first = "day" if order is DateOrder.DMY else "month"
    requests.notices.append(f"Dates are read with the {first} first, as in '{text}'.")
    return order


class _RowReader:
    def __init__(self, choices: Choices, remarks: dict[str, str], requests: Requests) -> None:
        self._choices, self._remarks, self._requests = choices, remarks, requests
        self._plant = requests.plant

    def read(self, row: Row) -> None:
        cells, requests = row.cells, self._requests
        status = _STATUSES.get(cells.get("status", "").lower(), Status.PLANNED)
        if reason := self._reason_to_skip(cells, status):
            requests.notices.append(f"{row.place} is left out: {reason}")
            return
        name, note = self._name_and_note(cells)
        first, zone = self._local(cells, "start")
        start = localize(first, zone, self._choices.clock_change)
        length = self._length(cells, start, first)
        rule = self._rule(cells)
        if rule and is_endless(rule):
            until = f"{self._choices.until:%Y-%m-%d}"
            requests.notices.append(f"{row.place} has no end, so it is booked until {until}.")
        for local in occurrences(rule, first, zone, self._choices) if rule else [first]:
            begins = localize(local, zone, self._choices.clock_change)
            span, uid = (begins, begins + length), cells.get("uid", "")
            requests.add(row.place, name, span, note, status, uid, begins if rule else None)

    def _reason_to_skip(self, cells: dict[str, str], status: Status) -> str:
        if status is Status.INVALID:
            return "its status is invalid."
        dated = any(re.search(r"\d", cells.get(role, "")) for role in _DATED)
        try:
            self._plant.outage(self._name_and_note(cells)[0], 0, 1)
        except BadInputError as error:
            skippable = isinstance(error, UnnamedError) or "actuator" in cells
            if not dated or (skippable and self._choices.skip_unknown):
                return "it names no actuator."
        return ""

    def _name_and_note(self, cells: dict[str, str]) -> tuple[str, str | None]:
        note = cells.get("note")
        if "actuator" in cells:
            name, said = cells["actuator"], cells.get("subject")
        else:
            name, said = named_in(self._plant, cells["subject"])
        return name, note or said or note

    def _local(self, cells: dict[str, str], which: str, day: str = "") -> tuple[datetime, tzinfo]:
        """From one cell, or from a day in one and a time of day in another."""
        roles = [role for role in (f"{which}_date", which, f"{which}_time") if cells.get(role)]
        texts = [_from_serial(cells[role]) for role in roles]
        clocks = [text for text in texts if is_time_of_day(text)]
        days = [text for text in texts if text not in clocks]
        if not days and (clocks or which == "start"):
            days = list(filter(None, [_from_serial(cells.get("date", "")) or day]))
        with located(which):
            if not days:
                raise BadInputError(
                    f"has no date. Give {'it' if which == 'start' else 'it or a duration'}."
                )
            text = (
                f"{days[0].removesuffix(_MIDNIGHT)} {clocks[-1]}" if clocks else max(days, key=len)
            )
            return parse_local(text, self._zone(cells, roles), self._choices.date_order)

    def _zone(self, cells: dict[str, str], roles: list[str]) -> tzinfo:
        if cells.get("timezone"):
            return zone_or_offset(cells["timezone"])
        for remark in filter(None, (self._remarks[role] for role in roles)):
            with contextlib.suppress(BadInputError):
                return zone_or_offset(remark)
        return self._choices.zone

    def _length(self, cells: dict[str, str], start: datetime, first: datetime) -> timedelta:
        duration, unit = cells.get("duration"), self._remarks.get("duration", "").lower()
        if duration and not any(cells.get(role) for role in ("end", "end_date", "end_time")):
            if unit not in SECONDS_PER_UNIT and re.fullmatch(r"[\d.,]+", duration):
                self._requests.notices.append(
                    "A duration with no unit is in seconds. For hours, title it 'duration (h)'."
                )
            with located("duration"):
                seconds = parse_duration(duration, unit if unit in SECONDS_PER_UNIT else "s")
            return timedelta(seconds=round(seconds, 3))
        last, zone = self._local(cells, "end", day=first.date().isoformat())
        return localize(last, zone, self._choices.clock_change) - start

    def _rule(self, cells: dict[str, str]) -> str:
        rule = cells.get("repeat", "")
        if rule.lower() in _NEVER:
            return ""
        bounds = {"COUNT": cells.get("count"), "UNTIL": cells.get("repeat_until", "")}
        return ";".join(
            [rule, *(f"{k}={v.removesuffix(_MIDNIGHT)}" for k, v in bounds.items() if v)]
        )


def _from_serial(text: str) -> str:
    """A cell that has lost its format shows days since 1900."""
    if not _SERIAL_DAY.fullmatch(text):
        return text
    seconds = round(float(text.replace(",", ".")) * 86400)
    return (_SERIAL_ORIGIN + timedelta(seconds=seconds)).isoformat(" ")
