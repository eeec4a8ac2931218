"""The Lyapunov-based economic MPC (LEMPC) of Lao, Ellis and Christofides (2014).

It serves plants without dead time or switched inputs. Each set of actuators out of service has a
stability region, and an explicit controller h that keeps the plant inside it. The problem is a
nonlinear program over a short horizon, which bounds the Lyapunov function V. Where no region
exists, the plant follows a window's plan or, with no plan, puts the first broken limit off for as
long as it can.

The time until that limit breaks is the *hold time*. A *regime* is a region with its best steady
state, the *goal* says which regimes or plan the calendar calls for, and a *task* is one step's
problem. A *transition* leads into a region from outside. The *hand-over* gives an actuator to the
crew, in cycles that are a *hand-over period* apart, which may be less than the control period.

A *leg* is the next stretch of an upper layer's plan. The *tail* is the long stages that a plant
gets while it uses all the room within its limits. A *review* solves a step again from other first
guesses. The *turn* counts the steps, and says which agent moves and when a review is due.
"""

import functools
from dataclasses import replace

import numpy as np

from gateway.control.design.design import Regime
from gateway.control.design.region import Region
from gateway.control.design.transition import STAGE_COUNT, TransitionPlanner, arrival, straight_to
from gateway.control.methods.lower_layer import next_leg
from gateway.control.methods.sensitivity import SensitivityControl
from gateway.control.methods.sequential import Agents, Sequence
from gateway.control.mpc.decision import Memory, Mode
from gateway.control.mpc.formulation import Endurance, PosedProblem
from gateway.control.mpc.goal import Goal, hand_over_margin
from gateway.control.mpc.optimizer import Attempt, Optimizer
from gateway.control.mpc.parking import rank_candidates
from gateway.control.mpc.restarts import is_review_due
from gateway.control.mpc.task import Task, TaskSetter, completed
from gateway.control.mpc.trial import CHECK_TOLERANCE
from gateway.control.solver.dormand_prince import MoveIntegrator
from gateway.control.solver.problem import Problem, Trajectory
from gateway.control.solver.solvers import Solvers
from gateway.control.solver.sqp import BRISK
from gateway.control.windows.hold import Holding, HoldPlanner, first_crossing
from gateway.model import Array, Integrator, Plant, Situation

_JITTER = 0.2
"""The share of a hand-over period by which a cycle may be early or late, and be on time.

It is more than a busy machine's delay, and too little to take one cycle for its neighbour.
"""
_USABLE_SHARE = 0.999
"""The share of a plan's span within which it is followed. At its very end no move is left."""


