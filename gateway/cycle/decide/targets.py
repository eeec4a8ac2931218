"""Choosing each cycle's goal from the designs and plans that are ready so far.

The *goal* is what the controller aims for. It is usually a *regime*: the best steady state and any
stability region that a *design* gives for the actuators in service. It may also have a long plan,
through a maintenance window or from the upper layer of the two-layer method.

Designs and long plans take far longer than a period, so they are made in the background, and a
cycle never waits for one. The goal therefore depends on how far that work has got. A `Target` is
the goal together with that progress, so that a replay can arrive at the same goal.
"""

import asyncio
from dataclasses import replace

from gateway.control.design.design import Design, Regime
from gateway.control.lookahead import lookahead_for
from gateway.control.methods.upper_layer import upper_durations
from gateway.control.mpc.goal import Goal
from gateway.cycle.decide.designs import BackgroundDesigns
from gateway.cycle.decide.upper_plans import BackgroundUpperPlans, BackgroundWindowPlans
from gateway.cycle.journal import Journal
from gateway.cycle.values import Observation, PlanMark, Target
from gateway.cycle.worker import Worker
from gateway.maintenance.planner import Planner
from gateway.maintenance.steering.goals import DesignsInUse, Steering
from gateway.model import Configuration, Plant, Situation

_HOLD_TIME_FORECAST_PERIODS = 1000
"""Periods of forecast that are kept for the hold time, while an actuator is out.

The hold time is how long the limits can be kept without that actuator, and looks much further ahead
than a step. Past the end of the forecast it takes the last value to stay, and a longer forecast
makes each cycle's record larger.
"""
_DESIGN_PATIENCE_SECONDS = 15.0
"""The wall-clock seconds, in all, for which a gateway puts off its first move to wait for designs.

The DCS keeps the plant meanwhile. After that, the move is towards the best regime that there is.
"""
_DESIGN_POLL_SECONDS = 0.25
"""The wall-clock seconds between two looks during that wait. Each look reads the plant anew."""


class TargetSelector:
    """Chooses the `Target` of each cycle, and orders the designs and plans that it needs."""

    def __init__(
        self,
        plant: Plant,
        journal: Journal,
        designs: BackgroundDesigns,
        planner: Worker[Planner] | None,
        *,
        designs_ahead: bool,
    ) -> None:
        """If `designs_ahead`, idle time is used to design for failures that have not happened."""
        self._plant = plant
        self._journal = journal
        self._designs = designs
        self._designs_ahead = designs_ahead
        self._lookahead = lookahead_for(plant)
        self._patience = _DESIGN_PATIENCE_SECONDS
        self._upper_plans: BackgroundUpperPlans | None = None
        self._upper_horizon = 0.0
        if planner and plant.file.control.method == "two_layer":
            self._upper_plans = BackgroundUpperPlans(plant, planner, journal)
            self._upper_horizon = float(upper_durations(plant).sum())
        self._window_plans: BackgroundWindowPlans | None = None
        if planner and self._lookahead.needs_window_plans:
            self._window_plans = BackgroundWindowPlans(plant, planner, journal)
        self._steering = Steering(plant, self._window_plans, self._upper_plans)

    def carry_on_from(self, earlier: "TargetSelector") -> None:
        """Follow the window's plan of an earlier model, until this one's own has come."""
        if self._window_plans and earlier._window_plans:
            self._window_plans.carry_on_from(earlier._window_plans)

    def select(
        self, observation: Observation, last_regime: Regime | None
    ) -> tuple[Observation, Target]:
        """Return the observation with only as much forecast as will be read, and its target.

        `last_regime` is the regime that the controller last followed.
        """
        designs = self._designs
        situation = self._with_forecast_cut_short(observation.situation)
        awaited: list[Configuration] = []

        def look_up(configuration: Configuration) -> Design | None:
            design = designs.design(configuration)
            if design is None:
                awaited.append(configuration)
            return design

        in_use = DesignsInUse(look_up, designs.conditions, designs.normal)
        can_plan = not observation.hindrance
        goal = self._steering.goal(situation, in_use, last_regime, with_plans=can_plan)
        self._watch_designs()
        if self._designs_ahead:
            designs.stock_up()
        upper_plans = self._upper_plans
        target = Target(
            goal,
            designs.conditions,
            tuple(awaited),
            observation.windows,
            upper_plan_asked=upper_plans.asked_at if upper_plans else None,
            upper_plan_followed=upper_plans.planned_at if upper_plans and goal.upper_plan else None,
            window_plan=self._window_plan_mark(situation, goal),
        )
        return observation.with_situation(situation), target

    async def wait_for_designs(self) -> bool:
        """Wait a moment if the last target lacked a design, and return whether it did wait.

        This is for a gateway's first move. After a restart in the middle of a window, no move is
        better than a move towards the wrong region.
        """
        if not self._designs.is_behind or self._patience <= 0:
            return False
        self._patience -= _DESIGN_POLL_SECONDS
        await asyncio.sleep(_DESIGN_POLL_SECONDS)
        return True

    def _watch_designs(self) -> None:
        """Raise or clear the alarm that the designs do not suit the present conditions."""
        designs = self._designs
        if not designs.trouble and designs.is_behind:
            # A design that is still being made may yet fail as the last one did.
            self._journal.watch("design", None)
        else:
            self._journal.watch("design", designs.trouble)

    def _window_plan_mark(self, situation: Situation, goal: Goal) -> PlanMark | None:
        """Return how far a window's plan has got, or None while no window needs a plan."""
        plans = self._window_plans
        if plans is None or plans.asked_at is None or plans.looks_until(situation) is None:
            return None
        followed = plans.planned_at if goal.window_plan else None
        return PlanMark(plans.asked_at, plans.until, followed, plans.is_awaited)

    def _with_forecast_cut_short(self, situation: Situation) -> Situation:
        """Return the situation with only the forecast that is read, since each record holds it."""
        if not situation.forecast:
            return situation
        spans = [
            self._lookahead.forecast_span(situation, self._designs.normal),
            self._upper_horizon,
        ]
        if situation.out:
            spans.append(_HOLD_TIME_FORECAST_PERIODS * self._plant.period)
        until = situation.time + max(spans)
        planned_until = self._window_plans.looks_until(situation) if self._window_plans else None
        if planned_until is not None:
            until = max(until, planned_until)
        # The screening of the disturbances reads a period back.
        since = situation.time - self._plant.period
        return replace(situation, forecast=situation.forecast.between(since, until))
