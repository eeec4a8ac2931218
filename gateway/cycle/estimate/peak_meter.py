"""The running gateway's record of a demand charge's peak, from what the plant was seen to do.

The record is a part of each cycle's checkpoint. It is taken up again however old that is, and
whatever has changed in the model, for as long as its day or month lasts.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import tzinfo
from typing import Any

from gateway.cycle.journal import Journal
from gateway.cycle.values import Estimate
from gateway.model import Array, Past
from gateway.model.peak import DemandCharge

_NEWS = 0.01
"""The share by which the peak must rise for people to be told again. It may creep up for hours."""


class PeakMeter:
    """Follows one plant's peak. With no `zone`, its intervals are counted from the first cycle."""

    def __init__(self, charge: DemandCharge, zone: tzinfo | None, journal: Journal) -> None:
        self._journal = journal
        self._told = 0.0
        self._charge = charge
        self._zone = zone
        self._peak = charge.new_interval()
        self._last: tuple[float, Estimate] | None = None
        """The steady time of the last reading, and the estimate then."""

    def resume_from(self, checkpoint: Mapping[str, Any], now: float) -> None:
        """Go on from an earlier gateway's peak, if no reading has come yet."""
        if self._last is None and (peak := self._charge.restored(checkpoint)):
            self._peak = self._charge.idle_for(peak, now - checkpoint["time"])
            self._told = self._peak.highest

    def read(
        self, estimate: Estimate, applied: Sequence[tuple[float, Array]], time: float
    ) -> tuple[Estimate, float]:
        """Return the estimate with the peak in its past, and the money that the peak has risen by.

        `applied` has the inputs since the last reading, each with the steady time of its end.
        """
        charge = self._charge
        paid = 0.0
        if self._last:
            start, before = self._last
            middle = (before.state + estimate.state) / 2
            for end, inputs in applied:
                mean = float(charge.value(middle, inputs, before.disturbances))
                self._peak, payment = charge.after(self._peak, mean, end - start)
                paid += payment
                start = max(start, end)
        if self._zone:
            self._peak = charge.on_calendar(self._peak, time, self._zone)
        self._last = applied[-1][0], estimate
        self._tell_of_rise()
        past = replace(estimate.past or Past({}), peak=self._peak)
        return replace(estimate, past=past), paid

    def _tell_of_rise(self) -> None:
        spec = self._charge.spec
        highest = self._peak.highest
        self._told = min(self._told, highest)
        if highest > (1 + _NEWS) * self._told:
            self._told = highest
            charge = spec.price * highest
            text = f"This {spec.every}'s peak of {spec.value} is now {highest:.4g}."
            details = {"peak": highest, "charge": charge}
            self._journal.tell("peak", f"{text} Its charge is {charge:.6g}.", details=details)
