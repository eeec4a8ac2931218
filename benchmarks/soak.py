"""100,000 cycles over OPC UA, with a window every 5,000"""

import subprocess
import sys
import time

import psutil
import sqlalchemy as sa

from benchmarks.bench import LEMPC, simulated_site
from gateway.connections.site.site import Site
from gateway.connections.store.calendar import Calendar
from gateway.connections.store.database import Database
from gateway.connections.store.schema import cycles
from gateway.model import Outage
from gateway.views.terminal import print_table

CYCLES = 100_000
_WINDOW_EVERY = 5_000
_SAMPLES = 10


def main() -> None:
    with simulated_site("reactor", "--lockstep", "--speed", "1e4") as site:
        _soak(site)


def _soak(site: Site) -> None:
    rows = []
    with Database(site) as database:
        for start in range(_WINDOW_EVERY // 2, CYCLES, _WINDOW_EVERY):
            opens = round(time.time()) + start
            Calendar(database, site.plant).add(Outage("cooler", opens, opens + 300))
        command = [
            *LEMPC,
            "run",
            str(site.path),
            "--mode",
            "control",
            "--duration",
            str(CYCLES + 500),
        ]
        gateway = psutil.Popen(command, stderr=subprocess.DEVNULL)
        while len(rows) < _SAMPLES and gateway.poll() is None:
            time.sleep(0.5)
            with database.transaction() as connection:
                done = connection.scalar(sa.select(sa.func.max(cycles.c.id))) or 0
            if done >= (len(rows) + 1) * CYCLES / _SAMPLES:
                family = [gateway, *gateway.children()]
                megabytes = [round(each.memory_info().rss / 1e6, 1) for each in family]
                handles = sum(
                    each.num_handles() if psutil.WINDOWS else each.num_fds() for each in family
                )
                rows.append(
                    [
                        done,
                        megabytes[0],
                        round(sum(megabytes[1:]), 1),
                        handles,
                        gateway.num_threads(),
                    ]
                )
                print(*rows[-1], file=sys.stderr)
        gateway.wait()
    print_table(("cycles", "gateway MB", "workers MB", "handles", "threads"), rows)
