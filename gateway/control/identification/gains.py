"""Steady-state gains without the bias that a model of too low an order gives them.

A *source* is an input or a measured disturbance, and a *response* is its low-order transfer
function to the output. The *nuisances* are regressors for what no source explains, such as a trend.

Where a low-order response cannot follow the whole transient, least squares distorts its gain to
make up for that. The gain is what the economics rest on. So it is estimated again, with each source
given as flexible a transient as it needs (see `transients`). The sources are revised in turn, and
the prewhitening filter is fitted again, until χ² stops falling.

The flexible fit also decides whether a response integrates, and finds a source that another's
misfit had hidden. χ² is N ln(sum of the squared, whitened errors) of N samples, but for a constant.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gateway.control.identification.doubts import TOLERANCE
from gateway.control.identification.estimate import MARGIN_SIGMAS
from gateway.control.identification.excitation import has_few_moves
from gateway.control.identification.linear import TINY, coefficient_covariance, fit_coefficients
from gateway.control.identification.regression import Nuisance, Regression
from gateway.control.identification.selection import (
    PARAMETER_PENALTY,
    best_response,
    best_response_of_kind,
    first_filter,
)
from gateway.control.identification.shapes import Response
from gateway.control.identification.source_fit import SourceFit
from gateway.control.identification.transients import Transient, best_transient
from gateway.control.identification.whitening import Whitening
from gateway.model import Array

_NEGLIGIBLE = 1e-2
"""The residuals' standard deviation, as a share of the output's, below which the low-order
responses lack nothing that could bias a gain."""
_LONGEST_RUN_IN = 1 / 20
"""The longest start that is left out, as a share of the record. A standard error goes with the root
of the length, so that costs a gain under 3% of its accuracy."""
_MOST_MOVES_LOST = 1 / 4
"""The most of a source's squared moves that may fall in that start, as a share. A source that moved
only early would otherwise show no gain."""
_MOST_PASSES = 6
"""The most passes over the sources. The first is under a filter that took the misfit for noise, and
three are usual."""
_CONVERGED = 10.0
"""The fall in χ² below which a pass is the last. A fit with one more term has to gain more
than this to be chosen, so a further pass would only polish the terms that it has."""
_SELECTION_WIDENING = 1.25
"""A factor on a gain's standard error. The covariance takes the transient's form as given, though
it was chosen from many, and partly for the small variance of its gain."""


class Gain(NamedTuple):
    """An estimate of a steady-state gain, or of an integrator's slope, with its variance."""

    value: float
    variance: float

    @property
    def is_settled(self) -> bool:
        """Whether the 95% interval is within the tolerance of the value."""
        return bool(MARGIN_SIGMAS * np.sqrt(self.variance) <= TOLERANCE * abs(self.value))


def refine_gains(
    regression: Regression, responses: Mapping[str, Response]
) -> tuple[dict[str, Response], dict[str, Gain]]:
    """Return the low-order responses as the flexible fit revises them, and that fit's gains.

    Both are by source. If no source needs a flexible transient, or a short test cannot bear one,
    the responses come back as they are, with no gains.
    """
    residuals = regression.solve(responses).residuals
    if not responses or residuals.std() < _NEGLIGIBLE * regression.output.std():
        return dict(responses), {}
    is_kept = regression.times >= _run_in(regression)
    fits = [_FlexibleFit(regression.within(is_kept), responses)]
    is_all_short = all(map(has_few_moves, regression.sources.values()))
    if is_all_short:
        # After a few steps, a slow tail passes for drift, and a fitted filter takes it out unseen.
        fits.append(_FlexibleFit(regression.within(is_kept), responses, first_filter(regression)))
    for fit in fits:
        fit.converge()
    best = min(fits, key=lambda fit: fit.criterion)
    if not best.flexible_sources:
        return dict(responses), {}
    gains = best.gains()
    # A few steps may not bear so many terms, which then trade one source's gain for another's.
    if is_all_short and not all(gain.is_settled for gain in gains.values()):
        return dict(responses), {}
    return best.responses, gains


def _run_in(regression: Regression) -> float:
    """Return the time until which the output is left out, as it may answer to earlier moves.

    No response to the recorded moves can follow that. Left in, it passes for noise that drifts, and
    the prewhitening filter then takes out the slow changes that show the gain.
    """
    rows = regression.rows
    # With holes in the record, a share of its time and a share of its samples differ.
    limits = [_LONGEST_RUN_IN * rows[-1], rows[int(_LONGEST_RUN_IN * len(rows))]]
    for values in regression.sources.values():
        moved = np.cumsum(np.diff(values) ** 2)
        too_late = np.searchsorted(moved, _MOST_MOVES_LOST * moved[-1])
        # Half of the time before those moves is kept, to show the level that they started from.
        limits.append(too_late / 2)
    return float(min(limits))


