"""The writing of a verdict from what the rehearsals found, and from what they cannot see.

A *rehearsal* simulates the controller through a group of maintenance windows, and a *finding* is
its result. The *verdict* says whether one window is safe under its *premises*, which are all that
was known of the plant. It adds what the user must know besides, such as what had to be assumed.
"""

import math
from dataclasses import replace

from gateway.base.instants import format_duration
from gateway.control.cache.library import Library
from gateway.control.mpc.readiness import latest_return
from gateway.maintenance.verdicts.assumptions import assumptions
from gateway.maintenance.verdicts.findings import Finding
from gateway.maintenance.verdicts.premises import Knowledge, Premises
from gateway.maintenance.verdicts.results import Ending
from gateway.maintenance.verdicts.sensors import judge_sensors
from gateway.maintenance.verdicts.trials import Trials
from gateway.maintenance.verdicts.verdict import Verdict
from gateway.maintenance.verdicts.what_if import acting_parts
from gateway.model import Outage
from gateway.model.uncertainty import describe_case


class Reporter:
    """The writer of the verdict on one window, given the finding on its whole group."""

    def __init__(self, library: Library, trials: Trials) -> None:
        self._library = library
        self._plant = library.plant
        self._trials = trials

    def verdict(
        self, booking: Outage, finding: Finding, premises: Premises, ignored: list[Outage]
    ) -> Verdict:
        """Return the verdict that a finding gives on a booked window, with no cost and no offers.

        `ignored` are the unsafe neighbours, which the window was rehearsed without.
        """
        plant = self._plant
        own = acting_parts(plant, booking)
        parts = tuple(each for each in finding.outages if each.booking in own)
        outage = parts[0]
        is_equipment = booking.actuator in plant.equipment.takes
        if is_equipment:
            outage = replace(outage, actuator=booking.actuator, rest=None)
        repair_deadline = self._trials.repair_deadline(finding.outages, premises)
        track = finding.rehearsal.track
        work_over = max(latest_return(plant, each) for each in finding.outages)
        verdict = Verdict(
            outage,
            finding.is_safe,
            finding.trouble,
            assumed_state=finding.start.state,
            hold_time=finding.hold_time(parts[0]),
            parts=parts if is_equipment else (),
            binding_case=finding.case,
            is_conclusive=finding.rehearsal.ending is not Ending.INCONCLUSIVE,
            premises=assumptions(plant, premises, finding, ignored),
            track=track,
            looked_until=max(work_over, track.times[-1]) if track else work_over,
            stands_until=repair_deadline if repair_deadline > premises.present.time else math.inf,
        )
        if verdict.safe:
            return replace(verdict, reason=self._reason_to_approve(verdict, premises))
        return verdict

    def with_other_obstacles(self, verdict: Verdict, premises: Premises) -> Verdict:
        """Return a verdict, overruled if there is an obstacle that no rehearsal sees.

        Those are a sensor that cannot be spared, a forecast that cannot be read, and a plant that
        cannot be controlled now when there is no time to mend that.
        """
        booking = verdict.outage.booking
        if self._plant.equipment.sensors_of(booking.actuator):
            sensors = judge_sensors(self._library, booking, premises)
            if not sensors.safe:
                return replace(verdict.overruled(sensors.reason, sensors.remedy), is_blind=True)
            verdict = replace(
                verdict,
                premises=(*verdict.premises, *sensors.premises),
                stands_until=min(verdict.stands_until, sensors.stands_until),
            )
        if not verdict.safe:
            return verdict
        if premises.outlook.fault:
            reason = f"The forecast cannot be read. {premises.outlook.fault}"
            return verdict.overruled(reason, "Mend the file.", is_conclusive=False)
        if not premises.hindrance:
            return verdict
        if self._trials.repair_deadline([booking], premises) <= premises.present.time:
            reason = f"The plant cannot be controlled now, because {premises.hindrance}."
            return verdict.overruled(reason, "Mend that first.", is_conclusive=False)
        return verdict

    def _reason_to_approve(self, verdict: Verdict, premises: Premises) -> str:
        """Return the sentences that say why a window is safe, and what protects it if late."""
        if verdict.hold_time is not None:
            lasts = format_duration(verdict.hold_time)
            how = f"could do without {verdict.outage.actuator} for {lasts} once prepared"
        elif not self._library.normal.has_region:
            how = "had a steady state within them if the work ran late"
        elif verdict.outage.reserve is not None:
            how = "could keep them however late the work ran"
        else:
            how = "was in its region before the start"
        reason = f"In a rehearsal every limit held, and the plant {how}."
        if verdict.binding_case:
            reason += f" The hardest case has {describe_case(verdict.binding_case)}."
        if premises.knowledge in (Knowledge.ASSUMED, Knowledge.RECORDED):
            reason += " That is from an assumed state, since no gateway is running."
        elif not premises.is_controlled:
            reason += " That needs a gateway to be in control, and none is now."
        return reason
