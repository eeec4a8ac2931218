"""What a window's plan says about riding a group of outages out on stored inventory.

To *ride out* an outage is to stock up before it, and to draw the stock down while the actuator is
out. The plan is one economic optimal control problem from before the first start until the plant
has recovered. It leaves each actuator at a value called its *rest*, and does without it for a
*reserve* of time after the end, in case the work runs late.

That plan is set beside the best plan with no window. Where the two first part gives the *lead time*
for preparing, where they meet again gives the recovery, and the difference in profit is the cost.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from gateway.base.instants import format_duration
from gateway.control.cache.library import Library
from gateway.control.design.stock_value import final_costate
from gateway.control.mpc.lempc import stage_durations
from gateway.control.windows.hold import HoldPlanner, HoldTime
from gateway.control.windows.instability import runaway_rate
from gateway.control.windows.plan import WindowPlan
from gateway.control.windows.planner import outlook_end, outlook_span, planned_among
from gateway.maintenance.onlooker import check_in
from gateway.maintenance.verdicts.what_if import as_booked, settled_at, shifted
from gateway.model import Array, Outage, Situation
from gateway.model.uncertainty import describe_case

_LONG_NOTICE = 25
"""The multiple of a plan's usual notice that is tried if that is too short to stock up in. The
plan has no more stages for it, so a much longer notice would make them too coarse."""
_MOST_GROWTH = 1.0
"""The natural logarithm of the factor by which a mode that nothing can steady may grow. A plan can
balance on such a mode on paper, but a real upset grows by this factor too."""
_LEAST_GROWTH_HORIZONS = 2
"""The number of horizons over which that growth is counted, however short the window. The
controller needs time to catch the mode once the actuator is back."""
_STATE_DEPARTURE = 0.005
"""The difference in a state at which two plans have parted, as a share of its scale. With much
less, the solver's own error would pass for preparation and lengthen the lead time."""
_INPUT_DEPARTURE = 0.01
"""The difference in an input at which two plans have parted, as a share of its scale. With much
more, slow stocking up would begin before the lead time."""
_MOST_REMEMBERED = 256
"""The number of far-off rides at which their cache is emptied, which bounds its memory."""


@dataclass(frozen=True, eq=False)
class Ride:
    """What a plan for a group of outages says of their preparation and their cost."""

    lead: float = 0.0
    """The seconds before the first start at which the plan leaves normal operation."""
    recovery: float = 0.0
    """The seconds after the last end at which the plan is back in normal operation."""
    cost: float = math.inf
    """The profit given up against the best plan with no window, times seconds. A ride that has
    `trouble` costs infinitely much, so that it is never the cheapest."""
    kept_for: float = math.inf
    """The seconds from the first start until a limit breaks, if it was shown that one has to."""
    trouble: str = ""
    """The reason why no plan gets through, in a sentence. It is empty if a plan does."""
    case: dict[str, float] = field(default_factory=dict)
    """The values of the uncertain parameters that the plan stocks up for."""
    is_whole: bool = True
    """Whether the plan takes in all of the group, and not just its first few outages."""


