"""Which actuators are stuck or weakened, by how what they do follows what they are told.

What one does is its read-back or, where that is missing or only echoes the setpoint, the position
that explains the model's residual. A disturbance also leaves a residual, but one that stays the
same when the setpoint moves, and so is not taken for a fault.
"""

from collections import deque
from collections.abc import Collection

import numpy as np

from gateway.connections.site.site_file import Policy
from gateway.control.mpc.goal import AT_REST
from gateway.model import Array, IntegrationError, Integrator, Plant, Reading

_STUCK = 0.15
_SOUND = 0.8
"""An actuator is weakened if less than this share of each move takes effect."""
_LEAST_SAMPLES = 4
_FIT = 0.1
"""The scatter around the line may be this share of the setpoint's."""


class Diagnosis:
    def __init__(self, plant: Plant, policy: Policy) -> None:
        self._plant, self._tolerance = plant, policy.follow_tolerance
        self._integrator = Integrator(plant, profit=False)
        self.span = max(policy.follow_cycles, _LEAST_SAMPLES)
        """The cycles that it takes to see a fault."""
        self._samples: deque[tuple[Array, Array]] = deque(maxlen=self.span)
        self._last: tuple[float, Array, Array] | None = None
        self.stuck: dict[str, float] = {}
        """By actuator, where."""
        self.weakened: dict[str, float] = {}
        """By actuator, the share of each move that takes effect."""

    def observe(self, reading: Reading, isolated: Collection[str]) -> None:
        """Being isolated ends a fault, since that is how it gets repaired."""
        plant, told = self._plant, reading.setpoints
        echoes = ~(np.abs(reading.readbacks - told) > AT_REST * plant.input_scale)
        done = np.where(echoes, told, reading.readbacks)
        done = np.where(echoes, done + self._shortfall(reading, done), done)
        self._samples.append((told / plant.input_scale, done / plant.input_scale))
        for index, name in enumerate(plant.inputs.names):
            is_back = (
                abs(done[index] - told[index]) <= self._tolerance / 4 * plant.input_scale[index]
            )
            if name in isolated or (is_back and name in self.stuck):
                self.stuck.pop(name, None)
                self.weakened.pop(name, None)
            elif name not in self.stuck and (share := self._share(index)) is not None:
                self.weakened.pop(name, None)
                if share < _STUCK:
                    self.stuck[name] = float(done[index])
                elif share < _SOUND:
                    self.weakened[name] = round(share, 1)

    def note_estimate(self, time: float, state: Array, disturbances: Array) -> None:
        """The mismatch is left out, because it is the residual."""
        plain = self._plant.nominal.copy()
        plain[: self._plant.mismatch_from] = disturbances[: self._plant.mismatch_from]
        self._last = time, state, plain

    def _shortfall(self, reading: Reading, inputs: Array) -> Array:
        """The change of the inputs over the last period that best explains the measurements."""
        plant, nothing = self._plant, np.full(len(inputs), np.nan)
        if self._last is None or not np.isfinite(inputs).all():
            return nothing
        time, state, disturbances = self._last
        seconds, seen = reading.standing.steady - time, np.isfinite(reading.states)
        if not 0.5 < seconds / plant.period < 1.5:
            return nothing
        try:
            expected = self._integrator.advance(state, inputs, disturbances, seconds).end
        except IntegrationError:
            return nothing
        residual = ((reading.states - expected) / plant.state_scale)[seen]
        effects = plant.linearize(state, inputs, disturbances)[1] * plant.input_scale
        effects = (effects / plant.state_scale[:, None])[seen] * seconds / plant.period
        # Each alone. Those that act alike differ in whose setpoint the residual follows.
        sizes = np.maximum((effects**2).sum(axis=0), 1e-12)
        alone = residual @ effects / sizes
        explains = alone**2 * sizes >= 0.5 * (residual @ residual)
        return np.where(explains, alone, 0.0) * plant.input_scale

    def _share(self, index: int) -> float | None:
        """The slope of what it did on what it was told, if the setpoint moved enough to show it."""
        told, done = np.array(self._samples)[:, :, index].T
        enough = len(told) == self.span and np.isfinite([told, done]).all()
        if not enough or np.ptp(told) < self._tolerance / 2:
            return None
        share, offset = np.polyfit(told, done, 1)
        straight = np.std(done - share * told - offset) <= _FIT * np.std(told)
        apart = abs(done[-1] - told[-1]) > self._tolerance
        return float(share) if straight and share > -_STUCK and (apart or share >= _SOUND) else None
