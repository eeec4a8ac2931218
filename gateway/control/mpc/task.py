"""A step's task: its mode, its problem, and what its move must achieve to pass the check.

The check simulates the move on the accurate model. A *region* is the set on which a Lyapunov
function V is at most a level, and V/level is called the *fill*. The explicit state feedback h keeps
the plant in the region, so what h would achieve serves as a bound on the optimizer's move.

A *regime* is a region with its best steady state, and the *goal* says which regime or window plan
the maintenance calendar calls for. Mode 1 earns most under the region's *inner* fill, and Mode 2
makes V fall (Lao, Ellis and Christofides, 2014). The *hold time* is how long the limits can be kept
with an actuator out and no region to go to.
"""

import functools
from dataclasses import dataclass, replace

import numpy as np

from gateway.control.design.design import Regime
from gateway.control.design.region import INNER_FILL, Region
from gateway.control.design.transition import STAGE_COUNT, TransitionPlanner, yielding_firmness
from gateway.control.mpc import lempc
from gateway.control.mpc.all_room import AllRoom
from gateway.control.mpc.budget import Ledger
from gateway.control.mpc.calm import with_calm
from gateway.control.mpc.caution import backed_off
from gateway.control.mpc.decision import Memory, Mode
from gateway.control.mpc.goal import Goal, hand_over_margin
from gateway.control.mpc.upkeep import with_upkeep
from gateway.control.solver.foreseen_steps import moves_a_limit
from gateway.control.solver.problem import Objective, Problem, Trajectory
from gateway.control.solver.stages import (
    Stages,
    in_step_with_cycles,
    lay_out,
    only_towards_rest,
    with_returns,
)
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
from gateway.model.past import Past

FILL_TOLERANCE = 2e-3
"""How far V/level may be above its bound and count as on it. Discretization leaves that much."""
_CHECK_SLACK = (1 - INNER_FILL) / 3
"""How far above its bound V/level may end in the check: a third of the room up to the level."""
_TRACKING_CORE = 1e-3
"""The V/level under which V is no longer asked to fall, as it cannot fall for ever."""
_TIME_ROUNDING = 1e-3
"""The share of a period within which two times count as equal."""
_OWN_TARGET = ("sensitivity", "two_layer")
"""The methods that track targets of their own, anywhere in the region."""
_KEPT_OBJECTIVES = 8
"""How many regimes' objectives are kept. A window moves a plant between two or three."""


@dataclass(frozen=True, eq=False)
class Task:
    """A problem to solve in this step, with what is needed to check the move that comes of it."""

    mode: Mode
    problem: Problem
    region: Region | None
    """The region whose V is bounded, and whose h is the fallback, if the plant has one."""
    max_fill: float
    """The most that V/level may be after the move, for it to pass its check."""
    is_new: bool = False
    """Whether the last plan was for another problem. One SQP step from that can swing wildly."""
    is_prescribed: bool = False
    """Whether the problem's answer is the hold time's own plan, so that nothing may be added."""
    past: Past | None = None
    """The earlier moves that are still on their way through a dead time."""
    calm: float = 0.0
    """The strength of the move suppression that is still to be added to the objective."""
    has_head_start: bool = False
    """Whether the first guess is the SQP's own, from this step, and so counts as an iteration."""

    def step(self, plant: Plant) -> float:
        """Return the seconds for which the task's move will stand."""
        return min(self.problem.stages.step, plant.period)

    def explicit_move(self, state: Array) -> Array:
        """Return h(state), for a task that has a region."""
        assert self.region is not None
        return self.region.feedback(state)


def completed(
    plant: Plant, situation: Situation, goal: Goal, memory: Memory, regime: Regime, task: Task
) -> Task:
    """Add what every formulation's problem gets: wear, move suppression and averages' budgets."""
    problem = task.problem
    if not task.is_prescribed:
        problem = with_upkeep(plant, situation, problem)
    if task.calm:
        problem = with_calm(plant, situation, memory, problem, task.calm)
    if task.calm or problem is not task.problem:
        task = replace(task, problem=problem, calm=0.0)
    return _with_budgets(plant, situation, goal, memory.ledger, regime, task)


