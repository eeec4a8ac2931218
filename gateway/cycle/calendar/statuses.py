"""Keeping the calendar's statuses true, and with them the word that a window is safe to isolate.

A *lockout* is an actuator, a sensor or a piece of equipment that is kept out of service for a
maintenance window. Each has a `Clearance`, which is the word "safe to isolate". That is given in a
cycle that finds no objection, and withdrawn at the first that does.

A window's status follows from that and from the cycle's other `Findings`. A change of status is
reported to the window's row, told in the journal and, if it matters to a crew, sent as a notice.
The windows *in view*, which are the isolated ones and the next few, are reviewed in every cycle.
"""

import itertools
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

from gateway.connections.store.records import Status, Window
from gateway.control.mpc.readiness import Objection
from gateway.cycle.calendar.clearance import Clearance
from gateway.cycle.calendar.evidence import Findings
from gateway.cycle.calendar.lockouts import Key, Lockout
from gateway.cycle.calendar.status_rules import Evidence, Shown, status_of
from gateway.cycle.calendar.verdicts import BackgroundVerdicts
from gateway.cycle.calendar.windows import RowKey, WindowTracker, row_key
from gateway.cycle.journal import Journal
from gateway.cycle.ports import Store
from gateway.cycle.pulse import shelf_life
from gateway.model import Plant
from gateway.model.alarm import Notice, Severity

_BACKDATED = "It was over before it was booked or moved, so it isolated nothing. Check its date."
"""The reason that is shown with a window that is done without ever having been open."""
_FAR_WINDOWS_PER_CYCLE = 5
"""How many of the windows that are not in view get their status reviewed in one cycle.

They take turns, so that a long calendar does not slow a cycle.
"""


