"""The stages of a horizon, each with the input limits that the calendar gives it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gateway.model import Array, Configuration, Outage, Plant, Situation

_ROUNDING = 1e-3
"""Times closer than this share of a period count as equal."""
_SLIVER = 1e-7
"""Of an actuator's range. With no room at all it would count as handed over before its time."""


@dataclass(frozen=True, eq=False)
class Stages:
    """One row a stage."""

    durations: Array
    lower: Array
    upper: Array
    max_move: Array
    """The largest change from the stage before, or from the present position."""
    previous: Array

    def __len__(self) -> int:
        return len(self.durations)

    @cached_property
    def ends(self) -> Array:
        return self.durations.cumsum()

    def admit(self, inputs: Array, stage: int = 0, previous: Array | None = None) -> Array:
        """The nearest inputs that the stage allows."""
        previous = self.previous if previous is None else previous
        step = self.max_move[stage]
        moved = np.minimum(np.maximum(inputs, previous - step), previous + step)
        return np.minimum(np.maximum(moved, self.lower[stage]), self.upper[stage])


def lay_out(plant: Plant, situation: Situation, durations: Array, early: float = 0.0) -> Stages:
    """Stages in which each actuator is at rest `early` seconds before it has to be.

    No return is counted on: once an actuator is out, it stays out to the end of the horizon.
    """
    inputs, count = plant.inputs, len(durations)
    lower, upper = free_range(plant, situation)
    stages = Stages(
        durations=durations,
        lower=lower[None].repeat(count, axis=0),
        upper=upper[None].repeat(count, axis=0),
        max_move=np.concatenate([[plant.period], durations[:-1]])[:, None] * plant.max_rates,
        previous=situation.positions.clip(inputs.lower, inputs.upper),
    )
    for name in situation.out.intersection(inputs.names):
        index = plant.actuator_index(name)
        position = situation.positions[index]
        stages.lower[:, index] = stages.upper[:, index] = stages.previous[index] = position
    first_of_each = {outage.actuator: outage for outage in reversed(situation.upcoming)}
    for outage in (each for each in first_of_each.values() if each.actuator in inputs.names):
        _bring_to_rest(plant, stages, outage, outage.start - situation.time - early)
    return stages


def free_range(plant: Plant, situation: Situation) -> tuple[Array, Array]:
    """The input limits, less any direction in which the DCS is wound up."""
    lower, upper = plant.inputs.lower, plant.inputs.upper
    if situation.wound_up:
        lower, upper, positions = lower.copy(), upper.copy(), situation.positions.clip(lower, upper)
        for name, direction in situation.wound_up:
            index = plant.actuator_index(name)
            (upper if direction > 0 else lower)[index] = positions[index]
    return lower, upper


def only_towards_rest(plant: Plant, stages: Stages, configuration: Configuration) -> Stages:
    """Once the plant can do without an actuator, that one is not used for a last burst.

    One that has an average to meet may need it.
    """
    if not configuration.rests:
        return stages
    lower, upper = stages.lower.copy(), stages.upper.copy()
    averaged = {name for name, spec in plant.file.inputs.items() if spec.average}
    rests = (each for each in configuration.rests if each[0] not in averaged)
    for index, rest in plant.by_input(rests).items():
        sliver = _SLIVER * plant.input_scale[index]
        between = np.sort([stages.previous[index], rest])[:, None] + np.array([[-sliver], [sliver]])
        lower[:, index], upper[:, index] = np.clip(between, lower[:, index], upper[:, index])
    return replace(stages, lower=lower, upper=upper)


def stretched(period: float, count: int, span: float) -> Array:
    """Whole numbers of periods that start at one and grow steadily, to about `span` in all."""
    periods = max(span / period, count)
    low, high = 1.0, periods
    with np.errstate(over="ignore"):
        for _ in range(60):
            growth = math.sqrt(low * high)
            lengths = growth ** np.arange(count)
            low, high = (growth, high) if lengths.sum() < periods else (low, growth)
    return np.round(lengths) * period


def last_write(period: float, notice: float) -> float:
    """When the resting value is written: a whole period early, so that it cannot land late."""
    return (math.floor(notice / period + _ROUNDING) - 1) * period


def _bring_to_rest(plant: Plant, stages: Stages, outage: Outage, notice: float) -> None:
    index, period = plant.actuator_index(outage.actuator), plant.period
    position, rate = stages.previous[index], plant.max_rates[index]
    rest = position if outage.rest is None else outage.rest
    starts, due = stages.ends - stages.durations, last_write(period, notice)
    resting = stages.ends > due + period / 2
    deadline = starts[resting][0] if resting.any() else due
    leeway = np.zeros(len(stages))
    leeway[~resting] = rate * (deadline - starts[~resting])
    # With too little notice the two intervals miss each other, and the actuator hurries.
    reach = rate * (starts + period)
    for bounds, edge in ((stages.lower, rest - leeway), (stages.upper, rest + leeway)):
        within_limits = np.clip(edge, plant.inputs.lower[index], plant.inputs.upper[index])
        bounds[:, index] = np.clip(within_limits, position - reach, position + reach)
