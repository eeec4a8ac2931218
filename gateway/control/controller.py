"""One control step: pick the haven and the mode, solve, check the move, fall back if need be."""

import itertools
from dataclasses import replace

import numpy as np

from gateway.control.decision import Decision, Memory, Mode, Source
from gateway.control.explain import explain
from gateway.control.goal import Goal
from gateway.control.lower_layer import next_leg
from gateway.control.optimizer import Attempt, Optimizer
from gateway.control.parking import rank_candidates
from gateway.control.sensitivity import SensitivityControl
from gateway.control.sequential import Agents, Sequence
from gateway.control.task import Task, TaskSetter
from gateway.control.trial import Trial, try_move
from gateway.design.design import Haven
from gateway.design.transition import STAGE_COUNT, TransitionPlanner
from gateway.model.arrays import Array
from gateway.model.integrator import Integrator
from gateway.model.plant import Plant
from gateway.model.schedule import Situation
from gateway.solver.problem import Trajectory
from gateway.solver.solvers import Solvers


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
        self._tasks = TaskSetter(plant, self._integrator, self._planner)

    def build_solvers(self, *, fallbacks: bool) -> None:
        """Build now what a step would otherwise have to."""
        for count in (len(self._tasks.durations), STAGE_COUNT):
            self._solvers.build(count, fallback=fallbacks)

    def step(self, situation: Situation, goal: Goal, memory: Memory) -> Decision:
        memory = replace(memory, ledger=memory.ledger.updated(self._plant, situation))
        leg = goal.course and next_leg(goal.course, situation, self._tasks.durations)
        haven = leg.haven if leg else self._choose_haven(situation, goal, memory)
        plan = _rest_of_plan(memory, situation)
        under_way = memory.mode is Mode.TRANSITION and memory.haven == haven
        task = self._tasks.task(situation, goal, haven, memory, plan if under_way else None)
        if task.mode is Mode.TRANSITION and not under_way:
            plan = self._planner.search(situation, haven.region)
            task = self._tasks.task(situation, goal, haven, memory, plan)
        if leg and task.mode is Mode.TRACKING and task.region is haven.region:
            task = leg.aimed(task)

        attempt = self._optimize(situation, task, plan, memory.turn)
        memory = replace(memory, turn=memory.turn + 1)
        if attempt.plan is None or attempt.trial is None:
            decision = self._fall_back(situation, goal, haven, task, memory, attempt.trouble)
        else:
            memory = replace(memory, plan=attempt.plan, planned_at=situation.time)
            inputs = attempt.trial.inputs
            decision = self._decide(situation, goal, haven, task, memory, inputs, Source.OPTIMIZER)
        return replace(decision, absent=attempt.absent) if attempt.absent else decision

    def step_without_solver(
        self, situation: Situation, goal: Goal, memory: Memory, cause: str
    ) -> Decision:
        """The decision for a cycle whose solve is late or lost."""
        memory = replace(memory, ledger=memory.ledger.updated(self._plant, situation))
        haven = memory.haven if memory.haven in goal.havens else goal.havens[0]
        assert haven is not None
        task = self._tasks.task(situation, goal, haven, memory, None)
        return self._fall_back(situation, goal, haven, task, memory, cause)

    def _optimize(
        self, situation: Situation, task: Task, plan: Trajectory | None, turn: int
    ) -> Attempt:
        """The distributed methods work inside a region. The way into one is planned centrally."""
        method = "central" if task.mode is Mode.TRANSITION else self._plant.file.control.method
        if method == "sequential":
            return self._sequence.optimize(task, plan, turn)
        if method == "sensitivity" and (attempt := self._sensitivity.optimize(situation, task)):
            return attempt
        return self._optimizer.optimize(task, plan)

    def _choose_haven(self, situation: Situation, goal: Goal, memory: Memory) -> Haven:
        if memory.haven is not None and memory.haven in goal.havens:
            return memory.haven
        if len(goal.havens) == 1:
            return goal.havens[0]
        return rank_candidates(self._plant, self._planner, situation, goal.havens)[0].haven

    def _fall_back(
        self, situation: Situation, goal: Goal, haven: Haven, task: Task, memory: Memory, cause: str
    ) -> Decision:
        """The rest of the last good plan, then h, then back to the DCS."""
        explicit, plan = self._try_explicit(task), _rest_of_plan(memory, situation)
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
        return self._decide(situation, goal, haven, task, memory, inputs, source, cause)

    def _decide(
        self,
        situation: Situation,
        goal: Goal,
        haven: Haven,
        task: Task,
        memory: Memory,
        inputs: Array,
        source: Source,
        cause: str = "",
    ) -> Decision:
        origin = haven if haven.region.contains(situation.state) else memory.origin
        stages = task.problem.stages
        return Decision(
            inputs=inputs,
            mode=task.mode,
            source=source,
            haven=haven,
            value=haven.region.value(situation.state),
            reason=explain(situation, goal, haven, task.mode, source, cause),
            resting=frozenset(
                itertools.compress(self._plant.inputs.names, stages.lower[0] == stages.upper[0])
            ),
            shelter=origin if origin and origin.region.contains(situation.state) else None,
            memory=replace(memory, mode=task.mode, haven=haven, origin=origin),
        )

    def _try(self, task: Task, inputs: Array) -> Trial:
        return try_move(self._plant, self._integrator, task, inputs)

    def _try_explicit(self, task: Task) -> Trial:
        return self._try(task, task.region.feedback(task.problem.state))


def _rest_of_plan(memory: Memory, situation: Situation) -> Trajectory | None:
    age = situation.time - memory.planned_at
    fresh = memory.plan is not None and 0 <= age < 0.999 * memory.plan.ends[-1]
    return memory.plan.after(age) if fresh and memory.plan else None
