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
from gateway.control.schedule.stagewise import Decided, StagewiseSearch, suits_stagewise_search
from gateway.control.schedule.standbys import takeovers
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
from gateway.model.buffered import Compiler
from gateway.model.cadence import resolution, seconds_to_next_cycle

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

    def __init__(self, plant: Plant, compiler: Compiler | None = None) -> None:
        self._plant = plant
        self.integrator = Integrator(plant, CHECK_TOLERANCE, profit=False)
        self._profit = ProfitSlopes(plant)
        self._biases = BiasFilter(plant)
        is_stagewise = suits_stagewise_search(plant)
        self._stagewise = StagewiseSearch(plant, compiler) if is_stagewise else None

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
        situation, grid = self._laid_out(situation, regime)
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

    def _laid_out(self, situation: Situation, regime: Regime) -> tuple[Situation, Grid]:
        """Return the situation with its outages' reserves, and the grid of its schedule.

        That goes on until the plant has settled, unless a stagewise search can span it.
        """
        plant = self._plant
        situation = with_reserves(plant, situation)
        span = reach(plant, situation, regime)
        stagewise = self._stagewise
        if stagewise and not regime.has_region and stagewise.sees_enough(situation):
            situation = with_reserves(plant, situation, is_fine=True)
            span = min(span, stagewise.view)
            return situation, lay_grid(plant, situation, regime, span, is_fine=True)
        return situation, lay_grid(plant, situation, regime, span)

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
        if broken := grid.stages.broken_rules(move):
            return Attempt(trouble=f"no move keeps the rule {' or '.join(broken)}")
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
        # The stagewise search knows of no region.
        if is_whole and self._stagewise and problem.region is None:
            decided = self._stagewise.decide(situation, problem, grid, guess)
            if decided and (plan := self._completed(situation, problem, grid, decided)):
                if self._bears_out(decided, grid, plan):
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

    def _completed(
        self, situation: Situation, problem: Problem, grid: Grid, decided: Decided
    ) -> Trajectory | None:
        """Return the schedule that goes on from the `decided` stages with the best duty cycles."""
        problem = replace(problem, stages=decided.stages)
        grid = replace(grid, stages=decided.stages)
        guess = Trajectory(grid.stages.ends, decided.inputs, np.zeros(1), problem.state[None])
        return self._search(situation, problem, grid, guess, is_whole=False)

    def _bears_out(self, decided: Decided, grid: Grid, plan: Trajectory) -> bool:
        """Return whether the accurate model keeps the limits as well as the search expected.

        Any duty cycles after its choices are found on a linearization, and are only nearly right.
        If they break a limit beyond its view, it did not look far enough.
        """
        plant = self._plant
        excesses = plant.limit_excess(plan.path).max(axis=1)
        expected = np.interp(grid.checks, decided.times, decided.excesses)
        is_near = whole_stages(plant, grid)[grid.stage_of]
        if (excesses - expected)[is_near].max() > LIMIT_TOLERANCE:
            return False
        unseen = excesses[grid.checks > decided.times[-1] + resolution(plant)]
        return bool(expected[-1] > 0 or unseen.max(initial=0.0) <= _COVERED)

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
        covered = frozenset[str]()
        if not goal.regimes[0].has_region:
            kept_for = min(broken.seconds if broken else np.inf, _rules_kept_for(grid, plan))
            covered = _covered(situation, grid, kept_for)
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


def _rules_kept_for(grid: Grid, plan: Trajectory) -> float:
    """Return the seconds until a schedule first has to break a rule, or infinity."""
    stages = grid.stages
    rows = enumerate(plan.inputs if stages.rules else ())
    broken = (stage for stage, inputs in rows if stages.broken_rules(inputs, stage))
    return next((float(grid.edges[stage]) for stage in broken), np.inf)


def _covered(situation: Situation, grid: Grid, kept_for: float) -> frozenset[str]:
    """Return the actuators that are back while the schedule still keeps its limits and rules.

    A schedule that breaks none ends settled, so it also covers those that never come back.
    """
    kept_until = situation.time + min(kept_for, grid.checks[-1])
    next_outages = {outage.actuator: outage for outage in reversed(grid.outages)}
    covered = {name for name, outage in next_outages.items() if outage.back <= kept_until}
    if np.isinf(kept_for):
        covered |= situation.failed
        covered |= {name for name, outage in next_outages.items() if outage.back >= NEVER}
    return frozenset(covered)
