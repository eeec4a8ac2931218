"""a million recorded cycles: a day's trend, and the memory of an export"""

import dataclasses
import os
import statistics
import subprocess
import tempfile
import time
import urllib.request
from functools import partial
from pathlib import Path

import psutil

from benchmarks.bench import LEMPC
from gateway.base.instants import from_seconds
from gateway.connections.site.site import Site, load_site
from gateway.connections.store.database import Database
from gateway.connections.store.housekeeping import Housekeeper
from gateway.connections.store.schema import cycles
from gateway.cycle.worker import ProcessWorker
from gateway.simulation.simulate import Scenario, simulate
from gateway.views.console.host import Addresses, Host
from gateway.views.console.settings import console_settings

CYCLES = 1_000_000
_ORIGIN = 1_700_000_000
_DAY = 86_400
_BATCH = 10_000


def main() -> None:
    for plant in ("reactor", "benzene"):
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "site.toml").write_text(f'plant = "{plant}"')
            site = load_site(Path(folder, "site.toml"))
            with Database(site) as database, ProcessWorker(partial(Host, site)) as console:
                _fill(site, database)
                wanted = Addresses(console_settings(site, "0"), None)
                got = console.submit(Host.start, wanted).result().console
                assert got is not None
                trend_ms = partial(_trend_ms, got.url(got.port or 0))
                unsummarized, began = trend_ms(_DAY), time.perf_counter()
                Housekeeper(database, plant, None).summarize()
                print(
                    f"{plant}: summarized in {time.perf_counter() - began:.0f} s; a day's trend "
                    f"{trend_ms(_DAY):.0f} ms ({unsummarized:.0f} ms before that), three hours' "
                    f"{trend_ms(10_800):.0f} ms, "
                    f"the whole {trend_ms(CYCLES * site.plant.period):.0f} ms"
                )
            peaks = (_export_peak(site, count) for count in (CYCLES // 100, CYCLES))
            print(
                "  export peaks at {:.0f} MB for a hundredth, and {:.0f} MB for all".format(*peaks)
            )


def _fill(site: Site, database: Database) -> None:
    """With the cycles of a real run, over and over."""
    period = site.plant.period
    samples = list(map(dataclasses.asdict, simulate(site.plant, Scenario(40 * period)).cycles))
    for first in range(0, CYCLES, _BATCH):
        rows = []
        for number in range(first, first + _BATCH):
            when = from_seconds(_ORIGIN + number * period)
            stamps = {"time": when, "recorded_at": when, "uid": f"{number:032x}"}
            rows.append(samples[number % len(samples)] | stamps)
        with database.transaction() as connection:
            connection.execute(cycles.insert(), rows)


def _trend_ms(console: str, span: float) -> float:
    """Every variable, over HTTP. The median of five different spans."""
    times = []
    for start in range(_ORIGIN, _ORIGIN + 5 * _DAY, _DAY):
        query = "start={:%FT%TZ}&end={:%FT%TZ}".format(*map(from_seconds, (start, start + span)))
        began = time.perf_counter()
        with urllib.request.urlopen(f"{console}api/trends?{query}") as answer:
            answer.read()
        times.append(1000 * (time.perf_counter() - began))
    return statistics.median(times)


def _export_peak(site: Site, count: int) -> float:
    end = from_seconds(_ORIGIN + count * site.plant.period).isoformat()
    command = [*LEMPC, "history", "export", str(site.path), "--csv", os.devnull, "--end", end]
    export, peak = psutil.Popen(command, stderr=subprocess.DEVNULL), 0
    while export.poll() is None:
        peak = max(peak, export.memory_info().rss)
        time.sleep(0.05)
    assert export.returncode == 0
    return peak / 1e6
