"""The one way to the plant. Every write passes here, and nothing upstream is trusted.

A solve takes time, in which a maintenance window may begin, the DCS may withdraw its *permit* to
move an actuator, or another gateway may take over. So the gate looks at all of those again just
before each write, and checks each value once more.

An actuator that is isolated for a crew gets no write of any kind: no move, no pulse, no tracking
setpoint and no request for a mode.
"""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass

from gateway.connections.store.records import Authority
from gateway.cycle.ports import ModalLink, PlantLink
from gateway.cycle.write.handshake import Handshake
from gateway.model import Array, Standing, Variables
from gateway.model.reading import Command


@dataclass(frozen=True, eq=False)
class Passage:
    """One write that passed the gate, and the DCS's answer to it."""

    standing: Standing
    """The clock, the permits and the heartbeat just before the write."""
    written: dict[str, float]
    """By actuator, the setpoint that was accepted."""
    refused: dict[str, str]
    """By actuator, why its setpoint was refused."""

    def followed_by(self, later: "Passage") -> "Passage":
        """Combine two writes of one cycle. An actuator's last write is the one that counts."""
        written = {name: value for name, value in self.written.items() if name not in later.refused}
        refused = {name: why for name, why in self.refused.items() if name not in later.written}
        return Passage(self.standing, written | later.written, refused | later.refused)


class Gate:
    """Lets through only what this gateway may write at this instant."""

    def __init__(
        self, link: PlantLink, handshake: Handshake, out_by: Callable[[float], frozenset[str]]
    ) -> None:
        """`out_by` returns what the latest calendar has out of service by a time of the plant's."""
        self._link = link
        self._handshake = handshake
        self._out_by = out_by
        self._beats = (-math.inf, -math.inf)
        """When this gateway made its last two beats, on the steady clock."""

    async def look(self) -> Standing:
        """Return a fresh look at the clock, the permits and the heartbeat."""
        return await self._link.standing()

    def silence(self, now: float) -> float:
        """Return the longest time without a beat of late: since the last one, or just before it."""
        before, last = self._beats
        return max(now - last, last - before) if math.isfinite(last) else math.inf

    async def write(self, inputs: Array, limits: Variables, out: Collection[str]) -> Passage | None:
        """Write the inputs, apart from those that are `out` or have been taken out since.

        Returns None, having written nothing, if this gateway no longer has the plant.
        Raises `LinkError` if the plant cannot be reached.
        """
        handshake = self._handshake
        standing = await self.look()
        if not (handshake.has_right(standing) and handshake.authority is Authority.CONTROL):
            handshake.stand_by()
            return None
        barred = self._locked_out(standing).union(standing.denied, standing.switched_off, out)
        written, refused = await self._link.write(safe_setpoints(inputs, limits, barred), limits)
        return Passage(standing, written, refused)

    async def track(self, names: Collection[str], limits: Variables) -> Passage:
        """Set the setpoints of some loops to their read-backs, if they are still in local mode."""
        standing = await self.look()
        if not (self._handshake.has_right(standing) and self._handshake.writing):
            return Passage(standing, {}, {})
        free = standing.local.intersection(names) - standing.switched_off
        barred = self._locked_out(standing).union(set(limits.names) - free)
        positions = limits.ordered(dict.fromkeys(limits.names, math.nan) | dict(standing.positions))
        written, refused = await self._link.write(safe_setpoints(positions, limits, barred), limits)
        return Passage(standing, written, refused)

    async def command(self, command: Command, names: Collection[str]) -> dict[str, str]:
        """Give a command to those of some actuators that it is still right for.

        Returns why any of them refused it. Raises `LinkError` if the plant cannot be reached.
        """
        link = self._link
        standing = await self.look()
        if not (isinstance(link, ModalLink) and self._handshake.has_right(standing)):
            return {}
        allowed = set(names) - self._locked_out(standing)
        if command is Command.TAKE:
            allowed &= standing.local - standing.switched_off if self._handshake.is_ready else set()
        elif command is Command.RELEASE:
            # A loop that somebody has put in another mode meanwhile stays in that one.
            allowed -= standing.denied - standing.requested
        return await link.command(command, allowed) if allowed else {}

    async def beat_while_waiting(self) -> None:
        """Advance the heartbeat of a gateway that is ready to control, and has no loop yet."""
        standing = await self.look()
        if self._handshake.has_right(standing) and self._handshake.is_ready:
            await self.beat(Passage(standing, {}, {}))

    async def beat(self, passage: Passage) -> None:
        """Advance the heartbeat, unless every write was refused: then the DCS should take over."""
        if passage.written or not passage.refused:
            heartbeat = await self._link.beat(passage.standing.heartbeat)
            self._handshake.note_beat(heartbeat)
            self._beats = (self._beats[1], passage.standing.steady)

    def _locked_out(self, standing: Standing) -> frozenset[str]:
        """Return what is out of service by the time that a write could arrive."""
        return self._out_by(standing.time + standing.latency)


def safe_setpoints(inputs: Array, limits: Variables, out: Collection[str]) -> dict[str, float]:
    """Return the finite setpoints of the actuators in service, on their steps and in limits."""
    values = limits.snapped(inputs).tolist()
    rows = zip(limits.names, values, limits.lower, limits.upper, strict=True)
    return {
        name: float(min(max(value, lower), upper))
        for name, value, lower, upper in rows
        if name not in out and math.isfinite(value)
    }
