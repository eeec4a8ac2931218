"""The one test of whether the plant can do without an actuator, in simulation and live alike.

Each control step's decision is given a *guarantee* here. It names the actuators that the plant can
do without: for good, because it is in a stability *region* that the others can keep, or for a time,
because it is on a *plan* that lives on stock. The *hold time* is how long that stock lasts.

A crew is told "safe to isolate" only if the guarantee covers the actuator, the actuator is at its
*rest* (the value at which it is to be left), and any *standby* machine that takes over is running.
The *overrun* is the share of its length by which the work may run late.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from gateway.control.design.region import Region
from gateway.control.mpc.decision import Decision, Mode, Source
from gateway.control.mpc.goal import AT_REST, Goal
from gateway.control.mpc.guarantee import Basis, Guarantee
from gateway.control.windows.hold import HoldTime
from gateway.model import ALL_IN_SERVICE, Array, Outage, Plant, Situation

LIMIT_ALARM_EXCESS = 0.005
"""A state this share of its scale beyond a limit raises an alarm. Less is running on the limit."""
NOISE_SIGMAS = 3.0
"""The standard deviations that noise explains. One reading in 370 is further from the truth."""
_EDGE_DEADBAND = 0.05
"""The share of a region's radius that is allowed for noise which the plant file does not state."""


@dataclass(frozen=True)
class Objection:
    """Why it is not safe to isolate."""

    text: str
    is_hazard: bool = False
    """Whether something is wrong, and not just unknown or unfinished."""
    is_planned: bool = False
    """Whether the objection will pass by itself, as preparation goes on."""


def guaranteed(
    plant: Plant, situation: Situation, decision: Decision, *, lacks_hold_time: bool = False
) -> Decision:
    """Return the decision with the guarantee that its plan or its region gives."""
    if lacks_hold_time:
        reason = "How long the plant can do without {name} could not be worked out."
        guarantee = Guarantee(Basis.NONE, reason=reason, is_unknown=True, lacks_hold_time=True)
    else:
        guarantee = _guarantee_of(plant, situation, decision)
    return replace(decision, guarantee=guarantee)


def exposure(
    plant: Plant, situation: Situation, guarantee: Guarantee, name: str, *, expected: bool
) -> Objection | None:
    """Say why the plant cannot do without the actuator or equipment, if it cannot.

    An economic controller runs on the edge of its region and its limits. So once the plant is
    `expected` to be ready, it has ceased to be only when it is further out than noise explains.
    """
    in_force = plant.narrowed(situation.limits)
    sigmas = NOISE_SIGMAS if expected else 0.0
    if is_beyond_limits(in_force, situation.state, sigmas * plant.noise):
        return Objection("The plant is beyond a limit.", is_hazard=expected)
    if guarantee.basis is Basis.PLAN and guarantee.hold_time:
        return _shortfall(plant, situation, guarantee, guarantee.hold_time, name, expected=expected)
    needed = {*plant.equipment.acting(name), *situation.out}
    if needed <= guarantee.without and (expected or not guarantee.is_marginal):
        return None
    if needed <= set(guarantee.heading_for.offline):
        text = f"The plant is on its way to the region for {guarantee.heading_for}."
        return Objection(text, is_planned=True)
    is_hazard = expected and not guarantee.is_unknown
    return Objection(guarantee.reason.format(name=name), is_hazard=is_hazard)


def idle_standby(plant: Plant, positions: Array, decision: Decision, name: str) -> Objection | None:
    """Object if none of the machines that are to take over has shown that it runs."""

    def is_running(standby: str) -> bool:
        index = plant.actuator_index(standby)
        from_off = abs(positions[index] - plant.file.inputs[standby].off)
        return bool(from_off > AT_REST * plant.input_scale[index])

    for actuator in plant.equipment.inputs_of(name):
        standbys = decision.standbys.get(actuator)
        if standbys and not any(map(is_running, standbys)):
            return Objection(f"{' or '.join(standbys)} is not running yet.", is_planned=True)
    return None


def is_let_go(
    plant: Plant, situation: Situation, decision: Decision, move: Array, outage: Outage
) -> bool:
    """Return whether an outage's actuator is no longer needed, and `move` has it at its rest."""
    if outage.early is not None and not outage.may_be_taken(situation.time):
        return False
    if outage.actuator not in plant.file.inputs:
        return True
    return outage.actuator in decision.resting and is_at_rest(plant, move, outage)


