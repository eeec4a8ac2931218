"""What is stored, as plain values."""

import uuid
from dataclasses import dataclass, field
from datetime import UTC, datetime
from enum import StrEnum
from typing import Any

from gateway.model import Outage
from gateway.model.alarm import Alarm
from gateway.model.alarm import Severity as Severity


class Status(StrEnum):
    PLANNED = "planned"
    PREPARING = "preparing"
    READY = "ready"
    ACTIVE = "active"
    DONE = "done"
    CANCELLED = "cancelled"
    AT_RISK = "at_risk"
    INVALID = "invalid"


class Authority(StrEnum):
    """Who had the plant in a cycle."""

    SHADOW = "shadow"
    STANDBY = "standby"
    CONTROL = "control"
    SHED = "shed"


@dataclass(frozen=True)
class Window:
    """An open row of the calendar that makes sense."""

    id: int
    outage: Outage
    status: Status = Status.PLANNED
    reason: str | None = None
    stored: tuple[object, object] = (None, None)
    """The start and end as the row has them, to tell whether it was edited since."""
    is_backdated: bool = False
    """Whether it was already over when it was booked or moved."""
    is_cleared: bool = False
    """Whether the database called it safe to isolate when this version of its row was read."""


@dataclass(frozen=True)
class Judgement:
    """A verdict as it is stored."""

    outcome: str  # "safe", "unsafe" or "unknown"
    reason: str
    expected_cost: float | None = None
    lead_time: float | None = None
    premises: tuple[str, ...] = ()


PENDING = "pending"
"""What is shown in the place of an outcome while a window has no verdict that stands."""

Numbers = dict[str, float | None]


def _new_uid() -> str:
    return uuid.uuid4().hex


@dataclass(frozen=True)
class Cycle:
    plant: str
    time: datetime
    authority: Authority
    measurements: Numbers
    """Of states and disturbances; None where there was no good one."""
    estimates: Numbers
    inputs: Numbers
    """The commands: what was written, or else where the actuator was. See `actual`."""
    moves: Numbers
    """What the controller asked for, whether or not it was written."""
    profit: float | None
    """At the `actual` inputs."""
    mode: str
    configuration: list[str]
    """The actuators that were out."""
    lyapunov: float
    level: float
    solve_ms: float
    result: str
    reason: str
    checkpoint: dict[str, Any]
    """What a gateway needs to carry on from here."""
    uid: str = field(default_factory=_new_uid)
    briefing: dict[str, Any] | None = None
    """What a replay needs. Cycles from before revision 0003 have none."""
    positions: Numbers | None = None
    """Of the actuators with a good read-back. Cycles from before revision 0007 have none."""
    version: str | None = None
    """That of the plant file which it ran on. Cycles from before revision 0010 have none."""

    @property
    def actual(self) -> Numbers:
        """What each actuator did until the next cycle: its read-back, or else its command."""
        return self.inputs | (self.positions or {})


@dataclass(frozen=True)
class Settlement:
    """What came of the writes of a recorded cycle, as the next cycle's read-backs showed."""

    cycle_uid: str
    positions: Numbers
    profit: float | None


@dataclass(frozen=True)
class Event:
    plant: str
    time: datetime
    severity: Severity
    kind: str
    message: str
    uid: str = field(default_factory=_new_uid)
    details: dict[str, Any] | None = None


@dataclass(frozen=True)
class Change:
    """A line of the audit trail."""

    plant: str
    who: str
    action: str
    subject: str
    before: dict[str, Any] | None
    after: dict[str, Any] | None
    time: datetime = field(default_factory=lambda: datetime.now(UTC))
    """On the wall clock."""
    uid: str = field(default_factory=_new_uid)


def handling(plant: str, who: str, before: Alarm, after: Alarm) -> Change:
    """The line for an alarm that was acknowledged or shelved."""
    action = "acknowledge" if before.shelf == after.shelf else "shelve"
    old, new = (
        {
            "acknowledged_by": alarm.acknowledged_by,
            "shelved_for": alarm.shelf and round(alarm.shelf.end - alarm.shelf.start),
        }
        for alarm in (before, after)
    )
    return Change(plant, who, action, f"alarm {after.subject}", old, new)
