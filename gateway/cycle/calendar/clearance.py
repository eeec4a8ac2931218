"""Whether it is safe to isolate. This is the one answer that every page, tag and table shows."""

import math
from dataclasses import dataclass

import numpy as np

from gateway.control.mpc.decision import Decision, Mode, Source
from gateway.control.mpc.goal import AT_REST
from gateway.model import Array, Plant, Reading, Situation

LIMIT_ALARM_EXCESS = 0.005
"""A state this share of its scale beyond a limit raises an alarm."""
_DEADBAND = 2.0
"""An actuator that was at rest may be this many times as far from it, for a noisy read-back."""
_EDGE_DEADBAND = 0.05
"""Of the way from a region's centre to its edge, for noise that the plant file does not state."""
_SIGMAS = 3.0
_PROOF_FACTOR = 3
"""After each withdrawal it takes this many times as many good cycles to be given again."""
_MOST_PROOF_CYCLES = 81


@dataclass(frozen=True)
class Objection:
    """Why it is not safe."""

    text: str
    is_hazard: bool = False
    """Whether something is wrong, and not just unknown or unfinished."""
    is_planned: bool = False
    """Whether it will pass by itself."""


def unrest(
    plant: Plant, reading: Reading, name: str, rest: float | None, *, was_at_rest: bool
) -> Objection | None:
    """Judged by what the plant reports, and never by what is assumed of an actuator that is out.

    With its permit on, an actuator will follow its setpoint, so that must be at rest as well.
    """
    index = plant.actuator_index(name)
    position, setpoint = position_of(plant, reading, name), float(reading.setpoints[index])
    tolerance = AT_REST * plant.input_scale[index] * (_DEADBAND if was_at_rest else 1.0)
    places = {name: position}
    if name not in reading.standing.denied:
        places[f"The setpoint of {name}"] = setpoint
    for what, value in places.items():
        if rest is None or math.isnan(value):
            return Objection(f"The position of {name} is not known.", is_hazard=True)
        if abs(value - rest) > tolerance:
            return Objection(f"{what} is not at its rest, {rest:.4g}.", is_hazard=True)
    return None


def idle_standby(plant: Plant, reading: Reading, decision: Decision, name: str) -> Objection | None:
    """Whether none of the machines that are to take over has shown that it runs."""

    def is_running(standby: str) -> bool:
        spec = plant.file.inputs[standby]
        return abs(position_of(plant, reading, standby) - spec.off) > AT_REST * (
            spec.max - spec.min
        )

    for standbys in map(decision.standbys.get, plant.equipment.inputs_of(name)):
        if standbys and not any(map(is_running, standbys)):
            return Objection(f"{' or '.join(standbys)} is not running yet.", is_planned=True)
    return None


def position_of(plant: Plant, reading: Reading, name: str) -> float:
    """The setpoint stands in for a read-back that the site lacks, but not for a bad one."""
    index = plant.actuator_index(name)
    if math.isnan(reading.readbacks[index]) and f"{name}.readback" not in reading.faults:
        return float(reading.setpoints[index])
    return float(reading.readbacks[index])


def exposure(
    plant: Plant,
    situation: Situation,
    measured: Array,
    decision: Decision,
    name: str,
    *,
    expected: bool,
) -> Objection | None:
    """Whether the plant is not where it can do without the actuator.

    An economic controller rides the edge. So once the plant is `expected` to be there, it has left
    only when it is further out than noise explains.
    """
    spread = _SIGMAS * plant.noise
    noise = expected * spread
    # After an upset the estimate lags its sensors, which are noisier than it is.
    if _is_beyond(plant, situation.state, noise) or _is_beyond(plant, measured, 2 * spread):
        return Objection("The plant is beyond a limit.", is_hazard=expected)
    without = {*plant.equipment.acting(name), *situation.out}
    if decision.hold_time and decision.mode is not Mode.TRANSITION:
        return shortfall(plant, situation, decision, name, expected=expected)
    if decision.covered.issuperset(without):
        return None
    if decision.regime.region.evidence == "none":
        text = f"No schedule is known that keeps the limits without {name}."
        return Objection(text, is_hazard=expected and decision.source is Source.OPTIMIZER)
    origin, target = decision.memory.origin, decision.regime.configuration
    if origin and without <= set(origin.configuration.offline):
        region = origin.region
        blur = math.sqrt(noise**2 @ region.matrix.diagonal() / region.level)
        if math.sqrt(region.fill(situation.state)) <= 1 + blur + _EDGE_DEADBAND * expected:
            return None
    on_its_way = origin is not None and origin.configuration != target and not situation.failed
    if on_its_way and without <= set(target.offline):
        return Objection(f"The plant is on its way to the region for {target}.", is_planned=True)
    return Objection(f"The plant is outside the region for {name} out.", is_hazard=expected)


def shortfall(
    plant: Plant, situation: Situation, decision: Decision, name: str, *, expected: bool
) -> Objection | None:
    """Where there is no region: whether the time left is too short for the work.

    It must cover the overrun at first, and once the plant is `expected` to be there, the booking.
    """
    assert decision.hold_time is not None
    now, overrun, due = situation.time, plant.file.control.overrun, {}
    name = plant.equipment.acting(name)[0]
    for each in reversed(situation.outages):
        if each.actuator == name or each in situation.under_way:
            allowed = 0.0 if expected and now < each.end else overrun * (each.end - each.start)
            due[each.actuator] = each.end + allowed
    # Only a plan can show that the plant gets on from one return to the next.
    needed = min(due.values()) if name in decision.covered else due.get(name, math.inf)
    hold_time = decision.hold_time
    if now < needed <= now + hold_time.seconds or math.isinf(hold_time.seconds):
        return None
    return Objection(f"Time is short before {hold_time.describe(plant)}.", is_hazard=expected)


def _is_beyond(plant: Plant, state: Array, allowance: Array) -> bool:
    """NaN is a state that has no sensor, or whose sensor is out."""
    excess = plant.limit_excess(state) - allowance / plant.state_scale
    return bool((excess[~np.isnan(state)] > LIMIT_ALARM_EXCESS).any())


class Clearance:
    """For one isolation. It is withdrawn at once, and given back ever more slowly."""

    def __init__(self) -> None:
        self.objection: Objection | None = Objection("It is being checked.", is_planned=True)
        self.was_given = False
        self._proof = self._good = 0

    @property
    def is_given(self) -> bool:
        return self.objection is None

    def review(self, objection: Objection | None) -> None:
        if objection is None:
            self._good += 1
            if self._good >= self._proof:
                self.objection, self.was_given = None, True
            return
        if self.is_given:
            self._proof = min(max(_PROOF_FACTOR * self._proof, 1), _MOST_PROOF_CYCLES)
        self.objection, self._good = objection, 0
