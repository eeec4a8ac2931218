"""What a gateway is doing just now, as plain values for whoever shows it."""

import statistics
import time
from collections import deque
from dataclasses import dataclass

from gateway.model.variables import Limits
from gateway.planning.verdict import Verdict
from gateway.runtime.journal import Alarm
from gateway.runtime.recovery import Offer
from gateway.solver.problem import Trajectory
from gateway.store.records import Authority, Cycle, Window

_RATE_SAMPLES = 9


@dataclass(frozen=True, eq=False)
class Snapshot:
    time: float
    """On the plant's clock, at the last reading."""
    age: float
    """Our seconds since that reading. Infinite before the first."""
    rate: float
    """Plant seconds in one of ours."""
    writing: bool
    """Whether it has been asked to control, whatever came of that."""
    authority: Authority
    may_resume: bool
    announcement: str
    cycle: Cycle | None
    """None while it stands by."""
    cycles: int
    fallbacks: int
    alarms: tuple[Alarm, ...]
    limits: Limits
    plan: Trajectory | None
    """On the plant's clock."""
    windows: tuple[tuple[Window, Verdict | None], ...]
    """Those that have begun and the next few, in order of start."""
    offer: Offer | None = None


class Pulse:
    """When the plant was last read, and how fast its clock runs against ours."""

    def __init__(self) -> None:
        self._last: tuple[float, float] | None = None
        self._rates: deque[float] = deque(maxlen=_RATE_SAMPLES)

    def note(self, steady: float) -> None:
        now = time.monotonic()
        if self._last and steady > self._last[0] and now > self._last[1]:
            self._rates.append((steady - self._last[0]) / (now - self._last[1]))
        self._last = steady, now

    @property
    def age(self) -> float:
        return time.monotonic() - self._last[1] if self._last else float("inf")

    @property
    def rate(self) -> float:
        return statistics.median(self._rates) if self._rates else 1.0
