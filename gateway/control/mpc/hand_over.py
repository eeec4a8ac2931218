"""The last move before the DCS takes over, which stands until the DCS's watchdog notices.

An economic move is meant for one period. Left standing in a transient, it can run a plant away.
So a move that may be the last is simulated for much longer, and replaced if it breaks a limit.

The DCS is the plant's distributed control system. This hand-over is of the whole plant to it, and
not that of one actuator to a crew. An input's *reach* is the values that its limits, its rate limit
and the calendar allow now. A *switched* input, or machine, takes only certain values.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy

from gateway.control.solver.stages import lay_out
from gateway.model import (
    LIMIT_TOLERANCE,
    Array,
    IntegrationError,
    Integrator,
    Plant,
    Situation,
    vector,
)
from gateway.model.integrator import SAMPLES
from gateway.model.past import DAY

HOLD_PERIODS = 10
"""For how many periods the move may have to stand. A watchdog is usually set to about three."""
_LIMIT_WEIGHT = 100.0
"""The weight of passing a limit, beside a weight of one for drifting by as much."""
_MOVE_WEIGHT = 1e-3
"""The weight of moving an input at all. It only keeps still the inputs that make no difference."""
_RUNAWAY = 1e3
"""The cap on a residual, in scales, which keeps the fit finite where the plant runs away."""
_BACK_OFF = 0.01
"""The share of each scale by which the fit aims inside a limit, since it only penalizes one."""
_MOST_EVALUATIONS = 30
"""The most simulations for one fit. A gateway that is stopping has only seconds."""
_DIFFERENCE_STEP = 1e-4
"""The relative step of the fit's finite differences: well above the integrator's tolerance."""
_OTHER_STARTS = (0.5, 0.1, 0.9)
"""Shares of each input's reach from which to fit again. From a runaway, every way looks as bad."""


