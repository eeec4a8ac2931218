"""Averaged inputs: what has been spent, and the horizon's share of the rest."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from gateway.control.design.steady import SteadyState
from gateway.control.solver.problem import Budget
from gateway.control.solver.stages import Stages
from gateway.model import Plant, Situation
from gateway.model.plant_file import Average

_SLIVER = 0.1
"""Less than this share of a period is jitter, and no time to settle a budget in."""


@dataclass(frozen=True)
class Ledger:
    """Averaging windows follow one another from `origin`, the time of the first cycle."""

    origin: float | None = None
    time: float = 0.0
    surplus: dict[str, float] = field(default_factory=dict)
    """By actuator: the integral of (input - average) since its present window opened."""

    def updated(self, plant: Plant, situation: Situation) -> "Ledger":
        """Book the time since the last cycle at the actuators' actual positions."""
        now = situation.time
        if self.origin is None or now < self.time:
            return Ledger(now, now)
        surplus = {}
        for index, name, average in _averaged(plant):
            opened = self._window_start(plant, average, now)
            same_window = opened == self._window_start(plant, average, self.time)
            elapsed = now - self.time if same_window else max(now - opened, 0.0)
            before = self.surplus.get(name, 0.0) if same_window else 0.0
            surplus[name] = before + float(situation.positions[index] - average.value) * elapsed
        return Ledger(self.origin, now, surplus)

    def budgets(
        self, plant: Plant, situation: Situation, stages: Stages, best: SteadyState | None = None
    ) -> tuple[Budget, ...]:
        """For each window that the horizon reaches, its pro-rata share of what is left.

        The share is spread over the time in which the actuator will be free to move, so a
        booked outage is made up for before it starts. Where the `best` steady state cannot meet an
        average, no more is asked than that one gives: the rest could be had only by swinging.
        """
        now, budgets, attainable = situation.time, [], dict(best.attainable if best else ())
        starts, ends = now + stages.ends - stages.durations, now + stages.ends
        for index, name, average in _averaged(plant):
            free = stages.lower[:, index] < stages.upper[:, index]
            opens, surplus = self._window_start(plant, average, now), self.surplus.get(name, 0.0)
            for _ in range(len(stages) + 1):
                closes = opens + average.window
                overlap = np.maximum(np.minimum(ends, closes) - np.maximum(starts, opens), 0)
                weights = overlap * free
                if weights.sum() >= _SLIVER * plant.period:
                    seen = (overlap * ~free) @ (stages.lower[:, index] - average.value)
                    free_time, unseen = _beyond(situation, name, average, ends[-1], closes)
                    rate = average.value - (surplus + seen + unseen) / (weights.sum() + free_time)
                    if (nearest := attainable.get(index)) is not None:
                        rate = min(rate, nearest) if nearest < average.value else max(rate, nearest)
                    budgets.append(Budget(index, weights, float(rate * weights.sum())))
                opens, surplus = closes, 0.0
        return tuple(budgets)

    def _window_start(self, plant: Plant, average: Average, time: float) -> float:
        """A window with only a sliver left counts as closed."""
        origin = self.origin or 0.0
        slack = _SLIVER * min(plant.period, average.window)
        return origin + math.floor((time - origin + slack) / average.window) * average.window


def _beyond(
    situation: Situation, name: str, average: Average, start: float, end: float
) -> tuple[float, float]:
    """From the horizon's end to the window's: the free time, and the surplus of booked outages."""
    free_time, surplus = max(end - start, 0.0), 0.0
    for outage in situation.outages:
        if outage.actuator == name and outage.rest is not None:
            resting = min(max(min(outage.end, end) - max(outage.start, start), 0.0), free_time)
            free_time -= resting
            surplus += (outage.rest - average.value) * resting
    return free_time, surplus


def _averaged(plant: Plant) -> Iterator[tuple[int, str, Average]]:
    for index, (name, spec) in enumerate(plant.file.inputs.items()):
        if spec.average:
            yield index, name, spec.average
