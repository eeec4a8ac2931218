"""The simulated process itself: its true state, actuators and sensors."""

import numpy as np

from gateway.model.arrays import Array, vector
from gateway.model.integrator import Integrator, Motion
from gateway.model.plant import Plant


class Process:
    """Integrated by CVODES, apart from any discretization that the controller uses."""

    def __init__(self, plant: Plant, noise_seed: int | None = None) -> None:
        """Measurements carry the plant file's `noise` only if there is a seed."""
        self.plant = plant
        self.state = plant.states.initial.copy()
        self.disturbances = plant.nominal.copy()
        self.setpoints = plant.inputs.initial.copy()
        self.positions = plant.inputs.initial.copy()
        self.permits = np.ones(len(plant.inputs), dtype=bool)
        self._offline = vector([spec.offline for spec in plant.file.inputs.values()])
        self._random = None if noise_seed is None else np.random.default_rng(noise_seed)
        self._noise = vector([spec.noise or 0.0 for spec in plant.file.states.values()])
        self._unmeasured = [not spec.measured for spec in plant.file.states.values()]
        self._integrator = Integrator(plant)

    def actuate(self, commands: Array | None = None) -> None:
        """Move each actuator to its setpoint, or to a command that overrides it.

        Without its permit, an actuator goes to its offline value or stays where it is.
        """
        inputs, wanted = self.plant.inputs, self.setpoints if commands is None else commands
        followed = np.where(
            self.permits, np.clip(wanted, inputs.lower, inputs.upper), self._offline
        )
        self.positions = np.where(np.isnan(followed), self.positions, followed)

    def advance(self, seconds: float) -> Motion:
        motion = self._integrator.advance(self.state, self.positions, self.disturbances, seconds)
        self.state = motion.end
        return motion

    def measure(self) -> Array:
        """What the sensors say; NaN for a state that has none."""
        errors = self._random.normal(0.0, self._noise) if self._random else 0.0
        return np.where(self._unmeasured, np.nan, self.state + errors)
