"""The units and ranges that a server keeps beside its analog values (OPC UA Part 8)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from asyncua import ua

from gateway.connections.channel import Engineering
from gateway.connections.opcua.batching import Batcher

if TYPE_CHECKING:
    from gateway.connections.opcua.session import Session


async def engineering_of(session: Session, nodes: Sequence[ua.NodeId]) -> list[Engineering]:
    """Return each node's `EngineeringUnits` and `EURange`, as far as it has them."""
    units = await _properties(session, nodes, "EngineeringUnits")
    ranges = await _properties(session, nodes, "EURange")
    found = []
    for unit, span in zip(units, ranges, strict=True):
        name = unit.DisplayName.Text if isinstance(unit, ua.EUInformation) else ""
        # A range that nobody has filled in is from 0 to 0.
        is_given = isinstance(span, ua.Range) and span.Low != span.High
        ends = (span.Low, span.High) if is_given else (math.nan, math.nan)
        found.append(Engineering((name or "").strip(), *ends))
    return found


async def _properties(session: Session, nodes: Sequence[ua.NodeId], name: str) -> list[Any]:
    """Return the value of a standard property of each node, or None where there is none."""
    step = ua.RelativePathElement(
        ua.NodeId(ua.ObjectIds.HasProperty), False, True, ua.QualifiedName(name, 0)
    )

    async def call(batch: Sequence[ua.NodeId]) -> list[ua.BrowsePathResult]:
        paths = [ua.BrowsePath(node, ua.RelativePath([step])) for node in batch]
        async with session.bounded():
            return await session.client.uaclient.translate_browsepaths_to_nodeids(paths) or []

    with session.explained():
        try:
            results = await Batcher(size=session.batchers.browse.size).run(nodes, call)
        except ua.UaStatusCodeError:
            # A small server may lack this service, and a user the right to it. Neither is a fault.
            return [None] * len(nodes)
    targets = {
        place: ua.NodeId(each.TargetId.Identifier, each.TargetId.NamespaceIndex)
        for place, result in enumerate(results)
        for each in (result.Targets or [])[:1]
    }
    values = dict(zip(targets, await session.read(list(targets.values())), strict=True))
    variants = (values[place].Value if place in values else None for place in range(len(nodes)))
    return [variant.Value if variant else None for variant in variants]
