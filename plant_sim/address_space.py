"""The simulator's nodes."""

import math
from collections.abc import Awaitable, Callable
from datetime import UTC, datetime

from asyncua import Node, ua

from gateway.connections.site.simulator_names import (
    CLOCK,
    HEARTBEAT,
    NAMESPACE,
    SHED,
    WATCHDOG,
    on_off_inputs,
)
from gateway.model import Plant, Variables
from plant_sim.aliases import AliasedNodes

PAUSED = "Plant.Paused"
JITTER = "Plant.Jitter"
OVERRUNS = "Plant.Overruns"
_Type = ua.VariantType


class AddressSpace(AliasedNodes):
    """The nodes of one plant, with its units and ranges."""

    async def build(self, plant: Plant, *, as_dcs: bool = False) -> None:
        """Add the plant's nodes. `as_dcs`, that includes modes, pulses and a watchdog."""
        await self.register(NAMESPACE)
        root = await self.folder(None, "Plant")
        await self.variable(root, CLOCK, datetime.now(UTC), _Type.DateTime)
        await self.variable(root, SHED, False, _Type.Boolean)
        await self.variable(root, PAUSED, False, _Type.Boolean)
        await self.variable(root, JITTER, 0.0, _Type.Double)
        await self.variable(root, OVERRUNS, 0, _Type.UInt32)
        self._root = root
        gateway = await self.folder(None, "Gateway")
        await self.variable(gateway, HEARTBEAT, 0, _Type.UInt32, writable=True)

        states, inputs, disturbances = [
            await self.folder(root, name) for name in ("States", "Inputs", "Disturbances")
        ]
        for name in plant.visible.names:
            if name not in plant.headrooms:
                await self._analog(states, plant.states, name, "PV")
        for folder, variables, names in (
            (inputs, plant.inputs, plant.inputs.names),
            (disturbances, plant.disturbances, plant.tagged_disturbances),
        ):
            for name in names:
                await self._analog(folder, variables, name, "PV")
                await self._analog(folder, variables, name, "SP")
        for name in plant.inputs.names:
            await self.variable(inputs, f"{name}.Permit", True, _Type.Boolean, writable=True)
        if as_dcs:
            await self.variable(gateway, WATCHDOG, 0, _Type.Int32, writable=True)
            await self._add_blocks(inputs, plant)
        if switches := plant.equipment.switches:
            folder = await self.folder(root, "Equipment")
            for name in switches:
                await self.variable(folder, f"{name}.Permit", True, _Type.Boolean, writable=True)

    async def _add_blocks(self, folder: Node, plant: Plant) -> None:
        for name in plant.inputs.names:
            if name in on_off_inputs(plant):
                for command in (f"{name}.Start", f"{name}.Stop"):
                    await self.variable(folder, command, False, _Type.Boolean, writable=True)
            else:
                await self.variable(folder, f"{name}.Mode", 1, _Type.Int32)
                await self.variable(folder, f"{name}.Target", 1, _Type.Int32, writable=True)

    async def method(self, name: str, action: Callable[[], Awaitable[None]]) -> None:
        """Add a method with no arguments to the object `Plant`."""

        async def call(_: ua.NodeId, *arguments: ua.Variant) -> ua.StatusCode:
            if arguments:
                return ua.StatusCode(ua.StatusCodes.BadTooManyArguments)
            await action()
            return ua.StatusCode(ua.StatusCodes.Good)

        await self._root.add_method(*self._names(f"Plant.{name}"), call, [], [])

    async def _analog(self, parent: Node, variables: Variables, name: str, suffix: str) -> None:
        index, full_name = variables.names.index(name), f"{name}.{suffix}"
        node = await self.variable(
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
