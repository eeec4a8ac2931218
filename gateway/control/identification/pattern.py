"""The moves of a step test, and how large they may be as the outputs near their limits."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gateway.base.errors import BadInputError
from gateway.model import Array, Plant, Variables, vector

ENOUGH_MOVES = 24
_HOLDS = 1 / 8, 1 / 4, 1 / 4, 1 / 2, 1 / 2, 1
"""Shares of the longest. The short ones show dead times, and the long ones gains."""
_LEAST_LONGEST = 12
_TRIES = 40
_EASING = 0.6
_STOP = 0.2
"""Shares of the room that an output had at first, between which the moves shrink to nothing."""
_LEAST_ROOM = 0.02
_FORESIGHT = 3
_RECOVERY = 0.02
_CAUTION = 0.75


@dataclass(frozen=True, eq=False)
class Plan:
    signs: Array
    """One row a period, and one column for each of the plant's inputs; zero to stay at home."""
    sizes: Array
    """How far each input goes to either side."""

    @classmethod
    def of(cls, plant: Plant, names: Sequence[str], size: float, duration: float) -> "Plan":
        """By default for every input that is not switched. It ends with time to get home."""
        if switched := [name for name in names if plant.actuator_index(name) in plant.inputs.steps]:
            raise BadInputError(f"{switched[0]} is switched, and is not step tested. Leave it out.")
        free = (n for n in range(len(plant.inputs)) if n not in plant.inputs.steps)
        tested = sorted(set(map(plant.actuator_index, names)) or free)
        sizes = np.isin(np.arange(len(plant.inputs)), tested) * size * plant.input_scale
        homing = math.ceil((2 * sizes / plant.max_rates).max() / plant.period) or 1
        if not tested or (periods := math.floor(duration / plant.period) - homing) < 4:
            raise BadInputError(
                f"That leaves nothing to test. Name an input, and give over {(homing + 4) * plant.period:g} s."
            )
        signs = np.zeros((periods + homing, len(plant.inputs)))
        signs[:periods, tested] = pattern(len(tested), periods, plant.file.control.horizon)
        return cls(signs, sizes)

    @property
    def moves(self) -> Array:
        return vector(np.count_nonzero(np.diff(self.signs, axis=0, prepend=0.0), axis=0))

    def levels(self, plant: Plant, home: Array) -> tuple[Array, Array]:
        """Near a limit, both are moved inward."""
        lower, upper = plant.inputs.lower, plant.inputs.upper
        low = np.maximum(np.minimum(home - self.sizes, upper - 2 * self.sizes), lower)
        return low, np.minimum(low + 2 * self.sizes, upper)


def pattern(inputs: int, periods: int, horizon: int) -> Array:
    """One row a period, of 1 and -1. Of several random ones, that whose inputs are least alike.

    Each hold is soon matched by one as long the other way, so that a tank does not run full.
    """
    longest = max(min(horizon, periods // 10), min(_LEAST_LONGEST, periods // 4), 1)
    random = np.random.default_rng(0)

    def one_input() -> Array:
        signs: list[float] = []
        while len(signs) < periods:
            shares = random.choice(_HOLDS, 2) * random.uniform(0.7, 1.0, 2)
            first, second = (max(round(longest * share), 1) for share in shares)
            sign = random.choice([-1.0, 1.0])
            signs += [sign] * first + [-sign] * second + [sign] * second + [-sign] * first
        return np.array(signs[:periods])

    def likeness(signs: Array) -> float:
        lags = range(0, longest + 1, max(longest // 6, 1))
        products = (signs[lag:].T @ signs[: periods - lag] * (1 - np.eye(inputs)) for lag in lags)
        return max(float(np.abs(each).max()) for each in products)

    return min(
        (np.array([one_input() for _ in range(inputs)]).T for _ in range(_TRIES)), key=likeness
    )


@dataclass(frozen=True, eq=False)
class BackOff:
    """With no model, it cannot tell which input is at fault, so all of them ease off."""

    rooms: Array
    """From each output to its lower and its upper limit, at first."""
    recent: Array
    """The last few readings."""
    share: float = 1.0
    ceiling: float = 1.0
    """It is lowered each time that the moves have had to stop."""
    culprit: str = ""

    @classmethod
    def starting(cls, outputs: Variables, scales: Array, values: Array) -> "BackOff":
        rooms = np.fmax([values - outputs.lower, outputs.upper - values], _LEAST_ROOM * scales)
        return cls(rooms, values[None])

    def after(self, outputs: Variables, values: Array) -> "BackOff":
        """A limited output that cannot be read stops the moves."""
        recent = np.vstack([self.recent, values])[-_FORESIGHT - 1 :]
        ahead = values + np.nan_to_num(values - recent[0])
        rooms = np.array(
            [np.minimum(values, ahead) - outputs.lower, outputs.upper - np.maximum(values, ahead)]
        )
        is_limited = np.isfinite([outputs.lower, outputs.upper])
        first = np.where(np.isfinite(self.rooms), self.rooms, rooms)
        with np.errstate(all="ignore"):
            left = np.where(is_limited, np.nan_to_num(rooms / first), math.inf).min(axis=0)
        allowed = float(np.clip((left.min() - _STOP) / (_EASING - _STOP), 0.0, 1.0))
        has_stopped = self.share and not allowed and np.isfinite(values[left.argmin()])
        ceiling = self.ceiling * (_CAUTION if has_stopped else 1.0)
        share = min(allowed, self.share + _RECOVERY, ceiling)
        culprit = outputs.names[left.argmin()] if allowed < 1 else self.culprit * (share < ceiling)
        return replace(self, recent=recent, share=share, ceiling=ceiling, culprit=culprit)
