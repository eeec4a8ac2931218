"""A what-if run: the real controller takes the model, integrated by CVODES, through outages."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from gateway.base.instants import format_duration
from gateway.control.cache.library import Library
from gateway.control.methods.upper_layer import UpperLayer
from gateway.control.mpc.controller import Controller
from gateway.control.mpc.decision import Decision, Memory, Mode, Source
from gateway.control.mpc.goal import Goal, choose_goal, lead_time
from gateway.control.solver.problem import Trajectory
from gateway.maintenance.steering.renewal import at_once
from gateway.maintenance.steering.upper_plans import UpperPlans
from gateway.maintenance.steering.window_plans import WindowPlans
from gateway.maintenance.verdicts.progress import Progress
from gateway.maintenance.verdicts.what_if import as_booked, later, together
from gateway.model import (
    LIMIT_TOLERANCE,
    Array,
    IntegrationError,
    Integrator,
    Outage,
    Plant,
    Situation,
    middles,
    vector,
)
from gateway.model.integrator import SAMPLES

_CALM_HORIZONS = 2
_LEAST_CALM_STEPS = 12
_LOST_STEPS = 300
"""A transition that has not got nearer for this many periods is taken not to arrive."""
_STEPS_TO_SEE_THE_PEAK = 30
_SETTLED = 0.005
"""Of each state's scale."""
_AWAY = Mode.TRANSITION, Mode.WINDOW_PLAN


@dataclass(frozen=True, eq=False)
class Rehearsal:
    cost: float = 0.0
    """The profit given up against normal operation, times seconds."""
    excess: float = 0.0
    """The furthest that a state went beyond a limit, as a share of its scale."""
    trouble: str = ""
    """What went wrong, as a clause. Empty if nothing did."""
    unprepared: frozenset[Outage] = frozenset()
    """The outages that began before the plant was in their region."""
    broken_at: float = math.inf
    """When a limit first broke."""
    hold_times: dict[Outage, float] = field(default_factory=dict)
    """For an outage that a plan rides out: from its start until a limit would break if its
    actuator never came back."""
    opening: Situation | None = None
    """As the first actuator went out."""
    slack: float = 0.0
    """The seconds by which a lone window could be shorter, and still see the plant settle."""
    loss: float = 0.0
    """The profit given up in each of those."""
    stepped_until: float = -math.inf
    """Up to this time nothing was skipped, so the cost includes the way from where it began."""


@dataclass(eq=False)
class _Run:
    """What a gateway carries from one cycle to the next, and the plant with it."""

    situation: Situation
    window_plans: WindowPlans
    upper_plans: UpperPlans | None
    memory: Memory = field(default_factory=Memory)

    def fork(self) -> "_Run":
        plans = copy.copy(self.window_plans), copy.copy(self.upper_plans)
        return _Run(self.situation, *plans, self.memory)


