"""Whether windows that are safe on the model are safe across the stated ranges too."""

import math
from collections.abc import Callable
from dataclasses import replace

from gateway.control.cache.library import Library
from gateway.control.design.cases import Case, pushes_at
from gateway.maintenance.verdicts.findings import Examiner, Finding
from gateway.maintenance.verdicts.rehearsal import Rehearsal
from gateway.maintenance.verdicts.what_if import configurations_of
from gateway.model import ALL_IN_SERVICE, Outage, Situation
from gateway.model.uncertainty import describe_case


class CaseExaminer:
    """The filter learns a parameter that shows, so each case is rehearsed with designs of its own.

    One that does not show in normal operation is also sprung on the plant as the window opens.
    """

    def __init__(self, library: Library, examiner_of: Callable[[Library], Examiner]) -> None:
        self._library, self._plant, self._examiner_of = library, library.plant, examiner_of
        self._examiners: dict[bytes, Examiner] = {}

    def across_ranges(self, finding: Finding, present: Situation) -> Finding:
        """With the longest lead and the shortest hold time that any case needs or has."""
        library = self._library
        cases = library.cases(list(configurations_of(finding.outages)))
        for case in cases:
            found = self._in_case(case, finding, present)
            if found.trouble:
                return self._blamed(case, found, finding, present)
            known, theirs = finding.rehearsal.hold_times, found.rehearsal.hold_times
            shorter = {o: s for o, s in theirs.items() if s < 0.999 * known.get(o, math.inf)}
            leads = (max(a.lead or 0.0, b.lead or 0.0) for a, b in _paired(finding, found))
            finding = replace(
                finding,
                outages=[replace(o, lead=n) for o, n in zip(finding.outages, leads, strict=True)],
                rehearsal=replace(finding.rehearsal, hold_times=known | shorter),
                case=case.named(self._plant) if shorter or not finding.case else finding.case,
            )
        return finding

    def _blamed(self, case: Case, found: Finding, finding: Finding, present: Situation) -> Finding:
        """On the parameter that counts most, if that is enough by itself."""
        if len(case.culprits) > 1:
            alone = case.alone(self._plant.uncertainty.of(self._library.conditions.vector))
            if (simpler := self._in_case(alone, finding, present)).trouble:
                case, found = alone, replace(found, trouble=simpler.trouble)
        values = case.named(self._plant)
        trouble = f"It fails with {describe_case(values)}, which [uncertainty] allows."
        return replace(
            found, outages=finding.outages, trouble=f"{trouble} {found.trouble}", case=values
        )

    def _in_case(self, case: Case, finding: Finding, present: Situation) -> Finding:
        library, outages = self._library.in_case(case), finding.outages
        if lack := library.design(ALL_IN_SERVICE).trouble:
            return Finding(outages, present, Rehearsal(), lack)
        designs = map(library.design, configurations_of(outages))
        if lack := next((design.trouble for design in designs if design.trouble), ""):
            outages = list(map(self._running_late, outages))
        examiner = self._examiners.get(key := case.deviations.tobytes())
        examiner = self._examiners[key] = examiner or self._examiner_of(library)
        present = replace(present, disturbances=library.conditions.vector)
        found = examiner.with_enough_lead(outages, present)
        if not found.trouble and self._is_hidden(case) and (opening := finding.rehearsal.opening):
            known = self._plant.uncertainty.assuming(opening.disturbances, case.deviations)
            sprung = examiner.starting_from(replace(opening, disturbances=known), found.outages)
            found = sprung if sprung.trouble else found
        return replace(found, trouble=found.trouble and f"{lack} {found.trouble}".strip())

    def _running_late(self, outage: Outage) -> Outage:
        """With neither a region nor a plan, nothing else would look beyond its end."""
        late = self._plant.file.control.overrun * (outage.end - outage.start)
        return outage if outage.reserve is not None else replace(outage, end=outage.end + late)

    def _is_hidden(self, case: Case) -> bool:
        best, known = self._library.normal.best, self._library.conditions.vector
        shows = pushes_at(self._plant, best.states, best.inputs, known).any(axis=0)
        return not shows[list(case.culprits)].all()


def _paired(first: Finding, second: Finding) -> "zip[tuple[Outage, Outage]]":
    return zip(first.outages, second.outages, strict=True)
