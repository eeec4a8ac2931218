"""Booking, moving and extending maintenance windows, against the plant's last known state.

A window is judged before it is stored: its outage is *rehearsed*, or simulated in closed loop,
together with the other open windows. The answer is its *verdict*, and the *premises* are all that
this depends on. An unsafe window is refused unless it is forced, and is then stored as at risk. A
window is *isolated* while a crew may have its actuator, whatever its row says.

A `prefix` goes before the name of a wrong field in an error, as `--` does in a command's.
"""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path

from gateway.base.errors import BadInputError, UnsafeError
from gateway.base.instants import format_duration, format_instant, from_seconds, rounded_down
from gateway.connections.site.site import Site
from gateway.connections.store.database import Database
from gateway.connections.store.edits import Edit, storable_note
from gateway.connections.store.entry import Entry
from gateway.connections.store.records import Judgement, Status
from gateway.control.design.conditions import Conditions
from gateway.maintenance.booking.cautions import Cautions
from gateway.maintenance.booking.crew import Crew
from gateway.maintenance.booking.delays import TIME_TO_TYPE, Delays
from gateway.maintenance.booking.knowledge import StoredKnowledge
from gateway.maintenance.booking.listing import Listing
from gateway.maintenance.booking.staffing import Staffing
from gateway.maintenance.booking.typed_times import TypedTimes
from gateway.maintenance.onlooker import check_in
from gateway.maintenance.planner import Planner
from gateway.maintenance.verdicts.premises import Premises
from gateway.maintenance.verdicts.verdict import Verdict
from gateway.model import Forecast, Outage, Situation

_EXTENSION_SHARE = 0.98
"""The share of the longest safe extension that is offered. The rest is a margin, since the plant
goes on using up its stock until the user books the extension."""


def judgement_as_done(entry: Entry | None, outage: Outage) -> Judgement | None:
    """Return the verdict to store with a window that is booked or moved, and is done at once.

    No gateway judges a closed window, so without a verdict it would be pending for ever. There is
    none to store for a row (`entry`) that is only cut short, since that keeps its own verdict.
    """
    if Edit(entry, outage).keeps_its_start:
        return None
    return Judgement("unknown", "It was booked as done, so it was not rehearsed.")


