"""What can be wrong with an actuator, a sensor or the link. Times are seconds from the start."""

import math
from dataclasses import dataclass
from typing import Literal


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


@dataclass(frozen=True)
class Slowdown:
    """An actuator hears its command late, and then follows it slowly."""

    name: str
    start: float
    end: float = math.inf
    delay: float = 0.0
    lag: float = 0.0
    """A time constant."""
    max_rate: float = math.inf


@dataclass(frozen=True)
class SensorFault:
    name: str
    start: float
    end: float = math.inf
    noise: float = 0.0
    bias: float = 0.0
    drift: float = 0.0
    """In a second."""
    delay: float = 0.0
    frozen: bool = False
    quality: Literal["good", "uncertain", "bad"] = "good"


@dataclass(frozen=True)
class LinkFault:
    start: float
    end: float = math.inf
    delay: float = 0.0
    """Of readings on their way out, and again of setpoints on their way in."""
    connection: Literal["up", "dropped", "silent"] = "up"
