"""How fast a plant moves by itself, and how far ahead its controller looks.

`lempc check` compares the two, to describe the horizon and to warn where it is too short.
"""

import math
from dataclasses import dataclass

import numpy as np

from gateway.control.design.held_wear import with_wear_held
from gateway.control.mpc.all_room import tail_durations
from gateway.control.mpc.lempc import stage_durations
from gateway.model import Plant

_TIME_CONSTANTS = 4.0
"""A lag has settled, to within 2%, after this many time constants."""
_STILL = 1e-6
"""A mode that grows or decays by less than this share in a period is an integrator."""


@dataclass(frozen=True)
class Pace:
    """A plant's times, in seconds, from its linearization at the initial point."""

    horizon: float
    """The horizon, with any stages that are added for a slow actuator."""
    lags: float
    """The time in which its dead times pass and its lags settle."""
    doubling: float
    """The time in which a departure doubles. It is infinite unless the plant is unstable."""
    has_store: bool
    """Whether it has an integrator, which never settles."""
    sight: float
    """How far ahead a forecast can change a move."""

    @classmethod
    def of(cls, plant: Plant) -> "Pace":
        """Return the pace of a plant. Any wear is far slower, and is left out."""
        plant = with_wear_held(plant)
        slopes = plant.jacobian(plant.states.initial, plant.inputs.initial, plant.nominal)
        # An output only follows the states, and has no pace of its own.
        first = len(plant.file.states)
        own = np.delete(np.arange(len(plant.states)), np.s_[first : len(plant.visible)])
        follows = np.arange(first, len(plant.visible))
        through_outputs = (
            slopes[np.ix_(own, follows)]
            @ np.linalg.lstsq(slopes[np.ix_(follows, follows)], slopes[np.ix_(follows, own)])[0]
        )
        growths = np.linalg.eigvals(slopes[np.ix_(own, own)] - through_outputs).real
        is_still = np.abs(growths) * plant.period < _STILL
        growths = growths[~is_still]

        dead_time = max((tap.delay for tap in plant.equations.taps), default=0.0)
        lags = dead_time + float((_TIME_CONSTANTS / -growths).max(initial=0.0))
        fastest = float(growths.max(initial=0.0))
        doubling = math.log(2) / fastest if fastest else math.inf
        horizon = float(stage_durations(plant).sum())
        has_store = bool(is_still.any())
        settling = max(lags, horizon * has_store)
        return cls(horizon, lags, doubling, has_store, _sight(plant, horizon, settling, doubling))

    @property
    def is_unstable(self) -> bool:
        """Whether the plant runs away from its initial point if it is left alone."""
        return math.isfinite(self.doubling)

    @property
    def memory(self) -> float:
        """For how long a move goes on mattering."""
        return math.inf if self.has_store else self.lags


def _sight(plant: Plant, horizon: float, settling: float, doubling: float) -> float:
    """Return how far a forecast is read, which is further than the horizon for most plants."""
    if plant.file.control.method == "two_layer":
        return math.inf
    if plant.file.control.method == "sensitivity":
        return 0.0
    if math.isfinite(doubling):
        return horizon
    return horizon + (settling if plant.is_scheduled else float(tail_durations(plant).sum()))
