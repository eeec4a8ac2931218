"""One optimal control problem, as plain values that any solver can take."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gateway.control.solver.stages import Stages
from gateway.model import Array, Ellipsoid, Plant

# Exact penalties, against an objective of order one. When not everything can be kept, the
# averages give way first, then the region, and the state limits last.
AVERAGE_PENALTY = 30.0
REGION_PENALTY = 300.0
LIMIT_PENALTY = 3e4


@dataclass(frozen=True, eq=False)
class Objective:
    """The weights of the terms to minimize. Each term is a mean over the horizon."""

    state_weights: Array
    """Of the squared distance from the region's centre."""
    input_weights: Array
    """Of the squared distance from `input_target`."""
    input_target: Array
    move_weights: Array
    """Of the squared change from one stage to the next."""
    costate: Array
    """The reward for each unit of state left at the end of the horizon."""
    profit: float = 0.0
    approach: float = 0.0
    """Of √(1 + V/level), which grows like a distance and so asks for a quick approach."""
    firmness: float = 1.0
    """A factor on the penalties of the region and the averages."""
    state_target: Array | None = None
    """In place of the region's centre. Like `input_target`, it may have one row a stage."""


@dataclass(frozen=True, eq=False)
class Budget:
    """`weights @ inputs[:, actuator]` should equal `amount`; the weights are in seconds."""

    actuator: int
    weights: Array
    amount: float


@dataclass(frozen=True, eq=False)
class Problem:
    state: Array
    disturbances: Array
    stages: Stages
    objective: Objective
    region: Ellipsoid
    max_fills: Array
    """The most that V/level may be at the end of each stage."""
    state_lower: Array
    state_upper: Array
    budgets: tuple[Budget, ...] = ()
    outlook: Array | None = None
    """The disturbances of each stage, where they are not expected to stay as they are."""


@dataclass(frozen=True, eq=False)
class Prices:
    """The multipliers of the region and the state limits, which warm-start the next Hessian."""

    region: Array
    limits: Array


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Inputs, one row a stage, and states, one row for each of `times`. Times are in seconds."""

    ends: Array
    inputs: Array
    times: Array
    path: Array
    prices: Prices | None = None

    @property
    def states(self) -> Array:
        """At the end of each stage."""
        per_stage = len(self.times) // len(self.ends)
        return self.path[per_stage - 1 :: per_stage]

    def inputs_at(self, times: Array) -> Array:
        stage = self.ends.searchsorted(times, side="right")
        return self.inputs[np.minimum(stage, len(self.ends) - 1)]

    def states_at(self, times: Array) -> Array:
        place = np.interp(times, self.times, np.arange(len(self.times)))
        before = self.path[place.astype(int)]
        return before + (place % 1)[:, None] * (self.path[np.ceil(place).astype(int)] - before)

    def after(self, seconds: float) -> "Trajectory":
        """The same motion on a clock that starts `seconds` later."""
        return Trajectory(
            self.ends - seconds, self.inputs, self.times - seconds, self.path, self.prices
        )


@dataclass(frozen=True, eq=False)
class Solution:
    trajectory: Trajectory | None
    """None if the solver gave up."""
    status: str


Solve = Callable[[Problem, Trajectory], Solution]
"""From a problem and a first guess."""


def backed_off_limits(plant: Plant, share: float | Array) -> tuple[Array, Array]:
    """The state limits, each moved inward by a share of its state's scale."""
    margin = share * plant.state_scale
    return plant.states.lower + margin, plant.states.upper - margin
