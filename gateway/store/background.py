"""The database as a running gateway uses it: from other threads, so that no cycle waits for it."""

import asyncio
import contextlib
import logging
from collections import deque
from datetime import UTC, datetime
from typing import Any

from apscheduler.schedulers.background import BackgroundScheduler

from gateway.model.variables import Limits
from gateway.site.site import Site
from gateway.store.calendar import Calendar
from gateway.store.chore import Chore
from gateway.store.database import Database, DatabaseError
from gateway.store.forecasts import Forecasts
from gateway.store.history import History, Stamped
from gateway.store.housekeeping import Housekeeper
from gateway.store.lease import Lease
from gateway.store.limits import OperatorLimits
from gateway.store.records import Change, Cycle, Event, Status, Window
from gateway.store.spool import Spool

log = logging.getLogger(__name__)

_POLL_SECONDS = 1.0
_DELIVERY_SECONDS = 0.5
_HOUSEKEEPING_SECONDS = 30.0
_RENEWALS_PER_TERM = 8
_PARTING_SECONDS = 5.0


class BackgroundStore:
    def __init__(self, site: Site, database: Database, spool: Spool, lease: Lease | None) -> None:
        name = site.plant.name
        self._calendar, self._history = Calendar(database, site.plant), History(database, name)
        self._limits, self._spool, self._lease = OperatorLimits(database, name), spool, lease
        self.windows: tuple[Window, ...] = ()
        self.limits: Limits = ()
        self.checkpoint: dict[str, Any] | None = None
        self._lagging = False
        """Whether the last refresh outlasted its patience. Until that one ends, none is tried."""
        self._notices: deque[str] = deque()
        self._reports: dict[int, tuple[Window, Status, str | None]] = {}
        self._poller, self._courier = Chore(self._poll), Chore(self._deliver, _DELIVERY_SECONDS)
        self._housekeeper = Housekeeper(database, name, site.file.history.keep_days)
        self.forecasts = Forecasts(site, database)
        tidier, forecaster = (
            Chore(self._housekeeper.tidy),
            Chore(self.forecasts.refresh, _POLL_SECONDS),
        )
        self._chores = [self._poller, self._courier, tidier, forecaster]
        if lease:
            self._chores.append(Chore(lease.renew, lease.term / _RENEWALS_PER_TERM))
        self._scheduler = BackgroundScheduler(timezone=UTC)
        for chore, seconds in ((self._poller, _POLL_SECONDS), (tidier, _HOUSEKEEPING_SECONDS)):
            self._scheduler.add_job(
                chore.prompt, "interval", seconds=seconds, coalesce=True, misfire_grace_time=None
            )

    def __enter__(self) -> "BackgroundStore":
        # The checkpoint may still be in the spool. A database that is only locked can be read.
        with contextlib.suppress(DatabaseError):
            self._spool.deliver(self._history.append)
        self._poll()
        self.forecasts.refresh()
        if self._lease:
            with contextlib.suppress(DatabaseError):
                self._lease.renew()
        for chore in self._chores:
            chore.start()
        self._scheduler.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._scheduler.shutdown(wait=False)
        parting = Chore(self._part)
        parting.start()
        with contextlib.suppress(TimeoutError):
            parting.prompt().result(_PARTING_SECONDS)
        parting.stop()
        if parting.is_busy or parting.trouble:
            log.warning("The database did not take the last history, which waits in the spool.")

    def keep(self, lease: Lease) -> None:
        """Begin to claim and renew a lease, for a gateway that was started in shadow."""
        self._lease, renewer = lease, Chore(lease.renew, lease.term / _RENEWALS_PER_TERM)
        self._chores.append(renewer)
        renewer.start()
        renewer.prompt()

    @property
    def trouble(self) -> str:
        troubles = (*(chore.trouble for chore in self._chores), self._spool.trouble)
        return next(filter(None, troubles), "")

    def notices(self) -> list[str]:
        return [self._notices.popleft() for _ in range(len(self._notices))]

    async def refresh(self, patience: float) -> None:
        if not (self._poller.is_busy and self._lagging):
            self._lagging = True
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(patience):
                    await asyncio.wrap_future(self._poller.prompt())
                self._lagging = False

    def report(self, window: Window, status: Status, reason: str | None) -> None:
        self._reports[window.id] = window, status, reason
        self._courier.prompt()

    def record(self, record: Cycle | Event | Change) -> None:
        self._spool.append(Stamped(record, datetime.now(UTC)))

    def _poll(self) -> None:
        self.windows, self.limits = self._calendar.open_windows(), self._limits.read()
        if self._lease and not self._lease.held and (last := self._history.latest(in_charge=True)):
            assert isinstance(last.record, Cycle)
            self.checkpoint = last.record.checkpoint

    def _deliver(self) -> None:
        for key, report in self._reports.copy().items():
            self._calendar.report(*report)
            # A newer report may have come meanwhile, and must not be dropped.
            if (latest := self._reports.pop(key)) is not report:
                self._reports.setdefault(key, latest)
        self._spool.deliver(self._history.append)
        self._notices += self._calendar.mark_invalid()

    def _part(self) -> None:
        self._housekeeper.stop()
        for chore in self._chores:
            chore.stop()
        for chore in self._chores:
            chore.join()
        self._deliver()
        if self._lease:
            self._lease.release()
