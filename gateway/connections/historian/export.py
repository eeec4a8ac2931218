"""The trends in an export that has one column a tag, or one row a value."""

import itertools
import math
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from datetime import UTC, tzinfo
from pathlib import Path

import numpy as np

from gateway.base.column_titles import split_title
from gateway.base.date_order import Timing
from gateway.base.errors import BadInputError, located, suggest
from gateway.base.grids import Grid, grids
from gateway.base.notation import AmbiguousNumberError, Notation
from gateway.base.numerals import is_number
from gateway.base.textfile import read_bytes
from gateway.base.workbook import UNCALCULATED, Line
from gateway.connections.historian import quality
from gateway.connections.historian.compression import compressed
from gateway.connections.historian.layouts import TOP, Column, find_columns, place_of
from gateway.connections.historian.states import STATE_WORDS
from gateway.connections.historian.times import is_time, seconds_of
from gateway.control.identification.trial import Trend

_MOST_REASONS_TOLD = 3


def read_export(
    path: Path,
    names: Sequence[str],
    zone: tzinfo = UTC,
    decimal_mark: str | None = None,
    good_codes: Collection[str] = (),
) -> dict[str, Trend]:
    """Read the trend of each of the `names` from an export, matching them in any letter case.

    `decimal_mark` and `good_codes` settle what the file may leave open.
    """
    seen, troubles = list[str](), []
    for grid in grids(read_bytes(path), path):
        try:
            lines = list(grid.lines)
        except BadInputError as error:
            troubles.append(error)  # It may only be the wrong delimiter.
            continue
        if columns := find_columns(lines, names, zone, has_codes=bool(good_codes)):
            notation = _notation(grid, lines, columns, decimal_mark)
            return _trends(grid.place, columns, notation, zone, good_codes)
        seen += (cell for _, cells in lines[:TOP] if len(cells) > 1 for cell in cells)
    known = [cell for cell in dict.fromkeys(seen) if cell and not is_time(cell, zone)]
    if not (known or troubles):
        raise BadInputError(f"{path}: has no table in it. Export the tags again.")
    for name in (each for each in names if place_of(known, each) is None):
        missing = BadInputError(f"{path}: has no tag '{name}'. {suggest(name, known)}")
        raise troubles[0] if troubles and not known else missing
    raise BadInputError(
        f"{path}: has those tags, but no rows with both a time and a value for them."
    )


def _notation(
    grid: Grid, lines: list[Line], columns: dict[str, Column], decimal_mark: str | None
) -> Notation:
    times = {each.time_title: [time for _, _, time in each.rows] for each in columns.values()}
    top = min((line for each in columns.values() for line, _, _ in each.rows), default=0)
    return Notation(
        times | {name: each.values for name, each in columns.items()},
        [time for each in columns.values() for _, _, time in each.rows],
        {title: split_title(title)[1] for title in times},
        [cell for line, cells in lines if line >= top for cell in cells],
        grid.separator,
        grid.day_zero,
        Timing.RECORD,
        chosen_mark=decimal_mark,
    )


def _trends(
    place: str,
    columns: dict[str, Column],
    notation: Notation,
    zone: tzinfo,
    good_codes: Collection[str],
) -> dict[str, Trend]:
    file = place.rpartition(",")[0]
    columns = {name: _timed(place, name, each, zone) for name, each in columns.items()}
    coded = {n: (each.qualities, each.values) for n, each in columns.items() if each.qualities}
    with located(file):
        good = dict(zip(coded, quality.are_good(list(coded.values()), good_codes), strict=True))
    trends = {}
    for name, column in columns.items():
        try:
            with located(f"{file}: {name}"):
                trends[name] = _trend(name, column, good.get(name), notation, zone)
        except AmbiguousNumberError as error:
            raise AmbiguousNumberError(f"{error} Or pass --decimal-mark point or comma.") from None
    sparse = compressed({name: trend.times for name, trend in trends.items()})
    return {name: replace(each, is_compressed=name in sparse) for name, each in trends.items()}


def _timed(place: str, name: str, column: Column, zone: tzinfo) -> Column:
    """Keep the column's rows that have a value and a time, and so drop totals and remarks."""
    timed = [bool(value) and is_time(time, zone) for _, value, time in column.rows]
    if not (rows := list(itertools.compress(column.rows, timed))):
        raise BadInputError(f"{place.rpartition(',')[0]}: {name} has no values.")
    for (line, value, time), has_time in zip(column.rows, timed, strict=True):
        if value and (formula := UNCALCULATED.fullmatch(value) or UNCALCULATED.fullmatch(time)):
            raise BadInputError(
                f"{place} {line}: the cell {formula[1]} was never calculated. Save it from Excel."
            )
        if not has_time and rows[0][0] < line < rows[-1][0] and is_number(value):
            raise BadInputError(f"{place} {line}: '{time}' is not a time. Correct or remove it.")
    if qualities := column.qualities:
        qualities = replace(qualities, cells=list(itertools.compress(qualities.cells, timed)))
    return replace(column, rows=rows, qualities=qualities)


def _trend(
    name: str, column: Column, good: list[bool] | None, notation: Notation, zone: tzinfo
) -> Trend:
    seconds = seconds_of([time for _, _, time in column.rows], column.time_title, notation, zone)
    numbers, reasons = np.full(len(seconds), math.nan), Counter[str]()
    is_worded = True
    for row, text in enumerate(column.values):
        if column.qualities and good and not good[row]:
            reasons[f"{column.qualities.title} '{column.qualities.cells[row]}'"] += 1
        elif is_number(text):
            numbers[row] = notation.number(text, name)
            is_worded = False
        elif text.lower() in STATE_WORDS:
            numbers[row] = STATE_WORDS[text.lower()]
        else:
            reasons[f"the value '{text}'"] += 1
    loss = _loss(reasons, len(numbers))
    if reasons.total() == len(numbers):
        raise BadInputError(f"has no good value. {loss} Leave it out, or choose another time.")
    order = np.argsort(seconds, kind="stable")
    order = order[np.isfinite(seconds[order])]
    warnings = tuple(f"{name}: {each}" for each in (loss, column.warning) if each)
    return Trend(
        seconds[order], numbers[order], column.unit, warnings=warnings, is_worded=is_worded
    )


def _loss(reasons: Counter[str], rows: int) -> str:
    told = (f"{count} for {reason}" for reason, count in reasons.most_common(_MOST_REASONS_TOLD))
    return f"{reasons.total()} of {rows} rows are left out: {', '.join(told)}." if reasons else ""
