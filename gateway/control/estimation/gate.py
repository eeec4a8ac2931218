"""Whether a sample is wild. A jump is held back, and believed if it persists."""

import math
import statistics
from collections import deque

from gateway.model.plant_file import Measured

_SCATTER = 9.0
"""Times the median surprise, which for Gaussian noise is six standard deviations."""
_REMEMBERED = 25
_ALIKE = 3.0
"""Two surprises bear each other out if neither is more than this many times the other."""
_MARGIN = 0.75
"""How far a jump may land from all that is usual, as a share of the variable's size."""
_MARGIN_IN_WIDTHS = 20.0
_ABSURD = 1000.0

WILD = "wild"
IMPLAUSIBLE = "implausible"


class Gate:
    """For one measurement."""

    def __init__(self, spec: Measured, usual: list[float], scale: float = 0.0) -> None:
        """The `usual` values are those that the plant file names."""
        self._spec, self._scale = spec, scale
        self._usual = [value for value in usual if math.isfinite(value)]
        self._surprises: deque[float] = deque(maxlen=_REMEMBERED)
        self._held: list[float] = []
        self._trend = 0.0
        self.jumped = False
        """Whether the last sample was a jump that has been believed."""

    def admit_first(self, value: float) -> str:
        """With nothing to go by, a plant may be far from what its file expects."""
        self._held, self._trend, self.jumped = [], 0.0, False
        margin = _ABSURD * max(self._scale, *map(abs, self._usual)) or math.inf
        return "" if self._is_plausible(value, self._usual, margin) else IMPLAUSIBLE

    def admit(self, value: float, expected: float, width: float, patience: int) -> str:
        """What is wrong with the value, or nothing. A jump is held for `patience` samples."""
        surprise, held, self._held, self.jumped = value - expected, self._held, [], False
        if self._spec.max_jump:
            width = self._spec.max_jump
        elif self._surprises:
            width += _SCATTER * statistics.median(self._surprises)
        # The filter takes some cycles to learn a push, and until then it recurs.
        if abs(surprise) <= width + 2 * self._trend:
            if not self._is_plausible(value, [value], 0.0):
                return IMPLAUSIBLE
            self._surprises.append(abs(surprise))
            self._trend = min(abs(surprise), max(self._trend, width))
            return ""
        margin = max(_MARGIN * max(self._scale, abs(expected)), _MARGIN_IN_WIDTHS * width)
        if not self._is_plausible(value, [*self._usual, expected], margin):
            return IMPLAUSIBLE
        if not (held and 1 / _ALIKE <= surprise / held[-1] <= _ALIKE):
            held = []
        if len(held) < patience:
            self._held = [*held, surprise]
            return WILD
        self._trend, self.jumped = abs(surprise - held[-1]) if held else 0.0, True
        return ""

    def _is_plausible(self, value: float, near: list[float], margin: float) -> bool:
        low, high = self._spec.plausible or (min(near) - margin, max(near) + margin)
        return low <= value <= high
