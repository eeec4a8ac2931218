"""verdicts on a long window, on a planner's requests against release 9260f30, and on the corpus"""

import io
import json
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from functools import partial
from pathlib import Path

from benchmarks import questions
from benchmarks.corpus import Case, cases
from benchmarks.questions import REQUESTS, Timing, is_safe, timed
from gateway.control.design.conditions import Conditions
from gateway.maintenance.planner import Planner
from gateway.model import Outage, Plant, load_plant
from gateway.views.terminal import print_table
from plant_sim.script import series_of

_HOUR, _WEEK = 3600.0, 7 * 86400.0
_RELEASE = "9260f30"
_MOST_SECONDS = 120.0
"""The processor's seconds after which a request is given up. The release never ends some."""
_CORPUS_RATIO = 5
"""A verdict on a plant of the corpus is quick if it takes at most this many of the reactor's."""


def main() -> None:
    long_windows()
    print()
    requests()
    print()
    corpus()


def long_windows() -> None:
    """Print the seconds for a window of an hour and for one of a week."""
    for name, actuator in (("reactor", "cooler"), ("benzene", "Q1"), ("column", "reflux")):
        plant = load_plant(name)
        rounds = [
            [_seconds(plant, actuator, length) for length in (_HOUR, _WEEK)] for _ in range(3)
        ]
        hour, week = map(min, zip(*rounds, strict=True))
        print(f"{name}: {hour:.2f} s and {week:.2f} s, {week / hour:.1f} times")


def requests() -> None:
    """Print the seconds until each request is answered, by the release and now."""
    now = {name: timed(request, _MOST_SECONDS) for name, request in REQUESTS.items()}
    then = _by_the_release()
    ratios = {name: then[name].to_answer / now[name].to_answer for name in now}
    print_table(
        ("seconds", _RELEASE, "answer now", "ratio", "with cost or offers"),
        (
            [name, _shown(then[name]), _shown(each), f"{ratios[name]:.1f}", _in_all(each)]
            for name, each in now.items()
        ),
    )
    before, after = (sum(each.to_answer for each in run.values()) for run in (then, now))
    mean = statistics.geometric_mean(ratios.values())
    print(f"All together: at least {before / after:.1f} times sooner. Geometric mean: {mean:.1f}.")
    for slow, quick in (
        ("reservoir, beside 1000", "reservoir, beside 10"),
        ("three pumps, a week for one job", "three pumps, a window"),
    ):
        ratio = (now[slow].in_all or _MOST_SECONDS) / (now[quick].in_all or _MOST_SECONDS)
        print(f"{slow}: {ratio:.1f} times {quick}")


def corpus() -> None:
    """Print how many of the corpus's windows are answered about as soon as the reactor's."""
    window = Outage("cooler", _WEEK, _WEEK + _HOUR)
    on_reactor = partial(is_safe, load_plant("reactor"), window)
    reactor = statistics.median(timed(on_reactor, _MOST_SECONDS).to_answer for _ in range(3))
    cap = _CORPUS_RATIO * reactor
    found = {case.path.stem: timed(partial(_on, case), cap, in_all=False) for case in cases()}
    slow = [name for name, each in found.items() if each.safe is None]
    median = statistics.median(each.to_answer for each in found.values())
    print(f"The reactor is answered in {reactor:.2f} s, and the corpus's median in {median:.2f} s.")
    print(f"{len(found) - len(slow)} of {len(found)} take at most {_CORPUS_RATIO} times as long.")
    print(f"Slower: {', '.join(slow) or 'none'}")


def _on(case: Case) -> bool:
    plant, scenario = case.load()
    forecast = plant.forecast(series_of(plant, scenario.changes))
    return is_safe(plant, scenario.outages[0], forecast=forecast)


def _by_the_release() -> dict[str, Timing]:
    with tempfile.TemporaryDirectory() as tree:
        archive = subprocess.check_output(
            ["git", "archive", _RELEASE], cwd=Path(__file__).parents[1]
        )
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(tree, filter="data")
        caps = json.dumps(dict.fromkeys(REQUESTS, _MOST_SECONDS))
        command = [sys.executable, "-P", questions.__file__, caps]
        told = subprocess.check_output(command, cwd=tree, env=os.environ | {"PYTHONPATH": tree})
    return {name: Timing(**fields) for name, fields in json.loads(told).items()}


def _shown(timing: Timing) -> str:
    if timing.safe is None:
        return f"over {timing.to_answer:.0f}"
    return f"{timing.to_answer:.1f}, {'yes' if timing.safe else 'no'}"


def _in_all(timing: Timing) -> str:
    return f"{timing.in_all:.1f}" if timing.in_all else f"over {_MOST_SECONDS:.0f}"


def _seconds(plant: Plant, actuator: str, length: float) -> float:
    """By a planner that has rehearsed nothing yet."""
    planner, conditions = Planner(plant.file), Conditions.nominal(plant)
    present, began = planner.settled(0.0, conditions), time.perf_counter()
    assert planner.verdict(Outage(actuator, _WEEK, _WEEK + length), [], present, conditions).safe
    return time.perf_counter() - began
