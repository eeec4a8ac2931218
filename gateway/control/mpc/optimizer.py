"""Solving one step's nonlinear MPC problem, with as little effort as gives a good move.

A *task* is that problem, with the bound that the move must keep on the Lyapunov function V. The
solvers work on a discretized model, so the first move of each plan gets a *trial* on the accurate
one. The trial is *clean* if it has neither of two *flaws*: an *excess* over a limit, or an
*overflow* of V above its bound. V is measured as a *fill*, which is one on the region's edge.

The attempts are, in order: one real-time iteration of sequential quadratic programming (SQP), the
SQP to convergence, the same with the limits tightened by what the trial saw, and Ipopt. The first
clean move is taken. A flawed move is *vetted*: it is dropped if the region's explicit controller h,
a linear state feedback, would be clean.
The SQP has no line search and would zigzag across a kink, so a plan that meets one goes to Ipopt.
"""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from gateway.control.design.steady import SteadyState
from gateway.control.design.transition import straight_to
from gateway.control.mpc.decision import Mode
from gateway.control.mpc.priorities import solve_by_priority
from gateway.control.mpc.restarts import CLEAR_GAIN, are_alike, other_guesses
from gateway.control.mpc.task import Task
from gateway.control.mpc.trial import Trial, try_move, vetted
from gateway.control.solver.deadline import seconds_left
from gateway.control.solver.problem import Problem, Solution, Solve, Trajectory
from gateway.control.solver.solvers import Solvers
from gateway.control.solver.sqp import BRISK, CAREFUL, REAL_TIME, RESUMED
from gateway.model import LIMIT_TOLERANCE, Array, Integrator, Plant

_CORRECTIONS = 3
"""How often the limits are tightened. Each time doubles the step, so more would overshoot."""
_HEADWAY = 0.9
"""Correcting goes on only while it brings the flaw below this share of what it was."""
_FILL_CORRECTION = 1.5
"""The bound on V is lowered by this many times its overflow, so that one correction is enough."""


@dataclass(frozen=True, eq=False)
class Attempt:
    """The outcome of solving a task: a plan with the trial of its first move, or a `trouble`."""

    plan: Trajectory | None = None
    trial: Trial | None = None
    trouble: str = ""
    """Why there is no plan."""
    absent: tuple[str, ...] = ()
    """The agents that were late or lost."""
    is_vetted: bool = False
    """Whether a method has accepted the move by its own rule, which lets its soft limits break."""

    def vetted(
        self, plant: Plant, integrator: Integrator, task: Task, backup_move: Callable[[], Array]
    ) -> "Attempt":
        """Return the attempt if its move can be used, and otherwise one that says why not."""
        if self.trial is None or self.trial.clean or self.is_vetted:
            return self
        trial = vetted(plant, integrator, task, self.trial, backup_move)
        if trial.fault:
            trouble = f"the solver's move failed its check, as {trial.fault}"
            return Attempt(trouble=trouble, absent=self.absent)
        return replace(self, trial=trial)


