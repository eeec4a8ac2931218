"""The one-step prediction errors of a plant's record, as a function of some of its parameters.

The predictor is an extended Kalman filter on the states alone. It estimates no offsets in the
rates, since those would absorb the error of the parameters. Its gains are computed once by `tune`
and then stay fixed, so that the errors are a smooth function of the parameters. One run along the
record gives the errors and their exact derivatives, by way of the bundles of `sensitivities`.

Each state is divided by its *scale*, which is its range or typical size. A parameter is given as a
*factor* on its value in the plant file, or as one plus its value if the file has zero.
"""

import itertools
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from gateway.control.estimation.kalman import weigh
from gateway.control.estimation.noise import Noise
from gateway.control.estimation.roles import Roles, settled_lags
from gateway.control.estimation.sensitivities import Sensitivities
from gateway.control.estimation.stretches import Interval, Record, intervals, predictable_rows
from gateway.model import Array, IntegrationError, Mask, Plant, vector
from gateway.model.plant_file import Disturbance

_UNKNOWN_LAG = 1.0
"""The standard deviation of a response's hidden state after a gap, in scales. The unknown inputs
may have left it anywhere."""
_DIVERGED = 1e6
"""The error, in standard deviations, of each row after the integrator has failed. It is finite and
huge, so that the optimizer steps back from those parameters."""
_ROWS_PER_SIGN = 250
"""The rows between two signs of life. They take about a second for a large plant."""


class Reading(StrEnum):
    """Which of a row's own values its prompt outputs already answer to. A record does not say."""

    BEFORE = "before"
    """None: they were read just before the row's inputs and disturbances took effect."""
    BETWEEN = "between"
    """The disturbances only, as when a controller reads the plant and then moves it."""
    AFTER = "after"
    """The inputs too, as in a historian's snapshot of all its tags."""


@dataclass(frozen=True, eq=False)
class Misses:
    """Each measurement less its prediction, with a row an instant and a column a state."""

    errors: Array
    """The errors in scales, or NaN if the measurement or the prediction is missing."""
    normalized: Array
    """The errors in standard deviations, or zero where they do not count."""
    jacobian: Array
    """The derivatives of the normalized errors, with the factors along a third axis."""


