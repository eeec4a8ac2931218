"""Which windows have their actuator or sensor out, and the status that each should show."""

import bisect
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass

from gateway.model.schedule import Outage
from gateway.planning.verdict import Verdict
from gateway.store.records import Status, Window

_LOOKED_AHEAD = 3
"""How many of an actuator's windows that have not begun the controller is told about."""


class WindowTracker:
    """A window that has begun or ended stays so, even if the clock is stepped back."""

    def __init__(self) -> None:
        self._snapshot: tuple[Window, ...] = ()
        self._open: list[Window] = []
        self._keys: set[tuple[int, Outage]] = set()
        self._begun: set[tuple[int, Outage]] = set()
        self._over: set[tuple[int, Outage]] = set()
        self._relevant: list[Window] | None = None
        self.booked: list[Outage] = []
        """The open windows in order of booking."""

    def take(self, snapshot: tuple[Window, ...]) -> None:
        if snapshot is not self._snapshot:
            self._snapshot, self._keys = snapshot, {_key(window) for window in snapshot}
            self._begun, self._over = self._begun & self._keys, self._over & self._keys
            self._list_open()

    def advance(self, now: float, absent: Collection[str]) -> list[Window]:
        """Move on to `now`, and return the windows that ended.

        `absent` are the actuators and sensors that show no sign of being back.
        """
        started = self._open[: bisect.bisect_right(self._open, now, key=_start)]
        if newly := {_key(window) for window in started} - self._begun:
            self._begun, self._relevant = self._begun | newly, None
        ended = [w for w in started if w.outage.end <= now and w.outage.actuator not in absent]
        if ended:
            self._over |= {_key(window) for window in ended}
            self._begun -= self._over
            self._list_open()
        return ended

    @property
    def relevant(self) -> list[Window]:
        """Those that have begun and the next few, in order of start."""
        if self._relevant is None:
            begun, seen = len(self._begun), Counter[str]()
            self._relevant = self._open[:begun]
            for window in self._open[begun:]:
                seen[window.outage.actuator] += 1
                if seen[window.outage.actuator] <= _LOOKED_AHEAD:
                    self._relevant.append(window)
        return self._relevant

    @property
    def all_open(self) -> list[Window]:
        return self._open

    def is_open(self, window_id: int, outage: Outage) -> bool:
        return (window_id, outage) in self._keys and (window_id, outage) not in self._over

    def has_begun(self, window: Window) -> bool:
        return _key(window) in self._begun

    def out_by(self, time: float) -> frozenset[str]:
        """What is out now, or will be by `time`."""
        return frozenset(
            w.outage.actuator for w in self.relevant if self.has_begun(w) or w.outage.start <= time
        )

    def _list_open(self) -> None:
        still_open = [window for window in self._snapshot if _key(window) not in self._over]
        self._open, self._relevant = sorted(still_open, key=_start), None
        self.booked = list(dict.fromkeys(window.outage for window in still_open))


@dataclass(frozen=True)
class Evidence:
    """What is known about one window in one cycle."""

    now: float
    begun: bool
    verdict: Verdict | None
    preparing: bool = False
    sheltered: bool = False
    """Whether the plant is in a region that it can keep to without the window's actuator."""
    at_rest: bool = False


def status_of(window: Window, evidence: Evidence) -> tuple[Status, str | None]:
    verdict, name = evidence.verdict, window.outage.actuator
    doubt = f"{verdict.reason} {verdict.remedy}" if verdict and not verdict.safe else None
    if verdict is None and window.status is Status.AT_RISK:
        doubt = window.reason or "It was booked at risk."
    if evidence.begun:
        unprepared = verdict is None and window.status is not Status.ACTIVE
        if not evidence.sheltered and (doubt or unprepared):
            return Status.AT_RISK, doubt or f"{name} is out, and the plant was not prepared for it."
        late = evidence.now >= window.outage.end
        return Status.ACTIVE, f"The window has ended, but {name} is not back yet." if late else None
    if doubt:
        return Status.AT_RISK, doubt
    if not evidence.preparing:
        return Status.PLANNED, None
    return Status.READY if evidence.sheltered and evidence.at_rest else Status.PREPARING, None


def _key(window: Window) -> tuple[int, Outage]:
    return window.id, window.outage


def _start(window: Window) -> float:
    return window.outage.start