class Optimizer:
    """Solves the tasks of the region formulation centrally."""

    def __init__(self, plant: Plant, solvers: Solvers, integrator: Integrator) -> None:
        self._plant = plant
        self._solvers = solvers
        self._integrator = integrator

    def optimize(self, task: Task, last_plan: Trajectory | None) -> Attempt:
        """Return the best attempt, vetted against h. This is what each agent of a group does."""
        explicit_move = functools.partial(task.explicit_move, task.problem.state)
        attempt = self.best_attempt(task, last_plan)
        return attempt.vetted(self._plant, self._integrator, task, explicit_move)

    def best_attempt(self, task: Task, last_plan: Trajectory | None) -> Attempt:
        """Return the first clean attempt, or the least flawed once time or effort has run out."""
        best = Attempt()
        for attempt in self._attempts(task, last_plan):
            if best.trial is None or (attempt.trial and attempt.trial.flaws <= best.trial.flaws):
                best = attempt
            if (best.trial and best.trial.clean) or not seconds_left():
                break
        return best

    def reviewed(self, task: Task, attempt: Attempt, best: SteadyState) -> Attempt:
        """Return the attempt, or a clearly better one if its plan is stuck at a local optimum."""
        plant = self._plant
        problem = task.problem
        if attempt.plan is None or attempt.trial is None or self._solvers.spare_ipopt:
            return attempt
        guesses = other_guesses(plant, self._solvers.kinks, problem, attempt.plan, best)
        if not guesses:
            return attempt
        impartial = problem.without_last_plan()
        if attempt.trial.clean and self._all_lead_to(attempt.plan, impartial, guesses):
            return attempt
        solve = self._solvers.ipopt(plant, len(problem.stages)).solve
        own = solve(impartial, attempt.plan)
        rival = min((solve(impartial, guess) for guess in guesses), key=lambda each: each.cost)
        # The attempt may be a single iteration, which Ipopt can better even from the same guess.
        is_outdone = rival.cost < own.cost - CLEAR_GAIN
        found = rival if is_outdone else own
        if found.trajectory is None:
            return attempt
        if is_outdone:
            task = replace(task, problem=impartial)

        def solve_once(asked: Problem, guess: Trajectory) -> Solution:
            # Started on a kink, Ipopt can fail to find the very plan that it starts from.
            return found if asked is impartial else solve(asked, guess)

        for better in self._corrected(task, solve_once, found.trajectory):
            if better.trial and better.trial.flaws <= attempt.trial.flaws:
                return better
        return attempt

    def _all_lead_to(self, plan: Trajectory, problem: Problem, guesses: list[Trajectory]) -> bool:
        """Return whether the SQP comes to this plan from every guess. Then there is no rival."""
        if not self._solvers.tries_sqp_first:
            return False
        sqp = self._solvers.sqp(len(problem.stages))
        found = (sqp.solve(problem, guess).trajectory for guess in guesses)
        return all(each and are_alike(self._plant, each, plan) for each in found)

    def _attempts(self, task: Task, last_plan: Trajectory | None) -> Iterator[Attempt]:
        """Yield attempts of ever more effort, for as long as the caller asks for more."""
        if self._plant.file.control.solver == "sqp":
            for attempt, is_converged in self._by_sqp(task, last_plan):
                if self._meets_a_kink(task.problem, last_plan, attempt.plan):
                    break
                yield attempt
                if is_converged and self._foresees_its_flaw(task, attempt):
                    return
        yield from self._by_ipopt(task, last_plan)

    def _meets_a_kink(
        self, problem: Problem, last_plan: Trajectory | None, plan: Trajectory | None
    ) -> bool:
        """Return whether the SQP's way to a plan met a kink, so that the plan may be poor."""
        if plan is None or self._solvers.spare_ipopt:
            return False
        return self._solvers.kinks.are_met(problem, last_plan or _standing_still(problem), plan)

    def _by_sqp(self, task: Task, last_plan: Trajectory | None) -> Iterator[tuple[Attempt, bool]]:
        """Yield the SQP's attempts, each with whether it is the SQP's last word on its problem."""
        problem = task.problem
        sqp = self._solvers.sqp(len(problem.stages))
        guess = last_plan or _standing_still(problem)
        is_transition = task.mode is Mode.TRANSITION
        is_routine = not (is_transition or task.is_new)
        # A plant on which Ipopt is spared is so large that even a new problem gets a quick try.
        if last_plan and (is_routine or self._solvers.spare_ipopt):
            real_time = functools.partial(sqp.solve, effort=BRISK if is_transition else REAL_TIME)
            attempt = self._attempt(task, problem, real_time, guess)
            yield attempt, False
            guess = attempt.plan or guess
        careful = functools.partial(sqp.solve, effort=RESUMED if task.has_head_start else CAREFUL)
        for attempt in self._corrected(task, careful, guess):
            yield attempt, True
        if last_plan and attempt.plan is None and not is_transition:
            # The tail of a long plan can wander off to where no step leads back from.
            yield self._attempt(task, problem, sqp.solve, _standing_still(problem)), False

    def _by_ipopt(self, task: Task, last_plan: Trajectory | None) -> Iterator[Attempt]:
        """Yield Ipopt's attempts from one first guess after another, until one leads to a plan."""
        problem = task.problem
        assert task.region is not None
        ipopt = self._solvers.ipopt(self._plant, len(problem.stages))
        guesses = [last_plan] if last_plan else []
        guesses += [_standing_still(problem), straight_to(problem, task.region)]
        for guess in guesses:
            is_solved = False
            for attempt in self._corrected(task, ipopt.solve, guess):
                is_solved = is_solved or attempt.plan is not None
                yield attempt
            if is_solved:
                return

    def _corrected(self, task: Task, solve: Solve, guess: Trajectory) -> Iterator[Attempt]:
        """Solve. Where the discretization hid a broken limit, tighten that limit and solve again.

        A peak between two points falls by less than the points do, so each correction is bolder.
        """
        problem = task.problem
        flaws_to_beat = (np.inf, np.inf)
        for corrections in range(1 + _CORRECTIONS):
            attempt = self._attempt(task, problem, solve, guess)
            yield attempt
            trial = attempt.trial
            if attempt.plan is None or trial is None or trial.flaws >= flaws_to_beat:
                return
            if self._foresees_its_flaw(task, attempt):
                return
            problem = _tightened(self._plant, problem, attempt.plan, trial, boldness=2**corrections)
            guess = attempt.plan
            flaws_to_beat = (_HEADWAY * trial.excess, _HEADWAY * trial.overflow)

    def _foresees_its_flaw(self, task: Task, attempt: Attempt) -> bool:
        """Return whether the solver knew that a limit would break, and found nothing better."""
        plan = attempt.plan
        if plan is None or attempt.trial is None or not attempt.trial.excess:
            return False
        first_period = plan.path[plan.times <= plan.ends[0]]
        foreseen = self._plant.added_excess(task.problem.state, first_period)
        return foreseen > attempt.trial.excess / 2

    def _attempt(self, task: Task, problem: Problem, solve: Solve, guess: Trajectory) -> Attempt:
        """Solve the problem, and simulate the first move of its plan."""
        solution = solve_by_priority(self._plant, solve, problem, guess)
        plan = solution.trajectory
        if plan is None:
            return Attempt(trouble=f"the solver gave up ({solution.status})")
        return Attempt(plan, try_move(self._plant, self._integrator, task, plan.inputs[0]))


