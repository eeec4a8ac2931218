"""How far a schedule looks, when its inputs move, and when its limits are checked."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gateway.control.design.design import Regime
from gateway.control.solver.stages import Stages
from gateway.control.windows.grid import graded_edges, stages_between, turning_points
from gateway.control.windows.plan import GRACE_PERIODS, reserve_for
from gateway.model import Array, Indexes, Outage, Plant, Situation

NEVER = 1e12
"""Seconds."""
_MOST_MOVES = 360
_STAGES = 12, 30
"""The least and the most, beyond those of switched inputs."""
_MOST_SWITCHED = 48
_MOST_CHECKED = 100
"""Periods that each get a check. Beyond them, each stage gets a few."""
_CHECKS_IN_A_STAGE = 4
_HORIZONS_TO_ARRIVE = 3
_FINELY_CHECKED = 12
_CHECKS_IN_A_PERIOD = 4


@dataclass(frozen=True, eq=False)
class Grid:
    stages: Stages
    checks: Array
    """Seconds from now. The end of each stage is among them."""
    outages: tuple[Outage, ...]
    """Those that it allows for."""

    @cached_property
    def lengths(self) -> Array:
        """Of the interval up to each check."""
        return np.diff(self.checks, prepend=0.0)

    @cached_property
    def stage_of(self) -> Indexes:
        """For each interval."""
        return np.searchsorted(self.stages.ends, self.checks - self.lengths / 2)

    @property
    def edges(self) -> Array:
        return np.append(0.0, self.stages.ends)


def switched_periods(plant: Plant) -> int:
    """For how many a switched input takes its own values. After that it is a duty cycle."""
    return min(plant.file.control.horizon, _MOST_SWITCHED) if plant.inputs.steps else 0


def with_reserves(plant: Plant, situation: Situation) -> Situation:
    """An actuator is counted on again after its window's overrun, but not once it is overdue."""
    overdue, overrun = situation.time - GRACE_PERIODS * plant.period, plant.file.control.overrun
    outages = (
        replace(each, reserve=NEVER if each.end <= overdue else reserve_for(plant, each, overrun))
        for each in situation.outages
    )
    return replace(situation, outages=tuple(outages))


def reach(plant: Plant, situation: Situation, regime: Regime) -> float:
    """Across the horizon and the windows that are being prepared for, until the plant has settled.

    An unstable plant never does, and its prediction would be worthless so far out.
    """
    now, horizon = situation.time, plant.file.control.horizon * plant.period
    if regime.region.evidence != "none":
        delay = max((tap.delay for tap in plant.equations.taps), default=0.0)
        return delay + horizon * (
            1 if regime.region.contains(situation.state) else _HORIZONS_TO_ARRIVE
        )
    due = (o for o in situation.outages if o.start - max(o.lead or 0.0, horizon) <= now)
    last = max((each.back - now for each in due if each.back < NEVER), default=0.0)
    return max(horizon, last + regime.settling / 2) + regime.settling


def lay_grid(plant: Plant, situation: Situation, regime: Regime, span: float) -> Grid:
    """The last stage lasts until the plant has settled, so the schedule can be kept for good."""
    period = plant.period
    periods, held = math.ceil(span / period), math.floor(regime.settling / period)
    outages = tuple(each for each in situation.outages if each.start < situation.time + span)
    switches, breaks = turning_points(plant, situation, outages, periods)
    switches = sorted({*switches, *range(1, min(switched_periods(plant), periods - 1) + 1)})
    free = max(periods - held, switches[-1] + 1)
    count = int(np.clip(_MOST_MOVES // len(plant.inputs), *_STAGES))
    count = switched_periods(plant) + _STAGES[0] if plant.inputs.steps else count
    edges = np.union1d(graded_edges(switches, free, breaks[breaks < free], count), [periods])
    inside = np.linspace(edges[:-1], edges[1:], _CHECKS_IN_A_STAGE, endpoint=False).round()
    checks = [edges, inside.ravel(), np.arange(min(plant.file.control.horizon, _MOST_CHECKED))]
    if taps := plant.equations.taps:
        # A delayed move lands inside a period, and leaves a kink there.
        first = math.floor(min(tap.delay for tap in taps) / period)
        last = min(first + (_FINELY_CHECKED if plant.linear else _FINELY_CHECKED // 3), periods)
        checks.append(np.arange(first, last, 1 / _CHECKS_IN_A_PERIOD))
    stages = stages_between(plant, situation, outages, edges)
    return Grid(stages, np.unique(np.concatenate(checks))[1:] * period, outages)
