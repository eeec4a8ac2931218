"""The variables of a server."""

from collections import deque

from asyncua import ua

from gateway.opcua.numbers import fault_of
from gateway.opcua.points import is_writable, type_of
from gateway.opcua.session import Session
from gateway.site.drafting import Variable

MAX_NODES = 20_000


async def browse(session: Session, limit: int = MAX_NODES) -> tuple[list[Variable], bool]:
    """The variables under Objects, outside the standard namespace, and whether that is all."""
    queue = deque([(ua.NodeId(ua.ObjectIds.ObjectsFolder), "")])
    seen: set[tuple[int, object]] = set()
    found: dict[ua.NodeId, str] = {}
    while queue and len(seen) < limit:
        parent, path = queue.popleft()
        async with session.guarded(calls=4):
            children = await session.client.get_node(parent).get_children_descriptions()
        for child in children:
            key = child.NodeId.NamespaceIndex, child.NodeId.Identifier
            is_property = child.ReferenceTypeId == ua.NodeId(ua.ObjectIds.HasProperty)
            if key[0] and key not in seen and not is_property:
                seen.add(key)
                node = ua.NodeId(key[1], key[0])
                queue.append((node, f"{path}/{child.BrowseName.Name}"))
                if child.NodeClass == ua.NodeClass.Variable:
                    found[node] = queue[-1][1].lstrip("/")
    attributes = ua.AttributeIds.Value, ua.AttributeIds.DataType, ua.AttributeIds.UserAccessLevel
    columns = [await session.read(list(found), attribute) for attribute in attributes]
    variables = [
        Variable(
            path,
            _by_uri(session, node),
            getattr(type_of(value, kind), "name", "?"),
            is_writable(access),
            describe(value),
        )
        for (node, path), value, kind, access in zip(found.items(), *columns, strict=True)
    ]
    return sorted(variables, key=lambda variable: variable.path), not queue


def describe(data: ua.DataValue) -> str:
    value = data.Value.Value if data.Value else None
    if value is None:
        return fault_of(data)
    return f"{value:.6g}" if isinstance(value, float) else str(value)[:40]


def _by_uri(session: Session, node: ua.NodeId) -> str:
    identifier = node.to_string().partition(";")[2]
    return f"nsu={session.namespaces[node.NamespaceIndex].replace(';', '%3B')};{identifier}"
