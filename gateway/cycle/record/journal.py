"""Events and alarms: each is logged and recorded once, when it comes and when it clears."""

import logging
import math
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from gateway.base.event_log import log
from gateway.base.instants import from_seconds
from gateway.connections.store.alarm_list import AlarmList
from gateway.connections.store.records import Event
from gateway.cycle.ports import Store
from gateway.model.alarm import Alarm, Notice, Severity

_LEVELS = {"info": logging.INFO, "warning": logging.WARNING, "alarm": logging.ERROR}
_OFF_DELAY_PERIODS = 3
_REPEAT_FACTOR = 4
"""An alarm that comes back waits this many times as long to clear, up to `_CALM_SECONDS`."""
_CALM_SECONDS = 600.0
_FLASH_SECONDS = 60.0


class Journal:
    def __init__(
        self,
        plant_name: str,
        store: Store,
        period: float = 0.0,
        alarms: AlarmList | None = None,
        notify: Callable[[Notice], None] | None = None,
    ) -> None:
        """With no `period`, an alarm clears as soon as its cause does."""
        self._plant, self._store, self.notify = plant_name, store, notify or (lambda _: None)
        self.now = time.time()
        """The plant's time, as last heard."""
        self.alarm_list = alarms or AlarmList()
        self._off_delay, self._steady = _OFF_DELAY_PERIODS * period, -math.inf
        self._causes: set[str] = set()
        self._clearing: dict[str, float] = {}
        """When each active alarm whose cause is gone will clear, on the steady clock."""
        self._delays: dict[str, float] = {}
        self._cleared_at: dict[str, float] = {}

    @property
    def alarms(self) -> dict[str, Alarm]:
        """Those that have not cleared, by subject."""
        return {key: alarm for key, alarm in self.alarm_list.by_subject.items() if alarm.active}

    @property
    def standing(self) -> dict[str, str]:
        return {subject: alarm.message for subject, alarm in self.alarms.items()}

    def has_cause(self, subject: str) -> bool:
        return subject in self._causes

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

    def watch(
        self,
        subject: str,
        trouble: str,
        severity: Severity = "alarm",
        *,
        told: bool = False,
        every: float = math.inf,
    ) -> None:
        """Raise an alarm when `trouble` first has text, and clear it once that has stayed empty.

        The caller has already `told` of some. One is raised anew `every` so many seconds.
        """
        if not trouble:
            self._causes.discard(subject)
            if not self._off_delay and subject in self.alarms:
                self._clear(subject)
            return
        self._causes.add(subject)
        self._clearing.pop(subject, None)
        with self.alarm_list.lock:
            old = self.alarm_list.by_subject.get(subject)
            is_graver = old is not None and _LEVELS[severity] > _LEVELS[old.severity]
            if old and old.active and not is_graver and self.now - old.since < every:
                if (old.message, old.severity) != (trouble, severity):
                    self.alarm_list.put(replace(old, message=trouble, severity=severity))
                return
            alarm = Alarm(subject, trouble, severity, self.now, shelf=old.shelf if old else None)
            self.alarm_list.put(alarm)
        if subject in self._cleared_at:
            del self._cleared_at[subject]
            self._delays[subject] = _REPEAT_FACTOR * self._delays.get(subject, self._off_delay)
        if not told:
            self.tell(alarm.kind, trouble, severity)
        if alarm.kind != "window" and not alarm.is_shelved(time.time()):
            title = f"{alarm.priority} priority alarm: {subject}"
            self.notify(Notice(title, trouble, severity, alarm.priority))

    def watch_all(
        self, kind: str, troubles: Mapping[object, tuple[str, Severity]], **options: Any
    ) -> None:
        """For subjects that come and go: of this kind, only these have a cause."""
        subjects = {f"{kind} {key}": trouble for key, trouble in troubles.items()}
        for gone in [s for s in self._causes - subjects.keys() if s.startswith(f"{kind} ")]:
            self.watch(gone, "")
        for subject, (trouble, severity) in subjects.items():
            self.watch(subject, trouble, severity, **options)

    def flash(self, subject: str, trouble: str, severity: Severity = "alarm") -> None:
        """For what is over in an instant. It stays active for long enough to be seen."""
        self.tell(subject.partition(" ")[0], trouble, severity)
        self.watch(subject, trouble, severity, told=True)
        self._causes.discard(subject)
        self._delays[subject] = max(_FLASH_SECONDS, self._off_delay)

    def tick(self, steady: float) -> None:
        """Clear the alarms whose cause has stayed away, also those from before a restart."""
        self._steady = steady
        for subject in sorted(self.alarms.keys() - self._causes):
            longest = max(_CALM_SECONDS, self._off_delay)
            delay = min(self._delays.get(subject, self._off_delay), longest)
            if steady >= self._clearing.setdefault(subject, steady + delay):
                self._clear(subject)
        calm = steady - max(_CALM_SECONDS, _REPEAT_FACTOR * self._off_delay)
        for subject in [each for each, at in self._cleared_at.items() if at < calm]:
            del self._cleared_at[subject]
            self._delays.pop(subject, None)

    def _clear(self, subject: str) -> None:
        _, alarm = self.alarm_list.change(subject, lambda old: replace(old, active=False))
        self._clearing.pop(subject, None)
        self._cleared_at[subject] = self._steady
        self.tell(alarm.kind, f"Cleared: {subject}.")