def is_at_rest(plant: Plant, positions: Array, outage: Outage) -> bool:
    """Return whether the outage's input is where it is to be left."""
    if outage.rest is None:
        return False
    index = plant.actuator_index(outage.actuator)
    return bool(abs(positions[index] - outage.rest) <= AT_REST * plant.input_scale[index])


def is_being_prepared(situation: Situation, goal: Goal, outage: Outage) -> bool:
    """Return whether the controller is getting ready for an outage, or is in it already."""
    return any(each.booking == outage.booking for each in (*goal.preparing, *situation.under_way))


def is_beyond_limits(plant: Plant, state: Array, allowance: Array) -> bool:
    """Return whether a state is far enough past a limit for an alarm. NaN stands for unknown."""
    excess = plant.limit_excess(state) - allowance / plant.state_scale
    return bool((excess[~np.isnan(state)] > LIMIT_ALARM_EXCESS).any())


def _guarantee_of(plant: Plant, situation: Situation, decision: Decision) -> Guarantee:
    """Return the guarantee of the plan that is being followed or, with none, that of a region."""
    has_region = decision.regime.has_region
    hold_time = decision.hold_time
    no_schedule = "No schedule is known that keeps the limits without {name}."
    # In a transition the hold time is only a warning. The plant is ready when it has arrived.
    lives_by_hold_time = hold_time is not None and decision.mode is not Mode.TRANSITION
    if decision.covered or lives_by_hold_time:
        off_plan = "The plan that is being followed does not get through without {name}."
        reason = off_plan if has_region else no_schedule
        return Guarantee(Basis.PLAN, decision.covered, hold_time, reason=reason)
    if has_region:
        return _guarantee_of_region(plant, situation, decision)
    is_fallback = decision.source is not Source.OPTIMIZER
    return Guarantee(Basis.NONE, reason=no_schedule, is_unknown=is_fallback)


def _guarantee_of_region(plant: Plant, situation: Situation, decision: Decision) -> Guarantee:
    """Return the guarantee of the region that the plant was last inside, if it is still there."""
    reason = "The plant is outside the region for {name} out."
    origin = decision.memory.origin
    basis = Basis.NONE
    without = frozenset[str]()
    heading_for = ALL_IN_SERVICE
    is_marginal = False
    if origin is not None:
        if origin.configuration != decision.regime.configuration and not situation.failed:
            heading_for = decision.regime.configuration
        if not decision.shelter:
            is_marginal = _is_at_the_edge(plant, origin.region, situation.state)
        if decision.shelter or is_marginal:
            basis = Basis.REGION
            without = frozenset(origin.configuration.offline)
    return Guarantee(basis, without, decision.hold_time, is_marginal, heading_for, reason)


def _is_at_the_edge(plant: Plant, region: Region, state: Array) -> bool:
    """Return whether the state is outside the region by no more than noise explains."""
    spread = NOISE_SIGMAS * plant.noise
    blur = math.sqrt(spread**2 @ region.matrix.diagonal() / region.level)
    return math.sqrt(region.fill(state)) <= 1 + blur + _EDGE_DEADBAND


def _shortfall(
    plant: Plant,
    situation: Situation,
    guarantee: Guarantee,
    hold_time: HoldTime,
    name: str,
    *,
    expected: bool,
) -> Objection | None:
    """Object if the time that is left is too short for the work.

    It must cover the overrun at first, and once the plant is `expected` to be ready, the booking.
    """
    now = situation.time
    name = plant.equipment.acting(name)[0]
    due: dict[str, float] = {}
    for each in reversed(situation.outages):
        if each.actuator == name or each in situation.under_way:
            is_on_time = expected and now < each.end
            due[each.actuator] = each.end if is_on_time else latest_return(plant, each)
    # Only a plan can show that the plant gets on from one return to the next.
    needed = due.get(name, math.inf)
    if name in guarantee.without:
        needed = min(due.values(), default=math.inf)
    if now < needed <= now + hold_time.seconds or math.isinf(hold_time.seconds):
        return None
    return Objection(f"Time is short before {hold_time.describe(plant)}.", is_hazard=expected)


def latest_return(plant: Plant, outage: Outage) -> float:
    """Return when the actuator is back if the work runs as late as the plant file allows for."""
    return outage.end + plant.file.control.overrun * (outage.end - outage.start)
