"""the memory of a running gateway's processes, against the last release"""

import contextlib
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

import psutil

from benchmarks.bench import LEMPC, simulated_site
from benchmarks.old_release import RELEASE, TODAY, environment, released_tree
from gateway.views.terminal import print_table

_SECONDS = 120
"""How long a gateway is watched, with a sample each second."""
_AT_REST = 45
"""The last samples, whose median is what it holds once its designs and verdicts are made."""


def main() -> None:
    if not psutil.LINUX:
        print("Only Linux reports the proportional set size (PSS).")
        return
    with released_tree() as old:
        before, now = _measure(old), _measure(TODAY)
    rows = (
        [key, f"{before[key]:.0f}", f"{now[key]:.0f}", f"{now[key] / before[key]:.2f}"]
        for key in now
    )
    print_table(("the reactor, with its console", RELEASE, "now", "ratio"), rows)


def _measure(tree: Path) -> dict[str, float]:
    """It is controlled over OPC UA, with a window booked for the next day."""
    with simulated_site("reactor") as site, tempfile.TemporaryDirectory() as cache:
        place = {"cwd": site.path.parent, "env": environment(tree, cache)}
        booking = ["maintenance", "add", "site.toml", "cooler", "--start", "+24h", "--end", "+1h"]
        subprocess.run([*LEMPC, *booking], check=True, capture_output=True, **place)
        command = [*LEMPC, "run", "site.toml", "--mode", "control", "--console", "127.0.0.1:0"]
        with psutil.Popen(command, stderr=subprocess.PIPE, text=True, **place) as gateway:
            try:
                samples = [_sample(gateway) for _ in range(_SECONDS)]
            finally:
                gateway.terminate()
                _, told = gateway.communicate()
    assert "In control" in told, told
    columns = dict(zip(("processes", "PSS MB", "RSS MB"), zip(*samples, strict=True), strict=True))
    at_rest = {f"{name} at rest": statistics.median(x[-_AT_REST:]) for name, x in columns.items()}
    return at_rest | {f"{name} at most": max(values) for name, values in columns.items()}


def _sample(gateway: psutil.Process) -> tuple[int, float, float]:
    time.sleep(1)
    held = []
    for process in (gateway, *gateway.children(recursive=True)):
        with contextlib.suppress(psutil.NoSuchProcess):
            held.append(process.memory_full_info())
    return len(held), sum(each.pss for each in held) / 1e6, sum(each.rss for each in held) / 1e6
