"""What a server says against its own values, beyond Bad and Uncertain, and a site makes of it."""

from asyncua import ua

from gateway.connections.opcua.numbers import fault_of, number_of, status_name, to_model
from gateway.connections.signals.points import Point
from gateway.connections.site.roles import Role
from gateway.connections.site.site import Site

_NOT_FROM_THE_PROCESS = ("GoodLocalOverride", "GoodEdited", "GoodFaultStateActive")
_LIMITED = ("", "at the low end of its range", "at the high end of its range", "held constant")
_LOW, _HIGH = 1, 2
_END_STOP = 0.01
"""An actuator is at the end of its travel within this share of its range."""


def distrust(site: Site, point: Point, data: ua.DataValue) -> str:
    """Why a value cannot serve in its role, or nothing.

    A setpoint or a limit is meant to be entered by hand and to meet its ends, so any Good will do.
    """
    if fault := fault_of(data):
        return fault
    if data.StatusCode is None or point.role not in (Role.MEASUREMENT, Role.READBACK, Role.PERMIT):
        return ""
    tag, settings, name = site.tags[point.name], site.file.opcua, status_name(data.StatusCode)
    if (tag.overridden or settings.overridden) == "bad" and name.startswith(_NOT_FROM_THE_PROCESS):
        return name
    if (tag.limited or settings.limited) == "good" or point.role is Role.PERMIT:
        return ""
    # Bits 8 and 9, unless bit 11 gives them another meaning (OPC UA Part 4, StatusCode).
    limit = 0 if data.StatusCode.value & 0x800 else data.StatusCode.value >> 8 & 3
    return "" if _is_at_end_stop(site, point, data, limit) else _LIMITED[limit]


def _is_at_end_stop(site: Site, point: Point, data: ua.DataValue, limit: int) -> bool:
    """A shut valve says that it is limited, and yet it is just where it says."""
    if point.role is not Role.READBACK or limit not in (_LOW, _HIGH):
        return False
    if not (spec := site.plant.file.inputs.get(point.name)):
        return False
    tag = site.tags[point.name]
    end = spec.min if (limit == _LOW) == (tag.scale > 0) else spec.max
    return abs(to_model(tag, number_of(data)) - end) <= _END_STOP * (spec.max - spec.min)
