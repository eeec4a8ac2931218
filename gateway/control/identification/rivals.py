"""Finds the models that explain a short test about as well as each other, by least squares.

A few steps leave room for quite different models: a fast response from rest, or a slow one on top
of a plant that was still warming up. Backfitting ends at one of them, and says nothing of the rest.
So whole models are fitted, with all their timings together, for `accounts` to weigh. A *source* is
an input or a disturbance, and a *start* is its response's state at the first sample. The models are

1. One for each start, in which every source has two lags. These do not depend on the backfitting.
2. Each neighbour of the best so far. A neighbour differs in one source's shape or start, in whether
   one source has any effect, in one nuisance, or in having the same start for all.

Step 2 is repeated until no neighbour has a better criterion (see `selection`).

A *shape* is a form of transfer function, and its *timing* is the dead time, the lag and the
damping. A *nuisance* is a regressor for what no source explains, such as a trend. *Backfitting* is
fitting one source at a time beside the others.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from gateway.control.identification.priors import USUAL_LAG
from gateway.control.identification.regression import Nuisance, Regression
from gateway.control.identification.selection import (
    PARAMETER_PENALTY,
    first_filter,
    form_penalty,
    refit_with_filter,
)
from gateway.control.identification.shapes import Response, Shape, Start, one_lag, two_lags
from gateway.control.identification.timings import refit

_MOST_ROUNDS = 6
"""The most times that the best model is replaced. Two or three are usual."""
_GUESSED_DELAY = 1.0
"""The dead time from which a search starts if nothing is known, in periods. It finds a longer one
by way of the second lag, but from too long a one it would not find the way back."""
_SECOND_LAG = 1 / 5
"""A second lag and a dead time from which a search starts, each as a share of the first lag."""
_INTEGRATOR_PENALTY = 3.0
"""What an integrator must take off χ² besides. It has one parameter less than a lag, and would
otherwise win over every lag that bends only a little. Most outputs do settle."""
_FINER_FLOOR = 1e-4
"""A factor on the regression's floor under the sum of squares. In data with no noise, a model with
the wrong start can hide under that floor with a gain that is 1% off."""
_SAME_FIT = 0.5
"""The fall in the criterion under which a model is no better. Two searches that end in the same
valley differ by less."""
_SEARCH_PENALTY = 4.0
"""What any response must take off χ², for the search of its timing. The best of n independent fits
to noise takes off about 2 ln n, and a few steps allow under ten."""


@dataclass(frozen=True, eq=False)
class Rival:
    """One whole model of an output, fitted under the regression's prewhitening filter."""

    responses: dict[str, Response]
    admitted: frozenset[Nuisance]
    """The optional nuisances in its design."""
    chi_squared: float
    """N ln(sum of the squared, whitened errors) of N samples."""
    nuisance_count: int

    @classmethod
    def fitted(
        cls, regression: Regression, guesses: Mapping[str, Response], admitted: frozenset[Nuisance]
    ) -> "Rival":
        """Return the best model with those shapes, starts and nuisances, near the guesses."""
        regression = regression.admitting(admitted)
        responses = refit(regression, guesses)
        errors = regression.white_errors(regression.design(responses))
        squares = float(errors @ errors)
        chi_squared = len(errors) * float(np.log(squares + _FINER_FLOOR * regression.floor))
        return cls(responses, admitted, chi_squared, len(regression.nuisances))

    @property
    def criterion(self) -> float:
        """The information criterion, of which the lowest wins."""
        penalties = sum(
            _SEARCH_PENALTY + form_penalty(each) + _INTEGRATOR_PENALTY * each.shape.integrates
            for each in self.responses.values()
        )
        return self.chi_squared + penalties + PARAMETER_PENALTY * self.nuisance_count


