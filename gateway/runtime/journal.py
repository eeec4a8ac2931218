"""Events and alarms: each is logged and recorded once, when it comes and when it clears."""

import logging
import time
from dataclasses import dataclass
from typing import Any

from gateway.base.event_log import log
from gateway.base.instants import from_seconds
from gateway.runtime.ports import Store
from gateway.store.records import Event, Severity

_LEVELS = {"info": logging.INFO, "warning": logging.WARNING, "alarm": logging.ERROR}


@dataclass(frozen=True)
class Alarm:
    subject: str
    message: str
    severity: Severity
    since: float


class Journal:
    def __init__(self, plant_name: str, store: Store) -> None:
        self._plant, self._store = plant_name, store
        self.now = time.time()
        """The plant's time, as last heard."""
        self.alarms: dict[str, Alarm] = {}
        """Those that have not cleared, by subject."""

    @property
    def standing(self) -> dict[str, str]:
        return {subject: alarm.message for subject, alarm in self.alarms.items()}

    def tell(
        self,
        kind: str,
        message: str,
        severity: Severity = "info",
        details: dict[str, Any] | None = None,
    ) -> None:
        log.log(_LEVELS[severity], "%s", message, extra={"kind": kind})
        self._store.record(
            Event(self._plant, from_seconds(self.now), severity, kind, message, details=details)
        )

    def watch(self, subject: str, trouble: str, severity: Severity = "alarm") -> None:
        """Raise an alarm when `trouble` first has text, and clear it when that is empty again."""
        kind = subject.partition(" ")[0]
        if trouble and subject not in self.alarms:
            self.alarms[subject] = Alarm(subject, trouble, severity, self.now)
            self.tell(kind, trouble, severity)
        elif not trouble and subject in self.alarms:
            del self.alarms[subject]
            self.tell(kind, f"Cleared: {subject}.")
