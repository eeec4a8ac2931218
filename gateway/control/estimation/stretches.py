"""Cuts a record into *stretches*, over each of which all that drives the plant stands still.

The *drives* are the inputs, the measured disturbances and the taps, side by side. A *tap* is an
input or a disturbance as it was one dead time ago, so it may step between two rows.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gateway.model import Array, Mask, Past, Plant

_GAP = 1.5
"""The time between two rows that is a gap, in usual intervals. It is halfway to one missing row,
after which the inputs are unknown and the filter restarts."""


@dataclass(frozen=True, eq=False)
class Record:
    """A plant's recorded data, with a row for each instant in order. What is unknown is NaN."""

    times: Array
    """The instants, in seconds."""
    states: Array
    """The measurements of the states."""
    inputs: Array
    """The inputs, each of which stays as it is until the next row."""
    disturbances: Array
    """The measured disturbances, which stay likewise."""


@dataclass(frozen=True, eq=False)
class Interval:
    """The time from one row to the next."""

    stretches: list[tuple[Array, float]]
    """The drives and the seconds of each stretch, in order."""
    last_taps: Array
    """The taps just before the end."""

    @property
    def seconds(self) -> float:
        """The length of the whole interval."""
        return sum(seconds for _, seconds in self.stretches)


def predictable_rows(record: Record) -> Mask:
    """Return the rows that follow on the row before, with no gap and no unknown input between."""
    is_predictable = np.zeros(len(record.times), dtype=bool)
    if len(record.times) > 1:
        seconds = np.diff(record.times)
        drives = np.hstack([record.inputs, record.disturbances])[:-1]
        is_known = np.isfinite(drives).all(axis=1)
        is_predictable[1:] = is_known & (seconds < _GAP * np.median(seconds))
    return is_predictable


def intervals(plant: Plant, record: Record) -> Iterator[Interval | None]:
    """Yield the interval that leads up to each row, or None if that row cannot be predicted.

    Before the first row and during a gap, the sources are taken to have stood as they are after it.
    """
    sources = np.hstack([record.inputs, record.disturbances])
    past = None
    for row, is_predictable in enumerate(predictable_rows(record)):
        if not is_predictable:
            past = None
            yield None
            continue
        held = sources[row - 1]
        seconds = float(record.times[row] - record.times[row - 1])
        if not plant.equations.taps:
            yield Interval([(held, seconds)], np.zeros(0))
            continue
        past = past or Past.steady(plant.timing.memories, held)
        yield _cut_at_arrivals(plant, past, held, seconds)
        past = past.after(held, seconds)


def _cut_at_arrivals(plant: Plant, past: Past, sources: Array, seconds: float) -> Interval:
    """Return an interval with a new stretch wherever an earlier step ends its dead time."""
    taps = plant.equations.taps
    arrivals = [past.arrivals(tap, sources) for tap in taps]
    moments = np.concatenate([times for _, times, _ in arrivals])
    ends = np.union1d(moments[moments < seconds], seconds)
    tapped = [now + (times < ends[:, None]) @ sizes for now, times, sizes in arrivals]
    drives = np.column_stack([np.tile(sources, (len(ends), 1)), *tapped])
    stretches = list(zip(drives, np.diff(ends, prepend=0.0).tolist(), strict=True))
    return Interval(stretches, past.tapped(taps, sources, seconds))
