"""Recorded values, put on an even grid."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gateway.base.errors import BadInputError
from gateway.model import Array, Mask

MOST_SAMPLES = 20_000
LEAST_SAMPLES = 60
_GAP = 3.5
"""Times the usual spacing. In a longer silence of every tag, a source may have moved unseen."""
_DOUBT = 0.02
"""After that, this share of the record is not used, or three times the gap if that is less."""
_HELD = 0.6


@dataclass(frozen=True, eq=False)
class Trend:
    """In order of time. NaN is a value that was marked as bad."""

    times: Array
    values: Array
    unit: str = ""


@dataclass(frozen=True, eq=False)
class Trial:
    period: float
    sources: dict[str, Array]
    """The mean of each input and disturbance from one sample until the next."""
    outputs: dict[str, Array]
    """NaN where there is no sample to go by."""
    samples: dict[str, float]
    """For an output that is renewed more seldom than it is recorded: the seconds between."""

    def __len__(self) -> int:
        return len(next(iter(self.outputs.values())))


def on_grid(
    sources: Mapping[str, Trend], outputs: Mapping[str, Trend], period: float | None = None
) -> Trial:
    """Over the time in which all have values. By default, at the quickest output's spacing."""
    trends = {**sources, **outputs}
    for name, trend in trends.items():
        if not np.isfinite(trend.values).any():
            raise BadInputError(f"{name} has no good value. Leave it out, or choose another time.")
    start = max(t.times[np.isfinite(t.values)][0] for t in trends.values())
    end = max(trend.times[-1] for trend in outputs.values())
    spacing = min(_spacing(trend.times) for trend in outputs.values())
    period = period or _rounded(spacing) * float(
        np.ceil((end - start) / spacing / MOST_SAMPLES) or 1
    )
    if not LEAST_SAMPLES <= (count := round((end - start) / period) + 1) <= 1.1 * MOST_SAMPLES:
        raise BadInputError(
            f"The data make {max(count, 0)} samples of {period:g} s, and from {LEAST_SAMPLES} to "
            f"{MOST_SAMPLES} are needed. Give another stretch of time, or another --period."
        )
    grid = start + period * np.arange(count + 1)
    doubtful = _in_doubt(sources, trends, grid[:-1], max(spacing, period))
    samples = {name: every for name, each in outputs.items() if (every := _renewal(each, period))}
    return Trial(
        period,
        {name: _means(trend, grid) for name, trend in sources.items()},
        {
            name: np.where(doubtful, np.nan, _sampled(trend, grid, held=name in samples))
            for name, trend in outputs.items()
        },
        samples,
    )


def _spacing(times: Array) -> float:
    steps = np.diff(times)
    if not (steps > 0).any():
        raise BadInputError("An output has values at only one time. Export a longer stretch.")
    return float(np.median(steps[steps > 0]))


def _rounded(seconds: float) -> float:
    """A historian's clock jitters around a round number."""
    usual = np.array([1, 2, 5, 10, 15, 20, 30, 60, 120, 300, 600, 900, 1800, 3600.0])
    nearest = usual[np.abs(usual / seconds - 1).argmin()]
    return float(nearest if abs(nearest / seconds - 1) < 0.1 else f"{seconds:.3g}")


def _means(trend: Trend, grid: Array) -> Array:
    """Each good value holds until the next."""
    good = np.isfinite(trend.values)
    times = np.append(trend.times[good], max(grid[-1], trend.times[-1]) + 1) - grid[0]
    first = trend.values[good][0]
    areas = np.append(0.0, np.cumsum((trend.values[good] - first) * np.diff(times)))
    return first + np.diff(np.interp(grid - grid[0], times, areas)) / np.diff(grid)


def _sampled(trend: Trend, grid: Array, *, held: bool) -> Array:
    """The mean of the values that are nearest to each time."""
    places = np.round((trend.times - grid[0]) / (grid[1] - grid[0])).astype(int)
    used = np.isfinite(trend.values) & (places >= 0) & (places < len(grid) - 1)
    if held:
        used &= np.diff(trend.values, prepend=np.nan) != 0
    sums, counts = (np.bincount(places[used], w, len(grid) - 1) for w in (trend.values[used], None))
    return np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)


def _renewal(trend: Trend, period: float) -> float | None:
    """Of an analyser, whose value changes at even intervals and stands still between."""
    good = np.isfinite(trend.values)
    changes = np.diff(trend.times[good][1:][np.diff(trend.values[good]) != 0])
    if len(changes) < LEAST_SAMPLES / 3:
        return None
    every = float(np.median(changes))
    is_even = np.mean(np.abs(changes - every) < 0.2 * every) > _HELD
    return _rounded(every) if is_even and every > 1.9 * period else None


def _in_doubt(
    sources: Mapping[str, Trend], trends: Mapping[str, Trend], times: Array, spacing: float
) -> Mask:
    heard = np.unique(np.concatenate([trend.times for trend in trends.values()]))
    silent = np.flatnonzero(np.diff(heard) > _GAP * spacing)
    spans = list(zip(heard[silent], heard[silent + 1], strict=True))
    for trend in sources.values():
        good = np.flatnonzero(np.isfinite(trend.values))
        lost = good[:-1][np.diff(good) > 1], good[1:][np.diff(good) > 1]
        spans += zip(trend.times[lost[0] + 1], trend.times[lost[1]], strict=True)
        if good[-1] < len(trend.times) - 1:
            spans.append((trend.times[good[-1] + 1], times[-1]))
    doubtful = np.zeros(len(times), dtype=bool)
    for start, end in (span for span in spans if span[1] - span[0] > _GAP * spacing):
        lasting = min(3 * (end - start), _DOUBT * (times[-1] - times[0]))
        doubtful |= (start < times) & (times <= end + lasting)
    return doubtful
