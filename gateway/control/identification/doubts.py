"""Decides which gains the data settle, and for the rest why not, and what test would.

A *source* is an input or a measured disturbance, and a *response* is its transfer function to an
output. Times are in sampling periods.

A gain is *settled* if its 95% interval is within a tenth of it. A source with no response has *no
effect* only if the data show that its gain is small. That no response was found does not show it.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum

import numpy as np

from gateway.control.identification.estimate import MARGIN_SIGMAS, Estimate, Interval
from gateway.control.identification.excitation import has_few_moves, longest_hold
from gateway.control.identification.gain_intervals import GainIntervals
from gateway.control.identification.regression import Regression
from gateway.control.identification.shapes import Response, Shape, two_lags
from gateway.control.identification.source_fit import SourceFit
from gateway.model import Array

TOLERANCE = 0.1
"""The share of a gain by which it may be off and count as settled. It is also the share of an
output's movement under which a source has no effect. Feedback makes up for errors of that size."""
_AIM = TOLERANCE / 2
"""The accuracy for which a new test is sized, so that chance does not leave it just short."""
_PROBED_LAG = 1 / 5
"""The longest lag of a response that may have been missed, as a share of the record, unless another
of the output's responses is slower. No record can rule out one that is much slower than itself."""
_SLOWER = 2.0
"""The factor by which a missed response may be slower than the slowest that was found. An indirect
effect passes through a lag more than a direct one."""
_SECOND_LAG = 1 / 4
"""The second lag of such a response, as a share of the first. It hides short steps."""
_PROBES = 3
"""The lags, and also the dead times, at which a missed response is looked for. Its bound changes
slowly with both."""
_LEAST_GROWTH = 2.0
"""The least factor by which a new test is longer or larger, where the data do not say how much. A
smaller change would hardly be worth a new test."""


class Cause(Enum):
    """Why the data do not settle a gain."""

    START = "start"
    """The record does not show how the output would have moved with no step."""
    TOO_SHORT = "too short"
    """No step was held until the output settled."""
    NOISE = "noise"
    """The output's answer is small beside its noise and drift."""
    RAMP = "ramp"
    """The output never levelled off in a few steps, so it may integrate or only be slow."""
    UNSEEN = "unseen"
    """No response was found, but one that matters could have been missed."""


@dataclass(frozen=True)
class Doubt:
    """A gain that the data do not settle, and the step that would settle it."""

    cause: Cause
    interval: Interval
    """The gain's 95% interval, which for an integrator is that of its slope in a period. If the
    start is in doubt, it is the interval for the start that fits best."""
    hold: float
    """The periods for which the step should be held, from a steady state."""
    step: float
    """The size of the step, in the source's units."""


def doubt_of(estimate: Estimate, values: Array, intervals: GainIntervals | None) -> Doubt | None:
    """Return the doubt of a response's gain, or None if it has none.

    `values` are the source's. Only a short test has `intervals` that depend on how it began.
    """
    response = estimate.response
    interval = estimate.gain_interval
    given_start, _, any_start = intervals or (interval, interval, interval)
    held = longest_hold(values)
    swing = float(np.ptp(values))
    if response.shape.integrates and has_few_moves(values):
        return Doubt(Cause.RAMP, interval, _LEAST_GROWTH * len(values), swing)
    # A gain of zero is judged against how far the response goes before it dies out.
    size = abs(response.gain) or np.abs(response.step(np.arange(float(len(values))))).max()

    def is_narrow(gains: Interval) -> bool:
        return bool(gains.reach_from(response.gain) <= TOLERANCE * size)

    if is_narrow(any_start.hull(interval)):
        return None
    hold = max(response.settling_time, held)
    if is_narrow(given_start) and not is_narrow(any_start):
        return Doubt(Cause.START, given_start, hold, swing)
    if response.settling_time > held:
        return Doubt(Cause.TOO_SHORT, interval, hold, swing)
    return Doubt(Cause.NOISE, interval, hold, swing * estimate.gain_margin / (_AIM * size))


def doubt_of_absence(
    regression: Regression, source: str, responses: Mapping[str, Response], bound: Interval
) -> Doubt | None:
    """Return the doubt of a source with no response, or None if it is shown to have no effect.

    `bound` is its gain's interval. The yardstick is how far the other sources move the output, so
    with no response at all there is none, and no gain can be called small.
    """
    answers = [regression.answer(name, each) for name, each in responses.items()]
    movement = float(np.ptp(np.sum(answers, axis=0)))
    values = regression.sources[source]
    swing = float(np.ptp(values))
    effect = bound.reach_from(0.0) * swing
    if effect < TOLERANCE * movement:
        return None
    settling = max((each.settling_time for each in responses.values()), default=0.0)
    hold = max(settling, _LEAST_GROWTH * longest_hold(values))
    return Doubt(Cause.UNSEEN, bound, hold, _LEAST_GROWTH * swing)


def missed_gains(
    regression: Regression, source: str, responses: Mapping[str, Response]
) -> Interval:
    """Return the interval of the gains that a source with no response may yet have.

    It covers responses with two lags over a grid of timings, each fitted beside the `responses`.
    """
    problem = SourceFit(regression, source, regression.jacobian(responses))
    variance = problem.unexplained / problem.samples
    lags = [each.lags[0] for each in responses.values() if not each.shape.integrates]
    # A step shows most of a gain once it has been held for two lags.
    shown = min(longest_hold(regression.sources[source]) / 2, _PROBED_LAG * regression.span)
    longest_lag = max(_SLOWER * max(lags, default=0.0), shown, 1.0)
    # The probes keep to dead times that are short beside the lag and beside the longest that is
    # searched for. No record could rule out a response that begins only as it ends.
    longest_delay = min(longest_lag / 4, regression.longest_delays[source] / 2)
    interval = Interval(0.0, 0.0)
    for lag in np.geomspace(1.0, longest_lag, _PROBES):
        for delay in np.linspace(0.0, longest_delay, _PROBES):
            probe = Response.of(Shape.TWO_LAGS, two_lags(delay, lag, _SECOND_LAG * lag))
            gain, spread = problem.gain_at(probe)
            margin = MARGIN_SIGMAS * np.sqrt(variance * spread)
            # A move that no sample has seen has no regressor, and bounds nothing.
            if spread:
                interval = interval.hull(Interval(gain - margin, gain + margin))
    return interval if any(interval) else Interval(-np.inf, np.inf)
