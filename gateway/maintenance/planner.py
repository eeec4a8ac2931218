"""The planner: all the slow computations for one plant, behind one object.

It makes four things. A *design* gives the *regime* for a set of actuators out of service: its best
steady state and any stability region. A *verdict* says whether a maintenance window is safe, from a
*rehearsal*, or closed-loop simulation, under *premises* such as the plant's state and the forecast.
A long *plan* goes through a window, or is the upper layer's in the two-layer method. A *prognosis*
ranks the ways to reconfigure after a fault.

A command calls the planner directly. The running gateway keeps it in a worker process, so the
arguments and results of the methods that the cycle uses can be pickled.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

from gateway.base.errors import UnsafeError
from gateway.control.cache.library import Library
from gateway.control.cache.native import compiled
from gateway.control.design.conditions import Conditions, has_drifted, outdated
from gateway.control.design.design import Design
from gateway.control.design.held_wear import wear_in
from gateway.control.design.upper_plan import UpperPlan
from gateway.control.estimation.observability import hidden_drift
from gateway.control.methods.prognosis import Prognosis, prognose
from gateway.control.methods.upper_layer import UpperLayer
from gateway.control.solver.problem import Trajectory
from gateway.control.solver.solvers import Solvers
from gateway.control.windows.plan import WindowPlan
from gateway.maintenance.services.due import Prospect
from gateway.maintenance.services.projector import Projector
from gateway.maintenance.verdicts.assessor import Assessor
from gateway.maintenance.verdicts.findings import Examiner
from gateway.maintenance.verdicts.premises import Premises
from gateway.maintenance.verdicts.verdict import Verdict
from gateway.maintenance.verdicts.what_if import settled_at
from gateway.model import ALL_IN_SERVICE, Array, Configuration, Outage, Plant, PlantFile, Situation
from gateway.model.meter import Meter

_KEPT_CONDITIONS = 4
"""For how many sets of conditions the designs and rehearsals are kept. The oldest goes first.

A gateway needs a few at once: those in use, those of a redesign, and those that a verdict measured.
With no bound, memory would grow for as long as a disturbance drifted.
"""
_DISTURBANCE_DRIFT = 0.02
"""How far a disturbance may be from its designed value for a verdict, as a share of its size.

