"""Whether windows that are safe on the model are safe across the plant file's stated ranges too.

A *finding* is the result of a *rehearsal*, or closed-loop simulation, through some maintenance
windows. An *examiner* makes findings with one `library` of designs: the steady states and stability
regions for one set of parameter values. A *hold time* is how long the limits can be kept without an
actuator, and a *lead* is how long the plant prepares.

A *case* is a corner of the ranges of the uncertain parameters, and only the few that push a state
hardest at a limit are tried. Each is tried in two ways. The Kalman filter learns a parameter that
shows in the measurements, so the case is rehearsed with designs of its own. But a parameter may
not show, or may change, so the case is also put in force only as the window opens.
"""

import math
from dataclasses import replace

import numpy as np

from gateway.control.cache.library import Library
from gateway.control.design.cases import MOST_CASES, Case
from gateway.control.design.conditions import Conditions
from gateway.maintenance.verdicts.findings import Examiner, Finding
from gateway.maintenance.verdicts.preparation import Preparer
from gateway.maintenance.verdicts.what_if import configurations_of
from gateway.model import ALL_IN_SERVICE, Array, Outage, Situation, vector
from gateway.model.uncertainty import describe_case

_MOST_EXAMINERS = 4 * MOST_CASES
"""The number of cases whose examiners are kept. Each has a library of designs, which is slow to
make and large to keep, so there is room for the cases of a few verdicts only."""


