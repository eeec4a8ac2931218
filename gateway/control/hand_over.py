"""The last move before the DCS takes over, which stands until its watchdog notices.

An economic move is meant for one period. Left standing in a transient, it can run a plant away.
"""

import numpy as np
from scipy.optimize import least_squares

from gateway.model.arrays import Array, vector
from gateway.model.integrator import IntegrationError, Integrator
from gateway.model.plant import LIMIT_TOLERANCE, Plant
from gateway.model.schedule import Situation
from gateway.solver.stages import lay_out

HOLD_PERIODS = 10
"""How long the move may have to stand. A watchdog is usually set to about three."""
_LIMIT_WEIGHT = 100.0
_MOVE_WEIGHT = 1e-3
_RUNAWAY = 1e3
_MOST_ITERATIONS = 30


class HandOver:
    def __init__(self, plant: Plant, situation: Situation) -> None:
        self._plant, self._situation = plant.narrowed(situation.limits), situation
        self._integrator = Integrator(plant, profit=False)

    def can_stand(self, inputs: Array) -> bool:
        return self._excess(inputs) <= LIMIT_TOLERANCE

    def holding_move(self, guess: Array) -> Array:
        """The inputs within reach that, held, keep the state stillest and within its limits."""
        plant = self._plant
        stages = lay_out(plant, self._situation, vector([plant.period]))
        lower, upper = stages.admit(plant.inputs.lower), stages.admit(plant.inputs.upper)
        free, guess = lower < upper, stages.admit(guess)
        if not free.any():
            return guess

        def inputs_at(shares: Array) -> Array:
            inputs = lower.copy()
            inputs[free] += shares * (upper - lower)[free]
            return inputs

        fit = least_squares(
            lambda shares: self._residuals(inputs_at(shares), stages.previous),
            np.clip((guess - lower)[free] / (upper - lower)[free], 0.0, 1.0),
            bounds=(0.0, 1.0),
            diff_step=1e-4,
            max_nfev=_MOST_ITERATIONS,
        )
        found = stages.admit(inputs_at(fit.x))
        return found if self.can_stand(found) else min(found, stages.previous, key=self._excess)

    def _residuals(self, inputs: Array, present: Array) -> Array:
        plant, path = self._plant, self._path(inputs)
        drift = np.abs(path - self._situation.state) / plant.state_scale
        excess = np.maximum(plant.limit_excess(path), 0.0)
        worst = np.minimum([drift.max(axis=0), excess.max(axis=0)], _RUNAWAY)
        moves = (inputs - present) / plant.input_scale
        return np.concatenate([worst[0], _LIMIT_WEIGHT * worst[1], _MOVE_WEIGHT * moves])

    def _excess(self, inputs: Array) -> float:
        return self._plant.added_excess(self._situation.state, self._path(inputs))

    def _path(self, inputs: Array) -> Array:
        situation, seconds = self._situation, HOLD_PERIODS * self._plant.period
        try:
            return self._integrator.advance(
                situation.state, inputs, situation.disturbances, seconds
            ).path
        except IntegrationError:
            return np.full((1, len(situation.state)), np.inf)
