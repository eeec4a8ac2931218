"""Every signal that a site uses, as it was found on a server."""

from collections.abc import Iterable
from dataclasses import dataclass

from asyncua import ua

from gateway.base.errors import BadInputError
from gateway.connections.channel import Channel, Handle
from gateway.connections.signals.fitness import unfitness
from gateway.connections.signals.selection import selected
from gateway.connections.site.roles import WRITTEN, Role, key_of
from gateway.connections.site.signal import Address, Signal
from gateway.connections.site.site import Site


@dataclass(frozen=True, eq=False)
class Point:
    """One signal in one role, on one session."""

    name: str
    """Of the plant's variable; empty for the heartbeat and the clock."""
    role: Role
    address: Address
    node: Handle
    kind: ua.VariantType | None
    """The type of the whole value at the address."""
    writable: bool
    value: ua.DataValue
    """The whole value, when it was looked up."""
    problem: str
    """Why it cannot serve, apart from its access and its present quality."""
    selection: Signal | None = None
    """The signal as the site file has it. None stands for the whole value at the address."""
    term: str = ""
    """For a part of a computed measurement, its name in the formula."""
    protocol: str = "opcua"

    @property
    def signal(self) -> Signal:
        """The address, with the part of its value that is meant."""
        return self.selection or Signal.of(self.address)

    @property
    def key(self) -> str:
        """Where the site file has it."""
        return key_of(self.name, self.role, self.term, self.protocol)

    @property
    def selected_kind(self) -> ua.VariantType | None:
        """The type of the part that is meant."""
        return ua.VariantType.Boolean if self.signal.is_truth else self.kind

    def select(self, data: ua.DataValue) -> ua.DataValue:
        """Return the part that is meant, of a whole value that was read."""
        return selected(self.signal, data)

    def complaint(self, site: Site, *, writing: bool) -> str:
        """What the user has to mend, or nothing."""
        locked = writing and self.role in WRITTEN and not self.writable
        problem = self.problem or (
            "this user may not write it. Grant write access." if locked else ""
        )
        return problem and f"{site.path}: {self.key}: {self.address}: {problem}"


def refuse_unfit(points: Iterable[Point], site: Site, *, writing: bool) -> None:
    if any(complaints := [point.complaint(site, writing=writing) for point in points]):
        raise BadInputError("\n".join(filter(None, complaints)))


async def look_up(session: Channel, site: Site) -> list[Point]:
    """Find every signal of a site on a server, and judge whether it can serve in its role."""
    uses = site.uses
    points = []
    writers: dict[tuple[Handle, str], str] = {}
    for use, found in zip(uses, await session.find([use.signal for use in uses]), strict=True):
        problem = found.problem or unfitness(site, use, found)
        if not problem and use.role in WRITTEN:
            # Two spellings, such as a namespace's index and its URI, may be one node.
            key = key_of(use.name, use.role, protocol=site.file.protocol)
            writer = use.name if use.role is Role.SETPOINT else key
            first = writers.setdefault((found.node, use.signal.part), writer)
            problem = (
                f"{first} is written to the same node. Correct one." if first != writer else ""
            )
        what = found.node, found.kind, found.writable, found.value
        how = use.signal, use.term, site.file.protocol
        points.append(Point(use.name, use.role, use.signal.node, *what, problem, *how))
    return points
