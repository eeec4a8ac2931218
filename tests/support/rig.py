"""Gateways with their real cycle, store and database, on a clock and a plant of the test's.

No thread runs: a store does its background work when it is prompted.
"""

import asyncio
import contextlib
import functools
import math
import sqlite3
import tempfile
import time
import tomllib
from concurrent.futures import Future
from pathlib import Path
from unittest import mock

import numpy as np
import sqlalchemy as sa

from gateway.assembly.orders import Orders
from gateway.base.errors import LinkError
from gateway.connections.site.site import load_site
from gateway.connections.store.background import BackgroundStore
from gateway.connections.store.database import Database, DatabaseError
from gateway.connections.store.job import BackgroundJob
from gateway.connections.store.lease import Lease
from gateway.connections.store.local import open_spool
from gateway.control.design.conditions import Conditions
from gateway.cycle.calendar.verdicts import BackgroundVerdicts
from gateway.cycle.decide.controller import TimedController
from gateway.cycle.decide.designs import BackgroundDesigns
from gateway.cycle.decide.host import ControllerHost
from gateway.cycle.gateway import Gateway
from gateway.cycle.parts import Parts
from gateway.cycle.worker import InlineWorker
from gateway.maintenance.booking.bookings import Bookings
from gateway.maintenance.planner import Planner
from gateway.maintenance.verdicts.assessor import Assessor
from gateway.model import Reading, Standing, plant_from
from gateway.views.console.mailbox import Order, Switch
from gateway.views.console.overview import overview

# With steam out it can stay between 290 and 310 K, and with electric out between 290 and 330.
HEATERS = """
name = "{plant}"
estimation = {{ mismatch = false }}
economics = {{ profit = "T - 290 - 5 * {steam} - 10 * electric" }}
control = {{ period = {period}, horizon = 4, ready_margin = {margin} }}
states.T = {{ rate = "(290 - cold - T + 40 * {steam} + 20 * electric) / {lag}", initial = 320, min = 280, max = 335 }}
disturbances.cold = {{ initial = 0 }}

[inputs]
{steam} = {{ min = 0, max = 1, initial = 0.5, offline = 0, max_rate = {rate} }}
electric = {{ {electric} }}
"""  # noqa: E501
ELECTRIC = "min = 0, max = 1, initial = 0.5, offline = 0"
TAGS = """
[tags]
cold = "ns=2;s=cold"
T = "ns=2;s=T"
STEAM = "ns=2;s=steam"
electric = "ns=2;s=electric"
"""
NODES = ("steam", "electric")
ORIGIN = 1_900_000_000.0
_VERDICTS = {}


def heaters(plant="heaters", steam="steam", period=1.0, electric=ELECTRIC, more=""):
    scaled = {"lag": 2 * period, "margin": 4 * period, "rate": 0.5 / period}
    text = HEATERS.format(plant=plant, steam=steam, period=period, electric=electric, **scaled)
    return text + more


class Field:
    """What is true. The valves and the clock are the test's to meddle with."""

    def __init__(self):
        self.uptime, self.clock_error, self.is_reachable = 1000.0, 0.0, True
        self.temperature, self.heartbeat = 320.0, 0
        self.setpoints, self.positions = dict.fromkeys(NODES, 0.5), dict.fromkeys(NODES, 0.5)
        self.stuck, self.denied, self.writes = set(), set(), []
        self.cold, self.has_sensor, self.limits = 0.0, True, ()

    @property
    def true_time(self):
        return ORIGIN + self.uptime - 1000.0

    @property
    def time(self):
        return self.true_time + self.clock_error

    def advance(self, seconds):
        self.positions |= {n: self.setpoints[n] for n in NODES if n not in self.stuck | self.denied}
        settled = 290 - self.cold + 40 * self.positions["steam"] + 20 * self.positions["electric"]
        self.temperature += (settled - self.temperature) * -math.expm1(-seconds / 2)
        self.uptime += seconds


