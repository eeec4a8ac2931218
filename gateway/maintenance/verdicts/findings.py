"""The search for a way through a group of outages, from one situation and on one model.

There are three kinds of way. The plant may go to the region for the actuators that are left. It
may follow a window's plan, which stocks up before the window and draws the stock down in it. Or,
if it has no regions, the controller's own schedule may reach across the window. Each way that the
plant has is *rehearsed*, or simulated in closed loop with the real controller, until one is safe.

A way is written into its outages. Each has a *rest*, at which the actuator is left, and a *lead
time*, for which the plant prepares. An outage that a plan *rides* out also has a *reserve*: how
long after its end the plan still does without the actuator. The `library` has the regions.
"""

import copy
import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial

from gateway.control.cache.library import Library
from gateway.control.lookahead import lookahead_for
from gateway.control.methods.upper_layer import upper_durations
from gateway.maintenance.verdicts.far_ahead import FarAhead, Shape
from gateway.maintenance.verdicts.forecast_ends import will_change
from gateway.maintenance.verdicts.preparation import LEAD_FACTORS, Preparer
from gateway.maintenance.verdicts.rehearsal import Rehearser
from gateway.maintenance.verdicts.results import Ending, Rehearsal
from gateway.maintenance.verdicts.ride_planner import Ride
from gateway.maintenance.verdicts.what_if import (
    configurations_of,
    failures,
    preparation_start,
    settled_at,
    shifted,
)
from gateway.model import Outage, Situation
from gateway.model.cadence import phase

_MOST_REMEMBERED = 256
"""The number of survived openings that are remembered. It bounds a long-running gateway's memory,
and an opening that has been forgotten is only rehearsed again."""


@dataclass(frozen=True, eq=False)
class Finding:
    """The result of trying one way through a group of outages."""

    outages: list[Outage]
    """The outages, with the rests, lead times and reserves that make up the way."""
    start: Situation
    """The situation that the rehearsal began from."""
    rehearsal: Rehearsal
    trouble: str
    """The reason why the outages are not approved, in sentences. It is empty if they are."""
    case: dict[str, float] = field(default_factory=dict)
    """The values of the uncertain parameters under which the way fails, or comes nearest to it."""
    cost: float | None = None
    """The profit given up, times seconds, where that is known with no further rehearsal."""
    is_under_way: bool = False
    """Whether this is a way on which the plant has already set out, so that part of its cost is
    spent and the whole cannot be told."""
    is_shared: bool = False
    """Whether like outages have the same rehearsal, whatever their date."""

    @classmethod
    def refusal(cls, outages: list[Outage], start: Situation, trouble: str) -> "Finding":
        """Return the finding for outages that are known to be unsafe without being rehearsed."""
        return cls(outages, start, Rehearsal(ending=Ending.VIOLATED), trouble)

    @property
    def is_safe(self) -> bool:
        """Whether the rehearsal ran to its end, and nothing else speaks against the way."""
        return self.rehearsal.ending is Ending.COMPLETED and not self.trouble

    @property
    def lasts_for_good(self) -> bool:
        """Whether the way is safe, and no limit would break however late the work ran."""
        return self.is_safe and all(map(math.isinf, self.rehearsal.hold_times.values()))

    def hold_time(self, outage: Outage) -> float | None:
        """Return the seconds from an outage's start until a limit would break, if one would."""
        seconds = self.rehearsal.hold_times.get(outage.booking, math.inf)
        if self.trouble:
            seconds = min(seconds, self.rehearsal.broken_at - outage.start)
        return max(seconds, 0.0) if math.isfinite(seconds) else None


Assure = Callable[[Finding], None]
"""A function that is told of a safe way, while a cheaper one may still be found."""


