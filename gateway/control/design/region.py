"""A stability region with the explicit controller that keeps it invariant."""

from dataclasses import dataclass
from typing import Literal

from gateway.model import Array, Ellipsoid

INNER_FILL = 0.97
"""The most that a region's `inner_fill` can be. The rest is room for errors that no one stated."""


@dataclass(frozen=True)
class Check:
    """What a search for counterexamples saw. It is evidence, never a proof."""

    points: int = 0
    escapes: int = 0
    """Points from which h did not make V fall, or in a given region let it pass the level."""
    limit_breaks: int = 0
    """Points from which h let a state pass a limit."""

    @property
    def passed(self) -> bool:
        return not (self.escapes or self.limit_breaks)


@dataclass(frozen=True, eq=False)
class Region(Ellipsoid):
    inputs: Array
    """The inputs that hold the centre steady."""
    gain: Array
    evidence: Literal["searched", "given", "none"]
    """With "none" it only marks a steady state: the plant has no region, and needs none."""
    check: Check = Check()
    inner_fill: float = INNER_FILL
    """Mode 1 keeps V under this share of the level."""

    def feedback(self, state: Array) -> Array:
        """The explicit controller h(x) = u - K (x - center), before it is saturated."""
        return self.inputs - (state - self.center) @ self.gain.T

    def drawn_in(self, fill: float) -> float:
        """A share of the level, less the back-off for noise and uncertainty."""
        return fill * self.inner_fill / INNER_FILL
