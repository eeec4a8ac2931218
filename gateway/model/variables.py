"""A group of a plant's variables, and the limits that an operator lays over them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from gateway.model.arrays import Array


@dataclass(frozen=True, order=True)
class Limit:
    name: str
    lower: float = -math.inf
    upper: float = math.inf


Limits = tuple[Limit, ...]


@dataclass(frozen=True, eq=False)
class Variables:
    """The states, the inputs or the disturbances, in the file's order."""

    names: tuple[str, ...]
    units: tuple[str, ...]
    initial: Array
    lower: Array
    upper: Array

    def __len__(self) -> int:
        return len(self.names)

    def named(self, values: Array) -> dict[str, float]:
        return dict(zip(self.names, map(float, values), strict=True))

    def narrowed(self, limits: Limits) -> "Variables":
        """Each limit is taken only as far as those before it allow, so no range is ever empty."""
        lower, upper = self.lower.copy(), self.upper.copy()
        for limit in limits:
            if limit.name in self.names:
                index = self.names.index(limit.name)
                low, high = np.clip([limit.lower, limit.upper], lower[index], upper[index])
                lower[index], upper[index] = min(low, high), high
        return replace(self, lower=lower, upper=upper)
