"""What the last changes of a sensor's value show: its resolution, its pace and the model's error.

A value that repeats may only be quantized, behind a deadband, or renewed less often than it is
read. The test for a frozen sensor, in `freezing`, learns from this history what is usual.

The *step* is the least by which the value changes, and the *quantum* is the most by which it may be
rounded. They differ behind a deadband. The *scale* is the variable's range or typical size.
"""

import itertools
import math
import statistics
from collections import deque
from dataclasses import dataclass

import numpy as np

LATEST_CHANGES = 3
"""The changes from which the sensor counts as known, and over which the model's error is taken.
Fewer would show no spread of that error, and more would reach back to other operating points."""
_REMEMBERED = 12
"""The changes that are kept. A sensor must have changed in this many cycles in a row to count as
noisy, which a coarse sensor on a steady plant does not."""
_LEAST_REVERSALS = 4
"""The reversals of direction among those changes that show noise. White noise reverses in two
steps of three, which makes about seven, and a smooth swing makes one or two."""
_NOISE_CHANGES = 5
"""The last changes whose median size is taken as the noise. Older ones are left out, since a swing
that dies away is no noise."""
_NOISE_IN_STEPS = 3.0
"""The least noise, in the sensor's smallest steps, that cannot hide within one step for long."""
_LEAST_NOISE = 1e-5
"""The least noise that counts, in scales. Less may be a solver's or a simulator's rounding, which
does stop when the plant settles."""
_FLOAT_ROUNDING = 1e-6
"""The share of a value below which a difference is the rounding of a 32-bit float."""
_SCAN_JITTER = 1
"""The cycles by which two waits for a new value may differ and still be regular. A scan that is no
multiple of the period falls now in one cycle and now in the next."""


@dataclass(frozen=True)
class Change:
    """One change of a sensor's value, with the wait that led up to it."""

    step: float
    """The new value less the old one."""
    repeats: int
    """The samples that repeated the old value."""
    periods: float
    """The time since the change before, in periods."""
    model_error: float
    """The step less the nominal model's move over that time, for each period."""


class ChangeHistory:
    """The last changes of one sensor's value. All sizes are in the variable's unit."""

    def __init__(self, scale: float, resolution: float | None) -> None:
        """Take the `resolution` from the plant file. If there is none, it is learnt."""
        self._scale = scale
        self._resolution = resolution
        self._changes: deque[Change] = deque(maxlen=_REMEMBERED)
        self.latest: list[Change] = []
        """The last `LATEST_CHANGES` changes at most, with the oldest first."""
        self.smallest_step = math.inf
        """The smallest change that the sensor has ever shown."""
        self._grid = math.inf
        """The smallest change, or difference of two changes. Behind a deadband, that shows a finer
        rounding than any one change does."""

    def add(self, change: Change, value: float) -> None:
        """Record a change that ended at `value`."""
        size = abs(change.step)
        differences = (abs(size - abs(earlier.step)) for earlier in self._changes)
        real_differences = [each for each in differences if each > _FLOAT_ROUNDING * abs(value)]
        self._grid = min([self._grid, size, *real_differences])
        self.smallest_step = min(self.smallest_step, size)
        self._changes.append(change)
        self.latest = [*self.latest, change][-LATEST_CHANGES:]

    def clear(self) -> None:
        """Forget the changes, but not the resolution that they have shown."""
        self._changes.clear()
        self.latest = []

    @property
    def is_known(self) -> bool:
        """Whether there are enough changes to go by."""
        return len(self.latest) == LATEST_CHANGES

    @property
    def changes_every_cycle(self) -> bool:
        """Whether the sensor is known, and repeated no value between its latest changes."""
        return self.is_known and not any(change.repeats for change in self.latest)

    @property
    def step(self) -> float:
        """The least by which the value changes, or zero while that is not known."""
        if self._resolution:
            return self._resolution
        return self.smallest_step if self.is_known else 0.0

    @property
    def quantum(self) -> float:
        """The most by which the value may be rounded, or zero while that is not known."""
        if self._resolution:
            return self._resolution
        return self._grid if self.is_known else 0.0

    @property
    def regular_repeats(self) -> int:
        """The repeats that are usual for a value renewed at regular intervals, or else zero."""
        repeats = [change.repeats for change in self.latest[-2:]]
        if repeats and max(repeats) - min(repeats) <= _SCAN_JITTER:
            return min(repeats)
        return 0

    @property
    def error_before_last_change(self) -> float:
        """The model's error one change ago. A physical end may have cut the last change short."""
        return self.latest[-2].model_error if self.is_known else 0.0

    def errors_without_rounding(self) -> list[float]:
        """Return the model's latest errors, each moved towards their mean as rounding allows."""
        errors = [change.model_error for change in self.latest]
        periods = [change.periods for change in self.latest]
        deviations = np.array(errors) - statistics.fmean(errors, periods)
        rounding = self.quantum / np.array(periods)
        return (errors - np.clip(deviations, -rounding, rounding)).tolist()

    def was_noisy(self, value: float) -> bool:
        """Return whether the changes up to `value` were noise, well above the last digit."""
        changes = list(self._changes)
        if len(changes) < _REMEMBERED or any(change.repeats for change in changes):
            return False
        steps = [each.step for each in changes if abs(each.step) > _FLOAT_ROUNDING * abs(value)]
        reversals = sum(first * second < 0 for first, second in itertools.pairwise(steps))
        # A wiggle that the model explains is the controller's doing, and may well stop.
        unexplained = (min(abs(each.step), abs(each.model_error)) for each in changes)
        noise = statistics.median(list(unexplained)[-_NOISE_CHANGES:])
        least_noise = max(_NOISE_IN_STEPS * self.step, _LEAST_NOISE * self._scale)
        return reversals >= _LEAST_REVERSALS and noise > least_noise
