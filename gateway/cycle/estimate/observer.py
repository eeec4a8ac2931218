"""From readings to an estimate of the state, with the model bridging measurements that are bad.

The *mismatch* is the model's error: an offset in each state's rate, and any uncertain parameters.
The filter's *belief* is its estimate of both state and mismatch, with their covariance. The filter
runs on the *steady clock*, which is the plant's clock without its steps.

Each reading goes through the steps of an extended Kalman filter:

1. Predict the state from the last estimate and the inputs that were applied since.
2. Screen the measurements against that prediction, to leave out spikes and frozen sensors.
3. Correct the state, and the model's mismatch, with the measurements that are left.

The model stands in for a bad measurement for a stated number of cycles. After that the measurement
is *lost*, and the estimate is *blind*, or too poor to control on, unless it can do without it.
"""

from collections import deque
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from gateway.control.estimation.analysers import Analysers
from gateway.control.estimation.disturbances import Disturbances
from gateway.control.estimation.horizon import Sample
from gateway.control.estimation.kalman import Belief, InputInterval, KalmanFilter
from gateway.control.estimation.observability import hidden_drift, sensors
from gateway.control.estimation.roles import settled_lags
from gateway.control.estimation.screening import Screen, Screened
from gateway.cycle.estimate.lasting_mismatch import LastingMismatch
from gateway.cycle.values import Estimate
from gateway.model import Array, Forecast, IntegrationError, Mask, Past, Plant, Reading, vector
from gateway.model.meter import Worn
from gateway.model.reading import LabResult

_DOUBTED_SAMPLES = 2
"""The samples for which a jump in a measurement is doubted, if the model may bridge that many.

With more, a longer spike would be kept out, but a real upset would be answered later.
"""
_REMEMBERED_CYCLES = 100
"""For how many cycles the mismatch can be taken back. It is far more than a diagnosis needs."""
_SIGNIFICANT_SIGMAS = 3.0
"""The standard deviations by which the mismatch must change for noise not to explain that."""
_LONGEST_GAP_PERIODS = 20
"""After more periods than this without a reading, the filter starts again from the measurements.

Over such a gap, the inputs and disturbances are too poorly known for a prediction to be trusted.
"""


