"""Modbus addresses as they are written in a site file: `TABLE:ADDRESS[:TYPE]`, counted from 0."""

import re
import struct
from dataclasses import dataclass

from gateway.base.errors import suggest

BIT_TABLES = ("coil", "discrete")
WRITABLE_TABLES = ("coil", "holding")
TABLES = (*BIT_TABLES, "holding", "input")
FORMATS = {
    "uint16": "H",
    "int16": "h",
    "uint32": "I",
    "int32": "i",
    "float32": "f",
    "uint64": "Q",
    "int64": "q",
    "float64": "d",
}
"""By the type of a value in registers, its code in `struct`."""
TABLE_SIZE = 2**16

_FORM = re.compile(r"([a-z_ ]+?)\s*:\s*([0-9]{1,9})\s*(?::\s*(\w+))?")
_REFERENCE = re.compile(r"([0134])x?([0-9]{4,5})")
"""The way of many manuals: a digit for the table, and then the address counted from 1."""
_REFERENCED_TABLES = {"0": "coil", "1": "discrete", "3": "input", "4": "holding"}


@dataclass(frozen=True)
class RegisterAddress:
    """One value in one of a Modbus device's four tables."""

    table: str
    start: int
    type: str
    """One of `FORMATS`, or "bool" in a table of bits."""

    @classmethod
    def parse(cls, text: str, usual_type: str = "uint16") -> "RegisterAddress":
        """Return the address in a text. Registers are of the `usual_type` if it names none."""
        form = _FORM.fullmatch(text.strip().lower())
        if not form:
            raise ValueError(f"'{text}' is not a Modbus address. {_how_to_write(text)}")
        table, start, kind = form[1], int(form[2]), form[3]
        if table not in TABLES:
            raise ValueError(f"Modbus has no table '{table}'. {suggest(table, TABLES)}")
        if table in BIT_TABLES and kind not in (None, "bool"):
            raise ValueError(f"a {table} is one bit, and has no type. Write {table}:{start}.")
        if table not in BIT_TABLES and kind not in (None, *FORMATS):
            raise ValueError(f"'{kind}' is no type of register. Choose from: {', '.join(FORMATS)}.")
        address = cls(table, start, "bool" if table in BIT_TABLES else kind or usual_type)
        if address.end > TABLE_SIZE:
            raise ValueError(
                f"{address} goes past the last address, {TABLE_SIZE - 1}. "
                "Count from 0, without the digit that a manual puts in front for the table."
            )
        return address

    @property
    def end(self) -> int:
        """The first address after the value."""
        if self.table in BIT_TABLES:
            return self.start + 1
        return self.start + struct.calcsize(f">{FORMATS[self.type]}") // 2

    def overlaps(self, other: "RegisterAddress") -> bool:
        """Return whether two values have a register or a bit in common."""
        return self.table == other.table and self.start < other.end and other.start < self.end

    def __str__(self) -> str:
        place = f"{self.table}:{self.start}"
        return place if self.table in BIT_TABLES else f"{place}:{self.type}"


def _how_to_write(text: str) -> str:
    """Return a sentence with the address that was probably meant, or else with examples."""
    reference = _REFERENCE.fullmatch(text.strip().lower())
    if reference and int(reference[2]) > 0:
        meant = f"{_REFERENCED_TABLES[reference[1]]}:{int(reference[2]) - 1}"
        return f"Name the table, and count from 0: a manual's {text} is {meant}."
    return "Write it like coil:3, holding:20:uint16 or input:10:float32."
