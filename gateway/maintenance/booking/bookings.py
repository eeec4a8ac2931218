"""Booking against the calendar and the plant's last known state."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path

from gateway.base.errors import BadInputError, UnsafeError, located
from gateway.base.instants import format_instant, from_seconds, parse_instant_or_delay
from gateway.connections.site.site import Site
from gateway.connections.store.database import Database
from gateway.connections.store.edits import storable_note
from gateway.connections.store.forecasts import Forecasts
from gateway.connections.store.history import History
from gateway.connections.store.limits import OperatorLimits
from gateway.connections.store.records import Cycle, Status
from gateway.control.design.conditions import Conditions, outdated
from gateway.maintenance.booking.crew import Crew
from gateway.maintenance.booking.listing import Listing
from gateway.maintenance.planner import Planner
from gateway.maintenance.verdicts.preparation import Preparer
from gateway.maintenance.verdicts.verdict import Verdict
from gateway.model import Forecast, Outage, Situation, vector

_RECENT_SECONDS = 15.0
_RECENT_PERIODS = 3
_TIME_TO_TYPE = 60.0
"""Added to a proposed start, so that it is still good when the user books it."""
_TIME_TO_JUDGE = 10.0
"""Added to the earliest start, for this rehearsal and then the gateway's own."""
_SOONEST_TRIES = 4


