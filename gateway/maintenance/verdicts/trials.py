"""The trial of a group of windows against everything that its premises leave open.

The *premises* are what is known when the windows are judged. The plant's state may be stale, a
failed actuator may or may not be repaired in time, and a forecast may end too soon. Each of those
possibilities is a *present*: a situation from which the controller is simulated through the
windows. The model's parameters may be uncertain as well.

A *way* through the windows is a choice of where each actuator is left, when preparation begins, and
whether the plant goes to a region or lives on its stock. The gateway can follow only one way, so
the same way has to be safe from every present, and across the parameters' ranges.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from gateway.control.cache.library import Library
from gateway.control.design.conditions import Conditions
from gateway.maintenance.verdicts.findings import Assure, Examiner, Finding
from gateway.maintenance.verdicts.forecast_ends import Unforeseen, announced, continuations
from gateway.maintenance.verdicts.premises import Knowledge, Premises
from gateway.maintenance.verdicts.preparation import Preparer
from gateway.maintenance.verdicts.robustness import CaseExaminer
from gateway.maintenance.verdicts.what_if import (
    as_booked,
    calendar_order,
    preparation_start,
    together,
)
from gateway.model import Outage, Situation


class UnknownCostError(Exception):
    """The cost of some windows cannot be told. The message says why."""


class Trials:
    """The examiner of groups of windows in every situation that their premises allow."""

    def __init__(
        self, library: Library, preparer: Preparer, of_cases: dict[Conditions, Examiner]
    ) -> None:
        """`of_cases` is the cache of the examiners for the corners of the uncertain ranges."""
        self._library = library
        self._plant = library.plant
        self._preparer = preparer
        self._examiner = Examiner(library, preparer)
        self._cases = CaseExaminer(library, of_cases)

    def examine(
        self,
        group: Sequence[Outage],
        premises: Premises,
        *,
        blame: bool = True,
        assure: Assure | None = None,
    ) -> Finding:
        """Find one way through a group that is safe in every case, or else say what fails.

        Without `blame` the answer is the same, but a refusal does not find out how badly the group
        fails, nor which uncertain parameter is at fault. `assure` may be told early of a safe way,
        but only where nothing that is still to be tried could turn the answer into a no.
        """
        presents = self._possible_presents(group, premises)
        if self._plant.uncertainty or len(presents) > 1:
            assure = None
        examiner = self._examiner if blame else self._examiner.terse
        in_force = self._way_in_force(group, premises, presents)
        finding = in_force or self._new_way(examiner, group, presents, assure)
        if self._plant.uncertainty and finding.is_safe:
            return self._cases.across_ranges(finding, presents[0], blame=blame)
        return finding

    def cost(self, group: Sequence[Outage], premises: Premises) -> float:
        """Return the profit, times seconds, that a group gives up in the likeliest situation.

        Raises `UnknownCostError` if the group is not safe by itself.
        """
        present = self._possible_presents(group, premises)[0]
        finding = self._examiner.terse.examine(self._preparer.prepare(group, present), present)
        if not finding.is_safe:
            raise UnknownCostError(finding.trouble)
        return self.cost_of(finding)

    def cost_of(self, finding: Finding) -> float:
        """Return the profit, times seconds, that the way of a safe finding gives up."""
        return self._examiner.cost_of(finding)

    def present(self, premises: Premises) -> Situation:
        """Return the present as it is known, or else the best steady state for what is out."""
        present = premises.present
        is_known = premises.knowledge in (Knowledge.MEASURED, Knowledge.STATED)
        if is_known and not premises.hindrance:
            return present
        library = self._library
        best = library.normal.best
        if present.out:
            regime = library.design(library.configuration(sorted(present.out))).regime
            best = regime.best if regime else best
        settled = replace(present, state=best.states, positions=best.inputs)
        settled = self._plant.timing.with_only_peak(settled, present)
        return as_booked(self._plant, settled, present.outages)

    def repair_deadline(self, group: Sequence[Outage], premises: Premises) -> float:
        """Return the time until which a group may count on the repair of what has failed.

        That time may be past. It is infinite if nothing needs repair.
        """
        if not (premises.present.failed or premises.hindrance):
            return math.inf
        first = min(group, key=lambda each: each.start)
        lead = self._preparer.reach_of(first)
        time_to_spare = first.start - premises.repairs_counted_from(self._plant, lead)
        return premises.present.time + time_to_spare

    def _possible_presents(self, group: Sequence[Outage], premises: Premises) -> list[Situation]:
        """Return each situation that the group has to be safe from, the likeliest first."""
        present = self.present(premises)
        counts_on_repair = self.repair_deadline(group, premises) > present.time
        if present.failed and counts_on_repair:
            repaired = replace(present, out=present.out - present.failed)
            present = self.present(replace(premises, present=repaired, knowledge=Knowledge.ASSUMED))
        presents = continuations(self._plant, present, group)
        if premises.knowledge is Knowledge.RECORDED:
            # The plant may still be where a stopped gateway last saw it.
            recorded = replace(premises.present, out=present.out)
            first = self._preparer.prepare(group, recorded)[0]
            if self._preparer.is_near(first, recorded, self._preparer.reach_of(first)):
                presents += continuations(self._plant, recorded, group)
        return presents

    def _way_in_force(
        self, group: Sequence[Outage], premises: Premises, presents: list[Situation]
    ) -> Finding | None:
        """Return the way on which preparation has already begun, if there is one that is safe."""
        if not all(each in premises.in_force for each in group):
            return None
        outages = [part for each in group for part in premises.in_force[each]]
        outages.sort(key=calendar_order)
        likeliest, *others = presents
        if all(preparation_start(each) > likeliest.time for each in outages):
            return None
        examiner = self._examiner.terse
        finding = examiner.as_planned(outages, likeliest)
        if finding.is_safe:
            finding = self._also_from(examiner, finding, others)
        return replace(finding, is_under_way=True) if finding.is_safe else None

    def _new_way(
        self,
        examiner: Examiner,
        group: Sequence[Outage],
        presents: list[Situation],
        assure: Assure | None,
    ) -> Finding:
        """Find a way from each situation in turn, until one way serves from all the others too."""
        for present in presents:
            finding = examiner.examine(self._preparer.prepare(group, present), present, assure)
            if not finding.is_safe:
                return _with_cause(finding, present)
            others = [each for each in presents if each is not present]
            finding = self._also_from(examiner, finding, others)
            if finding.is_safe:
                break
        return finding

    def _also_from(
        self, examiner: Examiner, finding: Finding, presents: list[Situation]
    ) -> Finding:
        """Rehearse a safe way from other situations too.

        Return the first refusal, or else the finding with the shortest of all the hold times.
        """
        for present in presents:
            other = self._as_planned(examiner, finding.outages, present)
            if not other.is_safe:
                return _with_cause(other, present)
            rehearsal = finding.rehearsal.with_shortest_hold_times(other.rehearsal)
            finding = replace(finding, rehearsal=rehearsal)
        return finding

    def _as_planned(self, examiner: Examiner, outages: list[Outage], present: Situation) -> Finding:
        """Rehearse a way, and again with notice if the step at a forecast's end upset it."""
        finding = examiner.as_planned(outages, present)
        if finding.is_safe:
            return finding
        start = min(outage.start for outage in outages)
        with_notice = announced(self._plant, present, start, finding.rehearsal.broken_at)
        if with_notice is None:
            return finding
        second = examiner.terse.as_planned(outages, with_notice)
        return second if second.is_safe else finding


def _with_cause(refusal: Finding, present: Situation) -> Finding:
    """Return a refusal that also says which premise it comes from, where that is not plain."""
    trouble = refusal.trouble
    if isinstance(present.forecast, Unforeseen):
        trouble = f"The forecast ends too soon, and what may follow it is not safe. {trouble}"
    if failed := present.failed - set(together(refusal.outages).offline):
        names = " and ".join(sorted(failed))
        trouble = f"{names} is out of service, and not yet seen to be back. {trouble}"
    return replace(refusal, trouble=trouble)
