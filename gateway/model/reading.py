"""What a plant says about itself in one cycle, wherever it runs."""

import math
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Literal, NamedTuple

import numpy as np

from gateway.model.arrays import Array
from gateway.model.situation import Named
from gateway.model.variables import Limits, Variables

_FARTHEST = 5.0
"""In ranges. An actuator's real travel may well be wider than the limits that we keep to."""


class Trouble(NamedTuple):
    """An alarm of the link's own finding. With no text, it is over."""

    subject: str
    text: str
    severity: Literal["warning", "alarm"] = "warning"


class LabResult(NamedTuple):
    id: int
    output: str
    sampled_at: float
    """On the plant's clock."""
    value: float


class Command(Enum):
    """A write to an actuator that is not a setpoint."""

    TAKE = auto()
    """Ask for a loop's remote mode."""
    RELEASE = auto()
    """Ask for its local mode."""
    END_PULSE = auto()
    """Set a motor's start and stop commands false."""


@dataclass(frozen=True)
class Handshakes:
    """What a DCS expects of a gateway before it hands over its loops."""

    by_request: frozenset[str] = frozenset()
    """The loops whose remote mode is asked for."""
    tracked: frozenset[str] = frozenset()
    """The loops whose setpoint must be kept at their read-back while they are in a local mode."""
    watchdog: float = math.inf
    """The seconds without a heartbeat after which the DCS may have shed the loops."""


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
    round_trip: float = 0.0
    """How long it took to ask for this. A write that follows lands about that much after it."""
    switched_off: frozenset[str] = frozenset()
    """The inputs that the operator has taken out of control."""
    local: frozenset[str] = frozenset()
    """Those of the `denied` that are seen to be in a local mode of the DCS, which is no fault."""
    requested: frozenset[str] = frozenset()
    """The loops whose request tag asks for the remote mode."""
    overruled: frozenset[str] = frozenset()
    """The loops whose request tag asks for a mode that the gateway never writes."""
    awaited: frozenset[str] = frozenset()
    """Those of the `local` whose remote mode this gateway is asking for, and may yet be given."""
    positions: Named = ()
    """The read-backs of the loops whose setpoint tracks them. A bad one is NaN."""
    pulsing: frozenset[str] = frozenset()
    """The motors with a start or stop command that this gateway may have left standing."""

    @property
    def landing(self) -> float:
        return self.steady + self.round_trip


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
    wound_up: Named = ()

    @property
    def time(self) -> float:
        return self.standing.time

    def with_plausible_readbacks(self, inputs: Variables) -> "Reading":
        """A read-back far beyond its actuator's range is an error code, and no position."""
        beyond = np.maximum(inputs.lower - self.readbacks, self.readbacks - inputs.upper)
        wild = beyond > _FARTHEST * (inputs.upper - inputs.lower)
        faults = {f"{name}.readback": "implausible" for name in np.array(inputs.names)[wild]}
        readbacks = np.where(wild, np.nan, self.readbacks)
        return replace(self, readbacks=readbacks, faults=self.faults | faults)
