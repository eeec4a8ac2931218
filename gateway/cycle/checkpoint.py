"""What a gateway leaves in each cycle's record, so that it or its standby can carry on.

A checkpoint is a JSON object. It has the *ledger*, which is what each input with a constraint on
its average has used so far. It also has the estimate: the state, the model's mismatch and errors,
any frozen sensors, the recent past of inputs and disturbances, and a demand charge's peak so far.
Variables are stored by name, so a checkpoint outlasts a reordering of the plant file.
"""

from typing import Any

import numpy as np

from gateway.control.mpc.budget import Ledger
from gateway.control.mpc.caution import Expectation
from gateway.cycle.values import Estimate
from gateway.model import Array, Past, Plant, vector

_OLDEST_ESTIMATE_PERIODS = 100
"""The age in periods of the oldest estimate to start from, unless the plant remembers longer.

It is long enough for a restart. Much later, the state and the mismatch will both have moved on.
"""


def save(
    plant: Plant, ledger: Ledger, estimate: Estimate, expectation: Expectation | None = None
) -> dict[str, Any]:
    """Return a cycle's checkpoint. Entries that would be empty are left out, to keep it small."""
    mismatch = estimate.disturbances[plant.mismatch_from :]
    checkpoint: dict[str, Any] = {
        "time": ledger.time,
        "averaging_origin": ledger.origin,
        "surplus": ledger.surplus,
        "state": plant.states.named(estimate.state),
        "mismatch": plant.states.named(mismatch[: len(plant.states)]),
    }
    optional: dict[str, Any] = {
        "frozen": estimate.frozen,
        "parameters": plant.uncertainty.named(plant.uncertainty.of(mismatch)),
        "past": _past_by_name(plant, estimate.past) if estimate.past else {},
    }
    # The errors that machines bring out come again each day. Any others soon fade.
    if plant.inputs.steps and expectation and expectation.prediction_error.any():
        optional["errors"] = plant.states.named(expectation.prediction_error)
    if (charge := plant.timing.charge) and estimate.past and estimate.past.peak:
        optional["peak"] = charge.saved(estimate.past.peak)
    return checkpoint | {key: value for key, value in optional.items() if value}


def ledger_from(checkpoint: dict[str, Any]) -> Ledger:
    """Return the ledger of the constraints on averages, as a checkpoint has it."""
    return Ledger(checkpoint["averaging_origin"], checkpoint["time"], checkpoint["surplus"])


def expectation_from(plant: Plant, checkpoint: dict[str, Any]) -> Expectation | None:
    """Return how far off the model's predictions had been, if a checkpoint says."""
    if "errors" not in checkpoint:
        return None
    return Expectation.of_no_move(np.nan_to_num(plant.states.ordered(checkpoint["errors"])))


def estimate_from(
    plant: Plant, checkpoint: dict[str, Any], now: float
) -> tuple[Array, Array] | None:
    """Return a checkpoint's state and mismatch, or None if it has none that can be started from.

    They must be recent, and the plant must still have the same states.
    """
    names = plant.states.names
    if set(checkpoint["state"]) != set(names):
        return None
    age = now - checkpoint["time"]
    oldest = max([_OLDEST_ESTIMATE_PERIODS * plant.period, *plant.timing.memories.values()])
    if not 0 <= age <= oldest:
        return None
    state = vector([checkpoint["state"][name] for name in names])
    return state, plant.mismatch_of(checkpoint)


def _past_by_name(plant: Plant, past: Past) -> dict[str, list[list[float]]]:
    """Return for each remembered input or disturbance the ages of its changes, and its values."""
    names = (*plant.inputs.names, *plant.disturbances.names)
    return {
        names[source]: [series.ages[1:].tolist(), series.values.tolist()]
        for source, series in past.series.items()
    }
