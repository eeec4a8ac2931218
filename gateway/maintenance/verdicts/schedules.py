"""The rehearsal of a plant that is run by a schedule."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from gateway.control.cache.library import Library
from gateway.control.mpc.decision import Decision, Memory, Source
from gateway.control.mpc.goal import choose_goal
from gateway.control.schedule.grid import switched_periods
from gateway.control.schedule.scheduler import Scheduler
from gateway.control.solver.problem import Trajectory
from gateway.control.windows.hold import first_break
from gateway.maintenance.verdicts.rehearsal import Rehearsal, failed, with_limits_noted
from gateway.maintenance.verdicts.what_if import as_booked, later
from gateway.model import IntegrationError, Integrator, Outage, Situation

_PIECES = 8
"""A long stage is integrated in this many, each with its own samples."""
_CALM_HORIZONS = 2
_MOST_STEPS = 2000


class ScheduleRehearser:
    """With nothing to surprise it, the controller does what it last planned.

    So each schedule is followed for some way before the next is made.
    """

    def __init__(self, library: Library) -> None:
        self._library, self._plant = library, library.plant
        self._scheduler = Scheduler(library.plant)
        self._integrator = Integrator(library.plant, tolerance=1e-7)
        self._horizon = self._plant.file.control.horizon * self._plant.period

    def rehearse(self, start: Situation, outages: Sequence[Outage]) -> Rehearsal:
        """Until the plant has settled after the last of them."""
        plant, normal = self._plant, self._library.normal
        start = replace(
            start, past=start.past or plant.timing.steady_past(start.positions, start.disturbances)
        )
        last = max((each.end for each in outages), default=start.time)
        until = last + max(normal.settling, self._horizon) / 2
        result = self._run(start, outages, until)
        is_steady = np.array_equal(start.state, normal.best.states) and not plant.inputs.steps
        if outages and not result.trouble and (start.forecast or not is_steady):
            # It would not have earned the steady profit with no window either.
            return replace(result, cost=result.cost - self._run(start, (), until).cost)
        return result

    def _run(self, start: Situation, outages: Sequence[Outage], until: float) -> Rehearsal:
        plant, library = self._plant, self._library
        situation, result, memory, calm_since = start, Rehearsal(), Memory(), start.time
        for _ in range(_MOST_STEPS):
            before, situation = situation.out, as_booked(plant, situation, outages)
            if situation.time >= until or result.trouble:
                break
            goal = choose_goal(plant, situation, library.design, library.normal)
            decision = self._scheduler.step(situation, goal, memory)
            if decision.source is not Source.OPTIMIZER:
                return failed(result, "no schedule is found", situation.time)
            if situation.out - before or (situation.out and not result.opening):
                result = self._note_opening(result, situation, decision)
            if decision.memory.regime != memory.regime or not decision.shelter:
                calm_since = situation.time
            memory, event = decision.memory, min(self._events(situation), default=until)
            try:
                result, situation = self._follow(result, situation, decision, event)
            except IntegrationError:
                return failed(replace(result, excess=math.inf), "it runs away", situation.time)
            if decision.shelter and situation.time - calm_since > _CALM_HORIZONS * self._horizon:
                # An unstable plant has kept to its region for long enough to show that it will.
                skipped = (
                    max(event - self._horizon - situation.time, 0.0) // plant.period * plant.period
                )
                loss = (library.normal.best.profit - decision.regime.best.profit) * skipped
                result, situation = (
                    replace(result, cost=result.cost + loss),
                    later(situation, situation.time + skipped),
                )
                memory = memory.shifted(skipped)
        spent = library.normal.best.costate @ (start.state - situation.state)
        return replace(result, cost=result.cost + float(spent))

    def _events(self, situation: Situation) -> Iterator[float]:
        for each in situation.outages:
            times = each.start - (each.lead or 0.0), each.start, each.end
            yield from (time for time in times if time > situation.time)

    def _follow(
        self, result: Rehearsal, situation: Situation, decision: Decision, event: float
    ) -> tuple[Rehearsal, Situation]:
        """Far out a schedule is checked only here and there, and may pass a limit in between.

        The controller would see that as it came nearer, so the rehearsal stops half-way there.
        """
        plant, period, plan = self._plant, self._plant.period, decision.memory.plan
        assert plan is not None
        until_event = event - situation.time
        stride = max(self._horizon, min(until_event, plan.ends[-1])) / 2
        if plant.inputs.steps:
            stride = switched_periods(plant) * period / 2
        if decision.regime.region.evidence != "none":
            stride = period
        periods = math.ceil(min(stride, until_event) / period - 1e-6) or 1
        followed, then = self._along(result, situation, plan, periods)
        if followed.trouble and not (result.trouble or first_break(plant, situation.state, plan)):
            half_way = math.floor((followed.broken_at - situation.time) / period / 2)
            return self._along(result, situation, plan, max(half_way, 1))
        return followed, then

    def _along(
        self, result: Rehearsal, situation: Situation, plan: Trajectory, periods: int
    ) -> tuple[Rehearsal, Situation]:
        plant, now, end = self._plant, situation.time, periods * self._plant.period
        changes = situation.forecast.changes_within(now, now + end) if situation.forecast else []
        pieces = np.linspace(0, periods, _PIECES + 1).round() * plant.period
        cuts = np.unique([*plan.ends[plan.ends < end], *np.subtract(changes, now), *pieces])
        for begin, seconds in zip(cuts, np.diff(cuts), strict=False):
            inputs = plan.inputs_at(np.array([begin + seconds / 2]))[0]
            point = situation.state, inputs, situation.disturbances
            motion = self._integrator.advance(*point, seconds, situation.past)
            loss = (self._library.normal.best.profit - motion.mean_profit) * seconds
            result = replace(result, cost=result.cost + loss)
            result = with_limits_noted(plant, result, motion.path, situation.time, seconds)
            moved = replace(situation, state=motion.end, positions=inputs, past=motion.past)
            situation = later(moved, now + begin + seconds)
        return result, situation

    def _note_opening(
        self, result: Rehearsal, situation: Situation, decision: Decision
    ) -> Rehearsal:
        begun = [each for each in situation.under_way if each.booking not in result.hold_times]
        left = decision.hold_time.seconds if decision.hold_time else math.inf
        found = {each.booking: situation.time - each.start + left for each in begun}
        result = replace(
            result, opening=result.opening or situation, hold_times=result.hold_times | found
        )
        if decision.shelters(situation.out):
            return result
        if decision.regime.region.evidence != "none":
            return replace(result, unprepared=result.unprepared | set(found))
        what = f"without {' and '.join(sorted(situation.out))}, no schedule keeps the limits"
        if decision.hold_time and decision.hold_time.name:
            what = f"at best {decision.hold_time.describe(self._plant)} too soon"
        return failed(result, f"{what} for the work and its overrun", situation.time + left)
