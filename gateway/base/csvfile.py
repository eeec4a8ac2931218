"""A table in a CSV file, however a spreadsheet saved it."""

import csv
import difflib
import io
import logging
import math
import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from gateway.base.errors import BadInputError, suggest
from gateway.base.textfile import read_text

log = logging.getLogger(__name__)

MAX_ROWS = 100_000
_DELIMITERS = ",;\t|"
_HEADER_SEARCH = 20
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


@dataclass(frozen=True)
class Row:
    place: str
    """The file and line, for messages."""
    cells: dict[str, str]

    def number(self, column: str) -> float:
        text = re.sub(r"\s", "", self.cells[column]).replace("\u2212", "-")
        try:
            value = float(text.replace(",", "."))
        except ValueError:
            value = math.nan
        if _MAYBE_THOUSANDS.fullmatch(text) or not math.isfinite(value):
            raise BadInputError(
                f"{self.place}: {column}: '{self.cells[column]}' is not plainly a number. "
                "Write it with a decimal point and no thousands separator."
            )
        return value


def read_table(path: Path, required: Collection[str], optional: Collection[str]) -> list[Row]:
    """The rows under the first line that has the required columns. Empty rows are passed over."""
    text, known = read_text(path).replace("\0", ""), [*required, *optional]
    for delimiter in _DELIMITERS:
        lines = _split(text, delimiter, path)
        for index, (_, cells) in enumerate(lines[:_HEADER_SEARCH]):
            header = [_spelling(cell, known) for cell in cells]
            if set(required) <= set(header):
                _check_header(header, known, path)
                return [
                    _row(f"{path}, line {n}", header, cells)
                    for n, cells in lines[index + 1 :]
                    if cells != lines[index][1]
                ]
    raise BadInputError(
        f"{path}: has no header line with the columns {', '.join(required)}. Add one."
    )


def _split(text: str, delimiter: str, path: Path) -> list[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        lines = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise BadInputError(f"{path}, line {reader.line_num}: {error}. Save it as CSV.") from None
    if len(lines) > MAX_ROWS:
        raise BadInputError(f"{path}: has more than the limit of {MAX_ROWS} rows.")
    return [
        (number, cells) for number, cells in lines if any(cells) and not cells[0].startswith("#")
    ]


def _spelling(cell: str, known: list[str]) -> str:
    folded = cell.casefold().replace(" ", "_")
    return cell if cell in known else next((n for n in known if n.casefold() == folded), cell)


def _check_header(header: list[str], known: list[str], path: Path) -> None:
    """An extra column is passed over, unless it looks like a missing one misspelt."""
    missing = [name for name in known if name not in header]
    for name in filter(None, header):
        if name in known and header.count(name) > 1:
            raise BadInputError(f"{path}: the column '{name}' is there twice. Remove one.")
        if name not in known:
            if difflib.get_close_matches(name, missing, cutoff=0.7):
                raise BadInputError(f"{path}: unknown column '{name}'. {suggest(name, missing)}")
            log.warning("%s: the column '%s' is not used.", path, name)


def _row(place: str, header: list[str], cells: list[str]) -> Row:
    if any(cells[len(header) :]):
        raise BadInputError(
            f"{place}: has more cells than the header. Put quotes around text with a comma."
        )
    padded = cells + [""] * len(header)
    return Row(place, {name: cell for name, cell in zip(header, padded, strict=False) if name})
