"""What a plant says about itself in one cycle, wherever it runs."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from gateway.model.arrays import Array
from gateway.model.variables import Limits


class Trouble(NamedTuple):
    """An alarm of the link's own finding. With no text, it is over."""

    subject: str
    text: str
    severity: Literal["warning", "alarm"] = "warning"


@dataclass(frozen=True, eq=False)
class Standing:
    """What decides whether a write may go ahead."""

    time: float
    """On the plant's clock, which the calendar follows: seconds since 1970."""
    steady: float
    """On the same clock less its jumps. Only differences mean anything."""
    latency: float = 0.0
    """How long a write may take to arrive."""
    denied: frozenset[str] = frozenset()
    """The actuators whose permit is not known to be true."""
    heartbeat: float | None = None


@dataclass(frozen=True, eq=False)
class Reading:
    """Values in the model's units. One that must not be trusted is NaN."""

    standing: Standing
    states: Array
    disturbances: Array
    setpoints: Array
    readbacks: Array
    faults: dict[str, str] = field(default_factory=dict)
    """By tag name, why its value is NaN."""
    unchanged: frozenset[str] = frozenset()
    """The states whose value and timestamp are what they were in the last reading."""
    limits: Limits = ()
    """Those that the operator has set in the DCS."""
    troubles: tuple[Trouble, ...] = ()

    @property
    def time(self) -> float:
        return self.standing.time
