"""Events and alarms: each is logged and recorded once, when it comes and when it clears."""

import logging
import time

from gateway.base.instants import from_seconds
from gateway.runtime.ports import Store
from gateway.store.records import Event, Severity

log = logging.getLogger("gateway.events")

_LEVELS = {"info": logging.INFO, "warning": logging.WARNING, "alarm": logging.ERROR}


class Journal:
    def __init__(self, plant_name: str, store: Store) -> None:
        self._plant, self._store = plant_name, store
        self.now = time.time()
        """The plant's time, as last heard."""
        self.standing: dict[str, str] = {}
        """The alarms that have not cleared, by subject."""

    def tell(self, kind: str, message: str, severity: Severity = "info") -> None:
        log.log(_LEVELS[severity], "%s", message, extra={"kind": kind})
        self._store.record(Event(self._plant, from_seconds(self.now), severity, kind, message))

    def watch(self, subject: str, trouble: str, severity: Severity = "alarm") -> None:
        """Raise an alarm when `trouble` first has text, and clear it when that is empty again."""
        kind = subject.partition(" ")[0]
        if trouble and subject not in self.standing:
            self.standing[subject] = trouble
            self.tell(kind, trouble, severity)
        elif not trouble and subject in self.standing:
            del self.standing[subject]
            self.tell(kind, f"Cleared: {subject}.")
