"""Sending, with a thread for each destination: none delays a cycle, or another destination."""

import logging
import threading
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import replace

from gateway.base.instants import format_local, from_seconds
from gateway.connections.notify.destinations import Destination
from gateway.connections.site.site import Site
from gateway.model.alarm import PRIORITIES, Notice

log = logging.getLogger(__name__)

_MOST_WAITING = 200
_FIRST_PAUSE = 1.0
_LONGEST_PAUSE = 60.0
_PARTING_SECONDS = 5.0


class Notifier:
    def __init__(self, site: Site, destinations: Sequence[Destination]) -> None:
        self._site = site
        self._outboxes = [_Outbox(site.plant.name, each) for each in destinations]

    def __enter__(self) -> "Notifier":
        for outbox in self._outboxes:
            outbox.start()
        return self

    def __exit__(self, *_: object) -> None:
        deadline = time.monotonic() + _PARTING_SECONDS
        for outbox in self._outboxes:
            outbox.close()
        for outbox in self._outboxes:
            outbox.join(max(deadline - time.monotonic(), 0.0))
            if outbox.waiting:
                log.warning("%d notices did not reach %s.", len(outbox.waiting), outbox.name)

    @property
    def trouble(self) -> str:
        failing = ", ".join(outbox.name for outbox in self._outboxes if outbox.is_failing)
        return failing and f"Notices do not get through to {failing}, and are being tried again."

    def send(self, notice: Notice) -> None:
        """With the time, since it may arrive much later."""
        settings, zone = self._site.file.notify, self._site.file.timezone
        if PRIORITIES.index(notice.priority) <= PRIORITIES.index(settings.priority):
            text = f"{notice.text} ({format_local(from_seconds(time.time()), zone)} {zone})"
            for outbox in self._outboxes:
                outbox.put(replace(notice, text=text))


class _Outbox(threading.Thread):
    """A daemon, so that a service which never answers cannot keep the process from ending."""

    def __init__(self, plant_name: str, destination: Destination) -> None:
        super().__init__(name=destination.name, daemon=True)
        self._plant, self._destination = plant_name, destination
        self.waiting: deque[Notice] = deque(maxlen=_MOST_WAITING)
        self.is_failing = False
        self._changed, self._closing = threading.Condition(), threading.Event()

    def put(self, notice: Notice) -> None:
        """After an outage, no one must be told that it is safe to isolate what no longer is."""
        with self._changed:
            if self.is_failing and notice.about:
                for stale in [each for each in self.waiting if each.about == notice.about]:
                    self.waiting.remove(stale)
            self.waiting.append(notice)
            self._changed.notify()

    def close(self) -> None:
        with self._changed:
            self._closing.set()
            self._changed.notify()

    def run(self) -> None:
        pause = _FIRST_PAUSE
        while notice := self._next():
            is_last_try = self._closing.is_set()
            self.is_failing = not self._destination.send(self._plant, notice)
            if not self.is_failing:
                pause = _FIRST_PAUSE
                with self._changed:
                    if self.waiting and self.waiting[0] is notice:
                        self.waiting.popleft()
            elif is_last_try:
                return
            else:
                self._closing.wait(pause)
                pause = min(2 * pause, _LONGEST_PAUSE)

    def _next(self) -> Notice | None:
        with self._changed:
            self._changed.wait_for(lambda: self.waiting or self._closing.is_set())
            return self.waiting[0] if self.waiting else None
