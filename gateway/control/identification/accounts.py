"""Weighs the accounts of a short test against each other, by Bayes' rule.

A few steps leave room for quite different models, and the one that fits best is often not the
likeliest. An *account* is one form of model, with its chance and a sample of its parameters. A
*form* gives each *source*, an input or a disturbance, a shape of response or none, and a *start*:
that response's state as the record began. It also has its *nuisances*, such as a trend.

The forms are those of the *rivals*, which least squares found. Each is sampled around its rival.
Least squares often ends in a wrong valley, so the plainest forms are also sampled from the prior.
"""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from gateway.control.identification.cosines import Cosines
from gateway.control.identification.likelihood import Fits, Likelihood
from gateway.control.identification.priors import (
    as_sampled,
    form_log_prior,
    is_plain,
    rings,
    without_ringing,
)
from gateway.control.identification.regression import Nuisance, Regression
from gateway.control.identification.rivals import Rival
from gateway.control.identification.shapes import Response
from gateway.control.identification.tempering import Sampler
from gateway.model import Array

_NEGLIGIBLE = 5.0
"""The ln of the odds against a form, from which it is left out. Such a form has under a third of
the chance that lies beyond one end of a 95% interval."""
_MOST_SURPRISE = 15.0
"""The most by which the ln of a form's evidence is expected to grow as it is sampled further."""
_BLIND_UNTIL = 0.1
"""The progress before which a sampler that began from the prior says nothing of its evidence."""
_SAMPLED_STEPS = 3
"""The steps of a finished sampler whose particles are pooled, so as to fill the tails."""


@dataclass(frozen=True, eq=False)
class Account:
    """One form of model, with its chance and a sample of its posterior."""

    chance: float
    likelihood: Likelihood
    points: Array
    """The sample, with a row for each point. All have the same weight."""
    fits: Fits

    @property
    def responses(self) -> Mapping[str, Response]:
        """A response of the account's shape and start, for each source that has an effect."""
        return self.likelihood.responses

    @property
    def admitted(self) -> frozenset[Nuisance]:
        """The optional nuisances."""
        return self.likelihood.regression.admitted


def form_of(responses: Mapping[str, Response], admitted: frozenset[Nuisance]) -> Hashable:
    """Return a model's form, as a value that can be compared."""
    sampled = {source: as_sampled(each) for source, each in responses.items()}
    parts = frozenset((name, each.shape, each.start, rings(each)) for name, each in sampled.items())
    return parts, admitted


def weigh_accounts(regression: Regression, rivals: list[Rival]) -> list[Account]:
    """Return the accounts whose chance is not negligible."""
    likelihoods = list(_forms(regression, rivals))
    fitted = [Sampler(each, each.guess_from_fit()) for each in likelihoods]
    fitted.sort(key=_log_chance, reverse=True)
    blind = [
        Sampler(each, each.guess_from_prior())
        for each in likelihoods
        if is_plain(each.regression, each.responses)
    ]
    for sampler in blind:
        while sampler.progress < _BLIND_UNTIL:
            sampler.step()

    finished: dict[Likelihood, Sampler] = {}
    bar = -np.inf
    for sampler in (*fitted, *blind):
        while sampler.progress < 1 and _hope(sampler) > bar:
            sampler.step()
        if sampler.progress == 1:
            bar = max(bar, _log_chance(sampler) - _NEGLIGIBLE)
            # A sampler that missed a valley finds too little evidence, so the greater is believed.
            other = finished.get(sampler.likelihood, sampler)
            finished[sampler.likelihood] = max(sampler, other, key=_log_chance)
    kept = [each for each in finished.values() if _log_chance(each) > bar]
    return list(map(_account, kept, softmax([_log_chance(each) for each in kept])))


def _forms(regression: Regression, rivals: list[Rival]) -> Iterator[Likelihood]:
    """Yield each form that a rival has, or would have if it did not ring, at its best timings."""
    cosines = Cosines(regression)
    seen = set()
    for rival in sorted(rivals, key=lambda each: each.chi_squared):
        sampled = {source: as_sampled(each) for source, each in rival.responses.items()}
        damped = {source: without_ringing(each) for source, each in sampled.items()}
        for responses in (sampled, damped):
            form = form_of(responses, rival.admitted)
            if form not in seen:
                seen.add(form)
                yield Likelihood(regression.admitting(rival.admitted), cosines, responses)


def _log_chance(sampler: Sampler) -> float:
    """Return the ln of the chance of a sampler's form, but for a constant."""
    likelihood = sampler.likelihood
    return form_log_prior(likelihood.regression, likelihood.responses) + sampler.log_evidence


def _hope(sampler: Sampler) -> float:
    """Return the most that `_log_chance` may come to, once the sampler has finished."""
    return _log_chance(sampler) + min(sampler.surprise, _MOST_SURPRISE)


def _account(sampler: Sampler, chance: float) -> Account:
    samples = []
    for _ in range(_SAMPLED_STEPS):
        sampler.step()
        samples.append(sampler.points.copy())
    points = np.vstack(samples)
    return Account(chance, sampler.likelihood, points, sampler.likelihood.fits(points))