def _with_budgets(
    plant: Plant, situation: Situation, goal: Goal, ledger: Ledger, regime: Regime, task: Task
) -> Task:
    """Add the horizon's share of what the averaged inputs have left to spend.

    Getting to a region for a window or a failure comes first, and the averages are made up
    afterwards. A task that only follows a window's plan has no spending of its own to decide.
    """
    is_urgent = task.mode is Mode.TRANSITION and bool(goal.preparing or situation.out)
    if is_urgent or task.is_prescribed or goal.window_plan:
        return task
    budgets = ledger.budgets(plant, situation, task.problem.stages, regime.best)
    if not budgets:
        return task
    return replace(task, problem=replace(task.problem, budgets=budgets))


def with_back_offs(plant: Plant, task: Task, recent_error: Array) -> Task:
    """Add room at the limits for the next period's prediction error."""
    if task.is_prescribed:
        return task
    problem = backed_off(plant, task.problem, recent_error)
    return task if problem is task.problem else replace(task, problem=problem)


def with_limits_first(plant: Plant, task: Task) -> Task:
    """Let the plant leave its region where it must, to be ready for a limit that is about to move.

    The region and its h were designed for the present limits, and know nothing of the next.
    """
    problem = task.problem
    if task.region is None or task.is_prescribed or not moves_a_limit(plant, problem):
        return task
    factor = min(yielding_firmness(plant, task.region) / problem.objective.firmness, 1.0)
    objective = replace(problem.objective, region_firmness=factor)
    return replace(task, problem=replace(problem, objective=objective), max_fill=np.inf)


