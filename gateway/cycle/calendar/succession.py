"""What a gateway owes on windows when it takes over from one that may have been killed.

The earlier gateway may have told a crew that a window is safe to isolate, and had no chance to
withdraw that. Its successor must either confirm it in its first cycle in charge, or warn the crew.
Nor may the successor clear a window's alarm before it has evidence of its own.

An *isolation* is the stored fact that a crew may be at work, and so outlasts a gateway. A *lockout*
is one thing that it keeps out of service. A *verdict* says whether a window is safe.
"""

from collections.abc import Collection, Iterable

from gateway.connections.store.records import Window
from gateway.cycle.calendar.lockouts import Lockouts
from gateway.cycle.calendar.verdicts import BackgroundVerdicts
from gateway.cycle.journal import Journal
from gateway.model.alarm import Notice


class Succession:
    """Warns of inherited isolations that are not confirmed, and keeps inherited windows' alarms."""

    def __init__(self, journal: Journal, lockouts: Lockouts, verdicts: BackgroundVerdicts) -> None:
        self._journal = journal
        self._lockouts = lockouts
        self.verdicts = verdicts
        self._inherited = self._standing_uids()
        """The uids of the isolations that another gateway may have called safe."""

    def review(self, windows: Iterable[Window], safe_ids: Collection[int]) -> None:
        """Review what is inherited, after each attempt to read the plant.

        `safe_ids` are the windows that this gateway itself calls safe to isolate.
        """
        self._keep_alarms(windows, safe_ids)
        if self._journal.alarm_list.is_in_charge:
            self._warn_of_unconfirmed(safe_ids)
            self._inherited = set()
        else:
            self._inherited = self._standing_uids()

    def _standing_uids(self) -> set[str]:
        return {each.uid for each in self._lockouts.register.standing}

    def _warn_of_unconfirmed(self, safe_ids: Collection[int]) -> None:
        """Send "do not isolate" for each inherited isolation that is not safe to isolate now."""
        for (number, name), lockout in self._lockouts.by_key.items():
            if lockout.isolation.uid in self._inherited and number not in safe_ids:
                text = (
                    f"Window {number}: the gateway has restarted or been replaced, and has not "
                    "confirmed that it is safe to isolate."
                )
                self._journal.notify(Notice(f"do not isolate {name}", text, "alarm", about=name))

    def _keep_alarms(self, windows: Iterable[Window], safe_ids: Collection[int]) -> None:
        """Keep a window's inherited alarm until it has a verdict, or is safe to isolate again."""
        for window in windows:
            subject = f"window {window.id}"
            if not self._journal.is_inherited(subject) or window.id in safe_ids:
                continue
            is_unjudged = self.verdicts.verdict(window.outage) is None
            if is_unjudged or self._lockouts.has_window(window.id):
                self._journal.watch(subject, None)
