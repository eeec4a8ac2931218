"""The part of the estimated mismatch that will last, for a plant whose machines start and stop.

The *mismatch* is how far each state's rate is off the model's. A fitted model errs one way while a
machine runs and another way while it stands, so the Kalman filter's estimate zigzags. Carried
through a day's schedule, or through a maintenance window, each zigzag would throw that about.

So the estimate is followed through a first-order lag. But that is never further behind than a few
times the estimate's last change, or its recent zigzags. After an upset the estimate moves one way
only and then settles, and so is followed within a few periods.
"""

import numpy as np

from gateway.model import Array, Plant

_LAG = 12.0
"""The time constant, in periods. It spans a few starts and stops."""
_MOST_BEHIND = 2.0
"""How many such changes the lag may be behind. An error keeps its sign for two or three periods."""
_FADING = 0.97
"""The share of a zigzag that is remembered a period later: half after 23 periods."""


class LastingMismatch:
    """The smoothing of one plant's mismatch. A plant with no switched input gets none."""

    def __init__(self, plant: Plant) -> None:
        self._period = plant.period
        self._is_smoothed = np.zeros(len(plant.mismatch_scale), dtype=bool)
        self._is_smoothed[: len(plant.states)] = ~plant.worn & bool(plant.inputs.steps)
        # A response's bias has a lag of its own in the schedule.
        self._is_smoothed[list(plant.equations.responding)] = False
        self._estimate: Array | None = None
        self._lasting = np.zeros(len(self._is_smoothed))
        self._change = np.zeros(len(self._is_smoothed))
        self._zigzag = np.zeros(len(self._is_smoothed))

    def after(self, estimate: Array, seconds: float) -> Array:
        """Take in the filter's estimate, some seconds after its last, and return what will last."""
        if not self._is_smoothed.any():
            return estimate
        periods = min(seconds / self._period, 1.0)
        change = 0 * estimate if self._estimate is None else estimate - self._estimate
        turn = np.minimum(np.abs(change), np.abs(self._change)) * (change * self._change < 0)
        self._zigzag = np.maximum(_FADING**periods * self._zigzag, turn)
        self._estimate = estimate
        self._change = change
        lagged = self._lasting + periods / _LAG * (estimate - self._lasting)
        leeway = _MOST_BEHIND * np.maximum(self._zigzag, np.abs(change))
        self._lasting = np.clip(lagged, estimate - leeway, estimate + leeway)
        return np.where(self._is_smoothed, self._lasting, estimate)
