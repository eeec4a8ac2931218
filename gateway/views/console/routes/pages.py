"""An address for each reader's view. They are one page, which draws what its address names."""

from pathlib import Path

from fastapi import APIRouter
from fastapi.responses import FileResponse

STATIC = Path(__file__).parents[1] / "static"

router = APIRouter(include_in_schema=False)


@router.get("/operator")
@router.get("/planner")
@router.get("/crew")
@router.get("/what-if")
def page() -> FileResponse:
    return FileResponse(STATIC / "index.html")
