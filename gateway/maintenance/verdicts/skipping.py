"""The stretches of a rehearsal that need not be stepped through, and what happens in them.

A *rehearsal* is the closed-loop simulation by which a maintenance window is judged, and a window
may last for a million periods. So once the controller has done one thing for a while, the rehearsal
skips to just before the next event, in one of three ways:

- Along a window's plan that the plant is keeping to, or along the upper layer's plan.
- With the state unchanged, if the plant has settled or swings steadily.
- In short leaps along a slow drift. That is done only inside a region, which the controller does
  not let the plant leave.

The controller's *goal* has any such plan, and its *regime*: a best steady state with the stability
*region* around it. The *fill* is the Lyapunov function as a share of its value on that region's
edge.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gateway.control.design.design import Regime
from gateway.control.lookahead import lookahead_for
from gateway.control.mpc.decision import Decision, Memory
from gateway.control.mpc.goal import Goal, lead_time
from gateway.control.solver.problem import Trajectory
from gateway.control.windows.plan import WindowPlan
from gateway.maintenance.verdicts.forecast_ends import Unforeseen, driving_changes
from gateway.maintenance.verdicts.settling import RecentPath, Trend
from gateway.maintenance.verdicts.what_if import later
from gateway.model import Array, Outage, Plant, Situation, middles, vector

_WATCHED_HORIZONS = 2
"""The number of horizons for which the plant is watched before a skip. Within one, it may still
be on the way that the controller planned at the last event."""
_LEAST_WATCHED_PERIODS = 12
"""The least number of periods for which the plant is watched, however short the horizon. It gives
three steps to each of the four blocks that a trend is judged by."""
_ON_PLAN = 0.005
"""The distance within which the plant is on a window's plan, as a share of a state's scale. A
gateway makes a new plan for a plant that is further off."""
_LONGEST_LEAP = 0.02
"""The furthest that a drift is extrapolated before it is measured again, as a share of a state's
scale. Over a much longer leap the drift would not be straight."""
_PATIENCE_PERIODS = 300
"""The number of periods after which a plant that keeps to its region is left to it, settled or
not. Without this, a plant that wanders in its region would use up the rehearsal's steps."""


@dataclass(frozen=True, eq=False)
class Skip:
    """The outcome of a stretch that was not stepped through."""

    end: Situation
    """The situation at the end of the stretch."""
    memory: Memory
    """The memory with which the controller goes on from there."""
    earned: float
    """The profit in the stretch, times seconds."""
    is_settled: bool = False
    """Whether the plant would do the same for any length of time."""