class Examiner:
    """A finder of safe ways through outages, with the designs for one set of conditions."""

    def __init__(self, library: Library, preparer: Preparer) -> None:
        plant = library.plant
        self.library = library
        self._plant = plant
        self._lookahead = lookahead_for(plant)
        self._preparer = preparer
        self._rehearser = Rehearser(library)
        self._far_ahead = FarAhead(plant.hand_over_period, self._rehearse_from_best)
        self._survived = deque[tuple[Shape, bytes]](maxlen=_MOST_REMEMBERED)
        """The outages and the state of each opening that `from_opening` has found safe."""
        has_upper_layer = plant.file.control.method == "two_layer"
        self._run_up = float(upper_durations(plant).sum()) if has_upper_layer else 0.0
        """The seconds in which an upper layer takes the plant to where it would really be."""
        self._explains = True

    @cached_property
    def terse(self) -> "Examiner":
        """An examiner with the same answers, which does not find out how badly a way fails.

        That is most of the work of a refusal, and is wasted where no user will read the reason.
        """
        twin = copy.copy(self)
        twin._explains = False
        twin._far_ahead = self._far_ahead.terse(twin._rehearse_from_best)
        twin.terse = twin
        return twin

    def why_no_region(self, outages: list[Outage], present: Situation) -> str | None:
        """Return why there is no region for what is out at some time, or None if there always is.

        For a plant that has no regions, this asks for a steady state within the limits.
        """
        failed = failures(self._plant, present)
        for configuration in configurations_of(outages):
            design = self.library.design(failed.adding(dict(configuration.rests)))
            if design.trouble:
                return design.trouble
        return None

    def examine(
        self, prepared: list[Outage], present: Situation, assure: Assure | None = None
    ) -> Finding:
        """Find the first safe way through the outages, or else the way that gets furthest.

        The outages must have been `prepared` with their rests and lead times. If the region is
        safe, `assure` hears of that before any cheaper way is sought.
        """
        refusals = []
        for finding in self._ways(prepared, present, assure):
            if finding.is_safe:
                return finding
            refusals.append(finding)
        return max(refusals, key=lambda each: each.rehearsal.broken_at)

    def cost_of(self, finding: Finding) -> float:
        """Return the profit given up against the same start with no window, times seconds."""
        if finding.cost is not None:
            return finding.cost
        return self._rehearser.cost_of(
            finding.start, finding.outages, finding.rehearsal, is_shared=finding.is_shared
        )

    def from_opening(self, start: Situation, outages: list[Outage]) -> Finding:
        """Rehearse from a window's start that was prepared for under other conditions.

        The crews have been cleared by then, so only the limits are checked.
        """
        key = (shifted(outages, -start.time), start.state.tobytes())
        if not start.forecast and key in self._survived:
            return Finding(outages, start, Rehearsal(ending=Ending.COMPLETED), "")
        rehearsal = self._rehearser.rehearse(
            start, outages, for_crews=False, explains=self._explains
        )
        if rehearsal.trouble:
            trouble = f"If that shows only as the window opens, {rehearsal.trouble}."
            return Finding(outages, start, rehearsal, trouble)
        if not start.forecast:
            self._survived.append(key)
        return Finding(outages, start, rehearsal, "")

    def with_enough_lead(self, outages: list[Outage], present: Situation) -> Finding:
        """Rehearse the outages, and again with longer lead times if they fail or are late."""
        for factor in LEAD_FACTORS:
            tried = [replace(each, lead=factor * (each.lead or 0.0)) for each in outages]
            has_no_more_time = all(preparation_start(each) <= present.time for each in tried)
            is_last = has_no_more_time or factor == LEAD_FACTORS[-1]
            finding = (self if is_last else self.terse).as_planned(tried, present)
            if is_last or (finding.is_safe and not finding.rehearsal.unprepared):
                break
        return finding

    def as_planned(self, outages: list[Outage], present: Situation) -> Finding:
        """Rehearse the outages with just the rests, lead times and reserves that they have.

        Near outages are rehearsed from the present, and others from normal operation.
        """
        period = self._plant.period
        first = min(outages, key=preparation_start)
        begin = first.start - period * math.ceil(((first.lead or 0.0) + self._run_up) / period)
        # The rehearsal's regular cycles are to fall where the gateway's will.
        begin -= phase(self._plant, replace(present, time=begin))
        if begin <= present.time or self._preparer.is_near(first, present):
            start = present
        elif present.forecast or self._plant.timing.charge:
            start = self._rehearser.settled(present, begin)
        else:
            shared = self._far_ahead.rehearsal(outages, begin)
            start = settled_at(self.library, None, begin)
            return Finding(outages, start, shared, _trouble_in(shared), is_shared=True)
        rehearsal = self._rehearser.rehearse(start, outages, explains=self._explains)
        return Finding(outages, start, rehearsal, _trouble_in(rehearsal))

    def _ways(
        self, prepared: list[Outage], present: Situation, assure: Assure | None
    ) -> Iterator[Finding]:
        """Yield a finding for each way that is worth trying, best first. There is at least one."""
        why_no_region = self.why_no_region(prepared, present)
        can_plan = self._lookahead.needs_window_plans
        if not self.library.normal.has_region:
            yield from self._by_schedule(prepared, present, why_no_region)
        elif why_no_region and can_plan:
            yield self._by_plan_alone(prepared, present, why_no_region)
        elif why_no_region:
            yield Finding.refusal(prepared, present, why_no_region)
        elif can_plan:
            yield from self._by_cheaper_plan_or_region(prepared, present, assure)
            yield from self._by_plan_as_last_resort(prepared, present)
        else:
            yield self.with_enough_lead(prepared, present)

    def _by_plan_alone(
        self, prepared: list[Outage], present: Situation, why_no_region: str
    ) -> Finding:
        """Try a plan for outages that have no region to go to."""
        ridden, ride = self._preparer.rides.last_resort(
            prepared, present, best_effort=self._explains
        )
        finding = self._rehearse_plan(ridden, ride, present)
        was_rehearsed = finding.rehearsal.track is not None
        if was_rehearsed:
            return finding
        return replace(finding, trouble=f"{why_no_region} {finding.trouble}")

    def _by_cheaper_plan_or_region(
        self, prepared: list[Outage], present: Situation, assure: Assure | None
    ) -> Iterator[Finding]:
        """Yield the plans that are cheaper than the region and no less safe, and then the region.

        A plan lasts for good only if there is a way from its end into the region. A forecast may
        take the region away, and then going there has no advantage over a plan that does not last.
        """
        by_region = cache(partial(self.with_enough_lead, prepared, present))
        if assure and by_region().is_safe:
            assure(by_region())
        plans = []
        for ridden, ride in self._preparer.rides.cheaper_ways(prepared, present):
            plans.append(self._rehearse_plan(ridden, ride, present))
            if plans[-1].lasts_for_good:
                yield plans[-1]
        if will_change(self._plant, prepared, present) and not by_region().lasts_for_good:
            yield from (each for each in plans if each.is_safe)
        yield by_region()

    def _by_plan_as_last_resort(
        self, prepared: list[Outage], present: Situation
    ) -> Iterator[Finding]:
        """Yield a plan for when the region is out of reach, or the forecast takes it away.

        A plan that fails is yielded too if it tells for how long the plant could last.
        """
        is_moved = will_change(self._plant, prepared, present)
        if self.library.solvers.spare_ipopt and not is_moved:
            # On so large a plant, a plan takes too long to be tried on the off chance.
            return
        ridden, ride = self._preparer.rides.last_resort(
            prepared, present, best_effort=is_moved and self._explains
        )
        finding = self._rehearse_plan(ridden, ride, present)
        if finding.is_safe or (is_moved and math.isfinite(finding.rehearsal.broken_at)):
            yield finding

    def _rehearse_plan(self, ridden: list[Outage], ride: Ride, present: Situation) -> Finding:
        """Rehearse outages that a plan rides out, unless the plan itself shows that they fail.

        A window that has begun needs no margin for its plan, so there the rehearsal decides.
        """
        has_begun = all(each.start <= present.time and each.reserve is not None for each in ridden)
        if ride.trouble and not has_begun:
            ending = Ending.VIOLATED if math.isfinite(ride.kept_for) else Ending.INCONCLUSIVE
            broken = Rehearsal(ending=ending, broken_at=ridden[0].start + ride.kept_for)
            return Finding(ridden, present, broken, ride.trouble, ride.case)
        finding = replace(self.with_enough_lead(ridden, present), case=ride.case)
        # Two plans on the same stages follow changing prices more alike than two rehearsals do.
        if present.forecast and math.isfinite(ride.cost) and ride.is_whole:
            return replace(finding, cost=ride.cost)
        return finding

    def _by_schedule(
        self, prepared: list[Outage], present: Situation, why_no_steady_state: str | None
    ) -> Iterator[Finding]:
        """Yield what the controller's own schedule does, without and then with time to stock up.

        Stock is needed where the actuators that are left have no steady state within the limits,
        and it may be where the forecast changes.
        """
        if why_no_steady_state:
            finding = self._rehearse_schedule(prepared, present, stocks_up=True)
            if finding.trouble:
                finding = replace(finding, trouble=f"{why_no_steady_state} {finding.trouble}")
            yield finding
            return
        yield self._rehearse_schedule(prepared, present, stocks_up=False)
        if will_change(self._plant, prepared, present):
            yield self._rehearse_schedule(prepared, present, stocks_up=True)

    def _rehearse_schedule(
        self, prepared: list[Outage], present: Situation, *, stocks_up: bool
    ) -> Finding:
        ridden = [self._preparer.with_reserve(each, stocks_up=stocks_up) for each in prepared]
        return self.with_enough_lead(ridden, present)

    def _rehearse_from_best(self, shape: Shape) -> Rehearsal:
        """Rehearse outages from the best steady state at time zero."""
        start = settled_at(self.library, None, 0.0)
        return self._rehearser.rehearse(start, shape, explains=self._explains)


def _trouble_in(rehearsal: Rehearsal) -> str:
    """Return a sentence on why a rehearsal approves nothing, or no text if it was completed."""
    if rehearsal.ending is Ending.COMPLETED:
        return ""
    if rehearsal.ending is Ending.INCONCLUSIVE:
        return f"The rehearsal was inconclusive: {rehearsal.trouble}."
    # With some time in hand at its start, it is the stock that falls short, whatever the notice.
    has_stock = any(seconds > 0 for seconds in rehearsal.hold_times.values())
    if rehearsal.unprepared and not has_stock:
        return f"There is too little time to prepare: {rehearsal.trouble}."
    return f"In a rehearsal: {rehearsal.trouble}."
