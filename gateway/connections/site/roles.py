"""The signals that a site file names, each with the role in which it is used."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from enum import StrEnum

from gateway.connections.site.signal import Signal
from gateway.connections.site.tag import Tag


class Role(StrEnum):
    MEASUREMENT = "measurement"
    SETPOINT = "setpoint"
    READBACK = "readback"
    PERMIT = "permit"
    LOW = "low"
    HIGH = "high"
    ENABLED = "enabled"
    WINDUP = "windup"
    GOOD = "good"
    REQUEST = "request"
    START = "start"
    STOP = "stop"
    HEARTBEAT = "heartbeat"
    CLOCK = "clock"


WRITTEN = (Role.SETPOINT, Role.REQUEST, Role.START, Role.STOP, Role.HEARTBEAT)
CONDITIONS = (Role.PERMIT, Role.ENABLED, Role.GOOD)
"""The roles in which a signal is read as true or false."""
_UNKEYED = (Role.MEASUREMENT, Role.SETPOINT, Role.HEARTBEAT, Role.CLOCK)
"""The roles that are not the name of a key in a tag's table."""


@dataclass(frozen=True)
class Use:
    """One signal in one role."""

    name: str
    """Of the plant's variable; empty for the heartbeat and the clock."""
    role: Role
    signal: Signal
    term: str = ""
    """For a part of a computed measurement, its name in the formula."""


def key_of(name: str, role: Role, term: str = "", protocol: str = "opcua") -> str:
    """Return where the site file has a signal."""
    if not name:
        return f"{protocol}.{role}"
    if term:
        return f"tags.{name}.of.{term}"
    return f"tags.{name}" if role in _UNKEYED else f"tags.{name}.{role}"


def uses_in(tags: Mapping[str, Tag], inputs: Collection[str]) -> Iterator[Use]:
    """Yield every signal of some tags. Those that are named in `inputs` have a setpoint."""
    for name, tag in tags.items():
        if signal := tag.signal:
            yield Use(name, Role.SETPOINT if name in inputs else Role.MEASUREMENT, signal)
        for term, source in tag.of.items():
            yield Use(name, Role.MEASUREMENT, Signal.of(source), term)
        for role in Role:
            if role not in _UNKEYED and (source := getattr(tag, role)):
                yield Use(name, role, Signal.of(source))
