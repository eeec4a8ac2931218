"""A site's services as the commands work with them: their meters, due dates and windows.

A plan may move a window that an earlier plan booked, for as long as nobody has touched it. Such a
window is known by its *source*, which holds the times that it was booked with.
"""

import contextlib
import hashlib
import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from gateway.base.errors import BadInputError, located, suggest
from gateway.connections.cluster.pool import Pool
from gateway.connections.store.audit import local_user
from gateway.connections.store.database import DatabaseError
from gateway.connections.store.edits import Edit
from gateway.connections.store.meters import AMOUNTS, StoredMeters, check_amounts
from gateway.connections.store.records import Status, Window
from gateway.connections.store.services import ServiceDue, services_due
from gateway.connections.store.spelling import plain
from gateway.maintenance.booking.bookings import Bookings
from gateway.maintenance.services.ageing import AgeingError
from gateway.maintenance.services.due import WEAR, due_of
from gateway.maintenance.services.planning import Placed, Plan, Scheduler, least_notice
from gateway.maintenance.services.timing import Basis, Timing
from gateway.maintenance.timetable.search import Job
from gateway.maintenance.verdicts.premises import Knowledge, Premises
from gateway.model import Forecast, Outage
from gateway.model.meter import Meter, MeterReading, Use, with_readings, with_wear_of
from gateway.model.service import Service

log = logging.getLogger(__name__)