class Rehearser:
    """Long calm stretches are skipped: along the plan, or at the regime's best steady state."""

    def __init__(self, library: Library) -> None:
        self._library, self._plant = library, library.plant
        self._controller = Controller(library.plant, library.solvers)
        self._upper_layer = UpperLayer(library.plant, lambda _: library)
        self._integrator = Integrator(library.plant, 1e-7, compiler=library.solvers.compiler)
        self._calm_steps = max(_CALM_HORIZONS * self._plant.file.control.horizon, _LEAST_CALM_STEPS)

    def rehearse(self, start: Situation, outages: Sequence[Outage]) -> Rehearsal:
        """From `start` until every outage is over and the plant is back in its normal region."""
        return self._carry_on(self._run_from(start), outages)

    def lost_anyway(self, start: Situation, outages: Sequence[Outage], until: float) -> float:
        """The part of their rehearsal's cost that comes from a start away from the optimum."""
        best, run = self._library.normal.best, self._run_from(start)
        if (np.abs(start.state - best.states) < _SETTLED * self._plant.state_scale).all():
            return 0.0
        cost = self._carry_on(run, (), until=until).cost
        return cost + self._stock_spent(start, run.situation, outages)

    def _run_from(self, start: Situation) -> _Run:
        plant, library, upper_plans = self._plant, self._library, None
        window_plans = WindowPlans(
            plant,
            lambda situation, _, until: at_once(library.window_planner.plan(situation, until)),
        )
        if plant.file.control.method == "two_layer":
            upper_plans = UpperPlans(plant, lambda *asked: at_once(self._upper_layer.plan(*asked)))
        return _Run(start, window_plans, upper_plans)

    def _carry_on(
        self,
        run: _Run,
        outages: Sequence[Outage],
        overdue: tuple[Outage, ...] = (),
        until: float | None = None,
    ) -> Rehearsal:
        """With some `overdue`, until it is known how long the plant can do without them."""
        plant, normal = self._plant, self._library.normal
        result, progress, start = Rehearsal(), Progress(), run.situation
        is_ridden = any(each.reserve is not None for each in outages)
        while progress.since_broken < (1 if is_ridden else _STEPS_TO_SEE_THE_PEAK):
            if not (overdue or result.trouble):
                result = self._note_late_repairs(result, run, outages)
            situation = run.situation = as_booked(plant, run.situation, outages, overdue)
            if situation.out and not result.opening:
                result = replace(result, opening=situation)
            goal = self._goal(run)
            decision = self._controller.step(situation, goal, run.memory)
            result = self._note_unprepared(result, situation, decision)
            progress = progress.after(situation, decision, broken=result.excess > 0)
            is_back = situation.outages == overdue and decision.mode not in _AWAY
            if is_back if until is None else situation.time >= until:
                left = decision.hold_time.seconds if decision.hold_time else math.inf
                result = replace(result, broken_at=min(result.broken_at, situation.time + left))
                break
            if decision.source is Source.SHED or progress.stalled > _LOST_STEPS:
                lost = f"the plant cannot get to the region for {decision.regime.configuration}"
                return failed(result, lost, situation.time)
            inputs, run.memory = decision.inputs, decision.memory
            try:
                motion = self._integrator.advance(
                    situation.state, inputs, situation.disturbances, plant.period
                )
            except IntegrationError:
                return failed(replace(result, excess=math.inf), "it runs away", situation.time)
            loss = (normal.best.profit - motion.mean_profit) * plant.period
            result = replace(result, cost=result.cost + loss)
            result = with_limits_noted(plant, result, motion.path, situation.time, plant.period)
            moved = replace(situation, state=motion.end, positions=inputs)
            run.situation = later(moved, situation.time + plant.period)
            if situation.time == max(result.stepped_until, start.time):
                result = replace(result, stepped_until=run.situation.time)
            if progress.calm >= self._calm_steps and (skip := self._skippable(run, goal)):
                loss = self._skip(run, goal, decision, skip)
                result, progress = replace(result, cost=result.cost + loss), Progress()
                if situation.out and not (goal.window_plan or goal.upper_plan):
                    result = replace(result, slack=skip, loss=loss / skip)
        return replace(result, cost=result.cost + self._stock_spent(start, run.situation, outages))

    def _stock_spent(self, start: Situation, end: Situation, outages: Sequence[Outage]) -> float:
        """It counts only for a plan. A region's way can end too far off for one price to hold."""
        if all(each.reserve is None for each in outages):
            return 0.0
        return float(self._library.normal.best.costate @ (start.state - end.state))

    def _goal(self, run: _Run) -> Goal:
        situation, library = run.situation, self._library
        goal = choose_goal(self._plant, situation, library.design, library.normal)
        goal = run.window_plans.steer(situation, goal, library.conditions, library.normal)
        if run.upper_plans and not (goal.window_plan or goal.exposed):
            goal = run.upper_plans.steer(situation, goal, library.conditions)
        return goal

    def _note_late_repairs(
        self, result: Rehearsal, run: _Run, outages: Sequence[Outage]
    ) -> Rehearsal:
        """At the end of a window that a plan rides out, see what comes if it does not end."""
        now, overrun = run.situation.time, self._plant.file.control.overrun
        for outage in outages:
            if outage.reserve is None or outage.end > now or outage.booking in result.hold_times:
                continue
            begun = [each for each in outages if each.start < now]
            late = tuple(o for o in outages if (o.start, o.end) == (outage.start, outage.end))
            hold_time = self._carry_on(run.fork(), begun, late).broken_at - outage.start
            found = {each.booking: hold_time for each in late}
            result = replace(result, hold_times=result.hold_times | found)
            has_region, length = (
                self._library.design(together(late)).regime,
                outage.end - outage.start,
            )
            if hold_time < (math.inf if has_region else (1 + overrun) * length):
                delay = format_duration(max(hold_time - length, 0.0))
                trouble = f"a limit would break if {outage.actuator} came back {delay} late"
                result = replace(result, trouble=trouble)
        return result

    def _skippable(self, run: _Run, goal: Goal) -> float:
        """Whole periods until the next thing happens, if there are enough to settle in."""
        plant, time, events = self._plant, run.situation.time, []
        before = time - plant.period
        for outage in run.situation.outages:
            hand_over = lead_time(plant, outage, 0.0)
            events += [outage.start - (outage.lead or hand_over)]
            events += [outage.end - (hand_over if goal.window_plan else 0.0), outage.end]
            if outage.start > before:
                events.append(max(outage.start - hand_over, time))
        if (plan := goal.window_plan) and not run.situation.outages:
            ends, region = plan.reference.ends, self._library.normal.region
            away = region.fills(plan.reference.states_at(ends)) > region.inner_fill
            events.append(float(ends[away].max(initial=time)))
        soonest = min((event for event in events if event > before), default=time)
        periods = math.floor((soonest - time) / plant.period)
        return periods * plant.period if periods > self._calm_steps else 0.0

    def _skip(self, run: _Run, goal: Goal, decision: Decision, seconds: float) -> float:
        """Returns the profit that is given up meanwhile, times seconds."""
        now, best = run.situation.time, decision.regime.best
        state, inputs, earned = best.states, best.inputs, best.profit * seconds
        if plan := goal.window_plan or goal.upper_plan:
            then = np.array([now + seconds])
            state = plan.reference.states_at(then)[0]
            inputs = plan.reference.inputs_at(then - self._plant.period / 2)[0]
        if goal.window_plan:
            earned = goal.window_plan.earned_by(now + seconds) - goal.window_plan.earned_by(now)
        elif goal.upper_plan:
            earned = self._earned_along(goal.upper_plan.reference, run.situation, seconds)
        run.situation = later(replace(run.situation, state=state, positions=inputs), now + seconds)
        run.memory = Memory(regime=run.memory.regime, origin=run.memory.origin)
        return self._library.normal.best.profit * seconds - earned

    def _earned_along(self, reference: Trajectory, start: Situation, seconds: float) -> float:
        ends = np.clip(reference.ends, start.time, start.time + seconds)
        lengths = np.diff([start.time, *ends, start.time + seconds])
        times = start.time + middles(lengths)
        point = reference.states_at(times).T, reference.inputs_at(times).T, start.disturbances
        return float(vector(self._plant.profit(*point)) @ lengths)

    def _note_unprepared(
        self, result: Rehearsal, situation: Situation, decision: Decision
    ) -> Rehearsal:
        if decision.shelters(situation.out):
            return result
        since = situation.time - self._plant.period
        begun = {each.booking for each in situation.outages if since < each.start <= situation.time}
        return replace(result, unprepared=result.unprepared | begun)


def with_limits_noted(
    plant: Plant, result: Rehearsal, path: Array, time: float, seconds: float
) -> Rehearsal:
    excesses, states = plant.limit_excess(path), plant.states
    if excesses.max() <= max(result.excess, LIMIT_TOLERANCE):
        return result
    sample, index = np.unravel_index(excesses.argmax(), excesses.shape)
    peak, unit = path[sample, index], f" {states.units[index]}".rstrip()
    limit = np.clip(peak, states.lower[index], states.upper[index])
    trouble = f"{states.names[index]} would reach {peak:.5g}{unit}, past its limit of {limit:g}"
    kept = (excesses.max(axis=1) > LIMIT_TOLERANCE).argmax() / SAMPLES * seconds
    broken_at = min(result.broken_at, time + float(kept))
    return replace(result, excess=float(excesses.max()), trouble=trouble, broken_at=broken_at)


def failed(result: Rehearsal, trouble: str, time: float) -> Rehearsal:
    return replace(result, trouble=result.trouble or trouble, broken_at=min(result.broken_at, time))