class _FlexibleFit:
    """One output's regression, in which each source has as flexible a transient as it needs."""

    def __init__(
        self,
        regression: Regression,
        responses: Mapping[str, Response],
        whitening: Whitening | None = None,
    ) -> None:
        """Begin under that prewhitening filter, or else under one that fits the responses."""
        self._regression = regression
        self.responses = dict(responses)
        """The low-order response of each source that shows an effect."""
        self._transients = {
            source: Transient.of(regression, source, response)
            for source, response in responses.items()
        }
        self.chi_squared = self._refit_whitening()
        regression.whitening = whitening or regression.whitening

    @property
    def criterion(self) -> float:
        """χ² with a penalty on each coefficient. Of two fits, the one with the lower is better."""
        return self.chi_squared + PARAMETER_PENALTY * len(self._design())

    @property
    def flexible_sources(self) -> set[str]:
        """The sources whose low-order response falls short."""
        return {source for source, each in self._transients.items() if each.is_flexible}

    def converge(self) -> None:
        """Revise the sources in turn, until χ² stops falling or none needs a flexible transient."""
        for _ in range(_MOST_PASSES):
            before = self.chi_squared
            for source in self._regression.sources:
                self.revise(source)
            if not self.flexible_sources:
                return
            if self._regression.is_short:
                self.drop_needless_nuisances()
            if before - self.chi_squared < _CONVERGED:
                return

    def revise(self, source: str) -> None:
        """Fit one source again, beside the others as they stand."""
        was_flexible = source in self.flexible_sources
        self._transients.pop(source, None)
        response = self.responses.pop(source, None)
        others = self._design()
        if self.flexible_sources:
            response = self._select_again(source, response, others)
        if response:
            transient = best_transient(self._regression, source, others, response)
            if response.shape.integrates != transient.integrates:
                problem = SourceFit(self._regression, source, others)
                response = best_response_of_kind(problem, integrates=transient.integrates)
            self.responses[source] = response
            self._transients[source] = transient
        if was_flexible or self.flexible_sources:
            self.chi_squared = self._refit_whitening()

    def drop_needless_nuisances(self) -> None:
        """Drop each optional nuisance that no longer earns its penalty.

        It may have been admitted to follow what a low-order response could not. Kept beside a
        flexible transient, it would only hide the level from which an early step began.
        """
        for nuisance in Nuisance:
            kept = self._regression
            if nuisance not in kept.admitted:
                continue
            self._regression = kept.admitting(kept.admitted - {nuisance})
            chi_squared = self._refit_whitening()
            dropped_count = len(kept.nuisances) - len(self._regression.nuisances)
            if chi_squared < self.chi_squared + PARAMETER_PENALTY * dropped_count:
                self.chi_squared = chi_squared
            else:
                self._regression = kept

    def gains(self) -> dict[str, Gain]:
        """Return each source's gain, from a fit of all the transients together."""
        design = self._regression.whitening(self._design())
        coefficients, squares = self._solve(design)
        count, samples = design.shape
        covariance = coefficient_covariance(design, squares / (samples - count))
        gains = {}
        start = 0
        for source, transient in self._transients.items():
            weights = transient.gain_weights
            own = slice(start, start + len(weights))
            variance = _SELECTION_WIDENING**2 * weights @ covariance[own, own] @ weights
            gains[source] = Gain(float(weights @ coefficients[own]), float(variance))
            start = own.stop
        return gains

    def _select_again(
        self, source: str, present: Response | None, others: Array
    ) -> Response | None:
        """Return a source's low-order response, or None, now that the others fit better.

        Another source's misfit may have hidden this one's effect, distorted it, or made it up.
        """
        found = best_response(SourceFit(self._regression, source, others), present)
        if found and present and found.shape.integrates != present.shape.integrates:
            # Whether it integrates is for its transient to show, which asks for more evidence.
            return present
        return found

    def _design(self) -> Array:
        blocks = [transient.regressors for transient in self._transients.values()]
        return np.vstack([*blocks, self._regression.nuisances])

    def _solve(self, white_design: Array) -> tuple[Array, float]:
        """Return the coefficients for a whitened design matrix, and the sum of squares left."""
        target = self._regression.whitening(self._regression.output)
        coefficients = fit_coefficients(white_design, target)
        return coefficients, float(np.sum((target - coefficients @ white_design) ** 2))

    def _refit_whitening(self) -> float:
        """Fit the prewhitening filter to what the transients leave, and return χ² under it."""
        regression = self._regression
        design = self._design()
        coefficients, _ = self._solve(regression.whitening(design))
        regression.whitening = Whitening.of(regression.output - coefficients @ design)
        white_design = regression.whitening(design)
        _, squares = self._solve(white_design)
        samples = white_design.shape[1]
        return samples * float(np.log(squares + TINY))
