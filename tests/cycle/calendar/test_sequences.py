"""Any sequence of ordinary events, against a model of what the crews have been told.

LEMPC_SEQUENCES sets how many are run, and LEMPC_SEED their seed.
"""

import contextlib
import os
import shutil
import sqlite3
import tempfile
from collections import Counter, namedtuple
from dataclasses import dataclass

import pytest
from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    rule,
    run_state_machine_as_test,
)

from gateway.base.errors import BadInputError
from gateway.base.instants import format_instant, from_seconds, parse_instant
from gateway.connections.site.site_file import Policy
from gateway.connections.store.database import Database
from gateway.connections.store.limits import OperatorLimits
from gateway.maintenance.files.importing import import_windows
from gateway.maintenance.files.request import Choices
from gateway.model import Limit
from tests.support.modal_field import AUTO, MAN, RCAS, ModalRig
from tests.support.rig import NODES, Rig, without_costs
from tests.support.sql import book, execute

SEQUENCES = int(os.environ.get("LEMPC_SEQUENCES", 200))
PARTS = 4 if SEQUENCES > 1000 else 1
"""Each begins with half a minute of designs and rehearsals."""
AT_REST = 0.01
LAPSE_SECONDS = 5

valves, rows, stations = st.sampled_from(NODES), st.integers(0, 2), st.integers(0, 1)
shifts = st.sampled_from([-86400, -600, -5, 2, 5, 30, 86400])
SEEN = Counter()
Row = namedtuple("Row", "id plant actuator starts_at ends_at note status reason external_id")


def iso(seconds):
    return format_instant(from_seconds(seconds))


@dataclass
class Crew:
    valve: str
    window: int | None
    """None once its database is lost."""
    end: float
    clock_error: float
    """The most that the clock had been ahead when they were told."""


