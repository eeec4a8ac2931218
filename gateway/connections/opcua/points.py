"""Every node that a site uses, looked up on a server and checked for its role."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum

from asyncua import ua

from gateway.base.errors import BadInputError
from gateway.connections.opcua.numbers import NUMERIC, fault_of, to_model, to_tag
from gateway.connections.opcua.session import Session
from gateway.connections.site.node_id import NodeAddress
from gateway.connections.site.site import Site


class Role(StrEnum):
    MEASUREMENT = "measurement"
    SETPOINT = "setpoint"
    READBACK = "readback"
    PERMIT = "permit"
    LOW = "low"
    HIGH = "high"
    ENABLED = "enabled"
    WINDUP = "windup"
    HEARTBEAT = "heartbeat"
    CLOCK = "clock"


WRITTEN = (Role.SETPOINT, Role.HEARTBEAT)
_STEP_ROUNDING = 1e-6
_TYPES: dict[Role, tuple[ua.VariantType, ...]] = {
    Role.PERMIT: (ua.VariantType.Boolean, *NUMERIC),
    Role.ENABLED: (ua.VariantType.Boolean, *NUMERIC),
    Role.HEARTBEAT: (ua.VariantType.Boolean, *NUMERIC),
    Role.CLOCK: (ua.VariantType.DateTime,),
}


@dataclass(frozen=True, eq=False)
class Point:
    name: str
    """Of the plant's variable; empty for the heartbeat and the clock."""
    role: Role
    address: NodeAddress
    node: ua.NodeId
    kind: ua.VariantType | None
    writable: bool
    value: ua.DataValue
    """When it was looked up."""
    problem: str
    """Why it cannot serve, apart from its access and its present quality."""

    @property
    def key(self) -> str:
        """Where the site file has it."""
        if not self.name:
            return f"opcua.{self.role}"
        plain = self.role in (Role.MEASUREMENT, Role.SETPOINT)
        return f"tags.{self.name}" if plain else f"tags.{self.name}.{self.role}"

    def complaint(self, site: Site, *, writing: bool) -> str:
        """What the user has to mend, or nothing."""
        locked = writing and self.role in WRITTEN and not self.writable
        problem = self.problem or (
            "this user may not write it. Grant write access." if locked else ""
        )
        return problem and f"{site.path}: {self.key}: {self.address}: {problem}"


def refuse_unfit(points: Iterable[Point], site: Site, *, writing: bool) -> None:
    if any(complaints := [point.complaint(site, writing=writing) for point in points]):
        raise BadInputError("\n".join(filter(None, complaints)))


async def look_up(session: Session, site: Site) -> list[Point]:
    wanted = _wanted(site)
    nodes = await find_nodes(session, [address for _, _, address in wanted])
    attributes = ua.AttributeIds.Value, ua.AttributeIds.DataType, ua.AttributeIds.UserAccessLevel
    columns = [await session.read(nodes, attribute) for attribute in attributes]
    points, written = [], dict[ua.NodeId, str]()
    for (name, role, address), node, value, data_type, access in zip(
        wanted, nodes, *columns, strict=True
    ):
        kind = type_of(value, data_type)
        if session.resolve(address) is None:
            problem = f"the server has no such namespace. It has: {', '.join(session.namespaces)}."
        elif data_type.Value is None or data_type.Value.Value is None:
            problem = await _absence(session, address)
        elif value.Value and value.Value.is_array:
            problem = "it is an array. Name a single value."
        elif kind not in _types_for(site, name, role):
            problem = f"a {role} cannot be of type {kind.name if kind else 'unknown'}."
        elif role is Role.SETPOINT and written.setdefault(node, name) != name:
            problem = f"{written[node]} is written to the same node. Correct one."
        else:
            problem = _range_problem(site, name, kind) if role is Role.SETPOINT else ""
        points.append(Point(name, role, address, node, kind, is_writable(access), value, problem))
    return points


async def find_nodes(session: Session, addresses: Sequence[NodeAddress]) -> list[ua.NodeId]:
    """White space at the end of an id counts if the server has a node with it."""
    nodes = [session.resolve(address) or ua.NodeId() for address in addresses]
    padded = {
        place: ua.NodeId(f"{node.Identifier}{address.padding}", node.NamespaceIndex)
        for place, (node, address) in enumerate(zip(nodes, addresses, strict=True))
        if address.padding and not node.is_null()
    }
    classes = await session.read(list(padded.values()), ua.AttributeIds.NodeClass)
    for (place, node), data in zip(padded.items(), classes, strict=True):
        if not fault_of(data).startswith("BadNodeId"):
            nodes[place] = node
    return nodes


def type_of(value: ua.DataValue, data_type: ua.DataValue) -> ua.VariantType | None:
    """The node's declared type or, where that is derived or abstract, the type of its value."""
    declared = data_type.Value.Value if data_type.Value else None
    if declared and declared.NamespaceIndex == 0 and declared.Identifier in range(1, 14):
        return ua.VariantType(declared.Identifier)
    present = value.Value is not None and value.Value.Value is not None
    return ua.VariantType(value.Value.VariantType.value) if present and value.Value else None


def is_writable(access: ua.DataValue) -> bool:
    level = access.Value.Value if access.Value else None
    return level is None or bool(level & (1 << ua.AccessLevel.CurrentWrite))


async def _absence(session: Session, address: NodeAddress) -> str:
    if isinstance(address.identifier, str):
        spaced = replace(address, padding=" ")
        if await find_nodes(session, [spaced]) != [session.resolve(address)]:
            return f"the server's id ends with a space. Write it as {spaced}."
    return "the server has no such variable. `lempc browse` lists those it has."


def _types_for(site: Site, name: str, role: Role) -> tuple[ua.VariantType, ...]:
    spec = site.plant.file.inputs.get(name)
    is_on_off = spec and len(set(spec.values)) == 2 and role in (Role.SETPOINT, Role.READBACK)
    return (ua.VariantType.Boolean, *NUMERIC) if is_on_off else _TYPES.get(role, NUMERIC)


def _range_problem(site: Site, name: str, kind: ua.VariantType) -> str:
    spec = site.plant.file.inputs[name]
    ends = [to_tag(site.tags[name], kind, end, spec.min, spec.max) for end in (spec.min, spec.max)]
    if None in ends or math.isclose(ends[0] or 0, ends[1] or 0):
        return f"a {kind.name} cannot span {spec.min:g} to {spec.max:g}. Check scale and offset."
    for value in spec.values:
        raw = to_tag(site.tags[name], kind, value, spec.min, spec.max) or 0
        if abs(to_model(site.tags[name], raw) - value) > _STEP_ROUNDING * (spec.max - spec.min):
            return f"a {kind.name} cannot hold the value {value:g}. Check scale and offset."
    return ""


def _wanted(site: Site) -> list[tuple[str, Role, NodeAddress]]:
    wanted = [("", Role.CLOCK, site.clock), ("", Role.HEARTBEAT, site.heartbeat)]
    for name, tag in site.tags.items():
        wanted.append(
            (name, Role.SETPOINT if name in site.plant.inputs.names else Role.MEASUREMENT, tag.node)
        )
        wanted += [
            (name, role, getattr(tag, role))
            for role in (Role.READBACK, Role.PERMIT, Role.LOW, Role.HIGH, Role.ENABLED, Role.WINDUP)
        ]
    return [(name, role, address) for name, role, address in wanted if address]
