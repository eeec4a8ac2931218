"""Expected values of the measured disturbances, such as prices or demand."""

from dataclasses import dataclass

import numpy as np

from gateway.model.arrays import Array


@dataclass(frozen=True, eq=False)
class Forecast:
    """Each row holds from its time until the next. The first and the last hold beyond the ends."""

    times: Array
    values: Array
    """One row a time, as whole disturbance vectors."""

    @classmethod
    def constant(cls, disturbances: Array) -> "Forecast":
        return cls(np.zeros(1), disturbances[None])

    def row_at(self, time: float) -> int:
        return max(int(np.searchsorted(self.times, time, side="right")) - 1, 0)

    def changes_within(self, start: float, end: float) -> list[float]:
        return [float(time) for time in self.times[(self.times > start) & (self.times < end)]]
