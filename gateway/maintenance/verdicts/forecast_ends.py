"""What the disturbances may do once a forecast has run out. A window has to survive each.

Past its last row, a disturbance may stay as it is measured now, take that row's value, or go back
to the plant file's own. Each of those is a *continuation*. A *rehearsal*, which is the closed-loop
simulation that judges a maintenance window, springs each on the controller without notice.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gateway.control.mpc.readiness import latest_return
from gateway.model import Array, Forecast, Outage, Plant, Situation


@dataclass(frozen=True, eq=False, kw_only=True)
class Unforeseen(Forecast):
    """What really happens in a rehearsal, where that is not what the controller is told."""

    told: Forecast
    later_values: Mapping[int, float]
    """By disturbance, the value that it steps to after the last row of what is told."""


def as_told(situation: Situation) -> Situation:
    """Return the situation as the controller is given it."""
    if isinstance(situation.forecast, Unforeseen):
        return replace(situation, forecast=situation.forecast.told)
    return situation


def ends_before(plant: Plant, forecast: Forecast | None, outages: Sequence[Outage]) -> list[int]:
    """Return the disturbances that move the plant, and whose last row is before the work's end."""
    if forecast is None or forecast.last_times is None:
        return []
    over = max(latest_return(plant, each) for each in outages)
    return np.flatnonzero(plant.driving & (forecast.last_times < over)).tolist()


def continuations(plant: Plant, present: Situation, outages: Sequence[Outage]) -> list[Situation]:
    """Return the present as it is, and with each other way in which an ended forecast may go on.

    The controller takes a disturbance to stay as it is past the last row. But that may have been
    a night's value, so the plant file's own is tried too.
    """
    forecast = present.forecast
    ended = ends_before(plant, forecast, outages)
    if forecast is None or not ended:
        return [present]
    end = np.array([max(forecast.times[-1], present.time)])
    tried = [forecast.expected(present.time, present.disturbances, end)[0][ended]]
    situations = [present]
    for values in (plant.nominal[ended], forecast.values[-1, ended]):
        if not any(np.allclose(values, each) for each in tried):
            tried.append(values)
            later_values = dict(zip(ended, values, strict=True))
            earliest = present.time + plant.period
            actual = _stepping(plant, present, forecast, later_values, earliest)
            situations.append(replace(present, forecast=actual))
    return situations


def announced(plant: Plant, present: Situation, start: float, broken_at: float) -> Situation | None:
    """Return a continuation with notice of its step, if the lack of notice may have broken it.

    An economic controller rides its limits, so a step that it does not see coming can take it over
    one. Whether that happens depends on where the plant is when the verdict is made, and says
    nothing of the window. So a continuation that was `broken_at` a time within a horizon of its
    step gets another try, in which the controller is told. The step then comes a horizon from
    now, or by the window's `start`, so that the value is still in force for all of the window.
    """
    forecast = present.forecast
    if not isinstance(forecast, Unforeseen):
        return None
    horizon = plant.file.control.horizon * plant.period
    sprung = _step_times(plant, forecast.told, forecast.later_values, present.time + plant.period)
    if not ((sprung <= broken_at) & (broken_at <= sprung + horizon)).any():
        return None
    earliest = float(np.clip(start, present.time + plant.period, present.time + horizon))
    actual = _stepping(plant, present, forecast.told, forecast.later_values, earliest)
    return replace(present, forecast=Forecast(actual.times, actual.values, None, actual.patterns))


def driving_changes(
    plant: Plant, forecast: Forecast | None, start: float, end: float
) -> Iterator[float]:
    """Yield the times in a span at which the forecast changes something that moves the plant."""
    if forecast is not None:
        yield from forecast.changes_of(plant.driving, start, end)


def is_changing(forecast: Forecast | None, start: float, end: float) -> bool:
    """Return whether the forecast changes anything in a span, be it only a price."""
    if forecast is None:
        return False
    return next(forecast.changes_of(forecast.covered, start, end), None) is not None


def will_change(plant: Plant, outages: Sequence[Outage], present: Situation) -> bool:
    """Return whether the forecast moves the plant before the work is over."""
    over = max(latest_return(plant, each) for each in outages)
    return any(driving_changes(plant, present.forecast, present.time, over))


def _stepping(
    plant: Plant,
    present: Situation,
    told: Forecast,
    later_values: Mapping[int, float],
    earliest: float,
) -> Unforeseen:
    """Return the forecast with a step to each later value, at the `earliest` time or after it."""
    now = present.time
    steps = _step_times(plant, told, later_values, earliest)
    times = np.union1d([now, *steps], told.times[told.times > now])
    rows = told.expected(now, present.disturbances, times)
    rows[:, ~told.covered] = np.nan
    for index in told.patterns:
        rows[:, index] = told.values[[told.row_at(time) for time in times], index]
    for step, (index, value) in zip(steps, later_values.items(), strict=True):
        rows[times >= step, index] = value
    return Unforeseen(times, rows, patterns=told.patterns, told=told, later_values=later_values)


def _step_times(
    plant: Plant, told: Forecast, later_values: Mapping[int, float], earliest: float
) -> Array:
    """Return when each disturbance steps: a period after its last row, or at the `earliest`."""
    assert told.last_times is not None
    return np.maximum(told.last_times[list(later_values)] + plant.period, earliest)