class Observer:
    """A plant's Kalman filter, with the screening of its measurements."""

    def __init__(self, plant: Plant, bridge_cycles: int, dispensable: Collection[str] = ()) -> None:
        """The model stands in for a bad measurement for `bridge_cycles`.

        After that, a `dispensable` measurement is done without, if no drift then goes unseen.
        """
        self._plant = plant
        self._bridge_cycles = bridge_cycles
        self._dispensable = dispensable
        self._filter = KalmanFilter(plant)
        self._belief = self._filter.start(plant.states.initial)
        self._screen = Screen(plant, min(max(bridge_cycles, 1), _DOUBTED_SAMPLES))
        self._disturbances = Disturbances(plant)
        self.analysers = Analysers(plant)
        self._checkpoint_age: float | None = None
        """Until the first reading, the age in seconds of an estimate that was resumed from."""
        is_unmeasured = np.array([not spec.measured for spec in plant.specs.values()])
        self._learns_unseen = is_unmeasured | self.analysers.mask
        """The states whose mismatch goes on being estimated with no reading of their own."""
        self._lasting = LastingMismatch(plant)
        self._established = self._belief.mismatch
        self._switches = np.zeros(len(plant.equipment.switches))
        """For each piece of equipment, one while it is out and otherwise zero."""
        self._told_wear: dict[str, Worn] = {}
        self._last_time: float | None = None
        self._last_good: dict[str, float] = {}
        """By measurement, when it was last good, on the steady clock."""
        self._mismatches: deque[Array] = deque(maxlen=_REMEMBERED_CYCLES)
        self.samples: deque[Sample] = deque(maxlen=plant.file.estimation.horizon)
        """The latest unbroken run of cycles, for the moving horizon estimator."""

    def resume_from(
        self,
        state: Array,
        mismatch: Array,
        frozen: Mapping[str, float] | None = None,
        past: Past | None = None,
        age: float = 0.0,
    ) -> None:
        """Start from an earlier gateway's estimate of `age` seconds ago, if no reading has come."""
        if self._last_time is None:
            self._belief = replace(self._filter.start(state, mismatch), past=past)
            self._checkpoint_age = age
            self._screen.remember(frozen or {})

    def remember_frozen(self, name: str, value: float) -> None:
        """Take over an earlier gateway's finding that a sensor is frozen at this value."""
        self._screen.remember({name: value})

    def take_wear(self, wear: Mapping[str, Worn]) -> None:
        """Start the filter again at the next reading, from what a meter knows of the wear."""
        self._told_wear |= wear

    def forget_mismatch(self, cycles: int) -> None:
        """Go back to the mismatch as it was estimated that many cycles ago."""
        if earlier := list(self._mismatches)[-cycles:]:
            self._belief = replace(self._belief, mismatch=earlier[0])

    def update(
        self,
        reading: Reading,
        applied: list[tuple[float, Array]],
        serviced: Collection[str],
        bypassed: Collection[str] = (),
        lab: Sequence[LabResult] = (),
        forecast: Forecast | None = None,
    ) -> Estimate:
        """Take in a reading and any laboratory results, and return the new estimate.

        `applied` has the inputs since the last reading, each with the steady time of its end. The
        sensors that are `serviced` are ignored. Equipment that is `bypassed` is out from now on.
        """
        plant = self._plant
        inputs = applied[-1][1]
        self._screen.forget(serviced)
        is_serviced = [name in serviced for name in plant.states.names]
        measured = np.where(is_serviced, np.nan, reading.states)
        refused = self._take_disturbances(reading, forecast)
        intervals = self._input_intervals(applied)
        self._switches = vector([name in bypassed for name in plant.equipment.switches])

        # An analyser's result is of an earlier time, so it is taken in separately.
        undelayed = np.where(self.analysers.mask, np.nan, measured)
        screened = self._predict_and_screen(reading, undelayed, intervals, inputs)
        if plant.file.outputs:
            screened = self._with_analysers(screened, reading, measured, serviced, lab)
        self._belief = self._filter.correct(screened.prior, screened.news)
        self._last_time = reading.standing.steady
        self.analysers.note_correction(screened.prior.state, self._belief.state)
        self._mismatches.append(self._belief.mismatch)

        bad = self._bad_measurements(reading, screened, refused, serviced)
        estimate = self._estimate(reading.standing.steady, inputs, screened.good, bad, serviced)
        lasting = self._lasting.after(self._belief.mismatch, sum(e.seconds for e in intervals))
        known = estimate.disturbances[: plant.mismatch_from]
        return replace(estimate, disturbances=np.append(known, lasting))

    def _take_disturbances(self, reading: Reading, forecast: Forecast | None) -> dict[str, str]:
        """Screen the measured disturbances, and return by name why any is not believed."""
        foreseen = None
        if forecast:
            # A real step may come a cycle before or after its time in the forecast.
            period = self._plant.period
            near = forecast.between(reading.time - period, reading.time + period)
            foreseen = near.values[:, : len(self._plant.disturbances)]
        return self._disturbances.take(reading.disturbances, self._screen.linearization, foreseen)

    def _input_intervals(self, applied: list[tuple[float, Array]]) -> list[InputInterval]:
        """Return the intervals of constant inputs since the last reading; none before the first.

        Their disturbances are the last reading's, less any that this reading shows up as spikes.
        """
        if self._last_time is None:
            return []
        disturbances = np.append(self._disturbances.acted, self._switches)
        intervals = []
        start = self._last_time
        for end, inputs in applied:
            if end > start:
                intervals.append(InputInterval(inputs, disturbances, end - start))
                start = end
        return intervals

    def _predict_and_screen(
        self, reading: Reading, measured: Array, intervals: list[InputInterval], inputs: Array
    ) -> Screened:
        """Return the filter's prediction for a reading, with the screened measurements."""
        before = self._belief
        disturbances = np.append(self._disturbances.present, self._switches)
        # A frozen sensor shows nothing of its mismatch.
        watched = np.isfinite(measured) & self._screen.thawed
        prior = self._predict(intervals, watched | self._learns_unseen)
        if prior is None:
            return self._start_again(measured, intervals, inputs, disturbances)
        if self._plant.equations.prompt:
            prior = self._with_feedthrough(prior, inputs, disturbances)
        period = _averaged(intervals)
        screened = self._screen.sift(
            measured, before, prior, period, disturbances, reading.unchanged
        )
        self.samples.append(Sample(before, period, screened.news))
        if not screened.corrected:
            return screened
        # A state was reset to its measurement, so the earlier cycles do not lead up to it.
        self.samples.clear()
        if self._plant.file.outputs:
            restarted = self._filter.restart(screened.prior, inputs, disturbances)
            return replace(screened, prior=restarted)
        return screened

    def _predict(self, intervals: list[InputInterval], watched: Mask) -> Belief | None:
        """Return the filter's prediction, or None where the filter has to start again.

        That is at the first reading, after a long gap or a service, and if the model diverges.
        """
        seconds = sum(interval.seconds for interval in intervals)
        if self._told_wear or not 0 < seconds <= _LONGEST_GAP_PERIODS * self._plant.period:
            return None
        try:
            return self._filter.predict(self._belief, intervals, watched)
        except IntegrationError:
            self._belief = self._filter.start(self._plant.states.initial)
            return None

    def _with_feedthrough(self, prior: Belief, inputs: Array, disturbances: Array) -> Belief:
        """Return a prediction in which the outputs that have no lag are at their present values."""
        timing = self._plant.timing
        with_mismatch = np.append(disturbances, prior.mismatch)
        taps = timing.taps_now(inputs, with_mismatch, prior.past)
        state = timing.with_prompt_outputs(prior.state, inputs, with_mismatch, taps)
        return replace(prior, state=state)

    def _start_again(
        self, measured: Array, intervals: list[InputInterval], inputs: Array, disturbances: Array
    ) -> Screened:
        """Return a fresh start for the filter, with each state at its measurement if it has one."""
        self.samples.clear()
        belief = self._with_told_wear(self._carried_over_gap(intervals, inputs, disturbances))
        present = InputInterval(inputs, disturbances, 0)
        good, faults = self._screen.first(measured, belief.state, present)
        belief = replace(belief, state=np.where(np.isfinite(good), good, belief.state))
        return Screened(self._filter.restart(belief, inputs, disturbances), good, good, faults)

    def _with_told_wear(self, belief: Belief) -> Belief:
        """Return the belief with the wear from `take_wear`, which is then forgotten."""
        state = belief.state.copy()
        mismatch = belief.mismatch.copy()
        for name, worn in self._told_wear.items():
            index = self._plant.states.names.index(name)
            state[index], mismatch[index] = worn
        self._told_wear = {}
        return replace(belief, state=state, mismatch=mismatch)

    def _carried_over_gap(
        self, intervals: list[InputInterval], inputs: Array, disturbances: Array
    ) -> Belief:
        """Return the last belief, simulated up to now if it has parts that no sensor can restore.

        Those parts are what is on its way through a dead time or a hidden lag, and how long each
        switched input has been on or off. With nothing to go by, the inputs are taken to have
        stood where they are.
        """
        plant = self._plant
        belief = self._belief
        age = self._checkpoint_age
        self._checkpoint_age = None
        if not (plant.has_memory or plant.timing.memories):
            return belief
        if age is None and not intervals:
            return replace(belief, state=settled_lags(plant, belief.state, inputs, disturbances))
        gap = [InputInterval(inputs, disturbances, age)] if age else intervals
        try:
            return self._filter.carry(belief, gap)
        except IntegrationError:
            return belief

    def _with_analysers(
        self,
        screened: Screened,
        reading: Reading,
        measured: Array,
        serviced: Collection[str],
        lab: Sequence[LabResult],
    ) -> Screened:
        """Return the screened measurements with the analysers' and the laboratory's results."""
        with_ages = [(reading.time - result.sampled_at, result) for result in lab]
        now = reading.standing.steady
        results = self.analysers.take(now, measured, screened.prior.state, serviced, with_ages)
        # `fmax` passes over NaN, so it takes each value from whichever source has one.
        return replace(
            screened,
            good=np.fmax(screened.good, results.shown),
            news=np.fmax(screened.news, results.news),
            faults=screened.faults | results.faults,
        )

    def _bad_measurements(
        self,
        reading: Reading,
        screened: Screened,
        refused: dict[str, str],
        serviced: Collection[str],
    ) -> dict[str, str]:
        """Return by name what is wrong with each measurement that should be there and is not."""
        plant = self._plant
        faults = reading.faults | refused | screened.faults
        values = plant.states.named(screened.good) | plant.disturbances.named(reading.disturbances)
        values |= dict.fromkeys(refused, np.nan)
        return {
            name: faults.get(name, "no value")
            for name in (*sensors(plant), *plant.disturbances.names)
            if name not in serviced and np.isnan(values[name])
        }

    def _estimate(
        self, now: float, inputs: Array, good: Array, bad: dict[str, str], serviced: Collection[str]
    ) -> Estimate:
        """Return the filter's belief, with how far the measurements behind it are good."""
        plant = self._plant
        belief = self._belief
        for name in (*plant.states.names, *plant.disturbances.names):
            if name not in bad:
                self._last_good[name] = now
        disturbances = np.concatenate([self._disturbances.present, self._switches, belief.mismatch])
        point = (belief.state, inputs, disturbances)
        lost = self._lost(now, bad)
        is_failing = False
        if bad:
            lost_next_cycle = self._lost(now, bad, cycles_ahead=1)
            is_failing = bool(self._blindness(lost_next_cycle, serviced, point))
        return Estimate(
            state=belief.state,
            disturbances=disturbances,
            measured=good,
            faults=bad,
            blind=self._blindness(lost, serviced, point),
            settled=self._disturbances.settled,
            frozen=self._screen.frozen,
            established=self._establish_mismatch() if plant.noise.any() else None,
            is_failing=is_failing,
            past=belief.past,
            lost=frozenset(lost).intersection(plant.states.names),
        )

    def _lost(self, now: float, bad: Mapping[str, str], cycles_ahead: int = 0) -> dict[str, str]:
        """Return the bad measurements that are too old to bridge, that many cycles from now."""
        # The half period keeps jitter in the cycles' times from changing the count.
        longest = (self._bridge_cycles + 0.5 - cycles_ahead) * self._plant.period
        return {
            name: fault
            for name, fault in bad.items()
            if now - self._last_good.get(name, -np.inf) > longest
        }

    def _blindness(
        self, lost: Mapping[str, str], serviced: Collection[str], point: tuple[Array, Array, Array]
    ) -> str:
        """Return why the plant cannot be controlled without some measurements; empty if it can.

        `point` is the state, the inputs and the disturbances at which observability is judged.
        """
        plant = self._plant
        if critical := [name for name in lost if name not in self._dispensable]:
            return ", ".join(f"{name} is bad ({lost[name]})" for name in critical)
        missing = [name for name in (*lost, *serviced) if name in plant.states.names]
        sentence = hidden_drift(plant, missing, *point) if missing else ""
        if not sentence:
            return ""
        clause = sentence[0].lower() + sentence[1:-1]
        return f"the plant cannot be observed: {clause}"

    def _establish_mismatch(self) -> Array:
        """Return the mismatch as it was when it last changed by more than noise explains.

        A change is judged by its effect on the rates, since an offset and a parameter can trade
        places without anything having changed.
        """
        plant = self._plant
        belief = self._belief
        size = len(belief.state)
        scale = plant.mismatch_scale
        point = self._screen.linearization.point
        state, inputs, known = np.split(point, [size, size + len(plant.inputs)])
        jacobian = plant.mismatch_effects(state, inputs, np.append(known, belief.mismatch))
        jacobian = jacobian * scale / scale[:size, None]
        change = jacobian @ ((belief.mismatch - self._established) / scale)
        # This is the diagonal of J P Jᵀ, where P is the covariance of the scaled mismatch.
        variances = np.einsum("ij,jk,ik->i", jacobian, belief.covariance[size:, size:], jacobian)
        if (change**2 > _SIGNIFICANT_SIGMAS**2 * variances).any():
            self._established = belief.mismatch
        return self._established


def _averaged(intervals: list[InputInterval]) -> InputInterval:
    """Return a single interval as long as all of some intervals, with their mean inputs."""
    seconds = sum(interval.seconds for interval in intervals)
    mean_inputs = sum(interval.inputs * interval.seconds for interval in intervals) / seconds
    return InputInterval(np.asarray(mean_inputs), intervals[0].disturbances, seconds)
