"""The choice of mode, and the problem that goes with it."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from gateway.control.design.design import Regime
from gateway.control.design.region import INNER_FILL, Region
from gateway.control.design.transition import STAGE_COUNT, TransitionPlanner
from gateway.control.mpc import lempc
from gateway.control.mpc.decision import Memory, Mode
from gateway.control.mpc.goal import Goal
from gateway.control.solver.problem import Objective, Problem, Trajectory
from gateway.control.solver.stages import Stages, lay_out, only_towards_rest
from gateway.control.windows.plan import WindowPlan
from gateway.model import (
    LIMIT_TOLERANCE,
    Array,
    IntegrationError,
    Integrator,
    Plant,
    Situation,
    middles,
)

FILL_TOLERANCE = 2e-3
_TRACKING_CORE = 1e-3
"""This near the centre, the tracking LMPC no longer asks V to fall."""
_OWN_TARGET = ("sensitivity", "two_layer")
"""These methods track targets of their own, anywhere in the region."""


@dataclass(frozen=True, eq=False)
class Task:
    mode: Mode
    problem: Problem
    region: Region
    """Whose V is bounded, and whose h is the fallback."""
    max_fill: float
    """The most that V/level may be after the move, for it to pass its check."""
    is_new: bool = False
    """Whether the last plan was for another problem. One quick step from that can swing wildly."""


class TaskSetter:
    def __init__(self, plant: Plant, integrator: Integrator, planner: TransitionPlanner) -> None:
        self._plant, self._integrator, self._planner = plant, integrator, planner
        self.durations = lempc.stage_durations(plant)
        self._limits = lempc.working_limits(plant)
        self._objective = functools.lru_cache(maxsize=8)(self._new_objective)

    def task(
        self,
        situation: Situation,
        goal: Goal,
        regime: Regime,
        memory: Memory,
        plan: Trajectory | None,
    ) -> Task:
        plant, region, origin = self._plant, regime.region, memory.origin
        stages = lay_out(plant, situation, self.durations, early=plant.ready_margin)
        if goal.window_plan:
            return self._following(situation, goal.window_plan, region, stages)
        fill = region.fill(situation.state)
        arriving = memory.mode is Mode.TRANSITION and fill > region.inner_fill
        if fill <= 1 and not arriving:
            switch, since = plant.file.control.mode_2_after, memory.ledger.origin or 0.0
            mode_2 = switch is not None and situation.time - since >= switch - 1e-3 * plant.period
            own_target = plant.file.control.method in _OWN_TARGET
            drawing_in = mode_2 or (plant.file.tracking and not own_target)
            floor = _TRACKING_CORE if drawing_in else region.inner_fill
            stages = only_towards_rest(plant, stages, regime.configuration)
            task = self._inside(situation, regime, memory, stages, floor)
            return (
                replace(task, mode=Mode.CONTRACTING)
                if mode_2 and task.mode is Mode.ECONOMIC
                else task
            )
        if origin and self._explicit_arrives(situation, goal, origin, region, stages):
            return self._inside(situation, origin, memory, stages, floor=0.0)

        span = (
            self._planner.next_span(plan, region, situation) if plan else STAGE_COUNT * plant.period
        )
        problem = self._planner.problem(situation, region, span)
        if not goal.preparing and not situation.out:
            problem = replace(
                problem, budgets=memory.ledger.budgets(plant, situation, problem.stages)
            )
        return Task(Mode.TRANSITION, problem, region, np.inf)

    def _following(
        self, situation: Situation, plan: WindowPlan, region: Region, stages: Stages
    ) -> Task:
        plant, reference = self._plant, plan.reference.after(situation.time)
        targets = reference.states_at(stages.ends), reference.inputs_at(middles(stages.durations))
        problem = Problem(
            situation.state,
            situation.disturbances,
            stages,
            lempc.following_objective(plant, *targets),
            region,
            np.full(len(stages), np.inf),
            *self._limits,
            outlook=plant.equipment.outlook(situation, stages.durations),
        )
        return Task(Mode.WINDOW_PLAN, problem, region, np.inf)

    def _inside(
        self, situation: Situation, regime: Regime, memory: Memory, stages: Stages, floor: float
    ) -> Task:
        """V may rise to `floor`. Above that it must fall at least as far as h would take it.

        Lao bounds dV/dt at the sampling instant. This bounds V one period on, which is what
        the proof needs, and still holds when the period is long beside the plant's fast modes.
        """
        plant, region = self._plant, regime.region
        bound, mode, max_fill = floor, Mode.ECONOMIC, 1.0
        if (fill := region.fill(situation.state)) > floor + FILL_TOLERANCE:
            reached = self._advance(
                situation, situation.state, stages.admit(region.feedback(situation.state))
            )
            bound = max(floor, min(region.fill(reached), 1.0)) if reached is not None else 1.0
            max_fill = min(bound + (1 - INNER_FILL) / 3, 1.0)
            # Noise takes the estimate back and forth over the inner level.
            mode = Mode.CONTRACTING if fill > floor + (INNER_FILL - region.inner_fill) / 2 else mode
        if plant.file.control.method in _OWN_TARGET or plant.file.tracking:
            mode = Mode.TRACKING
        problem = Problem(
            situation.state,
            situation.disturbances,
            stages,
            self._objective(regime),
            region,
            np.full(len(stages), bound),
            *self._limits,
            memory.ledger.budgets(plant, situation, stages, regime.best),
            plant.equipment.outlook(situation, stages.durations),
        )
        return Task(mode, problem, region, max_fill)

    def _new_objective(self, regime: Regime) -> Objective:
        plant, best = self._plant, regime.best
        if plant.file.control.method in _OWN_TARGET:
            objective = lempc.tracking_objective(plant, regime)
            objective = replace(objective, state_target=best.states, input_target=best.inputs)
        else:
            objective = lempc.own_objective(plant, regime, self.durations.cumsum()[-1])
        return lempc.calmed(plant, objective, plant.calm)

    def _explicit_arrives(
        self, situation: Situation, goal: Goal, origin: Regime, target: Region, stages: Stages
    ) -> bool:
        """Lao's Assumption 1 with N ≥ N*: the h of the region we are in leads into the next.

        It has to get there within the limits, within the horizon, and before the hand-over.
        """
        plant, region = self._plant, origin.region
        usable = situation.out <= set(origin.configuration.offline)
        if not (
            usable
            and region.contains(situation.state)
            and target.fill(region.center) < target.inner_fill
        ):
            return False
        deadline = min((outage.start for outage in goal.preparing), default=np.inf)
        spare = deadline - situation.time - plant.ready_margin - 2 * plant.period
        state, inputs = situation.state, stages.previous
        for stage in range(int(min(plant.file.control.horizon, spare / plant.period))):
            inputs = stages.admit(region.feedback(state), stage, inputs)
            reached = self._advance(situation, state, inputs)
            if reached is None or plant.limit_excess(reached).max() > LIMIT_TOLERANCE:
                return False
            if target.fill(reached) <= target.inner_fill:
                return True
            state = reached
        return False

    def _advance(self, situation: Situation, state: Array, inputs: Array) -> Array | None:
        try:
            return self._integrator.advance(
                state, inputs, situation.disturbances, self._plant.period
            ).end
        except IntegrationError:
            return None
