"""An actuator that does not do what it is told."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class ActuatorFault:
    """From `start` on, only `strength` of each move takes effect. Zero is stuck."""

    name: str
    start: float
    strength: float = 0.0
    position: float | None = None
    """Where it goes at the start. By default it stays where it is."""
    end: float = math.inf
    hidden: bool = False
    """Whether its read-back goes on echoing the setpoint."""
