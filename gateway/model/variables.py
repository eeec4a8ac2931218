"""A group of a plant's variables, and the limits that an operator lays over them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from gateway.model.arrays import Array, vector


@dataclass(frozen=True, order=True)
class Limit:
    name: str
    lower: float = -math.inf
    upper: float = math.inf
    is_off: bool = False
    """Whether the operator has taken the variable's limits out of control."""


Limits = tuple[Limit, ...]


@dataclass(frozen=True, eq=False)
class Variables:
    """The states, the inputs or the disturbances, in the file's order."""

    names: tuple[str, ...]
    units: tuple[str, ...]
    initial: Array
    lower: Array
    upper: Array
    steps: Mapping[int, Array] = field(default_factory=dict)
    """By index, the only values that a switched input can take."""

    def __len__(self) -> int:
        return len(self.names)

    def named(self, values: Array) -> dict[str, float]:
        return dict(zip(self.names, map(float, values), strict=True))

    def updated(self, values: Array, changes: Mapping[str, float]) -> Array:
        """Return a vector of these variables, with the values that `changes` has by name."""
        return self.ordered(self.named(values) | dict(changes))

    def ordered(self, values: Mapping[str, float | None]) -> Array:
        """NaN for any that is missing."""
        return vector([values.get(name) for name in self.names])

    def narrowed(self, limits: Limits) -> "Variables":
        """Return the variables with their limits narrowed by `limits`.

        Each limit is taken only as far as those before it allow, so no range is ever empty.
        """
        lower, upper = self.lower.copy(), self.upper.copy()
        for limit in limits:
            if limit.name in self.names:
                index = self.names.index(limit.name)
                low, high = np.clip([limit.lower, limit.upper], lower[index], upper[index])
                lower[index], upper[index] = min(low, high), high
        for index in (
            self.names.index(e.name) for e in limits if e.is_off and e.name in self.names
        ):
            lower[index], upper[index] = -math.inf, math.inf
        return replace(self, lower=lower, upper=upper)

    def picked(self, places: Sequence[int]) -> "Variables":
        names, units = (tuple(each[n] for n in places) for each in (self.names, self.units))
        initial, lower, upper = (
            each[list(places)] for each in (self.initial, self.lower, self.upper)
        )
        return Variables(names, units, initial, lower, upper)

    def snapped(self, values: Array) -> Array:
        """Move each switched input to its nearest step within the limits, or NaN if it has none."""
        values = values.astype(float) if self.steps else values
        for index, steps in self.steps.items():
            allowed = steps[(self.lower[index] <= steps) & (steps <= self.upper[index])]
            if math.isfinite(values[index]):
                nearest = allowed[np.argsort(np.abs(allowed - values[index]))]
                values[index] = next(iter(nearest), math.nan)
        return values
