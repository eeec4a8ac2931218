"""What has to be settled about outages before they can be rehearsed.

That is which of them are so close that they must be judged as a group, where each actuator will
*rest* while it is out, and each outage's *lead time*, which is how long before its start the
controller begins to prepare. A lead time comes from the transition to the outage's region.

To *rehearse* is to simulate the closed loop through the outages. A *regime* is the best steady
state and any stability region for the actuators that are left. Where there is none, the plant
*rides* the outage out on what it has stored, with a *reserve* of time in case the work runs late.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from gateway.control.cache.library import Library
from gateway.control.design.design import Regime
from gateway.control.design.roaming import may_leave_its_region
from gateway.control.design.transition import TransitionPlanner
from gateway.control.lookahead import lookahead_for
from gateway.control.mpc.goal import hand_over_margin, lead_time
from gateway.control.windows.plan import reserve_for
from gateway.control.windows.planner import outlook_span
from gateway.maintenance.verdicts.forecast_ends import is_changing, will_change
from gateway.maintenance.verdicts.rides import RideFinder
from gateway.maintenance.verdicts.what_if import (
    acting_parts,
    calendar_order,
    failures,
    settled_at,
    together,
)
from gateway.model import Array, Configuration, Outage, Situation

LEAD_FACTORS = (1, 3)
"""The multiples of an estimated lead time that are tried in turn. Each costs a rehearsal, so the
second is a long step up from the first."""
_NEAR_LEADS = max(LEAD_FACTORS)
"""The number of lead times before a window within which the plant's state matters to it, since
preparation may begin so early."""
_SETTLING_TRANSITIONS = 2
"""The time that the plant is given to settle into normal operation, as a multiple of its
transition to the normal region. That transition ends in the region, and not yet at rest."""
_UNKNOWN_TRANSITION_PERIODS = 40
"""The number of periods allowed for a transition that was not found. It is only a first guess: if
it is too short the rehearsal fails, and if it is too long the plant prepares needlessly early."""
_SHARES_OF_PLAN_LEAD = (1 / 16, 1 / 8, 1 / 4, 1 / 2, 1)
"""The shares of a plan's lead time that are tried as the notice for a later start. The plan's own
is the cheapest, and it can often make do with much less."""
_STOCKING_LENGTHS = 3
"""The time allowed for stocking up where no plan says, as a multiple of the time out. It is enough
for a store that fills a third as fast as it drains."""


class Preparer:
    """The planner of outages' groups, rests and lead times, under one set of conditions."""

    def __init__(self, library: Library) -> None:
        plant = library.plant
        self._library = library
        self._plant = plant
        self._lookahead = lookahead_for(plant)
        self._transitions = TransitionPlanner(plant, library.solvers)
        self._unknown_transition = _UNKNOWN_TRANSITION_PERIODS * plant.period
        self._reaches: dict[str, float] = {}
        self._last_transition: dict[object, float] = {}
        """The seconds of the transition that was last planned, by its start and its regime. Each
        window of a calendar asks for the same transition."""
        self.rides = RideFinder(library)

    def neighbours(
        self, outage: Outage, others: Sequence[Outage], present: Situation | None = None
    ) -> list[Outage]:
        """Return the outage's group: itself, and those of the others that it is judged with."""
        if not set(others) - {outage}:
            return [outage]
        return next(group for group in self.groups([outage, *others], present) if outage in group)

    def groups(
        self, outages: Iterable[Outage], present: Situation | None = None
    ) -> list[list[Outage]]:
        """Split outages into groups, between which the plant is back in normal operation."""
        groups: list[list[Outage]] = []
        busy_until = -math.inf
        for outage in sorted(set(outages), key=calendar_order):
            reach = self.reach_of(outage)
            if present and self._may_need_stock(outage, present):
                reach = max(reach, _STOCKING_LENGTHS * (outage.end - outage.start))
            if outage.start - reach > busy_until:
                groups.append([])
            groups[-1].append(outage)
            busy_until = max(busy_until, outage.end + reach)
        return groups

    def prepare(self, outages: Sequence[Outage], present: Situation) -> list[Outage]:
        """Return the outages' parts that act on the plant, each with its rest and lead time.

        They come in order of start. The parts of one window all get the longest of their leads.
        """
        parts_by_window = [acting_parts(self._plant, each) for each in dict.fromkeys(outages)]
        all_parts = sorted(set().union(*parts_by_window), key=calendar_order)
        resting = self._with_rests(all_parts, present)
        leads = {
            part.booking: self._lead(part, resting[:index], present)
            for index, part in enumerate(resting)
        }
        for parts in parts_by_window:
            longest = max(leads[each] for each in parts)
            leads |= dict.fromkeys(parts, longest)
        return [replace(part, lead=leads[part.booking]) for part in resting]

    def with_reserve(self, outage: Outage, *, stocks_up: bool) -> Outage:
        """Return an outage as the controller's own schedule would ride it out.

        It gets a reserve for an overrun and, if the plant `stocks_up`, the lead time for that.
        """
        plant = self._plant
        reserve = reserve_for(plant, outage, plant.file.control.overrun)
        lead = outage.lead or 0.0
        if stocks_up:
            lead = max(lead, _STOCKING_LENGTHS * (outage.end - outage.start + reserve))
        return replace(outage, reserve=reserve, lead=lead, early=hand_over_margin(plant))

    def notices(self, outage: Outage, present: Situation) -> list[float]:
        """Return the seconds of notice that might make a refused outage safe, the least first.

        There are none if a plan fails even with all the notice that it can use.
        """
        can_plan = self._lookahead.needs_window_plans
        ride = self.rides.alone(outage, best_effort=False) if can_plan else None
        if ride is None:
            lead = self.prepare([outage], present)[0].lead or 0.0
            return [factor * lead for factor in LEAD_FACTORS]
        if ride.trouble:
            return []
        return [ride.lead * share for share in _SHARES_OF_PLAN_LEAD]

    def is_near(self, outage: Outage, present: Situation, lead: float = 0.0) -> bool:
        """Return whether the plant might not have settled before it has to prepare for an outage.

        `lead` is the time that stocking up takes, if that is known to be more than a transition.
        """
        lead = max(lead, _NEAR_LEADS * self._nominal_lead(outage))
        time_to_settle = outage.start - present.time - lead
        if time_to_settle <= 0 or present.failed:
            return True
        to_normal = self._transition_time(present, self._library.normal)
        return time_to_settle <= _SETTLING_TRANSITIONS * to_normal

    def reach_of(self, outage: Outage) -> float:
        """Return for how long before and after an outage the plant is not in normal operation.

        Unlike `reach`, this allows for stocking up, which depends on the outage's length.
        """
        if self._lookahead.needs_window_plans:
            ride = self.rides.typical(outage)
            return max(self.reach(outage.actuator), ride.lead, ride.recovery)
        stocks_up = self._regime_without(outage.actuator) is None
        lead = self.with_reserve(outage, stocks_up=stocks_up).lead or 0.0
        return max(self.reach(outage.actuator), lead)

    def reach(self, actuator: str) -> float:
        """Return the seconds to allow for the way to an actuator's region, or for the way back."""
        if actuator not in self._reaches:
            regime = self._regime_without(actuator)
            ways = (regime.way_in, regime.way_back) if regime else (None,)
            longest = max(way.seconds if way else self._unknown_transition for way in ways)
            self._reaches[actuator] = lead_time(self._plant, Outage(actuator, 0, 0), longest)
        return self._reaches[actuator]

    def _may_need_stock(self, outage: Outage, present: Situation) -> bool:
        """Return whether a failure or the forecast may take away the outage's region."""
        return bool(present.failed) or will_change(self._plant, [outage], present)

    def _with_rests(self, outages: list[Outage], present: Situation) -> list[Outage]:
        """Give each outage its rest in turn, so that a later rest allows for the earlier rests."""
        done: list[Outage] = []
        for index, outage in enumerate(outages):
            rest = self._rest(outage, done, outages[index:], present)
            done.append(replace(outage, rest=rest))
        return done

    def _rest(
        self, outage: Outage, earlier: list[Outage], remaining: list[Outage], present: Situation
    ) -> float:
        """Return where an outage's actuator rests.

        That is where the plant file says, or where it is if it is out already, or else where it is
        best left. The `earlier` outages have their rests, and the `remaining` include this outage.
        """
        name = outage.actuator
        offline = self._plant.equipment.offline(name)
        if offline is not None:
            return offline
        is_taken = outage.booking in {each.booking for each in present.under_way}
        if outage.start <= present.time or is_taken or name in present.failed:
            return float(present.positions[self._plant.actuator_index(name)])
        fixed = self._with_failures([each for each in earlier if each.overlaps(outage)], present)
        free = {each.actuator for each in remaining if each.overlaps(outage)}
        expected = self._expected_during(outage, present)
        planned = None if expected is None else self._planned_during(outage, present)
        configuration = self._library.configuration(sorted(free), fixed, expected, planned)
        return dict(configuration.rests)[name]

    def _planned_during(self, outage: Outage, present: Situation) -> Array | None:
        """Return where the inputs would be at an outage's time. A store keeps them from steady."""
        if not (self._lookahead.needs_window_plans and may_leave_its_region(self._plant)):
            return None
        begin = outage.start - outlook_span(self._plant, [outage])
        start = present if begin <= present.time else settled_at(self._library, present, begin)
        return self._library.window_planner.usual_inputs(start, outage)

    def _expected_during(self, outage: Outage, present: Situation) -> Array | None:
        """Return the mean measured disturbances in an outage, if any changes before its end."""
        if not is_changing(present.forecast, present.time, outage.end):
            return None
        means = present.outlook(np.diff([present.time, outage.start, outage.end]))
        assert means is not None
        return means[-1, : len(self._plant.disturbances)]

    def _lead(self, outage: Outage, earlier: list[Outage], present: Situation) -> float:
        """Return an outage's lead time, for the slowest transition that it may need.

        That may be from normal operation, from the present, or from an `earlier` outage's regime.
        """
        plant = self._plant
        lead = self._nominal_lead(outage)
        alone = self._regime_during([outage], present)
        if alone and outage.start > present.time and self.is_near(outage, present):
            lead = max(lead, lead_time(plant, outage, self._transition_time(present, alone)))
        still_out = [each for each in earlier if each.end > outage.start - _NEAR_LEADS * lead]
        if not still_out:
            return lead
        before = self._regime_during(still_out, present)
        joint = self._regime_during([*still_out, outage], present)
        if before is None:
            return lead
        # From the earlier outages' steady state, their actuators may be back or may still be out.
        once_back = Situation(0.0, before.best.states, present.disturbances, before.best.inputs)
        while_out = replace(once_back, out=frozenset(before.configuration.offline))
        for start, regime in ((once_back, alone), (while_out, joint)):
            if regime:
                lead = max(lead, lead_time(plant, outage, self._transition_time(start, regime)))
        # Windows that open close together are prepared for together, before the first of them.
        close_starts = [each.start for each in still_out if each.start > outage.start - lead]
        if close_starts and joint and joint.way_in:
            joint_lead = lead_time(plant, outage, joint.way_in.seconds)
            lead = max(lead, outage.start - min(close_starts) + joint_lead)
        return lead

    def _nominal_lead(self, outage: Outage) -> float:
        """Return an outage's lead time from normal operation, with nothing else out."""
        regime = self._library.design(together([outage])).regime
        way_in = regime.way_in if regime else None
        seconds = way_in.seconds if way_in else self._unknown_transition
        return lead_time(self._plant, outage, seconds)

    def _transition_time(self, start: Situation, regime: Regime) -> float:
        """Return the seconds that the plant takes from a situation into a regime's region."""
        if not regime.has_region:
            # A controlled plant is taken to settle in half of the time that it takes by itself.
            return regime.settling / 2
        arrays = (start.state, start.positions, start.disturbances)
        key = (regime, start.out, *(each.tobytes() for each in arrays))
        if key not in self._last_transition:
            route = self._transitions.route(replace(start, outages=()), regime.region)
            self._last_transition = {key: route.seconds if route else self._unknown_transition}
        return self._last_transition[key]

    def _with_failures(self, outages: Sequence[Outage], present: Situation) -> Configuration:
        return failures(self._plant, present).adding(dict(together(outages).rests))

    def _regime_during(self, outages: Sequence[Outage], present: Situation) -> Regime | None:
        """Return the regime with these outages and the present failures at once, if it exists."""
        return self._library.design(self._with_failures(outages, present)).regime

    def _regime_without(self, actuator: str) -> Regime | None:
        return self._library.design(self._library.configuration([actuator])).regime
