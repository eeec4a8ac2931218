"""The variables of a server."""

import contextlib
import fnmatch
import logging
from collections.abc import Sequence

from asyncua import ua

from gateway.base.errors import BadInputError, GatewayError, suggest
from gateway.connections.opcua.children import children_of
from gateway.connections.opcua.nodes import ATTRIBUTES, find_nodes, is_writable, type_of
from gateway.connections.opcua.numbers import fault_of
from gateway.connections.opcua.session import Session
from gateway.connections.site.drafting import Variable
from gateway.connections.site.node_id import NodeAddress

log = logging.getLogger(__name__)

MAX_NODES = 20_000
_OBJECTS = ua.NodeId(ua.ObjectIds.ObjectsFolder)
_AT_ONCE = 100
_MOST_REFUSALS_NAMED = 20
_REMEDY = "Log in as a user who may browse it."


async def browse(
    session: Session, limit: int = MAX_NODES, folder: str = "", pattern: str = ""
) -> tuple[list[Variable], bool]:
    """The variables under a folder, outside the standard namespace, and whether that is all.

    Those that do not match the pattern do not count towards the limit. Refusals are logged.
    """
    top, top_path = await _find_folder(session, folder)
    queue, paths, passed_over = [top], {top: top_path}, 0
    found: list[ua.NodeId] = []
    refusals: list[str] = []
    while queue and len(paths) - passed_over <= limit:
        parents, queue = queue[:_AT_ONCE], queue[_AT_ONCE:]
        for parent, (children, refusal) in zip(
            parents, await children_of(session, parents), strict=True
        ):
            if refusal:
                refusals.append(_refused(paths[parent], refusal))
                if parent == top and not children:
                    raise GatewayError(f"{refusals[0]} {_REMEDY}")
            for child in children:
                if child.node not in paths:
                    queue.append(child.node)
                    path = paths[child.node] = f"{paths[parent]}/{child.name}".lstrip("/")
                    if child.is_variable and _matches(pattern, path, _by_uri(session, child.node)):
                        found.append(child.node)
                    else:
                        passed_over += child.is_variable
    for refusal in refusals[:_MOST_REFUSALS_NAMED]:
        log.warning("%s What it holds is not listed. %s", refusal, _REMEDY)
    if (more := len(refusals) - _MOST_REFUSALS_NAMED) > 0:
        log.warning("It refused %d more.", more)
    return await _variables(session, found, [paths[node] for node in found]), not queue


def describe(data: ua.DataValue) -> str:
    value = data.Value.Value if data.Value else None
    if value is None:
        return fault_of(data)
    if isinstance(value, ua.LocalizedText):
        value = value.Text
    return f"{value:.6g}" if isinstance(value, float) else str(value)[:40]


async def _find_folder(session: Session, folder: str) -> tuple[ua.NodeId, str]:
    """Find a folder by its node id, or by its listed path. A name may itself hold a slash."""
    address = None
    with contextlib.suppress(ValueError):
        address = NodeAddress.parse(folder)
    if address:
        [node] = await find_nodes(session, [address])
        [name] = await session.read([node], ua.AttributeIds.BrowseName)
        if node.is_null() or (name.StatusCode and name.StatusCode.name.startswith("BadNodeId")):
            raise BadInputError(f"--folder: the server has no node {folder}. Give its path.")
        return node, getattr(name.Value and name.Value.Value, "Name", folder)
    node, path, rest = _OBJECTS, "", folder.strip("/")
    while rest:
        [(children, refusal)] = await children_of(session, [node])
        fitting = [each for each in children if f"{rest}/".startswith(f"{each.name}/")]
        if fitting:
            child = max(fitting, key=lambda each: len(each.name))
            node, path = child.node, f"{path}/{child.name}".lstrip("/")
            rest = rest[len(child.name) + 1 :]
        elif refusal:
            raise GatewayError(f"{_refused(path, refusal)} {_REMEDY}")
        elif not path and f"{rest}/".startswith("Objects/"):
            rest = rest.partition("/")[2]
        else:
            name = rest.partition("/")[0]
            hint = suggest(name, [each.name for each in children])
            raise BadInputError(f"--folder: {path or 'Objects'} has no '{name}'. {hint}")
    return node, path


def _refused(path: str, status: str) -> str:
    return f"The server refused to list {path or 'Objects'} ({status})."


def _matches(pattern: str, *texts: str) -> bool:
    """Say whether any of the texts matches the pattern.

    Only * and ? are special, because brackets are common in the names of tags.
    """
    glob = f"*{pattern.casefold().replace('[', '[[]')}*"
    return any(fnmatch.fnmatchcase(text.casefold(), glob) for text in texts)


async def _variables(
    session: Session, nodes: Sequence[ua.NodeId], paths: Sequence[str]
) -> list[Variable]:
    columns = [await session.read(nodes, attribute) for attribute in ATTRIBUTES]
    scales = await session.engineering(nodes)
    variables = [
        Variable(
            path,
            _by_uri(session, node),
            getattr(type_of(value, kind), "name", "?"),
            is_writable(access),
            describe(value),
            scale.unit,
            scale.range,
        )
        for node, path, scale, value, kind, access in zip(
            nodes, paths, scales, *columns, strict=True
        )
    ]
    return sorted(variables, key=lambda variable: variable.path)


def _by_uri(session: Session, node: ua.NodeId) -> str:
    if node.NamespaceIndex >= len(session.namespaces):
        return str(node.to_string())
    identifier = node.to_string().partition(";")[2]
    return f"nsu={session.namespaces[node.NamespaceIndex].replace(';', '%3B')};{identifier}"
