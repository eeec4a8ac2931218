"""What a gateway keeps when another version of its plant file takes over between two cycles.

The *layout* is the order and meaning of the entries in the plant's vectors. A plan can be used only
where that is the same. The *mark* is a digest of the model, which leaves out prices and limits.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gateway.control.mpc.budget import Ledger
from gateway.control.mpc.caution import Expectation
from gateway.control.mpc.decision import Memory
from gateway.cycle import checkpoint
from gateway.cycle.calendar.premises import premises_of
from gateway.cycle.parts import Parts
from gateway.cycle.record.briefing import plant_mark
from gateway.cycle.values import Observation
from gateway.maintenance.verdicts.sighting import Sighting
from gateway.model import Array, Outage, Plant, Variables, vector


def has_same_layout(old: Plant, new: Plant) -> bool:
    """Return whether a vector of one plant means the same in the other."""
    return _layout(old) == _layout(new)


def has_same_model(old: Plant, new: Plant) -> bool:
    """Return whether two plants differ only in such things as prices and limits."""
    return has_same_layout(old, new) and plant_mark(old) == plant_mark(new)


def carried_memory(old: Plant, new: Plant, memory: Memory) -> Memory:
    """Return what still holds of a controller's memory. A region of another model shows nothing."""
    if has_same_model(old, new):
        return memory
    if has_same_layout(old, new):
        errors = memory.expectation if new.inputs.steps else None
        expectation = errors and Expectation.of_no_move(errors.prediction_error)
        return replace(memory, regime=None, origin=None, expectation=expectation, biases=None)
    return Memory(memory.ledger, out=memory.out, handed_back_at=memory.handed_back_at)


def carried_checkpoint(old: Plant, new: Plant, observation: Observation) -> dict[str, Any]:
    """Return a checkpoint without the part of its mismatch that the new model explains.

    A corrected gain would otherwise count twice, until the filter had unlearnt the old error.
    """
    situation = observation.situation
    saved = checkpoint.save(old, Ledger(time=situation.time), observation.estimate)
    if not has_same_layout(old, new):
        return saved
    point = situation.state, situation.positions, situation.disturbances
    explained = vector(new.rates(*point) - old.rates(*point))
    mismatch = dict(saved["mismatch"])
    for name, change in zip(new.file.states, np.nan_to_num(explained), strict=False):
        mismatch[name] = float(np.median([0.0, mismatch[name], mismatch[name] - change]))
    return saved | {"mismatch": mismatch}


def carried_observation(old: Plant, new: Plant, observation: Observation) -> Observation:
    """Return an observation from which the premises of a new plant's verdicts can be gathered."""
    assert observation.sighting is not None
    return replace(observation, sighting=_carried_sighting(old, new, observation.sighting))


def work_left(
    plant: Plant, parts: Parts, earlier: Parts, observation: Observation, booked: Sequence[Outage]
) -> str:
    """Order the designs and verdicts that a new plant's `parts` lack, and say what is still out."""
    designs = parts.designs
    verdicts = parts.verdicts
    premises = premises_of(plant, observation, booked, parts.forecasts, designs.conditions)
    if not designs.get_ready(premises.present, earlier.designs):
        return "Designing for the present conditions"
    verdicts.carry_on_from(earlier.verdicts, booked)
    verdicts.review(replace(premises, designed_for=designs.conditions))
    ahead = [each for each in booked if each.end > premises.present.time]
    judged = sum(map(verdicts.is_judged, ahead))
    return f"Judging window {judged + 1} of {len(ahead)}" if judged < len(ahead) else ""


def _carried_sighting(old: Plant, new: Plant, sighting: Sighting) -> Sighting:
    """Return what a cycle saw, in the terms of a new plant. What is new is at its `initial`."""
    sighting = replace(sighting, model=new.version, backups=new.idle_backups)
    if has_same_layout(old, new):
        return sighting
    disturbances = new.nominal.copy()
    measured = sighting.disturbances[: len(old.disturbances)]
    disturbances[: len(new.disturbances)] = _by_name(old.disturbances, new.disturbances, measured)
    return replace(
        sighting,
        state=_by_name(old.states, new.states, sighting.state),
        disturbances=disturbances,
        positions=_by_name(old.inputs, new.inputs, sighting.positions),
        past=None,
    )


def _by_name(old: Variables, new: Variables, values: Array) -> Array:
    return new.updated(new.initial, old.named(values))


def _layout(plant: Plant) -> object:
    names = plant.states.names, plant.inputs.names, plant.disturbances.names
    uncertain = plant.uncertainty.named(np.zeros(len(plant.uncertainty)))
    return names, tuple(plant.equipment.switches), tuple(uncertain), plant.equations.taps