class RegionFormulation:
    """Poses and solves the LEMPC's problems. See `Formulation` for what each method is for."""

    def __init__(self, plant: Plant, solvers: Solvers, agents: Agents | None = None) -> None:
        """`agents` solve for the groups of the sequential method, if that is not done here."""
        self._plant = plant
        self._solvers = solvers
        self._method = plant.file.control.method
        self.starts_warm = self._method == "central"
        self.integrator: Integrator = MoveIntegrator(plant, CHECK_TOLERANCE, solvers.compiler)
        self._transitions = TransitionPlanner(plant, solvers)
        self._hold_planner = HoldPlanner(plant, solvers)
        self._tasks = TaskSetter(plant, self.integrator, self._transitions)
        self._optimizer = Optimizer(plant, solvers, self.integrator)
        self._sequence = Sequence(plant, self.integrator, self._optimizer, agents)
        self._sensitivity = SensitivityControl(plant, self.integrator)
        self._last_solved: tuple[Trajectory | None, Problem] | None = None
        """The last step's plan with its problem. No decision depends on it, only a preparation."""

    def build_solvers(self, *, fallbacks: bool) -> None:
        """Build the solvers for each kind of task, and Ipopt's too if `fallbacks`."""
        horizon = len(self._tasks.durations)
        for stage_count in {horizon, horizon + len(self._tasks.all_room.tail), STAGE_COUNT}:
            self._solvers.build(stage_count, fallback=fallbacks)

    def prepare(self, expected: Situation, goal: Goal, memory: Memory) -> None:
        """Linearize and condense along the last plan, as a real-time iteration does."""
        plant = self._plant
        is_central_sqp = self._method == "central" and plant.file.control.solver == "sqp"
        if not is_central_sqp or memory.mode is Mode.HOLDING:
            return
        plan = self._rest_of_plan(expected, memory)
        if plan is None:
            return
        problem = self._unchanged_problem(expected, goal, memory)
        if problem is None:
            regime = memory.regime or goal.regimes[0]
            transition = plan if memory.mode is Mode.TRANSITION else None
            task = self._tasks.task(expected, goal, regime, memory, transition)
            problem = completed(plant, expected, goal, memory, regime, task).problem
        self._solvers.sqp(len(problem.stages)).prepare(problem, plan, expected.positions)

    def filtered(self, situation: Situation, memory: Memory) -> tuple[Situation, Memory]:
        """Return both as they are: with no dead time, the estimate can be acted on at once."""
        return situation, memory

    def pose(self, situation: Situation, goal: Goal, memory: Memory) -> PosedProblem:
        """Choose the regime and the mode, and pose the problem that goes with them."""
        leg = None
        if goal.upper_plan:
            leg = next_leg(goal.upper_plan, situation, self._tasks.durations)
        regime = leg.regime if leg else self._choose_regime(situation, goal, memory)

        holding = None
        if self._needs_hold_time(situation, goal):
            holding = self._hold_planner.longest(situation, regime, memory.hold_time)

        guess: Trajectory | None
        if holding and not goal.window_plan:
            task = Task(Mode.HOLDING, holding.problem, regime.region, np.inf, is_prescribed=True)
            guess = holding.plan
        else:
            task, guess = self._task_and_guess(situation, goal, regime, memory)
        if leg and task.mode is Mode.TRACKING and task.region is regime.region:
            task = leg.aimed(task)

        solve = functools.partial(self._solve, situation, regime, guess, memory.turn)
        endurance = functools.partial(self._endurance, situation, goal, task.mode, holding)
        return PosedProblem(regime, task, solve, endurance)

    def pose_without_solver(
        self, situation: Situation, goal: Goal, memory: Memory
    ) -> tuple[Regime, Task, Endurance]:
        """Keep to the last regime if it is still wanted, since ranking others takes a solver."""
        regime = memory.regime
        if regime is None or regime not in goal.regimes:
            regime = goal.regimes[0]
        task = self._tasks.task(situation, goal, regime, memory, None)
        return regime, task, self._endurance(situation, goal, task.mode, None, None)

    def last_plan(self, situation: Situation, goal: Goal, memory: Memory) -> Trajectory | None:
        """Return the rest of the last step's plan or, once that has run out, of the window's."""
        plan = self._rest_of_plan(situation, memory)
        if plan is None and goal.window_plan:
            return goal.window_plan.reference.after(situation.time)
        return plan

    def backup_move(self, task: Task) -> Array:
        """Return the move of the explicit controller h."""
        return task.explicit_move(task.problem.state)

    def _unchanged_problem(self, expected: Situation, goal: Goal, memory: Memory) -> Problem | None:
        """Return the last step's problem, if nothing comes up within the horizon as time passes.

        The next then differs only in its state and its bounds, which a preparation does not use.
        """
        if self._last_solved is None or not (memory.mode and memory.mode.keeps_region):
            return None
        plan, problem = self._last_solved
        has_events = goal.preparing or expected.out or expected.forecast or problem.budgets
        if plan is not memory.plan or has_events or self._plant.has_extra_cycles:
            return None
        return problem

    def _choose_regime(self, situation: Situation, goal: Goal, memory: Memory) -> Regime:
        """Stay with the last regime if it is still wanted, or else take the best place to park."""
        if memory.regime is not None and memory.regime in goal.regimes:
            return memory.regime
        if len(goal.regimes) == 1:
            return goal.regimes[0]
        return rank_candidates(self._plant, self._transitions, situation, goal.regimes)[0].regime

    def _needs_hold_time(self, situation: Situation, goal: Goal) -> bool:
        """Return whether to work out the hold time, for an outage that has no region.

        It is needed for the countdown from the hand-over on, and to steer by if there is no plan.
        """
        if not goal.exposed:
            return False
        if situation.out or not goal.window_plan:
            return True
        soon = situation.time + hand_over_margin(self._plant)
        return any(outage.start <= soon for outage in goal.preparing)

    def _task_and_guess(
        self, situation: Situation, goal: Goal, regime: Regime, memory: Memory
    ) -> tuple[Task, Trajectory | None]:
        """Return the step's task, and the plan from which the solver is to start."""
        guess = self._rest_of_plan(situation, memory)
        is_under_way = memory.mode is Mode.TRANSITION and memory.regime == regime
        task = self._tasks.task(situation, goal, regime, memory, guess if is_under_way else None)
        if task.mode is Mode.TRANSITION and not is_under_way:
            guess = self._short_way(situation, task.problem, regime.region)
            if guess is None:
                guess = self._transitions.set_out(situation, regime.region)
                task = self._tasks.task(situation, goal, regime, memory, guess)
            else:
                task = replace(task, has_head_start=True)

        was_outside = memory.mode is not None and not memory.mode.keeps_region
        has_arrived = was_outside and task.mode.keeps_region
        handed_back = memory.out - situation.out
        if has_arrived or handed_back:
            task = replace(task, is_new=True)
        if handed_back and goal.window_plan:
            # The last step's plan did without the actuator, and may lie along an empty store.
            guess = goal.window_plan.reference.after(situation.time)
        return task, guess

    def _short_way(
        self, situation: Situation, problem: Problem, region: Region
    ) -> Trajectory | None:
        """Return the SQP's plan for a transition's shortest span, if it arrives within the limits.

        It mostly does, and in a tenth of the time of the planner's search by Ipopt.
        """
        if not self._solvers.tries_sqp_first:
            return None
        sqp = self._solvers.sqp(len(problem.stages))
        plan = sqp.solve(problem, straight_to(problem, region), BRISK).trajectory
        if plan and arrival(plan, region) and not self._transitions.harm(situation, plan):
            return plan
        return None

    def _solve(
        self, situation: Situation, regime: Regime, guess: Trajectory | None, turn: int, task: Task
    ) -> Attempt:
        """Solve by the plant file's method. The distributed ones work only inside a region."""
        method = self._method if task.mode.keeps_region else "central"
        if method == "sequential":
            return self._sequence.optimize(task, guess, turn)
        if method == "sensitivity":
            attempt = self._sensitivity.optimize(situation, task)
            if attempt is not None:
                return replace(attempt, is_vetted=True)
        attempt = self._optimizer.best_attempt(task, guess)
        is_flawed = attempt.trial is not None and bool(attempt.trial.excess)
        if is_review_due(self._plant, task, turn, is_urgent=is_flawed):
            attempt = self._optimizer.reviewed(task, attempt, regime.best)
        self._last_solved = attempt.plan, task.problem
        return attempt

    def _endurance(
        self,
        situation: Situation,
        goal: Goal,
        mode: Mode,
        holding: Holding | None,
        plan: Trajectory | None,
    ) -> Endurance:
        """Report the hold time, and the windows that the window's plan gets the plant through.

        A plant that is on its way to a region with an actuator already out may not get there
        within the limits. Its hold time is when the transition's `plan` crosses one.
        """
        plant = self._plant
        hold_time = None
        if holding:
            hold_time = holding.hold_time
        elif plan and mode is Mode.TRANSITION and situation.out:
            hold_time = first_crossing(plant, situation, plan)
        lacks_hold_time = holding is None and self._needs_hold_time(situation, goal)
        covered = goal.window_plan.covers(plant, situation) if goal.window_plan else frozenset()
        return Endurance(hold_time, lacks_hold_time, covered)

    def _rest_of_plan(self, situation: Situation, memory: Memory) -> Trajectory | None:
        """Return the last step's plan timed from now, unless it has run out.

        A cycle's jitter is ignored, so that the first guess is the one that was prepared for.
        """
        period = self._plant.period
        age = situation.time - memory.planned_at
        if abs(age - period) < _JITTER * self._plant.hand_over_period:
            age = period
        if memory.plan is None or not 0 <= age < _USABLE_SHARE * memory.plan.ends[-1]:
            return None
        return memory.plan.after(age)
