"""A DCS that we did not write: the tank behind a strict and quirky OPC UA server.

It integrates the tank by itself, and logs every write with what was true when it arrived.
"""

import asyncio
import math
import threading
import time
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import pytest
from asyncua import Server, ua

from tests.support.plants import write_site
from tests.support.processes import eventually, free_port

URI = "urn:example:dcs"
Type = ua.VariantType
LEVEL, OUTLET, PRICE = '"Tank"."Level"', "FI101;PV=1", "Price"
NODES = {
    LEVEL: Type.Float,
    OUTLET: Type.Double,
    PRICE: Type.Double,
    "pump.SP": Type.Float,
    "pump.PV": Type.Float,
    "pump.Remote": Type.Boolean,
    "pump.High": Type.Double,
    "valve.SP": Type.Int16,
    "valve.PV": Type.Int16,
    "valve.Remote": Type.Boolean,
    "Heartbeat": Type.Int16,
    "pump.Run": Type.Boolean,
    "valve.Windup": Type.Int16,
    "valve.On": Type.Boolean,
    "level.On": Type.Boolean,
}
TAGS = f"""
[tags]
level = {{ node = 'nsu={URI};s={LEVEL}', scale = 0.01 }}
outlet = {{ node = "nsu={URI};s={OUTLET}", critical = false }}
price = "nsu={URI};s={PRICE}"

[tags.pump]
node = "nsu={URI};s=pump.SP"
readback = "nsu={URI};s=pump.PV"
permit = "nsu={URI};s=pump.Remote"
high = "nsu={URI};s=pump.High"

[tags.valve]
node = "nsu={URI};s=valve.SP"
readback = "nsu={URI};s=valve.PV"
permit = "nsu={URI};s=valve.Remote"
scale = 0.001
"""
SCALES = {"pump": 1.0, "valve": 0.001}
MAX_NODES = 4
_IN_FLIGHT = 1.0
"""A write may have left before a permit dropped, and on a busy machine arrive this much later."""


@dataclass(frozen=True)
class Write:
    time: float
    name: str
    value: float
    denied_for: float
    """How long the actuator's permit had been off."""


