"""A filter that makes an output's noise and drift white, so that least squares is fair."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares
from scipy.signal import lfilter

from gateway.model import Array

_BOUNDS = (-0.5, -0.5), (0.98, 0.999)
_STARTS = (0.0, 0.5), (0.3, 0.97)


@dataclass(frozen=True)
class Whitening:
    """(1 - pole q)(1 - q) / (1 - memory q), where q is a delay of one sample.

    That undoes a random walk under white noise, or noise that is itself filtered.
    """

    pole: float = 0.0
    memory: float = 0.0

    def __call__(self, series: Array) -> Array:
        """Along the last axis."""
        return np.asarray(lfilter([1, -self.pole], [1, -self.memory], np.diff(series)))

    def transposed(self, white: Array) -> Array:
        backwards = lfilter([1, -self.pole], [1, -self.memory], white[::-1])[::-1]
        return -np.diff(backwards, prepend=0.0, append=0.0)

    @classmethod
    def of(cls, residuals: Array) -> "Whitening":
        scaled = residuals / (np.diff(residuals).std() or 1.0)

        def errors(values: Array) -> Array:
            whitening = cls(*values)
            white, start = whitening(np.array([scaled, np.arange(len(scaled)) == 0]))
            # The first sample's own noise would otherwise linger in all that follow.
            return np.asarray(white - start * (start @ white) / (start @ start))

        fits = (least_squares(errors, start, bounds=_BOUNDS, ftol=1e-4) for start in _STARTS)
        return cls(*min(fits, key=lambda each: each.cost).x.tolist())
