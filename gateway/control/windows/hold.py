"""The hold time: the longest for which the limits can be kept with the actuators that are left.

    hold time = max T,  such that some inputs keep every state within its limits on [0, T]

The solvers have no free final time, so T is found by bracketing. Each trial solves the plant's own
optimal control problem over a fixed *span*, with the limits as soft constraints. The span is *kept*
if the plan breaks no limit, and *lost* otherwise.

The penalty on a broken limit is mostly least if the limit breaks as late as it can, provided that
the span ends soon after. So one span that is a little too long usually gives the answer. With
several limits the penalty may be less if one breaks early and slightly. The hold time is then the
longest span that is kept, which is found by bisection.

A *regime* is a steady state with its stability region, and supplies the objective here. A *case* is
a corner of the uncertain parameters' ranges. The *hand-over period* is the time between the cycles
in which a crew is given an actuator, and is at most the control period.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from gateway.base.instants import format_duration, from_seconds
from gateway.control.design.cases import Case, parameter_effects
from gateway.control.design.design import Regime
from gateway.control.design.transition import MAX_SPAN, STAGE_COUNT
from gateway.control.mpc import lempc
from gateway.control.solver.problem import Problem, Trajectory
from gateway.control.solver.solvers import Solvers
from gateway.control.solver.stages import in_step_with_cycles, lay_out, stretched
from gateway.control.windows.guesses import Guesser, standing
from gateway.control.windows.limits import crossable_within
from gateway.model import LIMIT_TOLERANCE, Array, Named, Plant, Situation
from gateway.model.breaches import excess_beyond_start

_BEYOND = 1.1
"""The span to try, as a multiple of the hold time that is expected.

A span that is only a little too long makes the solver spend everything on putting the break off.
"""
_CLOSE = 1.25
"""The factor by which a span may outlast its plan's first break, for that to be the latest break.

It is above `_BEYOND`, so that a good expectation is confirmed by one solve.
"""
_BRACKET = 1.03
"""The ratio of a lost span to a kept one at which bisection ends. The kept one is the answer.

A hold time is then at most 3% too short, which is far less than a window's allowance for overrun.
"""
_BRACKET_PERIODS = 2
"""The difference, in hand-over periods, at which it ends too. No crew needs a finer answer."""
_GROWTH = 4
"""The factor between spans until one is kept and one is lost. Seven solves cover `MAX_SPAN`."""
_MOST_SOLVES = 16
"""The most spans that are tried, which is enough to grow to `MAX_SPAN` and then to bisect."""
_MOST_OVERSHOOT = 0.1
"""The share of its scale by which a long stage may pass a limit that the plant cannot."""
_SAME_HOLD_TIME = 1.01
"""The factor by which the worst case may outlast the model itself, and still be reported.

Two searches for the same hold time differ a little. A case that lasts clearly longer is not worst.
"""


@dataclass(frozen=True)
class HoldTime:
    """When a limit first breaks, and which. With no `name`, none is known to."""

    seconds: float = math.inf
    """The time from now until the first limit breaks."""
    name: str = ""
    """The state whose limit that is."""
    limit: float = math.nan
    case: Named = ()
    """The values of the uncertain parameters that make it shortest, the most influential first."""
    is_passed: bool = False
    """Whether the plant is beyond that limit already, or on it and going beyond at once."""
    passed_at: float | None = None
    """When the limit was passed, on the plant's clock. Only a running cycle can know that."""

    def describe(self, plant: Plant) -> str:
        """Say which state reaches which limit, as a clause with no time in it."""
        return f"{self.name} reaches {self._its_limit(plant)}"

    def forecast(self, plant: Plant) -> str:
        """Say when the limit is reached, or that it has been passed."""
        if not self.is_passed:
            return f"{self.describe(plant)} in {format_duration(self.seconds)}"
        passed = f"{self.name} has passed {self._its_limit(plant)}"
        if self.passed_at is None:
            return passed
        since = f"{from_seconds(self.passed_at):%Y-%m-%d %H:%M:%S}"
        return f"{passed}, and has not been within it since {since} UTC"

    def outlook(self, plant: Plant) -> str:
        """Return the forecast as a sentence."""
        opening = "" if self.is_passed else "At this rate "
        return f"{opening}{self.forecast(plant)}."

    def _its_limit(self, plant: Plant) -> str:
        return f"its limit of {self.limit:g} {plant.specs[self.name].unit}".rstrip()


@dataclass(frozen=True, eq=False)
class Holding:
    """The plan that puts the first broken limit off for longest, with the problem it solves."""

    problem: Problem
    plan: Trajectory
    hold_time: HoldTime


