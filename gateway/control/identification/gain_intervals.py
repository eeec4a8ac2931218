"""A gain's interval in a short test: the middle 95% of its chance, over all the accounts.

An *account* is one form of model, with its chance and a sample of its parameters (see `accounts`).
A *source* is an input or a disturbance. Accounts may differ in their *start*, which is the plant's
state as the record began, and in their *nuisances*, which are regressors for what no source
explains, such as a trend.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from gateway.control.identification.accounts import Account
from gateway.control.identification.estimate import MARGIN_SIGMAS, Interval
from gateway.control.identification.linear import TINY
from gateway.control.identification.shapes import Response, Start
from gateway.model import Array


class GainIntervals(NamedTuple):
    """A gain's 95% interval under ever weaker assumptions about how the record began."""

    given_start: Interval
    """The interval if the record began as the chosen model has it."""
    reported: Interval
    """The interval if it began like that, or in any other way that leaves the gain its sign."""
    any_start: Interval
    """The interval if it began in any way that fits."""


class GainMixture(NamedTuple):
    """The distribution of a gain, as a sum of normal ones."""

    weights: Array
    means: Array
    deviations: Array

    @classmethod
    def of(cls, accounts: list[Account], source: str) -> "GainMixture":
        """Return a source's gain in some accounts. It is zero in one that gives it no response."""
        parts = []
        for account in accounts:
            means = account.fits.gains.get(source, np.zeros(1))
            deviations = account.fits.gain_errors.get(source, np.zeros(1))
            parts.append([np.full(len(means), account.chance / len(means)), means, deviations])
        weights, means, deviations = np.hstack(parts)
        return cls(weights / weights.sum(), means, deviations)

    @property
    def sureness_of_sign(self) -> float:
        """The chance of the likelier sign, less that of the other."""
        return abs(float(2 * self.weights @ ndtr(self.means / (self.deviations + TINY)) - 1))

    @property
    def interval(self) -> Interval:
        """The middle 95%."""
        reach = 2 * MARGIN_SIGMAS * self.deviations
        low = np.min(self.means - reach)
        width = np.max(self.means + reach) - low
        if not width:
            return Interval(float(low), float(low))
        means = (self.means - low) / width
        deviations = self.deviations / width + TINY

        def excess(share: float, chance: float) -> float:
            return float(self.weights @ ndtr((share - means) / deviations) - chance)

        ends = [brentq(excess, -1, 2, (ndtr(side * MARGIN_SIGMAS),)) for side in (-1, 1)]
        return Interval(*(float(low + width * end) for end in ends))


def gain_intervals(
    accounts: list[Account], source: str, responses: Mapping[str, Response]
) -> GainIntervals | None:
    """Return the intervals of the gain of one of the chosen `responses`, if any account has it.

    A gain and an integrator's slope cannot be compared, so only accounts of its own kind count.
    """
    integrates = responses[source].shape.integrates
    of_kind = [each for each in accounts if _integrates(each, source) == integrates]
    if not any(source in each.responses for each in of_kind):
        return None
    alike = [each for each in of_kind if _beginning(each.responses) == _beginning(responses)]
    # After an early step, a free response can cancel any gain. Such an account offers no value.
    gain = responses[source].gain
    telling = [each for each in of_kind if each in alike or not _undoes(each, source, gain)]
    groups = (alike or of_kind, telling or of_kind, of_kind)
    return GainIntervals(*(GainMixture.of(group, source).interval for group in groups))


def hinted_gains(accounts: list[Account], source: str) -> Interval:
    """Return the interval of the gain of a source that was given no response."""
    stable = [each for each in accounts if not _integrates(each, source)]
    return GainMixture.of(stable, source).interval if stable else Interval(0.0, 0.0)


def _integrates(account: Account, source: str) -> bool:
    return source in account.responses and account.responses[source].shape.integrates


def _beginning(responses: Mapping[str, Response]) -> dict[str, Start]:
    """Return the start of each source that was not at rest."""
    return {name: each.start for name, each in responses.items() if each.start is not Start.AT_REST}


def _undoes(account: Account, source: str, gain: float) -> bool:
    """Return whether an account's free response may cancel a source's gain, or reverse it."""
    response = account.responses.get(source)
    if response is None or not response.free_coefficients.size:
        return False
    return any(end * gain <= 0 for end in GainMixture.of([account], source).interval)