A stock runs out that much sooner, which the spare time at the end of a window's plan covers.
"""
_WEAR_STEP = 0.01
"""The share of its scale to which the wear that a verdict assumes is rounded."""


class Planner:
    """The maker of one plant's designs, verdicts and plans, cached by their conditions.

    Conditions are what a design depends on besides the plant file: the disturbances and the limits.
    """

    def __init__(self, file: PlantFile, solvers: Solvers | None = None) -> None:
        self.plant = Plant(file)
        self.solvers = solvers or Solvers(self.plant, compiled)
        self.projector = Projector(self.plant)
        self._kept: dict[Conditions, tuple[Library, Assessor]] = {}
        self._case_examiners: dict[Conditions, Examiner] = {}
        """The examiners for other values of uncertain parameters, which all assessors share."""

    def __reduce__(self) -> tuple[type["Planner"], tuple[PlantFile]]:
        """Pickle the plant file alone. Solvers cannot be pickled, so a copy builds its own."""
        return Planner, (self.plant.file,)

    def library(self, conditions: Conditions) -> Library:
        """Return the designs under some conditions, each made when it is first asked for."""
        library, _ = self._under(conditions)
        return library

    def assessor(self, conditions: Conditions) -> Assessor:
        """Return the judge of windows under some conditions."""
        _, assessor = self._under(conditions)
        return assessor

    def design(self, configuration: Configuration, conditions: Conditions) -> Design:
        """Return the design for a set of actuators out of service."""
        return self.library(conditions).design(configuration)

    def first_design(self) -> Design:
        """Return the design that a gateway starts from: nominal, with all in service.

        A plant that cannot be stabilized or observed is refused with an `UnsafeError`.
        """
        library = self.library(Conditions.nominal(self.plant))
        best = library.normal.best
        if trouble := hidden_drift(self.plant, (), best.states, best.inputs, self.plant.nominal):
            raise UnsafeError(
                f"{self.plant.name} cannot be observed. {trouble} Measure more of it."
            )
        return library.design(ALL_IN_SERVICE)

    def settled(self, time: float, conditions: Conditions) -> Situation:
        """Return the plant in normal operation, which is assumed when its state is not known."""
        return settled_at(self.library(conditions), None, time)

    def conditions(self, premises: Premises) -> Conditions:
        """Return the conditions under which to judge a window.

        They are those of the designs in use, which are cached. If the plant has moved away from
        those, they are the measured conditions, provided that these have a normal regime.
        """
        plant = self.plant
        present = premises.present
        designed = replace(
            premises.designed_for or Conditions.nominal(plant), limits=present.limits
        )
        measured = plant.equipment.switched(present.disturbances, ())
        wear = wear_in(plant, present.state)
        current = replace(designed, disturbances=tuple(measured.tolist()), wear=wear)
        regime = self.design(ALL_IN_SERVICE, designed).regime
        is_out_of_date = (
            regime is None
            or outdated(plant, regime, designed, current)
            or has_drifted(plant, designed.vector, measured, _DISTURBANCE_DRIFT).any()
        )
        if is_out_of_date and self.design(ALL_IN_SERVICE, current).regime:
            return current
        return designed

    def judge(
        self,
        outage: Outage,
        premises: Premises,
        *,
        alone: bool = False,
        offer_delay: float | None = 0.0,
    ) -> list[Verdict]:
        """Return the verdict on a window, and those on any neighbours that are rehearsed with it.

        With `alone`, only the window's own is returned. A refusal offers other times, which allow
        `offer_delay` seconds for booking them. With None, no offer is looked for.
        """
        conditions = self._conditions_by(outage, premises)
        if lack := self.design(ALL_IN_SERVICE, conditions).trouble:
            resting = replace(outage, rest=self.plant.equipment.offline(outage.actuator))
            reason = f"The plant cannot be controlled within the limits that are in force. {lack}"
            remedy = "Widen the limits" + ", or have it serviced sooner" * bool(conditions.wear)
            verdicts = [Verdict(resting, False, reason, remedy=f"{remedy}.")]
        else:
            assessor = self.assessor(conditions)
            verdicts = assessor.judge(outage, premises, alone=alone, offer_delay=offer_delay)
        assumed = [f"{name} is taken to be {value:.3g} by then." for name, value in conditions.wear]
        return [replace(each, premises=(*each.premises, *assumed)) for each in verdicts]

    def judge_all(
        self, outages: Sequence[Outage], premises: Premises, offer_delay: float = 0.0
    ) -> dict[Outage, Verdict]:
        """Return the verdicts on many booked windows. A group of neighbours is rehearsed once."""
        booked = premises.booked
        sensors_of = self.plant.equipment.sensors_of
        rank = {each: place for place, each in enumerate(booked)}
        groups = self.assessor(self.conditions(premises)).groups(premises)
        group_of = {each: group for group in groups for each in group}
        with_sensors = [each for each in booked if sensors_of(each.actuator)]
        found: dict[Outage, Verdict] = {}
        for outage in outages:
            if outage in found:
                continue
            bearing = sorted({*group_of.get(outage, ()), *with_sensors}, key=rank.__getitem__)
            # Grouping the whole calendar for each window is slow. Only a refusal needs that, since
            # the times that it offers have to fit among all the windows.
            verdicts = self.judge(outage, replace(premises, booked=bearing), offer_delay=None)
            if not all(each.safe for each in verdicts):
                verdicts = self.judge(outage, premises, offer_delay=offer_delay)
            found |= {verdict.outage.booking: verdict for verdict in verdicts}
        return found

    def first_safe(
        self, starting: Callable[[float], Outage | None], premises: Premises, delay: float
    ) -> Outage | None:
        """Return the earliest window that is safe if it is booked within `delay` seconds.

        `starting` gives the window for a start. The result is None if no start is found safe.
        """
        conditions = self.conditions(premises)
        if self.design(ALL_IN_SERVICE, conditions).regime is None:
            return None
        return self.assessor(conditions).first_safe(starting, premises, delay)

    def assess(
        self, outage: Outage, booked: Sequence[Outage], present: Situation, conditions: Conditions
    ) -> list[Verdict]:
        """Do as `judge` does, for a caller that states the present itself."""
        return self.judge(outage, Premises.stated(self.plant, present, booked, conditions))

    def verdict(
        self, outage: Outage, booked: Sequence[Outage], present: Situation, conditions: Conditions
    ) -> Verdict:
        """Return the verdict on one window alone, for a caller that states the present itself."""
        premises = Premises.stated(self.plant, present, booked, conditions)
        return self.judge(outage, premises, alone=True)[0]

    def verdicts(
        self,
        outages: Sequence[Outage],
        booked: Sequence[Outage],
        present: Situation,
        conditions: Conditions,
    ) -> dict[Outage, Verdict]:
        """Do as `judge_all` does, for a caller that states the present itself."""
        return self.judge_all(outages, Premises.stated(self.plant, present, booked, conditions))

    def prognose(self, situation: Situation, steady: Array) -> Prognosis:
        """Return the ranked ways to reconfigure after a fault.

        `steady` is the state to track where there is no setpoint.
        """
        return prognose(self.plant, situation, steady)

    def prospects(
        self,
        present: Situation,
        meters: Mapping[str, Meter],
        booked: Sequence[Outage],
        plan: Trajectory | None = None,
        is_controlled: bool = True,
    ) -> dict[str, Prospect]:
        """Return the use and the wear that are expected until each service."""
        return self.projector.prospects(present, meters, booked, plan, is_controlled=is_controlled)

    def upper_plan(
        self, situation: Situation, configuration: Configuration, conditions: Conditions
    ) -> UpperPlan | None:
        """Return the upper layer's plan for the two-layer method, or None if it finds none."""
        return self._upper_layer.plan(situation, configuration, conditions)

    def window_plan(
        self, situation: Situation, conditions: Conditions, until: float
    ) -> WindowPlan | None:
        """Return a plan through the windows up to the time `until`, or None if none is found."""
        return self.library(conditions).window_planner.plan(situation, until)

    @cached_property
    def _upper_layer(self) -> UpperLayer:
        return UpperLayer(self.plant, self.library)

    def _conditions_by(self, outage: Outage, premises: Premises) -> Conditions:
        """Return the conditions for a window, with the wear that is expected by its start."""
        conditions = self.conditions(premises)
        plant = self.plant
        if not plant.worn.any():
            return conditions
        present = premises.present
        wear = self.projector.wear_at(outage.start, present, [*premises.booked, outage])
        # Rounded, so that the designs serve again when the window is next judged.
        steps = plant.states.named(_WEAR_STEP * plant.state_scale)
        rounded = tuple((name, steps[name] * round(value / steps[name])) for name, value in wear)
        return replace(conditions, wear=rounded)

    def _under(self, conditions: Conditions) -> tuple[Library, Assessor]:
        """Return the cached library and assessor for some conditions, made anew if need be."""
        if conditions not in self._kept:
            if len(self._kept) >= _KEPT_CONDITIONS:
                del self._kept[next(iter(self._kept))]
            library = Library(self.plant, conditions, self.solvers)
            self._kept[conditions] = library, Assessor(library, self._case_examiners)
        return self._kept[conditions]
