"""One closed-loop run in a process of its own, with an empty cache, in processor time."""

import contextlib
import os
import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import psutil

from benchmarks.old_release import TODAY, call_in
from gateway.control.solver.stages import Stages, lay_out
from gateway.cycle.decide.controller import TimedController
from gateway.model import Array, Integrator, Motion, Outage, Plant, Situation, plant_from

OURS, OURS_INTERPRETED = "lempc", "lempc, no compiler"
DO_MPC, CASADI, FATROP = "do-mpc", "CasADi, Ipopt", "CasADi, fatrop"

# Windows counts processor time in ticks of 16 ms, which is longer than a step.
_seconds = time.perf_counter if os.name == "nt" else time.process_time


@dataclass(frozen=True)
class Timing:
    median_ms: float
    """From the measurement to the move."""
    whole_ms: float
    """The median of a step together with the work that is done for it before its measurement."""
    step_ms: tuple[float, ...]
    profit: float
    """The mean along the CVODES plant."""
    excess: float
    """The furthest that a state went beyond a limit, as a share of its scale."""
    fallbacks: int
    set_up_s: float
    """All that comes before the first move, by the wall clock: for us, design and verdicts too."""
    peak_mb: float

    @property
    def worst_ms(self) -> float:
        return max(self.step_ms)

    @property
    def worst_in_medians(self) -> float:
        return self.worst_ms / float(np.median(self.step_ms))


def measure(
    contender: str,
    data: dict[str, Any],
    steps: int,
    outages: Sequence[Outage] = (),
    tree: Path = TODAY,
) -> Timing:
    # An object would be pickled under its class's path of today, which the release may not have.
    windows = [(each.actuator, each.start, each.end, each.rest) for each in outages]
    return call_in(tree, _measure_here, contender, data, steps, windows)


def compare(*entries: tuple[Any, ...], rounds: int = 3) -> list[Timing]:
    """The entries take turns, and each keeps its best round: a shared machine's speed drifts."""
    results = [[measure(*entry) for entry in entries] for _ in range(rounds)]
    return [_best(column) for column in zip(*results, strict=True)]


def _best(rounds: Sequence[Timing]) -> Timing:
    """Every round takes the same steps, so a step that is slow in only some was disturbed."""
    least = np.min([each.step_ms for each in rounds], axis=0)
    return replace(min(rounds, key=lambda each: each.whole_ms), step_ms=tuple(least.tolist()))


def _measure_here(
    contender: str, data: dict[str, Any], steps: int, windows: Sequence[tuple[Any, ...]]
) -> Timing:
    outages = [Outage(name, start, end, rest=rest) for name, start, end, rest in windows]
    with tempfile.TemporaryDirectory() as cache:
        os.environ["LEMPC_CACHE_DIR"] = cache
        os.environ["LEMPC_COMPILE"] = "0" if contender == OURS_INTERPRETED else "1"
        plant = plant_from(data)
        run = _run_ours if contender in (OURS, OURS_INTERPRETED) else _run_rival
        with _timing_our_steps() as spent:
            motions, fallbacks, set_up = run(contender, plant, steps, outages, spent)
    before, after = 1000 * np.array(spent).T
    return Timing(
        median_ms=float(np.median(after)),
        whole_ms=float(np.median(before + after)),
        step_ms=tuple(after.tolist()),
        profit=float(np.mean([motion.mean_profit for motion in motions])),
        excess=max(0.0, *(float(plant.limit_excess(motion.path).max()) for motion in motions)),
        fallbacks=fallbacks,
        set_up_s=set_up,
        peak_mb=_peak_bytes() / 1e6,
    )


Spent = list[tuple[float, float]]
"""For each step, the seconds before its measurement and after it."""


@contextlib.contextmanager
def _timing_our_steps() -> Iterator[Spent]:
    prepare, decide = TimedController.prepare, TimedController.decide
    spent: Spent = []
    preparing = 0.0

    def timed_prepare(*arguments: Any) -> None:
        nonlocal preparing
        began = _seconds()
        prepare(*arguments)
        preparing = _seconds() - began

    async def timed_decide(*arguments: Any) -> Any:
        began = _seconds()
        decision = await decide(*arguments)
        spent.append((preparing, _seconds() - began))
        return decision

    with mock.patch.multiple(TimedController, prepare=timed_prepare, decide=timed_decide):
        yield spent


def _run_ours(
    _: str, plant: Plant, steps: int, outages: Sequence[Outage], __: Spent
) -> tuple[list[Motion], int, float]:
    from gateway.simulation.simulate import Scenario, simulate

    times = [time.perf_counter()]
    scenario = Scenario(steps * plant.period, [outage.booking for outage in outages])
    run = simulate(plant, scenario, lambda _: times.append(time.perf_counter()))
    fallbacks = sum(cycle.result != "optimizer" for cycle in run.cycles)
    return [period.motion for period in run.periods], fallbacks, times[1] - times[0]


def _run_rival(
    contender: str, plant: Plant, steps: int, outages: Sequence[Outage], spent: Spent
) -> tuple[list[Motion], int, float]:
    from benchmarks.rivals import casadi_policy, do_mpc_policy, fatrop_policy

    began = time.perf_counter()
    policy = {DO_MPC: do_mpc_policy, CASADI: casadi_policy, FATROP: fatrop_policy}[contender](plant)
    set_up, integrator = time.perf_counter() - began, Integrator(plant)
    state, inputs, motions = plant.states.initial, plant.inputs.initial, []
    for now in np.arange(steps) * plant.period:
        stages = stages_at(plant, now, state, inputs, outages)
        began = _seconds()
        inputs = stages.admit(policy(state, stages.lower, stages.upper))
        spent.append((0.0, _seconds() - began))
        motions.append(integrator.advance(state, inputs, plant.nominal, plant.period))
        state = motions[-1].end
    return motions, 0, set_up


def stages_at(
    plant: Plant, now: float, state: Array, inputs: Array, outages: Sequence[Outage]
) -> Stages:
    unfinished = tuple(outage for outage in outages if now < outage.end)
    out = frozenset(outage.actuator for outage in unfinished if outage.start <= now)
    durations = np.full(plant.file.control.horizon, plant.period)
    return lay_out(plant, Situation(now, state, plant.nominal, inputs, out, unfinished), durations)


def _peak_bytes() -> int:
    if os.name == "nt":
        return psutil.Process().memory_info().peak_wset
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if psutil.MACOS else 1024)