class RidePlanner:
    """A planner of rides through outages that have their rests and reserves."""

    def __init__(self, library: Library) -> None:
        self._library = library
        self._plant = library.plant
        self._far_off: dict[tuple[tuple[Outage, ...], bool], Ride] = {}
        """The rides from the best steady state, by their outages and `best_effort`."""

    def runaway(self, outages: Sequence[Outage], present: Situation) -> Ride | None:
        """Return a failed ride if an outage leaves an unstable mode that grows too fast."""
        plant = self._plant
        best = self._library.normal.best
        least_seconds = _LEAST_GROWTH_HORIZONS * stage_durations(plant).sum()
        for outage in outages:
            during = [each for each in outages if each.start <= outage.start < each.back]
            names = sorted({each.actuator for each in during})
            disturbances = plant.equipment.switched(present.disturbances, names)
            rate = runaway_rate(plant, best, disturbances, names)
            seconds = min(each.back for each in during) - outage.start
            if rate * max(seconds, least_seconds) > _MOST_GROWTH:
                hold_time = self._hold_time(settled_at(self._library, None, outage.start), during)
                lasts = hold_time.seconds if hold_time else 0.0
                return Ride(
                    kept_for=outage.start - outages[0].start + lasts,
                    trouble=f"Without {' and '.join(names)}, any small upset grows by itself.",
                )
        return None

    def ride(self, group: Sequence[Outage], present: Situation, *, best_effort: bool) -> Ride:
        """Plan for the first few outages of a group, with the usual notice or else with more.

        If the limits cannot be kept, the `best_effort` finds out for how long they can.
        """
        outages = planned_among(group)
        period = self._plant.period
        usual = period * math.ceil(outlook_span(self._plant, outages) / period)
        for notice in (usual, _LONG_NOTICE * usual):
            if outages[0].start - notice <= present.time or present.failed:
                ride = self._plan_from(present, outages, best_effort=best_effort)
                break
            is_last_try = notice > usual
            ride = self._plan_ahead(
                outages, present, notice, best_effort=best_effort and is_last_try
            )
            if not ride.trouble:
                break
        return replace(ride, is_whole=len(outages) == len(group))

    def _plan_ahead(
        self, outages: Sequence[Outage], present: Situation, notice: float, *, best_effort: bool
    ) -> Ride:
        """Plan from normal operation, `notice` seconds before the first start.

        With no forecast the date does not matter, so like outages share the work.
        """
        first_start = outages[0].start
        if present.forecast:
            start = settled_at(self._library, present, first_start - notice)
            return self._plan_from(start, outages, best_effort=best_effort)
        shape = tuple(replace(each, lead=None) for each in shifted(outages, notice - first_start))
        key = (shape, best_effort)
        if key not in self._far_off:
            if len(self._far_off) >= _MOST_REMEMBERED:
                self._far_off.clear()
            start = settled_at(self._library, None, 0.0)
            self._far_off[key] = self._plan_from(start, shape, best_effort=best_effort)
        return self._far_off[key]

    def _plan_from(self, start: Situation, outages: Sequence[Outage], *, best_effort: bool) -> Ride:
        """Plan with preparation allowed from `start` on, and compare with no windows at all."""
        check_in()
        plant = self._plant
        planner = self._library.window_planner
        from_now = [replace(each, lead=max(each.start - start.time, 0.0)) for each in outages]
        own = {each.booking for each in outages}
        others = [
            replace(each, reserve=each.reserve or 0.0)
            for each in start.under_way
            if each.booking not in own
        ]
        booked = as_booked(plant, start, [*others, *from_now])
        until = outlook_end(plant, from_now, start.time)
        plan = planner.plan(booked, until, best_effort=best_effort)
        if plan is None:
            return Ride(trouble="No plan was found that keeps the limits.")
        baseline = planner.without_windows(as_booked(plant, start, ()), plan)
        apart = self._times_apart(plan, baseline) if baseline else np.array([plan.start, plan.end])
        first_start = outages[0].start
        ride = Ride(
            lead=first_start - float(apart.min(initial=first_start)),
            recovery=float(apart.max(initial=first_start)) - outages[-1].end,
            case=dict(plan.case),
        )
        if math.isinf(plan.kept_until):
            costate = final_costate(plant, start, self._library.normal, plan.end - plan.start)
            return replace(ride, cost=_worth(baseline or plan, costate) - _worth(plan, costate))
        return self._cut_short(ride, plan, start)

    def _cut_short(self, ride: Ride, plan: WindowPlan, start: Situation) -> Ride:
        """Return the ride of a plan that cannot keep the limits, with which breaks and when."""
        first = plan.outages[0]
        time = max(plan.kept_until - self._plant.hand_over_period, plan.start)
        just_before = replace(
            start,
            time=time,
            state=plan.state_at(time),
            disturbances=plan.disturbances_at(time),
            positions=plan.reference.inputs_at(np.array([time]))[0],
        )
        unfinished = [each for each in plan.outages if time < each.back]
        hold_time = self._hold_time(just_before, unfinished)
        broken_at = time + hold_time.seconds if hold_time else plan.kept_until
        kept_for = max(broken_at, first.start) - first.start
        needed = max((each.back for each in unfinished), default=first.end) - first.start
        breach = hold_time.describe(self._plant) if hold_time else "a limit would break"
        at_best = f"With {describe_case(ride.case)}, at best" if ride.case else "At best"
        trouble = (
            f"{at_best} {breach} after {format_duration(kept_for)}, "
            f"and with its overrun and margin the work needs {format_duration(needed)}."
        )
        if kept_for > needed:
            trouble = (
                "The stock would last through the work with its overrun and margin, "
                "but no plan keeps the limits after it, on the little that is left."
            )
        return replace(ride, kept_for=kept_for, trouble=trouble)

    def _hold_time(self, situation: Situation, outages: Sequence[Outage]) -> HoldTime | None:
        """Return which limit breaks first if the outages never end, and when, if that is found."""
        endless = [replace(each, end=math.inf) for each in outages]
        holding = HoldPlanner(self._plant, self._library.solvers).longest(
            as_booked(self._plant, situation, endless), self._library.normal
        )
        if holding and holding.hold_time.name:
            return holding.hold_time
        return None

    def _times_apart(self, plan: WindowPlan, baseline: WindowPlan) -> Array:
        """Return the edges of the stages in which a plan differs from the plan with no window."""
        plant = self._plant
        ends = plan.reference.ends
        starts = np.append(plan.start, ends[:-1])
        state_gaps = plan.reference.states_at(ends) - baseline.reference.states_at(ends)
        input_gaps = plan.reference.inputs - baseline.reference.inputs_at((starts + ends) / 2)
        states_differ = np.abs(state_gaps / plant.state_scale).max(axis=1) > _STATE_DEPARTURE
        inputs_differ = np.abs(input_gaps / plant.input_scale).max(axis=1) > _INPUT_DEPARTURE
        is_apart = states_differ | inputs_differ
        return np.concatenate([starts[is_apart], ends[is_apart]])


def _worth(plan: WindowPlan, costate: Array) -> float:
    """Return what a plan earns, plus its final stock at the price of a costate."""
    return plan.earned_by(plan.end) + float(costate @ plan.state_at(plan.end))
