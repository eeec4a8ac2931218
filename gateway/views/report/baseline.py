"""What the plant would have earned without a window, against which its actual cost is measured."""

import contextlib
from dataclasses import dataclass

from gateway.base.instants import from_seconds
from gateway.connections.store.history import History
from gateway.control.mpc.decision import Mode
from gateway.model import Plant
from gateway.model.past import DAY
from gateway.model.pattern import WEEK
from gateway.views.report.spells import spells

LEAST_COVERAGE = 0.9
"""The share of a span that must have been recorded, for its sum to stand for the whole."""
_FURTHEST_DAYS = 14
"""How far from a window normal operation is looked for. Further off, prices and loads differ."""
_ABNORMAL = (Mode.TRANSITION, Mode.WINDOW_PLAN, Mode.HOLDING)


@dataclass(frozen=True)
class Baseline:
    """A rate of profit in normal operation, and where it comes from."""

    profit: float
    words: str


def baseline_for(
    plant: Plant, history: History, start: float, end: float, steady: float | None
) -> Baseline | None:
    """Return the baseline for a span, given the best `steady` profit if that is known.

    No steady state describes a plant whose prices or loads change by the hour, or whose machines
    switch on and off. That is compared with the same hours of the nearest normal day.
    """
    if steady is None or plant.inputs.steps or _had_a_forecast(history, start, end):
        for days in _days_to_try(plant, end - start):
            profit = _normal_profit(plant, history, start + days * DAY, end + days * DAY)
            if profit is not None:
                apart = f"{abs(days)} {'day' if abs(days) == 1 else 'days'}"
                return Baseline(
                    profit, f"the same hours {apart} {'before' if days < 0 else 'after'}"
                )
    if steady is not None:
        return Baseline(steady, "the best steady operation")
    before = _normal_profit(plant, history, 2 * start - end, start)
    return None if before is None else Baseline(before, "the time just before")


def _had_a_forecast(history: History, start: float, end: float) -> bool:
    cycles = history.last_cycles(1, from_seconds(start), from_seconds(end))
    return any((cycle.briefing or {}).get("seen", {}).get("forecast_times") for cycle in cycles)


def _days_to_try(plant: Plant, length: float) -> list[int]:
    """Return the shifts, the nearest first, that clear the span and keep to any weekly pattern."""
    step = 7 if any(each.length == WEEK for each in plant.patterns.values()) else 1
    distances = range(step, _FURTHEST_DAYS + 1, step)
    return [sign * days for days in distances if days * DAY >= length for sign in (-1, 1)]


def _normal_profit(plant: Plant, history: History, start: float, end: float) -> float | None:
    """Return the mean profit in a span, or None unless it was recorded and all of it was normal."""
    earned = recorded = 0.0
    with contextlib.closing(spells(plant, history, start, end)) as recorded_spells:
        for cycle, since, until in recorded_spells:
            if cycle.configuration or cycle.mode in _ABNORMAL:
                return None
            earned += (cycle.profit or 0.0) * (until - since)
            recorded += until - since
    return earned / recorded if recorded >= LEAST_COVERAGE * (end - start) else None
