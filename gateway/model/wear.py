"""How much the actuators have been worked."""

from collections.abc import Mapping

import numpy as np

from gateway.model.arrays import Array
from gateway.model.plant import Plant

BACKLASH = 0.005
"""An actuator has reversed once it has come back by this share of its range. A read-back that
has changed by less has not moved: that is its noise, which would add up to any travel in time."""


class Wear:
    def __init__(self, plant: Plant) -> None:
        self._plant, count = plant, len(plant.inputs)
        self._travel, self._reversals = np.zeros(count), np.zeros(count, dtype=int)
        self._last = np.full(count, np.nan)
        self._furthest, self._direction = np.full(count, np.nan), np.zeros(count)

    def note(self, positions: Array) -> None:
        """A position that is NaN is passed over."""
        places = positions / self._plant.input_scale
        self._travel += np.nan_to_num(np.abs(places - self._last))
        self._last = np.where(np.isnan(places), self._last, places)
        way = np.nan_to_num(places - self._furthest)
        has_turned = (np.abs(way) > BACKLASH) & (np.sign(way) != self._direction)
        self._reversals += has_turned & (self._direction != 0)
        self._direction = np.where(has_turned, np.sign(way), self._direction)
        has_gone_on = (way * self._direction > 0) | np.isnan(self._furthest)
        self._furthest = np.where(has_gone_on, places, self._furthest)

    def note_cycle(
        self, commands: Mapping[str, float | None], readbacks: Mapping[str, float | None] | None
    ) -> None:
        """Count each actuator by its read-back if it has one, and otherwise by its command."""
        inputs = self._plant.inputs
        read = inputs.ordered(readbacks or {})
        is_noise = np.abs(read / self._plant.input_scale - self._last) < BACKLASH
        positions = np.where(np.isnan(read), inputs.ordered(commands), read)
        self.note(np.where(is_noise, np.nan, positions))

    def summary(self) -> dict[str, dict[str, float]]:
        """Return each actuator's `travel`, in whole ranges, and its number of `reversals`."""
        rows = zip(self._travel.tolist(), self._reversals.tolist(), strict=True)
        return {
            name: {"travel": travel, "reversals": reversals}
            for name, (travel, reversals) in zip(self._plant.inputs.names, rows, strict=True)
        }
