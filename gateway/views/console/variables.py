"""The operator's table: each controlled and manipulated variable, as the last cycle had it."""

import math
from typing import Literal

from pydantic import BaseModel, Field

from gateway.connections.store.records import Numbers
from gateway.control.mpc.goal import AT_REST
from gateway.cycle.snapshot import Snapshot
from gateway.model import Plant
from gateway.views.limits_in_force import Sides

Side = Literal["min", "max"]
SwitchState = Literal["on", "off", "maintenance", "local", "no permit", "failed"]


class VariableState(BaseModel):
    target: float | None = Field(description="Where it is to settle. Null while on stock.")
    move: float | None = Field(description="For an input: what the controller asks for now.")
    binds: Side | None = Field(description="The limit that it is on, or is held back by.")
    is_beyond: bool = Field(description="Whether there is an alarm on its limit.")
    is_estimated: bool = Field(description="Whether its value is the model's, for want of one.")
    switch: SwitchState = Field(description="`on` while the controller may use it or keep it.")


def variable_states(
    plant: Plant, snapshot: Snapshot, values: Numbers, limits: dict[str, Sides]
) -> dict[str, VariableState]:
    """Return a row for each state, output and input. There are none while no cycle is decided."""
    if (cycle := snapshot.cycle) is None:
        return {}
    targets = _targets(plant, snapshot)
    scales = plant.shown(plant.state_scale) | plant.inputs.named(plant.input_scale)
    priced = _priced_sides(plant, snapshot)
    alarmed = {each.subject for each in snapshot.alarms if each.active}
    alarmed |= {
        f"limit of {each.variable}"
        for name, each in plant.headrooms.items()
        if f"limit of {name}" in alarmed
    }
    rows = {}
    for name, scale in scales.items():
        spec = plant.file.inputs.get(name)
        # A machine that is either on or off is always on a limit, which tells nothing.
        can_bind = name not in cycle.configuration and not (spec and spec.values)
        binds = _side_reached(values.get(name), limits[name], AT_REST * scale) or priced.get(name)
        rows[name] = VariableState(
            target=None if name in cycle.configuration else targets.get(name),
            move=cycle.moves.get(name),
            binds=binds if can_bind and limits[name] != (None, None) else None,
            is_beyond=f"limit of {name}" in alarmed,
            is_estimated=spec is None and cycle.measurements.get(name) is None,
            switch=_switch(plant, snapshot, name),
        )
    return rows


def _targets(plant: Plant, snapshot: Snapshot) -> dict[str, float]:
    if (target := snapshot.target) is None:
        return {}
    targets = plant.shown(target.states) | plant.inputs.named(target.inputs)
    return {name: value for name, value in targets.items() if math.isfinite(value)}


def _priced_sides(plant: Plant, snapshot: Snapshot) -> dict[str, Side]:
    """Return the limits that hold the profit down, although the plant keeps a margin from them."""
    sides: dict[str, Side] = {}
    for price in snapshot.prices:
        if moving := plant.headrooms.get(price.name):
            sides[moving.variable] = "max" if moving.key == "max" else "min"
        else:
            sides[price.name] = price.side
    return sides


def _side_reached(value: float | None, limits: Sides, tolerance: float) -> Side | None:
    low, high = limits
    if value is not None and high is not None and value >= high - tolerance:
        return "max"
    if value is not None and low is not None and value <= low + tolerance:
        return "min"
    return None


def _switch(plant: Plant, snapshot: Snapshot, name: str) -> SwitchState:
    """Say whether the controller has a variable and, if not, the first reason why."""
    if any(limit.is_off and limit.name == name for limit in snapshot.limits):
        return "off"
    held = (plant.equipment.members(outage.actuator) for _, outage in snapshot.isolated)
    if any(name in members for members in held):
        return "maintenance"
    if standing := snapshot.standing:
        if name in standing.switched_off:
            return "off"
        if name in standing.local:
            return "local"
        if name in standing.denied:
            return "no permit"
    is_out = snapshot.cycle is not None and name in snapshot.cycle.configuration
    has_alarm = any(each.active and each.subject == f"actuator {name}" for each in snapshot.alarms)
    if is_out:
        return "failed" if has_alarm else "maintenance"
    return "on"
