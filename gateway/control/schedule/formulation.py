"""The formulation for plants with dead time, responses or switched inputs: a schedule.

A schedule is the moves that earn most from now until the plant has settled, through any maintenance
*window* that is being prepared for. That prediction itself shows that the limits can be kept, so a
plant that settles needs no stability *region*. An unstable plant has one, designed without its dead
time, and keeps well inside it.

*Responses* are transfer functions, and a *switched* input takes only certain values. A plant with a
state that only grows gets a schedule too. The *goal* names the *regime*, or steady state, that the
calendar calls for, and a *task* is one step's problem. An actuator is left at its *rest* for a
window, and is not counted on until a *reserve* of time after it. The *hold time* is how long the
limits can be kept if it never comes back.
"""

import contextlib
import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gateway.control.design.design import Regime
from gateway.control.design.steady import SteadyState
from gateway.control.design.transition import MAX_SPAN
from gateway.control.mpc.decision import Memory
from gateway.control.mpc.formulation import Endurance, PosedProblem
from gateway.control.mpc.goal import Goal, hand_over_margin
from gateway.control.mpc.optimizer import Attempt
from gateway.control.mpc.restarts import is_review_due
from gateway.control.mpc.task import Task, completed
from gateway.control.mpc.trial import CHECK_TOLERANCE, judge_path
from gateway.control.schedule.biases import BiasFilter
from gateway.control.schedule.cost import ProfitSlopes
from gateway.control.schedule.grid import (
    NEVER,
    Grid,
    lay_grid,
    reach,
    switched_periods,
    whole_stages,
    with_reserves,
)
from gateway.control.schedule.search import Search
from gateway.control.schedule.stagewise import StagewiseSearch, suits_stagewise_search
from gateway.control.schedule.standbys import may_need_a_standby, takeovers
from gateway.control.schedule.tasks import schedule_task, without_last_burst
from gateway.control.solver.problem import Problem, Trajectory
from gateway.control.solver.stages import lay_out
from gateway.control.windows.hold import HoldTime, first_crossing
from gateway.model import (
    LIMIT_TOLERANCE,
    Array,
    IntegrationError,
    Integrator,
    Outage,
    Plant,
    Situation,
    vector,
)
from gateway.model.cadence import seconds_to_next_cycle

_COVERED = 0.004
"""The share of a scale by which a schedule may pass a limit and still cover a window.

It is just under the excess that raises a limit alarm.
"""
_COVERED_SIGMAS = 2.0
"""The standard deviations of noise that are allowed on top, as the estimate runs on a limit."""
_FURTHER = 4
"""How many times further the search for a hold time looks, each time that no limit breaks."""
_FOLLOWED_SHARE = 0.5
"""The share of the horizon for which a schedule is followed with no new one. It has no feedback."""


class _NoScheduleError(Exception):
    """The solvers gave up on the schedule from which a hold time is read."""


