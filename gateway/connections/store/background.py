"""The database as a running gateway uses it: from other threads, so that no cycle waits for it."""

import asyncio
import contextlib
import logging
import threading
from collections import deque
from collections.abc import Mapping
from concurrent.futures import Future
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from typing import Any

from gateway.connections.site.site import Site
from gateway.connections.store.alarm_list import AlarmList
from gateway.connections.store.alarms import Alarms
from gateway.connections.store.calendar import Calendar
from gateway.connections.store.database import Database, DatabaseError
from gateway.connections.store.forecasts import Forecasts
from gateway.connections.store.history import History, Stamped
from gateway.connections.store.housekeeping import Housekeeper
from gateway.connections.store.isolations.stored_register import StoredRegister
from gateway.connections.store.job import BackgroundJob, try_each
from gateway.connections.store.laboratory import LabResults
from gateway.connections.store.lease import Lease, LeaseWatch
from gateway.connections.store.limits import OperatorLimits
from gateway.connections.store.meter_keeper import MeterKeeper
from gateway.connections.store.publisher import Basis, Publisher
from gateway.connections.store.records import (
    Change,
    Cycle,
    Event,
    Judgement,
    Settlement,
    Status,
    Window,
)
from gateway.connections.store.reloads import ReloadDesk
from gateway.connections.store.shadow_switch import ShadowSwitch
from gateway.connections.store.spool import Spool
from gateway.connections.store.state_folder import StateFolder, StateFolderError
from gateway.connections.store.timeouts import time_limit
from gateway.model import Limits, Outage
from gateway.model.meter import Due, Meter, MeterReading
from gateway.model.reading import LabResult

log = logging.getLogger(__name__)

_POLL_SECONDS = 1.0
_DELIVERY_SECONDS = 0.5
_HOUSEKEEPING_SECONDS = 30.0
_RENEWALS_PER_TERM = 8
_PARTING_SECONDS = 5.0
_STATEMENT_SECONDS = 30.0
_ROW_SECONDS = 0.1
"""A window that someone is editing is passed over after this long, and tried again."""
_ROW_GRACE_SECONDS = 2.0


