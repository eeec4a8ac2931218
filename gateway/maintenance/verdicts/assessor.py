"""Judging maintenance windows: whether each is safe, what it costs, and what else would work.

A window is judged by *rehearsing* it, which is simulating the real controller through it. The
*premises* are all that the verdict depends on, such as the plant's state, the limits, the forecast
and the other bookings. A *finding* is what the rehearsals of some windows showed.

Windows that are close together are rehearsed as a group. If the group is not safe, its windows are
added in order of booking, and each that spoils the ones before it is refused. A safe window is then
given the cost that it adds, and a refused window is offered what would work.
"""

import contextlib
import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from gateway.control.cache.library import Library
from gateway.control.design.conditions import Conditions
from gateway.maintenance.onlooker import Answer, StoppedError, announce, check_in, is_watched
from gateway.maintenance.verdicts.findings import Assure, Examiner, Finding
from gateway.maintenance.verdicts.offers import Offers, Starting
from gateway.maintenance.verdicts.premises import Premises
from gateway.maintenance.verdicts.preparation import Preparer
from gateway.maintenance.verdicts.reporting import Reporter
from gateway.maintenance.verdicts.sensors import judge_sensors
from gateway.maintenance.verdicts.trials import Trials, UnknownCostError
from gateway.maintenance.verdicts.verdict import Verdict
from gateway.maintenance.verdicts.what_if import acting_parts
from gateway.model import Outage, Situation

_CostOfGroup = Callable[[tuple[Outage, ...]], float]
"""A function from some windows to the profit, times seconds, that they give up by themselves."""


@dataclass(frozen=True, eq=False)
class _Ruling:
    """The outcome for each window of a group of neighbours."""

    accepted: list[Outage]
    """The windows that are safe together, in the order in which they were added."""
    findings: dict[Outage, Finding]
    """The finding on each window. The accepted windows all share one."""

    @functools.cached_property
    def refused(self) -> list[Outage]:
        """The windows that are not safe beside the accepted ones."""
        return [each for each, finding in self.findings.items() if not finding.is_safe]


