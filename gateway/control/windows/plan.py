"""A window's plan: the way from now, through the windows in view, back to normal operation."""

import math
from dataclasses import dataclass

import numpy as np

from gateway.control.solver.problem import Trajectory
from gateway.model import Array, Named, Outage, Plant, Situation

GRACE_PERIODS = 2
"""A plan is followed for this long after a window's end, while the actuator is handed back."""
_ON_PLAN = 0.03
"""Of each state's scale."""
_TIME_MARGIN = 0.02
"""Of a window's length. It covers what long stages get wrong."""


@dataclass(frozen=True, eq=False)
class WindowPlan:
    reference: Trajectory
    """On the plant's clock, and from the state that it was made for."""
    outages: tuple[Outage, ...]
    failed: frozenset[str]
    """The actuators that it does without all along."""
    disturbances: Array
    """Those that it expects, one row a stage."""
    earned: Array
    """Profit times seconds, up to the end of each stage."""
    kept_until: float = math.inf
    """If the limits cannot be kept through every window, for how long they can."""
    case: Named = ()
    """The values of the uncertain parameters that it stocks up for."""

    @property
    def start(self) -> float:
        return float(self.reference.times[0])

    @property
    def end(self) -> float:
        return float(self.reference.ends[-1])

    def state_at(self, time: float) -> Array:
        return np.array(self.reference.states_at(np.array([time]))[0])

    def disturbances_at(self, time: float) -> Array:
        stage = np.searchsorted(self.reference.ends[:-1], time, side="right")
        return np.array(self.disturbances[stage])

    def earned_by(self, time: float) -> float:
        return float(np.interp(time, [self.start, *self.reference.ends], [0.0, *self.earned]))

    def deviation(self, plant: Plant, situation: Situation) -> float:
        """How far the plant is from it beyond the noise, as a share of a state's scale."""
        errors = np.abs(situation.state - self.state_at(situation.time)) - plant.noise
        return max(float((errors / plant.state_scale).max()), 0.0)

    def covers(self, plant: Plant, situation: Situation) -> frozenset[str]:
        """The actuators that it gets the plant through without, as long as the plant is on it."""
        if self.deviation(plant, situation) > _ON_PLAN:
            return frozenset()
        short = {o.actuator for o in self.outages if o.back > self.kept_until}
        return self.failed.union(outage.actuator for outage in self.outages) - short

    def serves(self, plant: Plant, situation: Situation, preparing: tuple[Outage, ...]) -> bool:
        """Whether it has allowed for all that is out or about to be, and has not run out."""
        now, known = situation.time, {outage.booking for outage in self.outages}
        due = (*preparing, *situation.under_way)
        return (
            self.start <= now < min(self.end, self.kept_until)
            and situation.failed <= self.failed
            and all(outage.booking in known for outage in due)
            and all(now < outage.end + GRACE_PERIODS * plant.period for outage in due)
        )


def reserve_for(plant: Plant, outage: Outage, overrun: float) -> float:
    """The seconds beyond a window's end for which its plan does without the actuator."""
    length = outage.end - outage.start
    return (overrun + _TIME_MARGIN) * length + GRACE_PERIODS * plant.period


def length_within(plant: Plant, hold_time: float, overrun: float) -> float:
    """The longest window that fits in a hold time with its reserve."""
    return (hold_time - GRACE_PERIODS * plant.period) / (1 + overrun + _TIME_MARGIN)