def _standing_still(problem: Problem) -> Trajectory:
    """Return the first guess in which neither the inputs nor the states move."""
    end = problem.stages.ends[-1:]
    return Trajectory(end, problem.stages.previous[None], end, problem.state[None])


def _tightened(
    plant: Plant, problem: Problem, plan: Trajectory, trial: Trial, boldness: float
) -> Problem:
    """Return the problem with each bound that the trial broke moved inward by more than that.

    An output that jumps with its input can break a limit before the plan's first point, and be well
    inside by then. Its bound is first brought up to the plan, or moving it would change nothing.
    """
    margin = LIMIT_TOLERANCE * plant.state_scale
    first_stage = plan.path[plan.times <= plan.ends[0]]
    jumps = np.isin(np.arange(len(margin)), plant.equations.steered)
    room_below = np.where(jumps, first_stage.min(axis=0) - problem.state_lower, 0.0).clip(0.0)
    room_above = np.where(jumps, problem.state_upper - first_stage.max(axis=0), 0.0).clip(0.0)

    def shift(breach: Array | float, room: Array) -> Array:
        return np.where(breach > 0, room + boldness * (np.maximum(breach, 0.0) + margin), 0.0)

    max_fills = problem.max_fills.copy()
    max_fills[0] = max(max_fills[0] - _FILL_CORRECTION * trial.overflow, 0.0)
    return replace(
        problem,
        state_lower=problem.state_lower + shift(trial.below, room_below),
        state_upper=problem.state_upper - shift(trial.above, room_above),
        max_fills=max_fills,
    )
