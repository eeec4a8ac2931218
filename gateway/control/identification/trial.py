"""Resamples recorded tags onto one even grid of times, for identification.

A *source* (an input or a measured disturbance) becomes its mean over each period, with each value
standing until the next. An output becomes the mean of the values nearest to each time of the grid,
or is interpolated if its archive is compressed. Outputs are left out during and just after any time
in which a source may have moved unseen. All times here are in seconds.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.integrate import cumulative_trapezoid

from gateway.base.errors import BadInputError
from gateway.control.identification.sampling import (
    LEAST_SAMPLES,
    renewal_interval,
    round_period,
    scan_period,
    usual_spacing,
)
from gateway.model import Array, Mask

MOST_SAMPLES = 20_000
"""The most samples on a grid, which bounds the time of a fit. A longer record gets a longer
period."""
LEAST_GOOD_SAMPLES = LEAST_SAMPLES / 2
"""The fewest good samples of one output. The shortest grid may be half holes."""
_SAMPLES_SLACK = 1.1
"""The factor by which a grid may exceed `MOST_SAMPLES`. Rounding may shorten its period a tenth."""
_GAP = 3.5
"""The silence in which a source may have moved unseen, in usual spacings. Up to two missing scans
are let pass, with half of one for jitter."""
_AFTERMATH_IN_GAPS = 3
"""The time after a gap for which outputs are left out, in lengths of the gap. They may still be
answering to unseen moves, and a longer gap can hide more."""
_LONGEST_AFTERMATH = 0.02
"""The most that is left out after one gap, as a share of the record, so that a few long gaps do not
take all the data."""
_SKIPPED_SCAN = 1.5
"""The time between two values, in scans, from which a scan between them was not stored."""


@dataclass(frozen=True, eq=False)
class Trend:
    """The recorded values of one tag, in order of time."""

    times: Array
    values: Array
    """The values, with NaN for each that was marked as bad."""
    unit: str = ""
    is_compressed: bool = False
    """Whether the tag was stored only where its course changed, so that a long step is no gap."""
    warnings: tuple[str, ...] = ()
    """What the user should be told of how the tag was read."""
    is_worded: bool = False
    """Whether every value was recorded as a word, such as ON or OFF, and is now 1 or 0."""


@dataclass(frozen=True, eq=False)
class Trial:
    """The data of one experiment on an even grid. Each array has an entry for each sample."""

    period: float
    """The seconds between two samples."""
    sources: dict[str, Array]
    """The mean of each input and disturbance from one sample until the next."""
    outputs: dict[str, Array]
    """The samples of each output, with NaN where there is none to go by."""
    samples: dict[str, float]
    """The seconds between results, for each output that is renewed more seldom than recorded."""
    ramped: dict[str, Array] = field(default_factory=dict)
    """The other reading of each source that was stored seldom: its means if it ramped between its
    points, and did not step at them."""
    warnings: tuple[str, ...] = ()
    """What the user should be told of how the data were read."""

    def __len__(self) -> int:
        return len(next(iter(self.outputs.values())))


def on_grid(
    sources: Mapping[str, Trend],
    outputs: Mapping[str, Trend],
    period: float | None = None,
    switched: Collection[str] = (),
) -> Trial:
    """Return the tags on an even grid, over the time in which all of them have values.

    By default the period is the spacing of the output that is sampled most often. The `switched`
    sources cannot have ramped. Raises `BadInputError` if a tag has no good value, or the grid would
    be too short or too long.
    """
    trends = {**sources, **outputs}
    start = max(_first_good_time(name, trend) for name, trend in trends.items())
    end = max(trend.times[-1] for trend in outputs.values())
    spacing = min(_spacing(trend) for trend in outputs.values())
    if not period:
        scans_per_sample = np.ceil((end - start) / spacing / MOST_SAMPLES) or 1
        period = round_period(spacing) * float(scans_per_sample)
    if any(_steps_at(trend, start) for trend in sources.values()):
        # The old value lasted no time in the record, so it gets a sample of its own before it.
        start -= period
        sources = {name: _held_back(trend, start) for name, trend in sources.items()}
        outputs = {name: _held_back(trend, start) for name, trend in outputs.items()}
    edges = _edges(start, end, period)
    is_doubtful = _doubtful_times(sources, trends, edges[:-1], max(spacing, period))
    renewals = _renewals(outputs, period)
    return Trial(
        period=period,
        sources={name: _stepped_means(trend, edges) for name, trend in sources.items()},
        outputs={
            name: np.where(
                is_doubtful, np.nan, _sampled(trend, edges, is_analyser=name in renewals)
            )
            for name, trend in outputs.items()
        },
        samples=renewals,
        ramped={
            name: _ramped_means(trend, edges)
            for name, trend in sources.items()
            if name not in switched and _may_have_ramped(trend, spacing)
        },
        warnings=_warnings(trends, outputs, period),
    )


def _first_good_time(name: str, trend: Trend) -> float:
    is_good = np.isfinite(trend.values)
    if not is_good.any():
        raise BadInputError(f"{name} has no good value. Leave it out, or choose another time.")
    return trend.times[is_good][0]


def _steps_at(trend: Trend, time: float) -> bool:
    """Return whether a source has two values at one time, as a logger shows a step."""
    values = trend.values[(trend.times == time) & np.isfinite(trend.values)]
    return len(np.unique(values)) > 1


def _held_back(trend: Trend, time: float) -> Trend:
    """Return a trend whose first value is repeated at that time, unless it had begun by then."""
    if trend.times[0] <= time:
        return trend
    times = np.append(time, trend.times)
    return replace(trend, times=times, values=np.append(trend.values[0], trend.values))


def _spacing(trend: Trend) -> float:
    return scan_period(trend.times) if trend.is_compressed else usual_spacing(trend.times)


def _edges(start: float, end: float, period: float) -> Array:
    """Return the time of each sample, and then the end of the last sample's period."""
    count = round((end - start) / period) + 1
    if not LEAST_SAMPLES <= count <= _SAMPLES_SLACK * MOST_SAMPLES:
        raise BadInputError(
            f"The data make {max(count, 0)} samples of {period:g} s, and from {LEAST_SAMPLES} to "
            f"{MOST_SAMPLES} are needed. Give another stretch of time, or another --period."
        )
    return start + period * np.arange(count + 1, dtype=float)


