"""A control step's allowance for the delay of its write, and for the errors of its predictions.

The step plans from the state at which its write will *land*, or reach the plant. And it backs off
from the limits by the error that the next period is likely to bring, which it learns from how far
off its predictions have been. That comes on top of the *working limits*, which already allow for
noise. A state's *scale* is its range, or else its typical size.
"""

from dataclasses import dataclass, replace

import numpy as np

from gateway.control.design.design import Regime
from gateway.control.mpc import lempc
from gateway.control.solver.problem import Problem, back_offs
from gateway.model import (
    LIMIT_TOLERANCE,
    Array,
    IntegrationError,
    Integrator,
    Plant,
    Situation,
    vector,
)

_FADING = 0.97
"""The share of a prediction error that is remembered a period later: half after 23 periods."""
_ERRORS_OF_ROOM = 2.0
"""The limits are backed off by this many prediction errors, as the next may be the largest yet."""
_MOST_BACK_OFF = 0.05
"""The largest back-off, as a share of the scale, so that one upset does not cost all the profit."""
_NOISE_IN_LARGEST_ERROR = 3.0
"""The standard deviations that the largest of a few dozen noisy readings may be off."""
_SHARED_ERROR = 0.5
"""The share of the worst state's error, in scales, that any state of a switched plant may have."""
_FOLLOWED = 0.005
"""An actuator within this share of its range of a move has made that move."""
_LONGEST_GAP = 4
"""After more periods than this with no step, a difference says nothing about one period's error."""


@dataclass(frozen=True, eq=False)
class Expectation:
    """Where a move should take the plant, and how far off such expectations have lately been."""

    inputs: Array
    state: Array
    prediction_error: Array
    """Each state's largest recent error of prediction, in its own unit."""
    seconds: float = 0.0
    """How long after the move the plant should be in that state."""

    @classmethod
    def of_no_move(cls, prediction_error: Array) -> "Expectation":
        """Return the errors that an earlier run has seen, with nothing to compare a reading to."""
        return cls(np.zeros(0), np.zeros(0), prediction_error)

    @property
    def has_move(self) -> bool:
        """Whether it says where the plant should be, and not only how far off that has been."""
        return len(self.inputs) > 0


def at_landing(integrator: Integrator, situation: Situation) -> Situation:
    """Return the situation as it will be when the write lands. Until then the old inputs act."""
    if not situation.lag:
        return situation
    try:
        motion = integrator.advance(
            situation.state,
            situation.positions,
            situation.disturbances,
            situation.lag,
            situation.past,
        )
    except IntegrationError:
        return situation
    return replace(situation, state=motion.end, past=motion.past)


def at_next_reading(
    plant: Plant, situation: Situation, inputs: Array, end: Array, seconds: float
) -> Array:
    """Return a move's `end` after some seconds, with the outputs where a foreseen step puts them.

    That jump is no error of the prediction, and calls for no back-off.
    """
    stepping = plant.equations.stepping
    if situation.forecast is None or not stepping:
        return end
    present = situation.disturbances
    then = vector([situation.time + seconds])
    [foreseen] = situation.forecast.expected(situation.time, present, then)
    if np.array_equal(foreseen, present):
        return end
    past = situation.past and situation.past.after(np.append(inputs, present), seconds)
    taps = plant.timing.taps_now(inputs, foreseen, past)
    state = end.copy()
    state[stepping] = plant.timing.with_prompt_outputs(end, inputs, foreseen, taps)[stepping]
    return state