class StatusKeeper:
    """Gives and withdraws clearances, and reports each window's status."""

    def __init__(
        self,
        plant: Plant,
        store: Store,
        journal: Journal,
        tracker: WindowTracker,
        verdicts: BackgroundVerdicts,
    ) -> None:
        self._plant = plant
        self._store = store
        self._journal = journal
        self._tracker = tracker
        self._lockouts = tracker.lockouts
        self.verdicts = verdicts
        self._told: dict[RowKey, Shown] = {}
        """By window, the status that was last told."""
        self._far_windows: Iterator[Window] = iter(())
        self._clearances: dict[Key, Clearance] = {}
        self._evidence: dict[Key, Evidence] = {}
        """By lockout, what the last review found."""

    @property
    def safe(self) -> list[Lockout]:
        """The lockouts that are safe to isolate at this instant.

        A release or an edit of the row ends that without waiting for a cycle.
        """
        lockouts = self._lockouts.by_key
        cleared = [each for key, each in lockouts.items() if self._clearance(key).is_given]
        if not cleared:
            return []
        rows = {row.id: row for row in self._store.windows}
        return [each for each in cleared if self._is_unchanged(each, rows)]

    def as_shown(self, window: Window) -> Window:
        """Return the window with the status that was last told, which its row may not have yet."""
        status, reason = self._told.get(row_key(window), (window.status, window.reason))
        return replace(window, status=status, reason=reason)

    def isolate_ready(self, findings: Findings) -> None:
        """Isolate each window that is ready, so that its isolation begins before anyone sees it."""
        for window in self._tracker.relevant:
            if self._tracker.lockout_of(window):
                continue
            status, _ = status_of(window, findings.evidence(window))
            if status is Status.READY:
                self._tracker.isolate(window, findings.rest(window))

    def finish(self, ended: Collection[Window]) -> None:
        """Report the windows that have ended as done."""
        for window in ended:
            self._show(window, (Status.DONE, _BACKDATED if window.is_backdated else None))

    def review(self, findings: Findings, normal_profit: float | None) -> None:
        """Review the clearances and then the statuses, by what one cycle has found.

        `normal_profit` goes into the history with each verdict, for reports on what a window cost.
        """
        lockouts = self._lockouts.by_key
        self._clearances = {key: self._clearance(key) for key in lockouts}
        self._evidence = {key: findings.evidence(each.window) for key, each in lockouts.items()}
        objections = {
            key: findings.objection(lockouts[key], clearance)
            for key, clearance in self._clearances.items()
        }
        self._review_clearances(objections)
        for window in (*self._tracker.relevant, *self._next_far_windows()):
            verdict = self.verdicts.verdict(window.outage)
            expected = verdict.summary() | {"normal_profit": normal_profit} if verdict else None
            if lockout := self._tracker.lockout_of(window):
                shown = self._status_if_isolated(lockout)
            else:
                shown = self._status_if_not_isolated(window, findings)
            self._show(window, shown, expected)

    def withdraw(self, why: str, *, report: bool = True, severity: Severity = "alarm") -> None:
        """Withdraw every clearance, when there is no cycle to review them.

        Only the gateway in charge may `report`. A window put at risk is told with `severity`.
        """
        keys = [key for key in self._evidence if key in self._lockouts.by_key]
        # A hazard that has been found matters more to a crew than this reason, so it stays.
        self._review_clearances({key: Objection(why) for key in keys if not self._has_hazard(key)})
        if not report:
            self._told.clear()
            return
        for key in keys:
            lockout = self._lockouts.by_key[key]
            self._show(lockout.window, self._status_if_isolated(lockout), at_risk=severity)

    def raise_alarms(self) -> None:
        """Keep an alarm on each window in view that is at risk, or has lost its clearance."""
        troubles: dict[object, tuple[str, Severity]] = {}
        for window in map(self.as_shown, self._tracker.relevant):
            severity = self._alarm_severity(window)
            if severity and window.reason:
                text = _sentence(window, window.status.replace("_", " "), window.reason)
                troubles[window.id] = (text, severity)
        self._journal.watch_all("window", troubles, told=True)

    def _alarm_severity(self, window: Window) -> Severity | None:
        """Return how grave a window's alarm is, or None if the window calls for no alarm."""
        if window.status is Status.AT_RISK:
            return "alarm"
        clearance = self._clearance((window.id, window.outage.actuator))
        objection = clearance.objection
        if objection and clearance.was_given and self._tracker.lockout_of(window):
            return "warning" if objection.is_planned else "alarm"
        return None

    def _clearance(self, key: Key) -> Clearance:
        return self._clearances.get(key) or Clearance()

    def _has_hazard(self, key: Key) -> bool:
        objection = self._clearance(key).objection
        return objection is not None and objection.is_hazard

    def _is_unchanged(self, lockout: Lockout, rows: Mapping[int, Window]) -> bool:
        """Return whether a lockout's row and isolation are still what its clearance was for."""
        if lockout.row is None or lockout.row.id not in rows:
            return False
        row = rows[lockout.row.id]
        # An extension that was judged safe has taken the clearance over to its new times.
        has_same_times = row.outage == lockout.row.outage or row.is_cleared
        return has_same_times and self._lockouts.register.is_stored(lockout.isolation.uid)

    def _review_clearances(self, objections: Mapping[Key, Objection | None]) -> None:
        """Give or withdraw these clearances, and let the crews and other programs know."""
        for (number, name), objection in objections.items():
            clearance = self._clearances[number, name]
            was_safe = clearance.is_given
            clearance.review(objection)
            if clearance.is_given and not was_safe:
                text = f"Window {number} is ready: the plant is prepared, and {name} is at rest."
                self._journal.notify(Notice(f"{name} is safe to isolate", text, "info", about=name))
            elif was_safe and objection:
                text = f"Window {number}: safe to isolate is withdrawn. {objection.text}"
                self._journal.notify(Notice(f"do not isolate {name}", text, "alarm", about=name))
        rows = [lockout.row for lockout in self.safe if lockout.row]
        self._lockouts.register.vouch(rows, shelf_life(self._plant.period, self._lockouts.pace))

    def _status_if_isolated(self, lockout: Lockout) -> Shown:
        objection = self._clearance(lockout.key).objection
        evidence = replace(self._evidence[lockout.key], isolated=True, objection=objection)
        return status_of(lockout.window, evidence)

    def _status_if_not_isolated(self, window: Window, findings: Findings) -> Shown:
        """Return the status of a window that has no lockout, and so is never `ready`."""
        status, reason = status_of(window, findings.evidence(window))
        if status is Status.READY:
            status = Status.PREPARING
        return status, reason or self._left_behind(window)

    def _left_behind(self, window: Window) -> str | None:
        """Return a sentence on what stays out for a row's earlier job, if anything does."""
        for (number, name), lockout in self._lockouts.by_key.items():
            if number == window.id:
                return lockout.isolation.stays_out(name)
        return None

    def _next_far_windows(self) -> list[Window]:
        """Return the windows out of view whose turn it is. After the last, begin a new round."""
        tracker = self._tracker
        turn = list(itertools.islice(self._far_windows, _FAR_WINDOWS_PER_CYCLE))
        if not turn:
            self._far_windows = iter(tracker.all_open)
            self._told = {key: told for key, told in self._told.items() if tracker.is_open(*key)}
        in_view = {window.id for window in tracker.relevant}
        return [each for each in turn if each.id not in in_view and tracker.is_open(*row_key(each))]

    def _show(
        self,
        window: Window,
        shown: Shown,
        expected: dict[str, object] | None = None,
        at_risk: Severity = "alarm",
    ) -> None:
        """Report a status to a window's row, and tell of it if it is news.

        The row lags behind, so a status may be reported several times, but it is told only once.
        """
        status, reason = shown
        in_row = (window.status, window.reason)
        told = self._told.get(row_key(window))
        last = told or in_row
        lockout = self._tracker.lockout_of(window)
        row = lockout.row if lockout else window
        if row and (shown != in_row or last != in_row):
            self._store.report(row, status, reason)
        # A window that was booked at risk shows that already, but has raised no alarm yet.
        is_new_risk = status is Status.AT_RISK and (told is None or told[0] is not Status.AT_RISK)
        if shown == last and not is_new_risk:
            return
        self._told[row_key(window)] = shown
        message = _sentence(window, status, reason)
        severity: Severity = "warning" if reason else "info"
        if status is Status.AT_RISK:
            severity = at_risk
        details = {"window": window.id, "start": window.outage.start, "status": status}
        self._journal.tell("window", message, severity, (expected or {}) | details)
        # A crew that had a clearance has been sent "do not isolate" already.
        if is_new_risk and not self._clearance((window.id, window.outage.actuator)).was_given:
            self._journal.notify(Notice(f"window {window.id} is at risk", message, "alarm"))


def _sentence(window: Window, status: str, reason: str | None) -> str:
    return f"Window {window.id} ({window.outage.actuator}) is {status}. {reason or ''}".strip()
