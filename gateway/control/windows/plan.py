"""A window's plan: the way from now, through the windows in view, back to normal operation.

A *window* is a booked outage of an actuator. The plan stocks up before it, and lives on that stock
during it. The controller tracks the plan, which `planner.py` makes. A plan does without each
actuator for longer than its window is booked, by a *reserve*:

    reserve = (overrun + margin) · the window's length + a few hand-over periods of grace

where the overrun is the share of its length by which the work may run late. The *hand-over period*
is the time between the cycles in which an actuator is given to a crew or taken back.
"""

import math
from dataclasses import dataclass

import numpy as np

from gateway.control.solver.problem import Trajectory
from gateway.model import Array, Named, Outage, Plant, Situation

GRACE_PERIODS = 2
"""The hand-over periods that an actuator takes to come back: one to see it, and one to move it."""
_ON_PLAN = 0.03
"""How far a state may be off a plan, beyond its noise and in its scale, for the plan to count.

A plant that is further off may not have the stock that the plan relies on.
"""
_TIME_MARGIN = 0.02
"""The share of a window's length that is added to its reserve, for what long stages get wrong."""


@dataclass(frozen=True, eq=False)
class WindowPlan:
    """The most profitable way through some windows, with what it assumes and what it earns."""

    reference: Trajectory
    """The states and inputs to track, on the plant's clock and from the state it was made for."""
    outages: tuple[Outage, ...]
    """The windows that the plan allows for, each with its reserve."""
    failed: frozenset[str]
    """The actuators that the plan does without all along."""
    disturbances: Array
    """The disturbances that the plan expects, one row a stage."""
    earned: Array
    """Profit times seconds, from the start up to the end of each stage."""
    kept_until: float = math.inf
    """If the limits cannot be kept through every window, the time until which they can."""
    case: Named = ()
    """The values of the uncertain parameters that the plan stocks up for."""
    punctual: tuple[Outage, ...] = ()
    """The `outages` with the shorter reserves that the reference counts on, if it does."""

    @property
    def expected(self) -> tuple[Outage, ...]:
        """The windows, each with the reserve after which the reference has its actuator back."""
        return self.punctual or self.outages

    @property
    def start(self) -> float:
        """The time that the plan was made for."""
        return float(self.reference.times[0])

    @property
    def end(self) -> float:
        """The time at which the plan's last stage ends."""
        return float(self.reference.ends[-1])

    def state_at(self, time: float) -> Array:
        """Return the planned state at a time, or at the nearer end for a time outside the plan."""
        return np.array(self.reference.states_at(np.array([time]))[0])

    def disturbances_at(self, time: float) -> Array:
        """Return the disturbances that the plan expects at a time."""
        stage = np.searchsorted(self.reference.ends[:-1], time, side="right")
        return np.array(self.disturbances[stage])

    def earned_by(self, time: float) -> float:
        """Return profit times seconds from the plan's start up to a time."""
        return float(np.interp(time, [self.start, *self.reference.ends], [0.0, *self.earned]))

    def deviation(self, plant: Plant, situation: Situation) -> float:
        """Return the furthest that a state is off the plan beyond its noise, in its scale."""
        errors = np.abs(situation.state - self.state_at(situation.time)) - plant.noise
        return max(float((errors / plant.state_scale).max()), 0.0)

    def covers(self, plant: Plant, situation: Situation) -> frozenset[str]:
        """Return the actuators that the plan gets the plant through without.

        There are none while the plant is off the plan.
        """
        if self.deviation(plant, situation) > _ON_PLAN:
            return frozenset()
        planned_for = self.failed.union(outage.actuator for outage in self.outages)
        too_long = {outage.actuator for outage in self.outages if outage.back > self.kept_until}
        return planned_for - too_long

    def serves(self, plant: Plant, situation: Situation, preparing: tuple[Outage, ...]) -> bool:
        """Return whether the plan is current, and allows for all that is out or about to be."""
        now = situation.time
        is_current = self.start <= now < min(self.end, self.kept_until)
        if not (is_current and situation.failed <= self.failed):
            return False
        bookings = {outage.booking for outage in self.outages}
        grace = hand_back_time(plant)
        due = (*preparing, *situation.under_way)
        return all(outage.booking in bookings and now < outage.end + grace for outage in due)


def hand_back_time(plant: Plant) -> float:
    """Return the seconds after a window's end for which its plan is still followed."""
    return GRACE_PERIODS * plant.hand_over_period


def reserve_for(plant: Plant, outage: Outage, overrun: float) -> float:
    """Return the seconds beyond a window's end for which its plan does without the actuator."""
    length = outage.end - outage.start
    return (overrun + _TIME_MARGIN) * length + hand_back_time(plant)


def length_within(plant: Plant, hold_time: float, overrun: float) -> float:
    """Return the seconds of the longest window that, with its reserve, fits in a hold time."""
    return (hold_time - hand_back_time(plant)) / (1 + overrun + _TIME_MARGIN)
