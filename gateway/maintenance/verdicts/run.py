"""The loop of one rehearsal, which simulates the controller and the plant through some outages.

Each pass does a control cycle, checks what the crews are told, moves the model on while checking
its limits, and skips ahead if nothing is about to happen. As a window ends, a copy of the run may
be forked off to see what would happen if the work ran late.

A *transition* is the controller's way into a stability region. An outage that has a *reserve* is
instead *ridden out* on stock, along a plan that lasts that long beyond its end. An outage's
*hold time* is how long after its start a limit would break if the actuator never came back.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from gateway.base.instants import format_duration
from gateway.control.lookahead import lookahead_for
from gateway.control.mpc.decision import Decision, Mode, Source
from gateway.control.mpc.goal import hand_over_margin
from gateway.control.mpc.readiness import latest_return
from gateway.maintenance.onlooker import check_in
from gateway.maintenance.verdicts.breach_tracker import BreachTracker
from gateway.maintenance.verdicts.crews import Crews, RehearsedCycle
from gateway.maintenance.verdicts.forecast_ends import Unforeseen, driving_changes
from gateway.maintenance.verdicts.motion import Mover, Piece
from gateway.maintenance.verdicts.progress import Progress
from gateway.maintenance.verdicts.results import Ending, Rehearsal, Track
from gateway.maintenance.verdicts.settling import STILL, RecentPath
from gateway.maintenance.verdicts.skipping import Skipper
from gateway.maintenance.verdicts.stand_in import StandIn, Toolkit
from gateway.maintenance.verdicts.way_back import is_on_way_back
from gateway.maintenance.verdicts.what_if import (
    ROUNDING,
    as_booked,
    preparation_start,
)
from gateway.model import IntegrationError, Outage, Situation
from gateway.model.breaches import excess_by_side

MOST_STEPS = 5000
"""The number of steps for each window after which a rehearsal is inconclusive. The bundled plants
need a few hundred."""
_MOST_FALLBACK_STEPS = 3
"""The number of fallback moves in a row that a rehearsal accepts. A checked fallback bridges a
solve that fails, but not a solver that does."""
_MOST_STALLED_STEPS = 300
"""The number of steps without getting nearer after which a transition is taken not to arrive.
With far fewer, a way that first leads away from its region would be given up."""
_STEPS_TO_SEE_THE_PEAK = 30
"""The number of steps for which a rehearsal goes on after a limit breaks. The window is refused
by then, so these only serve to tell the user how far the state would go."""
_FAR_BEYOND = 0.25
"""The excess over a limit, as a share of a state's scale, at which that has been told well enough.
Further out the solvers struggle, and each step takes a hundred times as long."""


class Run:
    """A rehearsal in progress."""

    def __init__(
        self,
        toolkit: Toolkit,
        mover: Mover,
        start: Situation,
        outages: Sequence[Outage],
        breaches: BreachTracker | None,
    ) -> None:
        """With no tracker of `breaches`, the run goes on whatever becomes of the limits."""
        plant = toolkit.plant
        self._plant = plant
        self._lookahead = lookahead_for(plant)
        self._toolkit = toolkit
        self._stand_in = StandIn(toolkit)
        self._mover = mover
        self._skipper = Skipper(plant)
        self._breaches = breaches
        self._normal_profit = toolkit.library.normal.best.profit
        self._outages = sorted(outages, key=lambda each: each.start)
        self._situation = start
        self._recent = RecentPath(plant, self._skipper.watch_seconds)
        self._result = Rehearsal()
        self._times = [start.time]
        self._states = [start.state]
        self._costs = [0.0]
        self._overdue: tuple[Outage, ...] = ()
        """The outages whose actuators never come back. Only a forked run has any."""
        self._tried_late: set[Outage] = set()
        """The outages for which a run has been forked."""
        self.crews = Crews(plant, (), start.time)
        """The crews that have to be cleared in time. There are none unless the caller sets them."""
        self.explains = True
        """Whether a run that has failed goes on, to tell the user how badly."""
        self.largest_excess = excess_by_side(plant, start.state)
        """The furthest that each state has been past each of its limits, as a share of its scale.
        It is kept up only in a run with no tracker of breaches."""

    def until(self, time: float, *, is_back_by_then: bool = False) -> Rehearsal:
        """Run to a time and, unless the plant `is_back_by_then`, on until it has recovered."""
        progress = Progress()
        for _ in range(MOST_STEPS * max(len(self._outages), 1)):
            is_time = self._situation.time >= time - ROUNDING * self._plant.period
            if is_time and is_back_by_then:
                break
            cycle = self._do_cycle()
            is_broken = self._result.excess > 0
            progress = progress.after(cycle.situation, cycle.decision, broken=is_broken)
            if self._has_recovered(cycle, progress, is_time=is_time):
                self._check_lasts_for_good(cycle)
                break
            if self._give_up_if_lost(cycle.decision, progress) or self._has_seen_enough(progress):
                break
            try:
                self._move(cycle, time, may_settle=progress.may_settle)
            except IntegrationError:
                self._note_breach_at(cycle.situation.time)
                self._result = replace(self._result, excess=math.inf)
                self._stop(Ending.VIOLATED, "it runs away")
                break
        else:
            self._stop(Ending.INCONCLUSIVE, f"it had not settled after {MOST_STEPS} steps")
        track = Track(np.array(self._times), np.array(self._states), np.array(self._costs))
        result = replace(self._result, track=track)
        return result if result.trouble else replace(result, ending=Ending.COMPLETED)

    def _do_cycle(self) -> RehearsedCycle:
        """Do one control cycle, as far as the decision and what the crews are then told."""
        check_in(cycles=1)
        self._try_late_repairs()
        positions = self._situation.positions
        situation = as_booked(
            self._plant, self._situation, self._outages, self._overdue, self.crews.taken
        )
        self._situation = situation
        has_opened = any(each.start <= situation.time for each in situation.outages)
        if has_opened and self._breaches and not self._result.opening:
            self._result = replace(self._result, opening=situation)
            self._breaches = self._breaches.capped_at(situation.state)
        goal, decision = self._stand_in.decide(situation)
        cycle = RehearsedCycle(situation, goal, decision, positions)
        self._result = self.crews.review(self._result, cycle)
        return cycle

    def _has_recovered(self, cycle: RehearsedCycle, progress: Progress, *, is_time: bool) -> bool:
        """Return whether all that will come back has, and the plant has no further to go.

        `is_time` says whether the run has lasted for as long as it was asked to.
        """
        mode = cycle.decision.mode
        unfinished = {each.booking for each in cycle.situation.outages}
        if unfinished != {each.booking for each in self._overdue}:
            return False
        if mode is Mode.TRANSITION:
            # A full store may never get to the region, and yet can wait for the repair as it is.
            return is_time and bool(self._overdue) and self._stands_still(progress)
        if mode is Mode.WINDOW_PLAN:
            return False
        if is_on_way_back(self._plant, self._outages, cycle.situation, cycle.decision):
            return False
        # Once the controller only holds on for an overdue actuator, its hold time tells the rest.
        return is_time or (mode is Mode.HOLDING and bool(self._overdue))

    def _stands_still(self, progress: Progress) -> bool:
        """Return whether a transition has stalled, and no state has moved while it was watched."""
        steps = math.ceil(self._skipper.watch_seconds / self._plant.period)
        if progress.stalled_steps < steps:
            return False
        ranges = np.ptp(self._states[-steps:], axis=0)
        return bool((ranges <= STILL * self._plant.state_scale).all())

    def _check_lasts_for_good(self, cycle: RehearsedCycle) -> None:
        """Fail the run if, at its end, the plant cannot last without what is still out."""
        guarantee = cycle.decision.guarantee
        hold_time = guarantee.hold_time
        if guarantee.lacks_hold_time:
            self._stop(Ending.INCONCLUSIVE, "the time that is left could not be worked out")
        elif hold_time and math.isfinite(hold_time.seconds):
            self._note_breach_at(cycle.situation.time + hold_time.seconds)
            without = " and ".join(sorted(cycle.situation.out))
            self._stop(Ending.VIOLATED, f"without {without}, {hold_time.describe(self._plant)}")

    def _give_up_if_lost(self, decision: Decision, progress: Progress) -> bool:
        """Fail the run if a transition has stalled or the solver has given up, and say if so."""
        if progress.stalled_steps > _MOST_STALLED_STEPS:
            region = f"the region for {decision.regime.configuration}"
            self._stop(Ending.VIOLATED, f"the plant cannot get to {region}")
            return True
        if decision.source is Source.SHED or progress.fallback_steps > _MOST_FALLBACK_STEPS:
            self._stop(Ending.INCONCLUSIVE, "the solver gave up")
            return True
        return False

    def _has_seen_enough(self, progress: Progress) -> bool:
        """Return whether the run has failed, and has shown all of that failure that is wanted.

        For a window that is ridden out on stock, that is the time of the breach.
        """
        result = self._result
        if not result.trouble:
            return False
        # The time of a breach decides the hold time, and whether a surprise gets a second try.
        needs_breach = self._overdue or isinstance(self._situation.forecast, Unforeseen)
        if not self.explains and (result.excess or not needs_breach):
            return True
        is_ridden_out = any(each.reserve is not None for each in self._outages)
        if is_ridden_out and math.isfinite(result.broken_at):
            return True
        return result.excess > _FAR_BEYOND or progress.steps_since_breach >= _STEPS_TO_SEE_THE_PEAK

    def _move(self, cycle: RehearsedCycle, time: float, *, may_settle: bool) -> None:
        """Carry a decision out, and then skip what can be skipped before `time`."""
        until = time if time > cycle.situation.time else math.inf
        next_decision = min([until, *self._times_to_decide_anew()])
        pieces = self._mover.follow(cycle.situation, cycle.decision, next_decision)
        for piece in pieces:
            self._arrive(piece.end, piece.motion.mean_profit * piece.seconds)
            self._check_limits(piece)
        if self._situation.time - cycle.situation.time > (1 + ROUNDING) * self._plant.period:
            # The plant is past where the controller expects it next, which is no prediction error.
            self._stand_in.memory = replace(self._stand_in.memory, expectation=None)
        if not may_settle:
            self._recent.clear()
        self._recent.extend(pieces)
        if may_settle and not self._result.excess:
            self._skip(cycle, until)

    def _check_limits(self, piece: Piece) -> None:
        if self._breaches:
            self._breaches, self._result = self._breaches.after(self._result, piece)
        else:
            excesses = excess_by_side(self._plant, piece.path).max(axis=0)
            self.largest_excess = np.maximum(self.largest_excess, excesses)

    def _times_to_decide_anew(self) -> Iterator[float]:
        """Yield the times past which no plan may be followed open loop.

        Across a hand-over the controller is asked in every cycle, since a crew waits for it.
        """
        plant = self._plant
        now = self._situation.time
        for outage in self._situation.outages:
            preparation = preparation_start(outage)
            # This is a cycle before the crew may first be given the actuator.
            hand_over = outage.start - hand_over_margin(plant) - plant.period
            yield from (time for time in (preparation, hand_over, outage.end) if time > now)
            if hand_over <= now < outage.start:
                yield now
        forecast = self._situation.forecast
        if isinstance(forecast, Unforeseen):
            yield next(driving_changes(plant, forecast, now, math.inf), math.inf)

    def _skip(self, cycle: RehearsedCycle, until: float) -> None:
        """Skip ahead towards `until`, if the skipper allows it."""
        before = self._situation
        situation = before
        if self._overdue:
            # An overdue window's end is no event to wait for.
            to_come = tuple(each for each in before.outages if each.end >= before.time)
            situation = replace(before, outages=to_come)
        normal = self._stand_in.library.normal
        skip = self._skipper.skip(
            situation, cycle.goal, cycle.decision, self._recent, normal, until
        )
        if skip is None:
            return
        self._stand_in.memory = skip.memory
        self._recent.clear()
        self._arrive(replace(skip.end, outages=before.outages), skip.earned)
        is_in_a_window = any(each.start <= before.time for each in before.outages)
        if skip.is_settled and is_in_a_window:
            seconds = skip.end.time - before.time
            loss = self._normal_profit - skip.earned / seconds
            self._result = replace(self._result, settled_seconds=seconds, settled_loss=loss)

    def _arrive(self, situation: Situation, earned: float) -> None:
        """Go on to a later situation, having `earned` that profit times seconds on the way."""
        loss = self._normal_profit * (situation.time - self._situation.time) - earned
        self._result = replace(self._result, cost=self._result.cost + loss)
        self._situation = situation
        self._times.append(situation.time)
        self._states.append(situation.state)
        self._costs.append(self._result.cost)

    def _try_late_repairs(self) -> None:
        """For each window that has just ended, rehearse what would come if it had not.

        A region under steady disturbances lasts for good, so that needs no such trial.
        """
        if self._lookahead.allows_for_overrun or self._overdue or self._result.trouble:
            return
        plant = self._plant
        situation = self._situation
        ended = {each for each in self.crews.taken if each.end <= situation.time}
        for outage in sorted(ended, key=lambda each: each.start):
            latest = latest_return(plant, outage)
            will_change = any(driving_changes(plant, situation.forecast, outage.start, latest))
            is_ridden_out = outage.reserve is not None
            if outage in self._tried_late or not (is_ridden_out or will_change):
                continue
            span = (outage.start, outage.end)
            late = tuple(each for each in ended if (each.start, each.end) == span)
            self._tried_late.update(late)
            rehearsal = self._fork(late).until(latest if will_change else outage.end)
            self._note_late_repair(late, rehearsal)

    def _fork(self, late: tuple[Outage, ...]) -> "Run":
        """Return a run from here on in which the `late` outages never end and no other begins."""
        begun = [each for each in self._outages if each.start < self._situation.time]
        twin = Run(self._toolkit, self._mover, self._situation, begun, self._breaches)
        twin._stand_in = self._stand_in.fork()
        twin._overdue = late
        twin.explains = False
        return twin

    def _note_late_repair(self, late: tuple[Outage, ...], rehearsal: Rehearsal) -> None:
        """Take the hold time from a forked run, and fail if that does not cover the overrun."""
        outage = late[0]
        broken_at = rehearsal.broken_at
        known = self._result.hold_times
        hold_time = min(broken_at - outage.start, known.get(outage.booking, math.inf))
        hold_times = known | {each.booking: hold_time for each in late}
        self._result = replace(self._result, hold_times=hold_times)
        if broken_at < latest_return(self._plant, outage):
            delay = format_duration(max(broken_at - outage.end, 0.0))
            trouble = f"a limit would break if {outage.actuator} came back {delay} late"
            self._stop(Ending.VIOLATED, trouble)
        elif rehearsal.trouble and math.isinf(broken_at):
            trouble = f"if {outage.actuator} came back late, {rehearsal.trouble}"
            self._stop(rehearsal.ending, trouble)

    def _note_breach_at(self, time: float) -> None:
        self._result = replace(self._result, broken_at=min(self._result.broken_at, time))

    def _stop(self, ending: Ending, trouble: str) -> None:
        """Note a reason why the run cannot be completed. This does not itself end the loop."""
        self._result = self._result.stopped(ending, trouble)
