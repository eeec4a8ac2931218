"""How well the simulator keeps real time."""

from collections import deque

_REMEMBERED_TICKS = 200


class Punctuality:
    def __init__(self, tick: float, period: float) -> None:
        """Both are in real seconds."""
        self._tick, self._period = tick, period
        self._recent: deque[float] = deque(maxlen=_REMEMBERED_TICKS)
        self._worst = 0.0
        self.overruns = 0
        """The ticks that were more than a period late, so that a client may have missed one."""

    def note(self, interval: float) -> None:
        self._recent.append(late := max(interval - self._tick, 0.0))
        self._worst = max(self._worst, late)
        self.overruns += late > self._period

    @property
    def jitter_ms(self) -> float:
        """The latest that a recent tick was."""
        return 1000 * max(self._recent, default=0.0)

    def __str__(self) -> str:
        return f"Jitter was {1000 * self._worst:.1f} ms at worst. Overruns: {self.overruns}."
