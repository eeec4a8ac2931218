"""Turns a record's series into the amplitudes of its slowest cosines, by a discrete transform.

Those amplitudes are independent under white noise plus a random walk, so any such noise is whitened
by scaling them. They also hold nearly all that a record says of a gain, however long it is. The
mean is left out, so no fit needs a level. A *source* is an input or a measured disturbance.
"""

import numpy as np
from scipy.signal import fftconvolve

from gateway.control.identification.regression import Regression
from gateway.control.identification.shapes import Start
from gateway.model import Array

_MOST_COSINES = 100
"""The cosines that are kept. They resolve a hundredth of the record."""


class Cosines:
    """The transform of one output's samples, and of any response to its sources."""

    def __init__(self, regression: Regression) -> None:
        self._sources = regression.sources
        count = len(regression.rows)
        self.frequencies = np.pi * np.arange(1, min(count, _MOST_COSINES + 1)) / count
        """The angular frequency of each cosine, in radians a sample."""
        phases = np.outer(np.arange(count) + 0.5, self.frequencies)
        self._of_samples = np.sqrt(2 / count) * np.cos(phases)
        self._of_times = np.zeros((len(regression.times), len(self.frequencies)))
        self._of_times[regression.rows] = self._of_samples
        self._of_steps = {name: self._convolving(values) for name, values in self._sources.items()}

    def of_samples(self, series: Array) -> Array:
        """Return the amplitudes of series that have a value for each sample that is used."""
        return series @ self._of_samples

    def of_times(self, series: Array) -> Array:
        """Return the amplitudes of series that have a value at every time of the record."""
        return series @ self._of_times

    def of_answer(self, source: str, steps: Array, start: Start) -> Array:
        """Return the amplitudes of the answers of some step responses to a source's moves."""
        amplitudes = steps @ self._of_steps[source]
        if start is Start.COLD:
            amplitudes += self._sources[source][0] * self.of_times(steps)
        return amplitudes

    def _convolving(self, values: Array) -> Array:
        """Return the matrix that convolves a step response with the moves, and transforms that."""
        moves = np.diff(values, prepend=values[0])
        return fftconvolve(self._of_times, moves[::-1, None], axes=0)[len(moves) - 1 :]
