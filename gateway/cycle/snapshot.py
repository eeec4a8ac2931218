"""What a gateway is doing just now, as plain values for whoever shows it."""

import statistics
import time
from collections import deque
from dataclasses import dataclass, field

from gateway.connections.store.records import Authority, Cycle, Window
from gateway.control.design.prices import LimitPrice
from gateway.control.solver.problem import Trajectory
from gateway.control.windows.hold import HoldTime
from gateway.cycle.decide.recovery import Offer
from gateway.maintenance.verdicts.verdict import Verdict
from gateway.model import Limits, Outage
from gateway.model.alarm import Alarm

_RATE_SAMPLES = 9
_JITTER = 0.05
_STALE_PERIODS = 2.5
_LEAST_STALE_SECONDS = 5.0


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
    """All that are not over: also those that are shelved, or cleared and not acknowledged."""
    limits: Limits
    plan: Trajectory | None
    """On the plant's clock."""
    windows: tuple[tuple[Window, Verdict | None], ...]
    """Those that are isolated and the next few, in order of start."""
    offer: Offer | None = None
    link_is_lost: bool = False
    has_lease: bool = False
    isolated: frozenset[tuple[int, Outage]] = frozenset()
    """Which of the windows, by id and times."""
    safe: frozenset[tuple[int, Outage]] = frozenset()
    """Which of those are safe to isolate."""
    silence: float = 0.0
    """Our seconds since the gateway gave this."""
    hold_time: HoldTime | None = None
    """From the last reading."""
    prices: tuple[LimitPrice, ...] = ()
    wear: dict[str, dict[str, float]] = field(default_factory=dict)
    """Since the start."""
    lag: float = 0.0


def shelf_life(period: float, rate: float) -> float:
    """Our seconds for which what a cycle has found still counts as the present."""
    return max(_STALE_PERIODS * period / rate, _LEAST_STALE_SECONDS)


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
        rate = statistics.median(self._rates) if self._rates else 1.0
        return 1.0 if abs(rate - 1.0) < _JITTER else rate
