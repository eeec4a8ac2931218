"""The rig's heaters behind a DCS's blocks: steam is a loop with modes, and electric is pulsed.

The gateway reaches them through its real layer of signals. Only the protocol is the test's.
"""

import asyncio
from unittest import mock

from asyncua import ua

from gateway.base.errors import LinkError
from gateway.connections.channel import Found
from gateway.connections.signals.link import SiteLink
from tests.support.rig import Field, Rig

MAN, AUTO, RCAS = 0, 1, 3
REQUEST = 'request = { node = "s=steam.TARGET", take = 3, release = 1 }\n'
TAGS = """
[opcua]
heartbeat = { node = "s=WDT", write = 5 }

[tags]
cold = "s=cold"
T = { node = "s=T", low = "s=T.LOW" }

[tags.electric]
start = "s=electric.START"
stop = "s=electric.STOP"
pulse = 1e-12      # The rig's clock stands still within a cycle.
readback = "s=electric.PV"
permit = { node = "s=electric.WORD", bit = 1 }

[tags.STEAM]
node = "s=steam.RSP"
readback = "s=steam.PV"
permit = { node = "s=steam.MODE", in = [3] }
track = true
"""
_KINDS = {bool: ua.VariantType.Boolean, int: ua.VariantType.Int32, float: ua.VariantType.Double}


class ModalField(Field):
    """Steam is `denied` while it is in a local mode. It starts so, with a stale setpoint."""

    def __init__(self):
        super().__init__()
        self.setpoints |= {"steam": 0.1, "electric": 1.0}
        self.positions["electric"] = 1.0
        self.denied, self.local_mode, self.grants = {"steam"}, AUTO, True
        self.watchdog, self.held, self.bumps = 0, {"START": False, "STOP": False}, []
        self.commands = []
        """Every write to an actuator, as its node, its tag and its value."""
        self.loses_reply_to = None

    def advance(self, seconds):
        self.setpoints["electric"] = float(round(self.setpoints["electric"]))
        super().advance(seconds)
        if 0 < self.watchdog <= seconds and "steam" not in self.denied:
            self.select(AUTO)
        self.watchdog = max(self.watchdog - round(seconds), 0)

    def select(self, mode):
        if mode != RCAS:
            self.denied.add("steam")
            self.local_mode = mode
        elif self.watchdog and "steam" in self.denied:
            self.denied.remove("steam")
            self.bumps.append(abs(self.setpoints["steam"] - self.positions["steam"]))

    def values(self):
        mode = self.local_mode if "steam" in self.denied else RCAS
        return {
            "WDT": self.watchdog,
            "cold": self.cold,
            "T": self.temperature if self.has_sensor else float("nan"),
            "T.LOW": self.limits[0].lower if self.limits else 280.0,
            "steam.RSP": self.setpoints["steam"],
            "steam.PV": self.positions["steam"],
            "steam.MODE": mode,
            "steam.TARGET": mode,
            "electric.PV": self.positions["electric"] > 0.5,
            "electric.WORD": 0 if "electric" in self.denied else 2,
        } | {f"electric.{command}": is_held for command, is_held in self.held.items()}

    def take(self, node, value):
        valve, _, tag = node.partition(".")
        if tag:
            is_tracking = tag == "RSP" and valve in self.denied
            self.commands.append((valve, "tracking" if is_tracking else tag, value))
        if node == "WDT":
            self.watchdog, self.heartbeat = value, self.heartbeat + 1
        elif tag == "TARGET" and (self.grants or value != RCAS):
            self.select(value)
        elif tag == "RSP":
            self.setpoints[valve] = value
            self.writes += [] if valve in self.denied else [(valve, value)]
        elif tag in self.held:
            self._take_command(tag, value)
        if self.loses_reply_to == (tag, value):
            self.loses_reply_to = None
            raise LinkError("The answer was lost.")

    def _take_command(self, tag, value):
        if value and not self.held[tag]:
            self.setpoints["electric"] = float(tag == "START")
            self.writes.append(("electric", self.setpoints["electric"]))
            if "electric" not in self.stuck:
                self.positions["electric"] = self.setpoints["electric"]
        self.held[tag] = value


class _Channel:
    vitals = expiries = ()

    def __init__(self, field):
        self._field, self.ended = field, asyncio.Event()

    async def open(self):
        await self.read([])

    async def close(self):
        self.ended.set()

    async def find(self, signals):
        nodes = [signal.node.identifier for signal in signals]
        found = zip(nodes, await self.read(nodes), strict=True)
        return [Found(node, data.Value.VariantType, True, data) for node, data in found]

    async def read(self, nodes):
        if not self._field.is_reachable:
            raise LinkError("The plant does not answer.")
        values = self._field.values()
        kinds = {node: _KINDS.get(type(values[node]), _KINDS[float]) for node in nodes}
        return [ua.DataValue(ua.Variant(values[node], kinds[node])) for node in nodes]

    async def write(self, values):
        await self.read([])
        for node, variant in values:
            self._field.take(node, variant.Value)
        return [ua.StatusCode()] * len(values)

    def vouch(self, _):
        return ua.DataValue()


class ModalRig(Rig):
    electric = "values = [0, 1], initial = 1, offline = 0"

    def __init__(self, folder, hand_back=None, policy="", by_request=True):
        super().__init__(folder, None, hand_back, policy=f"start_time = 0.01\n{policy}")
        self.field = ModalField()
        self.tags = TAGS + (REQUEST if by_request else "")

    def __enter__(self):
        target = "gateway.connections.signals.connection.new_session"
        self._stack.enter_context(mock.patch(target, self._new_session))
        return super().__enter__()

    def _new_session(self, *_):
        return _Channel(self.field)

    def link_to(self, site):
        return SiteLink(site, writing=True)