class HandOver:
    """Judges and finds moves that can stand, from one situation."""

    def __init__(
        self, plant: Plant, situation: Situation, replacing: Situation | None = None
    ) -> None:
        """A move that is `replacing` one of this same period keeps to that one's reach as well."""
        self._plant = plant.narrowed(situation.limits)
        self._situation = situation
        self._integrator = Integrator(plant, profit=False)
        situations = [replacing, situation] if replacing else [situation]
        self._reach = [lay_out(self._plant, each, vector([plant.period])) for each in situations]

    def can_stand(self, inputs: Array) -> bool:
        """Return whether the limits are kept while the inputs stand."""
        return self._excess(inputs) <= LIMIT_TOLERANCE

    def is_safer(self, inputs: Array, other: Array) -> bool:
        """Return whether the inputs, standing, keep further from breaking a limit than `other`."""
        return self._excess(inputs) < self._excess(other)

    def reachable(self, inputs: Array) -> Array:
        """Return the nearest inputs that the rules, limits, rates and calendar allow now."""
        inputs = self._within_reach(inputs)
        stages = self._reach[-1]
        return stages.admit(inputs) if stages.broken_rules(inputs) else inputs

    def _within_reach(self, inputs: Array) -> Array:
        """Return the nearest value of each input that its limits, its rate and the calendar allow.

        A switched input is on one of its values. If none is allowed, it stays where it is, since
        nothing would be written to it.
        """
        inputs = self._admitted(inputs)
        if not self._plant.inputs.steps:
            return inputs
        unbounded = np.full(len(inputs), np.inf)
        reach = replace(
            self._plant.inputs, lower=self._admitted(-unbounded), upper=self._admitted(unbounded)
        )
        snapped = reach.snapped(inputs)
        return np.where(np.isnan(snapped), self._situation.positions, snapped)

    def standing_move(self, guess: Array) -> Array:
        """Return inputs within reach that, standing, keep the state still and within its limits.

        Machines are started or stopped only if the continuous inputs are not enough, and then one
        at a time. If no move can stand, the one that breaks the limits least is returned.
        """
        present = self.reachable(self._situation.positions)
        best = self._with_continuous_fitted(present, guess)
        while not self.can_stand(best):
            switched = min(self._switchings(best), key=self._excess, default=None)
            if switched is None or not self.is_safer(switched, best):
                break
            best = self._with_continuous_fitted(switched, switched)
        return best

    def _admitted(self, inputs: Array) -> Array:
        """Return the inputs clipped to their reach, as if all of them were continuous."""
        for stages in self._reach:
            inputs = stages.within_reach(inputs)
        return inputs

    def _with_continuous_fitted(self, start: Array, guess: Array) -> Array:
        """Fit the continuous inputs by least squares, with the switched ones as in `start`."""
        limits = self._plant.inputs
        is_switched = np.isin(np.arange(len(limits)), list(limits.steps))
        lower = np.where(is_switched, start, self._within_reach(limits.lower))
        upper = np.where(is_switched, start, self._within_reach(limits.upper))
        is_free = lower < upper
        tried = [start, self.reachable(np.where(is_switched, start, guess))]
        if not is_free.any():
            return min(tried, key=self._excess)

        def inputs_at(shares: Array) -> Array:
            inputs = lower.copy()
            inputs[is_free] += shares * (upper - lower)[is_free]
            return inputs

        guessed = np.clip((guess - lower)[is_free] / (upper - lower)[is_free], 0.0, 1.0)
        for shares in (guessed, *_OTHER_STARTS):
            fit = scipy.optimize.least_squares(
                lambda shares: self._residuals(inputs_at(shares), start),
                np.broadcast_to(shares, guessed.shape),
                bounds=(0.0, 1.0),
                max_nfev=_MOST_EVALUATIONS,
                diff_step=_DIFFERENCE_STEP,
            )
            tried.append(self.reachable(inputs_at(fit.x)))
            if self.can_stand(tried[-1]):
                return tried[-1]
        return min(tried, key=self._excess)

    def _switchings(self, inputs: Array) -> Iterator[Array]:
        """Yield the inputs with one switched input at another value that it may take now."""
        for index, values in self._plant.inputs.steps.items():
            for value in values[values != inputs[index]]:
                switched = inputs.copy()
                switched[index] = value
                is_allowed = np.array_equal(self.reachable(switched), switched)
                if is_allowed and self._may_take(index, value):
                    yield switched

    def _may_take(self, index: int, value: float) -> bool:
        """Return whether a machine's least run and rest times and its starts allow the value."""
        situation = self._situation
        spec = self._plant.file.inputs[self._plant.inputs.names[index]]
        position = situation.positions[index]
        is_running = position != spec.off
        if situation.past is None or is_running == (value != spec.off):
            return True
        since, start_ages = situation.past.series[index].after(position, 0.0).spells(spec.off)
        if is_running:
            return since >= spec.min_on
        has_starts_left = not spec.max_starts or (start_ages < DAY).sum() < spec.max_starts
        return since >= spec.min_off and bool(has_starts_left)

    def _residuals(self, inputs: Array, present: Array) -> Array:
        """Return the fit's residuals: the drift, the excess over the limits, and the move."""
        plant = self._plant
        path = self._path(inputs)
        drift = np.abs(path - self._situation.state) / plant.state_scale
        excess = np.maximum(plant.limit_excess(path) + _BACK_OFF, 0.0)
        moves = (inputs - present) / plant.input_scale
        return np.concatenate(
            [
                np.minimum(drift, _RUNAWAY).ravel(),
                _LIMIT_WEIGHT * np.minimum(excess, _RUNAWAY).ravel(),
                _MOVE_WEIGHT * moves,
            ]
        )

    def _excess(self, inputs: Array) -> float:
        return self._plant.added_excess(self._situation.state, self._path(inputs))

    def _path(self, inputs: Array) -> Array:
        """Return the states while the inputs stand, and until their dead time has passed too."""
        situation = self._situation
        seconds = HOLD_PERIODS * self._plant.period + self._plant.timing.longest_delay
        try:
            motion = self._integrator.advance(
                situation.state, inputs, situation.disturbances, seconds, situation.past
            )
        except IntegrationError:
            return np.full((SAMPLES, len(situation.state)), np.inf)
        return motion.path
