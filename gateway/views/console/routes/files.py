"""The calendar as a file, in and out."""

import contextlib
import itertools
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query, Request, Response
from pydantic import BaseModel, Field

from gateway.base.csvfile import HEADER_SEARCH
from gateway.base.dates import DateOrder
from gateway.base.errors import BadInputError
from gateway.base.grids import grids
from gateway.base.instants import ClockChange
from gateway.maintenance.files.columns import known_titles
from gateway.maintenance.files.exporting import export_windows
from gateway.maintenance.files.formats import Format
from gateway.maintenance.files.titles import ROLES
from gateway.views.console.backend import Operator, WithBackend
from gateway.views.console.security import LAYOUT_PATH, UPLOAD_PATH

router = APIRouter(tags=["calendar"])

_MEDIA_TYPES = {
    Format.CSV: "text/csv",
    Format.XLSX: "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    Format.ICS: "text/calendar",
}
_ANY_FILE = {"requestBody": {"required": True, "content": {"application/octet-stream": {}}}}


class ImportOptions(BaseModel):
    """These are the options of `lempc maintenance import`."""

    name: str = "the file"
    dry_run: bool = False
    force: bool = False
    timezone: str | None = None
    until: str | None = None
    date_order: DateOrder | None = None
    clock_change: ClockChange | None = None
    encoding: str | None = None
    sheet: str | None = None
    skip_unknown: bool = False
    column: list[str] = []


class Layout(BaseModel):
    """These are the choices that a file leaves to the options `sheet` and `column`."""

    titles: dict[str, list[str]] = Field(description='By sheet. A text file has just "".')
    roles: list[str]


async def _content(request: Request, _: Operator) -> bytes:
    return await request.body()


@router.get("/api/calendar.{ending}", response_class=Response)
def export_calendar(backend: WithBackend, ending: Format) -> Response:
    calendar = backend.calendar
    data = export_windows(backend.site, calendar.entries(), ending, calendar.placements())
    headers = {"content-disposition": f'attachment; filename="maintenance.{ending}"'}
    return Response(data, headers=headers, media_type=_MEDIA_TYPES[ending])


@router.post(UPLOAD_PATH, openapi_extra=_ANY_FILE)
def import_calendar(
    backend: WithBackend,
    caller: Operator,
    data: Annotated[bytes, Depends(_content)],
    options: Annotated[ImportOptions, Query()],
) -> dict[str, Any]:
    """The body is a CSV, xlsx or iCalendar file."""
    from gateway.maintenance.files.importing import import_windows
    from gateway.maintenance.files.request import Choices

    with backend.bookings(caller) as bookings:
        choices = Choices.of(bookings, **options.model_dump(exclude={"name", "dry_run", "force"}))
        outcome = import_windows(
            bookings, data, options.name, choices, dry_run=options.dry_run, force=options.force
        )
    return outcome.summary()


@router.post(LAYOUT_PATH, openapi_extra=_ANY_FILE)
def layout_of_file(
    data: Annotated[bytes, Depends(_content)], name: str = "the file", encoding: str | None = None
) -> Layout:
    """List a file's sheets, each with the cells of the line that is most like a header."""
    lines_by_sheet: dict[str, list[list[str]]] = {}
    for grid in grids(data, name, encoding):
        lines = lines_by_sheet.setdefault(grid.sheet or "", [])
        # A text is split at each delimiter in turn, and the wrong one may not parse.
        with contextlib.suppress(BadInputError):
            for _, cells in itertools.islice(grid.lines, HEADER_SEARCH):
                lines.append([cell for cell in cells if cell])
    titles = {
        sheet: max(lines, key=lambda cells: (known_titles(cells, {}), len(cells)), default=[])
        for sheet, lines in lines_by_sheet.items()
    }
    return Layout(titles=titles, roles=list(ROLES))
