"""The hold time: the longest for which the limits can be kept with the actuators that are left."""

import math
from dataclasses import dataclass, replace

import numpy as np

from gateway.base.instants import format_duration
from gateway.control.design.cases import Case, pushes_at
from gateway.control.design.design import Regime
from gateway.control.design.transition import MAX_SPAN, STAGE_COUNT
from gateway.control.mpc import lempc
from gateway.control.solver.problem import Problem, Trajectory
from gateway.control.solver.solvers import Solvers
from gateway.control.solver.stages import lay_out, stretched
from gateway.control.windows.limits import with_crossable_limits
from gateway.model import LIMIT_TOLERANCE, Array, Named, Plant, Situation

_BEYOND = 1.1
"""A span this much longer than the hold time makes the solver spend everything on it."""
_CLOSE = 1.25
_GROWTH = 4
_MOST_SOLVES = 16


@dataclass(frozen=True)
class HoldTime:
    seconds: float = math.inf
    """From now, until the first limit breaks."""
    name: str = ""
    limit: float = math.nan
    case: Named = ()
    """The values of the uncertain parameters that make it shortest, the weightiest first."""

    def describe(self, plant: Plant) -> str:
        unit = f" {plant.specs[self.name].unit}".rstrip()
        return f"{self.name} reaches its limit of {self.limit:g}{unit}"

    def forecast(self, plant: Plant) -> str:
        return f"{self.describe(plant)} in {format_duration(self.seconds)}"


@dataclass(frozen=True, eq=False)
class Holding:
    """The way to put the first broken limit off for longest."""

    problem: Problem
    plan: Trajectory
    hold_time: HoldTime


class HoldPlanner:
    def __init__(self, plant: Plant, solvers: Solvers) -> None:
        self._plant, self._solvers = plant, solvers

    def longest(
        self, situation: Situation, regime: Regime, expected: float | None = None
    ) -> Holding | None:
        """None if the solver gives up. What the limits leave free earns as in `regime`.

        The hold time is that of the case which pushes the failing state hardest at its limit.
        """
        plant, holding = self._plant, self._as_modelled(situation, regime, expected)
        if not (plant.uncertainty and holding and holding.hold_time.name):
            return holding
        hold_time, known = holding.hold_time, situation.disturbances
        index = plant.states.names.index(hold_time.name)
        outward = 1 if hold_time.limit >= plant.states.upper[index] else -1
        seconds = max(hold_time.seconds, plant.period)
        pushes = pushes_at(plant, situation.state, holding.plan.inputs[0], known, seconds)
        case = Case.towards(plant, outward * pushes[index], known)
        worse = replace(situation, disturbances=plant.uncertainty.assuming(known, case.deviations))
        worst = self._as_modelled(worse, regime, seconds) if case.culprits else None
        if worst is None or worst.hold_time.seconds > 1.01 * hold_time.seconds:
            return holding
        named = tuple(case.named(plant).items())
        return replace(holding, hold_time=replace(worst.hold_time, case=named))

    def _as_modelled(
        self, situation: Situation, regime: Regime, expected: float | None
    ) -> Holding | None:
        """The penalty on a broken limit is least if it breaks as late as can be, provided that the
        span ends soon after. So the span is searched for, from the hold time that is `expected`.
        """
        plant = self._plant
        least, most = STAGE_COUNT * plant.period, MAX_SPAN * plant.period
        span, kept, lost, best = _BEYOND * (expected or 0.0), 0.0, math.inf, None
        for _ in range(_MOST_SOLVES):
            problem = self._problem(situation, regime, min(max(span, least), most))
            if (plan := self._solve(problem, best.plan if best else None)) is None:
                break
            span, found = float(plan.ends[-1]), first_break(plant, situation.state, plan)
            if found is None and span * _CLOSE > most:
                return Holding(problem, plan, HoldTime())
            if found is None:
                kept = span
            else:
                lost, kept = span, max(kept, found.seconds)
                if best is None or found.seconds > best.hold_time.seconds:
                    best = Holding(problem, plan, found)
            if lost <= max(_CLOSE * kept, least):
                break
            span = _GROWTH * kept if math.isinf(lost) else max(_BEYOND * kept, lost / _GROWTH)
        return best

    def _problem(self, situation: Situation, regime: Regime, span: float) -> Problem:
        plant = self._plant
        durations = stretched(plant.period, STAGE_COUNT, span)
        return Problem(
            situation.state,
            situation.disturbances,
            lay_out(plant, situation, durations, early=plant.ready_margin),
            lempc.own_objective(plant, regime, float(durations.sum())),
            regime.region,
            np.full(STAGE_COUNT, np.inf),
            *lempc.working_limits(plant),
            outlook=plant.equipment.outlook(situation, durations),
        )

    def _solve(self, problem: Problem, guess: Trajectory | None) -> Trajectory | None:
        end = problem.stages.ends[-1:]
        guess = guess or Trajectory(end, problem.stages.previous[None], end, problem.state[None])
        return (
            self._solvers.quick(STAGE_COUNT).solve(problem, guess).trajectory
            or self._solvers.thorough(self._plant, STAGE_COUNT).solve(problem, guess).trajectory
        )


def first_break(
    plant: Plant, start: Array, plan: Trajectory, tolerance: Array | float = LIMIT_TOLERANCE
) -> HoldTime | None:
    """Where a plan first passes a limit, or goes further past one that it starts beyond."""
    path, times = np.vstack([start, plan.path]), np.append(0.0, plan.times)
    excesses = plant.limit_excess(path) - np.maximum(plant.limit_excess(start), 0) - tolerance
    if not (broken := np.flatnonzero(excesses.max(axis=1) > 0)).size:
        return None
    point, states = broken[0], plant.states
    index = int(excesses[point].argmax())
    before, after = path[point - 1 : point + 1, index]
    limit = float(np.clip(after, states.lower[index], states.upper[index]))
    share = np.clip((limit - before) / (after - before), 0.0, 1.0)
    seconds = times[point - 1] + share * (times[point] - times[point - 1])
    return HoldTime(float(seconds), states.names[index], limit)


def first_crossing(plant: Plant, situation: Situation, plan: Trajectory) -> HoldTime | None:
    """As `first_break`, but not of a limit that only a long stage passes, on paper."""
    if first_break(plant, situation.state, plan) is None:
        return None
    return first_break(with_crossable_limits(plant, situation.disturbances), situation.state, plan)