class Plant(RuleBasedStateMachine):
    @initialize(
        confirm=st.booleans(),
        readbacks=st.booleans(),
        valve=valves,
        length=st.sampled_from([4, 12, 3600]),
        periods=st.sampled_from([8, 10, 0, 5]),
    )
    def begin(self, confirm, readbacks, valve, length, periods):
        self.stack, self.crews, self.confirm = contextlib.ExitStack(), [], confirm
        self.confirm &= "hand_back" in Policy.model_fields
        folder = self.stack.enter_context(tempfile.TemporaryDirectory(dir="."))
        rig = self.new_rig(folder, "confirm" if self.confirm else None, readbacks)
        self.rig, self.field = self.stack.enter_context(rig), rig.field
        self.most_ahead = self.last_beat = 0.0
        rig.stations[0].start()
        book(rig.site, valve, self.field.time + 10, self.field.time + 10 + length)
        self.cycles(periods)

    def new_rig(self, folder, hand_back, readbacks):
        return Rig(folder, None, hand_back, readbacks)

    def teardown(self):
        if hasattr(self, "stack"):
            with self.stack:
                self.cycles(2)
            SEEN["sequences"] += 1

    @rule(count=st.sampled_from([1, 2, 6]))
    def cycles(self, count=1):
        rig, field = self.rig, self.field
        for _ in range(count):
            field.advance(1.0)
            self.crews = [crew for crew in self.crews if self.is_at_work(crew)]
            writers = []
            for station in rig.running:
                station.work("_renew", "renew")
                if rig.database_is_up and field.is_reachable:
                    self.start_crews_that_are_due()
                beats = field.heartbeat
                field.writes.clear()
                station.step()
                self.check_writes()
                writers += [station] * (field.heartbeat > beats)
            self.last_beat = field.uptime if writers else self.last_beat
            self.check_what_is_shown(writers)
        if count:
            self.check_what_is_listed(writers)

    @rule(valve=valves, start=st.sampled_from([-2, 2, 9, 86400]), length=st.sampled_from([3, 60]))
    def book(self, valve, start, length):
        if self.rig.database_is_up:
            start += self.field.time
            book(self.rig.site, self.name(valve), start, start + length)
            self.cycles()

    @rule(
        row=rows,
        edit=st.one_of(
            st.tuples(st.sampled_from(["starts_at", "ends_at"]), shifts | st.just("tomorow")),
            st.tuples(st.just("actuator"), st.sampled_from([*NODES, "T", "staem", ""])),
            st.tuples(st.just("plant"), st.sampled_from(["heaters\t", "haeters", "boiler"])),
            st.tuples(
                st.just("status"),
                st.sampled_from(["in progress", "planned", "ready", "active", "done", "cancelled"]),
            ),
            st.tuples(st.sampled_from(["note", "reason"]), st.just("done")),
            st.tuples(st.just("id"), st.integers(50, 52)),
            st.just(("deleted", None)),
        ),
    )
    def edit_by_sql(self, row, edit):
        (column, value), site = edit, self.rig.site
        if not (found := self.row(row)) or (
            column == "id" and value in [r.id for r in self.rows()]
        ):
            return
        if column == "deleted":
            execute(site, "DELETE FROM maintenance_window WHERE id = :id", id=found.id)
        else:
            value = (
                iso(self.field.time + value)
                if isinstance(value, int) and "_at" in column
                else value
            )
            change = f"UPDATE maintenance_window SET {column} = :value WHERE id = :id"
            execute(site, change, value=value, id=found.id)
        if column == "status" and value in ("done", "cancelled"):
            self.release(found, value)
        self.cycles()

    @rule(row=rows, start=st.none() | shifts, end=st.sampled_from([None, "+2s", "+1h"]))
    def move(self, row, start, end):
        if found := self.row(row):
            with self.rig.bookings() as bookings, contextlib.suppress(BadInputError):
                outage = bookings.moved(found.id, start and iso(self.field.time + start), end)
                bookings.move(found.id, outage, force=True)
            self.cycles()

    @rule(row=rows, shift=shifts, status=st.sampled_from(["planned", "cancelled", "done"]))
    def import_anew(self, row, shift, status):
        """First as it stands, so that the work order is known to be that row."""
        if not ((found := self.row(row)) and (times := self.times(found))):
            return
        for offset, said in ((0, "planned"), (shift, status)):
            cells = f"WO{found.id}", found.actuator, *(iso(t + offset) for t in times), said
            file = f"uid,actuator,start,end,status\n{','.join(cells)}".encode()
            with self.rig.bookings() as bookings, contextlib.suppress(BadInputError):
                import_windows(bookings, file, "orders", Choices.of(bookings, None, None), judged=0)
        self.cycles()

    @rule(row=rows, status=st.sampled_from(["done", "cancelled"]))
    def close_by_command(self, row, status):
        if found := self.row(row):
            with self.rig.bookings() as bookings, contextlib.suppress(BadInputError):
                crew = getattr(bookings, "crew", bookings.calendar)
                crew.complete(found.id, bookings.now) if status == "done" else crew.cancel(found.id)
                self.release(found, status)
            self.cycles()

    @rule(error=st.sampled_from([0, -86400, -600, -3, 3, 20, 86400]), briefly=st.booleans())
    def step_clock(self, error, briefly):
        self.field.clock_error, self.most_ahead = error, max(self.most_ahead, error)
        self.cycles()
        if briefly:
            self.field.clock_error = 0

    @rule(
        station=stations,
        how=st.sampled_from(["stop", "kill"]),
        mishap=st.sampled_from([None, "stays down", "plant", "input", "database", "folder"]),
        down=st.sampled_from([0, 7]),
        control=st.sampled_from([True, True, False]),
    )
    def restart(self, station, how, mishap, down, control):
        """Of one that is not running, this is the start of a standby."""
        rig = self.rig
        if not rig.database_is_up:
            return
        everyone = mishap in ("plant", "input", "database")
        affected = rig.stations if everyone else [rig.stations[station]]
        for each in (each for each in affected if each.gateway):
            each.work()
            getattr(each, how)()
        self.cycles(down)
        if mishap == "plant":
            rig.plant = "heating" if rig.plant == "heaters" else "heaters"
        elif mishap == "input":
            rig.steam = "vapour" if rig.steam == "steam" else "steam"
        elif mishap == "folder":
            shutil.rmtree(affected[0].folder / "site.state", ignore_errors=True)
        elif mishap == "database":
            rig.lose_database()
            for crew in self.crews:
                crew.window = None
        for each in affected if mishap != "stays down" else ():
            each.start(control)
            each.work()
        self.cycles()

    @rule(what=st.sampled_from(["link", "database"]), count=st.sampled_from([1, 4, None]))
    def lose(self, what, count):
        """With no count, until it is next lost."""
        owner, flag = (
            (self.field, "is_reachable") if what == "link" else (self.rig, "database_is_up")
        )
        setattr(owner, flag, False)
        self.cycles(count or 1)
        setattr(owner, flag, count is not None)
        for station in self.rig.running:
            station.work()

    @rule(valve=valves, low=st.sampled_from([None, 0.3]))
    def set_limit(self, valve, low):
        if self.rig.database_is_up:
            with Database(site := self.rig.site) as database:
                limit = site.plant.narrowing(self.name(valve), low, None)
                OperatorLimits(database, self.rig.plant).set(limit)
            self.cycles()

    @rule(station=stations, control=st.booleans())
    def switch(self, station, control):
        if running := self.rig.running:
            (chosen := running[station % len(running)]).switch(control)
            assert control or not chosen.safe
            self.cycles()

    @rule(valve=valves, what=st.sampled_from(["upset", "opened", "sticks open", "permit"]))
    def meddle(self, valve, what):
        field = self.field
        if what == "upset":
            field.temperature = 250.0
        elif what == "opened":
            field.setpoints[valve] = 0.8
        elif what == "permit":
            field.denied ^= {valve}
        elif self.rig.readbacks:
            field.stuck ^= {valve}
            field.positions[valve] = 1.0
        self.cycles()

    @rule(
        change=st.one_of(
            st.tuples(st.just("forecast"), st.sampled_from([0, 45])),
            st.tuples(st.just("weather"), st.sampled_from([0, 35])),
            st.tuples(st.sampled_from(["limit", "tag"]), st.sampled_from([280, 315])),
            st.tuples(st.just("sensor"), st.booleans()),
        )
    )
    def change_premise(self, change):
        """With steam out it cannot be kept above 310 K, or above 280 K in over 30 K of cold."""
        (what, value), rig, field = change, self.rig, self.field
        if what == "weather":
            field.cold = float(value)
        elif what == "tag":
            field.limits = (Limit("T", float(value)),)
        elif what == "sensor":
            field.has_sensor = value
        elif what == "limit" and rig.database_is_up:
            with Database(rig.site) as database:
                OperatorLimits(database, rig.plant).set(Limit("T", float(value)))
        elif rig.database_is_up:
            columns = "plant, disturbance, starts_at, value"
            row = f"INSERT INTO forecast ({columns}) VALUES (:p, 'cold', :t, :v)"
            execute(rig.site, row, p=rig.plant, t=iso(field.time + 5), v=value)
        self.cycles(2)

    @invariant()
    def no_window_keeps_a_safe_that_a_fresh_verdict_refuses(self):
        """A command goes by the database alone, so it knows nothing of how the gateway keeps up."""
        rig, field = self.rig, self.field
        if not (rig.database_is_up and len(rig.running) == 1 and self.last_beat == field.uptime):
            return
        with rig.bookings() as bookings:
            stored, booked = bookings.calendar.judgements(), bookings.booked()
            for window in bookings.calendar.open_windows():
                outcome = stored[window.id].outcome if window.id in stored else "pending"
                SEEN[outcome] += 1
                if outcome == "safe" and field.time < window.outage.start:
                    fresh = bookings.judge_among(window.outage, booked)
                    assert fresh.safe, fresh.reason

    def is_at_work(self, crew):
        field = self.field
        return self.confirm or min(field.time, field.true_time + crew.clock_error + 1) < crew.end

    def start_crews_that_are_due(self):
        for row in self.rows():
            is_open = row.status in ("planned", "preparing", "ready", "active", "at_risk")
            times = row.plant.strip() == self.rig.plant and is_open and self.times(row)
            is_valve = row.actuator in (self.rig.steam, "electric")
            if times and is_valve and times[0] <= self.field.time < times[1]:
                self.start_crew(self.rig.node(row.actuator), row.id, times[1])

    def start_crew(self, valve, window, end):
        if not any((c.valve, c.window, c.end) == (valve, window, end) for c in self.crews):
            self.crews.append(Crew(valve, window, end, self.most_ahead))
            SEEN["crews"] += 1

    def release(self, row, status):
        if status == "done" or not self.confirm:
            self.crews = [crew for crew in self.crews if crew.window not in (row.id, None)]

    def check_writes(self):
        for valve, value in self.field.writes:
            assert 0 <= value <= 1
            assert valve not in self.field.denied
            assert valve not in [crew.valve for crew in self.crews], "a crew is on it"
        SEEN["writes beside a crew"] += bool(self.crews and self.field.writes)

    def check_what_is_shown(self, writers):
        rig = self.rig
        for station in rig.running:
            for window in station.overview.windows:
                if window.actuator != "T" and (window.safe_to_isolate or window.status == "ready"):
                    assert station in writers, "it is not in control"
                    self.check_evidence(valve := rig.node(window.actuator))
                    self.start_crew(valve, window.id, window.ends_at.timestamp())
                    SEEN["shown safe"] += 1

    def check_what_is_listed(self, writers):
        rig, field = self.rig, self.field
        if not (rig.database_is_up and {"ready", "active"} & {row.status for row in self.rows()}):
            return
        with rig.bookings() as bookings:
            listing = getattr(bookings, "listing", None)
            listed = (
                [e.summary() for e in bookings.calendar.entries()]
                if listing is None
                else [line.fields for line in listing.lines()]
            )
        for row in listed:
            if row["actuator"] != "T" and (row.get("safe_to_isolate") or row["status"] == "ready"):
                assert field.uptime - self.last_beat <= LAPSE_SECONDS, "no gateway is in control"
                if len(writers) == len(rig.running) > 0:
                    self.check_evidence(rig.node(row["actuator"]))

    def check_evidence(self, valve):
        field = self.field
        position = field.positions if self.rig.readbacks else field.setpoints
        assert position[valve] <= AT_REST, "it is not at rest"
        assert valve in field.denied or field.setpoints[valve] <= AT_REST, "it is about to open"
        assert 280 <= field.temperature <= 335, "the plant is beyond its limits"

    def name(self, valve):
        return self.rig.steam if valve == "steam" else valve

    def rows(self):
        if not (path := self.rig.folder / "site.db").exists():
            return []
        with contextlib.closing(sqlite3.connect(path)) as client:
            rows = client.execute(f"SELECT {', '.join(Row._fields)} FROM maintenance_window")
            return list(map(Row._make, rows))

    def row(self, number):
        found = self.rows() if self.rig.database_is_up else []
        return found[number % len(found)] if found else None

    def times(self, row):
        with contextlib.suppress(BadInputError):
            start, end = (parse_instant(text).timestamp() for text in (row.starts_at, row.ends_at))
            return (start, end) if start < end else None


