"""How much time has really passed, by a clock tag that may run at any speed or jump."""

import math

_TICK_SECONDS = 1.0
"""Many tags count whole seconds."""
_DRIFT_SECONDS = 2.0
"""A clock that stays this close to ours keeps real time."""
_PROVEN_SECONDS = 5.0
_BURST_PERIODS = 200
"""A simulator that is stepped, or that catches up, may cover this many periods at once."""
_SPEED_MARGIN = 3.0


class TagClock:
    def __init__(self, period: float) -> None:
        self._period = period
        self.steady = 0.0
        """Seconds on the tag's clock, less its jumps."""
        self._last = self._heard_at = self._ticked_at = math.nan
        self._fastest = 1.0
        self._in_step = math.nan, math.nan
        """Since when it has kept real time, and what `steady` was then."""
        self._doubted = False

    def hear(self, plant_time: float, now: float, rate: float) -> None:
        """`now` is on our monotonic clock, and `rate` is the speed that it last ran at."""
        advance, real = plant_time - self._last, now - self._heard_at
        self._fastest = max(self._fastest, rate)
        if is_proven := self._heard_at - self._in_step[0] >= _PROVEN_SECONDS:
            most = real + _DRIFT_SECONDS + self._period
        else:
            most = _SPEED_MARGIN * self._fastest * real + _BURST_PERIODS * self._period
        # Twice in a row, it is no jump but a new speed.
        self._doubted = advance > most and not self._doubted
        if self._doubted or (advance < 0 and is_proven):
            self.steady += rate * min(now - self._ticked_at, real + _TICK_SECONDS)
        elif advance > 0:
            self.steady += advance
        if advance:
            self._ticked_at = now
        self._last, self._heard_at, (since, then) = plant_time, now, self._in_step
        if not abs((self.steady - then) - (now - since)) <= _DRIFT_SECONDS + 1e-3 * (now - since):
            self._in_step = now, self.steady
