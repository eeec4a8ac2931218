"""The simulator's nodes."""

import math
from datetime import UTC, datetime
from typing import Any

from asyncua import Node, Server, ua

from gateway.model.plant import Plant
from gateway.model.variables import Variables
from gateway.site.simulator_names import CLOCK, HEARTBEAT, NAMESPACE

SHED = "Plant.Shed"
_Type = ua.VariantType


class AddressSpace:
    """Nodes are known by their string ids, such as `T.PV`."""

    def __init__(self, server: Server) -> None:
        self._server = server
        self._nodes: dict[str, tuple[ua.NodeId, ua.VariantType]] = {}

    async def build(self, plant: Plant) -> None:
        self._namespace = await self._server.register_namespace(NAMESPACE)
        root = await self._folder(self._server.nodes.objects, "Plant")
        await self._variable(root, CLOCK, datetime.now(UTC), _Type.DateTime)
        await self._variable(root, SHED, False, _Type.Boolean)
        gateway = await self._folder(self._server.nodes.objects, "Gateway")
        await self._variable(gateway, HEARTBEAT, 0, _Type.UInt32, writable=True)

        states, inputs, disturbances = [
            await self._folder(root, name) for name in ("States", "Inputs", "Disturbances")
        ]
        for name in plant.states.names:
            await self._analog(states, plant.states, name, "PV")
        for folder, variables in ((inputs, plant.inputs), (disturbances, plant.disturbances)):
            for name in variables.names:
                await self._analog(folder, variables, name, "PV")
                await self._analog(folder, variables, name, "SP")
        for name in plant.inputs.names:
            await self._variable(inputs, f"{name}.Permit", True, _Type.Boolean, writable=True)

    def get(self, name: str) -> Any:
        """The value, or None if a client wrote one with a bad status."""
        variant = self._server.read_attribute_value(self._nodes[name][0]).Value
        return variant.Value if variant else None

    async def publish(self, values: dict[str, Any]) -> None:
        now = datetime.now(UTC)
        for name, value in values.items():
            node, kind = self._nodes[name]
            data = ua.DataValue(ua.Variant(value, kind), SourceTimestamp=now, ServerTimestamp=now)
            await self._server.write_attribute_value(node, data)

    async def _folder(self, parent: Node, name: str) -> Node:
        return await parent.add_folder(
            ua.NodeId(name, self._namespace), ua.QualifiedName(name, self._namespace)
        )

    async def _variable(
        self,
        parent: Node,
        name: str,
        value: object,
        kind: ua.VariantType,
        *,
        writable: bool = False,
    ) -> Node:
        node = await parent.add_variable(
            ua.NodeId(name, self._namespace), ua.QualifiedName(name, self._namespace), value, kind
        )
        await node.set_writable(writable)
        self._nodes[name] = node.nodeid, kind
        return node

    async def _analog(self, parent: Node, variables: Variables, name: str, suffix: str) -> None:
        index, full_name = variables.names.index(name), f"{name}.{suffix}"
        node = await self._variable(
            parent,
            full_name,
            float(variables.initial[index]),
            _Type.Double,
            writable=suffix == "SP",
        )
        unit = ua.LocalizedText(variables.units[index])
        properties: dict[str, object] = {
            "EngineeringUnits": ua.EUInformation(UnitId=-1, DisplayName=unit, Description=unit)
        }
        # OPC UA marks a limit that is not known with NaN.
        low, high = (
            float(end) if math.isfinite(end) else math.nan
            for end in (variables.lower[index], variables.upper[index])
        )
        if not (math.isnan(low) and math.isnan(high)):
            properties["EURange"] = ua.Range(Low=low, High=high)
        for key, value in properties.items():
            await node.add_property(
                ua.NodeId(f"{full_name}.{key}", self._namespace), ua.QualifiedName(key, 0), value
            )
