"""How much a controller knows about an outage: Lao's controller and the two baselines."""

from enum import StrEnum


class Strategy(StrEnum):
    PROACTIVE = "proactive"
    """It has the calendar."""
    REACTIVE = "reactive"
    """It learns of an outage when that begins (Lao's LEMPC-A)."""
    UNAWARE = "unaware"
    """It never learns, and goes on moving an actuator that is not there (LEMPC-B)."""