class Bookings:
    def __init__(
        self, site: Site, database: Database, who: str | None = None, planner: Planner | None = None
    ) -> None:
        """`who` goes into the audit trail. A `planner` that is kept remembers its rehearsals."""
        self._planner = planner
        self.site, self._plant, self.database = site, site.plant, database
        self.crew = Crew(site, database, who)
        self.calendar = self.crew.calendar
        self._cycle, self._clock_offset = self._recent_cycle()

    @property
    def now(self) -> float:
        """On the plant's clock while a gateway is recording, and otherwise on the wall clock."""
        return time.time() + self._clock_offset

    @cached_property
    def listing(self) -> Listing:
        return Listing(self.site, self.database)

    @cached_property
    def planner(self) -> Planner:
        return self._planner or Planner(self._plant.file)

    @cached_property
    def conditions(self) -> Conditions:
        """The nominal ones, whose designs are cached, unless the plant has moved away from them."""
        plant = self._plant
        limits = (*plant.idle_backups, *OperatorLimits(self.database, plant.name).read())
        nominal = replace(Conditions.nominal(plant), limits=limits)
        if self._cycle is None:
            return nominal
        measured = plant.disturbances.named(plant.disturbances.initial)
        measured |= {
            n: v for n, v in self._cycle.measurements.items() if n in measured and v is not None
        }
        mismatch = plant.mismatch_of(self._cycle.checkpoint).tolist()
        switches = [0.0] * len(plant.equipment.switches)
        present = replace(nominal, disturbances=(*measured.values(), *switches, *mismatch))
        return (
            present
            if outdated(plant, self.planner.library(nominal).normal, nominal, present)
            else nominal
        )

    @cached_property
    def _foreseen(self) -> Forecast | None:
        """As a running gateway has it, which goes on without one that cannot be read."""
        source = Forecasts(self.site, self.database)
        source.refresh()
        return source.latest

    def present(self) -> Situation:
        """As last recorded. With no gateway running, it is assumed to have settled."""
        now, cycle, equipment = self.now, self._cycle, self._plant.equipment
        parts = (part for each in self._isolated() for part in equipment.parts(each))
        held = (each for each in parts if equipment.acts(each.actuator))
        outages = tuple(replace(each, lead=max(each.start - now, 0.0) + 1) for each in held)
        settled = self.planner.settled(now, self.conditions)
        settled = replace(settled, outages=outages, forecast=self._foreseen)
        if cycle is None:
            library, out = (
                self.planner.library(self.conditions),
                {each.actuator for each in outages},
            )
            if not (regime := out and library.design(library.configuration(sorted(out))).regime):
                return settled
            return replace(
                settled, state=regime.best.states, positions=regime.best.inputs, out=frozenset(out)
            )
        known = (
            self._plant.states.named(settled.state)
            | cycle.checkpoint.get("state", {})
            | cycle.estimates
        )
        return replace(
            settled,
            state=vector([known[name] for name in self._plant.states.names]),
            positions=vector([cycle.inputs[name] for name in self._plant.inputs.names]),
            out=frozenset(cycle.configuration),
        )

    def outage(
        self, actuator: str, start: str, end: str, prefix: str = "", replacing: int | None = None
    ) -> Outage:
        """From times as a user types them: instants, or delays from now and from the start.

        A start of `asap` is the earliest that is safe. An error names the field that is wrong,
        after `prefix`.
        """
        if start.strip().lower() == "asap":
            return self._soonest(actuator, end, prefix, replacing)
        begins = self._instant(f"{prefix}start", start, from_seconds(round(self.now)))
        ends = self._instant(f"{prefix}end", end, begins)
        return self._plant.outage(actuator, begins.timestamp(), ends.timestamp())

    def moved(self, window_id: int, start: str | None, end: str | None, prefix: str = "") -> Outage:
        """A window with new times. A start alone keeps the length."""
        entry = self.calendar.open_entry(window_id)
        end = end or f"+{(entry.end - entry.start).total_seconds():f}"
        start = start or format_instant(entry.start)
        return self.outage(str(entry.actuator), start, end, prefix, window_id)

    def extended(self, window_id: int, end: str, prefix: str = "") -> Outage:
        """A window with a new end. A delay counts from its old one or, if that has passed, now."""
        outage = self.calendar.open_entry(window_id).window(self._plant).outage
        origin = from_seconds(max(outage.end, math.ceil(self.now)))
        ends = self._instant(f"{prefix}end", end, origin)
        return self._plant.outage(outage.actuator, outage.start, ends.timestamp())

    def forecast(self, path: Path | None = None) -> Forecast:
        """From that file or the site's, and the table. What neither has stays as it is now."""
        source, present = Forecasts(self.site, self.database, path), self.conditions.vector
        source.refresh()
        if source.trouble:
            raise BadInputError(source.trouble)
        return source.latest.filled(present) if source.latest else Forecast.constant(present)

    def booked(self, apart_from: int | None = None) -> list[Outage]:
        """An isolation counts as booked, whatever has become of its row."""
        rows = (window.outage for window in self.calendar.open_windows() if window.id != apart_from)
        return list(dict.fromkeys([*self._isolated(apart_from), *rows]))

    def judge(self, outage: Outage, replacing: int | None = None) -> Verdict:
        return self.judge_among(outage, self.booked(replacing))

    def judge_among(self, outage: Outage, booked: Sequence[Outage]) -> Verdict:
        if outage.end <= self.now:
            confirm = self.site.file.policy.hand_back == "confirm"
            so = (
                f"{outage.actuator} is out until it is completed"
                if confirm
                else "nothing is prepared"
            )
            return Verdict(outage, True, f"It has ended already, so {so}.")
        return self.planner.verdict(outage, booked, self.present(), self.conditions)

    def judge_all(self, outages: Sequence[Outage], booked: Sequence[Outage]) -> list[Verdict]:
        """They are among those that are `booked`."""
        ahead = [each for each in outages if each.end > self.now]
        found = (
            self.planner.verdicts(ahead, booked, self.present(), self.conditions) if ahead else {}
        )
        return [found.get(each) or self.judge_among(each, booked) for each in outages]

    def add(self, outage: Outage, note: str = "", *, force: bool = False) -> tuple[int, Verdict]:
        if twins := [
            window.id for window in self.calendar.open_windows() if window.outage == outage
        ]:
            raise BadInputError(f"That is booked already, as window {twins[0]}.")
        note, verdict = storable_note(note), self.judge(outage)
        return self.calendar.add(outage, note, *self.admit(verdict, force)), verdict

    def move(self, window_id: int, outage: Outage, *, force: bool = False) -> Verdict:
        verdict = self.judge(outage, replacing=window_id)
        self.calendar.move(window_id, outage, *self.admit(verdict, force))
        self.crew.follow_calendar(self.now)
        return verdict

    def admit(self, verdict: Verdict, force: bool) -> tuple[Status, str | None]:
        """The status and reason to book with. Raises `UnsafeError` for an unsafe one not forced."""
        if verdict.safe:
            return Status.PLANNED, None
        if force:
            return Status.AT_RISK, f"{verdict.reason} {verdict.remedy}"
        proposal = ""
        if verdict.safe_start is not None:
            soon = self.now + (verdict.outage.lead or 0.0) + _TIME_TO_TYPE
            start = from_seconds(math.ceil(max(verdict.safe_start, soon)))
            proposal = format_instant(start, self.site.file.timezone)
        raise UnsafeError(
            verdict.refusal(proposal), verdict.summary() | {"safe_start": proposal or None}
        )

    def _isolated(self, apart_from: int | None = None) -> list[Outage]:
        return [
            replace(each.outage.booking, actuator=name)
            for each in self.crew.isolations()
            for name in self.crew.names(each)
            if each.window_id != apart_from and name in self._plant.bookable
        ]

    def _soonest(self, actuator: str, end: str, prefix: str, replacing: int | None) -> Outage:
        """If none is found safe, the last that was tried."""

        def starting(seconds: float) -> Outage:
            return self.outage(
                actuator, format_instant(from_seconds(math.ceil(seconds))), end, prefix
            )

        plant, lead = self._plant, self._plant.ready_margin
        outage = starting(self.now + plant.period)
        if plant.equipment.acting(outage.actuator):
            preparer = Preparer(self.planner.library(self.conditions))
            lead = preparer.prepare([outage], self.present())[0].lead or lead
        start = -math.inf
        for _ in range(_SOONEST_TRIES):
            outage = starting(max(start, self.now + lead + 2 * plant.period + _TIME_TO_JUDGE))
            if (later := self.judge(outage, replacing).safe_start) is None:
                break
            start = later + _TIME_TO_JUDGE
        return outage

    def _instant(self, field: str, text: str, origin: datetime) -> datetime:
        with located(field):
            return parse_instant_or_delay(text, self.site.file.timezone, origin)

    def _recent_cycle(self) -> tuple[Cycle | None, float]:
        plant, last = self._plant, History(self.database, self._plant.name).latest()
        if last is None or not isinstance(cycle := last.record, Cycle):
            return None, 0.0
        age = (datetime.now(UTC) - last.recorded_at).total_seconds()
        same_model = (set(cycle.estimates), set(cycle.inputs)) == (
            set(plant.visible.names),
            set(plant.inputs.names),
        )
        if not same_model or abs(age) > max(_RECENT_SECONDS, _RECENT_PERIODS * plant.period):
            return None, 0.0
        return cycle, (cycle.time - last.recorded_at).total_seconds()
