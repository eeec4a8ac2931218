"""What one cycle shows about each window."""

import math
from dataclasses import dataclass, replace

from gateway.connections.store.records import Window
from gateway.control.mpc.decision import Decision
from gateway.control.mpc.goal import AT_REST, Goal
from gateway.cycle.calendar.clearance import (
    Clearance,
    Objection,
    exposure,
    idle_standby,
    position_of,
    unrest,
)
from gateway.cycle.calendar.holds import Hold
from gateway.cycle.calendar.verdicts import BackgroundVerdicts
from gateway.cycle.calendar.windows import Evidence, WindowTracker
from gateway.model import Array, Outage, Plant, Reading, Situation

NOT_IN_CONTROL = Objection("This gateway is not in control.")


@dataclass(frozen=True, eq=False)
class Findings:
    plant: Plant
    tracker: WindowTracker
    verdicts: BackgroundVerdicts
    reading: Reading
    situation: Situation
    measured: Array
    """The states as they were read; NaN where a value was not used."""
    goal: Goal
    decision: Decision
    applied: Array
    """What applies from now on."""
    in_control: bool
    bridged: tuple[str, ...] = ()
    """The measurements that cannot be done without, and for which the model stands in."""

    def rest(self, window: Window) -> float | None:
        return self.verdicts.planned(window.outage).rest

    def evidence(self, window: Window) -> Evidence:
        plant, situation, booking = self.plant, self.situation, window.outage
        name, verdict = booking.actuator, self.verdicts.verdict(booking)
        known = Evidence(situation.time, self.tracker.has_begun(window), verdict)
        is_due = booking.start - situation.time <= plant.ready_margin + plant.period
        if not (acting := plant.equipment.acting(name)):
            return replace(
                known,
                preparing=is_due,
                sheltered=verdict is None or verdict.safe,
                at_rest=self.in_control and verdict is not None,
            )
        parts = [each for each in self.verdicts.parts(booking) if each.actuator in acting]
        under_way = {each.booking for each in (*self.goal.preparing, *situation.under_way)}
        preparing = all(each.booking in under_way for each in parts)
        inputs = [each for each in parts if each.actuator in plant.file.inputs]
        return replace(
            known,
            preparing=preparing,
            sheltered=self.decision.shelters({*acting, *situation.out}),
            at_rest=preparing
            and all(each.early is None or each.may_be_taken(situation.time) for each in parts)
            and self.in_control
            and not self.bridged
            and (all(map(self._is_let_go, inputs)) if inputs else is_due)
            and not self._exposure(name, expected=False)
            and not idle_standby(plant, self.reading, self.decision, name),
        )

    def objection(self, hold: Hold, clearance: Clearance) -> Objection | None:
        """The gravest."""
        name, isolation = hold.name, hold.isolation
        verdict, equipment = self.verdicts.verdict(hold.window.outage), self.plant.equipment
        is_actuator = bool(equipment.acting(name))
        if hold.disagreement:
            return Objection(hold.disagreement, is_hazard=True)
        for each in equipment.inputs_of(name):
            if found := self._unrest(hold, each, clearance):
                return found
        if not self.in_control:
            return NOT_IN_CONTROL
        if verdict and not verdict.safe and not (is_actuator and isolation.begun):
            return Objection(f"{verdict.reason} {verdict.remedy}", is_hazard=True)
        expected = clearance.was_given or not isolation.begun
        idle = (
            None
            if clearance.was_given
            else idle_standby(self.plant, self.reading, self.decision, name)
        )
        if is_actuator and (found := self._exposure(name, expected=expected) or idle):
            return found
        if self.bridged:
            return Objection(f"There is no good measurement of {self.bridged[0]}.", is_planned=True)
        if not (is_actuator or verdict):
            return Objection("It has not been judged yet.", is_planned=True)
        if not self.tracker.holds.register.is_stored(isolation.uid):
            return Objection("Its isolation has not been stored yet.", is_planned=True)
        return None

    def _exposure(self, name: str, *, expected: bool) -> Objection | None:
        seen = self.situation, self.measured, self.decision
        return exposure(self.plant, *seen, name, expected=expected)

    def _unrest(self, hold: Hold, name: str, clearance: Clearance) -> Objection | None:
        """An actuator that has no offline value rests where it was left."""
        plant, rest = self.plant, self.plant.file.inputs[name].offline
        if rest is None:
            rest = hold.isolation.rest_of(name)
        if rest is None and math.isfinite(position := position_of(plant, self.reading, name)):
            self.tracker.holds.note_rest(hold, rest := position, name)
        return unrest(plant, self.reading, name, rest, was_at_rest=clearance.is_given)

    def _is_let_go(self, outage: Outage) -> bool:
        """Whether it is at its rest, and the controller has no more use for it."""
        plant, name, rest = self.plant, outage.actuator, outage.rest
        index = plant.actuator_index(name)
        return (
            rest is not None
            and name in self.decision.resting
            and abs(self.applied[index] - rest) <= AT_REST * plant.input_scale[index]
            and not unrest(plant, self.reading, name, rest, was_at_rest=False)
        )
