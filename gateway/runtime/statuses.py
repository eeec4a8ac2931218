"""Keeping the calendar's statuses true."""

import itertools
from collections.abc import Collection, Iterator
from dataclasses import replace

from gateway.control.decision import Decision
from gateway.control.goal import AT_REST, Goal
from gateway.model.arrays import Array
from gateway.model.plant import Plant
from gateway.model.schedule import Outage, Situation
from gateway.runtime.journal import Journal
from gateway.runtime.ports import Store
from gateway.runtime.verdicts import VerdictDesk
from gateway.runtime.windows import Evidence, WindowTracker, status_of
from gateway.store.records import Status, Window

_FAR_WINDOWS_A_CYCLE = 5


class StatusKeeper:
    def __init__(
        self,
        plant: Plant,
        store: Store,
        journal: Journal,
        tracker: WindowTracker,
        verdicts: VerdictDesk,
    ) -> None:
        self._plant, self._store, self._journal = plant, store, journal
        self._tracker, self._verdicts = tracker, verdicts
        self._told: dict[tuple[int, Outage], tuple[Status, str | None]] = {}
        self._far: Iterator[Window] = iter(())

    def finish(self, ended: Collection[Window]) -> None:
        for window in ended:
            self._show(window, Status.DONE, None)

    def update(
        self,
        situation: Situation,
        goal: Goal,
        decision: Decision,
        actual: Array,
        *,
        in_control: bool,
        normal_profit: float | None = None,
    ) -> None:
        """`actual` is where the actuators are. Only a gateway in control calls a window ready."""
        preparing = {outage.booking for outage in (*goal.preparing, *situation.under_way)}
        for window in (*self._tracker.relevant, *self._some_far_windows()):
            booking, begun = window.outage, self._tracker.has_begun(window)
            verdict = self._verdicts.verdict(booking)
            if booking.actuator in self._plant.inputs.names:
                index, rest = (
                    self._plant.actuator_index(booking.actuator),
                    self._verdicts.planned(booking).rest,
                )
                at_rest = (
                    rest is not None
                    and abs(actual[index] - rest) <= AT_REST * self._plant.input_scale[index]
                )
                sheltered = decision.shelters({booking.actuator, *situation.out})
                evidence = Evidence(
                    situation.time,
                    begun,
                    verdict,
                    booking in preparing,
                    sheltered,
                    at_rest and in_control and booking.actuator in decision.resting,
                )
            else:
                near = (
                    booking.start - situation.time <= self._plant.ready_margin + self._plant.period
                )
                evidence = Evidence(
                    situation.time,
                    begun,
                    verdict,
                    near,
                    verdict is None or verdict.safe,
                    in_control and verdict is not None,
                )
            expected = verdict.summary() | {"normal_profit": normal_profit} if verdict else None
            self._show(window, *status_of(window, evidence), expected)

    def as_shown(self, window: Window) -> Window:
        """With the status that was last reported, which its row may not have yet."""
        status, reason = self._told.get((window.id, window.outage), (window.status, window.reason))
        return replace(window, status=status, reason=reason)

    def _some_far_windows(self) -> list[Window]:
        """They take turns, so that a long calendar does not slow a cycle."""
        if not (some := list(itertools.islice(self._far, _FAR_WINDOWS_A_CYCLE))):
            self._far = iter(self._tracker.all_open)
            self._told = {
                key: told for key, told in self._told.items() if self._tracker.is_open(*key)
            }
        near = {window.id for window in self._tracker.relevant}
        return [w for w in some if w.id not in near and self._tracker.is_open(w.id, w.outage)]

    def _show(
        self,
        window: Window,
        status: Status,
        reason: str | None,
        expected: dict[str, object] | None = None,
    ) -> None:
        """The row lags behind what was reported, so it is reported again but told only once."""
        key, in_row = (window.id, window.outage), (window.status, window.reason)
        told = self._told.get(key, in_row)
        if (status, reason) != in_row or told != in_row:
            self._store.report(window, status, reason)
        # A window that was booked at risk shows that already, but has raised no alarm yet.
        if (status, reason) == told and (key in self._told or status is not Status.AT_RISK):
            return
        self._told[key] = status, reason
        message = (
            f"Window {window.id} ({window.outage.actuator}) is {status}. {reason or ''}".strip()
        )
        self._journal.tell(
            "window",
            message,
            "alarm" if status is Status.AT_RISK else "warning" if reason else "info",
            (expected or {})
            | {"window": window.id, "start": window.outage.start, "status": status},
        )
