"""One optimal control problem, as plain values that any solver can take.

A problem asks for the inputs of each stage that minimize an `Objective`, given the model, the
input limits of its `Stages`, the state limits, a bound on the Lyapunov function V and the budgets
of averaged inputs. The last three are soft constraints, so a problem always has a solution.

V equals `level` on the edge of a stability *region*, and V/level is called the *fill*. A *budget*
is the horizon's share of an input's required average. A state's *scale* is its range, or else its
typical size.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gateway.control.solver.stages import Stages
from gateway.model import Array, Ellipsoid, Plant

AVERAGE_PENALTY = 30.0
"""The exact (L1) penalty on missing an average, against an objective that is scaled to about one.

It is the smallest of the three penalties, so an average is the first constraint to give way.
"""
REGION_PENALTY = 10 * AVERAGE_PENALTY
"""The exact penalty on √(1 + V/level) above its bound. The region gives way after the averages."""
LIMIT_PENALTY = 100 * REGION_PENALTY
"""The exact penalty on a state a whole scale beyond its limit. The limits give way last."""
OUTRANKING = 1e3
"""How many times more a limit weighs than one that must give way to it.

The order is strict unless keeping the first by one share of its scale breaks the second by more
than this many. A larger factor would cost the solvers their precision.
"""


@dataclass(frozen=True, eq=False)
class Objective:
    """The weights of the terms to minimize. Each term is a mean over the horizon."""

    state_weights: Array
    """The weights on each state's squared distance from its target."""
    input_weights: Array
    """The weights on each input's squared distance from `input_target`, or a row for each stage."""
    input_target: Array
    move_weights: Array
    """The move suppression: weights on each input's squared change from stage to stage."""
    costate: Array
    """The terminal cost: the reward for each unit of state left at the end of the horizon."""
    profit: float = 0.0
    """The weight on the plant's profit, which is subtracted."""
    approach: float = 0.0
    """The weight on √(1 + V/level), which grows like a distance and so asks for haste."""
    firmness: float = 1.0
    """A factor on the penalties of the region and the averages."""
    state_target: Array | None = None
    """The states to track, where those are not the region's centre.

    Like `input_target`, it may have one row for each stage.
    """
    region_firmness: float = 1.0
    """A further factor on the penalty of the region alone."""
    run_weights: Array | float = 0.0
    """The weight on each switched input's running, at whatever value."""


@dataclass(frozen=True, eq=False)
class Budget:
    """The constraint `weights @ inputs[:, actuator] == amount`. The weights are in seconds."""

    actuator: int
    weights: Array
    amount: float


@dataclass(frozen=True, eq=False)
class Problem:
    """Everything that a solver needs besides the plant's model and a first guess."""

    state: Array
    disturbances: Array
    stages: Stages
    objective: Objective
    region: Ellipsoid | None
    """The region whose V is bounded. A plant that is predicted until it settles has none."""
    max_fills: Array
    """The most that V/level may be at the end of each stage."""
    state_lower: Array
    state_upper: Array
    """The state limits. Within a solver, `foreseen_steps` may give them a row for each point."""
    budgets: tuple[Budget, ...] = ()
    outlook: Array | None = None
    """The disturbances of each stage, where they are not expected to stay as they are."""
    limit_weights: Array | None = None
    """Factors on each state's `LIMIT_PENALTY`, in place of those that the plant's ranks give."""
    impartial: Objective | None = None
    """The objective without its pull towards the last plan, if it has such a pull."""

    def without_last_plan(self) -> "Problem":
        """Return the problem in which the last plan has no advantage over a rival."""
        if self.impartial is None:
            return self
        objective = replace(self.impartial, region_firmness=self.objective.region_firmness)
        return replace(self, objective=objective, impartial=None)

    def excesses(self, plant: Plant, path: Array) -> Array:
        """Return how far each row of states is beyond the limits, in scales, or zero within."""
        beyond = np.maximum(self.state_lower - path, path - self.state_upper)
        return beyond.clip(0.0) / plant.state_scale

    @property
    def bounding_region(self) -> Ellipsoid:
        """The region, for a solver that is only ever given problems that have one."""
        assert self.region is not None
        return self.region

    @property
    def disturbances_by_stage(self) -> Array:
        """The expected disturbances, as a read-only row for each stage."""
        expected = self.disturbances if self.outlook is None else self.outlook
        return np.broadcast_to(expected, (len(self.stages), len(self.disturbances)))

    @property
    def target(self) -> Array:
        """The states from which the objective's `state_weights` measure the distance."""
        if self.objective.state_target is None:
            return self.bounding_region.center
        return self.objective.state_target


@dataclass(frozen=True, eq=False)
class Prices:
    """The multipliers of the region and the state limits, which warm-start the next Hessian."""

    region: Array
    limits: Array


@dataclass(frozen=True, eq=False)
class Trajectory:
    """A plan of the inputs, with the states that it leads to. Times are in seconds from now."""

    ends: Array
    """The time at which each stage ends."""
    inputs: Array
    """One row for each stage."""
    times: Array
    path: Array
    """The states, with one row for each of `times`."""
    prices: Prices | None = None

    @property
    def states(self) -> Array:
        """The states at the end of each stage, if every stage has equally many `times`."""
        per_stage = len(self.times) // len(self.ends)
        return self.path[per_stage - 1 :: per_stage]

    def inputs_at(self, times: Array) -> Array:
        """Return the inputs in force at each time. The last stage's stay in force for ever."""
        stage = self.ends.searchsorted(times, side="right")
        return self.inputs[np.minimum(stage, len(self.ends) - 1)]

    def states_at(self, times: Array) -> Array:
        """Return the states at each time, interpolated linearly along the path."""
        place = np.interp(times, self.times, np.arange(len(self.times)))
        before = self.path[place.astype(int)]
        after = self.path[np.ceil(place).astype(int)]
        return before + (place % 1)[:, None] * (after - before)

    def after(self, seconds: float) -> "Trajectory":
        """Return the same motion on a clock that starts `seconds` later."""
        return Trajectory(
            self.ends - seconds, self.inputs, self.times - seconds, self.path, self.prices
        )


@dataclass(frozen=True, eq=False)
class Solution:
    """A solver's answer: a trajectory, or none and a status that says why it gave up."""

    trajectory: Trajectory | None
    status: str
    cost: float = np.inf
    """The objective with its penalties. Only Ipopt works it out."""


Solve = Callable[[Problem, Trajectory], Solution]
"""A solver, called with a problem and a first guess."""


def backed_off_limits(plant: Plant, share: float | Array) -> tuple[Array, Array]:
    """Return the state limits, each moved inward by a share of its state's scale."""
    at_lower, at_upper = back_offs(plant, share * plant.state_scale)
    return plant.states.lower + at_lower, plant.states.upper - at_upper


def back_offs(plant: Plant, room: Array) -> tuple[Array, Array]:
    """Return the room to leave at the lower limits and at the upper. An amount may run out."""
    return np.where(plant.natural_limits.zero_floors(plant), 0.0, room), room