class BackgroundStore:
    def __init__(self, site: Site, database: Database, spool: Spool, lease: Lease | None) -> None:
        name = site.plant.name
        self._folder, self._history = StateFolder(site), History(database, name)
        self._calendar = Calendar(database, site.plant, former_names=self._folder.former_names)
        self._plant = site.plant
        self._limits, self._spool, self._lease = OperatorLimits(database, name), spool, lease
        self.windows: tuple[Window, ...] = ()
        self.limits: Limits = ()
        self.limit_faults: Mapping[str, str] = {}
        self.checkpoint: dict[str, Any] | None = None
        self.lab_results: tuple[LabResult, ...] = ()
        self._laboratory = LabResults(database, site.plant) if site.plant.file.outputs else None
        self._bad_results: dict[int, str] = {}
        self._lagging = False
        """Whether the last refresh outlasted its patience. Until that one ends, none is tried."""
        self._notices: deque[str] = deque()
        self._reports: dict[int, tuple[Window, Status, str | None]] = {}
        self._poller = BackgroundJob(self._poll, _POLL_SECONDS)
        self._reporter = BackgroundJob(self._report, _DELIVERY_SECONDS, _ROW_GRACE_SECONDS)
        self._vouching = threading.Lock()
        self.isolations = StoredRegister(site, database, self._prompt_isolations)
        self._filer = BackgroundJob(self.isolations.write_folder, _DELIVERY_SECONDS)
        self.alarms, self._alarm_table = AlarmList(is_in_charge=False), Alarms(database, name)
        self._switch = ShadowSwitch(site, database)
        self._lease_watch = LeaseWatch(database, name, site.file.policy.lease)
        self._is_alone = False
        self._housekeeper = Housekeeper(database, name, site.file.history.keep_days)
        self.forecasts = Forecasts(site, database)
        self._forecaster = BackgroundJob(self._read_forecast, _POLL_SECONDS)
        self._publisher = Publisher(database, site.plant)
        self._meters = MeterKeeper(database, site.plant)
        self.reloads = ReloadDesk(database, site.plant)
        self._database = database
        self._polled = Basis()
        self._forecast_edition = 0
        """How many changes to the table `forecast` are known to be in `forecasts.latest`."""
        self._cycle_basis: Basis | None = None
        self._jobs = [
            self._poller,
            self._reporter,
            BackgroundJob(self._deliver, _DELIVERY_SECONDS),
            self._filer,
            BackgroundJob(self._housekeeper.tidy, _HOUSEKEEPING_SECONDS),
            self._forecaster,
        ]
        if lease:
            self._jobs.append(BackgroundJob(self._renew, lease.term / _RENEWALS_PER_TERM))

    def __enter__(self) -> "BackgroundStore":
        # The checkpoint may still be in the spool. A database that is only locked can be read.
        with contextlib.suppress(DatabaseError):
            self._spool.deliver(self._history.append)
        self._read()
        self._read_forecast()
        self.reloads.read(is_in_charge=False)
        with contextlib.suppress(StateFolderError):
            self._folder.note_name()
        with contextlib.suppress(DatabaseError):
            if self._lease:
                self._lease.renew()
            self._sync_alarms()
        for job in self._jobs:
            job.start()
        return self

    def __exit__(self, *_: object) -> None:
        parting = BackgroundJob(self._part)
        parting.start()
        with contextlib.suppress(TimeoutError):
            parting.prompt().result(_PARTING_SECONDS)
        parting.stop()
        if parting.is_busy or parting.trouble:
            log.warning("The database did not take the last history, which waits in the spool.")

    def keep(self, lease: Lease) -> None:
        """Begin to claim and renew a lease, for a gateway that was started in shadow."""
        self._lease, renewer = lease, BackgroundJob(self._renew, lease.term / _RENEWALS_PER_TERM)
        self._jobs.append(renewer)
        renewer.start()
        renewer.prompt()

    async def forecasts_for(self, site: Site) -> Forecasts:
        """Return the forecast as it is for another version of the site's plant."""
        forecasts = Forecasts(site, self._database)
        reader = BackgroundJob(forecasts.refresh)
        reader.start()
        try:
            await asyncio.wrap_future(reader.prompt())
        finally:
            reader.stop()
        if reader.trouble:
            raise DatabaseError(reader.trouble)
        return forecasts

    def adopt(self, site: Site, forecasts: Forecasts) -> None:
        """Read the database by another version of the plant file from now on."""
        plant = site.plant
        database = self._database
        self._plant = plant
        self._calendar = Calendar(database, plant, former_names=self._folder.former_names)
        self._laboratory = LabResults(database, plant) if plant.file.outputs else None
        self._publisher = Publisher(database, plant)
        self._meters = MeterKeeper(database, plant, self._meters.meters)
        self.isolations.adopt_site(site, database)
        self.forecasts = forecasts
        self._poller.prompt()

    @property
    def trouble(self) -> str:
        troubles = [job.trouble for job in self._jobs]
        return next(filter(None, (*troubles, self._spool.trouble, self.isolations.trouble)), "")

    @property
    def ignored(self) -> dict[int, str]:
        return self._calendar.ignored

    @property
    def switched_off_by(self) -> str:
        return self._switch.off_by

    @property
    def is_in_charge(self) -> bool:
        """Whether the plant's alarms are this gateway's to keep and to send."""
        return self._lease.held if self._lease else self._is_alone

    @property
    def meters(self) -> Mapping[str, Meter]:
        return self._meters.meters

    @property
    def meter_readings(self) -> tuple[MeterReading, ...]:
        return self._meters.readings.usable

    def keep_meters(
        self, meters: Mapping[str, Meter], dues: Mapping[str, Due]
    ) -> Mapping[str, Meter] | None:
        """Have the meters stored, without waiting for it, if this gateway is in charge."""
        if not self.is_in_charge:
            return None
        self._meters.offer(meters, dues)
        return meters

    def notices(self) -> list[str]:
        return [self._notices.popleft() for _ in range(len(self._notices))]

    async def refresh(self, patience: float) -> None:
        if not (self._poller.is_busy and self._lagging):
            self._lagging = True
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(patience):
                    await asyncio.wrap_future(self._poller.prompt())
                self._lagging = False
        self._cycle_basis = self._basis()

    def publish(self, judgements: Mapping[Outage, Judgement]) -> None:
        """Have the stored verdicts of the open windows brought to these, without waiting for it.

        They count as reached on what had been read by the cycle's `refresh`. So after a later
        change to a premise they stay pending, until a cycle that has seen it publishes again.
        """
        basis = self._cycle_basis or self._basis()
        self._cycle_basis = None
        if self.is_in_charge and self._publisher.offer(judgements, basis):
            self._reporter.prompt()

    def report(self, window: Window, status: Status, reason: str | None) -> None:
        self._reports[window.id] = window, status, reason
        self._reporter.prompt()

    def record(self, record: Cycle | Event | Change | Settlement) -> None:
        self._spool.append(Stamped(record, datetime.now(UTC)))
        if isinstance(record, Change) and record.action == "switch":
            self._switch.note(record)

    def _prompt_isolations(self) -> list[Future[None]]:
        return [self._filer.prompt(), self._poller.prompt()]

    def _basis(self) -> Basis:
        """What has been read so far, by the poll and by the forecast's own thread."""
        polled = self._polled
        return replace(polled, edition=replace(polled.edition, forecast=self._forecast_edition))

    def _poll(self) -> None:
        with time_limit(_STATEMENT_SECONDS):
            counted = self._polled.edition.forecast
            self._read()
            if self._polled.edition.forecast != counted:
                self._forecaster.prompt()
            self.isolations.write_table()
            self.reloads.read(is_in_charge=self.is_in_charge)

    def _read_forecast(self) -> None:
        counted = self._polled.edition.forecast
        self.forecasts.refresh()
        self._forecast_edition = counted

    def _read(self) -> None:
        # First, so that every change which it counts is in what is read next.
        edition = self._publisher.edition()
        # The cycle must never see a release together with the open row from before it.
        windows, isolations = None, []
        while windows is not (latest := self._calendar.open_windows()):
            windows, isolations = latest, self.isolations.read_table()
        self.windows = latest
        self.isolations.adopt(isolations)
        self.limits, self.limit_faults = self._limits.checked(self._plant)
        self._polled = Basis(latest, self._calendar.ignored, edition)
        if self._laboratory:
            told, (self.lab_results, self._bad_results) = (
                self._bad_results,
                self._laboratory.latest(),
            )
            self._notices += (why for row, why in self._bad_results.items() if row not in told)
        self._notices += self._meters.read(is_in_charge=self.is_in_charge)
        if self._lease is None:
            self._is_alone = self._lease_watch.is_vacant()
        elif not self._lease.held:
            self._switch.read(last := self._history.latest(in_charge=True))
            if last and isinstance(last.record, Cycle):
                self.checkpoint = last.record.checkpoint

    def _renew(self) -> None:
        """Renew the lease, or take it over.

        A gateway takes over only after reading what the last holder has left, its isolations above
        all.
        """
        assert self._lease is not None
        if not self._lease.confirmed:
            with contextlib.suppress(TimeoutError):
                self._poller.prompt().result(self._lease.term / _RENEWALS_PER_TERM)
        self._lease.renew()

    def _sync_alarms(self) -> None:
        if not self.is_in_charge:
            self.alarms.is_in_charge = False
            self._alarm_table.forget()
            return
        try:
            self._alarm_table.sync(self.alarms)
        finally:
            # Only now is it known what the last gateway has sent. A failure must silence nothing.
            self.alarms.is_in_charge = True

    def _write_clearances(self) -> None:
        with self._vouching:
            self.isolations.write_clearances()

    def _deliver(self) -> None:
        """All that touches no window's row, and so never waits for a planner."""
        history = partial(self._spool.deliver, self._history.append)
        with time_limit(_STATEMENT_SECONDS):
            try_each(
                [
                    self._write_clearances,
                    history,
                    self._sync_alarms,
                    self._meters.write,
                    self.reloads.write,
                ]
            )

    def _report(self) -> None:
        with time_limit(_STATEMENT_SECONDS, lock=_ROW_SECONDS):
            try_each([self._mark_windows, self._write_verdicts])

    def _write_verdicts(self) -> None:
        if self.is_in_charge:
            self._publisher.write()
        else:
            self._publisher.forget()

    def _mark_windows(self) -> None:
        # A row shows `ready` only after its clearance is there.
        reports = self._reports.copy()
        self._write_clearances()
        marks = [partial(self._send_report, report) for report in reports.values()]
        try_each([*marks, self._mark_invalid, self._mark_lapsed])

    def _send_report(self, report: tuple[Window, Status, str | None]) -> None:
        key = report[0].id
        try:
            self._calendar.report(*report)
        except DatabaseError as error:
            raise DatabaseError(f"Window {key} cannot be marked {report[1]}. {error}") from error
        # A newer report may have come meanwhile, and must not be dropped.
        if (latest := self._reports.pop(key)) is not report:
            self._reports.setdefault(key, latest)

    def _mark_invalid(self) -> None:
        self._notices += self._calendar.mark_invalid()

    def _mark_lapsed(self) -> None:
        if any(window.status is Status.READY for window in self.windows):
            self._calendar.mark_lapsed()

    def _part(self) -> None:
        self._housekeeper.stop()
        for job in self._jobs:
            job.stop()
        # First, since the others may be waiting for a database that never answers.
        self._filer.join()
        with contextlib.suppress(StateFolderError):
            self.isolations.write_folder()
        for job in self._jobs:
            job.join()
        self.isolations.vouch((), 0.0)
        self.isolations.write_table()
        self._deliver()
        try:
            try_each([self._mark_windows, self._write_verdicts])
        except DatabaseError as error:
            # A `ready` that is left behind has no clearance, so it need not keep the lease.
            log.warning("%s", error)
        if self._lease:
            self._lease.release()
