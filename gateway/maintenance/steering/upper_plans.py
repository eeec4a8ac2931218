"""The upper layer's plan, renewed when it is old or out of date."""

from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace

from gateway.control.design.conditions import Conditions
from gateway.control.design.upper_plan import UpperPlan
from gateway.control.methods.upper_layer import upper_durations
from gateway.control.mpc.goal import Goal
from gateway.maintenance.steering.renewal import Renewal, forecast_differs
from gateway.model import Configuration, Plant, Situation

_USUAL_REPLANS = 4
"""By default it plans this many times within its horizon."""


class UpperPlans(Renewal[UpperPlan]):
    def __init__(
        self,
        plant: Plant,
        order: Callable[[Situation, Configuration, Conditions], Future[UpperPlan | None]],
        arrived: Callable[[UpperPlan | None, str], None] | None = None,
    ) -> None:
        super().__init__(arrived)
        self._order, self._durations = order, upper_durations(plant)
        self._interval = plant.file.two_layer.replan or self._durations.sum() / _USUAL_REPLANS

    def steer(self, situation: Situation, goal: Goal, conditions: Conditions) -> Goal:
        """The goal with its upper plan. Until there is one, the plant keeps to its regime."""
        basis = goal.regimes[0].configuration, conditions
        self._renew(situation, basis, lambda: self._order(situation, *basis))
        usable = self.plan and self.plan.configuration == basis[0] and not situation.failed
        return replace(goal, upper_plan=self.plan) if usable else goal

    def _is_due(self, asked: Situation, situation: Situation) -> bool:
        return situation.time - asked.time >= self._interval or forecast_differs(
            asked, situation, asked.time + self._durations.cumsum()
        )
