"""A server's nodes, looked up by their ids: whether they exist, their types and their access."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from asyncua import ua

from gateway.connections.channel import Element, Found
from gateway.connections.opcua.numbers import fault_of
from gateway.connections.site.node_id import NodeAddress
from gateway.connections.site.signal import Signal

if TYPE_CHECKING:
    from gateway.connections.opcua.session import Session

ATTRIBUTES = ua.AttributeIds.Value, ua.AttributeIds.DataType, ua.AttributeIds.UserAccessLevel


async def describe_nodes(session: Session, signals: Sequence[Signal]) -> list[Found]:
    """Return what the server has at the node of each signal."""
    addresses = [signal.node for signal in signals if isinstance(signal.node, NodeAddress)]
    nodes = await find_nodes(session, addresses)
    columns = [await session.read(nodes, attribute) for attribute in ATTRIBUTES]
    found = []
    for signal, address, node, value, data_type, access in zip(
        signals, addresses, nodes, *columns, strict=True
    ):
        problem = ""
        if session.resolve(address) is None:
            problem = f"the server has no such namespace. It has: {', '.join(session.namespaces)}."
        elif data_type.Value is None or data_type.Value.Value is None:
            problem = await _absence(session, address)
        has_elements = not problem and await _has_element(session, node, signal.index)
        kind = type_of(value, data_type)
        found.append(Found(node, kind, is_writable(access), value, problem, has_elements))
    return found


async def _has_element(session: Session, node: ua.NodeId, index: int | None) -> bool:
    """Return whether the server heeds an index range. Some ignore it, and take the whole array."""
    if index is None:
        return False
    [data] = await session.read([Element(node, index)])
    answer = data.Value.Value if data.Value else None
    return isinstance(answer, list) and len(answer) == 1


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