def _renewals(outputs: Mapping[str, Trend], period: float) -> dict[str, float]:
    """Return the seconds between results, for each output that behaves as an analyser's does."""
    renewals = {}
    for name, trend in outputs.items():
        if trend.is_compressed:
            continue
        if interval := renewal_interval(trend.times, trend.values, period):
            renewals[name] = interval
    return renewals


def _warnings(
    trends: Mapping[str, Trend], outputs: Mapping[str, Trend], period: float
) -> tuple[str, ...]:
    """Return every tag's own warnings, and then one for each output that is interpolated."""
    own = [warning for trend in trends.values() for warning in trend.warnings]
    interpolated = [
        f"{name} is stored at uneven times, as in a compressed archive. "
        f"It is interpolated every {period:g} s."
        for name, trend in outputs.items()
        if trend.is_compressed
    ]
    return (*own, *interpolated)


def _may_have_ramped(trend: Trend, scan: float) -> bool:
    """Return whether a source changed between values that are more than one scan apart.

    In a tag that is not compressed, a rare such change is only a step in a gap, so most must be so.
    """
    is_change = np.abs(np.diff(trend.values)) > 0
    slow_changes = np.count_nonzero(is_change & (np.diff(trend.times) > _SKIPPED_SCAN * scan))
    if trend.is_compressed:
        return bool(slow_changes > 0)
    return bool(slow_changes > is_change.sum() / 2)


def _stepped_means(trend: Trend, edges: Array) -> Array:
    """Return a source's mean over each period, if each good value stands until the next."""
    is_good = np.isfinite(trend.values)
    values = trend.values[is_good]
    beyond_the_end = max(edges[-1], trend.times[-1]) + 1
    # Times and values are counted from their first, so that the integral keeps its precision.
    times = np.append(trend.times[is_good], beyond_the_end) - edges[0]
    integral = np.append(0.0, np.cumsum((values - values[0]) * np.diff(times)))
    return values[0] + np.diff(np.interp(edges - edges[0], times, integral)) / np.diff(edges)


def _ramped_means(trend: Trend, edges: Array) -> Array:
    """Return a source's mean over each period, if a straight line joins its good values."""
    is_good = np.isfinite(trend.values)
    times = np.union1d(trend.times[is_good], edges)
    values = np.interp(times, trend.times[is_good], trend.values[is_good])
    integral = cumulative_trapezoid(values - values[0], times, initial=0)
    return values[0] + np.diff(np.interp(edges, times, integral)) / np.diff(edges)


def _sampled(trend: Trend, edges: Array, *, is_analyser: bool) -> Array:
    """Return an output at each time of the grid, or NaN where it has no good value.

    Of an analyser, only the first record of each result counts.
    """
    if trend.is_compressed:
        return np.interp(edges[:-1], trend.times, trend.values, left=np.nan, right=np.nan)
    count = len(edges) - 1
    nearest = np.round((trend.times - edges[0]) / (edges[1] - edges[0])).astype(int)
    used = np.isfinite(trend.values) & (nearest >= 0) & (nearest < count)
    if is_analyser:
        used &= np.diff(trend.values, prepend=np.nan) != 0
    sums = np.bincount(nearest[used], weights=trend.values[used], minlength=count)
    counts = np.bincount(nearest[used], minlength=count)
    return np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)


def _doubtful_times(
    sources: Mapping[str, Trend], trends: Mapping[str, Trend], times: Array, spacing: float
) -> Mask:
    """Return the times of the grid at which the outputs may be answering to unseen moves.

    `trends` has all the tags, of which `sources` are some.
    """
    spans = []
    # If every output is compressed, a silence is usual and shows no outage of the historian.
    if not all(trend.is_compressed for name, trend in trends.items() if name not in sources):
        heard = np.unique(np.concatenate([trend.times for trend in trends.values()]))
        before_silence = np.flatnonzero(np.diff(heard) > _GAP * spacing)
        spans += list(zip(heard[before_silence], heard[before_silence + 1], strict=True))
    for trend in sources.values():
        spans += _bad_spans(trend, times[-1])

    is_doubtful = np.zeros(len(times), dtype=bool)
    longest_aftermath = _LONGEST_AFTERMATH * (times[-1] - times[0])
    for start, end in spans:
        if end - start > _GAP * spacing:
            aftermath = min(_AFTERMATH_IN_GAPS * (end - start), longest_aftermath)
            is_doubtful |= (start < times) & (times <= end + aftermath)
    return is_doubtful


def _bad_spans(trend: Trend, last_time: float) -> list[tuple[float, float]]:
    """Return the start and end of each run of bad values that follows a good one."""
    good = np.flatnonzero(np.isfinite(trend.values))
    has_bad_between = np.diff(good) > 1
    starts = trend.times[good[:-1][has_bad_between] + 1]
    ends = trend.times[good[1:][has_bad_between]]
    spans = list(zip(starts, ends, strict=True))
    if good[-1] < len(trend.times) - 1:
        spans.append((trend.times[good[-1] + 1], last_time))
    return spans
