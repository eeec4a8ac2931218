"""What counts as a machine's running, and which machines can stand in for each other."""

import functools
import itertools
from collections.abc import Callable, Iterable

import casadi as ca
import numpy as np

from gateway.model.arrays import Array, vector
from gateway.model.plant import Plant

_IDLE = 0.02
"""The share of its range within which a continuous input is at its stop. A shut valve's read-back
is seldom exactly zero."""
_PROBES = 16
"""The random points at which two machines must have the same effect, to be alike."""
_ROUNDING = 1e-9
"""The share of an effect by which it may differ because its terms are added in another order."""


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
    names = [name for name, spec in plant.file.inputs.items() if name in counted and spec.values]
    return _groups(names, functools.partial(_act_alike, plant, [plant.rates]))


@functools.lru_cache(maxsize=4)
def interchangeable_machines(plant: Plant) -> list[list[str]]:
    """Return the groups of on-off machines of which only the number that run matters.

    They have the same effect on the rates, the profit, any peak and every rule, and the same least
    times, most starts and cost of a start.
    """
    specs = plant.file.inputs
    effects = [plant.rates, plant.profit, plant.equations.charged, plant.equations.rule_excess]
    duty_keys = {"min_on", "min_off", "max_starts", "start_cost"}

    def are_interchangeable(first: str, second: str) -> bool:
        own, other = (specs[name].model_dump(include=duty_keys) for name in (first, second))
        return own == other and _act_alike(plant, effects, first, second)

    on_off = [name for name, spec in specs.items() if len(set(spec.values)) == 2]
    return _groups(on_off, are_interchangeable)


def _groups(names: Iterable[str], are_alike: Callable[[str, str], bool]) -> list[list[str]]:
    """Return the groups of two or more names that are alike."""
    groups: list[list[str]] = []
    for name in names:
        if (group := next((each for each in groups if are_alike(each[0], name)), None)) is None:
            groups.append([name])
        else:
            group.append(name)
    return [group for group in groups if len(group) > 1]


def _act_alike(plant: Plant, effects: Iterable[ca.Function], first: str, second: str) -> bool:
    """Return whether no effect changes, at random points, when two inputs are swapped."""
    specs = plant.file.inputs
    if sorted(specs[first].values) != sorted(specs[second].values):
        return False
    places = [plant.actuator_index(first), plant.actuator_index(second)]
    states, inputs, disturbances = _random_points(plant)
    pairs = itertools.cycle(itertools.combinations(specs[first].values, 2))
    inputs[:, places] = list(itertools.islice(pairs, _PROBES))
    swapped = inputs.copy()
    swapped[:, places] = inputs[:, places[::-1]]
    for effect in effects:
        own, other = (effect(states.T, each.T, disturbances.T).full() for each in (inputs, swapped))
        rounding = _ROUNDING * np.nan_to_num(np.abs(own)).max(axis=1, keepdims=True, initial=0.0)
        if not np.allclose(own, other, rtol=0.0, atol=rounding, equal_nan=True):
            return False
    return True


def _random_points(plant: Plant) -> tuple[Array, Array, Array]:
    """Return rows of states, inputs and disturbances, from all over the plant's range."""
    random = np.random.default_rng(0)  # A fixed seed makes the answer repeatable.
    lowest = np.maximum(plant.states.lower, plant.states.initial - plant.state_scale)
    highest = np.minimum(plant.states.upper, plant.states.initial + plant.state_scale)
    states = lowest + random.random((_PROBES, len(lowest))) * (highest - lowest)
    inputs = random.uniform(plant.inputs.lower, plant.inputs.upper, (_PROBES, len(plant.inputs)))
    # A disturbance that is zero in the file may hide a difference, and so may equipment in service.
    spread = np.where(plant.nominal == 0, 1.0, np.abs(plant.nominal))
    disturbances = plant.nominal + random.random((_PROBES, len(spread))) * spread
    disturbances[:, plant.mismatch_from :][:, : len(plant.states)] = 0.0
    return states, inputs, disturbances
