"""The alarms, and the operator's handling of them. It works while the database is down."""

from fastapi import APIRouter
from pydantic import Field

from gateway.console.board import Acknowledgement, Shelving
from gateway.console.desk import AtDesk, Operator
from gateway.console.overview import Alarm
from gateway.console.routes import Body
from gateway.model.alarm import LONGEST_SHELF

router = APIRouter(prefix="/api/alarms", tags=["operation"])


class Which(Body):
    subject: str | None = Field(default=None, description="By default, all of them.")


class Shelf(Body):
    subject: str
    seconds: float = Field(ge=0, le=LONGEST_SHELF, description="0 takes it off the shelf.")


@router.get("")
def list_alarms(desk: AtDesk) -> list[Alarm]:
    """Those that are active, shelved or not acknowledged, the most urgent first."""
    seen = desk.overview()
    return [*seen.alarms, *seen.quiet_alarms]


@router.post("/acknowledge")
def acknowledge(desk: AtDesk, caller: Operator, which: Which) -> list[Alarm]:
    desk.board.order(caller.name, Acknowledgement(which.subject))
    return list_alarms(desk)


@router.post("/shelve")
def shelve(desk: AtDesk, caller: Operator, shelf: Shelf) -> list[Alarm]:
    desk.board.order(caller.name, Shelving(shelf.subject, shelf.seconds))
    return list_alarms(desk)
