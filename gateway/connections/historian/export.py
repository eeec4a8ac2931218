"""The trends in an export that has one column a tag, or one row a value."""

import itertools
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, tzinfo
from pathlib import Path

import numpy as np

from gateway.base.dates import is_time_of_day
from gateway.base.errors import BadInputError, located, suggest
from gateway.base.grids import grids
from gateway.base.textfile import read_bytes
from gateway.base.workbook import UNCALCULATED, Line
from gateway.connections.historian.times import is_date, is_time, seconds_of
from gateway.connections.historian.values import are_good, decimal_mark, is_number, number
from gateway.control.identification.trial import Trend
from gateway.model import vector

_TOP = 60
"""The lines in which the titles are looked for."""
_SPELLINGS: tuple[Callable[[str], str], ...] = str.strip, str.casefold
_TIME = re.compile(r"time|date|zeit|datum|stamp|heure|fecha|elapsed|^t\b|^ts$|^(sec|min|hour)")
_VALUE = re.compile(r"value|wert|valeur|valor|reading|^val$|^pv$")
_QUALITY = re.compile(r"qualit|status")
_UNIT = re.compile(r"^(.*?)\s*[\[(]([^\])]*)[\])]$")


@dataclass(frozen=True)
class _Column:
    """Of one tag: its cells, each with its line's number, its time and its quality."""

    rows: list[tuple[int, str, str, str]]
    time_title: str
    unit: str = ""


def read_export(path: Path, names: Sequence[str], zone: tzinfo = UTC) -> dict[str, Trend]:
    """By each of the `names`, which are matched in any letter case."""
    seen, troubles = list[str](), []
    for grid in grids(read_bytes(path), path):
        try:
            lines = list(grid.lines)
        except BadInputError as error:
            troubles.append(error)  # It may only be the wrong delimiter.
            continue
        if columns := _by_row(lines, names, zone) or _by_column(lines, names, zone):
            mark = decimal_mark((row[1] for each in columns.values() for row in each.rows), path)
            mark = "." if grid.sheet else mark
            return {n: _trend(grid.place, n, each, mark, zone) for n, each in columns.items()}
        seen += (cell for _, cells in lines[:_TOP] if len(cells) > 1 for cell in cells)
    known = [cell for cell in dict.fromkeys(seen) if cell and not is_time(cell, zone)]
    if not (known or troubles):
        raise BadInputError(f"{path}: has no table in it. Export the tags again.")
    for name in (each for each in names if _place(known, each) is None):
        missing = BadInputError(f"{path}: has no tag '{name}'. {suggest(name, known)}")
        raise troubles[0] if troubles and not known else missing
    raise BadInputError(
        f"{path}: has those tags, but no rows with both a time and a value for them."
    )


def _place(cells: Sequence[str], name: str) -> int | None:
    """A title may have its unit after it, in brackets."""
    bare = [found[1] if (found := _UNIT.match(cell)) else cell for cell in cells]
    for titles, wanted in itertools.product((cells, bare), _SPELLINGS):
        if places := [n for n, cell in enumerate(titles) if wanted(cell) == wanted(name)]:
            return places[0]
    return None


def _by_column(lines: list[Line], names: Sequence[str], zone: tzinfo) -> dict[str, _Column]:
    for index, (_, titles) in enumerate(lines[:_TOP]):
        places = {name: place for name in names if (place := _place(titles, name)) is not None}
        if len(places) < len(set(names)):
            continue
        width = max(len(cells) for _, cells in lines[index:])
        body = [(n, _padded(cells, width)) for n, cells in lines[index + 1 :] if cells != titles]
        titles = _padded(titles, width)
        if not (clocks := _clocks(titles, body, set(places.values()), zone)):
            continue
        columns = {}
        for name, place in places.items():
            if titles.count(titles[place]) > 1:
                raise BadInputError(f"the column '{titles[place]}' is there twice. Remove one.")
            clock = next((each for each in reversed(clocks) if each[0] < place), clocks[0])
            has_quality = place + 1 < width and _QUALITY.search(titles[place + 1].lower())
            rows = [
                (n, cells[place], _joined(cells, clock), cells[place + 1] if has_quality else "")
                for n, cells in body
            ]
            heads = itertools.takewhile(lambda row: not is_time(row[2], zone), rows)
            unit = found[2] if (found := _UNIT.match(titles[place])) else ""
            unit = unit or min((row[1] for row in heads if row[1]), key=len, default="")
            columns[name] = _Column(rows, titles[clock[0]], unit if len(unit) <= 12 else "")
        return columns
    return {}


