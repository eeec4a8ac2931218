"""What counts as a machine's running, and which machines can stand in for each other."""

import functools
import itertools

import numpy as np

from gateway.model.arrays import Array, vector
from gateway.model.plant import Plant

_IDLE = 0.02
"""The share of its range within which a continuous input is at its stop. A shut valve's read-back
is seldom exactly zero."""
_PROBES = 8
"""The random points at which two machines must have the same effect, to be alike."""


def stops(plant: Plant) -> Array:
    """Return where each input stands when it is not running: off, its `offline` value, or zero."""
    specs = plant.file.inputs.values()
    return vector([spec.off if spec.values else spec.offline or 0.0 for spec in specs])


def duties(plant: Plant, inputs: Array) -> Array:
    """Return the share of the time for which each input runs, at one point or at rows of them.

    A continuous input runs all the time or not at all. A switched one that is planned between its
    values cycles, and is taken to do so at its lowest step.
    """
    at_rest = stops(plant)
    distances = np.abs(inputs - at_rest)
    shares = 1.0 * (distances > _IDLE * plant.input_scale)
    for index, values in plant.inputs.steps.items():
        lowest_step = np.abs(values[values != at_rest[index]] - at_rest[index]).min()
        shares[..., index] = np.minimum(distances[..., index] / lowest_step, 1.0)
    return np.asarray(shares)


@functools.lru_cache(maxsize=4)
def like_machines(plant: Plant) -> list[list[str]]:
    """Return the groups of switched inputs that are serviced by run hours, and act alike.

    Two act alike if no rate changes when they change places. What they cost to run may differ.
    """
    services = plant.services.values()
    counted = {name for each in services if "run_hours" in each.every for name in each.inputs}
    groups: list[list[str]] = []
    for name, spec in plant.file.inputs.items():
        if name in counted and spec.values:
            alike = (group for group in groups if _act_alike(plant, group[0], name))
            if (group := next(alike, None)) is None:
                groups.append([name])
            else:
                group.append(name)
    return [group for group in groups if len(group) > 1]


def _act_alike(plant: Plant, first: str, second: str) -> bool:
    specs = plant.file.inputs
    if sorted(specs[first].values) != sorted(specs[second].values):
        return False
    places = [plant.actuator_index(first), plant.actuator_index(second)]
    random = np.random.default_rng(0)  # A fixed seed makes the answer repeatable.
    pairs = itertools.cycle(itertools.combinations(specs[first].values, 2))
    for pair in itertools.islice(pairs, _PROBES):
        inputs = random.uniform(plant.inputs.lower, plant.inputs.upper)
        rates = []
        for values in (pair, pair[::-1]):
            inputs[places] = values
            rates.append(vector(plant.rates(plant.states.initial, inputs, plant.nominal)))
        if not np.allclose(rates[0], rates[1], rtol=1e-9, atol=0.0, equal_nan=True):
            return False
    return True
