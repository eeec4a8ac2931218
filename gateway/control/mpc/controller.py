"""One control step: pick the regime and the mode, solve, check the move, fall back if need be."""

import itertools
from dataclasses import replace

import numpy as np

from gateway.control.design.design import Regime
from gateway.control.design.transition import STAGE_COUNT, TransitionPlanner
from gateway.control.methods.lower_layer import next_leg
from gateway.control.methods.sensitivity import SensitivityControl
from gateway.control.methods.sequential import Agents, Sequence
from gateway.control.mpc.caution import Expectation, at_landing, backed_off, surprise_of
from gateway.control.mpc.decision import Decision, Memory, Mode, Source
from gateway.control.mpc.explain import explain
from gateway.control.mpc.goal import Goal
from gateway.control.mpc.optimizer import Attempt, Optimizer
from gateway.control.mpc.parking import rank_candidates
from gateway.control.mpc.priorities import giving_way
from gateway.control.mpc.task import Task, TaskSetter
from gateway.control.mpc.trial import Trial, try_move
from gateway.control.solver.problem import Trajectory
from gateway.control.solver.solvers import Solvers
from gateway.control.windows.hold import Holding, HoldPlanner, first_break
from gateway.model import Array, Integrator, Plant, Situation


class Controller:
    """It keeps no state of its own: the same arguments give the same decision."""

    def __init__(self, plant: Plant, solvers: Solvers, agents: Agents | None = None) -> None:
        """`agents` solve for the groups of the sequential method, if that is not done here."""
        self._plant, self._solvers = plant, solvers
        self._integrator = Integrator(plant, tolerance=1e-6, profit=False)
        self._planner = TransitionPlanner(plant, solvers)
        self._optimizer = Optimizer(plant, solvers, self._integrator)
        self._sequence = Sequence(plant, self._integrator, self._optimizer, agents)
        self._sensitivity = SensitivityControl(plant, self._integrator)
        self._holds = HoldPlanner(plant, solvers)
        self._tasks = TaskSetter(plant, self._integrator, self._planner)

    def build_solvers(self, *, fallbacks: bool) -> None:
        """Build now what a step would otherwise have to."""
        for count in (len(self._tasks.durations), STAGE_COUNT):
            self._solvers.build(count, fallback=fallbacks)

    def step(self, situation: Situation, goal: Goal, memory: Memory) -> Decision:
        memory = replace(memory, ledger=memory.ledger.updated(self._plant, situation))
        situation = at_landing(self._integrator, situation)
        leg = goal.upper_plan and next_leg(goal.upper_plan, situation, self._tasks.durations)
        regime = leg.regime if leg else self._choose_regime(situation, goal, memory)
        holding = self._holding(situation, goal, regime, memory)
        task, plan = self._task(situation, goal, regime, memory, holding)
        if leg and task.mode is Mode.TRACKING and task.region is regime.region:
            task = leg.aimed(task)
        age = situation.time - memory.planned_at
        surprise = surprise_of(self._plant, situation, memory.expectation, age)
        if task.mode is not Mode.HOLDING:
            task = replace(task, problem=backed_off(self._plant, task.problem, surprise))

        attempt = self._optimize(situation, task, plan, memory.turn)
        hold_time = holding.hold_time if holding else None
        if task.mode is Mode.TRANSITION and situation.out and attempt.plan and not hold_time:
            hold_time = first_break(self._plant, situation.state, attempt.plan)
        memory = replace(
            memory, turn=memory.turn + 1, hold_time=hold_time.seconds if hold_time else None
        )
        if attempt.plan is None or attempt.trial is None:
            decision = self._fall_back(situation, goal, regime, task, memory, attempt.trouble)
        else:
            inputs, end = attempt.trial.inputs, attempt.trial.end
            expectation = None if end is None else Expectation(inputs, end, surprise)
            memory = replace(
                memory, plan=attempt.plan, planned_at=situation.time, expectation=expectation
            )
            decision = self._decide(situation, goal, regime, task, memory, inputs, Source.OPTIMIZER)
        if hold_time and hold_time.name and situation.out:
            reason = f"{decision.reason} At this rate {hold_time.forecast(self._plant)}."
            decision = replace(decision, reason=reason)
        if (yielding := giving_way(self._plant, attempt.plan)) or attempt.absent or hold_time:
            return replace(
                decision, absent=attempt.absent, hold_time=hold_time, giving_way=yielding
            )
        return decision

    def step_without_solver(
        self, situation: Situation, goal: Goal, memory: Memory, cause: str
    ) -> Decision:
        """The decision for a cycle whose solve is late or lost."""
        memory = replace(memory, ledger=memory.ledger.updated(self._plant, situation))
        regime = memory.regime if memory.regime in goal.regimes else goal.regimes[0]
        assert regime is not None
        task = self._tasks.task(situation, goal, regime, memory, None)
        return self._fall_back(situation, goal, regime, task, memory, cause)

    def _holding(
        self, situation: Situation, goal: Goal, regime: Regime, memory: Memory
    ) -> Holding | None:
        """Where there is no region: to steer by if there is no plan, or to count down."""
        soon = situation.time + self._plant.ready_margin + 2 * self._plant.period
        is_near = situation.out or any(each.start <= soon for each in goal.preparing)
        if goal.exposed and (is_near or not goal.window_plan):
            return self._holds.longest(situation, regime, memory.hold_time)
        return None

    def _task(
        self,
        situation: Situation,
        goal: Goal,
        regime: Regime,
        memory: Memory,
        holding: Holding | None,
    ) -> tuple[Task, Trajectory | None]:
        """With a first guess."""
        if holding and not goal.window_plan:
            return Task(Mode.HOLDING, holding.problem, regime.region, np.inf), holding.plan
        plan = _rest_of_plan(memory, situation)
        under_way = memory.mode is Mode.TRANSITION and memory.regime == regime
        task = self._tasks.task(situation, goal, regime, memory, plan if under_way else None)
        if task.mode is Mode.TRANSITION and not under_way:
            plan = self._planner.search(situation, regime.region)
            task = self._tasks.task(situation, goal, regime, memory, plan)
        has_arrived = task.mode.keeps_region and memory.mode and not memory.mode.keeps_region
        if has_arrived or memory.out - situation.out:
            task = replace(task, is_new=True)
        return task, plan

    def _optimize(
        self, situation: Situation, task: Task, plan: Trajectory | None, turn: int
    ) -> Attempt:
        """The distributed methods work inside a region. Any other way is planned centrally."""
        method = self._plant.file.control.method if task.mode.keeps_region else "central"
        if method == "sequential":
            return self._sequence.optimize(task, plan, turn)
        if method == "sensitivity" and (attempt := self._sensitivity.optimize(situation, task)):
            return attempt
        return self._optimizer.optimize(task, plan)

    def _choose_regime(self, situation: Situation, goal: Goal, memory: Memory) -> Regime:
        if memory.regime is not None and memory.regime in goal.regimes:
            return memory.regime
        if len(goal.regimes) == 1:
            return goal.regimes[0]
        return rank_candidates(self._plant, self._planner, situation, goal.regimes)[0].regime

    def _fall_back(
        self,
        situation: Situation,
        goal: Goal,
        regime: Regime,
        task: Task,
        memory: Memory,
        cause: str,
    ) -> Decision:
        """The rest of the last good plan, then h, then back to the DCS."""
        explicit, plan = self._try_explicit(task), _rest_of_plan(memory, situation)
        if plan is None and goal.window_plan:
            plan = goal.window_plan.reference.after(situation.time)
        planned = (
            self._try(task, plan.inputs_at(np.array([self._plant.period / 2]))[0]) if plan else None
        )
        if planned and not planned.fault and not explicit.outdoes(planned):
            inputs, source = planned.inputs, Source.LAST_PLAN
        elif not explicit.fault and (
            task.region.contains(situation.state)
            or explicit.fill < task.region.fill(situation.state)
        ):
            inputs, source = explicit.inputs, Source.EXPLICIT
        else:
            inputs, source = situation.positions, Source.SHED
        return self._decide(situation, goal, regime, task, memory, inputs, source, cause)

    def _decide(
        self,
        situation: Situation,
        goal: Goal,
        regime: Regime,
        task: Task,
        memory: Memory,
        inputs: Array,
        source: Source,
        cause: str = "",
    ) -> Decision:
        origin = regime if regime.region.contains(situation.state) else memory.origin
        stages = task.problem.stages
        return Decision(
            inputs=inputs,
            mode=task.mode,
            source=source,
            regime=regime,
            value=regime.region.value(situation.state),
            reason=explain(situation, goal, regime, task.mode, source, cause),
            resting=frozenset(
                itertools.compress(self._plant.inputs.names, stages.lower[0] == stages.upper[0])
            ),
            shelter=origin if origin and origin.region.contains(situation.state) else None,
            memory=replace(memory, mode=task.mode, regime=regime, origin=origin, out=situation.out),
            covered=goal.window_plan.covers(self._plant, situation)
            if goal.window_plan
            else frozenset(),
        )

    def _try(self, task: Task, inputs: Array) -> Trial:
        return try_move(self._plant, self._integrator, task, inputs)

    def _try_explicit(self, task: Task) -> Trial:
        return self._try(task, task.region.feedback(task.problem.state))


def _rest_of_plan(memory: Memory, situation: Situation) -> Trajectory | None:
    age = situation.time - memory.planned_at
    fresh = memory.plan is not None and 0 <= age < 0.999 * memory.plan.ends[-1]
    return memory.plan.after(age) if fresh and memory.plan else None
