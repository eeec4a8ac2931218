"""Planners' files for the tests."""

import io
from datetime import UTC, datetime
from pathlib import Path

import openpyxl

ORDERS = Path(__file__).parents[1] / "maintenance" / "files" / "orders"
BEFORE_THE_ORDERS = datetime(2027, 1, 1, tzinfo=UTC)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def ics(*events, head=""):
    body = "".join(f"BEGIN:VEVENT\n{event}\nEND:VEVENT\n" for event in events)
    return f"BEGIN:VCALENDAR\nVERSION:2.0\n{head}{body}END:VCALENDAR\n".replace("\n", "\r\n")
