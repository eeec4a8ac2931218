"""A plant that wears, as a design has to see it: with its wear standing still.

A *worn* state is one that a service restores, such as an exchanger's fouling. It drifts for as long
as the plant works, so the plant has no steady state but to stand idle. But it drifts slowly. So a
design holds it where it is, and is made again once it has moved on. The controller still predicts
with the true equations.
"""

import copy
import math
from dataclasses import replace

import numpy as np

from gateway.model import Array, Named, Plant

_HOLDING_LAG = 0.25
"""The time constant, in periods, with which a held state returns. It has settled within one."""


def wear_in(plant: Plant, state: Array) -> Named:
    """Return the worn states of a state vector, by name. Most plants have none."""
    named = plant.states.named(state).items()
    return tuple(pair for pair, is_worn in zip(named, plant.worn, strict=True) if is_worn)


def worn_to(plant: Plant, wear: Named) -> Plant:
    """Return the plant with this wear in place of its file's initial values."""
    if not wear:
        return plant
    worn = copy.copy(plant)
    initial = plant.states.updated(plant.states.initial, dict(wear))
    worn.states = replace(plant.states, initial=initial)
    return worn


def with_wear_held(plant: Plant) -> Plant:
    """Return a plant of the same shape, whose worn states keep to their initial values.

    They have no limits, since nothing in a design could move them away from one.
    """
    levels = dict(wear_in(plant, plant.states.initial))
    if not levels:
        return plant
    file = plant.file
    lag = _HOLDING_LAG * plant.period / plant.time_unit
    states = dict(file.states)
    for name, level in levels.items():
        holding = {"rate": f"(({level!r}) - {name}) / {lag!r}", "initial": level}
        states[name] = states[name].model_copy(update=holding | {"min": -math.inf, "max": math.inf})
    services = {
        name: spec.model_copy(update={"restores": {each: levels[each] for each in spec.restores}})
        for name, spec in file.service.items()
    }
    held = Plant(file.model_copy(update={"states": states, "service": services}))
    held.states = replace(
        plant.states,
        lower=np.where(plant.worn, -np.inf, plant.states.lower),
        upper=np.where(plant.worn, np.inf, plant.states.upper),
    )
    held.inputs = plant.inputs
    held.input_limits = plant.input_limits
    held.state_scale = plant.state_scale
    held.profit_scale = plant.profit_scale
    held.worn = np.zeros_like(plant.worn)
    return held