class Assessor:
    """The judge of one plant's windows, with the designs for one set of conditions."""

    def __init__(
        self, library: Library, of_cases: dict[Conditions, Examiner] | None = None
    ) -> None:
        """`of_cases` is a cache for the corners of the uncertain ranges, which assessors share."""
        self._library = library
        self._plant = library.plant
        self._preparer = Preparer(library)
        self._trials = Trials(library, self._preparer, {} if of_cases is None else of_cases)
        self._reporter = Reporter(library, self._trials)

    def judge(
        self,
        outage: Outage,
        premises: Premises,
        *,
        alone: bool = False,
        offer_delay: float | None = 0.0,
    ) -> list[Verdict]:
        """Return the verdict on a window and, unless it is wanted `alone`, on its neighbours.

        A refusal offers what would work if asked for within `offer_delay` seconds. With None, it
        offers nothing. Whoever waits for one window with its offers is told the answer first.
        """
        if not self._plant.equipment.acting(outage.actuator):
            return [judge_sensors(self._library, outage, premises)]
        check_in(f"Rehearsing the window of {outage.actuator}")
        group = self._group(outage, premises)
        if alone and offer_delay is not None and is_watched():
            ruling = self._rule_and_announce(outage, group, premises)
        else:
            ruling = self._rule(group, premises)
        bookings = [outage] if alone else list(ruling.findings)
        # Neighbours are priced against the same few groups, each of which takes a rehearsal.
        cost_of = functools.cache(functools.partial(self._trials.cost, premises=premises))
        verdicts = []
        for booking in bookings:
            verdict = self._bare_verdict(booking, ruling, premises)
            if verdict.safe:
                check_in("Working out the cost")
                cost = self._added_cost(booking, ruling, premises, cost_of)
                verdict = replace(verdict, cost=cost)
            elif offer_delay is not None:
                going_ahead = [each for each in premises.booked if each not in ruling.refused]
                offers = self._offers(replace(premises, booked=going_ahead, in_force={}))
                verdict = offers.advised(verdict, offer_delay)
            verdicts.append(self._reporter.with_other_obstacles(verdict, premises))
        return verdicts

    def first_safe(self, starting: Starting, premises: Premises, delay: float) -> Outage | None:
        """Return the earliest window that is safe if booked within `delay` seconds, if any is.

        `starting` gives the window that is wanted for a start, or None if none can start then.
        """
        return self._offers(premises).first_safe(starting, delay)

    def groups(self, premises: Premises) -> list[list[Outage]]:
        """Return the booked windows that act on the plant, in the groups judged together."""
        return self._preparer.groups(self._acting_windows(premises), premises.present)

    def present(self, premises: Premises) -> Situation:
        """Return the present as it is known, or else as a verdict assumes it to be."""
        return self._trials.present(premises)

    def assess(self, outage: Outage, booked: Sequence[Outage], present: Situation) -> list[Verdict]:
        """Return the verdicts on a window and its neighbours, from a present that is stated."""
        return self.judge(outage, self._stated(present, booked))

    def is_safe(self, outages: Sequence[Outage], present: Situation) -> bool:
        """Return whether some outages are safe together, from a present that is stated."""
        return self._trials.examine(outages, self._stated(present, outages), blame=False).is_safe

    def _stated(self, present: Situation, booked: Sequence[Outage]) -> Premises:
        return Premises.stated(self._plant, present, booked, self._library.conditions)

    def _acting_windows(self, premises: Premises) -> list[Outage]:
        """Return the booked windows that are not over, and that take out more than sensors."""
        equipment = self._plant.equipment
        now = premises.present.time
        return [o for o in premises.booked if o.end > now and equipment.acting(o.actuator)]

    def _group(self, outage: Outage, premises: Premises) -> list[Outage]:
        """Return a window and its neighbours in order of booking, with a new window last."""
        booked = self._acting_windows(premises)
        rank = {each: place for place, each in enumerate(dict.fromkeys([*booked, outage]))}
        neighbours = self._preparer.neighbours(outage, booked, premises.present)
        return sorted(neighbours, key=lambda each: rank[each])

    def _bare_verdict(self, booking: Outage, ruling: _Ruling, premises: Premises) -> Verdict:
        """Return a window's verdict as the rehearsals have it, with no cost and no offers."""
        ignored = [each for each in ruling.refused if each != booking]
        return self._reporter.verdict(booking, ruling.findings[booking], premises, ignored)

    def _rule_and_announce(
        self, outage: Outage, group: list[Outage], premises: Premises
    ) -> _Ruling:
        """Rule on a group, and tell the answer for one window as soon as it is known.

        A yes comes before the search for a cheaper way, and a no before its grounds.
        """

        def assure(finding: Finding) -> None:
            verdict = self._reporter.verdict(outage, finding, premises, [])
            if self._reporter.with_other_obstacles(verdict, premises).safe:
                announce(Answer(safe=True))
                check_in("Looking for a cheaper way")

        ruling = self._rule(group, premises, blame=False, assure=assure)
        if outage in ruling.refused:
            announce(Answer(safe=False))
            # If this is stopped, the refusal stands with the grounds that it has.
            with contextlib.suppress(StoppedError):
                check_in("Finding out why")
                ruling = self._rule(group, premises)
        verdict = self._bare_verdict(outage, ruling, premises)
        verdict = self._reporter.with_other_obstacles(verdict, premises)
        announce(Answer(verdict.safe, verdict.reason))
        return ruling

    def _rule(
        self,
        group: list[Outage],
        premises: Premises,
        *,
        blame: bool = True,
        assure: Assure | None = None,
    ) -> _Ruling:
        """Refuse each window that cannot be added to the safe windows booked before it.

        A window that a crew has taken is a fact, so it counts as booked first. Windows are added
        in batches, and only a batch that fails is split, so a long calendar takes few rehearsals.
        """
        whole = self._trials.examine(group, premises, blame=blame, assure=assure)
        if whole.is_safe:
            return _Ruling(group, dict.fromkeys(group, whole))
        under_way = {each.booking for each in premises.present.under_way}
        taken = [each for each in group if under_way.intersection(acting_parts(self._plant, each))]
        waiting = [each for each in group if each not in taken]
        accepted: list[Outage] = []
        findings: dict[Outage, Finding] = {}
        *earlier, newest = *taken, *waiting
        # The earlier windows were mostly found safe together when they were booked.
        batches = [earlier, [newest]] if earlier else [[newest]]
        while batches:
            batch = batches.pop(0)
            trial = [*accepted, *batch]
            finding = whole
            if len(trial) < len(group):
                finding = self._trials.examine(trial, premises, blame=blame and len(batch) == 1)
            if finding.is_safe:
                accepted = trial
                findings |= dict.fromkeys(trial, finding)
            elif len(batch) == 1:
                findings[batch[0]] = finding
            else:
                half = len(batch) // 2
                batches[:0] = batch[:half], batch[half:]
        return _Ruling(accepted, findings)

    def _offers(self, premises: Premises) -> Offers:
        return Offers(self._plant, self._preparer, self._accepts, premises, self.present(premises))

    def _accepts(self, outage: Outage, premises: Premises) -> bool:
        """Return whether a window would be safe if it were booked now, after all the others."""
        equipment = self._plant.equipment
        has_sensors = equipment.sensors_of(outage.actuator)
        if has_sensors and not judge_sensors(self._library, outage, premises).safe:
            return False
        if not equipment.acting(outage.actuator):
            return True
        return self._trials.examine(self._group(outage, premises), premises, blame=False).is_safe

    def _added_cost(
        self, booking: Outage, ruling: _Ruling, premises: Premises, cost_of: _CostOfGroup
    ) -> float | None:
        """Return the `cost` of an accepted window's verdict, which is None if it cannot be told."""
        try:
            cost = self._profit_given_up(booking, ruling, premises, cost_of)
        except UnknownCostError:
            return None
        # A plan or a schedule could have left the actuator idle anyway. So unless equipment's own
        # parameters pay, a gain is only the difference between two searches that are not exact.
        is_planned = all(each.reserve is not None for each in ruling.findings[booking].outages)
        if is_planned and booking.actuator not in self._plant.equipment.switches:
            cost = max(cost, 0.0)
        return cost / self._plant.time_unit

    def _profit_given_up(
        self, booking: Outage, ruling: _Ruling, premises: Premises, cost_of: _CostOfGroup
    ) -> float:
        """Return the profit, times seconds, that a window costs beyond its earlier neighbours."""
        whole = ruling.findings[booking]
        if whole.is_under_way:
            raise UnknownCostError("Preparation has begun, so a part of the cost is spent.")
        groups = self._preparer.groups
        present = premises.present
        earlier = ruling.accepted[: ruling.accepted.index(booking)]
        beside = [each for each in earlier if len(groups([each, booking], present)) == 1]
        if len(beside) + 1 == len(ruling.accepted):
            with_window = self._trials.cost_of(whole)
        else:
            with_window = cost_of((*beside, booking))
        without_window = sum(cost_of(tuple(each)) for each in groups(beside, present))
        cost = with_window - without_window
        if math.isnan(cost):
            raise UnknownCostError("The profit is not a number somewhere along the way.")
        return cost