class TaskSetter:
    """Chooses the mode of a plant that has regions, by where its state is, and poses the task."""

    def __init__(self, plant: Plant, integrator: Integrator, planner: TransitionPlanner) -> None:
        self._plant = plant
        self._integrator = integrator
        self._planner = planner
        self.durations = lempc.stage_durations(plant)
        self._limits = lempc.working_limits(plant)
        self._has_own_target = plant.file.control.method in _OWN_TARGET
        self._objective = functools.lru_cache(maxsize=_KEPT_OBJECTIVES)(self._new_objective)
        self.all_room = AllRoom(plant)

    def task(
        self,
        situation: Situation,
        goal: Goal,
        regime: Regime,
        memory: Memory,
        plan: Trajectory | None,
    ) -> Task:
        """Return the task for the `regime`. `plan` is the transition that is under way, if any."""
        plant = self._plant
        region = regime.region
        planned = goal.window_plan.expected if goal.window_plan else ()
        durations = in_step_with_cycles(plant, situation, self.durations, planned)
        stages = lay_out(plant, situation, durations, early=plant.ready_margin)
        if goal.window_plan:
            # A horizon that outlasts the stock would otherwise overfill the store, to no purpose.
            stages = with_returns(plant, situation, stages, planned)
            return self._following(situation, goal.window_plan, regime, stages)

        if problem := self.all_room.problem(situation, goal, regime, stages.durations):
            return Task(Mode.ECONOMIC, problem, region, np.inf, calm=plant.calm)

        fill = region.fill(situation.state)
        is_still_arriving = memory.mode is Mode.TRANSITION and fill > region.inner_fill
        if fill <= 1 and not is_still_arriving:
            return self._staying_inside(situation, regime, memory, stages, fill)

        origin = memory.origin
        if origin and self._explicit_arrives(situation, goal, origin, region, stages):
            return self._inside(situation, origin, stages, origin.region.fill(situation.state), 0.0)

        span = STAGE_COUNT * plant.period
        if plan:
            span = self._planner.next_span(plan, region, situation)
        return Task(Mode.TRANSITION, self._planner.problem(situation, region, span), region, np.inf)

    def _following(
        self, situation: Situation, plan: WindowPlan, regime: Regime, stages: Stages
    ) -> Task:
        """Return the task of tracking a window's plan. It puts no bound on V."""
        plant = self._plant
        region = regime.region
        reference = plan.reference.after(situation.time)
        states = reference.states_at(stages.ends)
        inputs = reference.inputs_at(middles(stages.durations))
        objective = lempc.following_objective(plant, states, inputs)
        # A plant that can run away would swing about the plan for a little more profit.
        if not self.all_room.can_run_away(regime):
            objective = lempc.thrifty(plant, objective, regime, float(stages.ends[-1]), situation)
        problem = Problem(
            situation.state,
            situation.disturbances,
            stages,
            objective,
            region,
            np.full(len(stages), np.inf),
            *self._limits,
            outlook=plant.equipment.outlook(situation, stages.durations),
        )
        return Task(Mode.WINDOW_PLAN, problem, region, np.inf)

    def _staying_inside(
        self, situation: Situation, regime: Regime, memory: Memory, stages: Stages, fill: float
    ) -> Task:
        """Return the task of a plant that is in the region where it is wanted."""
        plant = self._plant
        is_mode_2 = self._is_time_for_mode_2(situation, memory)
        tracks_center = plant.file.tracking is not None and not self._has_own_target
        floor = _TRACKING_CORE if is_mode_2 or tracks_center else regime.region.inner_fill
        stages = only_towards_rest(plant, stages, regime.configuration)
        task = self._inside(situation, regime, stages, fill, floor)
        if is_mode_2 and task.mode is Mode.ECONOMIC:
            return replace(task, mode=Mode.CONTRACTING)
        return task

    def _is_time_for_mode_2(self, situation: Situation, memory: Memory) -> bool:
        """Return whether the plant file's `mode_2_after` has passed since the first cycle."""
        switch = self._plant.file.control.mode_2_after
        if switch is None:
            return False
        elapsed = situation.time - (memory.ledger.origin or 0.0)
        return elapsed >= switch - _TIME_ROUNDING * self._plant.period

    def _inside(
        self, situation: Situation, regime: Regime, stages: Stages, fill: float, floor: float
    ) -> Task:
        """Return a task in which the `fill` may rise to `floor`, and above that must fall as by h.

        Lao bounds dV/dt at the sampling instant. This bounds V one period on, which is what
        the proof needs, and still holds when the period is long beside the plant's fast modes.
        """
        plant = self._plant
        region = regime.region
        bound = floor
        max_fill = 1.0
        mode = Mode.ECONOMIC
        if fill > floor + FILL_TOLERANCE:
            bound = max(floor, self._fill_after_explicit_move(situation, region, stages))
            max_fill = min(bound + _CHECK_SLACK, 1.0)
            # Noise takes the estimate back and forth over the floor. That is not worth a new mode.
            noise_band = (INNER_FILL - region.inner_fill) / 2
            if fill > floor + noise_band:
                mode = Mode.CONTRACTING
        if self._has_own_target or plant.file.tracking:
            mode = Mode.TRACKING
        problem = Problem(
            situation.state,
            situation.disturbances,
            stages,
            self._objective(regime),
            region,
            np.full(len(stages), bound),
            *self._limits,
            outlook=plant.equipment.outlook(situation, stages.durations),
        )
        return Task(mode, problem, region, max_fill, calm=plant.calm)

    def _fill_after_explicit_move(
        self, situation: Situation, region: Region, stages: Stages
    ) -> float:
        """Return V/level at the next cycle under h, and never more than one."""
        move = stages.admit(region.feedback(situation.state))
        reached = self._advance(situation, situation.state, move, stages.step)
        return 1.0 if reached is None else min(region.fill(reached), 1.0)

    def _new_objective(self, regime: Regime) -> Objective:
        plant = self._plant
        if self._has_own_target:
            best = regime.best
            objective = lempc.tracking_objective(plant, regime)
            return replace(objective, state_target=best.states, input_target=best.inputs)
        return lempc.own_objective(plant, regime, self.durations.cumsum()[-1])

    def _explicit_arrives(
        self, situation: Situation, goal: Goal, origin: Regime, target: Region, stages: Stages
    ) -> bool:
        """Test Lao's Assumption 1 with N ≥ N*: the h of the present region leads into the next.

        It has to get there within the limits, within the horizon, and before the hand-over.
        """
        plant = self._plant
        region = origin.region
        has_its_actuators = situation.out <= set(origin.configuration.offline)
        if not (has_its_actuators and region.contains(situation.state)):
            return False
        if target.fill(region.center) >= target.inner_fill:
            return False

        first_start = min((outage.start for outage in goal.preparing), default=np.inf)
        spare_seconds = first_start - situation.time - hand_over_margin(plant)
        state = situation.state
        inputs = stages.previous
        in_time = int((stages.ends <= spare_seconds).sum())
        for stage in range(min(plant.file.control.horizon, in_time)):
            inputs = stages.admit(region.feedback(state), stage, inputs)
            reached = self._advance(situation, state, inputs, stages.durations[stage])
            if reached is None or plant.limit_excess(reached).max() > LIMIT_TOLERANCE:
                return False
            if target.fill(reached) <= target.inner_fill:
                return True
            state = reached
        return False

    def _advance(
        self, situation: Situation, state: Array, inputs: Array, seconds: float
    ) -> Array | None:
        """Return the state some seconds on, or None if the model diverges."""
        try:
            motion = self._integrator.advance(state, inputs, situation.disturbances, seconds)
        except IntegrationError:
            return None
        return motion.end
