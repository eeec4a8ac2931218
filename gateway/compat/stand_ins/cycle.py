"""The released functions of the calendar stage and of checkpoints."""

import logging
import math
from typing import Any

from gateway.control.mpc import readiness
from gateway.control.mpc.decision import Decision
from gateway.control.mpc.goal import Goal
from gateway.control.mpc.guarantee import Basis, Guarantee
from gateway.control.mpc.readiness import Objection
from gateway.control.windows.hold import HoldTime
from gateway.cycle.calendar import countdown
from gateway.cycle.calendar.evidence import Findings
from gateway.cycle.calendar.lockouts import Lockouts, lockouts_for
from gateway.cycle.calendar.statuses import StatusKeeper
from gateway.cycle.parts import Parts
from gateway.cycle.values import Observation, position_of
from gateway.model import Array, Plant, Reading, Situation, Standing, vector
from gateway.model.alarm import Severity
from gateway.model.past import Past, Series

verdicts_log = logging.getLogger("gateway.cycle.calendar.verdicts")
"""The released logger of verdicts. A verdict that fails is now an event, in `gateway.events`."""


def exposure(
    plant: Plant,
    situation: Situation,
    measured: Array,
    decision: Decision,
    name: str,
    *,
    expected: bool,
) -> Objection | None:
    """Say why the plant cannot do without the actuator, if it cannot."""
    # After an upset the estimate lags its sensors, which are noisier than it is.
    if readiness.is_beyond_limits(plant, measured, 2 * readiness.NOISE_SIGMAS * plant.noise):
        return Objection("The plant is beyond a limit.", is_hazard=expected)
    return readiness.exposure(plant, situation, decision.guarantee, name, expected=expected)


def shortfall(
    plant: Plant, situation: Situation, decision: Decision, name: str, *, expected: bool
) -> Objection | None:
    """Object if the decision's hold time is too short for the work on the actuator."""
    assert decision.hold_time is not None
    return readiness._shortfall(
        plant, situation, decision.guarantee, decision.hold_time, name, expected=expected
    )


def idle_standby(plant: Plant, reading: Reading, decision: Decision, name: str) -> Objection | None:
    """Object if none of the machines that are to take over has shown that it runs."""
    positions = vector([position_of(plant, reading, each) for each in plant.inputs.names])
    return readiness.idle_standby(plant, positions, decision, name)


def time_left_trouble(
    plant: Plant, observation: Observation, hold_time: HoldTime | None
) -> tuple[str, Severity]:
    """Return the alarm on the time that is left, from the hold time alone."""
    guarantee = Guarantee(Basis.NONE, hold_time=hold_time)
    return countdown.time_left_trouble(plant, observation, guarantee)


def update_statuses(
    self: StatusKeeper,
    situation: Situation,
    goal: Goal,
    decision: Decision,
    actual: Array,
    *,
    in_control: bool,
    normal_profit: float | None = None,
) -> None:
    """Isolate what is ready and report every status, from where the actuators are alone."""
    standing = Standing(situation.time, situation.time)
    reading = Reading(standing, situation.state, situation.disturbances, actual, actual)
    findings = Findings(
        self._plant,
        self._tracker,
        self.verdicts,
        reading,
        situation,
        situation.state,
        goal,
        decision,
        actual,
        in_control,
    )
    self.isolate_ready(findings)
    self.review(findings, normal_profit)


def holds_for(plant: Plant, parts: Parts) -> Lockouts:
    """Return a plant's lockouts, on the store and the policy of a gateway's parts."""
    return lockouts_for(plant, parts.store, parts.policy)


def past_from(plant: Plant, checkpoint: dict[str, Any]) -> Past | None:
    """Return the past inputs and disturbances in a checkpoint, if it has all the plant needs."""
    saved = checkpoint.get("past", {})
    names = (*plant.inputs.names, *plant.disturbances.names)
    series = {}
    for source, memory in plant.timing.memories.items():
        if names[source] not in saved:
            return None
        ages, values = saved[names[source]]
        series[source] = Series(vector([math.inf, *ages]), vector(values), memory)
    return Past(series) if series else None