class Predictor:
    """A Kalman filter along one record, with the named parameters left free."""

    def __init__(
        self,
        plant: Plant,
        record: Record,
        names: tuple[str, ...],
        on_rows: Callable[[], None] = lambda: None,
    ) -> None:
        """Prepare the runs. `on_rows` is called every so many rows, for a sign of life."""
        self._on_rows = on_rows
        self._plant = _with_free_parameters(plant, names)
        self._record = record
        self._scale = plant.state_scale
        self.file_values = vector([plant.file.parameters[name] for name in names])
        """The free parameters' values in the plant file."""
        self.parameter_scales = np.where(self.file_values, self.file_values, 1.0)
        """The change in each parameter for a change of one in its factor."""
        self.readings = _distinct_readings(self._plant)
        """The readings that make a difference to the outputs."""
        self._motion = Sensitivities(self._plant, self.parameter_scales)
        self._intervals = list(intervals(self._plant, record))
        self._noise = Noise.of(plant)
        self._is_lag = Roles.of(plant).is_lag
        self._is_measured = np.isfinite(record.states)
        self._measurements = np.nan_to_num(record.states) / self._scale
        is_predictable = predictable_rows(record)
        longest_delay = max((tap.delay for tap in plant.equations.taps), default=0.0)
        has_known_past = _seconds_since_restart(record, is_predictable) >= longest_delay
        self.counted = self._is_measured & (is_predictable & has_known_past)[:, None]
        """The measurements whose errors count, with a row an instant and a column a state."""
        self._gains: list[Array] = []
        self._innovation_deviations = np.ones(record.states.shape)

    def values(self, factors: Array) -> Array:
        """Return the parameters' values for these factors."""
        return vector(self.file_values + (factors - 1) * self.parameter_scales)

    def tune(self, factors: Array, sensor_noise: Array, reading: Reading) -> None:
        """Run the filter along the record, and keep each row's gain and innovation variances."""
        size = len(self._scale)
        initial_deviations = np.where(self._is_lag, _UNKNOWN_LAG, self._noise.initial[:size])
        covariance = np.diag(initial_deviations**2)
        self._gains = []

        def gain_of(row: int, last_state: Array) -> Array:
            nonlocal covariance
            if interval := self._intervals[row]:
                drives, _ = interval.stretches[0]
                transition = self._motion.transition(last_state, drives, interval.seconds)
                prior = transition @ covariance @ transition.T + np.diag(self._noise.process**2)
            else:
                prior = np.diag(initial_deviations**2)
            seen = np.flatnonzero(self._is_measured[row])
            gain, innovation_covariance, covariance = weigh(prior, seen, sensor_noise[seen])
            self._gains.append(gain)
            self._innovation_deviations[row, seen] = np.sqrt(innovation_covariance.diagonal())
            return gain

        self._filter(factors, reading, gain_of, self._no_misses())

    def misses(self, factors: Array, reading: Reading) -> Misses:
        """Return the prediction errors under these factors, with the gains of the last `tune`."""
        misses = self._no_misses()
        with suppress(IntegrationError):
            self._filter(factors, reading, lambda row, _: self._gains[row], misses)
        normalized = misses / self._innovation_deviations[:, None]
        return Misses(
            errors=np.where(self._is_measured, misses[:, 0], np.nan),
            normalized=np.where(self.counted, np.nan_to_num(normalized[:, 0], nan=_DIVERGED), 0.0),
            jacobian=np.nan_to_num(normalized[:, 1:]).swapaxes(1, 2) * self.counted[..., None],
        )

    def _no_misses(self) -> Array:
        rows, size = self._measurements.shape
        return np.full((rows, 1 + len(self.file_values), size), np.nan)

    def _filter(
        self,
        factors: Array,
        reading: Reading,
        gain_of: Callable[[int, Array], Array],
        misses: Array,
    ) -> None:
        """Run along the record, and put each predicted row's bundle of errors into `misses`.

        `gain_of` is given each row in turn, with the estimate of the state at the row before.
        """
        self._motion.parameters[:] = self.values(factors)
        bundle = np.zeros(misses.shape[1:])
        bundle[0] = self._plant.states.initial / self._scale
        for row, interval in enumerate(self._intervals):
            if (row + 1) % _ROWS_PER_SIGN == 0:
                self._on_rows()
            gain = gain_of(row, bundle[0])
            if not interval:
                bundle = self._restart(row, bundle)
                continue
            for drives, seconds in interval.stretches:
                bundle = self._motion.advance(bundle, drives, seconds)
            bundle = self._motion.aligned(bundle, self._drives_at(row, interval, reading))
            miss = -bundle
            miss[0] += self._measurements[row]
            misses[row] = miss
            bundle = bundle + miss[:, self._is_measured[row]] @ gain.T

    def _drives_at(self, row: int, interval: Interval, reading: Reading) -> Array:
        """Return the drives to which the row's prompt outputs answer."""
        record = self._record
        inputs = record.inputs[row if reading is Reading.AFTER else row - 1]
        disturbances = record.disturbances[row - 1 if reading is Reading.BEFORE else row]
        drives = np.concatenate([inputs, disturbances, interval.last_taps])
        # What is unknown in this row is likeliest to have stayed as it was.
        return np.where(np.isfinite(drives), drives, interval.stretches[-1][0])

    def _restart(self, row: int, bundle: Array) -> Array:
        """Return the bundle to go on from, at the first row or after a gap.

        Measured states are put at their measurements. Where earlier inputs still act on the plant,
        they are taken to have stood where they are in this row.
        """
        record = self._record
        seen = self._is_measured[row]
        bundle = np.where(seen, 0.0, bundle)
        bundle[0, seen] = self._measurements[row, seen]
        inputs = record.inputs[row]
        disturbances = np.append(record.disturbances[row], self.file_values)
        if self._is_lag.any() and np.isfinite([*inputs, *disturbances]).all():
            state = bundle[0] * self._scale
            bundle[0] = settled_lags(self._plant, state, inputs, disturbances) / self._scale
            bundle[1:, self._is_lag] = 0.0
        return bundle


def _distinct_readings(plant: Plant) -> list[Reading]:
    equations = plant.equations
    matters = True, bool(equations.stepping), bool(equations.steered)
    return list(itertools.compress(Reading, matters))


def _seconds_since_restart(record: Record, is_predictable: Mask) -> Array:
    """Return, for each row, the time since the last row that could not be predicted."""
    rows = np.arange(len(record.times))
    last_restart = np.maximum.accumulate(np.where(is_predictable, 0, rows))
    return record.times - record.times[last_restart]


def _with_free_parameters(plant: Plant, names: tuple[str, ...]) -> Plant:
    """Return the plant with these parameters as disturbances, which need no rebuild to change."""
    fixed = {name: plant.parameter(name) for name in (*plant.file.parameters, *names)}
    freed = {name: Disturbance(initial=fixed.pop(name)) for name in names}
    changes = {
        "parameters": fixed,
        "disturbances": plant.file.disturbances | freed,
        "equipment": {},
        "service": {},
        "uncertainty": {},
    }
    free = Plant(plant.file.model_copy(update=changes))
    # A worn state's scale came from its service, and its noise is a share of that scale.
    free.state_scale = plant.state_scale
    return free
