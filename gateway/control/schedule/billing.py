"""What a schedule has to pay for raising the peak of a demand charge, in each billing interval.

A schedule may see only a few days of a month. A higher peak that pays in those days goes on paying
for the rest of the month, so it is charged only with their share of the price. That does not hold
where an actuator is out or due to be: stocking up for a window happens once, and pays it all.
"""

from dataclasses import dataclass

import numpy as np

from gateway.control.schedule.grid import Grid
from gateway.model import Array, Indexes, Mask, Plant, Situation, middles


@dataclass(frozen=True, eq=False)
class Billing:
    """The billing intervals that some stretches of time, one after another from now, fall in."""

    interval_of: Indexes
    """The number of each stretch's interval. The first is zero."""
    prices: Array
    """The money for one more unit of each interval's peak."""
    paid_for: Array
    """The peak that each interval has reached already."""
    recent_mean: float
    """The charged formula's mean over the period that has just ended."""

    @classmethod
    def of(
        cls, plant: Plant, situation: Situation, grid: Grid, durations: Array
    ) -> "Billing | None":
        """Return the billing of stretches of these lengths, or None if there is no charge."""
        charge = plant.timing.charge
        if charge is None:
            return None
        peak = (situation.past and situation.past.peak) or charge.new_interval()
        numbers = np.ceil((middles(durations) - peak.seconds_left) / charge.length).clip(0)
        distinct, interval_of = np.unique(numbers, return_inverse=True)
        lengths = np.where(distinct == 0, peak.seconds_left, charge.length)
        shares = np.minimum(np.bincount(interval_of, durations) / lengths, 1.0)
        if grid.outages or situation.out:
            shares[0] = 1.0
        paid_for = np.where(distinct == 0, peak.highest, 0.0)
        recent_mean = peak.recent.mean_over(plant.period)
        return cls(interval_of, charge.spec.price * shares, paid_for, recent_mean)

    @property
    def begins(self) -> Mask:
        """Which stretches are the first of a later interval."""
        return np.diff(self.interval_of, prepend=0) > 0
