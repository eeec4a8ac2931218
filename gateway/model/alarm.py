"""An alarm, with the states of ISA-18.2: active or cleared, acknowledged or not, and shelved."""

from dataclasses import dataclass, replace
from typing import Any, Literal

from gateway.base.errors import BadInputError
from gateway.base.instants import format_instant, from_seconds
from gateway.model.situation import Named

Severity = Literal["info", "warning", "alarm"]
Priority = Literal["high", "medium", "low"]

PRIORITIES: tuple[Priority, ...] = ("high", "medium", "low")
LONGEST_SHELF = 7 * 86400.0
_URGENT = ("authority", "hold", "isolation", "limit", "link", "window")
"""The kinds that mean a hazard to the crew or the plant, now."""
_TO_BE_SENT = ("overdue", "service", "task")
"""The kinds of warning that are for a planner, who does not watch the console."""


@dataclass(frozen=True)
class Shelf:
    """This says who shelved an alarm, and for which span of the wall clock."""

    who: str
    start: float
    end: float


@dataclass(frozen=True)
class Alarm:
    subject: str
    """Its kind, and then what it is about, as in `actuator pump`."""
    message: str
    severity: Severity
    since: float
    """On the plant's clock."""
    active: bool = True
    acknowledged_by: str = ""
    shelf: Shelf | None = None
    is_sent: bool = True
    """False while its notice is still owed."""
    symptoms: Named = ()
    """What was seen of a cause that one reading does not show, for the next gateway to go on."""

    @property
    def kind(self) -> str:
        return self.subject.partition(" ")[0]

    @property
    def priority(self) -> Priority:
        if self.severity == "alarm":
            return "high" if self.kind in _URGENT else "medium"
        return "medium" if self.kind in _TO_BE_SENT else "low"

    @property
    def urgency(self) -> tuple[bool, int, float]:
        """Sorts the one to look at first to the front."""
        return not self.active, PRIORITIES.index(self.priority), -self.since

    def is_shelved(self, now: float) -> bool:
        """A clock that is set back ends the shelving, and does not prolong it."""
        return self.shelf is not None and self.shelf.start - 60 <= now < self.shelf.end

    def is_back_from_shelf(self, now: float) -> bool:
        """Whether its shelving has ended while it is active, and no one has been told yet."""
        return self.active and self.shelf is not None and not self.is_shelved(now)

    def is_over(self, now: float) -> bool:
        return not self.active and bool(self.acknowledged_by) and not self.is_shelved(now)

    def summary(self, now: float) -> dict[str, Any]:
        shelf = self.shelf if self.is_shelved(now) else None
        return {
            "subject": self.subject,
            "message": self.message,
            "severity": self.severity,
            "priority": self.priority,
            "since": format_instant(from_seconds(self.since)),
            "active": self.active,
            "acknowledged": bool(self.acknowledged_by),
            "acknowledged_by": self.acknowledged_by or None,
            "shelved_until": shelf and format_instant(from_seconds(shelf.end)),
        }

    def acknowledged(self, who: str) -> "Alarm":
        return replace(self, acknowledged_by=self.acknowledged_by or who)

    def shelved(self, who: str, now: float, seconds: float) -> "Alarm":
        """Return the alarm shelved for `seconds`. Zero seconds takes it off the shelf."""
        if not 0 <= seconds <= LONGEST_SHELF:
            raise BadInputError("An alarm can be shelved for at most 7 days. Give a shorter time.")
        if not seconds:
            # It ends as if its time had run out, and long ago by any machine's clock.
            return replace(self, shelf=Shelf(who, 0.0, 0.0)) if self.is_shelved(now) else self
        return replace(self, shelf=Shelf(who, now, now + seconds))


@dataclass(frozen=True)
class Notice:
    """This is a message for people who are not at the console."""

    title: str
    text: str
    severity: Severity
    priority: Priority = "high"
    about: str = ""
    """A later notice about the same makes this one needless."""