class Dcs:
    def __init__(self):
        self.port = free_port()
        self.values = {LEVEL: 400.0, OUTLET: 4.0, PRICE: 1.0, "Heartbeat": 0, "pump.High": 6.0}
        self.values |= {"pump.SP": 2.0, "pump.PV": 2.0, "valve.SP": 2000, "valve.PV": 2000}
        self.values |= {"pump.Remote": True, "valve.Remote": True}
        self.values |= {"pump.Run": False, "valve.Windup": 0, "valve.On": True, "level.On": True}
        self.writes, self.violations = [], []
        self.overrides, self.stuck, self.clamps, self.refusing = {}, set(), {}, set()
        self.clock_error, self.spare_namespaces = timedelta(), 0
        self._stamps, self._denied_at = {}, {}
        self.answering = threading.Event()
        self.answering.set()

    def site(self, settings="", policy="", folder="."):
        opcua = f'endpoint = "opc.tcp://127.0.0.1:{self.port}"\nsecurity = "none"\ntimeout = 2'
        extra = f'{settings}\n[opcua]\n{opcua}\nheartbeat = "nsu={URI};s=Heartbeat"\n'
        if "[console]" not in settings:
            extra += "[console]\nenabled = false\n"
        if "solve_deadline" not in policy:
            policy += "\nsolve_deadline = 20"
        return write_site("tank", f"{extra}[policy]\n{policy}\n{TAGS}", folder)

    def start(self):
        self._stopping, listening = False, threading.Event()
        self._thread = threading.Thread(
            target=asyncio.run, args=[self._serve(listening)], daemon=True
        )
        self._thread.start()
        assert listening.wait(90)

    def stop(self, patience=30):
        self._stopping = True
        self.answering.set()
        self._thread.join(patience)

    def written(self, name, since=0.0, until=math.inf):
        return [
            each.value for each in self.writes if each.name == name and since <= each.time < until
        ]

    def beats(self, count=4):
        """Waits for that many more heartbeats."""
        target = len(self.written("Heartbeat")) + count
        eventually(lambda: len(self.written("Heartbeat")) >= target, "heartbeats")

    def stays_silent(self):
        """Checks that nothing at all is written for several periods."""
        since = time.time()
        time.sleep(1.5)
        assert [write for write in self.writes if write.time >= since] == []

    @property
    def sessions(self):
        return list(self._server.iserver._external_sessions.values())

    async def _serve(self, listening):
        server = self._server = Server()
        await server.init()
        server.set_endpoint(f"opc.tcp://plc.invalid:{self.port}")
        server.socket_address = ("127.0.0.1", self.port)
        server.set_match_discovery_endpoint_url(False)
        server.set_match_discovery_client_ip(False)
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        server.disable_clock()
        for number in range(self.spare_namespaces):
            await server.register_namespace(f"urn:example:spare{number}")
        self._index = await server.register_namespace(URI)
        for name, kind in NODES.items():
            node = await server.nodes.objects.add_variable(
                ua.NodeId(name, self._index),
                ua.QualifiedName(name, self._index),
                self._typed(name),
                kind,
            )
            await node.set_writable(name.endswith((".SP", ".Run")) or name == "Heartbeat")
        for service in ("Read", "Write"):
            limit = getattr(
                ua.ObjectIds, f"Server_ServerCapabilities_OperationLimits_MaxNodesPer{service}"
            )
            await server.get_node(limit).write_value(MAX_NODES, Type.UInt32)
        service = server.iserver.attribute_service
        self._plain_read = service.read
        async with server:
            service.read, service.write = self._read, self._write
            listening.set()
            last = time.monotonic()
            while not self._stopping:
                await asyncio.sleep(0.02)
                self.answering.wait()
                last, before = time.monotonic(), last
                self._advance(min(last - before, 0.2))
            # asyncua drops its clients before it stops listening, so one could come back for good.
            server.bserver._server.close()
            await asyncio.sleep(0.02)

    def _advance(self, seconds):
        values = self.values
        for name in SCALES:
            if values[f"{name}.Remote"]:
                self._denied_at.pop(name, None)
                if name not in self.stuck:
                    values[f"{name}.PV"] = values[f"{name}.SP"]
            else:
                self._denied_at.setdefault(name, time.time())
                values["pump.PV"] *= name != "pump"
        inflow, level = values["pump.PV"] + values["valve.PV"] / 1000, values[LEVEL] / 100
        values[LEVEL] += 100 * (inflow - level) * -math.expm1(-seconds / 2)
        values[OUTLET] += (level - values[OUTLET]) * -math.expm1(-seconds)

    def _typed(self, name):
        return {Type.Int16: int, Type.Boolean: bool}.get(NODES[name], float)(self.values[name])

    def _read(self, request):
        if len(request.NodesToRead) > MAX_NODES:
            raise ua.UaStatusCodeError(ua.StatusCodes.BadTooManyOperations)
        now, results = datetime.now(UTC) + self.clock_error, self._plain_read(request)
        for place, item in enumerate(request.NodesToRead):
            name = item.NodeId.Identifier
            if item.AttributeId != ua.AttributeIds.Value:
                continue
            if name == ua.ObjectIds.Server_ServerStatus_CurrentTime:
                results[place] = ua.DataValue(now)
            elif name in NODES and item.NodeId.NamespaceIndex == self._index:
                # The timestamp moves only when the value does.
                value = self._typed(name)
                if self._stamps.get(name, (None,))[0] != value:
                    self._stamps[name] = value, now
                data = ua.DataValue(
                    ua.Variant(value, NODES[name]), SourceTimestamp=self._stamps[name][1]
                )
                results[place] = self.overrides.get(name, data)
        return results

    async def _write(self, request, user=None):
        if len(request.NodesToWrite) > MAX_NODES:
            raise ua.UaStatusCodeError(ua.StatusCodes.BadTooManyOperations)
        return [ua.StatusCode(self._write_one(item)) for item in request.NodesToWrite]

    def _write_one(self, item):
        tag, data, codes = item.NodeId.Identifier, item.Value, ua.StatusCodes
        if data.SourceTimestamp or data.ServerTimestamp:
            self.violations.append(f"{tag} was written with a timestamp")
            return codes.BadWriteNotSupported
        if item.NodeId.NamespaceIndex != self._index or data.Value.VariantType != NODES[tag]:
            self.violations.append(f"{item.NodeId} was written as {data.Value.VariantType}")
            return codes.BadTypeMismatch
        name, raw = tag.removesuffix(".SP"), data.Value.Value
        if name in self.refusing:
            return codes.BadNotWritable
        now = time.time()
        write = Write(now, name, raw * SCALES.get(name, 1), now - self._denied_at.get(name, now))
        if name in SCALES and not (0 <= write.value <= 6 and write.denied_for < _IN_FLIGHT):
            self.violations.append(write)
        self.writes.append(write)
        self.values[tag] = min(raw, self.clamps.get(name, math.inf))
        return codes.Good


@pytest.fixture
def dcs():
    """Whatever else a test does, no write may be malformed, out of limits or without a permit."""
    server = Dcs()
    server.start()
    yield server
    server.stop()
    assert server.violations == []
