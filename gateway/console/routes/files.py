"""The calendar as a file, in and out."""

from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query, Request, Response
from pydantic import BaseModel

from gateway.base.dates import DateOrder
from gateway.base.instants import ClockChange
from gateway.console.desk import AtDesk, Operator
from gateway.console.fence import UPLOAD_PATH
from gateway.exchange.exporting import export_windows
from gateway.exchange.formats import Format

router = APIRouter(tags=["calendar"])

_MEDIA_TYPES = {
    Format.CSV: "text/csv",
    Format.XLSX: "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    Format.ICS: "text/calendar",
}
_ANY_FILE = {"requestBody": {"required": True, "content": {"application/octet-stream": {}}}}


class ImportOptions(BaseModel):
    """Those of `lempc maintenance import`."""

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


async def _content(request: Request, _: Operator) -> bytes:
    return await request.body()


@router.get("/api/calendar.{ending}", response_class=Response)
def export_calendar(desk: AtDesk, ending: Format) -> Response:
    data = export_windows(desk.site, desk.calendar.entries(), ending)
    headers = {"content-disposition": f'attachment; filename="maintenance.{ending}"'}
    return Response(data, headers=headers, media_type=_MEDIA_TYPES[ending])


@router.post(UPLOAD_PATH, openapi_extra=_ANY_FILE)
def import_calendar(
    desk: AtDesk,
    caller: Operator,
    data: Annotated[bytes, Depends(_content)],
    options: Annotated[ImportOptions, Query()],
) -> dict[str, Any]:
    """The body is a CSV, xlsx or iCalendar file."""
    from gateway.exchange.importing import import_windows
    from gateway.exchange.request import Choices

    with desk.office(caller) as office:
        choices = Choices.of(office, **options.model_dump(exclude={"name", "dry_run", "force"}))
        outcome = import_windows(
            office, data, options.name, choices, dry_run=options.dry_run, force=options.force
        )
    return outcome.summary()
