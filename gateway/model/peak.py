"""A demand charge: a price on the highest mean of a formula over one period, in a day or a month.

The day or the month is the *billing interval*. Each time that the plant moves on, the formula's
mean over the last period is compared with the *peak* so far, and any rise is paid for at once. So
the payments of an interval add up to the price times its peak, which is never below zero.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta, tzinfo
from typing import Any

import casadi as ca
import numpy as np

from gateway.model.arrays import Array, vector
from gateway.model.past import DAY, Peak, Series
from gateway.model.plant_file import PeakSpec

_LENGTHS = {"day": DAY, "month": 30 * DAY}
"""The seconds in a billing interval of a simulation, which has no dates."""
_ROUNDING = 1e-6
"""The share of a period within which two times count as equal."""


@dataclass(frozen=True, eq=False)
class DemandCharge:
    """A plant's `[economics.peak]`. `value` is a function of (state, inputs, disturbances)."""

    spec: PeakSpec
    value: ca.Function
    period: float

    @property
    def length(self) -> float:
        """The usual seconds in a billing interval."""
        return _LENGTHS[self.spec.every]

    def new_interval(self) -> Peak:
        """Return the peak as a billing interval begins."""
        return Peak(0.0, self.length, Series(vector([math.inf]), np.zeros(1), self.period))

    def after(self, peak: Peak, mean: float, seconds: float) -> tuple[Peak, float]:
        """Return the peak once the formula has had that mean for that long, and what is paid."""
        rounding = _ROUNDING * self.period
        paid = 0.0
        # A formula that is undefined for a while shows no peak.
        mean = mean if math.isfinite(mean) else 0.0
        while seconds > rounding:
            part = min(seconds, peak.seconds_left)
            recent = peak.recent.after(mean, part)
            highest = max(peak.highest, recent.mean_over(self.period))
            paid += self.spec.price * (highest - peak.highest)
            peak = Peak(highest, peak.seconds_left - part, recent)
            if peak.seconds_left < rounding:
                peak = self.new_interval()
            seconds -= part
        return peak, paid

    def along(
        self, peak: Peak, path: Array, inputs: Array, disturbances: Array, seconds: float
    ) -> tuple[Peak, float]:
        """Do as `after`, for a path with the states at even times from its start to its end."""
        samples = vector(self.value(path.T, inputs, disturbances))
        means = (samples[:-1] + samples[1:]) / 2
        parts = min(math.ceil(seconds / self.period - _ROUNDING), len(means)) or 1
        sums = np.append(0.0, means.cumsum()) / len(means)
        edges = np.interp(np.linspace(0, 1, parts + 1), np.linspace(0, 1, len(sums)), sums)
        paid = 0.0
        for mean in np.diff(edges) * parts:
            peak, payment = self.after(peak, float(mean), seconds / parts)
            paid += payment
        return peak, paid

    def idle_for(self, peak: Peak, seconds: float) -> Peak:
        """Return the peak after a time in which nothing is known to have raised it."""
        return self.after(peak, 0.0, seconds)[0]

    def on_calendar(self, peak: Peak, time: float, zone: tzinfo) -> Peak:
        """Return the peak with its interval ending as the day or the month of a time does."""
        midnight = datetime.fromtimestamp(time, zone).replace(
            hour=0, minute=0, second=0, microsecond=0
        )
        end = midnight + timedelta(days=1)
        if self.spec.every == "month":
            end = (midnight.replace(day=28) + timedelta(days=4)).replace(day=1)
        seconds_left = end.timestamp() - time
        # The calendar has turned a moment before the count of seconds would have.
        if seconds_left - peak.seconds_left > self.length / 2:
            peak = self.new_interval()
        return replace(peak, seconds_left=seconds_left)

    def saved(self, peak: Peak) -> dict[str, Any]:
        """Return the peak as a part of a cycle's stored record."""
        return {
            "every": self.spec.every,
            "highest": peak.highest,
            "seconds_left": peak.seconds_left,
            "recent": [peak.recent.ages[1:].tolist(), peak.recent.values.tolist()],
        }

    def restored(self, checkpoint: Mapping[str, Any]) -> Peak | None:
        """Return the peak in a cycle's stored record, if that has one for the same interval."""
        saved = checkpoint.get("peak")
        if not saved or saved["every"] != self.spec.every:
            return None
        ages, values = saved["recent"]
        recent = Series(vector([math.inf, *ages]), vector(values), self.period)
        return Peak(saved["highest"], saved["seconds_left"], recent)