def _by_row(lines: list[Line], names: Sequence[str], zone: tzinfo) -> dict[str, _Column]:
    wanted = {name.casefold(): name for name in names}
    found = [
        (n, c)
        for n, (_, cells) in enumerate(lines)
        for c, cell in enumerate(cells)
        if cell.casefold() in wanted
    ]
    if len(found) < 3 * len(names):
        return {}
    tags = int(np.bincount([place for _, place in found]).argmax())
    rows = [row for row, place in found if place == tags]
    body = [
        lines[row]
        for row in rows
        if any(is_number(cell) for cell in lines[row][1]) or row > rows[0]
    ]
    width = max(len(cells) for _, cells in lines[rows[0] :])
    body = [(n, _padded(cells, width)) for n, cells in body]
    heads = ([c.lower() for c in cells] for _, cells in lines[: rows[0] + _TOP][:_TOP])
    titles = _padded(
        next((t for t in heads if len(t) > 2 and any(map(_VALUE.search, t))), []), width
    )
    if {cells[tags].casefold() for _, cells in body} != set(wanted) or not (
        clocks := _clocks(titles, body, {tags}, zone)
    ):
        return {}
    others = [n for n in range(width) if n != tags and n not in clocks[0]]
    numeric = [n for n in others if sum(is_number(cells[n]) for _, cells in body) > len(body) / 2]
    values = next((n for n in numeric if _VALUE.search(titles[n])), next(iter(numeric), None))
    if values is None:
        return {}
    quality = next((n for n in others if _QUALITY.search(titles[n])), None)
    units = next((n for n in others if titles[n].startswith(("unit", "einheit"))), None)
    columns = {}
    for folded, name in wanted.items():
        own = [(n, cells) for n, cells in body if cells[tags].casefold() == folded]
        cut = [
            (n, c[values], _joined(c, clocks[0]), "" if quality is None else c[quality])
            for n, c in own
        ]
        columns[name] = _Column(
            cut, titles[clocks[0][0]], "" if units is None else own[0][1][units]
        )
    return columns


def _clocks(titles: list[str], body: list[Line], taken: set[int], zone: tzinfo) -> list[list[int]]:
    """The columns of times. A date and a time of day that stand side by side make one."""
    sample = [cells for _, cells in body[:_TOP]]
    clocks: list[list[int]] = []
    for place in (n for n in range(len(titles)) if n not in taken):
        cells = [row[place] for row in sample if row[place]]
        is_titled = _TIME.search(titles[place].lower())
        fitting = [cell for cell in cells if (is_time if is_titled else is_date)(cell, zone)]
        of_day = [cell for cell in cells if ":" in cell and is_time_of_day(cell)]
        if len(of_day) > len(cells) / 2 and clocks and clocks[-1] == [place - 1]:
            clocks[-1].append(place)
        elif max(len(fitting), len(of_day)) > len(cells) / 2:
            clocks.append([place])
    dated = [each for each in clocks if any(is_date(row[each[0]], zone) for row in sample)]
    return dated or clocks[:1]


def _padded(cells: list[str], width: int) -> list[str]:
    return cells + [""] * (width - len(cells))


def _joined(cells: list[str], clock: list[int]) -> str:
    if len(clock) == 1:
        return cells[clock[0]]
    day, time = (cells[place] for place in clock)
    return f"{re.sub('[T ]00:00(:00)?$', '', day)} {time}".strip()


def _trend(place: str, name: str, column: _Column, mark: str, zone: tzinfo) -> Trend:
    """Lines with no time may stand above the data and below, as units and totals do."""
    rows = [row for row in column.rows if row[1]]
    timed = [is_time(row[2], zone) for row in rows]
    if not any(timed):
        raise BadInputError(f"{place.rpartition(',')[0]}: {name} has no values.")
    first, *_, last = [row[0] for row in itertools.compress(rows, timed)] * 2
    for (line, value, time, _), has_time in zip(rows, timed, strict=True):
        if formula := UNCALCULATED.fullmatch(value) or UNCALCULATED.fullmatch(time):
            raise BadInputError(
                f"{place} {line}: the cell {formula[1]} was never calculated. Save it from Excel."
            )
        if not has_time and first < line < last and is_number(value):
            raise BadInputError(f"{place} {line}: '{time}' is not a time. Correct or remove it.")
    _, values, times, qualities = zip(*itertools.compress(rows, timed), strict=True)
    with located(f"{place.rpartition(',')[0]}: {name}"):
        seconds = seconds_of(times, column.time_title, mark, zone)
    numbers = np.where(are_good(qualities), vector([number(each, mark) for each in values]), np.nan)
    order = np.argsort(seconds, kind="stable")
    order = order[np.isfinite(seconds[order])]
    return Trend(seconds[order], numbers[order], column.unit)
