"""All the slow thinking about one plant, behind calls that can cross a process boundary."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from gateway.base.errors import UnsafeError
from gateway.control.cache.library import Library
from gateway.control.cache.native import compiled
from gateway.control.design.conditions import Conditions
from gateway.control.design.design import Design
from gateway.control.design.upper_plan import UpperPlan
from gateway.control.estimation.observability import blind_spot, hidden_drift
from gateway.control.methods.prognosis import Prognosis, prognose
from gateway.control.methods.upper_layer import UpperLayer
from gateway.control.solver.solvers import Solvers
from gateway.control.windows.plan import WindowPlan
from gateway.maintenance.verdicts.assessor import Assessor
from gateway.maintenance.verdicts.findings import Examiner
from gateway.maintenance.verdicts.verdict import Verdict
from gateway.maintenance.verdicts.what_if import settled_at
from gateway.model import ALL_IN_SERVICE, Array, Configuration, Outage, Plant, PlantFile, Situation

_KEPT_CONDITIONS = 4


class Planner:
    def __init__(self, file: PlantFile, solvers: Solvers | None = None) -> None:
        self.plant = Plant(file)
        self.solvers = solvers or Solvers(self.plant, compiled)
        self._kept: dict[Conditions, tuple[Library, Assessor]] = {}
        self._of_cases: dict[Conditions, Examiner] = {}

    def __reduce__(self) -> tuple[type["Planner"], tuple[PlantFile]]:
        """Another process builds its own from the file, since solvers cannot be pickled."""
        return Planner, (self.plant.file,)

    def library(self, conditions: Conditions) -> Library:
        return self._under(conditions)[0]

    def assessor(self, conditions: Conditions) -> Assessor:
        return self._under(conditions)[1]

    def design(self, configuration: Configuration, conditions: Conditions) -> Design:
        return self.library(conditions).design(configuration)

    def first_design(self) -> Design:
        """The one to start from. A plant that cannot be held or observed is refused."""
        library = self.library(Conditions.nominal(self.plant))
        best = library.normal.best
        if trouble := hidden_drift(self.plant, (), best.states, best.inputs, self.plant.nominal):
            raise UnsafeError(
                f"{self.plant.name} cannot be observed. {trouble} Measure more of it."
            )
        return library.design(ALL_IN_SERVICE)

    def settled(self, time: float, conditions: Conditions) -> Situation:
        """The plant in normal operation: what to assume when its state is not known."""
        return settled_at(self.library(conditions), None, time)

    def assess(
        self, outage: Outage, booked: Sequence[Outage], present: Situation, conditions: Conditions
    ) -> list[Verdict]:
        """The verdict on an outage, and any reached along with it."""
        booked, equipment = (
            [each for each in booked if each.end > present.time],
            self.plant.equipment,
        )
        if not equipment.acting(outage.actuator):
            return [self._assess_sensors(outage, booked, conditions)]
        actuators = [each for each in booked if equipment.acting(each.actuator)]
        present = replace(present, disturbances=conditions.vector, limits=conditions.limits)
        started = [each for each in actuators if each.start <= present.time]
        started += [each for each in present.under_way if each.end > present.time]
        accounted = {
            name for each in (outage, *started) for name in equipment.members(each.actuator)
        }
        repaired = present.time + self.plant.file.control.repair_time
        failures = [
            Outage(name, present.time, repaired) for name in sorted(present.out - accounted)
        ]
        verdicts = self.assessor(conditions).assess(outage, [*failures, *actuators], present)
        verdicts = [verdict for verdict in verdicts if verdict.outage.booking not in failures]
        return [self._if_observable(verdict, booked, conditions) for verdict in verdicts]

    def verdict(
        self, outage: Outage, booked: Sequence[Outage], present: Situation, conditions: Conditions
    ) -> Verdict:
        verdicts = self.assess(outage, booked, present, conditions)
        return next(verdict for verdict in verdicts if verdict.outage.booking == outage)

    def verdicts(
        self,
        outages: Sequence[Outage],
        booked: Sequence[Outage],
        present: Situation,
        conditions: Conditions,
    ) -> dict[Outage, Verdict]:
        """On many of those that are `booked`. Each group of neighbours is rehearsed once."""
        equipment, rank = self.plant.equipment, {each: n for n, each in enumerate(booked)}
        acting = [o for o in booked if o.end > present.time and equipment.acting(o.actuator)]
        groups = self.assessor(conditions).groups(acting)
        group_of = {each: group for group in groups for each in group}
        shared = [o for o in booked if o.start <= present.time or equipment.sensors_of(o.actuator)]
        found: dict[Outage, Verdict] = {}
        for outage in (each for each in outages if each not in found):
            bearing = sorted({*group_of.get(outage, ()), *shared}, key=rank.__getitem__)
            verdicts = self.assess(outage, bearing, present, conditions)
            found |= {verdict.outage.booking: verdict for verdict in verdicts}
        return found

    def prognose(self, situation: Situation, steady: Array) -> Prognosis:
        return prognose(self.plant, situation, steady)

    def upper_plan(
        self, situation: Situation, configuration: Configuration, conditions: Conditions
    ) -> UpperPlan | None:
        return self._upper_layer.plan(situation, configuration, conditions)

    def window_plan(
        self, situation: Situation, conditions: Conditions, until: float
    ) -> WindowPlan | None:
        return self.library(conditions).window_planner.plan(situation, until)

    @cached_property
    def _upper_layer(self) -> UpperLayer:
        return UpperLayer(self.plant, self.library)

    def _if_observable(
        self, verdict: Verdict, booked: Sequence[Outage], conditions: Conditions
    ) -> Verdict:
        """Equipment may take sensors along with its actuators."""
        booking = verdict.outage.booking
        if not self.plant.equipment.sensors_of(booking.actuator):
            return verdict
        if (blind := self._assess_sensors(booking, booked, conditions)).safe:
            return verdict
        blind = replace(blind, outage=verdict.outage, hold_time=verdict.hold_time)
        return replace(blind, parts=verdict.parts)

    def _assess_sensors(
        self, outage: Outage, booked: Sequence[Outage], conditions: Conditions
    ) -> Verdict:
        best, sensors_of = self.library(conditions).normal.best, self.plant.equipment.sensors_of
        point = best.states, best.inputs, conditions.vector
        others = [each for each in booked if sensors_of(each.actuator) and each.overlaps(outage)]
        earlier = others[: others.index(outage)] if outage in others else others
        lost = {name for each in (outage, *earlier) for name in sensors_of(each.actuator)}
        planned = replace(outage, lead=0.0)
        if not (trouble := blind_spot(self.plant, lost, *point)):
            return Verdict(planned, True, "The other sensors can observe the plant.")
        remedy = "Take one sensor at a time."
        if blind_spot(self.plant, own := sensors_of(outage.actuator), *point):
            remedy = (
                f"Service the sensor of {' and '.join(own)} in a shutdown, or fit a second one."
            )
        reason = f"The other sensors cannot observe the plant. {trouble}"
        return Verdict(planned, False, reason, remedy=remedy)

    def _under(self, conditions: Conditions) -> tuple[Library, Assessor]:
        if conditions not in self._kept:
            if len(self._kept) >= _KEPT_CONDITIONS:
                del self._kept[next(iter(self._kept))]
            library = Library(self.plant, conditions, self.solvers)
            self._kept[conditions] = library, Assessor(library, self._of_cases)
        return self._kept[conditions]
