"""Whether the limits were kept: each cycle's values against the limits that were then in force."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from gateway.base.instants import from_seconds
from gateway.connections.store.database import Database
from gateway.connections.store.extremes import Extremes
from gateway.connections.store.limit_history import Limited, LimitHistory
from gateway.connections.store.summaries import Trend
from gateway.control.mpc.goal import AT_REST
from gateway.model import LIMIT_TOLERANCE, Limits, Plant


@dataclass
class Stretch:
    """A time in which the plant file and the operator's limits stayed the same."""

    start: float
    end: float
    plant: Plant
    limits: Limits = ()
    extremes: Extremes = field(default_factory=dict)

    def include(self, name: str, low: float, high: float) -> None:
        least, most = self.extremes.get(name, (low, high))
        self.extremes[name] = [min(least, low), max(most, high)]


def stretches(
    plant: Plant, database: Database, trend: Trend, start: float, end: float
) -> list[Stretch]:
    """Where no limit differed, the trend has the extremes, and no cycle need be read."""
    history = LimitHistory(database, plant, from_seconds(start), from_seconds(end))
    if history.has_other_limits():
        return list(_by_limits(history.read()))
    whole = Stretch(start, end, plant)
    for _, extremes in trend.points:
        for name, (low, high) in extremes.items():
            whole.include(name, low, high)
    return [whole]


def broken_limits(stretches: Sequence[Stretch]) -> list[str]:
    """Say how far each variable went, on each side on which it passed a limit."""
    worst: dict[tuple[str, int], tuple[float, str]] = {}
    for stretch in stretches:
        for name, side, excess, text in _breaches(stretch):
            worst[name, side] = max(worst.get((name, side), (0.0, "")), (excess, text))
    return [text for _, text in worst.values()]


def _by_limits(cycles: Iterable[Limited]) -> Iterator[Stretch]:
    for (plant, limits), group in itertools.groupby(cycles, lambda each: (each.plant, each.limits)):
        stretch = Stretch(math.inf, -math.inf, plant, limits)
        for cycle in group:
            stretch.start, stretch.end = min(stretch.start, cycle.time), cycle.time + plant.period
            # An input has until the next cycle to come within a new limit.
            inputs = cycle.inputs if cycle.time > stretch.start else {}
            for name, value in (cycle.states | inputs).items():
                if value is not None:
                    stretch.include(name, value, value)
        yield stretch


def _breaches(stretch: Stretch) -> Iterator[tuple[str, int, float, str]]:
    plant = stretch.plant
    for stated, slacks in (
        (plant.visible, LIMIT_TOLERANCE * plant.state_scale),
        (plant.inputs, AT_REST * plant.input_scale),
    ):
        in_force = stated.narrowed(stretch.limits)
        for index, name in enumerate(stated.names):
            low, high = stretch.extremes.get(name, (math.inf, -math.inf))
            unit = f" {stated.units[index]}".rstrip()
            for side, verb, value, limit, in_file in (
                (-1, "fell", low, in_force.lower[index], stated.lower[index]),
                (1, "rose", high, in_force.upper[index], stated.upper[index]),
            ):
                # An actuator's real travel may well be wider than the file's range.
                counts = stated is not plant.inputs or limit != in_file
                if counts and side * value > side * limit + slacks[index]:
                    whose = f", past the operator's {limit:g}{unit}" if limit != in_file else ""
                    text = f"{name} {verb} to {value:.5g}{unit}{whose}"
                    yield name, side, side * (value - limit), text
