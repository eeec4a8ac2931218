"""The first screen, worked out from a snapshot. It needs no database."""

import math
import time
from datetime import UTC, datetime
from typing import Literal

from pydantic import BaseModel, Field

from gateway.base.instants import from_seconds
from gateway.connections.store.records import Authority, Numbers, Severity, Status, Window
from gateway.control.design.prices import LimitPrice
from gateway.cycle.pulse import shelf_life
from gateway.cycle.snapshot import Snapshot
from gateway.maintenance.verdicts.verdict import Verdict
from gateway.model import Plant
from gateway.model.alarm import Priority
from gateway.views.console.variables import VariableState, variable_states
from gateway.views.limits_in_force import finite as finite
from gateway.views.limits_in_force import limits_in_force

_SILENT_SECONDS = 5.0
"""A gateway that has not been heard for this long vouches for nothing."""
_UNKNOWN = "The gateway is not cycling. Look at the DCS to see who has the plant."
_MOST_PREDICTED = 200
_ADVICE = {
    Status.PLANNED: "The plant is not prepared yet.",
    Status.PREPARING: "The plant is being prepared.",
}

Mode = Literal["shadow", "control"]


class Alarm(BaseModel):
    subject: str
    message: str
    severity: Severity
    since: datetime | None = None
    priority: Priority = "medium"
    active: bool = True
    acknowledged: bool = False
    acknowledged_by: str | None = None
    shelved_until: datetime | None = None


class NearWindow(BaseModel):
    id: int
    actuator: str
    starts_at: datetime
    ends_at: datetime
    status: Status
    safe_to_isolate: bool
    advice: str
    prepares_at: datetime | None
    expected_cost: float | None
    isolated: bool = Field(default=False, description="Whether it is held, and will not be moved.")
    hold_time: float | None = Field(default=None, description="As its verdict has it.")
    takes: list[str] = Field(default=[], description="For equipment: its inputs and sensors.")


class Prediction(BaseModel):
    times: list[float] = Field(description="Seconds since 1970.")
    values: dict[str, list[float]]


class TimeLeft(BaseModel):
    seconds: float = Field(description="From the last reading, if no actuator comes back.")
    ends_at: datetime
    state: str = Field(description="The one that reaches a limit first.")
    limit: float
    passed: bool = Field(
        default=False, description="Whether it is passed already. Then `ends_at` says since when."
    )


class Overview(BaseModel):
    health: Literal["starting", "stale", "alarm", "warning", "good"] = "starting"
    stale: bool = Field(
        default=True, description="Whether nothing here can be trusted to be current."
    )
    sentence: str = "Starting: designing the controller."
    mode: Mode | None = Field(default=None, description="What was asked for.")
    authority: Authority | None = Field(
        default=None, description="Who has the plant. Null if that is not known."
    )
    silence: float = Field(
        default=0.0, description="Seconds since the gateway was heard, once that is too long."
    )
    may_resume: bool = Field(
        default=False, description="Whether it has shed, and waits to be told."
    )
    time: datetime | None = Field(
        default=None, description="On the plant's clock, at the last reading."
    )
    age: float | None = Field(default=None, description="Seconds since that reading.")
    speed: float = Field(default=1.0, description="Plant seconds in one real second.")
    real_time: datetime = Field(
        default_factory=lambda: datetime.now(UTC), description="On the gateway's own clock."
    )
    values: Numbers = {}
    variables: dict[str, VariableState] = {}
    limits: dict[str, tuple[float | None, float | None]] = Field(
        default={}, description="Those in force."
    )
    out_of_service: list[str] = []
    profit: float | None = None
    fill: float | None = Field(
        default=None, description="V as a share of the level: 1 on the region's edge."
    )
    solve_ms: float | None = None
    alarms: list[Alarm] = Field(default=[], description="Active and not shelved, by priority.")
    quiet_alarms: list[Alarm] = Field(
        default=[], description="Shelved, or cleared and not acknowledged."
    )
    windows: list[NearWindow] = Field(default=[], description="Those under way, and the next few.")
    prediction: Prediction | None = None
    time_left: TimeLeft | None = Field(
        default=None, description="While the plant cannot stay for ever with what is out."
    )

    binding_limits: list[LimitPrice] = Field(
        default=[],
        description="What holds the profit down, the dearest first. Money is by the hour.",
    )

    def maintenance(self, name: str) -> NearWindow | None:
        """Return the window that holds a variable. Of several, one that objects speaks for all."""
        own = (window for window in self.windows if name in (window.actuator, *window.takes))
        return min(own, key=lambda each: (not each.isolated, each.safe_to_isolate), default=None)


