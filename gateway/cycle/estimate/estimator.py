"""The estimate stage: from a reading to the situation that the controller is given.

It works out, in this order, where the actuators are and which of them are out of service, the
state and the disturbances, and whether the plant can be controlled on all that. On the way it
raises the alarms on actuators, sensors and limits. What the calendar has out of service comes in
as a value, and so does what the last cycle wrote.

An input is *isolated* if a maintenance window has it out, or if it lacks its *permit*, the DCS's
signal that the gateway may move it. The *mismatch* is the estimated error in the model's rates. The
*steady clock* is the plant's clock without its steps.
"""

import statistics
from collections import deque
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo
from typing import Any, Protocol

import numpy as np

from gateway.connections.site.site_file import Policy
from gateway.control.estimation.horizon import Sample
from gateway.cycle import checkpoint
from gateway.cycle.estimate.actuators import ActuatorWatch
from gateway.cycle.estimate.alarms import inherit_faults, watch_actuators, watch_sensors
from gateway.cycle.estimate.limits import LimitWatch
from gateway.cycle.estimate.observer import Observer
from gateway.cycle.estimate.peak_meter import PeakMeter
from gateway.cycle.journal import Journal
from gateway.cycle.ports import ForecastSource, Laboratory, Store
from gateway.cycle.values import (
    NO_ACTUATOR,
    Applied,
    CalendarView,
    Estimate,
    Observation,
    outages_among,
)
from gateway.model import Array, Named, Outage, Plant, Reading, Situation
from gateway.model.moving_limits import moving_limits
from gateway.model.reading import LabResult

_LAG_SAMPLES = 5
"""Cycles over which the lag from reading to write is a median, so that two slow ones pass."""
_SHORTEST_LAG_PERIODS = 0.01
"""A shorter lag is ignored: it changes a move too little to be worth a prediction."""
_LONGEST_LAG_PERIODS = 2.0
"""The most lag that is made up for. A longer one is a stall, and says little of the next write."""


class HorizonSolver(Protocol):
    """What solves the moving horizon estimator's problem, away from the cycle."""

    async def estimate(self, samples: Sequence[Sample]) -> tuple[Array, Array] | None:
        """Return the state and the mismatch that fit the samples, or None if no fit is found."""


@dataclass(frozen=True)
class _Availability:
    """Which actuators and pieces of equipment the controller has to do without in one cycle."""

    isolated: frozenset[str]
    """The inputs that have no permit, or that a window has taken out."""
    returning: frozenset[str]
    """The inputs that were isolated in the last cycle, and stay out for this one."""
    out: frozenset[str]
    """All that is out: also what has failed, or what the operator has switched off."""


@dataclass(frozen=True, eq=False)
class _Write:
    """A write that landed at `time` on the steady clock, with the inputs before and after it."""

    time: float
    before: Array
    after: Array


