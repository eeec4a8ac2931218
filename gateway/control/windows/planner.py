"""The plan across a window: one economic optimal control problem from now to the recovery.

A stability *region* shows that the plant can do without an actuator for ever. A maintenance
*window* asks less, so a plant with no spare can *ride it out*: stock up first and live on its
stock. The plan solves

    maximize    ∫ profit(x, u, d(t)) dt + costateᵀ x(end)
    subject to  the model under the forecast d(t), and the limits
                each actuator at its rest, from its hand-over until its window and reserve are over
                x(end) inside the region of normal operation, if the plant keeps to that

With `[tracking]` it minimizes the distance from the setpoints instead. Ipopt solves it on the
graded stages of `grid.py`. With uncertain parameters, each window is planned for its worst case.
Where it is as safe, the plan counts on the work ending on time (see `overrun.py`).

The *rest* is the value at which the actuator is left, the *hand-over* is when that is written, and
the *reserve* is extra time for work that runs late. The *costate* prices what is left in the plant.
The region is where a Lyapunov function V is at most a level, and V/level is called the *fill*.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from gateway.control.design.design import Design, Regime
from gateway.control.mpc import lempc
from gateway.control.mpc.all_room import AllRoom
from gateway.control.mpc.caution import planning_limits
from gateway.control.mpc.goal import hand_over_margin
from gateway.control.solver.problem import Problem, Trajectory
from gateway.control.solver.solvers import Solvers
from gateway.control.windows.grid import STAGE_COUNT, plan_edges, stages_between
from gateway.control.windows.guesses import Guesser
from gateway.control.windows.hold import HoldPlanner, first_break
from gateway.control.windows.instability import steadying_inputs
from gateway.control.windows.limits import crossable_within
from gateway.control.windows.overrun import first_on_time, following, is_as_safe, runs_out
from gateway.control.windows.plan import WindowPlan
from gateway.model import (
    Array,
    Configuration,
    Limit,
    Named,
    Outage,
    Plant,
    Situation,
    middles,
    vector,
)

_MOST_WINDOWS = 3
"""The most windows in one plan. Each takes stages, so later ones are left to a later plan."""
_OUTLOOK_LENGTHS = 5
"""How far a plan looks to either side of its windows, as a multiple of the time that they take.

A store may fill much more slowly than it drains. A far longer view would make the stages coarse.
"""
_LEAST_HORIZONS = 4
"""The least that it looks, in the controller's horizons. Even a short window needs a recovery."""

_FINAL_FILL = 0.9
"""The most that V/level of normal operation may be at the end, so that the LEMPC can take over."""
_FIRMNESS = 0.03
"""The factor on the penalty of that bound. A plan must not break a limit to be back in time."""
_INPUT_MARGIN = 0.1
"""The share of its range that an input keeps in hand, if it acts on an unstable mode.

An unstable plant's centre keeps as much. A saturated input could not meet an upset.
"""

_BEYOND_LIMIT = 0.005
"""How many scales a state must be beyond its limit, for there to be no limits left to keep."""
_TIME_PRECISION = 0.005
"""The share of its length to which the time that the limits can be kept is found."""
_MOST_HALVINGS = 12
"""The most solves in that bisection. Eight give the precision, if the time is not very short."""

_Cases = Mapping[Outage, Named]
"""The worst values of the uncertain parameters for each window, by its booking."""


def planned_among(outages: Sequence[Outage], until: float = math.inf) -> tuple[Outage, ...]:
    """Return the first few outages that are ridden out by a plan, and that end before `until`.

    Those are the ones with a reserve. Outages with the same start and end count as one window.
    """
    ridden = [each for each in outages if each.reserve is not None and each.end < until]
    windows = list(dict.fromkeys((each.start, each.end) for each in ridden))[:_MOST_WINDOWS]
    return tuple(each for each in ridden if (each.start, each.end) in windows)


def outlook_end(plant: Plant, outages: Sequence[Outage], now: float) -> float:
    """Return the time at which the next plan should end, or infinity if no outage needs a plan.

    The plan takes in the first window, and each further one whose preparation begins before the
    plant has recovered from those before it.
    """
    until = math.inf
    taken = []
    for outage in planned_among(outages):
        preparation_begins = outage.start - (outage.lead or 0.0)
        if preparation_begins < until:
            taken.append(outage)
            until = max(now, *(each.end for each in taken)) + outlook_span(plant, taken)
    return until


