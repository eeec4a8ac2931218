"""What the controller is doing, and the operator's hold on it: its mode and its limits."""

from typing import Literal

from fastapi import APIRouter, Response
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4
from pydantic import BaseModel

from gateway.console.board import Switch
from gateway.console.desk import AtDesk, Operator
from gateway.console.metrics import exposition
from gateway.console.overview import Mode, Overview, finite
from gateway.console.routes import Body
from gateway.store.limits import OperatorLimits

router = APIRouter(tags=["operation"])


class Variable(BaseModel):
    name: str
    kind: Literal["state", "input", "disturbance"]
    unit: str
    min: float | None
    max: float | None
    bookable: bool


class Description(BaseModel):
    name: str
    period: float
    timezone: str
    profit_unit: str
    cost_unit: str
    variables: list[Variable]


class ModeChoice(Body):
    mode: Mode


class Narrowing(Body):
    min: float | None = None
    max: float | None = None


@router.get("/api/plant")
def describe_plant(desk: AtDesk) -> Description:
    plant, states = desk.plant, desk.plant.file.states
    groups = {"state": plant.states, "input": plant.inputs, "disturbance": plant.disturbances}
    return Description(
        name=plant.name,
        period=plant.period,
        timezone=desk.site.file.timezone.key,
        profit_unit=plant.profit_unit,
        cost_unit=plant.file.economics.unit,
        variables=[
            Variable.model_validate(
                {"name": name, "kind": kind, "unit": unit, "min": finite(low), "max": finite(high)}
                | {"bookable": kind == "input" or (kind == "state" and states[name].measured)}
            )
            for kind, group in groups.items()
            for name, unit, low, high in zip(
                group.names, group.units, group.lower, group.upper, strict=True
            )
        ],
    )


@router.get("/api/status")
def status(desk: AtDesk) -> Overview:
    return desk.overview()


@router.get("/metrics", response_class=Response)
def metrics(desk: AtDesk) -> Response:
    """For Prometheus."""
    return Response(
        exposition(desk.plant, desk.board.snapshot), media_type=CONTENT_TYPE_PLAIN_0_0_4
    )


@router.put("/api/mode")
def switch_mode(desk: AtDesk, caller: Operator, choice: ModeChoice) -> Overview:
    """A switch to shadow outlasts a restart. `control` also resumes after shedding."""
    desk.board.order(caller.name, Switch(control=choice.mode == "control"))
    return desk.overview()


@router.get("/api/limits")
def narrowed_limits(desk: AtDesk) -> dict[str, Narrowing]:
    limits = OperatorLimits(desk.database, desk.plant.name).read()
    return {each.name: Narrowing(min=finite(each.lower), max=finite(each.upper)) for each in limits}


@router.put("/api/limits/{name}")
def narrow_limits(desk: AtDesk, caller: Operator, name: str, sides: Narrowing) -> Narrowing:
    """A side that is null goes back to the plant file's."""
    limit = desk.plant.narrowing(name, sides.min, sides.max)
    OperatorLimits(desk.database, desk.plant.name, caller.name).set(limit)
    return sides


@router.delete("/api/limits/{name}", status_code=204)
def restore_limits(desk: AtDesk, caller: Operator, name: str) -> None:
    narrow_limits(desk, caller, name, Narrowing())