class Bookings:
    """One site's calendar, as the commands, the console and imports work with it.

    `who` goes into the audit trail. A `planner` that the caller keeps remembers its rehearsals.
    """

    def __init__(
        self, site: Site, database: Database, who: str | None = None, planner: Planner | None = None
    ) -> None:
        self.site = site
        self.database = database
        self.crew = Crew(site, database, who)
        self.calendar = self.crew.calendar
        self.staffing = Staffing(site, database, self.calendar)
        self._plant = site.plant
        self._planner = planner
        self._knowledge = StoredKnowledge(site, database)
        self._delays = Delays(self._knowledge, site.plant.hand_over_period)

    # What is known of the plant

    @property
    def now(self) -> float:
        """The time on the plant's clock while a gateway is recording, or else on the wall clock."""
        return self._knowledge.now

    @cached_property
    def listing(self) -> Listing:
        """The calendar as people are shown it."""
        return Listing(self.site, self.database)

    @cached_property
    def planner(self) -> Planner:
        """The planner that judges the bookings: the one that was given, or else a new one."""
        return self._planner or Planner(self._plant.file)

    @cached_property
    def conditions(self) -> Conditions:
        """The disturbances and limits for which the regions of a rehearsal are designed."""
        return self.planner.conditions(self.premises(()))

    def premises(
        self, booked: Sequence[Outage], moved: tuple[int, Outage] | None = None
    ) -> Premises:
        """Gather all that a verdict among the `booked` outages depends on.

        `moved` is a window's id and its proposed times. Its isolation is taken to follow them.
        """
        now = self.now
        return self._knowledge.premises(now, booked, self.crew.isolated_outages(now, moved=moved))

    def present(self) -> Situation:
        """Return the plant's last recorded situation, or a settled one if no gateway is running."""
        return self.planner.assessor(self.conditions).present(self.premises(()))

    def forecast(self, path: Path | None = None) -> Forecast:
        """Read the forecast, from `path` in place of the site's file, for the verdicts to come.

        A disturbance that neither the file nor the table forecasts stays at its present value.
        """
        forecast = self._knowledge.read_forecast(path).forecast
        self.check_forecast()
        present = self.conditions.vector
        return forecast.filled(present) if forecast else Forecast.constant(present)

    def check_forecast(self) -> None:
        """Raise `BadInputError` if the forecast's file cannot be read."""
        if fault := self._knowledge.outlook.fault:
            raise BadInputError(f"No window can be judged without the forecast. {fault}")

    def booked(self, apart_from: int | None = None) -> list[Outage]:
        """Return the outages of the open windows, and of isolations whatever their rows say."""
        isolated = self.crew.isolated_outages(self.now, apart_from=apart_from)
        rows = [window.outage for window in self.calendar.open_windows() if window.id != apart_from]
        return list(dict.fromkeys([*isolated, *rows]))

    # From what a user types to an outage

    def outage(
        self, actuator: str, start: str, end: str, prefix: str = "", replacing: int | None = None
    ) -> Outage:
        """Return the outage for typed times: instants, or delays from now and from the start.

        A start of `asap` is the earliest that is safe, once the window `replacing` is gone.
        """
        times = TypedTimes(self.site, actuator, prefix)
        if start.strip().lower() == "asap":
            return self._soonest(times, end, replacing)
        return times.outage(start, end, self.now)

    def moved(self, window_id: int, start: str | None, end: str | None, prefix: str = "") -> Outage:
        """Return a window's outage with new times. A start alone keeps the length."""
        entry = self.calendar.open_entry(window_id)
        end = end or f"+{(entry.end - entry.start).total_seconds():f}"
        start = start or format_instant(entry.start)
        return self.outage(entry.takes_out(self._plant), start, end, prefix, window_id)

    def extended(self, window_id: int, end: str, prefix: str = "") -> Outage:
        """Return a window's outage with a new end. A delay counts from its old end, or from now."""
        outage = self._outage_of(window_id)
        return TypedTimes(self.site, outage.actuator, prefix).extended(outage, end, self.now)

    def _outage_of(self, window_id: int) -> Outage:
        return self.calendar.open_entry(window_id).window(self._plant).outage

    def _soonest(self, times: TypedTimes, end: str, replacing: int | None) -> Outage:
        """Return the earliest outage that is safe or, if none is, the earliest to be tried."""
        delay = self._delays.of_asap
        first_start = self.now + delay + self._plant.ready_margin + self._plant.hand_over_period
        earliest = times.starting_at(first_start, end)
        premises = self.premises(self.booked(replacing))
        starting = partial(times.if_starting_at, end=end)
        found = self.planner.first_safe(starting, premises, delay) or earliest
        put_off = starting(found.start + self._delays.after_search(premises.present.time))
        return put_off or found

    # Verdicts and warnings, which change nothing

    def judge(self, outage: Outage, replacing: int | None = None) -> Verdict:
        """Judge an outage among the open windows, in the place of the window `replacing`."""
        moved = None if replacing is None else (replacing, outage)
        return self._judge(outage, self.premises(self.booked(replacing), moved))

    def judge_among(self, outage: Outage, booked: Sequence[Outage]) -> Verdict:
        """Judge an outage as if the calendar held just the `booked` ones."""
        return self._judge(outage, self.premises(booked))

    def judge_all(self, outages: Sequence[Outage], booked: Sequence[Outage]) -> list[Verdict]:
        """Judge several of the `booked` outages. Neighbours share one rehearsal."""
        premises = self.premises(booked)
        ahead = [each for each in outages if each.end > premises.present.time]
        found = self.planner.judge_all(ahead, premises, self._delays.of_offer) if ahead else {}
        return [found.get(each) or self._judge(each, premises) for each in outages]

    def _judge(self, outage: Outage, premises: Premises) -> Verdict:
        if outage.end <= premises.present.time:
            return Verdict(outage, True, "It has ended already, so nothing is prepared.")
        offer_delay = self._delays.of_offer
        return self.planner.judge(outage, premises, alone=True, offer_delay=offer_delay)[0]

    def cautions(self, outage: Outage, replacing: int | None = None) -> list[str]:
        """Return what there is to warn of, before a window is booked or moved to those times."""
        cautions = Cautions(self.now, self.site.file.timezone)
        others = {f"window {each.id}": each.outage for each in self.calendar.open_windows()}
        former = others.pop(f"window {replacing}", None)
        overlaps = list(cautions.of_overlaps({"this window": outage}, others))
        if outage.end > self.now:
            overlaps += self.staffing.cautions(outage, replacing)
        if replacing is None:
            overlaps += cautions.of_services(self._plant, outage)
        if self._is_isolated(replacing):
            # Its actuator is out already, and stays out whatever the new times are.
            return overlaps
        return cautions.of_times(outage, former) + overlaps

    def shortening(self, window_id: int, outage: Outage) -> str:
        """Say by how much those times would bring the window's end forward, if they would."""
        former = self.crew.booking(window_id)
        if former is None or outage.end >= former.end:
            return ""
        sooner = format_duration(former.end - outage.end)
        return f"That is {sooner} before the present end of window {window_id}."

    def _is_isolated(self, window_id: int | None) -> bool:
        return window_id is not None and bool(self.crew.isolations(window_id))

    # Changes to the calendar

    @contextlib.contextmanager
    def judging(self, *, force: bool) -> Iterator[None]:
        """Enclose the reaching and storing of verdicts, on a forecast that is read afresh.

        Unless the change is forced, a forecast that cannot be read refuses it.
        """
        with self.calendar.judging():
            self._knowledge.read_forecast()
            if not force:
                self.check_forecast()
            yield

    def add(self, outage: Outage, note: str = "", *, force: bool = False) -> tuple[int, Verdict]:
        """Judge and book a new window, and return its id and its verdict."""
        for window in self.calendar.open_windows():
            if window.outage == outage:
                raise BadInputError(f"That is booked already, as window {window.id}.")
        note = storable_note(note)
        with self.judging(force=force), self._with_a_crew(outage, None, force):
            verdict = self.judge(outage)
            window_id = self.calendar.add(outage, note, *self._to_store(verdict, force))
        return window_id, verdict

    def move(self, window_id: int, outage: Outage, *, force: bool = False) -> Verdict:
        """Judge a window's new times, store them, and return the verdict."""
        with self.judging(force=force), self._with_a_crew(outage, window_id, force):
            verdict = self.judge(outage, window_id)
            self._store_move(window_id, outage, verdict, force)
        return verdict

    def extend(self, window_id: int, outage: Outage, *, force: bool = False) -> Verdict:
        """Do as `move` does, but let a refusal offer a shorter extension and not another start."""
        with self.judging(force=force):
            verdict = self.judge(outage, window_id)
            has_offer = bool(verdict.longest_safe or verdict.safe_start)
            if verdict.safe or force or not has_offer:
                self._store_move(window_id, outage, verdict, force)
                return verdict
        extension = self._longest_extension(window_id, verdict)
        remedy = "No extension was found safe."
        if extension:
            remedy = f"An extension by {format_duration(extension)} would be safe."
        verdict = replace(verdict, remedy=remedy, safe_start=None)
        details = verdict.summary() | {"safe_start": None, "longest_extension": extension}
        raise UnsafeError(verdict.refusal(""), details)

    def admit(self, verdict: Verdict, force: bool) -> tuple[Status, str | None]:
        """Return the status and reason to book with, or raise `UnsafeError` to refuse."""
        if verdict.safe:
            return Status.PLANNED, None
        if force:
            return Status.AT_RISK, f"{verdict.reason} {verdict.remedy}"
        safe_start = ""
        if verdict.safe_start is not None:
            safe_start = format_instant(from_seconds(verdict.safe_start), self.site.file.timezone)
        details = verdict.summary() | {"safe_start": safe_start or None}
        raise UnsafeError(verdict.refusal(safe_start), details)

    def _with_a_crew(
        self, outage: Outage, window_id: int | None, force: bool
    ) -> contextlib.AbstractContextManager[None]:
        """Return what refuses a window for want of a crew, unless it is past or has its crew."""
        is_excused = force or outage.end <= self.now or self._is_isolated(window_id)
        return self.staffing.claiming([] if is_excused else [outage], [window_id])

    def _store_move(self, window_id: int, outage: Outage, verdict: Verdict, force: bool) -> None:
        self.calendar.move(window_id, outage, *self._to_store(verdict, force, window_id))
        self.crew.follow_calendar(self.now)

    def _to_store(
        self, verdict: Verdict, force: bool, window_id: int | None = None
    ) -> tuple[Status, str | None, Judgement | None]:
        """Return the status, reason and verdict to store with a new window, or a moved one.

        A window that is over is stored as done, unless a crew may still have its actuator.
        """
        if verdict.outage.end <= self.now and not self._is_isolated(window_id):
            entry = None if window_id is None else self.calendar.entry(window_id)
            return Status.DONE, None, judgement_as_done(entry, verdict.outage)
        status, reason = self.admit(verdict, force)
        check_in("Storing the window")
        return status, reason, verdict.judgement()

    def _longest_extension(self, window_id: int, refusal: Verdict) -> float | None:
        """Return the seconds of the longest extension that a rehearsal finds safe, if there is one.

        They count from where `extended` will count a delay, once the user has typed it.
        """
        outage = self._outage_of(window_id)
        origin = max(outage.end, self.now + TIME_TO_TYPE)
        last_safe_end = outage.start + (refusal.longest_safe or 0.0)
        if last_safe_end <= origin:
            return None
        extension = rounded_down(_EXTENSION_SHARE * (last_safe_end - origin))
        longer = replace(outage, end=origin + extension)
        premises = self.premises(self.booked(window_id), (window_id, longer))
        verdict = self.planner.judge(longer, premises, alone=True, offer_delay=None)[0]
        return extension if verdict.safe else None