class Skipper:
    """The judge of when a rehearsal may skip ahead, and of where the plant then is."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._lookahead = lookahead_for(plant)
        self._horizon = plant.file.control.horizon * plant.period
        self.watch_seconds = max(
            _WATCHED_HORIZONS * self._horizon, _LEAST_WATCHED_PERIODS * plant.period
        )
        """The time for which the controller must have done one thing before a skip."""

    def skip(
        self,
        situation: Situation,
        goal: Goal,
        decision: Decision,
        recent: RecentPath,
        normal: Regime,
        until: float,
    ) -> Skip | None:
        """Skip towards the next event, or `until` if that is sooner. Return None for no skip.

        `goal` and `decision` are those of the last step, and `normal` is the regime with every
        actuator in service.
        """
        if recent.seconds < self.watch_seconds:
            return None
        last_step = situation.time - self._plant.period
        events = (*self._events(situation, goal, normal), until)
        soonest = min((each for each in events if each > last_step), default=situation.time)
        seconds = self._skippable(soonest - situation.time)
        if not seconds:
            return None
        if plan := goal.window_plan:
            if plan.deviation(self._plant, situation) > _ON_PLAN:
                return None
            earned = plan.earned_by(situation.time + seconds) - plan.earned_by(situation.time)
            return self._along_reference(plan.reference, situation, decision, seconds, earned)
        if goal.upper_plan:
            reference = goal.upper_plan.reference
            earned = self._earned_along(reference, situation, seconds)
            return self._along_reference(reference, situation, decision, seconds, earned)
        return self._along_trend(situation, decision, recent, seconds)

    def _events(self, situation: Situation, goal: Goal, normal: Regime) -> Iterator[float]:
        """Yield the times at which the controller may begin to do something else.

        An event that is under way is given as the present, which rules out any skip.
        """
        plant = self._plant
        now = situation.time
        plan = goal.window_plan
        for outage in situation.outages:
            yield from self._events_of(outage, now, is_on_plan=plan is not None)
        if plan:
            yield max(min(plan.kept_until, plan.end), now)
        if plan and not situation.outages:
            yield _time_back_in_region(plan, normal, now)
        forecast = situation.forecast
        # A plan has allowed for the forecast, but with an actuator out each change is watched.
        if not plan or situation.out or isinstance(forecast, Unforeseen):
            change = next(driving_changes(plant, forecast, now - plant.period, math.inf), math.inf)
            yield max(change - self._horizon, now)

    def _events_of(self, outage: Outage, now: float, *, is_on_plan: bool) -> Iterator[float]:
        """Yield the times at which the controller acts on an outage's start and on its end."""
        hand_over = lead_time(self._plant, outage, 0.0)
        if outage.start > now - self._plant.period:
            yield outage.start - (outage.lead or hand_over)
            yield max(outage.start - self._lookahead.action_before_start(outage), now)
        before_end = hand_over if is_on_plan else self._lookahead.action_before_end()
        yield max(outage.end - before_end, now)

    def _skippable(self, seconds: float) -> float:
        """Return how many of these seconds are worth skipping, which is a whole number of periods.

        None are if the stretch has no end, or is no longer than the watch that has to follow it.
        """
        if not self.watch_seconds < seconds < math.inf:
            return 0.0
        return self._plant.period * math.floor(seconds / self._plant.period)

    def _along_reference(
        self,
        reference: Trajectory,
        situation: Situation,
        decision: Decision,
        seconds: float,
        earned: float,
    ) -> Skip:
        """Return the skip that puts the plant where a plan has it after some seconds."""
        then = np.array([situation.time + seconds])
        state = reference.states_at(then)[0]
        inputs = reference.inputs_at(then - self._plant.period / 2)[0]
        end = later(replace(situation, state=state, positions=inputs), situation.time + seconds)
        return Skip(end, Memory(regime=decision.regime, origin=decision.memory.origin), earned)

    def _earned_along(self, reference: Trajectory, start: Situation, seconds: float) -> float:
        """Integrate the profit along a plan for some seconds, by the midpoint rule."""
        ends = np.clip(reference.ends, start.time, start.time + seconds)
        lengths = np.diff([start.time, *ends, start.time + seconds])
        times = start.time + middles(lengths)
        states = reference.states_at(times).T
        inputs = reference.inputs_at(times).T
        return float(vector(self._plant.profit(states, inputs, start.disturbances)) @ lengths)

    def _along_trend(
        self, situation: Situation, decision: Decision, recent: RecentPath, seconds: float
    ) -> Skip | None:
        """Return a skip of at most `seconds` in which the plant goes on as it has, if it may."""
        trend = recent.trend()
        state = situation.state
        forecast = situation.forecast
        if forecast and forecast.changes_within(situation.time, situation.time + seconds):
            # The plant needs some time to move to where the new prices will have it.
            seconds = self._skippable(seconds - self.watch_seconds)
        if not trend.is_settled:
            is_in_its_region = decision.shelter == decision.regime
            if not is_in_its_region:
                return None
            leap = self._leap_seconds(trend, state, decision.regime, seconds)
            is_left_to_region = recent.seconds >= _PATIENCE_PERIODS * self._plant.period
            if leap or not is_left_to_region:
                seconds = leap
                state = state + leap * trend.rates
        if not seconds:
            return None
        means = situation.outlook(vector([seconds]))
        disturbances = situation.disturbances if means is None else means[0]
        profit = recent.mean_profit(disturbances, trend)
        if trend.swings and self._plant.inputs.steps and not situation.outages:
            # Machines cycle about the best steady state. The few cycles that were watched give a
            # poor mean, and its error would pass for the cost of a window that is long over.
            best = decision.regime.best
            profit = float(self._plant.profit(best.states, best.inputs, disturbances))
        end = later(replace(situation, state=state), situation.time + seconds)
        memory = replace(decision.memory.shifted(seconds), expectation=None)
        return Skip(end, memory, profit * seconds, is_settled=trend.is_settled)

    def _leap_seconds(self, trend: Trend, state: Array, regime: Regime, most: float) -> float:
        """Return for how long a drift can be extrapolated within the region and the limits."""
        plant = self._plant
        region = regime.region
        is_moving = trend.rates != 0
        distances = trend.travel.clip(None, _LONGEST_LEAP) * plant.state_scale
        durations = distances[is_moving] / np.abs(trend.rates[is_moving])
        seconds = self._skippable(float(durations.min(initial=most)))
        fullest = max(region.inner_fill, region.fill(state))
        while seconds:
            landing = state + seconds * trend.rates
            if region.fill(landing) <= fullest and plant.limit_excess(landing).max() <= 0:
                break
            seconds = self._skippable(seconds / 2)
        return seconds


def _time_back_in_region(plan: WindowPlan, normal: Regime, now: float) -> float:
    """Return the end of a plan's last stage outside the normal region, or `now` if it is past."""
    ends = plan.reference.ends
    region = normal.region
    is_outside = region.fills(plan.reference.states_at(ends)) > region.inner_fill
    return float(ends[is_outside].max(initial=now))