class _Link:
    def __init__(self, field, names, readbacks):
        self._field, self._nodes = field, dict(zip(names, NODES, strict=True))
        self._readbacks = readbacks

    def allow_writing(self):
        pass

    async def standing(self):
        if not (field := self._field).is_reachable:
            raise LinkError("The plant does not answer.")
        denied = frozenset(name for name, node in self._nodes.items() if node in field.denied)
        return Standing(field.time, field.uptime, denied=denied, heartbeat=field.heartbeat)

    async def read(self):
        field = self._field
        setpoints = np.array([field.setpoints[node] for node in NODES])
        positions = np.array([field.positions[n] if self._readbacks else np.nan for n in NODES])
        states = np.array([field.temperature if field.has_sensor else np.nan])
        values = states, np.array([field.cold]), setpoints, positions
        return Reading(await self.standing(), *values, limits=field.limits)

    async def write(self, setpoints, limits):
        for name, value in setpoints.items():
            self._field.setpoints[self._nodes[name]] = value
            self._field.writes.append((self._nodes[name], value))
        return dict(setpoints), {}

    async def beat(self, last):
        self._field.heartbeat += 1
        return self._field.heartbeat


def _remembering(judge):
    """Sequences of events keep coming to the same premises, which are judged only once."""

    def remembered(planner, outage, premises, **options):
        present, forecast = premises.present, premises.present.forecast
        values = present.state, present.positions, present.disturbances
        key = (
            *(planner, outage, options.get("alone"), tuple(premises.booked), present.time),
            *(present.out, present.outages, present.limits, premises.designed_for),
            *(premises.knowledge, premises.lost_sensors, premises.hindrance),
            *(premises.is_controlled, premises.outlook.fault, tuple(premises.in_force.items())),
            tuple(np.concatenate(values).round(3)),
            forecast and (forecast.times.tobytes(), forecast.values.tobytes()),
        )
        if key not in _VERDICTS:
            _VERDICTS[key] = judge(planner, outage, premises, **options | {"offer_delay": None})
        return _VERDICTS[key]

    return remembered


@contextlib.contextmanager
def without_costs():
    """Pricing a window is much of a verdict's work, and has no bearing on whether it is safe."""
    unpriced = mock.patch.object(Assessor, "_added_cost", return_value=None)
    with unpriced, mock.patch.dict(_VERDICTS):
        yield


@functools.cache
def _brains(steam, electric, more=""):
    text = heaters(steam=steam, electric=electric, more=more)
    planner = Planner(plant_from(tomllib.loads(text)).file)
    host = ControllerHost(planner.plant.file, planner.solvers)
    planner.library(Conditions.nominal(planner.plant))
    return InlineWorker(planner), planner, InlineWorker(host), planner.first_design()


class Station:
    """One machine, with its own site file and state folder."""

    def __init__(self, rig, name):
        self._rig, self.name, self.folder = rig, name, rig.folder / name
        self.gateway, self.notices, self._jobs = None, [], []

    def start(self, control=True):
        rig, self._stack = self._rig, contextlib.ExitStack()
        site = self.site = rig.write_site(self.folder)
        database, plant = self._stack.enter_context(Database(site)), site.plant

        def new_lease():
            return Lease(database, plant.name, self.name, 3, time.monotonic)

        lease, link = new_lease() if control else None, rig.link_to(site)
        rig.starting = self._jobs = []
        spool = self._stack.enter_context(open_spool(site))
        self._store = BackgroundStore(site, database, spool, lease).__enter__()
        worker, _, host, design = _brains(rig.steam, rig.electric, rig.more)
        parts = Parts(
            link,
            self._store,
            TimedController(plant, host, None),
            BackgroundDesigns(plant, worker, design),
            BackgroundVerdicts(plant, worker),
            lease,
            site.file.policy,
            planner=worker,
            forecasts=self._store.forecasts,
            notify=self.notices.append,
        )
        self.gateway = Gateway(plant, parts)
        self._orders = Orders(plant.name, self.gateway, link, self._store, new_lease)

    def step(self):
        self._rig.loop.run_until_complete(self.gateway.step())
        self.work("_report", "_deliver", "write_folder")

    def work(self, *only):
        for job in self._jobs:
            if not only or job._job.__name__ in only:
                job.prompt()

    def switch(self, control):
        self._rig.starting = self._jobs
        self._orders.obey(Order(0, "the operator", Switch(control)))
        self.work()

    def stop(self):
        self._rig.loop.run_until_complete(self.gateway.release_loops())
        getattr(self.gateway, "stop", lambda: None)()
        self._rig.starting = []
        self._store.__exit__()
        self.kill()

    def kill(self):
        self._stack.close()
        self.gateway = None

    @property
    def overview(self):
        return overview(self.site.plant, self.gateway.snapshot())

    @property
    def alarms(self):
        return {alarm.subject: alarm.message for alarm in self.overview.alarms}

    @property
    def safe(self):
        """The valves that its console calls safe to isolate."""
        return {self._rig.node(w.actuator) for w in self.overview.windows if w.safe_to_isolate}


