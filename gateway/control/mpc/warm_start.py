"""A plan for a gateway's very first step, made before the gateway needs it.

A solve from nothing takes many times as long as one from the last plan. But a gateway mostly
finds its plant at one of two usual points, so the plans from those can be made ahead.

A *regime* is the steady state that the controller aims for, with its stability region. The *goal*
says whether maintenance calls for anything else, and the *memory* is what one step hands to the
next.
"""

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gateway.control.design.design import Regime
from gateway.control.mpc.decision import Decision, Memory
from gateway.control.mpc.goal import Goal
from gateway.control.solver.deadline import within
from gateway.model import Plant, Situation

_NEAR_USUAL = 0.01
"""The share of each state's scale within which a usual point's plan is a good first guess."""
_KEPT_PLANS = 8
"""How many plans are kept: both usual points of the last few designs."""


def usual_points(plant: Plant, regime: Regime) -> list[Situation]:
    """Return where a gateway is likely to find the plant: at its best, or as its file has it."""
    at_best = Situation(0.0, regime.best.states, plant.nominal, regime.best.inputs)
    as_filed = Situation(0.0, plant.states.initial, plant.nominal, plant.inputs.initial)
    return [at_best, as_filed]


class WarmStart:
    """The plans from the usual points, each made once by the controller's own `step`."""

    def __init__(self, plant: Plant, step: Callable[[Situation, Goal, Memory], Decision]) -> None:
        self._plant = plant
        self._step = step
        self._memory_after = functools.lru_cache(maxsize=_KEPT_PLANS)(self._step_from_usual_point)

    def primed(self, situation: Situation, goal: Goal, memory: Memory) -> Memory:
        """Give a new memory the plan from a usual point, if the plant is running normally there."""
        if memory.mode is not None:
            return memory
        if situation.out or goal.preparing or goal.window_plan or goal.exposed:
            return memory
        if situation.forecast and not situation.forecast.is_constant:
            # A plan for steady conditions does not answer a forecast, yet calm would keep to it.
            return memory
        regime = goal.regimes[0]
        tolerance = _NEAR_USUAL * self._plant.state_scale
        for number, usual in enumerate(usual_points(self._plant, regime)):
            if (np.abs(situation.state - usual.state) < tolerance).all():
                first = self._memory_after(regime, number)
                memory = replace(memory, plan=first.plan, planned_at=situation.time)
                return replace(memory, mode=first.mode, regime=regime) if first.plan else memory
        return memory

    def _step_from_usual_point(self, regime: Regime, number: int) -> Memory:
        usual = usual_points(self._plant, regime)[number]
        # The plan is kept for later steps, so no one step's deadline may cut it short.
        with within(None):
            return self._step(usual, Goal.normal(regime), Memory()).memory