def outlook_span(plant: Plant, outages: Sequence[Outage]) -> float:
    """Return how many seconds before and after these windows a plan looks."""
    absences = {(each.start, each.back) for each in outages}
    seconds_out = sum(back - start for start, back in absences)
    horizon = float(lempc.stage_durations(plant).sum())
    return max(_OUTLOOK_LENGTHS * seconds_out, _LEAST_HORIZONS * horizon)


class WindowPlanner:
    """The maker of one plant's plans across windows.

    `normal` is the regime with every actuator in service. Any `designs` give first guesses.
    """

    def __init__(
        self,
        plant: Plant,
        solvers: Solvers,
        normal: Regime,
        designs: Callable[[Configuration], Design] | None = None,
    ) -> None:
        self._plant = plant
        self._solvers = solvers
        self._normal = normal
        self._designs = designs
        self._guesser = Guesser(plant)
        self._all_room = AllRoom(plant)

    def plan(
        self, situation: Situation, until: float, *, best_effort: bool = True
    ) -> WindowPlan | None:
        """Plan for the windows that have a reserve, and to be in normal operation by `until`.

        If the limits cannot be kept through them all, the `best_effort` keeps them for as long as
        it can, and its `kept_until` says how long. It never breaks a limit early to be better off
        later. The result is None if no plan is found that keeps the limits.
        """
        outages = planned_among(situation.outages, until)
        cases = {each.booking: self._worst_case(situation, outages, each) for each in outages}
        if plan := self._within_limits(situation, outages, until, cases):
            return self._punctual(situation, plan, until, cases) or plan
        is_beyond_limit = self._plant.limit_excess(situation.state).max() > _BEYOND_LIMIT
        if best_effort and outages and not is_beyond_limit:
            return self._longest_kept(situation, outages, until, cases)
        return None

    def without_windows(self, situation: Situation, plan: WindowPlan) -> WindowPlan | None:
        """Plan the same time with no window, which is what the windows' cost is measured against.

        It has the same stages as `plan`. Other stages would follow a forecast more or less
        closely, and the difference would pass for part of that cost.
        """
        edges = np.append(0.0, plan.reference.ends - plan.start) / self._plant.period
        if not self._plant.has_extra_cycles:
            edges = edges.round()
        return self._on_stages(replace(situation, outages=()), edges, {})

    def usual_inputs(self, situation: Situation, outage: Outage) -> Array | None:
        """Return the mean inputs over a window's time in the best plan without it, if found."""
        plant = self._plant
        span = outage.end - situation.time + outlook_span(plant, [outage])
        in_service = replace(situation, outages=())
        plan = self._on_stages(in_service, plan_edges(plant, in_service, [outage], span), {})
        if plan is None:
            return None
        ends = plan.reference.ends.clip(outage.start, outage.end)
        seconds = np.diff(ends, prepend=outage.start)
        return vector(np.average(plan.reference.inputs, axis=0, weights=seconds))

    def _punctual(
        self, situation: Situation, careful: WindowPlan, until: float, cases: _Cases
    ) -> WindowPlan | None:
        """Return the plan for a window that ends as booked, if that is as safe in an overrun."""
        plant = self._plant
        late = careful.outages
        on_time = first_on_time(plant, late) if late else ()
        pairs = zip(on_time, late, strict=True)
        reserve = min(((a.back, b.back) for a, b in pairs if a.back < b.back), default=None)
        if reserve is None or reserve[0] <= situation.time:
            return None
        if_late = replace(situation, outages=late)
        if_on_time = replace(situation, outages=on_time)
        edges = plan_edges(plant, if_late, [*late, *on_time], until - situation.time)
        crossable = crossable_within(plant, situation, until - situation.time)
        overrun = _in_cases(plant, self._problem(crossable, if_late, edges), if_late, cases)
        if runs_out(plant, overrun, careful.reference, np.array(reserve)):
            return None
        plan = self._on_stages(if_on_time, edges, cases)
        if plan is None:
            return None
        from_now = plan.reference.after(situation.time)
        overrun = following(overrun, from_now, reserve[0] - situation.time)
        way_on = self._solvers.ipopt(plant, STAGE_COUNT).solve(overrun, from_now).trajectory
        if way_on is None or not is_as_safe(plant, overrun, way_on, careful.reference):
            return None
        return replace(plan, outages=late, punctual=on_time)

    def _longest_kept(
        self, situation: Situation, outages: tuple[Outage, ...], until: float, cases: _Cases
    ) -> WindowPlan | None:
        """Find by bisection the latest return of the actuators with which the limits are kept."""
        first_start = max(outages[0].start, situation.time)
        kept = situation.time
        lost = max(each.back for each in outages)
        best = None
        for _ in range(_MOST_HALVINGS):
            if lost - kept <= max(
                self._plant.hand_over_period, _TIME_PRECISION * (lost - first_start)
            ):
                break
            # The first trial skips the time before the windows, in which limits are seldom lost.
            cut = first_start if kept < first_start < lost else (kept + lost) / 2
            if found := self._within_limits(situation, _ending_by(outages, cut), until, cases):
                best = replace(found, outages=outages, kept_until=cut)
                kept = cut
            else:
                lost = cut
        return best

    def _worst_case(self, situation: Situation, outages: Sequence[Outage], own: Outage) -> Named:
        """Return the parameters with which the stock would run out soonest in the window `own`.

        The present estimate is not relied on, since a parameter may not show until the window.
        """
        plant = self._plant
        if not plant.uncertainty:
            return ()
        out_then = [each for each in outages if each.start <= own.start < each.back]
        rests = {each.actuator: each.rest for each in out_then}
        chosen_rests = [(name, rest) for name, rest in rests.items() if rest is not None]
        positions = self._normal.center_inputs.copy()
        for index, rest in plant.by_input(chosen_rests).items():
            positions[index] = rest
        known = plant.equipment.switched(situation.disturbances, rests)
        at_start = Situation(own.start, self._normal.center, known, positions, frozenset(rests))
        holding = HoldPlanner(plant, self._solvers).longest(at_start, self._normal)
        return holding.hold_time.case if holding else ()

    def _within_limits(
        self, situation: Situation, outages: Sequence[Outage], until: float, cases: _Cases
    ) -> WindowPlan | None:
        """Return the plan for just these outages, if one is found that keeps the limits."""
        situation = replace(situation, outages=tuple(outages))
        edges = plan_edges(self._plant, situation, outages, until - situation.time)
        return self._on_stages(situation, edges, cases)

    def _on_stages(self, situation: Situation, edges: Array, cases: _Cases) -> WindowPlan | None:
        """Return the plan on the stages between `edges`, if one is found that keeps the limits."""
        crossable = crossable_within(self._plant, situation, edges[-1] * self._plant.period)
        problem = self._problem(crossable, situation, edges)
        problem = _in_cases(self._plant, problem, situation, cases)
        found = self._solve(problem, situation)
        if found is None or first_break(crossable, situation.state, found):
            return None
        from_now = replace(
            found, times=np.append(0.0, found.times), path=np.vstack([situation.state, found.path])
        )
        return WindowPlan(
            reference=from_now.after(-situation.time),
            outages=tuple(situation.outages),
            failed=situation.failed,
            disturbances=problem.disturbances_by_stage,
            earned=self._earned(problem, found),
            case=next((case for case in cases.values() if case), ()),
        )

    def _solve(self, problem: Problem, situation: Situation) -> Trajectory | None:
        """Solve by Ipopt, from one first guess after another."""
        solver = self._solvers.ipopt(self._plant, STAGE_COUNT)
        for guess in self._guesses(problem, situation):
            if found := solver.solve(problem, guess).trajectory:
                return found
        return None

    def _guesses(self, problem: Problem, situation: Situation) -> Iterator[Trajectory]:
        """Yield the SQP's plan from the best guess, if that keeps the limits, and then each guess.

        The SQP finds the limits that bind in a few iterations, where Ipopt needs up to a hundred.
        It has no test of optimality, so Ipopt still has the last word.
        """
        relief = partial(self._relief, problem, situation)
        guesses = self._guesser.in_turn(problem, self._normal.best, relief)
        first = next(guesses)
        improved = self._solvers.sqp(STAGE_COUNT).solve(problem, first).trajectory
        if improved and not first_break(self._plant, problem.state, improved):
            yield improved
        yield first
        yield from guesses

    def _relief(self, problem: Problem, situation: Situation) -> Array | None:
        """Return the best steady inputs for what is out in each stage, if there always are some."""
        if self._designs is None or situation.failed or not situation.outages:
            return None
        margin = hand_over_margin(self._plant)
        rows = []
        for time in situation.time + middles(problem.stages.durations):
            out = [each for each in situation.outages if each.start - margin < time < each.back]
            rests = {each.actuator: each.rest for each in out if each.rest is not None}
            regime = self._designs(Configuration.of(rests)).regime
            if regime is None:
                return None
            rows.append(regime.best.inputs)
        return np.array(rows)

    def _earned(self, problem: Problem, plan: Trajectory) -> Array:
        """Return profit times seconds up to each stage's end, by the collocation's quadrature."""
        weights = self._solvers.collocation.weights
        inputs = np.repeat(plan.inputs, len(weights), axis=0)
        disturbances = np.repeat(problem.disturbances_by_stage, len(weights), axis=0)
        profits = self._plant.profit(plan.path.T, inputs.T, disturbances.T).full()
        mean_profits = profits.reshape(STAGE_COUNT, -1) @ weights
        return np.cumsum(mean_profits * problem.stages.durations)

    def _problem(self, plant: Plant, situation: Situation, edges: Array) -> Problem:
        """Return the problem on the stages between `edges`, within the state limits of `plant`."""
        normal = self._normal
        narrowed = self._with_input_margins(situation)
        stages = stages_between(narrowed, situation, situation.outages, edges)
        objective = lempc.own_objective(self._plant, normal, stages.ends[-1], situation)
        destination = normal.destination(plant)
        final_fill = math.inf
        if self._ends_in_region(situation, float(stages.ends[-1])):
            final_fill = destination.drawn_in(_FINAL_FILL)
        lower, upper = planning_limits(plant, normal, situation.disturbances)
        return Problem(
            state=situation.state,
            disturbances=situation.disturbances,
            stages=stages,
            objective=replace(objective, firmness=_FIRMNESS),
            region=destination,
            max_fills=np.append(np.full(STAGE_COUNT - 1, np.inf), final_fill),
            state_lower=lower,
            state_upper=upper,
            outlook=plant.equipment.outlook(situation, stages.durations, returning=True),
        )

    def _ends_in_region(self, situation: Situation, span: float) -> bool:
        """Return whether a plan over `span` seconds has to end in the region of normal operation.

        After a failure that may be out of reach. And a plant that will then use all its room has no
        need of it. It is for this hour's loads, and may be at odds with that hour's limits.
        """
        at_end = replace(situation, time=situation.time + span, out=frozenset())
        return not (situation.failed or self._all_room.is_open(at_end, self._normal))

    def _with_input_margins(self, situation: Situation) -> Plant:
        """Return the plant with narrower limits on the inputs that have to keep it stable."""
        plant = self._plant
        inputs = plant.inputs
        best = self._normal.best
        is_steadying = steadying_inputs(plant, best, best.steady_under(situation.disturbances))
        # An actuator with a window has to reach its rest, which may be on a limit.
        has_window = np.isin(inputs.names, [each.actuator for each in situation.outages])
        margin = np.where(is_steadying & ~has_window, _INPUT_MARGIN * plant.input_scale, 0.0)
        lower = np.minimum(inputs.lower + margin, self._normal.center_inputs)
        upper = np.maximum(inputs.upper - margin, self._normal.center_inputs)
        return plant.narrowed(tuple(map(Limit, inputs.names, lower.tolist(), upper.tolist())))


def _ending_by(outages: Sequence[Outage], time: float) -> list[Outage]:
    """Return the outages as if every actuator were back by a time.

    Only the reserve is cut, below zero if need be, so that each outage keeps its booking.
    """
    return [
        replace(each, reserve=min(each.reserve or 0.0, time - each.end))
        for each in outages
        if each.start <= time
    ]


def _in_cases(plant: Plant, problem: Problem, situation: Situation, cases: _Cases) -> Problem:
    """Return the problem with each window's worst case in force while its actuator is out."""
    if not any(cases.values()):
        return problem
    uncertainty = plant.uncertainty
    times = situation.time + middles(problem.stages.durations)
    outlook = problem.disturbances_by_stage.copy()
    estimated = uncertainty.named(uncertainty.of(situation.disturbances))
    for outage in situation.outages:
        during = (outage.start < times) & (times < outage.back)
        deviations = uncertainty.deviations(estimated | dict(cases[outage.booking]))
        outlook[during] = uncertainty.assuming(outlook[during], deviations)
    return replace(problem, outlook=outlook)
