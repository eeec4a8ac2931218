"""The long view of a plant that leaves its region, to use all the room within its limits.

A *region* is a level set of a Lyapunov function V, built around the best steady state for the
present prices and loads. The two together are a *regime*. Under a forecast there is no such state:
a store should fill and empty, far outside any region. And the best steady state may itself be in a
corner that no region reaches (see `roaming`). In both cases V is not bounded, if the plant cannot
run away and every actuator is in service.

In the region's place, a *tail* of ever longer stages follows the horizon. The plan has to keep the
limits through all of it, and what is in store gets its worth from the forecast. A terminal cost
at the present prices, so close by, would have the plant fill its store at a peak price.
"""

import functools
from dataclasses import replace

import numpy as np

from gateway.control.design.design import Regime
from gateway.control.design.roaming import can_run_away, may_leave_its_region
from gateway.control.mpc import lempc
from gateway.control.mpc.calm import is_forecast_moving
from gateway.control.mpc.goal import Goal
from gateway.control.solver.problem import Problem
from gateway.control.solver.stages import lay_out, stretched
from gateway.model import Array, Plant, Situation

_TAIL_HORIZONS = 8
"""The tail's length, in horizons. A horizon of three hours then sees the whole of a day's tariff.

The objective is a mean over all of it, so a much longer one would give the first move no weight.
"""
_TAIL_STAGES = 12
"""The tail's stages. Each is then about half as long again as the one before."""
_KEPT_REGIMES = 8
"""For how many regimes it is remembered whether the plant can run away there."""


def tail_durations(plant: Plant) -> Array:
    """Return the stages of the tail. A plant that always keeps to its region has none."""
    if not may_leave_its_region(plant):
        return np.zeros(0)
    horizon = float(lempc.stage_durations(plant).sum())
    return stretched(plant.period, _TAIL_STAGES, _TAIL_HORIZONS * horizon)


class AllRoom:
    """Decides when one plant may leave its region, and poses the problem in which it does."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self.tail = tail_durations(plant)
        self._limits = lempc.working_limits(plant)
        test = functools.partial(can_run_away, plant, disturbances=plant.nominal)
        self.can_run_away = functools.lru_cache(maxsize=_KEPT_REGIMES)(test)
        """Says whether a mode of the plant grows by itself in a regime."""
        self._tail_seconds = float(self.tail.sum())
        self.span = float(lempc.stage_durations(plant).sum()) + self._tail_seconds
        """The seconds that a plant looks ahead while it uses all its room."""

    def is_open(self, situation: Situation, regime: Regime) -> bool:
        """Return whether the plant would leave its region now, if no window were near.

        It needs a reason to, and every actuator in service. It must not be able to run away.
        """
        if not len(self.tail) or situation.out or regime.configuration.rests:
            return False
        has_reason = regime.is_best_beyond_region or is_forecast_moving(situation, self.span)
        return has_reason and not self.can_run_away(regime)

    def problem(
        self, situation: Situation, goal: Goal, regime: Regime, horizon: Array
    ) -> Problem | None:
        """Return the problem over the `horizon` and the tail, or None to keep to the region."""
        plant = self._plant
        if goal.preparing or not self.is_open(situation, regime):
            return None
        span = float(horizon.sum()) + self._tail_seconds
        durations = np.append(horizon, self.tail)
        # A window further off has its own lead time, and its own plan from then on.
        situation = replace(situation, outages=())
        return Problem(
            situation.state,
            situation.disturbances,
            lay_out(plant, situation, durations),
            lempc.economic_objective(plant, regime, span, situation),
            regime.region,
            np.full(len(durations), np.inf),
            *self._limits,
            outlook=plant.equipment.outlook(situation, durations),
        )