class _Bracket:
    """What the spans that were tried so far show about the hold time."""

    def __init__(self, period: float, hand_over_period: float) -> None:
        self._period = period
        self._hand_over_period = hand_over_period
        self.best: Holding | None = None
        """The plan that keeps the limits longest. If it breaks none, its time is its span."""
        self.lost = math.inf
        """The latest span, in seconds, on which a limit broke or the solvers failed."""
        self.broken: HoldTime | None = None
        """The latest break that was seen, which names the limit."""

    def add(self, problem: Problem, plan: Trajectory | None, broken: HoldTime | None) -> None:
        """Enter one span's outcome: its plan, if there is one, and that plan's first break."""
        span = float(problem.stages.ends[-1])
        # Far beyond a limit the equations may have no solution, so a span that fails is lost.
        if broken or plan is None:
            self.lost = span
        if broken:
            self.broken = broken
        lasted = broken or HoldTime(span)
        if plan and (self.best is None or lasted.seconds > self.best.hold_time.seconds):
            self.best = Holding(problem, plan, lasted)

    @property
    def is_tight(self) -> bool:
        """Whether another span between the best so far and the lost one is not worth a solve."""
        period = self._period
        if self.best is None:
            return self.lost <= period
        best = self.best.hold_time
        # Within so short a span every stage is one period, so no other span has a finer grid.
        if best.name and self.lost <= max(_CLOSE * best.seconds, STAGE_COUNT * period):
            return True
        near = max(
            _BRACKET * best.seconds, best.seconds + _BRACKET_PERIODS * self._hand_over_period
        )
        return self.broken is not None and self.lost <= near

    def next_span(self, expected: float | None) -> float:
        """Choose the next span, in seconds, between the longest time kept and the lost span."""
        if self.best is None:
            return self.lost / _GROWTH
        kept = self.best.hold_time.seconds
        if math.isinf(self.lost):
            return _GROWTH * kept
        if expected and _CLOSE * kept < expected < self.lost:
            # A limit broke early on the longer span. Try to confirm the expectation from below.
            return expected / _BRACKET
        if self.best.hold_time.name:
            return max(_BEYOND * kept, self.lost / _GROWTH)
        return math.sqrt(kept * self.lost)

    def result(self) -> Holding | None:
        """Return the best plan with the limit that ends it, or None if no plan showed a break."""
        if self.best is None or self.broken is None:
            return None
        if self.best.hold_time.name:
            return self.best
        kept = self.best.hold_time.seconds
        return replace(self.best, hold_time=replace(self.broken, seconds=kept))