class ModalPlant(Plant):
    """The same events, where the gateway also tracks, asks for modes, releases them and pulses."""

    # Verdicts are what takes the time here, and no kind of write has a bearing on them.
    change_premise = no_window_keeps_a_safe_that_a_fresh_verdict_refuses = None
    crews_mode = MAN

    @initialize(mode=st.sampled_from([MAN, AUTO, None]))
    def choose_what_crews_do_with_a_loop(self, mode):
        self.crews_mode = mode

    def new_rig(self, folder, hand_back, readbacks):
        return ModalRig(folder, hand_back)

    def teardown(self):
        """Each sequence ends with a hand-back and a stop, which call for every kind of write."""
        if hasattr(self, "stack"):
            with self.stack:
                self.close_by_command(0, "done")
                self.cycles(3)
                self.restart(0, "stop", "stays down", 0, True)

    @rule(mode=st.sampled_from([MAN, AUTO, RCAS]), position=st.sampled_from([None, 0.6]))
    def change_mode(self, mode, position):
        self.field.select(mode)
        if position and mode != RCAS:
            self.field.positions["steam"] = position
        self.cycles(2)

    @rule(how=st.sampled_from(["stop", "shadow", "shed"]))
    def let_go_and_take_again(self, how):
        if how == "stop":
            self.restart(0, "stop", None, 0, True)
        elif how == "shadow":
            self.switch(0, False)
            self.switch(0, True)
        else:
            self.field.has_sensor = False
            self.cycles(7)
            self.field.has_sensor = True
            self.cycles(2)

    @rule(write=st.sampled_from([("START", True), ("STOP", True), ("TARGET", RCAS)]))
    def lose_a_reply(self, write):
        self.field.loses_reply_to = write
        self.cycles(2)

    @invariant()
    def no_write_of_any_kind_has_reached_a_crew(self):
        """A gateway also writes as it stops, between cycles."""
        at_work = {crew.valve for crew in self.crews}
        for valve, tag, value in self.field.commands:
            assert valve not in at_work, f"a crew is on it, and its {tag} was set to {value}"
            SEEN[tag if tag in ("RSP", "tracking") else f"{tag} {value}"] += 1
        self.field.commands.clear()
        SEEN["a crew on a local loop"] += "steam" in at_work & self.field.denied
        SEEN["a crew on a motor"] += "electric" in at_work

    def check_writes(self):
        super().check_writes()
        self.no_write_of_any_kind_has_reached_a_crew()

    def start_crew(self, valve, window, end):
        if valve == "steam" and self.crews_mode is not None:
            self.field.select(self.crews_mode)
        super().start_crew(valve, window, end)

    @rule(count=st.sampled_from([1, 2, 6]))
    def cycles(self, count=1):
        self.no_write_of_any_kind_has_reached_a_crew()
        super().cycles(count)


