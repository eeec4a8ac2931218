"""Chooses the model of a short test: one whose gains are likeliest to be about right.

An *account* is one form of model, with its chance and a sample of its parameters (see `accounts`).
A *rival* is a model that least squares found, and a *source* is an input or a disturbance.

A response's *kind* is stable, integrating or none. Its *merit* is the chance of that kind, times
the chance that the true gain is near its own, as a share of the most that any gain has. A model's
merit is the product over the sources. That leads to the mean of a narrow distribution of gains, and
to the highest peak of a wide one.
"""

from collections.abc import Mapping

import numpy as np

from gateway.control.identification.accounts import Account, form_of
from gateway.control.identification.doubts import TOLERANCE
from gateway.control.identification.gain_intervals import GainMixture
from gateway.control.identification.linear import TINY
from gateway.control.identification.regression import Nuisance
from gateway.control.identification.rivals import Rival
from gateway.control.identification.shapes import Response
from gateway.model import Array

_BURDEN = 1 / 3
"""A factor on the merit of a response, against that of none. It takes back the prior's odds of an
effect, so that only the data can speak for one."""
_BURDEN_OF_NO_SIGN = 5 / 95
"""That factor if even the gain's sign is open. Such a response is of use only for its transient, so
it must be 95% sure."""
_AS_GOOD = 0.97
"""The share of the highest merit that is as good. A gain that is 2.5% from a sharp peak has it."""
_CLOSE_RIVAL = 10.0
"""The most by which a rival's criterion may exceed the best: the penalty of two parameters."""
_CANDIDATES = 200
"""The points that are drawn from the accounts, by their chances, to choose from."""


def choose_model(
    accounts: list[Account], rivals: list[Rival]
) -> tuple[dict[str, Response], frozenset[Nuisance]]:
    """Return the responses and the nuisances of the chosen model.

    Of those with as good a merit as any, it is the best rival, since that has the simplest shapes.
    If no rival is among them, it is the point of an account that fits best.
    """
    forms = {form_of(each.responses, each.admitted) for each in accounts}
    ranked = sorted(rivals, key=lambda each: each.criterion)
    models = [
        (each.responses, each.admitted)
        for each in ranked
        if each.criterion < ranked[0].criterion + _CLOSE_RIVAL
        and form_of(each.responses, each.admitted) in forms
    ]
    for account in sorted(accounts, key=lambda each: -each.chance):
        count = round(_CANDIDATES * account.chance)
        rows = np.linspace(0, len(account.points) - 1, count).astype(int)
        for row in rows[np.argsort(-account.fits.log_likelihood[rows])]:
            point, coefficients = account.points[row], account.fits.coefficients[row]
            models.append((account.likelihood.responses_at(point, coefficients), account.admitted))
    merits = np.ones(len(models))
    for source in sorted({name for each in accounts for name in each.responses}):
        merits *= _merits(accounts, source, [responses for responses, _ in models])
    return models[int(np.argmax(merits >= _AS_GOOD * merits.max()))]


def _merits(accounts: list[Account], source: str, models: list[dict[str, Response]]) -> Array:
    """Return the merit of each model's response to one source."""
    merits = np.zeros(len(models))
    for kind in {_kind(each, source) for each in models}:
        rows = [row for row, each in enumerate(models) if _kind(each, source) == kind]
        of_kind = [each for each in accounts if _kind(each.responses, source) == kind]
        merits[rows] = sum(each.chance for each in of_kind)
        if source in models[rows[0]]:
            gains = np.array([models[row][source].gain for row in rows])
            truth = GainMixture.of(of_kind, source)
            nearness = _nearness(gains, truth)
            burden = max(_BURDEN * truth.sureness_of_sign, _BURDEN_OF_NO_SIGN)
            merits[rows] *= burden * nearness / (nearness.max() + TINY)
    return merits


def _kind(responses: Mapping[str, Response], source: str) -> str:
    if source not in responses:
        return "none"
    return "integrating" if responses[source].shape.integrates else "stable"


def _nearness(gains: Array, truth: GainMixture) -> Array:
    """Return the mean of a bell curve around each gain, as wide as the tolerance, at the truth."""
    widths = TOLERANCE * np.abs(truth.means)
    spreads = np.hypot(widths, truth.deviations) + TINY
    bells = np.exp(-(((gains[:, None] - truth.means) / spreads) ** 2) / 2)
    return bells @ (truth.weights * widths / spreads)