class Estimator:
    """Turns each reading into an `Observation`."""

    def __init__(
        self,
        plant: Plant,
        policy: Policy,
        store: Store,
        journal: Journal,
        horizon_solver: HorizonSolver,
        *,
        dispensable: Collection[str] = (),
        forecasts: ForecastSource | None = None,
        bumpless: bool = False,
        zone: tzinfo | None = None,
    ) -> None:
        """Control may go on without the `dispensable` measurements.

        If `bumpless`, the first write to an actuator that is handed back is its own position.
        A demand charge's days and months are those of the `zone`.
        """
        self._plant = plant
        self._store = store
        self._journal = journal
        self._horizon_solver = horizon_solver
        self._forecasts = forecasts
        self._bumpless = bumpless
        self.actuators = ActuatorWatch(plant, policy)
        self._observer = Observer(plant, policy.bridge_cycles, dispensable)
        self._limits = LimitWatch(plant, policy, journal)
        charge = plant.timing.charge
        self._peak_meter = PeakMeter(charge, zone, journal) if charge else None
        self._last_write: _Write | None = None
        self._lags: deque[float] = deque([0.0], maxlen=_LAG_SAMPLES)
        self._was_isolated: frozenset[str] = frozenset()
        self._was_under_way: list[Outage] = []
        self._seen_lab_results: set[int] | None = None
        self._handed_on: dict[str, Any] | None = None
        """This gateway's own checkpoint from before a reload, which is newer than the store's."""

    def carry_on_from(
        self, earlier: "Estimator", saved: dict[str, Any] | None, *, has_same_model: bool
    ) -> None:
        """Go on from the estimator of another version of the plant file, and its checkpoint."""
        alarms = self._journal.alarms.values()
        inherit_faults(self._plant, alarms, self.actuators, self._observer)
        self._limits.inherit(alarms)
        positions = earlier._plant.inputs.named(earlier.actuators.actual)
        self.actuators.actual = self._plant.inputs.ordered(positions)
        self._handed_on = saved
        self._lags = earlier._lags
        self._was_isolated = earlier._was_isolated
        self._was_under_way = earlier._was_under_way
        self._seen_lab_results = earlier._seen_lab_results
        if has_same_model:
            # A filter that starts again takes a reading with all its noise, and the valves jump.
            self._observer = earlier._observer
            self._last_write = earlier._last_write

    async def observe(self, reading: Reading, calendar: CalendarView) -> Observation:
        """Return what a reading shows, given what the calendar has out of service at its time."""
        plant = self._plant
        forecast = self._forecasts.latest if self._forecasts else None
        disturbances = plant.with_untagged(reading.disturbances, forecast, reading.time)
        reading = replace(reading, disturbances=disturbances)
        self._inherit_alarms()
        available = self._observe_actuators(reading, calendar.serviced)
        known_positions = self.actuators.actual
        actual = np.where(np.isnan(known_positions), plant.inputs.initial, known_positions)
        applied = self._inputs_since_last_reading(reading, actual, available.isolated)
        estimate = await self._estimate(reading, calendar, applied)
        for_peak = 0.0
        if self._peak_meter:
            estimate, for_peak = self._peak_meter.read(estimate, applied, reading.time)
        self._last_write = None
        self._was_isolated = available.isolated

        just_over = tuple(o for o in self._was_under_way if o.actuator in available.returning)
        windows = (*just_over, *calendar.windows)
        operator_limits = (*self._store.limits, *reading.limits)
        diagnosis = self.actuators.diagnosis
        situation = Situation(
            time=reading.time,
            state=estimate.state,
            disturbances=estimate.disturbances,
            positions=self.actuators.positions(reading, available.out),
            out=available.out,
            outages=outages_among(plant, windows),
            limits=(*operator_limits, *self.actuators.clamps),
            strengths=tuple(diagnosis.weakened.items()) if diagnosis else (),
            lag=self._expected_lag(),
            past=estimate.past,
            wound_up=(*reading.wound_up, *self._unknown_limits(estimate)),
        )
        self._was_under_way = situation.under_way

        standing = reading.standing
        excused = calendar.serviced | available.returning | standing.switched_off | standing.local
        watch_actuators(self._journal, plant, self.actuators, situation, excused)
        watch_sensors(self._journal, plant, estimate)
        self._limits.observe(reading, estimate, situation, operator_limits, known_positions)
        self._limits.watch_rows(self._store)
        return Observation(
            reading,
            estimate,
            situation,
            actual,
            hindrance=self._hindrance(estimate, available, calendar.serviced),
            operator_limits=operator_limits,
            returning=available.returning,
            clamps=self.actuators.clamps,
            windows=windows,
            just_over=just_over,
            spending=calendar.spending + for_peak,
            beyond_since=self._limits.beyond_since,
        )

    def forget_writes(self) -> None:
        """Stop taking the setpoints for this gateway's own, since the DCS may have changed them."""
        self.actuators.forget_writes()

    def note_applied(self, observation: Observation, applied: Applied) -> None:
        """Take in what came of the write that followed an observation."""
        if applied.receipt:
            self.actuators.note_writes(applied.receipt.written, applied.receipt.refused)
        if applied.written_at is None:
            self.forget_writes()
            return
        self._last_write = _Write(applied.written_at, observation.actual, applied.inputs)
        self._lags.append(applied.written_at - observation.reading.standing.steady)

    def _inherit_alarms(self) -> None:
        """Go on from the faults that an earlier gateway found, which one reading would not show."""
        inherited = self._journal.take_inherited()
        inherit_faults(self._plant, inherited, self.actuators, self._observer)
        self._limits.inherit(inherited)

    def _observe_actuators(self, reading: Reading, serviced: frozenset[str]) -> _Availability:
        """Judge the actuators by their read-backs, and return which of them cannot be used."""
        plant = self._plant
        standing = reading.standing
        isolated = standing.denied | serviced.intersection(plant.inputs.names)
        diagnosis = self.actuators.diagnosis
        known_to_be_stuck = set(diagnosis.stuck) if diagnosis else set()
        self.actuators.observe(reading, isolated | standing.switched_off)
        self.actuators.forget_failures(serviced)
        if diagnosis and diagnosis.stuck.keys() - known_to_be_stuck:
            # What was taken for a mismatch has now been explained, and must not count twice.
            self._observer.forget_mismatch(diagnosis.span + 1)
        equipment_out = serviced.intersection(plant.equipment.switches)
        out = isolated.union(self.actuators.failures, equipment_out, standing.switched_off)
        returning = self._was_isolated - out if self._bumpless else frozenset()
        # A loop that is handed back keeps its window in view until its mode is granted.
        returning |= standing.awaited
        return _Availability(isolated, returning, out | returning)

    async def _estimate(
        self, reading: Reading, calendar: CalendarView, applied: list[tuple[float, Array]]
    ) -> Estimate:
        """Run the Kalman filter on the reading, and then the moving horizon estimator if chosen."""
        self._resume_from_checkpoint(reading.time)
        lab_results = self._new_lab_results(reading)
        forecast = self._forecasts.latest if self._forecasts else None
        self._observer.take_wear(calendar.wear)
        # Nobody knows when in its window a state is restored, so its sensor is not heeded there.
        unheeded = calendar.serviced.union(
            *(each.restores for each in self._plant.services_among(calendar.serviced))
        )
        estimate = self._observer.update(
            reading, applied, unheeded, calendar.bypassed, lab_results, forecast
        )
        if self._plant.file.estimation.method == "mhe":
            estimate = await self._refined_over_horizon(estimate)
        if diagnosis := self.actuators.diagnosis:
            diagnosis.note_estimate(reading.standing.steady, estimate.state, estimate.disturbances)
        return estimate

    def _resume_from_checkpoint(self, now: float) -> None:
        """Offer the last gateway's estimate to the filter, which takes it only as its start."""
        saved = self._handed_on or self._store.checkpoint
        if not saved:
            return
        if self._peak_meter:
            self._peak_meter.resume_from(saved, now)
        if state_and_mismatch := checkpoint.estimate_from(self._plant, saved, now):
            past = self._plant.past_of(saved)
            age = now - saved["time"]
            self._observer.resume_from(*state_and_mismatch, saved.get("frozen"), past, age)

    def _inputs_since_last_reading(
        self, reading: Reading, actual: Array, isolated: frozenset[str]
    ) -> list[tuple[float, Array]]:
        """Return the input intervals since the last reading, each as its end and its inputs.

        The old inputs acted until the write, which at a short period is no small part of it.
        """
        now = reading.standing.steady
        write = self._last_write
        if write is None:
            return [(now, actual)]
        # An actuator that has just dropped to its rest was not there during the period.
        has_dropped = np.isin(self._plant.inputs.names, list(isolated - self._was_isolated))
        return [(write.time, write.before), (now, np.where(has_dropped, write.after, actual))]

    async def _refined_over_horizon(self, estimate: Estimate) -> Estimate:
        """Return the moving horizon estimate, or the filter's until there are enough samples."""
        samples = self._observer.samples
        if len(samples) != samples.maxlen:
            return estimate
        fit = await self._horizon_solver.estimate(list(samples))
        if fit is None:
            return estimate
        state, mismatch = fit
        measured = estimate.disturbances[: self._plant.mismatch_from]
        return replace(estimate, state=state, disturbances=np.concatenate([measured, mismatch]))

    def _new_lab_results(self, reading: Reading) -> list[LabResult]:
        """Return the usable laboratory results that have been typed in since the last cycle."""
        stored = self._store.lab_results if isinstance(self._store, Laboratory) else ()
        seen = self._seen_lab_results
        self._seen_lab_results = {each.id for each in stored}
        if seen is None:
            # The results that are there at the start are in the bias that the last gateway left.
            return []
        return [each for each in stored if each.id not in seen and self._admit(each, reading)]

    def _admit(self, result: LabResult, reading: Reading) -> bool:
        """Return whether a laboratory result can be used, and tell the operator either way."""
        age = reading.time - result.sampled_at
        subject = f"The laboratory's {result.value:g} for {result.output}"
        if age >= 0 and self._observer.analysers.remembers(reading.standing.steady - age):
            self._journal.tell("laboratory", f"{subject} is taken in.")
            return True
        why = "is in the future" if age < 0 else "is before this gateway's memory"
        self._journal.tell("laboratory", f"{subject} is not used: its time {why}.", "warning")
        return False

    def _unknown_limits(self, estimate: Estimate) -> Named:
        """Return the inputs whose limit has no good reading, each with that limit's side.

        The limit may have come nearer, so the input is not moved any further towards it.
        """
        limits = moving_limits(self._plant.file, "inputs")
        return tuple((e.variable, e.side) for e in limits if e.disturbance in estimate.faults)

    def _expected_lag(self) -> float:
        """Return the seconds from a reading to its write that the controller should allow for."""
        lag = statistics.median_high(self._lags)
        period = self._plant.period
        if lag <= _SHORTEST_LAG_PERIODS * period:
            return 0.0
        return min(lag, _LONGEST_LAG_PERIODS * period)

    def _hindrance(
        self, estimate: Estimate, available: _Availability, serviced: frozenset[str]
    ) -> str:
        """Return why the plant cannot be controlled in this cycle, or an empty text if it can."""
        inputs = self._plant.inputs
        positions = inputs.named(self.actuators.actual)
        unknown = [name for name, position in positions.items() if np.isnan(position)]
        if unknown:
            return f"the position of {', '.join(unknown)} is not known"
        # With an actuator out for a window, the gateway keeps the plant even if it can move
        # nothing. It still has to count down the hold time, and to take that actuator back.
        out_unplanned = available.out - serviced - available.returning
        if out_unplanned.issuperset(inputs.names):
            return NO_ACTUATOR
        return estimate.blind