class Rig:
    electric, tags = ELECTRIC, TAGS
    more = ""
    """Further tables of the plant file."""

    def __init__(self, folder, database=None, hand_back=None, readbacks=True, policy=""):
        self.folder, self.field, self.readbacks = Path(folder).resolve(), Field(), readbacks
        self.url = database or f"sqlite:///{self.folder.as_posix()}/site.db"
        self._policy = f'hand_back = "{hand_back}"\n{policy}' if hand_back else policy
        self.plant, self.steam, self.database_is_up = "heaters", "steam", True
        self.stations, self.starting = [Station(self, name) for name in "ab"], []
        self.loop, self._stack = asyncio.new_event_loop(), contextlib.ExitStack()

    def __enter__(self):
        rig, plain_transaction = self, Database.transaction

        def transaction(database):
            if not rig.database_is_up:
                raise DatabaseError("The database is down.")
            return plain_transaction(database)

        def prompt(job):
            if not (job.is_busy or job._stopping):
                job._attempt()
            (done := Future()).set_result(None)
            return done

        def start(job):
            # Summaries have no bearing on this.
            if job._job.__name__ != "tidy":
                rig.starting.append(job)

        for patch in (
            mock.patch.object(Database, "transaction", transaction),
            mock.patch.multiple(BackgroundJob, prompt=prompt, start=start, join=lambda _: None),
            mock.patch.multiple(
                time, monotonic=lambda: rig.field.uptime, time=lambda: rig.field.time
            ),
            mock.patch("os.fsync"),
            mock.patch.object(Planner, "judge", _remembering(Planner.judge)),
        ):
            self._stack.enter_context(patch)
        sa.event.listen(sa.Engine, "connect", _never_wait_for_the_disk)
        self._stack.callback(sa.event.remove, sa.Engine, "connect", _never_wait_for_the_disk)
        if self.url.startswith("sqlite"):
            (self.folder / "site.db").write_bytes(_empty_database())
        return self

    def __exit__(self, *_):
        for station in self.running:
            station.kill()
        self._stack.close()
        self.loop.close()

    @property
    def running(self):
        return [station for station in self.stations if station.gateway]

    def run(self, periods=1):
        for _ in range(periods):
            self.field.advance(1.0)
            for station in self.running:
                station.work("_renew", "renew")
                station.step()

    def link_to(self, site):
        return _Link(self.field, site.plant.inputs.names, self.readbacks)

    def node(self, name):
        return "steam" if name in ("steam", "vapour") else name

    def write_site(self, folder):
        folder.mkdir(exist_ok=True)
        settings = self.url, self._policy, self.electric, self.tags, self.more
        return _site(folder, self.plant, self.steam, *settings)

    @property
    def site(self):
        return self.write_site(self.stations[0].folder)

    @contextlib.contextmanager
    def bookings(self, who="the planner"):
        with Database(site := self.site) as database:
            planner = _brains(self.steam, self.electric, self.more)[1]
            bookings = Bookings(site, database, who, planner)
            bookings._knowledge.clock_offset = 0.0
            yield bookings

    def lose_database(self):
        for path in self.folder.glob("site.db*"):
            path.unlink()


def _never_wait_for_the_disk(connection, _):
    if isinstance(connection, sqlite3.Connection):
        connection.execute("PRAGMA synchronous=OFF")


@functools.cache
def _empty_database():
    with tempfile.TemporaryDirectory() as folder:
        with Database(_site(Path(folder), "heaters", "steam", "sqlite:///site.db", "")):
            pass
        return Path(folder, "site.db").read_bytes()


@functools.lru_cache(maxsize=8)
def _site(folder, plant, steam, url, policy, electric=ELECTRIC, tags=TAGS, more=""):
    (folder / "plant.toml").write_text(heaters(plant, steam, electric=electric, more=more))
    (folder / "site.toml").write_text(
        f'plant = "plant.toml"\ndatabase = "{url}"\n'
        f"[policy]\nlease = 3\nresume_cycles = 1\n{policy}\n"
        f"{tags.replace('STEAM', steam)}"
    )
    return load_site(folder / "site.toml")
