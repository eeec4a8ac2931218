"""Sequential distributed LEMPC (Chen, Heidarinejad, Liu and Christofides, 2012)."""

import contextlib
from collections.abc import Iterable
from dataclasses import replace
from typing import Protocol

import numpy as np

from gateway.control.mpc.optimizer import Attempt, Optimizer
from gateway.control.mpc.task import Task
from gateway.control.mpc.trial import try_move
from gateway.control.solver.problem import Trajectory
from gateway.model import Array, IntegrationError, Integrator, Mask, Plant, middles


class Agents(Protocol):
    def solve(self, group: str, task: Task, guess: Trajectory) -> Attempt | None:
        """None if that group's agent is late or lost."""


class LocalAgents:
    def __init__(self, optimizer: Optimizer) -> None:
        self._optimizer = optimizer

    def solve(self, group: str, task: Task, guess: Trajectory) -> Attempt:
        return self._optimizer.optimize(task, guess)


class Sequence:
    """Each agent optimizes its own inputs, given the plans of those before it and h for the rest.

    h is always open to an agent, so each can keep the bound on V that h keeps.
    """

    def __init__(
        self, plant: Plant, integrator: Integrator, central: Optimizer, agents: Agents | None
    ) -> None:
        self._plant, self._integrator, self._central = plant, integrator, central
        self._agents = agents or LocalAgents(central)

    def optimize(self, task: Task, last_plan: Trajectory | None, turn: int) -> Attempt:
        stages = task.problem.stages
        free = np.any(stages.lower < stages.upper, axis=0)
        groups = [
            name for name, inputs in self._plant.groups.items() if np.take(free, inputs).any()
        ]
        if self._plant.file.sequential.strategy == 2 and last_plan and groups:
            # One agent a period. If the others' old plans leave it no clean move, all solve.
            place = turn % len(groups)
            alone = self._in_turn(task, last_plan, [groups[place]], earlier=groups[:place])
            if alone.trial and alone.trial.clean and not alone.absent:
                return alone
        best = self._in_turn(task, last_plan, groups, earlier=[])
        if best.plan is None or best.trial is None or best.trial.clean:
            return best
        # h keeps the region but may not keep a limit, which can take several agents at once, or
        # even the inputs of one that is lost.
        guess, absent = best.plan, best.absent
        tasks = [_only_for(task, ~self._inputs_of(absent), guess.inputs)] if absent else []
        for joint in (self._central.optimize(each, guess) for each in (*tasks, task)):
            if joint.trial and best.trial and joint.trial.flaws < best.trial.flaws:
                best = replace(joint, absent=absent)
            if best.trial and best.trial.clean:
                break
        return best

    def _in_turn(
        self, task: Task, last_plan: Trajectory | None, groups: list[str], earlier: list[str]
    ) -> Attempt:
        plan, decided = last_plan, self._inputs_of(earlier)
        solved, absent, trouble = not groups, [], "no agent answered"
        for group in groups:
            own = self._inputs_of([group])
            # What it planned last time is its first guess, but the others must not count on that.
            assumed = self._roll_out(task, plan, decided & ~own)
            attempt = self._agents.solve(
                group, _only_for(task, own, assumed.inputs), plan or assumed
            )
            if attempt and attempt.plan:
                kept = (
                    plan.inputs_at(middles(task.problem.stages.durations))
                    if plan
                    else assumed.inputs
                )
                plan = replace(
                    attempt.plan, inputs=np.where(own | decided, attempt.plan.inputs, kept)
                )
                solved, decided = True, decided | own
            else:
                absent += [] if attempt else [group]
                trouble, decided = attempt.trouble if attempt else trouble, decided & ~own
        whole = self._roll_out(task, plan, decided)
        trial = try_move(self._plant, self._integrator, task, whole.inputs[0])
        if not solved and (trial.clean or trial.fault):
            return Attempt(trouble=trouble, absent=tuple(absent))
        if trial.fault:
            return Attempt(trouble=f"the agents' move failed its check, as {trial.fault}")
        return Attempt(
            replace(whole, prices=plan.prices if plan else None), trial, absent=tuple(absent)
        )

    def _inputs_of(self, groups: Iterable[str]) -> Mask:
        members = [index for group in groups for index in self._plant.groups[group]]
        return np.isin(np.arange(len(self._plant.inputs)), members)

    def _roll_out(self, task: Task, plan: Trajectory | None, planned: Mask) -> Trajectory:
        """The horizon with the `planned` inputs from the plan, and the others from h."""
        problem, stages = task.problem, task.problem.stages
        if plan and planned.all() and np.array_equal(plan.ends, stages.ends):
            return plan
        wanted = plan.inputs_at(middles(stages.durations)) if plan else np.zeros_like(stages.lower)
        state, inputs, moves, path = problem.state, stages.previous, [], []
        for stage, seconds in enumerate(stages.durations):
            chosen = np.where(planned, wanted[stage], task.region.feedback(state))
            inputs = stages.admit(chosen, stage, inputs)
            expected = problem.disturbances if problem.outlook is None else problem.outlook[stage]
            with contextlib.suppress(IntegrationError):
                state = self._integrator.advance(state, inputs, expected, seconds).end
            moves.append(inputs)
            path.append(state)
        return Trajectory(stages.ends, np.array(moves), stages.ends, np.array(path))


def _only_for(task: Task, own: Mask, others: Array) -> Task:
    problem, stages = task.problem, task.problem.stages
    lower, upper = (np.where(own, bounds, others) for bounds in (stages.lower, stages.upper))
    budgets = tuple(budget for budget in problem.budgets if own[budget.actuator])
    pinned = replace(stages, lower=lower, upper=upper)
    return replace(task, problem=replace(problem, stages=pinned, budgets=budgets))
