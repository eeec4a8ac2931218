"""One control step, which is the same for every plant.

A step books the averaged inputs, allows for the delay until its write lands, and has the plant's
formulation pose the problem. It adds the budgets and the back-offs, has the problem solved, and
checks the move on the accurate model. With no good move it falls back. Its result is a decision
with a reason and a guarantee, and the memory for the next step.

The *formulation* is the kind of MPC that the plant needs, and its problem for one step is a *task*.
The *situation* is the estimated state with the calendar, and the *goal* is where that calendar
wants the plant: in a *regime*, which is a steady state with any stability region around it, or on a
plan. A *budget* is the horizon's share of an input's required average. The *guarantee* says which
actuators the plant can do without.
"""

import functools
import itertools
from dataclasses import replace

from gateway.control.design.design import Regime
from gateway.control.formulations import formulation_for
from gateway.control.methods.sequential import Agents
from gateway.control.mpc.caution import Expectation, at_landing, at_next_reading, prediction_error
from gateway.control.mpc.decision import Decision, Memory, Source
from gateway.control.mpc.explain import explain
from gateway.control.mpc.fallback import Move, fall_back
from gateway.control.mpc.formulation import Endurance
from gateway.control.mpc.goal import Goal
from gateway.control.mpc.priorities import giving_way
from gateway.control.mpc.readiness import guaranteed
from gateway.control.mpc.task import Task, completed, with_back_offs, with_limits_first
from gateway.control.mpc.warm_start import WarmStart
from gateway.control.solver.solvers import Solvers
from gateway.model import Plant, Situation


class Controller:
    """The MPC of one plant. It keeps no state: the same arguments give the same decision."""

    def __init__(self, plant: Plant, solvers: Solvers, agents: Agents | None = None) -> None:
        """`agents` solve for the groups of the sequential method, if that is not done here."""
        self._plant = plant
        self._formulation = formulation_for(plant, solvers, agents)
        self._warm_start = WarmStart(plant, self._step_from)

    def build_solvers(self, *, fallbacks: bool) -> None:
        """Build now what a step would otherwise have to, with the `fallbacks` solvers if asked."""
        self._formulation.build_solvers(fallbacks=fallbacks)

    def prepare(self, expected: Situation, goal: Goal, memory: Memory) -> None:
        """Do what can be done for a step before its measurement arrives. It only saves time."""
        memory = self._primed(expected, goal, memory)
        self._formulation.prepare(expected, goal, self._booked(expected, memory))

    def step(self, situation: Situation, goal: Goal, memory: Memory) -> Decision:
        """Decide this cycle's move. `memory` is that of the last decision, or a new one."""
        return self._step_from(situation, goal, self._primed(situation, goal, memory))

    def step_without_solver(
        self, situation: Situation, goal: Goal, memory: Memory, cause: str
    ) -> Decision:
        """Decide on a fallback move, for a cycle whose solve is late or lost for that `cause`."""
        memory = self._booked(situation, memory)
        regime, task, endurance = self._formulation.pose_without_solver(situation, goal, memory)
        task = with_limits_first(self._plant, task)
        move = self._fall_back(situation, goal, memory, task, cause)
        return self._decision(situation, goal, memory, regime, task, move, endurance)

    def _step_from(self, situation: Situation, goal: Goal, memory: Memory) -> Decision:
        """Take a step from exactly this memory, with no warm start put into it."""
        plant = self._plant
        formulation = self._formulation
        memory = self._booked(situation, memory)
        situation, memory = formulation.filtered(situation, memory)
        situation = at_landing(formulation.integrator, situation)
        plan_age = situation.time - memory.planned_at
        error = prediction_error(plant, situation, memory.expectation, plan_age)

        posed = formulation.pose(situation, goal, memory)
        task = completed(plant, situation, goal, memory, posed.regime, posed.task)
        task = with_back_offs(plant, task, error)
        task = with_limits_first(plant, task)
        backup_move = functools.partial(formulation.backup_move, task)
        attempt = posed.solve(task).vetted(plant, formulation.integrator, task, backup_move)
        endurance = posed.endurance(attempt.plan)

        hold_seconds = endurance.hold_time.seconds if endurance.hold_time else None
        turn = memory.turn + 1
        if attempt.plan is None or attempt.trial is None:
            memory = replace(memory, turn=turn, hold_time=hold_seconds)
            move = self._fall_back(situation, goal, memory, task, attempt.trouble)
        else:
            trial = attempt.trial
            move = Move(trial.inputs, Source.OPTIMIZER)
            expectation = None
            if trial.end is not None:
                seconds = task.step(plant)
                end = at_next_reading(plant, situation, trial.inputs, trial.end, seconds)
                expectation = Expectation(trial.inputs, end, error, seconds)
            memory = replace(
                memory,
                turn=turn,
                hold_time=hold_seconds,
                plan=attempt.plan,
                planned_at=situation.time,
                expectation=expectation,
            )
        decision = self._decision(situation, goal, memory, posed.regime, task, move, endurance)
        yielding = giving_way(plant, attempt.plan)
        if yielding or attempt.absent:
            decision = replace(decision, absent=attempt.absent, giving_way=yielding)
        return decision

    def _primed(self, situation: Situation, goal: Goal, memory: Memory) -> Memory:
        if not self._formulation.starts_warm:
            return memory
        return self._warm_start.primed(situation, goal, memory)

    def _booked(self, situation: Situation, memory: Memory) -> Memory:
        """Return the memory with the averaged inputs' spending, and with any hand-back, noted."""
        if memory.out - situation.out:
            memory = replace(memory, handed_back_at=situation.time)
        return replace(memory, ledger=memory.ledger.updated(self._plant, situation))

    def _fall_back(
        self, situation: Situation, goal: Goal, memory: Memory, task: Task, cause: str
    ) -> Move:
        last_plan = self._formulation.last_plan(situation, goal, memory)
        return fall_back(self._plant, self._formulation, situation, task, last_plan, cause)

    def _decision(
        self,
        situation: Situation,
        goal: Goal,
        memory: Memory,
        regime: Regime,
        task: Task,
        move: Move,
        endurance: Endurance,
    ) -> Decision:
        """Put a move together with its reason, its guarantee and the next step's memory."""
        plant = self._plant
        state = situation.state
        is_inside = regime.contains(state)
        origin = regime if is_inside else memory.origin
        is_sheltered = is_inside or (origin is not None and origin.contains(state))

        reason = explain(situation, goal, regime, task.mode, move.source, move.cause)
        hold_time = endurance.hold_time
        if hold_time and hold_time.name and situation.out:
            reason = f"{reason} {hold_time.outlook(plant)}"

        stages = task.problem.stages
        is_pinned = (stages.lower[0] == stages.upper[0]).tolist()
        decision = Decision(
            inputs=move.inputs,
            mode=task.mode,
            source=move.source,
            regime=regime,
            value=regime.region.value(state) if regime.has_region else 0.0,
            reason=reason,
            resting=frozenset(itertools.compress(plant.inputs.names, is_pinned)),
            shelter=origin if is_sheltered else None,
            memory=replace(memory, mode=task.mode, regime=regime, origin=origin, out=situation.out),
            covered=endurance.covered,
            hold_time=hold_time,
            standbys=endurance.standbys,
        )
        return guaranteed(plant, situation, decision, lacks_hold_time=endurance.lacks_hold_time)
