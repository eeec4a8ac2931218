"""The gateway's own OPC UA server, for SCADA. Everything on it is read-only."""

import math
from datetime import UTC, datetime
from typing import Any

from asyncua import Node, Server, ua

from gateway.connections.opcua.access import Access
from gateway.connections.opcua.pki import Pki
from gateway.connections.opcua.serving import Nodes, listen
from gateway.connections.site.site import Site
from gateway.views.console.overview import Overview

NAMESPACE = "urn:lempc:gateway"
_NEVER = datetime(1601, 1, 1, tzinfo=UTC)
"""OPC UA's way to say that there is no such time."""
_TYPES = {
    bool: ua.VariantType.Boolean,
    int: ua.VariantType.UInt32,
    float: ua.VariantType.Double,
    str: ua.VariantType.String,
    datetime: ua.VariantType.DateTime,
}


class StatusServer:
    def __init__(self, site: Site) -> None:
        self._site, self._server = site, Server()
        self._nodes = Nodes(self._server)
        self._shown: dict[str, tuple[Any, int]] = {}
        self._folders: dict[str, Node] = {}
        self._equipment = dict.fromkeys(site.plant.equipment.takes)
        """All that has ever had nodes. What a reload removes must go on saying "not safe"."""

    def adopt(self, site: Site) -> None:
        """Show the equipment of another version of the plant file too."""
        self._equipment = self._equipment | dict.fromkeys(site.plant.equipment.takes)

    async def start(self, endpoint: str) -> str:
        """Returns the endpoint with the port that it got."""
        server, nodes, table = self._server, self._nodes, self._site.file.status_server
        await server.init()
        server.set_endpoint(endpoint)
        server.set_server_name(f"lempc gateway: {self._site.plant.name}")
        pki = Pki(self._site.resolve(table.pki)) if table and table.pki else None
        await Access(pki, application="status").apply(server)
        await nodes.register(NAMESPACE)
        self._folders = {name: await nodes.folder(None, name) for name in ("Gateway", "Actuators")}
        await self.show(Overview())
        return await listen(server, "Choose another status_server.endpoint.")

    async def show(self, overview: Overview) -> None:
        """Stale values are Uncertain, apart from those that say so or that fail safe."""
        for name, value in self._values(overview).items():
            certain = not overview.stale or name.endswith((".Health", ".Stale", ".SafeToIsolate"))
            status = ua.StatusCodes.Good if certain else ua.StatusCodes.UncertainLastUsableValue
            if name not in self._shown:
                await self._declare(name, value)
            if self._shown.get(name) != (value, status):
                self._shown[name] = value, status
                await self._nodes.publish({name: value}, status)

    async def _declare(self, name: str, value: Any) -> None:
        folders = self._folders
        owner = name.partition(".")[0]
        if owner not in folders:
            folders[owner] = await self._nodes.folder(folders["Actuators"], owner)
        await self._nodes.variable(folders[owner], name, value, _TYPES[type(value)])

    def _values(self, seen: Overview) -> dict[str, Any]:
        unshelved = [each for each in (*seen.alarms, *seen.quiet_alarms) if not each.shelved_until]
        left = seen.time_left
        values = {
            "Gateway.Mode": str(seen.mode or ""),
            "Gateway.Authority": str(seen.authority or ""),
            "Gateway.Health": seen.health,
            "Gateway.Stale": seen.stale,
            "Gateway.Activity": seen.sentence,
            "Gateway.LastReading": seen.time or _NEVER,
            "Gateway.TimeLeft": left.seconds if left else math.inf,
            "Gateway.LimitReachedAt": left.ends_at if left else _NEVER,
            "Gateway.AlarmCount": len(seen.alarms),
            "Gateway.Alarms": "\n".join(alarm.message for alarm in seen.alarms),
            "Gateway.AlarmPriority": seen.alarms[0].priority if seen.alarms else "none",
            "Gateway.UnacknowledgedCount": sum(not each.acknowledged for each in unshelved),
            "Gateway.ShelvedCount": len(seen.alarms) + len(seen.quiet_alarms) - len(unshelved),
        }
        equipment = self._equipment
        for name in (*self._site.plant.inputs.names, *equipment):
            window = seen.maintenance(name)
            is_out = name in seen.out_of_service or bool(
                name in equipment and window and window.isolated
            )
            values |= {
                f"{name}.InService": not is_out,
                f"{name}.Maintenance": str(window.status) if window else "none",
                f"{name}.Isolated": bool(window and window.isolated),
                f"{name}.SafeToIsolate": bool(window and window.safe_to_isolate),
                f"{name}.WindowStart": window.starts_at if window else _NEVER,
                f"{name}.WindowEnd": window.ends_at if window else _NEVER,
            }
        return values
