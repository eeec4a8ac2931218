"""plants that nobody here chose, against the best run with foresight

Each folder of benchmarks/plants is a round. Its cases.toml gives each plant's run and window.
"""

import time
import tomllib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from gateway.base.errors import GatewayError, UnsafeError
from gateway.base.event_log import silence_events
from gateway.cli.scenario_options import changes_of
from gateway.model import Plant, load_plant
from gateway.simulation.bound.comparison import beside
from gateway.simulation.bound.course import Course
from gateway.simulation.bound.search import BestRun, NoBoundError, best_run
from gateway.simulation.simulate import Run, Scenario, simulate

PLANTS = Path(__file__).parent / "plants"
_LEAST_SHARE = 0.9
"""A run is right with this share of the best run's gain over standing still."""
_MOST_LOSS = 0.03
"""It is also right if it loses no more than this share of the best run's profit."""
_MOST_RATIO = 1.25
"""A window is right if it costs no more than this many times the least possible."""
_RESOLUTION = 1e-3
"""A window is also right if it costs less than this share of the best run's profit above the
least. One that could be free has no ratio."""
_ROUNDING = 1e-7
"""A cost below this share of the profit's scale is the solvers' tolerance, and is shown as zero."""
_NOISE = 0.002
"""The noise, as a share of each scale, of the sensors of a plant whose file gives none."""
_SEED = 1


@dataclass(frozen=True)
class Case:
    """A plant of the corpus, and the run with a window that it is judged on."""

    path: Path
    industry: str
    duration: float
    window: tuple[str, float, float]
    forecast: str | None = None

    def load(self) -> tuple[Plant, Scenario]:
        """Return the plant and the scenario."""
        plant = load_plant(self.path)
        forecast = self.path.with_name(self.forecast) if self.forecast else None
        changes = changes_of(plant, None, forecast)
        outages = [plant.outage(*self.window)]
        return plant, Scenario(self.duration, outages, changes=changes, foreseen=bool(changes))


@dataclass(frozen=True)
class Mark:
    """One cell of the table."""

    text: str
    is_right: bool = False

    def __str__(self) -> str:
        return self.text if self.is_right else f"**{self.text}**"


def cases() -> Iterator[Case]:
    """Yield every case, round by round."""
    for index in sorted(PLANTS.glob("*/cases.toml")):
        for name, keys in tomllib.loads(index.read_text(encoding="utf-8")).items():
            yield Case(index.with_name(f"{name}.toml"), **keys)


def case_named(name: str) -> Case:
    """Return the case of one plant."""
    return next(case for case in cases() if case.path.stem == name)


def choices() -> set[str]:
    """Return the names of the rounds and the plants, by which a part of the corpus is picked."""
    return {name for case in cases() for name in (case.path.parent.name, case.path.stem)}


def main(picked: Sequence[str] = ()) -> None:
    silence_events()
    marked = "Exact | Noisy | Window | Noisy window | Bare"
    print(f"| Round | Plant | Industry | {marked} | Right | Seconds |")
    print("| --- " * 10 + "|")
    results = []
    for case in cases():
        names = case.path.parent.name, case.path.stem
        if picked and set(picked).isdisjoint(names):
            continue
        started = time.process_time()
        marks = judge(case)
        results.append(all(mark.is_right for mark in marks))
        seconds = f"{time.process_time() - started:.0f}"
        cells = *names, case.industry, *map(str, marks), "yes" if results[-1] else "no", seconds
        print(f"| {' | '.join(cells)} |", flush=True)
    print(f"\n{sum(results)} of {len(results)} are right. What is wrong is in bold.")
    print("A run shows its share of the best run's gain over standing still, and its loss.")
    print("A window shows its cost, and the least for a window that could be called safe.")
    print("Bare is the least with no hand-over and no room for an overrun. All three are money.")


