"""The first screen, worked out from a snapshot. It needs no database."""

import math
from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field

from gateway.base.instants import from_seconds
from gateway.model.plant import Plant
from gateway.planning.verdict import Verdict
from gateway.runtime.snapshot import Snapshot
from gateway.store.records import Authority, Numbers, Severity, Status, Window

_STALE_PERIODS = 2.5
_LEAST_STALE_SECONDS = 5.0
_MOST_PREDICTED = 200

Mode = Literal["shadow", "control"]


class Alarm(BaseModel):
    subject: str
    message: str
    severity: Severity
    since: datetime | None = None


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


class Prediction(BaseModel):
    times: list[float] = Field(description="Seconds since 1970.")
    values: dict[str, list[float]]


class Overview(BaseModel):
    health: Literal["starting", "stale", "alarm", "warning", "good"] = "starting"
    stale: bool = Field(
        default=True, description="Whether nothing here can be trusted to be current."
    )
    sentence: str = "Starting: designing the controller."
    mode: Mode | None = Field(default=None, description="What was asked for.")
    authority: Authority | None = Field(default=None, description="Who has the plant.")
    may_resume: bool = Field(
        default=False, description="Whether it has shed, and waits to be told."
    )
    time: datetime | None = Field(
        default=None, description="On the plant's clock, at the last reading."
    )
    age: float | None = Field(default=None, description="Seconds since that reading.")
    speed: float = Field(default=1.0, description="Plant seconds in one real second.")
    values: Numbers = {}
    limits: dict[str, tuple[float | None, float | None]] = Field(
        default={}, description="Those in force."
    )
    out_of_service: list[str] = []
    profit: float | None = None
    fill: float | None = Field(
        default=None, description="V as a share of the level: 1 on the region's edge."
    )
    solve_ms: float | None = None
    alarms: list[Alarm] = []
    windows: list[NearWindow] = Field(default=[], description="Those under way, and the next few.")
    prediction: Prediction | None = None

    def maintenance(self, name: str) -> NearWindow | None:
        return next((window for window in self.windows if window.actuator == name), None)


def overview(plant: Plant, snapshot: Snapshot | None) -> Overview:
    if snapshot is None or math.isinf(snapshot.age):
        return Overview()
    patience = max(_STALE_PERIODS * plant.period / snapshot.rate, _LEAST_STALE_SECONDS)
    stale = snapshot.age > patience or any(each.subject == "link" for each in snapshot.alarms)
    alarms, narrowed = _alarms(snapshot), plant.narrowed(snapshot.limits)
    result = Overview(
        health="stale"
        if stale
        else "good"
        if not alarms
        else "alarm"
        if alarms[0].severity == "alarm"
        else "warning",
        stale=stale,
        sentence=_sentence(snapshot),
        mode="control" if snapshot.writing else "shadow",
        authority=snapshot.authority,
        may_resume=snapshot.may_resume,
        time=from_seconds(snapshot.time),
        age=snapshot.age,
        speed=snapshot.rate,
        limits={
            name: (finite(low), finite(high))
            for group in (narrowed.states, narrowed.inputs)
            for name, low, high in zip(group.names, group.lower, group.upper, strict=True)
        },
        alarms=alarms,
        windows=[_near(*each, snapshot.authority, stale) for each in snapshot.windows],
    )
    if cycle := snapshot.cycle:
        measured = {name: value for name, value in cycle.measurements.items() if value is not None}
        result.values, result.out_of_service = (
            cycle.estimates | measured | cycle.inputs,
            cycle.configuration,
        )
        result.profit, result.fill = cycle.profit, finite(cycle.lyapunov / cycle.level)
        result.solve_ms, result.prediction = (
            cycle.solve_ms,
            None if stale else _prediction(plant, snapshot),
        )
    return result


def finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _sentence(snapshot: Snapshot) -> str:
    if snapshot.cycle is None or snapshot.authority in (Authority.STANDBY, Authority.SHED):
        return snapshot.announcement or "Starting: waiting for the first cycle."
    reason = snapshot.cycle.reason
    if snapshot.authority is Authority.CONTROL or reason.startswith("Not in control"):
        return reason
    return f"Only watching; in control it would be {reason[0].lower()}{reason[1:]}"


def _alarms(snapshot: Snapshot) -> list[Alarm]:
    """The gravest first."""
    alarms = [
        Alarm.model_validate(vars(each) | {"since": from_seconds(each.since)})
        for each in snapshot.alarms
    ]
    if snapshot.authority is Authority.SHED:
        alarms.insert(
            0, Alarm(subject="authority", message=snapshot.announcement, severity="alarm")
        )
    for window, _ in snapshot.windows:
        if window.reason and window.status in (Status.AT_RISK, Status.ACTIVE):
            severity: Severity = "alarm" if window.status is Status.AT_RISK else "warning"
            told = (
                f"Window {window.id} ({window.outage.actuator}) is "
                f"{window.status.replace('_', ' ')}. {window.reason}"
            )
            alarms.append(Alarm(subject=f"window {window.id}", message=told, severity=severity))
    return sorted(alarms, key=lambda alarm: alarm.severity != "alarm")


def _near(window: Window, verdict: Verdict | None, authority: Authority, stale: bool) -> NearWindow:
    """Only a gateway that is in control, and hears the plant, can say that isolating is safe."""
    outage, trusted = window.outage, authority is Authority.CONTROL and not stale
    advice = {
        Status.PLANNED: "The plant is not prepared yet.",
        Status.PREPARING: "The plant is being prepared.",
        Status.READY: f"The plant is prepared, and {outage.actuator} is at rest.",
        Status.ACTIVE: f"{outage.actuator} is out of service, and is not being used.",
    }.get(window.status, window.reason or "")
    if not trusted:
        advice = "The data is stale." if stale else "This gateway is not in control."
    lead = verdict.outage.lead if verdict else None
    return NearWindow(
        id=window.id,
        actuator=outage.actuator,
        starts_at=from_seconds(outage.start),
        ends_at=from_seconds(outage.end),
        status=window.status,
        safe_to_isolate=trusted and window.status in (Status.READY, Status.ACTIVE),
        advice=advice,
        prepares_at=from_seconds(outage.start - lead) if lead else None,
        expected_cost=verdict.cost if verdict else None,
    )


def _prediction(plant: Plant, snapshot: Snapshot) -> Prediction | None:
    if (plan := snapshot.plan) is None:
        return None
    times = plan.ends[plan.ends > snapshot.time][:_MOST_PREDICTED]
    values = dict(zip(plant.states.names, plan.states_at(times).T.tolist(), strict=True))
    values |= dict(zip(plant.inputs.names, plan.inputs_at(times).T.tolist(), strict=True))
    return Prediction(times=times.tolist(), values=values)
