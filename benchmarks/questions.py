"""A planner's requests, each of which can be put to today's code or to release 9260f30.

As a program, this times the requests that it is given, as JSON with the most seconds for each. It
imports whichever version is on the path.
"""

import contextlib
import csv
import json
import multiprocessing
import os
import signal
import sys
import tempfile
import time
import tomllib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path

from gateway.connections.site.site import load_site
from gateway.connections.store.database import Database
from gateway.control.design.conditions import Conditions
from gateway.maintenance.booking.bookings import Bookings
from gateway.maintenance.planner import Planner
from gateway.maintenance.timetable.proposal import propose
from gateway.maintenance.timetable.search import Job
from gateway.model import Forecast, Outage, Plant, load_plant, plant_from

_PLANTS = Path(__file__).parent / "plants"
_CONFIG = Path(__file__).parents[1] / "config"
_MODELS = Path(__file__).parent / "models"
_PUMPS = _MODELS / "three_pumps.toml"
_HOUR = 3600.0
_DAY = 24 * _HOUR

Request = Callable[[], bool]
"""Puts a question to a new planner, and returns whether the window is safe."""


@dataclass(frozen=True)
class Timing:
    """The processor's seconds for a request. With no answer, they are those of the cap."""

    safe: bool | None
    to_answer: float
    in_all: float | None = None
    """The seconds until the cost or the offers were known too, if they were waited for."""


def timed(request: Request, cap: float, *, in_all: bool = True) -> Timing:
    """Time a request in a process of its own, with an empty cache and at most `cap` seconds."""
    context = multiprocessing.get_context("fork")
    news, sender = context.Pipe(duplex=False)
    timing = Timing(None, cap)
    with tempfile.TemporaryDirectory() as cache, news:
        process = context.Process(target=_answer, args=(request, cap, cache, sender))
        process.start()
        sender.close()
        with contextlib.suppress(EOFError):
            timing = Timing(*news.recv())
            while in_all:
                timing = replace(timing, in_all=news.recv()[1])
        process.kill()
        process.join()
    if timing.safe is None and process.exitcode != -signal.SIGPROF:
        raise RuntimeError("The request failed.")
    return timing


def _answer(request: Request, cap: float, cache: str, sender: Connection) -> None:
    """Send the first answer with its time, and then the last. The timer ends the process."""
    os.environ["LEMPC_CACHE_DIR"] = cache
    signal.setitimer(signal.ITIMER_PROF, cap)
    began = time.process_time()
    answers: list[bool] = []

    def tell(is_safe: bool) -> None:
        if not answers:
            sender.send((is_safe, time.process_time() - began))
        answers.append(is_safe)

    with _telling_early(tell):
        is_safe = request()
    tell(is_safe)
    assert set(answers) == {is_safe}
    sender.send((is_safe, time.process_time() - began))


@contextlib.contextmanager
def _telling_early(tell: Callable[[bool], None]) -> Iterator[None]:
    """Pass on an answer that comes ahead of its verdict. The release gives none."""
    try:
        from gateway.maintenance.onlooker import Onlooker, watched_by
    except ImportError:
        yield
        return

    class Listener(Onlooker):
        def __setattr__(self, name: str, value: object) -> None:
            super().__setattr__(name, value)
            if name == "answer" and self.answer:
                tell(self.answer.safe)

    with watched_by(Listener()):
        yield


def is_safe(
    plant: Plant, window: Outage, booked: Sequence[Outage] = (), forecast: Forecast | None = None
) -> bool:
    """Return the verdict of a new planner, for a plant in normal operation at time zero."""
    planner = Planner(plant.file)
    conditions = Conditions.nominal(plant)
    present = replace(planner.settled(0.0, conditions), forecast=forecast)
    return planner.verdict(window, booked, present, conditions).safe


def _forecast(plant: Plant, path: Path, begin: float = 0.0, days: int = 9) -> Forecast:
    """Return the first day of a file's rows, repeated from the time `begin`."""
    with path.open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if float(row["time"]) < _DAY]
    series = {
        index: {
            begin + day * _DAY + float(row["time"]): float(row[name])
            for day in range(days)
            for row in rows
        }
        for index, name in enumerate(plant.disturbances.names)
    }
    return Forecast.of(series, len(plant.nominal))


def _five_hours(name: str, actuator: str, start: float) -> bool:
    plant = load_plant(_PLANTS / f"outside/{name}.toml")
    forecast = _forecast(plant, _PLANTS / f"outside/{name}.csv", days=4)
    return is_safe(plant, Outage(actuator, start, start + 5 * _HOUR), forecast=forecast)


def _ph_loop() -> bool:
    return is_safe(load_plant(_MODELS / "ph.toml"), Outage("lime", _DAY, _DAY + _HOUR))


def _beside_daily_windows(count: int) -> bool:
    """The new window is on the day after the last of them."""
    starts = [(2 + day) * _DAY for day in range(count + 1)]
    *booked, new = [Outage("pump", start, start + 4 * _HOUR) for start in starts]
    return is_safe(load_plant(_CONFIG / "reservoir.toml"), new, booked)


def _with_ranges() -> bool:
    """The reservoir has no region without its pump."""
    data = tomllib.loads((_CONFIG / "reservoir.toml").read_text(encoding="utf-8"))
    data["uncertainty"] = {"area": "10%"}
    return is_safe(plant_from(data), Outage("pump", 2 * _DAY, 2 * _DAY + 4 * _HOUR))


def _on_three_pumps() -> bool:
    plant = load_plant(_PUMPS)
    window = Outage("big", 3 * _DAY, 3 * _DAY + 4 * _HOUR)
    return is_safe(plant, window, forecast=_forecast(plant, _CONFIG / "pumps.csv"))


def _week_for_one_job() -> bool:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "site.toml")
        path.write_text(f"plant = {json.dumps(str(_PUMPS))}\n", encoding="utf-8")
        site = load_site(path, tags_needed=False)
        with Database(site) as database:
            bookings = Bookings(site, database)
            now = bookings.now // 1
            forecast = _forecast(site.plant, _CONFIG / "pumps.csv", now).filled(site.plant.nominal)
            job = Job("big", 4 * _HOUR, now + _DAY, now + 8 * _DAY)
            return propose(bookings, [job], 1, forecast).verdicts[0].safe


REQUESTS: dict[str, Request] = {
    "five hours on chillers": partial(_five_hours, "chillers", "running", 10 * _HOUR),
    "a pH loop": _ph_loop,
    "five hours on house": partial(_five_hours, "house", "pump", 4 * _HOUR),
    "reservoir, beside 0": partial(_beside_daily_windows, 0),
    "reservoir, beside 10": partial(_beside_daily_windows, 10),
    "reservoir, beside 1000": partial(_beside_daily_windows, 1000),
    "reservoir, with ranges": _with_ranges,
    "three pumps, a window": _on_three_pumps,
    "three pumps, a week for one job": _week_for_one_job,
}

if __name__ == "__main__":
    caps = json.loads(sys.argv[1])
    print(json.dumps({name: vars(timed(REQUESTS[name], cap)) for name, cap in caps.items()}))
