"""The formats of a calendar file, by their endings."""

from enum import StrEnum


class Format(StrEnum):
    CSV = "csv"
    XLSX = "xlsx"
    ICS = "ics"