def overview(plant: Plant, snapshot: Snapshot | None) -> Overview:
    if snapshot is None:
        return Overview()
    alarms, quiet = _alarms(snapshot)
    if math.isinf(snapshot.age):
        return Overview(alarms=alarms, quiet_alarms=quiet)
    is_silent = snapshot.silence > _SILENT_SECONDS
    is_old = snapshot.age > shelf_life(plant.period, snapshot.rate)
    stale = is_silent or is_old or snapshot.link_is_lost
    # A gateway that is frozen, or makes no cycles, writes no heartbeat, so the DCS takes over.
    is_unknown = is_silent or (is_old and snapshot.authority is Authority.CONTROL)
    measurements = snapshot.cycle.measurements if snapshot.cycle else {}
    result = Overview(
        health="stale"
        if stale
        else "good"
        if not alarms
        else "alarm"
        if any(alarm.severity == "alarm" for alarm in alarms)
        else "warning",
        stale=stale,
        sentence=_UNKNOWN if is_unknown else _sentence(snapshot),
        mode="control" if snapshot.writing else "shadow",
        authority=None if is_unknown else snapshot.authority,
        silence=snapshot.silence if is_silent else 0.0,
        may_resume=snapshot.may_resume,
        time=from_seconds(snapshot.time),
        age=snapshot.age,
        speed=snapshot.rate,
        limits=limits_in_force(plant, snapshot.limits, measurements),
        alarms=alarms,
        quiet_alarms=quiet,
        windows=[_near(plant, *each, snapshot, stale) for each in snapshot.windows],
    )
    if (hold := snapshot.hold_time) and hold.name:
        seconds = 0.0 if hold.is_passed else hold.seconds
        ends_at = snapshot.time + seconds if hold.passed_at is None else hold.passed_at
        result.time_left = TimeLeft(
            seconds=seconds,
            ends_at=from_seconds(ends_at),
            state=hold.name,
            limit=hold.limit,
            passed=hold.is_passed,
        )
    if cycle := snapshot.cycle:
        result.binding_limits = list(snapshot.prices)
        measured = {name: value for name, value in cycle.measurements.items() if value is not None}
        result.values, result.out_of_service = (
            cycle.estimates | measured | cycle.actual,
            cycle.configuration,
        )
        result.variables = variable_states(plant, snapshot, result.values, result.limits)
        result.profit = cycle.profit
        result.fill = _fill(cycle.lyapunov, cycle.level)
        result.solve_ms, result.prediction = (
            cycle.solve_ms,
            None if stale else _prediction(plant, snapshot),
        )
    return result


def _fill(lyapunov: float, level: float) -> float | None:
    """Return V/level, or None for a cycle without a region, which records V = 0 and level = 1."""
    if lyapunov == 0.0 and level == 1.0:
        return None
    return finite(lyapunov / level)


def _sentence(snapshot: Snapshot) -> str:
    if snapshot.cycle is None or snapshot.authority in (Authority.STANDBY, Authority.SHED):
        return snapshot.announcement or "Starting: waiting for the first cycle."
    reason = snapshot.cycle.reason
    if snapshot.authority is Authority.CONTROL or reason.startswith("Not in control"):
        return reason
    return f"Only watching; in control it would be {reason[0].lower()}{reason[1:]}"


def _alarms(snapshot: Snapshot) -> tuple[list[Alarm], list[Alarm]]:
    """Split the alarms into those that call for attention and the rest, the most urgent first."""
    now, ranked = time.time(), sorted(snapshot.alarms, key=lambda each: each.urgency)
    alarms = [Alarm.model_validate(each.summary(now)) for each in ranked if not each.is_over(now)]
    loud = [alarm for alarm in alarms if alarm.active and not alarm.shelved_until]
    return loud, [alarm for alarm in alarms if alarm not in loud]


def _near(
    plant: Plant, window: Window, verdict: Verdict | None, snapshot: Snapshot, stale: bool
) -> NearWindow:
    """The gateway's answer holds only while it is in control, and it and the plant are heard."""
    outage, key, status = window.outage, (window.id, window.outage), window.status
    trusted = snapshot.authority is Authority.CONTROL and not stale
    safe = trusted and key in snapshot.safe
    if status is Status.READY and not safe:
        status = Status.AT_RISK if snapshot.has_lease else Status.PREPARING
    advice = window.reason or _ADVICE.get(status, "It is being checked.")
    if safe:
        advice = f"The plant is prepared, and {outage.actuator} is at rest and will not be moved."
    elif not trusted:
        advice = "The data is stale." if stale else "This gateway is not in control."
    lead = verdict.outage.lead if verdict else None
    return NearWindow(
        id=window.id,
        actuator=outage.actuator,
        starts_at=from_seconds(outage.start),
        ends_at=from_seconds(outage.end),
        status=status,
        safe_to_isolate=safe,
        advice=advice.removeprefix("Do not isolate. "),
        prepares_at=from_seconds(outage.start - lead) if lead else None,
        expected_cost=verdict.cost if verdict else None,
        isolated=key in snapshot.isolated,
        takes=list(plant.equipment.takes.get(outage.actuator, ())),
        hold_time=verdict.hold_time if verdict else None,
    )


def _prediction(plant: Plant, snapshot: Snapshot) -> Prediction | None:
    if (plan := snapshot.plan) is None:
        return None
    times = plan.ends[plan.ends > snapshot.time][:_MOST_PREDICTED]
    values = dict(zip(plant.visible.names, plan.states_at(times).T.tolist(), strict=False))
    values |= dict(zip(plant.inputs.names, plan.inputs_at(times).T.tolist(), strict=True))
    return Prediction(times=times.tolist(), values=values)
