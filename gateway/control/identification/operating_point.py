"""The point from which identified responses are written, where some inputs are switched.

A model is found around the means of its sources, but a pump cannot stand at its mean. Each switched
input is put at one of its own values instead. An output then settles elsewhere by

    Σ gain · (value - mean)

and one that integrates no longer stands still: the same sum over its ramps is its *drift*.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gateway.control.identification.identify import Model
from gateway.control.identification.trial import Trial
from gateway.model import Array, vector


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """Where the switched inputs stand, and what the outputs do there."""

    inputs: dict[str, float]
    """The value of each switched input. Every other source is at its mean."""
    levels: dict[str, float]
    """Where each output settles, apart from its drift."""
    drifts: dict[str, float]
    """How far each output goes in a period, which is zero unless it integrates."""


def operating_point(
    trial: Trial, models: Mapping[str, Model], switched: Mapping[str, Sequence[float]]
) -> OperatingPoint:
    """Return the recorded combination of switched values that moves the outputs least.

    `switched` has the values that each such input can take.
    """
    combinations = np.zeros((len(trial), len(switched)))
    for column, (name, values) in enumerate(switched.items()):
        distances = np.abs(trial.sources[name][:, None] - vector(values))
        combinations[:, column] = vector(values)[distances.argmin(axis=1)]
    departures = combinations - vector([trial.sources[name].mean() for name in switched])
    shifts = departures @ _gains(models, list(switched), integrating=False)
    drifts = departures @ _gains(models, list(switched), integrating=True)
    spreads = vector([np.nanstd(trial.outputs[name]) for name in models])
    best = np.linalg.norm(np.hypot(shifts, drifts) / spreads, axis=1).argmin()
    levels = vector([model.level for model in models.values()]) + shifts[best]
    return OperatingPoint(
        inputs=dict(zip(switched, combinations[best].tolist(), strict=True)),
        levels=dict(zip(models, levels.tolist(), strict=True)),
        drifts=dict(zip(models, drifts[best].tolist(), strict=True)),
    )


def _gains(models: Mapping[str, Model], sources: list[str], *, integrating: bool) -> Array:
    """Return the gains of one kind of response, with a row a source and a column an output."""
    gains = np.zeros((len(sources), len(models)))
    for column, model in enumerate(models.values()):
        for source, estimate in model.estimates.items():
            if source in sources and estimate.response.shape.integrates == integrating:
                gains[sources.index(source), column] = estimate.response.gain
    return gains