class CaseExaminer:
    """The examiner of a safe way through some windows at the corners of the stated ranges."""

    def __init__(self, library: Library, examiners: dict[Conditions, Examiner]) -> None:
        """`examiners` is the cache of the cases' examiners, which outlasts a redesign."""
        self._library = library
        self._plant = library.plant
        self._examiners = examiners

    def across_ranges(self, finding: Finding, present: Situation, *, blame: bool = True) -> Finding:
        """Return the first case's refusal, or else a safe finding made to serve in every case.

        With `blame`, a refusal says how badly it fails and names the parameters at fault.
        """

        def has_regions(case: Case) -> bool:
            return self._examiner(case).why_no_region(finding.outages, present) is None

        cases = self._library.cases(list(configurations_of(finding.outages)))
        # A case that leaves no region is the likeliest to fail, so it is tried first.
        for case in sorted(cases, key=has_regions):
            in_case = self._in_case(case, finding, present, explains=blame)
            if in_case.trouble:
                return self._blamed(case, in_case, finding, present) if blame else in_case
            finding = self._merged(finding, in_case, case)
        return finding

    def _merged(self, finding: Finding, in_case: Finding, case: Case) -> Finding:
        """Return a finding with the longer leads and the shorter hold times of itself and a case.

        It names the hardest case so far, which is the case with the shortest hold time.
        """
        known = finding.rehearsal.hold_times
        # Each case fills its stores for the same window, so their hold times are alike, and less
        # than a period between them is chance.
        is_harder = any(
            seconds + self._plant.period < known.get(outage, math.inf)
            for outage, seconds in in_case.rehearsal.hold_times.items()
        )
        pairs = zip(finding.outages, in_case.outages, strict=True)
        return replace(
            finding,
            outages=[_more_careful(first, second) for first, second in pairs],
            rehearsal=finding.rehearsal.with_shortest_hold_times(in_case.rehearsal),
            case=case.named(self._plant) if is_harder or not finding.case else finding.case,
        )

    def _blamed(
        self, case: Case, refusal: Finding, finding: Finding, present: Situation
    ) -> Finding:
        """Return a case's refusal of a finding, with the parameters at fault named.

        Only the parameter that counts most is named, if it is enough by itself.
        """
        trouble = refusal.trouble
        if len(case.culprits) > 1:
            simpler = case.alone()
            simpler_trouble = self._in_case(simpler, finding, present).trouble
            if simpler_trouble:
                case = simpler
                trouble = simpler_trouble
        values = case.named(self._plant)
        trouble = f"It fails with {describe_case(values)}, which [uncertainty] allows. {trouble}"
        return replace(refusal, outages=finding.outages, trouble=trouble, case=values)

    def _in_case(
        self, case: Case, finding: Finding, present: Situation, *, explains: bool = True
    ) -> Finding:
        """Try a finding's outages in a case: first as known all along, and then as a change."""
        examiner = self._examiner(case) if explains else self._examiner(case).terse
        outages = finding.outages
        if why_uncontrollable := examiner.library.design(ALL_IN_SERVICE).trouble:
            return Finding.refusal(outages, present, why_uncontrollable)
        start = self._present_in_case(present, finding, examiner.library)
        # A new plan would ask for its margins anew, and the way under way may have used some.
        if examiner.why_no_region(outages, start) and not finding.is_under_way:
            known_all_along = examiner.examine(outages, start)
        else:
            known_all_along = examiner.with_enough_lead(outages, start)
        opening = finding.rehearsal.opening
        if known_all_along.trouble or opening is None:
            return known_all_along
        changed = replace(opening, disturbances=self._changed_disturbances(opening, case))
        as_a_change = examiner.from_opening(changed, known_all_along.outages)
        return as_a_change if as_a_change.trouble else known_all_along

    def _changed_disturbances(self, opening: Situation, case: Case) -> Array:
        """Return the disturbance vector that puts a case in force as a window opens.

        A change in a response's gain acts only on further moves, since the output's bias has taken
        up the earlier moves. So each such bias is set to leave its output's rate as it was. The
        rate is linear in the bias, and its slope is found by a unit step.
        """
        plant = self._plant
        outputs = sorted(plant.equations.responding)
        biases = [plant.mismatch_from + index for index in outputs]

        def rates_under(disturbances: Array) -> Array:
            return vector(plant.rates(opening.state, opening.positions, disturbances))[outputs]

        in_case = plant.uncertainty.assuming(opening.disturbances, case.deviations)
        stepped = in_case.copy()
        stepped[biases] += 1.0
        rates = rates_under(in_case)
        jumps = rates - rates_under(opening.disturbances)
        slopes = rates_under(stepped) - rates
        in_case[biases] -= jumps / slopes
        return in_case

    def _examiner(self, case: Case) -> Examiner:
        """Return the examiner with a case's own designs. The oldest makes room for a new one."""
        library = self._library.in_case(case)
        if library.conditions not in self._examiners:
            if len(self._examiners) >= _MOST_EXAMINERS:
                del self._examiners[next(iter(self._examiners))]
            self._examiners[library.conditions] = Examiner(library, Preparer(library))
        return self._examiners[library.conditions]

    def _present_in_case(self, present: Situation, finding: Finding, library: Library) -> Situation:
        """Return the present as it would be in the case that a library was designed for.

        The controller would have kept the plant near that case's best steady state, so the
        finding's start is moved by as much as the best steady state moves.
        """
        plant = self._plant
        inputs = plant.inputs
        start = finding.start
        in_case = library.normal.best
        on_model = self._library.normal.best
        state = start.state + in_case.states - on_model.states
        positions = start.positions + in_case.inputs - on_model.inputs
        positions = np.clip(positions, inputs.lower, inputs.upper)
        switched = [inputs.names[index] for index in inputs.steps]
        cannot_move = np.isin(inputs.names, [*present.out, *switched])
        measured = present.disturbances[: plant.mismatch_from]
        mismatch = library.conditions.vector[plant.mismatch_from :]
        return replace(
            present,
            state=np.where(plant.limit_excess(state) > 0, start.state, state),
            positions=np.where(cannot_move, present.positions, positions),
            # A machine's run and rest times hold in every case. Without a past, the plant is taken
            # to have been steady at these positions.
            past=present.past if switched else None,
            disturbances=np.append(measured, mismatch),
        )


def _more_careful(first: Outage, second: Outage) -> Outage:
    """Return the version of an outage with the longer reserve, given the longer lead time too.

    The reserve is the time after its end for which the plan still does without the actuator.
    """
    longer = second if (second.reserve or 0.0) > (first.reserve or 0.0) else first
    return replace(longer, lead=max(first.lead or 0.0, second.lead or 0.0))