@without_costs()
def run_sequences(machine, count, part):
    SEEN.clear()
    run_state_machine_as_test(
        seed(PARTS * int(os.environ.get("LEMPC_SEED", 0)) + part)(type("Seeded", (machine,), {})),
        settings=settings(
            max_examples=count // PARTS,
            stateful_step_count=6,
            phases=[Phase.generate],
            suppress_health_check=list(HealthCheck),
        ),
    )
    print(dict(SEEN))


@pytest.mark.long
@pytest.mark.timeout(0 if SEQUENCES > 1000 else 1800)
@pytest.mark.parametrize("part", range(PARTS))
def test_no_write_reaches_a_crew_and_nothing_is_safe_without_evidence(part):
    run_sequences(Plant, SEQUENCES, part)
    wanted = "crews", "writes beside a crew", "shown safe", "safe", "unsafe"
    assert min(SEEN[key] for key in wanted) >= SEQUENCES / 10


@pytest.mark.long
@pytest.mark.timeout(0 if SEQUENCES > 1000 else 1800)
@pytest.mark.parametrize("part", range(PARTS))
def test_no_request_release_pulse_or_tracking_reaches_a_crew(part):
    run_sequences(ModalPlant, SEQUENCES // 10, part)
    writes = "tracking", f"TARGET {RCAS}", f"TARGET {AUTO}", "START True", "STOP True"
    wanted = *writes, "a crew on a local loop", "a crew on a motor", "shown safe"
    assert min(SEEN[key] for key in wanted) >= SEQUENCES / 100
