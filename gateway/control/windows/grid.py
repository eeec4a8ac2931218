"""The stages of a window's plan: short near the switches, and long between them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gateway.control.solver.stages import Stages, free_range, last_write
from gateway.model import Array, Outage, Plant, Situation

STAGE_COUNT = 48


@dataclass(frozen=True)
class _Absence:
    """In whole periods from now."""

    index: int
    first: int
    last: float
    rest: float


def plan_edges(plant: Plant, situation: Situation, outages: Sequence[Outage], span: float) -> Array:
    """In periods from now."""
    periods = max(math.ceil(span / plant.period), STAGE_COUNT)
    switches, breaks = turning_points(plant, situation, outages, periods)
    return graded_edges(switches, periods, breaks)


def turning_points(
    plant: Plant, situation: Situation, outages: Sequence[Outage], periods: int
) -> tuple[list[int], Array]:
    """In periods from now: where the calendar switches something, and where the forecast does."""
    now, forecast = situation.time, situation.forecast
    switches = {e for each in _absences(plant, situation, outages) for e in (each.first, each.last)}
    for outage in (each for each in outages if each.actuator in plant.equipment.switches):
        switches |= set(np.ceil((np.array([outage.start, outage.back]) - now) / plant.period))
    changes = forecast.changes_within(now, now + periods * plant.period) if forecast else []
    breaks = np.round((np.array(changes) - now) / plant.period)
    return sorted({0, *(int(each) for each in switches if 0 < each < periods)}), breaks


def stages_between(
    plant: Plant, situation: Situation, outages: Sequence[Outage], edges: Array
) -> Stages:
    """Each actuator rests from its hand-over to its window's end and reserve, and then returns."""
    period, inputs = plant.period, plant.inputs
    durations = np.diff(edges) * period
    lower, upper = (np.tile(limit, (len(durations), 1)) for limit in free_range(plant, situation))
    previous = np.clip(situation.positions, inputs.lower, inputs.upper)
    for each in reversed(_absences(plant, situation, outages)):
        during = (each.first <= edges[:-1]) & (edges[:-1] < each.last)
        lower[during, each.index] = upper[during, each.index] = each.rest
    previous = np.where(np.isin(inputs.names, list(situation.out)), situation.positions, previous)
    # A stage's input stands for the mean of a ramp, which must be over where a rest begins.
    halves = np.where(lower == upper, period, durations[:, None]) / 2
    max_move = plant.max_rates * (
        halves + np.vstack([np.full(len(inputs), period / 2), halves[:-1]])
    )
    reach = max_move.cumsum(axis=0)
    lower, upper = np.clip([lower, upper], previous - reach, previous + reach)
    return Stages(durations, lower, upper, max_move, previous)


def graded_edges(
    switches: Sequence[int], end: int, breaks: Array, count: int = STAGE_COUNT
) -> Array:
    """Whole numbers from zero to `end`, with every switch among them.

    The stage that is longest for its distance from a switch is split, until there are enough. It
    is split at one of the `breaks` if it has any, so that a price changes where a stage does.
    """
    edges, near = np.array([*switches, end], dtype=float), np.array(switches)
    if len(edges) + len(breaks) <= count // 2:
        edges = np.union1d(edges, breaks)
    while len(edges) <= min(count, end):
        lengths = np.diff(edges)
        middles = edges[:-1] + lengths / 2
        distances = np.abs(middles[:, None] - near).min(axis=1) - lengths / 2
        stage = int(np.argmax((lengths - 1) / (1 + distances) ** 0.7))
        inside = breaks[(edges[stage] < breaks) & (breaks < edges[stage + 1])]
        choices = inside if len(inside) else np.floor(middles[[stage]])
        edges = np.insert(edges, stage + 1, choices[np.abs(choices - middles[stage]).argmin()])
    return edges


def _absences(plant: Plant, situation: Situation, outages: Sequence[Outage]) -> list[_Absence]:
    absences = []
    for name in sorted(situation.failed.intersection(plant.inputs.names)):
        index = plant.actuator_index(name)
        absences.append(_Absence(index, 0, math.inf, situation.positions[index]))
    for outage in (each for each in outages if each.actuator in plant.file.inputs):
        index, inputs = plant.actuator_index(outage.actuator), plant.inputs
        back = outage.back - situation.time
        first, rest = 0, situation.positions[index]
        if outage not in situation.under_way:
            notice = outage.start - situation.time - plant.ready_margin
            first = max(round(last_write(plant.period, notice) / plant.period), 0)
            rest = rest if outage.rest is None else outage.rest
            rest = np.clip(rest, inputs.lower[index], inputs.upper[index])
        absences.append(_Absence(index, first, max(math.ceil(back / plant.period), 1), rest))
    return absences