def find_rivals(regression: Regression, responses: Mapping[str, Response]) -> list[Rival]:
    """Return the best model that is found from those responses, and then its rivals.

    The regression is left with the best model's nuisances and prewhitening filter.
    """
    best = Rival.fitted(regression, responses, regression.admitted)
    others = []
    for guesses in _fresh_guesses(regression):
        # The filter of a poor model takes what that lacks for drift, so each gets its own.
        fresh = regression.admitting(frozenset())
        fresh.whitening = first_filter(fresh)
        other = Rival.fitted(fresh, refit_with_filter(fresh, refit(fresh, guesses)), frozenset())
        others.append(other)
        if other.criterion < best.criterion:
            best = other
            regression.whitening = fresh.whitening
    for _ in range(_MOST_ROUNDS):
        regression.admitted = best.admitted
        leader = Rival.fitted(
            regression, refit_with_filter(regression, best.responses), best.admitted
        )
        forms = [*_neighbours(regression, leader), *((e.responses, e.admitted) for e in others)]
        rivals = [leader, *(Rival.fitted(regression, *form) for form in forms)]
        best = min(rivals, key=lambda rival: rival.criterion)
        if best.criterion > leader.criterion - _SAME_FIT:
            break
    return rivals


def _fresh_guesses(regression: Regression) -> Iterator[dict[str, Response]]:
    """Yield a model for each start, in which every source has the same two lags."""
    lag = USUAL_LAG * regression.span
    guess = Response.of(Shape.TWO_LAGS, two_lags(_GUESSED_DELAY, lag, _SECOND_LAG * lag))
    return _common_starts(regression, dict.fromkeys(regression.sources, guess))


def _common_starts(
    regression: Regression, responses: Mapping[str, Response]
) -> Iterator[dict[str, Response]]:
    """Yield the responses with each start in turn, given to all the sources that can have it."""
    for start in Start:
        able = [source for source in responses if start in regression.starts(source)]
        if able:
            yield {
                source: Response.of(
                    each.shape, each.timing, start if source in able else Start.AT_REST
                )
                for source, each in responses.items()
            }


def _neighbours(
    regression: Regression, model: Rival
) -> Iterator[tuple[dict[str, Response], frozenset[Nuisance]]]:
    """Yield the responses and the nuisances of each model that differs from this in one thing."""
    for nuisance in Nuisance:
        yield model.responses, model.admitted ^ {nuisance}
    if len(model.responses) > 1:
        for responses in _common_starts(regression, model.responses):
            yield responses, model.admitted
    for source in regression.sources:
        present = model.responses.get(source)
        if present:
            others = {name: each for name, each in model.responses.items() if name != source}
            yield others, model.admitted
        for variant in _variants(regression, source, present):
            yield model.responses | {source: variant}, model.admitted


def _variants(regression: Regression, source: str, present: Response | None) -> Iterator[Response]:
    """Yield a source's response with each other start, and with each other stable shape.

    The one with a zero adds a slow tail, which a prewhitening filter may have taken for drift.
    """
    lag = USUAL_LAG * regression.span
    if present is None:
        yield Response.of(Shape.LAG, one_lag(_SECOND_LAG * lag, lag))
        return
    for start in regression.starts(source):
        if start is not present.start:
            yield Response.of(present.shape, present.timing, start)
    delay = present.delay
    if present.shape.integrates:
        # An integrator looks like a lag as long as the record.
        slow = regression.span
        fast = 0.0 if present.shape is Shape.RAMP else present.lag
    else:
        slow, fast = present.lags
    second = fast or max(min(delay, _SECOND_LAG * slow) / 2, 1.0)
    timings = {
        Shape.LAG: one_lag(delay + fast / 2, slow + fast / 2),
        Shape.TWO_LAGS: two_lags(delay + fast - second, slow, second),
        Shape.ZERO: two_lags(delay + fast, slow / _SECOND_LAG, slow),
    }
    for shape, timing in timings.items():
        if shape is not present.shape:
            yield Response.of(shape, timing, present.start)
