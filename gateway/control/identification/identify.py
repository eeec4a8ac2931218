"""Identifies each output's transfer functions, with confidence intervals and a cross-validation.

Each output is fitted by itself, on all the sources (the inputs and the measured disturbances):

1. Spikes are left out, by a median filter.
2. Responses are selected (see `selection`), and the residuals are tested for feedback.
3. If a source made only a few moves, whole models are fitted (see `rivals`), weighed by their
   chances (see `accounts`), and one is chosen (see `choice`).
4. The responses are judged by their prediction (see `validation`).
5. The gains are estimated again without the bias of a low order (see `gains`).
6. The parameters' covariance comes from linearizing the whole fit. In a short test, a gain's
   interval comes from the accounts. It shows whether the data settle the gain (see `doubts`).

A *response* is the transfer function from one source to the output, and the *trial* is the plant
test's data on an even grid. An *account* is one form of model that may explain a short test.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.ndimage import median_filter

from gateway.base.errors import BadInputError
from gateway.control.estimation.noise import measured_noise
from gateway.control.identification.accounts import Account, weigh_accounts
from gateway.control.identification.choice import choose_model
from gateway.control.identification.doubts import Doubt, doubt_of, doubt_of_absence, missed_gains
from gateway.control.identification.estimate import Estimate, Interval
from gateway.control.identification.excitation import check_excitation, has_feedback
from gateway.control.identification.gain_intervals import gain_intervals, hinted_gains
from gateway.control.identification.gains import refine_gains
from gateway.control.identification.regression import Regression
from gateway.control.identification.rivals import find_rivals
from gateway.control.identification.selection import select
from gateway.control.identification.shapes import Response, Start
from gateway.control.identification.trial import LEAST_GOOD_SAMPLES, Trial
from gateway.control.identification.validation import validate
from gateway.model import Array, Mask

_LEAST_FIT = -0.01
"""The fit below which a model is worse than none. An output's mean has a fit of zero, and a sound
model is this near to it where nothing moved."""
_SPIKE_WINDOW = 5
"""The length of the median filter, in samples. It takes out up to two bad samples in a row, and
leaves a step as it is."""
_SPIKE = 8.0
"""The distance from that median that is a spike, in multiples of the usual one. For white noise it
is over seven standard deviations, so no sound sample is lost."""
_USUAL_QUANTILE = 0.9
"""The quantile of those distances that is taken as usual. Most of them are zero on a smooth curve,
so their median would be too. Up to a tenth of the samples may be spikes."""
_NOISE_FREE = 1e-3
"""The residuals' standard deviation, as a share of the output's, up to which there is no noise to
test for feedback. What is left is then the responses' own error, which follows the moves anyway."""


@dataclass(frozen=True, eq=False)
class Model:
    """The identified model of one output."""

    estimates: dict[str, Estimate]
    """The response to each source. A source for which none was found is left out."""
    level: float
    """The output's steady value with every source at its mean."""
    noise: float | None
    """The standard deviation of the residuals' white noise, if there are enough to tell."""
    fit: float
    """The share of the variance (R²) that the responses explain in the samples that are judged."""
    predicted: Array
    """Their prediction of those samples, with NaN at every other time."""
    fed_back: tuple[str, ...]
    """The sources that seem to answer to this output, as under feedback control."""
    is_held_out: bool = True
    """Whether the samples that are judged were kept from the fit."""
    doubts: dict[str, Doubt] = field(default_factory=dict)
    """The doubt of each source whose gain the data do not settle, with or without a response."""
    small_gains: dict[str, Interval] = field(default_factory=dict)
    """The interval of the gain of each source that is shown to have no effect."""

    @property
    def is_worse_than_none(self) -> bool:
        """Whether the responses predict the judged samples worse than their mean does."""
        return bool(self.estimates) and self.fit < _LEAST_FIT


def identify(trial: Trial, on_output: Callable[[str], None] = lambda _: None) -> dict[str, Model]:
    """Return the model of each output, by name. `on_output` is told as work on each one begins.

    Raises `BadInputError` if the sources were not excited, or an output has too little to fit.
    """
    check_excitation(trial.sources)
    models = {}
    for name, output in trial.outputs.items():
        on_output(name)
        models[name] = _model_of(trial.sources, output, _usable_samples(name, output))
    return models


def _usable_samples(name: str, output: Array) -> Mask:
    """Return the samples of an output that are neither missing nor spikes."""
    is_good = np.isfinite(output)
    if is_good.sum() < LEAST_GOOD_SAMPLES:
        raise BadInputError(f"{name} has only {is_good.sum()} good samples. Give more data.")
    if not np.ptp(output[is_good]):
        raise BadInputError(f"{name} never changed, so it may be frozen. Leave it out.")
    usable = is_good.copy()
    usable[is_good] = ~_spikes(output[is_good])
    return usable