class ServiceDesk:
    """One site's services, whether or not a gateway is running."""

    def __init__(self, bookings: Bookings) -> None:
        self._bookings = bookings
        self._plant = bookings.site.plant
        self._table = StoredMeters(bookings.database, self._plant)

    def service(self, name: str) -> Service:
        """Return a service by its name as it was typed, or raise `BadInputError`."""
        for service in self._plant.services.values():
            if plain(service.name) == plain(name):
                return service
        hint = suggest(name, self._plant.services)
        raise BadInputError(f"{self._plant.name} has no service '{name}'. {hint}")

    def rows(self) -> list[ServiceDue]:
        """Return the view `service_due`, brought up to date unless a gateway has just done that."""
        database = self._bookings.database
        meters, has_news = self._meters()
        rows = services_due(database, self._plant.name)
        premises = self._premises(meters)
        is_projected = all(row.due_at for row in rows) and len(rows) == len(meters)
        if premises.knowledge is Knowledge.MEASURED and is_projected and not has_news:
            return rows
        dues = {
            each.service.name: due_of(each.service, each.meter, each.prospect, each.now)
            for each in self._bases(meters, premises)
        }
        # Someone who may only read the database is shown the rows as they are.
        with contextlib.suppress(DatabaseError):
            self._table.write(meters, dues)
        return services_due(database, self._plant.name)

    def set_meter(
        self, name: str, amounts: Mapping[str, float | None], time: float | None, who: str | None
    ) -> None:
        """Set a meter to the use since its last service, as that was at some time or is now."""
        with located(name):
            check_amounts(amounts)
        now = self._bookings.now
        if time is not None and time > now + self._plant.period:
            raise BadInputError("--at: is in the future. Give the time of the reading.")
        time = now if time is None else min(time, now)
        run_hours, starts, travel, days = (amounts.get(key) for key in AMOUNTS)
        reading = MeterReading(self.service(name).name, time, run_hours, starts, travel, days)
        self._table.add(reading, who or local_user())

    def plan(
        self,
        jobs: Sequence[Job],
        crews: int | None,
        forecast: Forecast,
        pool: Pool | None = None,
        *,
        with_services: bool = True,
    ) -> Plan:
        """Return windows for the jobs, and for each service that will be due and is not booked.

        A service that an earlier plan booked keeps its window, unless another is clearly better.
        """
        bookings = self._bookings
        meters = self._meters()[0] if with_services else {}
        premises = self._premises(meters).foreseeing(forecast)
        movable = {name: window.outage for name, window in self.movable().items()}
        timings, refusals = self._timings(meters, premises, movable) if meters else ([], {})
        workforce = bookings.staffing.workforce(crews)
        scheduler = Scheduler(bookings.planner, premises, workforce, forecast, movable, pool)
        plan = scheduler.plan(timings, jobs)
        return replace(plan, refusals=refusals | plan.refusals)

    def _timings(
        self, meters: Mapping[str, Meter], premises: Premises, movable: Mapping[str, Outage]
    ) -> tuple[list[Timing], dict[str, str]]:
        """Return the services that need a window, and why any other cannot be given one."""
        shown = {row.service: row for row in self.rows()}
        fixed = {each.actuator for each in premises.booked if each not in movable.values()}
        timings = []
        refusals = {}
        for basis in self._bases(meters, premises):
            service = basis.service
            if service.title in fixed:
                continue
            try:
                economics = self._bookings.planner.projector.economics(service, premises.present)
            except AgeingError as error:
                refusals[service.name] = str(error)
                continue
            # A running gateway knows the controller's plan, and may expect it sooner for that.
            row = shown[service.name]
            due = row.due_at.timestamp() if row.due_at and row.due_by != WEAR else math.inf
            timing = Timing(self._plant, basis, economics, due_by_then=due)
            timings += [timing] if math.isfinite(timing.best) else []
        return timings, refusals

    def movable(self) -> dict[str, Window]:
        """Return by service the window that a plan booked, if it is untouched and not yet near."""
        bookings = self._bookings
        sources = bookings.calendar.sources()
        isolated = {each.window_id for each in bookings.crew.isolations()}
        soonest = bookings.now + least_notice(self._plant)
        return {
            service.name: window
            for window in bookings.calendar.open_windows()
            if (service := self._plant.service_titled(window.outage.actuator))
            if sources.get(_key(service)) == (window.id, _content(window.outage))
            if window.id not in isolated and window.outage.start > soonest
        }

    def book(self, windows: Sequence[Placed], *, with_verdicts: bool = True) -> list[int]:
        """Book or move the windows of a plan, all or none, and return their ids."""
        bookings = self._bookings
        movable = self.movable()
        others = [each for each in bookings.calendar.open_windows() if each not in movable.values()]
        edits = []
        for placed in windows:
            judgement = placed.verdict.judgement() if with_verdicts else None
            edit = Edit(None, placed.outage, placed.job.note, judgement=judgement)
            if timing := placed.timing:
                service = timing.service
                if any(each.outage.actuator == service.title for each in others):
                    raise BadInputError(
                        f"{service.name} was booked or moved meanwhile, so nothing was changed. "
                        "Plan again."
                    )
                edit = replace(edit, source=(_key(service), _content(placed.outage)))
                edit = self._in_place_of(movable.get(service.name), edit)
            edits.append(edit)
        replaced = [edit.entry.id for edit in edits if edit.entry]
        with bookings.staffing.claiming([each.outage for each in windows], replaced):
            return bookings.calendar.edit("book", edits)

    def _in_place_of(self, window: Window | None, edit: Edit) -> Edit:
        """Return the edit as one of an earlier plan's window, if any. That keeps its note."""
        if window is None:
            return edit
        entry = self._bookings.calendar.entry(window.id)
        if window.outage == edit.outage:
            return Edit(entry, source=edit.source)
        return replace(edit, entry=entry, note=None, status=Status.PLANNED)

    def _meters(self) -> tuple[dict[str, Meter], bool]:
        """Return the meters with all readings taken in, and whether the stored ones lacked any."""
        now = self._bookings.now
        stored = self._table.read()
        with contextlib.suppress(DatabaseError):
            self._table.note_completions(now)
        readings = self._table.readings(now, stored)
        for fault in readings.faults.values():
            log.warning("%s", fault)
        meters, taken = with_readings(self._plant, stored, readings.usable, now)
        return meters, bool(taken)

    def _premises(self, meters: Mapping[str, Meter]) -> Premises:
        """Return what is known of the plant. A meter may know of a service that no cycle saw."""
        premises = self._bookings.premises(self._bookings.booked())
        state = with_wear_of(self._plant, premises.present.state, meters.values())
        return replace(premises, present=replace(premises.present, state=state))

    def _bases(self, meters: Mapping[str, Meter], premises: Premises) -> list[Basis]:
        """Return what is known and expected of each service, with any time since its count."""
        present = premises.present
        now = present.time
        is_watched = premises.knowledge is Knowledge.MEASURED
        if not is_watched:
            meters = {
                name: meter.counted(now, Use(), seen=0.0, unseen=max(now - meter.counted_at, 0.0))
                for name, meter in meters.items()
            }
        is_controlled = premises.is_controlled or not is_watched
        planner = self._bookings.planner
        bases = []
        for name, prospect in planner.prospects(
            present, meters, premises.booked, is_controlled=is_controlled
        ).items():
            if prospect.trouble:
                log.warning("%s", prospect.trouble)
            bases.append(Basis(self._plant.services[name], meters[name], prospect, now))
        return bases


def _key(service: Service) -> str:
    return hashlib.sha256(f"the plan for {service.name}".encode()).hexdigest()


def _content(outage: Outage) -> str:
    return f"{outage.start:.0f} to {outage.end:.0f}"