def prediction_error(
    plant: Plant, situation: Situation, last: Expectation | None, age: float
) -> Array:
    """Return each state's largest recent prediction error. The `last` was made `age` seconds ago.

    Any cause counts: noise, a wrong model, a slow valve, or a cycle that came late. But a move that
    was never made, as when the gateway only watches, shows nothing about the prediction.
    """
    if last is None:
        return np.zeros(len(plant.states))
    if not last.has_move:
        return last.prediction_error
    periods = min(last.seconds / plant.period, 1.0) or 1.0
    error = _FADING**periods * last.prediction_error
    was_made = np.abs(situation.positions - last.inputs) <= _FOLLOWED * plant.input_scale
    # A cycle that is called early finds the plant only part of the way there.
    is_early = plant.has_extra_cycles and age < last.seconds - plant.hand_over_period / 2
    if was_made.all() and not is_early and 0 < age <= _LONGEST_GAP * plant.period:
        error = np.maximum(error, np.abs(situation.state - last.state))
    is_significant = error > LIMIT_TOLERANCE / 2 * plant.state_scale
    return np.where(is_significant, error, 0.0)


def backed_off(plant: Plant, problem: Problem, recent_error: Array) -> Problem:
    """Return the problem with its state limits moved inward by the next period's likely error.

    A plant that is nearer than that is drawn back by one such error a period, and not in a jolt.
    """
    if not (plant.uncertainty or recent_error.any()):
        return problem
    state = problem.state
    error = _next_error(plant, state, problem.stages.previous, problem.disturbances, recent_error)
    center = problem.target if problem.region is None else problem.region.center
    lower, upper = _limits_with_room(plant, error, center)
    if problem.region is None and plant.inputs.steps:
        # Machines take a plant right up to a limit, even one on which its best steady state lies.
        least, most = lempc.working_limits(plant)
        model_error = _model_error(plant, error)
        at_lower, at_upper = back_offs(plant, _ERRORS_OF_ROOM * model_error)
        lower = np.maximum(lower, least + at_lower)
        upper = np.minimum(upper, most - at_upper)
        error = np.where(error > 0, error, model_error)
    lower = np.where(error > 0, np.minimum(lower, state + error), -np.inf)
    upper = np.where(error > 0, np.maximum(upper, state - error), np.inf)
    return replace(
        problem,
        state_lower=np.maximum(problem.state_lower, lower),
        state_upper=np.minimum(problem.state_upper, upper),
    )


def planning_limits(plant: Plant, regime: Regime, disturbances: Array) -> tuple[Array, Array]:
    """Return the limits to which steps will keep. A plan beyond them could not be followed."""
    if not plant.uncertainty:
        return lempc.working_limits(plant)
    error = _next_error(plant, regime.best.states, regime.best.inputs, disturbances, 0.0)
    return _limits_with_room(plant, error, regime.center)


def _next_error(
    plant: Plant, state: Array, inputs: Array, disturbances: Array, recent_error: Array | float
) -> Array:
    """Return the larger of the recent error and what the uncertain parameters do in a period."""
    error = recent_error
    if plant.uncertainty:
        effects = plant.response(state, inputs, disturbances, plant.period)
        error = np.maximum(error, np.abs(effects).sum(axis=1))
    return np.minimum(error, _MOST_BACK_OFF / _ERRORS_OF_ROOM * plant.state_scale)


def _model_error(plant: Plant, error: Array) -> Array:
    """Return the error to expect of a switched plant's model, from errors that include noise.

    Some of the machines' combinations are rare, and the error that one of them has shown in one
    state, the next may show in another.
    """
    unexplained = np.maximum(error - _NOISE_IN_LARGEST_ERROR * plant.noise, 0.0)
    has_rate = np.arange(len(error)) < len(plant.file.states)
    worst_share = (unexplained / plant.state_scale)[has_rate].max(initial=0.0)
    return np.maximum(unexplained, has_rate * _SHARED_ERROR * worst_share * plant.state_scale)


def _limits_with_room(plant: Plant, error: Array, center: Array) -> tuple[Array, Array]:
    """Return the working limits, moved inward for the `error` but never past the `center`."""
    lower, upper = lempc.working_limits(plant)
    at_lower, at_upper = back_offs(plant, _ERRORS_OF_ROOM * error)
    return np.clip(center, lower, lower + at_lower), np.clip(center, upper - at_upper, upper)