def _spikes(samples: Array) -> Mask:
    """Return the samples that are far from the median of those around them."""
    distances = np.abs(samples - median_filter(samples, _SPIKE_WINDOW, mode="nearest"))
    usual = max(np.median(np.abs(np.diff(samples))), np.quantile(distances, _USUAL_QUANTILE))
    if not usual:
        # A coarse sensor that mostly stands still gives no scale to judge by.
        return np.zeros(len(samples), dtype=bool)
    return distances > _SPIKE * usual


def _model_of(sources: Mapping[str, Array], output: Array, used: Mask) -> Model:
    """Return the model of one output from its `used` samples, by steps 2 to 6 above."""
    regression = Regression(sources, output, used)
    responses = select(regression)
    accounts: list[Account] = []
    if regression.is_short:
        rivals = find_rivals(regression, responses)
        accounts = weigh_accounts(regression, rivals)
        responses, regression.admitted = choose_model(accounts, rivals)
    validation = validate(regression, responses)
    residuals = regression.solve(responses).residuals
    variance = float(regression.whitening(residuals).var())

    estimates = _estimates(regression, responses, variance, accounts)
    doubts, small_gains = _doubts(regression, estimates, accounts)
    return Model(
        estimates=estimates,
        level=_level(regression, estimates),
        noise=measured_noise(residuals),
        fit=validation.fit,
        predicted=validation.predicted,
        fed_back=_fed_back(regression, residuals),
        is_held_out=validation.is_held_out,
        doubts=doubts,
        small_gains=small_gains,
    )


def _level(regression: Regression, estimates: Mapping[str, Estimate]) -> float:
    """Return where the output would settle with every source at its mean.

    The output's own mean is elsewhere if the record begins cold or ends unsettled.
    """
    still_to_go = np.zeros(len(regression.times))
    for source, estimate in estimates.items():
        response = estimate.response
        if response.shape.integrates:
            continue
        values = regression.sources[source]
        origin = 0.0 if response.start is Start.COLD else values[0]
        # Of a free response's curves, the first ends at one and any other at zero.
        settled = response.gain * (values.mean() - origin) + response.free_coefficients[:1].sum()
        so_far = regression.answer(source, response) + response.free(regression.times)
        still_to_go += settled - so_far
    return float(np.median(regression.output + still_to_go[regression.rows]))


def _fed_back(regression: Regression, residuals: Array) -> tuple[str, ...]:
    """Return the sources whose moves follow the output's noise."""
    if residuals.std() <= _NOISE_FREE * regression.output.std():
        return ()
    innovations = regression.whitening(residuals)
    return tuple(
        name
        for name, values in regression.sources.items()
        if has_feedback(values, regression.rows, innovations)
    )


def _estimates(
    regression: Regression,
    responses: Mapping[str, Response],
    variance: float,
    accounts: list[Account],
) -> dict[str, Estimate]:
    """Return each source's response with its final gain and its uncertainty.

    `variance` is that of the prewhitened errors.
    """
    responses, gains = refine_gains(regression, responses)
    estimates = {}
    for source, covariance in regression.covariances(responses, variance).items():
        estimate = Estimate(responses[source], covariance)
        weighed = gain_intervals(accounts, source, responses)
        if gain := gains.get(source):
            estimate = estimate.with_gain(gain.value, gain.variance)
        elif weighed:
            estimate = estimate.allowing(weighed.reported)
        # A flexible fit's gain rests on one start, and the accounts' on low-order shapes.
        allowed = estimate.gain_interval.hull(*([weighed.reported] if weighed else []))
        # An output that a loop brings back has no gain. A controller would chase a small one.
        if estimate.dies_out(regression.times):
            estimate = estimate.with_gain(0.0, estimate.covariance[0, 0])
        if accounts:
            # Taking a gain for zero rules out none of the gains that the data allow.
            estimate = estimate.allowing(allowed)
        estimates[source] = estimate
    return estimates


def _doubts(
    regression: Regression, estimates: Mapping[str, Estimate], accounts: list[Account]
) -> tuple[dict[str, Doubt], dict[str, Interval]]:
    """Return the doubt of each gain that is not settled, and the bound of each that is small."""
    responses = {source: estimate.response for source, estimate in estimates.items()}
    doubts = {}
    small_gains = {}
    for source, values in regression.sources.items():
        if estimate := estimates.get(source):
            doubt = doubt_of(estimate, values, gain_intervals(accounts, source, responses))
        else:
            bound = missed_gains(regression, source, responses).hull(hinted_gains(accounts, source))
            doubt = doubt_of_absence(regression, source, responses, bound)
            if not doubt:
                small_gains[source] = bound
        if doubt:
            doubts[source] = doubt
    return doubts, small_gains
