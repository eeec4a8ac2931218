"""What a protocol must do for the layer of signals: find, read and write addresses.

Both protocols give their values in OPC UA's form, a `DataValue` with a type and a status, as a
Modbus driver in an OPC UA server does. So there is one set of rules on types and on quality.
"""

import asyncio
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from asyncua import ua

from gateway.connections.site.signal import Signal

Handle = Any
"""What a session knows an address by. It holds only for that session."""

LONGEST_SILENCE = 5.0
"""The most seconds between two reads that keep a session alive.

A link that dies silently shows only when a read fails. At a long period the next cycle may be an
hour away, and "safe to isolate" must be withdrawn within seconds.
"""


class Element(NamedTuple):
    """One element of an array, as the target of a write."""

    node: Handle
    place: int


@dataclass(frozen=True, eq=False)
class Found:
    """What a server says about one address."""

    node: Handle
    kind: ua.VariantType | None
    writable: bool
    value: ua.DataValue
    problem: str = ""
    """Why there is nothing at the address, with the remedy; empty if there is something."""
    has_elements: bool = False
    """Whether the server can take the signal's element alone, and leave the rest of the array."""


@dataclass(frozen=True)
class Engineering:
    """The unit and the range that a server gives for a value. What it does not give is empty."""

    unit: str = ""
    low: float = math.nan
    high: float = math.nan

    @property
    def range(self) -> str:
        """The range in words, with a question mark for an end that is not known."""
        ends = ["?" if math.isnan(end) else f"{end:g}" for end in (self.low, self.high)]
        return "" if ends == ["?", "?"] else " to ".join(ends)


class Channel(Protocol):
    """One session with one server. A call that the server does not answer raises `LinkError`."""

    ended: asyncio.Event
    """Set once the session is known to be lost or closed."""
    vitals: Sequence[Handle]
    """The server's own values, which `vouch` judges."""

    @property
    def expiries(self) -> Sequence[Any]:
        """When each certificate of the session runs out."""

    async def open(self) -> None:
        """Connect, and keep the session alive from then on."""

    async def close(self) -> None:
        """End the session, whatever its state."""

    async def find(self, signals: Sequence[Signal]) -> list[Found]:
        """Look up the address of each signal."""

    async def engineering(self, nodes: Sequence[Handle]) -> list[Engineering]:
        """Return the unit and the range of each node."""

    async def read(self, nodes: Sequence[Handle]) -> list[ua.DataValue]:
        """Return each node's value, with its own status."""

    async def write(self, values: Sequence[tuple[Handle, ua.Variant]]) -> list[ua.StatusCode]:
        """Write each node or `Element` once, and return the status of each write."""

    def vouch(self, vitals: Sequence[ua.DataValue]) -> ua.DataValue:
        """Return the server's time, or raise `LinkError` if its `vitals` show that it is unwell."""
