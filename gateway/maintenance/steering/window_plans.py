"""A window's plan, followed from the lead time until the plant is back in its normal region."""

from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace

import numpy as np

from gateway.control.design.conditions import Conditions
from gateway.control.design.design import Regime
from gateway.control.mpc.goal import Goal
from gateway.control.windows.plan import WindowPlan
from gateway.control.windows.planner import outlook_end, planned_among
from gateway.maintenance.steering.renewal import Renewal, forecast_differs
from gateway.model import Plant, Situation, vector

_PERIODS_TO_PLAN = 3
"""A plan is asked for this long before it is needed, and no more often."""
_ASTRAY = 0.005
"""Of a state's scale. A plant that is this far from its plan, or soon will be, gets a new one."""


class WindowPlans(Renewal[WindowPlan]):
    def __init__(
        self,
        plant: Plant,
        order: Callable[[Situation, Conditions, float], Future[WindowPlan | None]],
        arrived: Callable[[WindowPlan | None, str], None] | None = None,
    ) -> None:
        super().__init__(arrived)
        self._plant, self._order = plant, order
        self._pause = _PERIODS_TO_PLAN * plant.period
        self._patience = plant.file.control.horizon * plant.period
        self._is_following = self.is_awaited = False
        self.until = 0.0
        """How far the plan that was last asked for looks."""

    def looks_until(self, situation: Situation) -> float | None:
        """None while no plan is needed."""
        outages, now = planned_among(situation.outages), situation.time
        if any(each.start - (each.lead or 0.0) - self._pause <= now for each in outages):
            return outlook_end(self._plant, outages, now)
        return self.until if self._is_following and now < self.until else None

    def steer(
        self, situation: Situation, goal: Goal, conditions: Conditions, normal: Regime
    ) -> Goal:
        has_begun = any(o.reserve is not None for o in (*goal.preparing, *situation.under_way))
        is_back = (
            situation.failed or normal.region.fill(situation.state) <= normal.region.inner_fill
        )
        self.is_awaited = False
        self._is_following &= has_begun or not is_back
        if (until := self.looks_until(situation)) is None:
            self._is_following = False
            return goal

        def order() -> Future[WindowPlan | None]:
            self.until = until
            return self._order(situation, conditions, until)

        windows = [(o.booking, o.rest, o.reserve) for o in planned_among(situation.outages, until)]
        self._renew(situation, (windows, situation.failed, conditions), order)
        serves = self.plan is not None and self.plan.serves(self._plant, situation, goal.preparing)
        self._is_following = serves and (has_begun or self._is_following)
        if self._is_following:
            return replace(goal, window_plan=self.plan)
        has_time = all(o.start - situation.time > self._patience for o in goal.preparing)
        self.is_awaited = bool(has_begun and has_time and self._pending and not situation.out)
        return goal.awaiting_plan(normal) if self.is_awaited else goal

    def _is_due(self, asked: Situation, situation: Situation) -> bool:
        if situation.time - asked.time < self._pause:
            return False
        if (plan := self.plan) is None:
            return True
        return (
            plan.deviation(self._plant, situation) > _ASTRAY
            or self._drift(plan, situation) > _ASTRAY
            or forecast_differs(asked, situation, plan.reference.ends)
        )

    def _drift(self, plan: WindowPlan, situation: Situation) -> float:
        """How far the disturbances that it did not expect would take the plant by the last end."""
        plant, point, now = self._plant, (situation.state, situation.positions), situation.time
        expected = plan.disturbances_at(now)
        push = vector(plant.rates(*point, situation.disturbances) - plant.rates(*point, expected))
        seconds = max((each.end - now for each in plan.outages), default=0.0)
        drift = plant.response_to(push[:, None], *point, expected, seconds)[:, 0]
        return float(((np.abs(drift) - plant.noise) / plant.state_scale).max())
