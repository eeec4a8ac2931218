"""What the upper of two layers hands to the lower one."""

from dataclasses import dataclass

import numpy as np

from gateway.design.design import Haven
from gateway.model.arrays import Array
from gateway.model.schedule import Configuration
from gateway.solver.problem import Trajectory

NEIGHBOUR_FILL = 0.8
"""A region leads to another if it holds that one's centre this well."""


@dataclass(frozen=True, eq=False)
class Course:
    reference: Trajectory
    """On the plant's clock."""
    stable_set: tuple[Haven, ...]
    """Overlapping regions of one configuration. The plant is kept inside their union."""

    @property
    def configuration(self) -> Configuration:
        return self.stable_set[0].configuration

    def fills(self, states: Array) -> Array:
        """V/level, by region and then by any rows of `states`."""
        return np.array([haven.region.fills(states) for haven in self.stable_set])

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