def judge(case: Case) -> list[Mark]:
    """Return the marks of the exact and the noisy run, of each with the window, and the bare."""
    plant, booked = case.load()
    free = replace(booked, outages=())
    sensors = (plant, None), (_with_noise(plant), _SEED)
    runs = [_run(each, replace(free, noise_seed=seed)) for each, seed in sensors]
    rides = [_run(each, replace(booked, noise_seed=seed)) for each, seed in sensors]
    best = _best(plant, free, runs[0])
    if isinstance(best, Mark):
        return [each if isinstance(each, Mark) else best for each in (*runs, *rides, best)]
    best_ride = _best_safe(plant, booked, rides[0])
    bare = _best(plant, booked, rides[0])
    marks = [run if isinstance(run, Mark) else _earning(run, best) for run in runs]
    marks += [_cost(*pair, best, best_ride) for pair in zip(runs, rides, strict=True)]
    shown = bare.text if isinstance(bare, Mark) else _money(plant, booked, _least(best, bare))
    return [*marks, Mark(shown, is_right=True)]


def _with_noise(plant: Plant) -> Plant:
    if plant.noise.any():
        return plant
    noise = plant.states.named(_NOISE * plant.state_scale)
    states = {
        name: spec.model_copy(update={"noise": noise[name]})
        for name, spec in plant.file.states.items()
    }
    return Plant(plant.file.model_copy(update={"states": states}))


def _run(plant: Plant, scenario: Scenario) -> Run | Mark:
    try:
        return simulate(plant, scenario)
    except UnsafeError:
        return Mark("refused")
    except GatewayError:
        return Mark("fails")


def _best(
    plant: Plant, scenario: Scenario, ours: Run | Mark, overrun: float = 0.0
) -> BestRun | Mark:
    course = Course.of(ours) if isinstance(ours, Run) else None
    try:
        return best_run(plant, scenario, course, overrun=overrun)
    except NoBoundError:
        return Mark("no bound")


def _best_safe(plant: Plant, booked: Scenario, ours: Run | Mark) -> BestRun | Mark:
    """Return the best run that keeps what "safe" promises a crew, by the plant's own file.

    Its actuator is at rest `ready_margin` before the start, and the limits would hold if the work
    ran late by `overrun`.
    """
    [window] = booked.outages
    early = replace(window, start=window.start - plant.ready_margin)
    late_by = plant.file.control.overrun * (window.end - window.start)
    return _best(plant, replace(booked, outages=[early]), ours, late_by / (early.end - early.start))


def _earning(run: Run, best: BestRun) -> Mark:
    """Return how a run with no window stands against the best."""
    comparison = beside(run, best)
    if not comparison.ours.keeps_limits:
        return Mark("breaks a limit")
    loss = (comparison.best - comparison.ours.mean_profit) / abs(comparison.best)
    share = comparison.share_of_gain
    is_right = loss <= _MOST_LOSS or (share is not None and share >= _LEAST_SHARE)
    return Mark(f"{'' if share is None else f'{share:.0%}, '}{loss:.1%} lost", is_right)


def _cost(run: Run | Mark, ride: Run | Mark, best: BestRun, best_ride: BestRun | Mark) -> Mark:
    """Return how a window's cost stands against the least possible."""
    if isinstance(ride, Mark):
        # It is right to refuse a window that not even foresight gets through.
        return replace(ride, is_right=ride.text == "refused" and isinstance(best_ride, Mark))
    if not Course.of(ride).keeps_limits(ride.plant):
        return Mark("breaks a limit")
    if isinstance(run, Mark):
        return run
    if isinstance(best_ride, Mark):
        return best_ride
    cost = run.mean_profit - best.valued(Course.of(ride), Course.of(run).end)
    least = _least(best, best_ride)
    is_right = cost <= max(_MOST_RATIO * least, least + _RESOLUTION * abs(best.course.mean_profit))
    shown = (_money(run.plant, run.scenario, each) for each in (cost, least))
    return Mark(" / ".join(shown), is_right)


def _least(best: BestRun, best_ride: BestRun) -> float:
    """Return the mean profit that the best run with a window gives up."""
    least = best.course.mean_profit - best.valued(best_ride.course, best.course.end)
    # Neither search need be exact, so the one with the window may come out a little ahead.
    return max(least, 0.0)


def _money(plant: Plant, scenario: Scenario, mean_profit: float) -> str:
    """Return what a mean profit comes to over the whole run, as text."""
    if abs(mean_profit) <= _ROUNDING * plant.profit_scale:
        return "0"
    return f"{mean_profit * scenario.duration / plant.time_unit:.3g}"