class ScheduleFormulation:
    """Poses and solves a plant's schedules. See `Formulation` for what each method is for."""

    starts_warm = False

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self.integrator = Integrator(plant, CHECK_TOLERANCE, profit=False)
        self._profit = ProfitSlopes(plant)
        self._biases = BiasFilter(plant)
        self._stagewise = StagewiseSearch(plant) if suits_stagewise_search(plant) else None

    def build_solvers(self, *, fallbacks: bool) -> None:
        """Work out a linear plant's step responses, which the first step would have to."""
        plant = self._plant
        if not plant.linear:
            return
        for drive in range(len(plant.inputs) + len(plant.nominal) + len(plant.equations.taps)):
            is_mismatch = plant.mismatch_from <= drive - len(plant.inputs) < len(plant.nominal)
            if plant.linear.is_felt(drive) and not is_mismatch:
                plant.linear.response(drive)

    def prepare(self, expected: Situation, goal: Goal, memory: Memory) -> None:
        """Do nothing, since every part of a schedule's solve depends on the measurement."""

    def filtered(self, situation: Situation, memory: Memory) -> tuple[Situation, Memory]:
        """Return the situation with its responses' biases smoothed, and the memory of those."""
        age = situation.time - memory.planned_at
        situation, biases = self._biases.smooth(situation, memory.biases, age)
        return situation, replace(memory, biases=biases)

    def pose(self, situation: Situation, goal: Goal, memory: Memory) -> PosedProblem:
        """Lay the stages out until the plant has settled, and pose the schedule's problem."""
        plant = self._plant
        regime = goal.regimes[0]
        situation = with_reserves(plant, situation)
        grid = lay_grid(plant, situation, regime, reach(plant, situation, regime))
        task = schedule_task(plant, situation, goal, memory, grid.stages)
        guess = memory.plan.after(situation.time - memory.planned_at) if memory.plan else None
        solve = functools.partial(self._solve, situation, goal, grid, guess, memory.turn)
        endurance = functools.partial(self._endurance, situation, goal, memory, grid)
        return PosedProblem(regime, task, solve, endurance)

    def pose_without_solver(
        self, situation: Situation, goal: Goal, memory: Memory
    ) -> tuple[Regime, Task, Endurance]:
        """Pose the task up to the next cycle, which is all that a fallback move is checked by."""
        plant = self._plant
        step = seconds_to_next_cycle(plant, situation)
        stages = lay_out(plant, situation, vector([step]), early=plant.ready_margin)
        task = schedule_task(plant, situation, goal, memory, stages)
        return goal.regimes[0], task, self._endurance_without_plan(situation, goal)

    def last_plan(self, situation: Situation, goal: Goal, memory: Memory) -> Trajectory | None:
        """Return the rest of the last schedule, while it is recent enough to follow."""
        plant = self._plant
        periods = switched_periods(plant) or plant.file.control.horizon
        age = situation.time - memory.planned_at
        if memory.plan is None or not 0 <= age <= _FOLLOWED_SHARE * periods * plant.period:
            return None
        return memory.plan.after(age)

    def backup_move(self, task: Task) -> Array:
        """Return the move of the region's state feedback h or, with none, the present inputs.

        As in a Smith predictor, h acts on the state at the end of the dead time, for it was
        designed without one. It knows nothing of run times, so it leaves switched inputs alone.
        """
        plant = self._plant
        problem = task.problem
        present = problem.stages.previous
        if task.region is None:
            return present
        state = problem.state
        if plant.timing.longest_delay:
            with contextlib.suppress(IntegrationError):
                state = self.integrator.advance(
                    state, present, problem.disturbances, plant.timing.longest_delay, task.past
                ).end
        move = task.explicit_move(state)
        switched = list(plant.inputs.steps)
        move[switched] = present[switched]
        return move

    def _solve(
        self,
        situation: Situation,
        goal: Goal,
        grid: Grid,
        guess: Trajectory | None,
        turn: int,
        task: Task,
    ) -> Attempt:
        """Find the schedule. Its path is the accurate model's, so it is the move's trial too."""
        plant = self._plant
        best = goal.regimes[0].best if is_review_due(plant, task, turn) else None
        search = functools.partial(self._search, situation, guess=guess, review_against=best)
        plan = self._best_schedule(search, situation, goal, grid, task)
        if plan is None:
            return Attempt(trouble="the solver gave up")
        move = grid.stages.admit(plan.inputs[0])
        step = float(grid.stages.durations[0]) if plant.has_extra_cycles else plant.period
        until_arrival = plan.times <= step + plant.timing.longest_delay
        [end] = plan.states_at(vector([step]))
        return Attempt(plan, judge_path(plant, task, move, plan.path[until_arrival], end))

    def _best_schedule(
        self,
        search: Callable[[Problem, Grid], Trajectory | None],
        situation: Situation,
        goal: Goal,
        grid: Grid,
        task: Task,
    ) -> Trajectory | None:
        """Move the actuators that are due out only towards rest, if the limits allow for that.

        Being inside a region shows that a plant can do without an actuator. With no region, only
        a schedule that tries it can.
        """
        problem = task.problem
        stages = without_last_burst(self._plant, situation, goal, task)
        if stages is None:
            return search(problem, grid)
        narrow = search(replace(problem, stages=stages), replace(grid, stages=stages))
        narrow_excess = self._excess(problem, narrow)
        if narrow_excess <= LIMIT_TOLERANCE:
            return narrow
        free = search(problem, grid)
        return free if self._excess(problem, free) < narrow_excess - LIMIT_TOLERANCE else narrow

    def _excess(self, problem: Problem, plan: Trajectory | None) -> float:
        """Return how far a plan is beyond the problem's backed-off limits, summed over its checks.

        It is in shares of each scale, and is infinite if there is no plan.
        """
        if plan is None:
            return np.inf
        return float(problem.excesses(self._plant, plan.path).sum())

    def _search(
        self,
        situation: Situation,
        problem: Problem,
        grid: Grid,
        guess: Trajectory | None,
        *,
        is_whole: bool = True,
        review_against: SteadyState | None = None,
    ) -> Trajectory | None:
        """Return the best schedule, or None if the solvers give up.

        Unless it `is_whole`, switched inputs are duty cycles, which is far quicker to solve. Given
        a best steady state to `review_against`, it also tries to get out of a local optimum.
        """
        if is_whole and (plan := self._stagewise_plan(situation, problem, grid, guess)):
            keeps_limits = self._bears_out_stagewise(problem, grid, plan)
            if keeps_limits and not may_need_a_standby(self._plant, situation, grid):
                return plan
            guess = plan
        tools = self.integrator, self._profit
        search = Search(self._plant, tools, situation, problem, grid)
        found = search.best(guess, is_whole=is_whole)
        if found is None:
            return None
        if review_against is not None:
            if problem.impartial:
                search = Search(self._plant, tools, situation, problem.without_last_plan(), grid)
            found = search.reviewed(found, review_against)
        if not (np.isfinite(found.inputs[0]).all() and np.isfinite(found.path).all()):
            return None
        return Trajectory(grid.stages.ends, found.inputs, grid.checks, found.path)

    def _stagewise_plan(
        self, situation: Situation, problem: Problem, grid: Grid, guess: Trajectory | None
    ) -> Trajectory | None:
        """Return the schedule whose whole stages are those of the stagewise search, if it has any.

        That search knows of no region and no standby, and does not see to the grid's end.
        """
        if self._stagewise is None or problem.region is not None:
            return None
        stages = self._stagewise.decide(situation, problem, grid)
        if stages is None:
            return None
        decided = replace(problem, stages=stages)
        return self._search(situation, decided, replace(grid, stages=stages), guess, is_whole=False)

    def _bears_out_stagewise(self, problem: Problem, grid: Grid, plan: Trajectory) -> bool:
        """Return whether the accurate model keeps the limits under the stagewise search's choices.

        The duty cycles after those choices are found on a linearization, and only nearly right.
        """
        plant = self._plant
        excesses = problem.excesses(plant, plan.path)
        is_decided = whole_stages(plant, grid)[grid.stage_of]
        return bool(excesses[is_decided].sum() <= LIMIT_TOLERANCE and excesses.max() <= _COVERED)

    def _endurance(
        self, situation: Situation, goal: Goal, memory: Memory, grid: Grid, plan: Trajectory | None
    ) -> Endurance:
        """Report the windows that the schedule gets through, their standbys, and the hold time."""
        if plan is None:
            return self._endurance_without_plan(situation, goal)
        plant = self._plant
        tolerance = _COVERED + _COVERED_SIGMAS * plant.noise / plant.state_scale
        broken = first_crossing(plant, situation, plan, tolerance)
        # An unstable plant's prediction is too short to cover a window. Its region does that.
        covered = frozenset() if goal.regimes[0].has_region else _covered(situation, grid, broken)
        standbys: dict[str, tuple[str, ...]] = {}
        for takeover in takeovers(plant, situation, grid):
            standbys.setdefault(takeover.actuator, takeover.counted_on(plant, plan.inputs))
        try:
            hold_time = self._hold_time(situation, goal, memory, plan)
        except _NoScheduleError:
            return Endurance(lacks_hold_time=True, covered=covered, standbys=standbys)
        if hold_time and broken and broken.seconds < hold_time.seconds:
            hold_time = broken
        return Endurance(hold_time, covered=covered, standbys=standbys)

    def _endurance_without_plan(self, situation: Situation, goal: Goal) -> Endurance:
        is_near = bool(situation.out or self._near_outages(situation))
        return Endurance(lacks_hold_time=is_near and bool(goal.exposed))

    def _hold_time(
        self, situation: Situation, goal: Goal, memory: Memory, guess: Trajectory
    ) -> HoldTime | None:
        """Make a schedule in which nothing comes back, and look further until a limit breaks.

        Return None where none does, or no outage is near. Raise `_NoScheduleError` on failure.
        """
        plant = self._plant
        regime = goal.regimes[0]
        near = self._near_outages(situation)
        may_run_out = bool(goal.exposed or situation.forecast)
        if not (may_run_out and (situation.out or near)):
            return None
        endless = replace(situation, outages=tuple(replace(each, reserve=NEVER) for each in near))
        span = reach(plant, situation, regime)
        while True:
            grid = lay_grid(plant, endless, regime, span)
            task = schedule_task(plant, endless, goal, memory, grid.stages)
            problem = completed(plant, endless, goal, memory, regime, task).problem
            plan = self._search(endless, problem, grid, guess, is_whole=False)
            if plan is None:
                raise _NoScheduleError
            hold_time = first_crossing(plant, situation, plan, _COVERED)
            span *= _FURTHER
            if hold_time or not goal.exposed or span > MAX_SPAN * plant.period:
                return hold_time

    def _near_outages(self, situation: Situation) -> list[Outage]:
        """Return the outages that have begun, or whose actuator a crew may be given at any time."""
        soon = situation.time + hand_over_margin(self._plant)
        return [outage for outage in situation.outages if outage.start <= soon]


def _covered(situation: Situation, grid: Grid, broken: HoldTime | None) -> frozenset[str]:
    """Return the actuators that are back before the schedule ends, or has `broken` a limit.

    A schedule that breaks none ends settled, so it also covers those that never come back.
    """
    kept_until = situation.time + min(broken.seconds if broken else np.inf, grid.checks[-1])
    next_outages = {outage.actuator: outage for outage in reversed(grid.outages)}
    covered = {name for name, outage in next_outages.items() if outage.back <= kept_until}
    if broken is None:
        covered |= situation.failed
        covered |= {name for name, outage in next_outages.items() if outage.back >= NEVER}
    return frozenset(covered)