class HoldPlanner:
    """The search for one plant's hold times, and for the plans that achieve them."""

    def __init__(self, plant: Plant, solvers: Solvers) -> None:
        self._plant = plant
        self._solvers = solvers
        self._guesser = Guesser(plant)

    def longest(
        self, situation: Situation, regime: Regime, expected: float | None = None
    ) -> Holding | None:
        """Return the plan that keeps the limits longest, or None if the solvers give up.

        No actuator that is out is counted on again. Whatever the limits leave free is optimized
        as in `regime`, which must have a region. An `expected` hold time, in seconds, shortens
        the search.

        The plan is for the model as estimated. With uncertain parameters, the hold time is that
        of the case which drives the failing state hardest at its limit.
        """
        holding = self._search(situation, regime, expected)
        if holding is None or not (self._plant.uncertainty and holding.hold_time.name):
            return holding
        return replace(holding, hold_time=self._in_worst_case(situation, regime, holding))

    def _in_worst_case(self, situation: Situation, regime: Regime, holding: Holding) -> HoldTime:
        """Return the hold time of the worst case, or the model's own if no case is worse."""
        plant = self._plant
        modelled = holding.hold_time
        known = situation.disturbances
        index = plant.states.names.index(modelled.name)
        outward = 1 if modelled.limit >= plant.states.upper[index] else -1
        seconds = max(modelled.seconds, plant.period)
        effects = parameter_effects(plant, situation.state, holding.plan.inputs[0], known, seconds)
        case = Case.towards(plant, outward * effects[index], known)
        if not case.culprits:
            return modelled
        disturbances = plant.uncertainty.assuming(known, case.deviations)
        worst = self._search(replace(situation, disturbances=disturbances), regime, seconds)
        if worst is None or worst.hold_time.seconds > _SAME_HOLD_TIME * modelled.seconds:
            return modelled
        return replace(worst.hold_time, case=tuple(case.named(plant).items()))

    def _search(
        self, situation: Situation, regime: Regime, expected: float | None
    ) -> Holding | None:
        """Bracket the hold time, taking the situation's disturbances to be exact."""
        plant = self._plant
        one_period_stages = STAGE_COUNT * plant.period
        longest = MAX_SPAN * plant.period
        span = max(_BEYOND * (expected or 0.0), one_period_stages)
        bracket = _Bracket(plant.period, plant.hand_over_period)
        for attempt in range(_MOST_SOLVES):
            problem = self._problem(situation, regime, min(span, longest))
            # A simulation that breaks a limit is no guess, and past the hold time each does.
            is_past_hold_time = attempt == 0 and expected and expected < min(span, longest)
            guess = None if is_past_hold_time else self._guesser.simulated(problem, regime.best)
            plan = self._solve(problem, guess or (bracket.best.plan if bracket.best else None))
            broken = first_crossing(plant, situation, plan) if plan else None
            is_longest = float(problem.stages.ends[-1]) * _CLOSE > longest
            if plan and broken is None and is_longest:
                # The plant can last for ever, as far as anyone looks.
                return Holding(problem, plan, HoldTime())
            bracket.add(problem, plan, broken)
            if bracket.is_tight:
                break
            span = bracket.next_span(expected)
            # Stages get shorter than a period only once a span of whole periods has been lost.
            if bracket.lost > one_period_stages:
                span = max(span, one_period_stages)
        return bracket.result()

    def _problem(self, situation: Situation, regime: Regime, span: float) -> Problem:
        """Return the plant's own problem over about `span` seconds, with no bound on V."""
        plant = self._plant
        durations = stretched(plant.period, STAGE_COUNT, span)
        # Whole periods are too coarse for a short span, and the search would go round in circles.
        if not span / _BRACKET < durations.sum() < span * _BRACKET:
            durations = durations * span / durations.sum()
        durations = in_step_with_cycles(plant, situation, durations)
        lower, upper = lempc.working_limits(plant)
        return Problem(
            state=situation.state,
            disturbances=situation.disturbances,
            stages=lay_out(plant, situation, durations, early=plant.ready_margin),
            objective=lempc.own_objective(plant, regime, float(durations.sum())),
            region=regime.destination(plant),
            max_fills=np.full(STAGE_COUNT, np.inf),
            state_lower=lower,
            state_upper=upper,
            outlook=plant.equipment.outlook(situation, durations),
        )

    def _solve(self, problem: Problem, guess: Trajectory | None) -> Trajectory | None:
        """Solve by SQP, or else by Ipopt. With no guess, both start from standing still."""
        guess = guess or standing(problem, problem.stages.previous, problem.state)
        if plan := self._solvers.sqp(STAGE_COUNT).solve(problem, guess).trajectory:
            return plan
        return self._solvers.ipopt(self._plant, STAGE_COUNT).solve(problem, guess).trajectory


def first_break(
    plant: Plant, start: Array, plan: Trajectory, tolerance: Array | float = LIMIT_TOLERANCE
) -> HoldTime | None:
    """Return when a plan from the state `start` first breaks a limit, or None if it never does.

    To break a limit is to pass it by over `tolerance` scales. A limit that `start` is beyond
    already breaks only if the plan goes further beyond it, or comes back and passes it again.
    """
    path = np.vstack([start, plan.path])
    times = np.append(0.0, plan.times)
    excesses = excess_beyond_start(plant, path) - tolerance
    broken_points = np.flatnonzero(excesses.max(axis=1) > 0)
    if not broken_points.size:
        return None
    point = broken_points[0]
    index = int(excesses[point].argmax())
    before, after = path[point - 1 : point + 1, index]
    limit = float(np.clip(after, plant.states.lower[index], plant.states.upper[index]))
    # The crossing is interpolated between the two points on either side of it.
    share = np.clip((limit - before) / (after - before), 0.0, 1.0)
    seconds = times[point - 1] + share * (times[point] - times[point - 1])
    start_excess = np.sign(after - limit) * (start[index] - limit) / plant.state_scale[index]
    is_leaving = start_excess >= -LIMIT_TOLERANCE and seconds <= plant.hand_over_period
    is_passed = bool(start_excess > LIMIT_TOLERANCE or is_leaving)
    return HoldTime(float(seconds), plant.states.names[index], limit, is_passed=is_passed)


def first_crossing(
    plant: Plant, situation: Situation, plan: Trajectory, tolerance: Array | float = LIMIT_TOLERANCE
) -> HoldTime | None:
    """Return a plan's first break of a limit that the real plant can cross, if it has one.

    A long stage can overshoot, on paper, a limit such as the floor of a draining tank. A plan that
    goes far past such a limit is not the plant's motion at all, and shows nothing from there on.
    """
    # Most plans break no limit at all, which is cheaper to test.
    if first_break(plant, situation.state, plan, tolerance) is None:
        return None
    crossable = crossable_within(plant, situation, float(plan.ends[-1]), _MOST_OVERSHOOT)
    return first_break(crossable, situation.state, plan, tolerance)
