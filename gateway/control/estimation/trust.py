"""How far the model is trusted, judged by how the measurements depart from its predictions.

Under a right model those departures are white, and the filter can average over many samples.
A run of them to one side lets the mismatch drift faster, until they are white again.
"""

from dataclasses import dataclass

import numpy as np

from gateway.model import Array

_MEMORIES = np.array([[0.25], [0.04]])
"""The weight of the newest sample in a quick mean, for upsets, and in a slow one, for drifts."""
_SIGNIFICANT = 2.7
"""Standard deviations of such a mean."""
_GROWTH = 0.25
_MOST_GROWTH = 2.0
_DECAY = 0.06
"""These three are of the logarithm of the drift, in one period."""


@dataclass(frozen=True, eq=False)
class Trust:
    drift: Array
    """The standard deviation that is added to each state's mismatch in one period."""
    means: Array | float = 0.0
    """Of each sensor's departures, in standard deviations. One row for each memory."""

    def after(self, departures: Array, least: Array | float, most: Array | float) -> "Trust":
        """`departures` is NaN where there was no measurement."""
        seen = np.isfinite(departures)
        means = self.means + _MEMORIES * np.where(seen, departures - self.means, 0.0)
        evidence = (means**2 * (2 - _MEMORIES) / _MEMORIES).max(axis=0) - _SIGNIFICANT**2
        change = np.clip(_GROWTH * evidence, -_DECAY, _MOST_GROWTH) * seen
        return Trust(np.clip(self.drift * np.exp(change), least, most), means)
