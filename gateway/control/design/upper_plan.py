"""What the upper of two layers hands to the lower one."""

from dataclasses import dataclass

import numpy as np

from gateway.control.design.design import Regime
from gateway.control.solver.problem import Trajectory
from gateway.model import Array, Configuration

NEIGHBOUR_FILL = 0.8
"""A region leads to another if it holds that one's centre this well."""


@dataclass(frozen=True, eq=False)
class UpperPlan:
    reference: Trajectory
    """On the plant's clock."""
    stable_set: tuple[Regime, ...]
    """Overlapping regions of one configuration. The plant is kept inside their union."""

    @property
    def configuration(self) -> Configuration:
        return self.stable_set[0].configuration

    def fills(self, states: Array) -> Array:
        """V/level, by region and then by any rows of `states`."""
        return np.array([regime.region.fills(states) for regime in self.stable_set])

    def hops_to(self, goal: int) -> tuple[Array, list[int]]:
        """From each region: how many lie between it and that one, and which comes next."""
        leads = self.fills(np.array([h.region.center for h in self.stable_set])) <= NEIGHBOUR_FILL
        hops, onward = np.full(len(leads), np.inf), list(range(len(leads)))
        hops[goal], queue = 0, [goal]
        for later in queue:
            for earlier in np.flatnonzero(leads[:, later] & np.isinf(hops)).tolist():
                hops[earlier], onward[earlier] = hops[later] + 1, later
                queue.append(earlier)
        return hops, onward
