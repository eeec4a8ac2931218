"""What the controller is doing, and the operator's hold on it: its mode and its limits."""

import contextlib
from typing import Literal

from fastapi import APIRouter, HTTPException, Response
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4
from pydantic import BaseModel, Field

from gateway.connections.store.database import DatabaseError
from gateway.connections.store.limits import OperatorLimits
from gateway.connections.store.services import services_due
from gateway.model import Limit, Variables
from gateway.views.console.backend import Operator, WithBackend
from gateway.views.console.limit_check import objections
from gateway.views.console.mailbox import Switch
from gateway.views.console.metrics import exposition
from gateway.views.console.overview import Mode, Overview, finite
from gateway.views.console.routes import Body, TypedNumber

router = APIRouter(tags=["operation"])

Kind = Literal["state", "input", "disturbance"]


class Variable(BaseModel):
    name: str
    kind: Kind
    unit: str
    min: float | None
    max: float | None
    bookable: bool
    has_switch: bool = Field(default=False, description="Whether it has an `enabled` tag.")
    takes_lab_values: bool = False
    stands_for: str | None = Field(
        default=None, description="For the room to a limit that is a disturbance: whose limit."
    )


class BookableService(BaseModel):
    title: str = Field(description="The `actuator` to give when a window is booked for it.")
    duration: float


class Description(BaseModel):
    name: str
    period: float
    timezone: str
    profit_unit: str
    cost_unit: str
    variables: list[Variable]
    equipment: dict[str, list[str]] = {}
    parameters: dict[str, float] = {}
    services: dict[str, BookableService] = {}


class ModeChoice(Body):
    mode: Mode


class Narrowing(Body):
    min: TypedNumber | None = None
    max: TypedNumber | None = None

    @classmethod
    def of(cls, limit: Limit) -> "Narrowing":
        return Narrowing(min=finite(limit.lower), max=finite(limit.upper))


class LimitEdit(Narrowing):
    """A side that is left out stays. One that is null goes back to the plant file's."""

    seen: Narrowing | None = Field(
        default=None, description="The sides as they were read. If they have changed: 412."
    )


class EditedLimit(Narrowing):
    objections: list[str] = Field(default=[], description="In a dry run: why it cannot be kept.")


@router.get("/api/plant")
def describe_plant(backend: WithBackend) -> Description:
    plant, states, tags = backend.plant, backend.plant.specs, backend.site.tags
    headrooms = {name: each.variable for name, each in plant.headrooms.items()}
    groups: dict[Kind, Variables] = {
        "state": plant.visible,
        "input": plant.inputs,
        "disturbance": plant.disturbances,
    }
    return Description(
        name=plant.name,
        period=plant.period,
        timezone=backend.site.file.timezone.key,
        profit_unit=plant.profit_unit,
        cost_unit=plant.file.economics.unit,
        equipment={name: list(takes) for name, takes in plant.equipment.takes.items()},
        parameters=plant.file.parameters,
        services={
            name: BookableService(title=each.title, duration=each.duration)
            for name, each in plant.services.items()
        },
        variables=[
            Variable(
                name=name,
                kind=kind,
                unit=unit,
                min=finite(low),
                max=finite(high),
                bookable=kind == "input" or (kind == "state" and states[name].measured),
                has_switch=name in tags and tags[name].enabled is not None,
                takes_lab_values=name in plant.file.outputs and name not in headrooms,
                stands_for=headrooms.get(name),
            )
            for kind, group in groups.items()
            for name, unit, low, high in zip(
                group.names, group.units, group.lower, group.upper, strict=True
            )
        ],
    )


@router.get("/api/status")
def status(backend: WithBackend) -> Overview:
    return backend.overview()


@router.get("/metrics", response_class=Response)
def metrics(backend: WithBackend) -> Response:
    """Give the gateway's metrics in the text format of Prometheus."""
    plant, services = backend.plant, []
    if plant.services:
        # The other metrics are needed most while the database is down.
        with contextlib.suppress(DatabaseError):
            services = services_due(backend.database, plant.name)
    text = exposition(plant, backend.mailbox.snapshot, services)
    return Response(text, media_type=CONTENT_TYPE_PLAIN_0_0_4)


@router.put("/api/mode")
def switch_mode(backend: WithBackend, caller: Operator, choice: ModeChoice) -> Overview:
    """A switch to shadow outlasts a restart. `control` also resumes after shedding."""
    backend.mailbox.order(caller.name, Switch(control=choice.mode == "control"))
    return backend.overview()


@router.get("/api/limits")
def narrowed_limits(backend: WithBackend) -> dict[str, Narrowing]:
    limits = OperatorLimits(backend.database, backend.plant.name).read()
    return {each.name: Narrowing.of(each) for each in limits}


@router.get("/api/waiting-limits")
def waiting_limits(backend: WithBackend) -> dict[str, Narrowing]:
    """List the limits that were set or removed, and that no cycle has taken up yet."""
    snapshot = backend.mailbox.snapshot
    taken = {each.name: each for each in (snapshot.typed_limits if snapshot else ())}
    stored = {
        each.name: each for each in OperatorLimits(backend.database, backend.plant.name).read()
    }
    return {
        name: Narrowing.of(stored.get(name, Limit(name)))
        for name in taken | stored
        if stored.get(name) != taken.get(name)
    }


@router.patch("/api/limits/{name}", responses={412: {"description": "Changed since `seen`."}})
def edit_limit(
    backend: WithBackend, caller: Operator, name: str, edit: LimitEdit, dry_run: bool = False
) -> EditedLimit:
    """Change only the sides that are given. A dry run says whether the limit could be kept."""
    plant = backend.plant
    limits = OperatorLimits(backend.database, plant.name, caller.name)

    def edited(stored: Limit) -> Limit:
        present = Narrowing.of(stored)
        wanted = present.model_copy(update=edit.model_dump(exclude={"seen"}, exclude_unset=True))
        # A request that is sent again, after its answer was lost, finds its own change.
        if edit.seen and present not in (edit.seen, wanted):
            raise HTTPException(412, f"Someone else has just changed the limits of {name}.")
        return plant.narrowing(name, wanted.min, wanted.max)

    if not dry_run:
        plant.narrowing(name, None, None)  # An unknown name gets its own error.
        return EditedLimit(**Narrowing.of(limits.edit(name, edited)).model_dump())
    typed = limits.read()
    new = edited(next((each for each in typed if each.name == name), Limit(name)))
    found = objections(plant, backend.mailbox.snapshot, typed, new)
    return EditedLimit(**Narrowing.of(new).model_dump(), objections=found)


@router.put("/api/limits/{name}")
def narrow_limits(backend: WithBackend, caller: Operator, name: str, sides: Narrowing) -> Narrowing:
    """A side that is null goes back to the plant file's."""
    limits = OperatorLimits(backend.database, backend.plant.name, caller.name)
    limits.narrow(backend.plant, name, sides.min, sides.max)
    return sides


@router.delete("/api/limits/{name}", status_code=204)
def restore_limits(backend: WithBackend, caller: Operator, name: str) -> None:
    narrow_limits(backend, caller, name, Narrowing())
