"""When a maintenance window's plan is made again, and when it is followed.

In some windows the plant does not keep to a stability region, but follows a planned trajectory: a
tank is filled beforehand, say, and drawn down while its pump is out. Such a window's outage has a
`reserve`, which is how long after its end the plan still does without the actuator.

The plan is put into the controller's *goal*, and so followed, from the *lead time* before the start
until the plant is back in its *normal* region, which is that with all actuators in service. A plant
that earns more outside that region is left to its own controller as soon as the window is over.
"""

from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace
from typing import Self

import numpy as np

from gateway.control.design.conditions import Conditions
from gateway.control.design.design import Regime
from gateway.control.mpc.all_room import AllRoom
from gateway.control.mpc.goal import Goal
from gateway.control.windows.plan import WindowPlan, hand_back_time
from gateway.control.windows.planner import outlook_end, planned_among
from gateway.maintenance.steering.renewal import Renewal, forecast_differs
from gateway.model import Plant, Situation, vector

_PERIODS_TO_PLAN = 3
"""The periods allowed for making a plan.

A plan is ordered this long before it is needed, and is not found out of date any sooner after its
order. With fewer, preparation would begin before the plan had come.
"""
_REPLAN_DEVIATION = 0.005
"""The distance from the plan, as a share of a state's scale, at which a new plan is ordered.

It is well below the distance at which a plan stops counting as followed, so that the new plan
comes while the old one still serves.
"""


class WindowPlans(Renewal[WindowPlan]):
    """The plan through the windows that are near, renewed when the plant strays from it."""

    def __init__(
        self,
        plant: Plant,
        order: Callable[[Situation, Conditions, float], Future[WindowPlan | None]],
        arrived: Callable[[WindowPlan | None, str], None] | None = None,
    ) -> None:
        """`order` starts the making of a plan. `arrived` hears of it, or of why there is none."""
        super().__init__(plant.period, arrived)
        self._plant = plant
        self._order = order
        self._all_room = AllRoom(plant)
        self._planning_seconds = _PERIODS_TO_PLAN * plant.period
        self._horizon_seconds = plant.file.control.horizon * plant.period
        self._is_following = False
        self.is_awaited = False
        """Whether the last goal puts off the preparation until a pending plan has come."""
        self.until = 0.0
        """The time up to which the last plan that was ordered looks."""

    def carry_on_from(self, earlier: Self) -> None:
        """Begin with another's plan, and go on following it if that one did."""
        super().carry_on_from(earlier)
        self._is_following = earlier._is_following
        self.until = earlier.until

    def looks_until(self, situation: Situation) -> float | None:
        """Return the time up to which a plan has to look, or None while no plan is needed."""
        now = situation.time
        outages = planned_among(situation.outages)
        preparation_starts = (each.start - (each.lead or 0.0) for each in outages)
        if any(start - self._planning_seconds <= now for start in preparation_starts):
            return outlook_end(self._plant, outages, now)
        is_on_way_back = self._is_following and now < self.until
        return self.until if is_on_way_back else None

    def steer(
        self, situation: Situation, goal: Goal, conditions: Conditions, normal: Regime
    ) -> Goal:
        """Return the goal with the plan to follow, if any, and order a new plan if one is needed.

        `normal` is the regime with every actuator in service.
        """
        current_outages = (*goal.preparing, *situation.under_way)
        has_begun = any(outage.reserve is not None for outage in current_outages)
        self.is_awaited = False
        if not has_begun and self._is_way_back_over(situation, normal):
            self._is_following = False
        until = self.looks_until(situation)
        # No plan counts on an actuator that is overdue, so none is worth ordering meanwhile.
        grace = hand_back_time(self._plant)
        if until is None or any(each.end + grace <= situation.time for each in current_outages):
            self._is_following = False
            return goal

        self._renew_until(until, situation, conditions)
        plan = self.plan
        serves = plan is not None and plan.serves(self._plant, situation, goal.preparing)
        self._is_following = serves and (has_begun or self._is_following)
        if self._is_following:
            return replace(goal, window_plan=plan)
        self.is_awaited = has_begun and self._can_wait_for_plan(situation, goal)
        return goal.awaiting_plan(normal) if self.is_awaited else goal

    def _is_way_back_over(self, situation: Situation, normal: Regime) -> bool:
        """Return whether a plan has nothing more to offer once its windows have ended.

        That is so inside the normal region, where there is no region to return to, after a failure,
        and where the controller's own long view reaches as far as the plan.
        """
        if situation.failed or not normal.has_region:
            return True
        all_room = self._all_room
        if self.until <= situation.time + all_room.span and all_room.is_open(situation, normal):
            return True
        # The fill is the Lyapunov function as a share of its value on the region's edge.
        return bool(normal.region.fill(situation.state) <= normal.region.inner_fill)

    def _renew_until(self, until: float, situation: Situation, conditions: Conditions) -> None:
        """Keep the plan up to date with the windows that begin before `until`."""

        def order() -> Future[WindowPlan | None]:
            self.until = until
            return self._order(situation, conditions, until)

        outages = planned_among(situation.outages, until)
        windows = [(outage.booking, outage.rest, outage.reserve) for outage in outages]
        self._renew(situation, (windows, situation.failed, conditions), order)

    def _can_wait_for_plan(self, situation: Situation, goal: Goal) -> bool:
        """Return whether a plan is coming, with nothing out and no window within the horizon."""
        if not self._result.is_pending or situation.out:
            return False
        return all(each.start - situation.time > self._horizon_seconds for each in goal.preparing)

    def _is_due(self, asked: Situation, situation: Situation) -> bool:
        if situation.time - asked.time < self._planning_seconds:
            return False
        plan = self.plan
        if plan is None:
            return True
        return (
            plan.deviation(self._plant, situation) > _REPLAN_DEVIATION
            or self._coming_deviation(plan, situation) > _REPLAN_DEVIATION
            or forecast_differs(asked, situation, plan.reference.ends)
            or self._blurs_next_change(plan, situation)
        )

    def _blurs_next_change(self, plan: WindowPlan, situation: Situation) -> bool:
        """Return whether the plant is entering a stage within which the forecast changes.

        A plan's far stages are long, and see only the forecast's mean. A new plan has short ones
        here, and so meets each price and load at its time.
        """
        if situation.forecast is None:
            return False
        half_period = self._plant.period / 2
        edges = np.append(plan.start, plan.reference.ends)
        stage = edges.searchsorted(situation.time + half_period)
        if stage >= len(edges):
            return False
        within = edges[stage - 1] + half_period, edges[stage] - half_period
        return bool(situation.forecast.changes_within(*within))

    def _coming_deviation(self, plan: WindowPlan, situation: Situation) -> float:
        """Return how far disturbances that the plan did not expect would take the plant from it.

        This is the linearized response by the end of the plan's last window, less the noise, as
        the largest share of any state's scale.
        """
        plant = self._plant
        state = situation.state
        inputs = situation.positions
        expected = plan.disturbances_at(situation.time)
        present_rates = plant.rates(state, inputs, situation.disturbances)
        rate_error = vector(present_rates - plant.rates(state, inputs, expected))
        seconds = max((each.end - situation.time for each in plan.outages), default=0.0)
        drift = plant.response_to(rate_error[:, None], state, inputs, expected, seconds)[:, 0]
        return float(((np.abs(drift) - plant.noise) / plant.state_scale).max())
