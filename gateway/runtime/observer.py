"""From readings to a state, with the model bridging what is missing for a stated time."""

from collections import deque
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from gateway.estimation.horizon import Sample
from gateway.estimation.kalman import Belief, Hold, KalmanFilter
from gateway.estimation.observability import hidden_drift, sensors
from gateway.model.arrays import Array
from gateway.model.integrator import IntegrationError
from gateway.model.plant import Plant
from gateway.model.reading import Reading

_FROZEN = 0.01
"""A value that stands still while its prediction moves this share of its scale is frozen."""
_REMEMBERED = 100
_LONGEST_GAP = 20
"""After this many periods without a reading, the filter starts again."""


@dataclass(frozen=True, eq=False)
class Estimate:
    state: Array
    disturbances: Array
    """The measured ones and then the mismatch."""
    measured: Array
    """The states as they were read; NaN where a value was not used."""
    faults: dict[str, str]
    """By name, what is wrong with each measurement that should be there and is not."""
    blind: str
    """Why the estimate is too poor to control on; empty if it will do."""


class Observer:
    def __init__(self, plant: Plant, bridge_cycles: int, dispensable: Collection[str] = ()) -> None:
        """A `dispensable` measurement is dropped when bad, if no drift then goes unseen."""
        self._plant, self._bridge, self._dispensable = plant, bridge_cycles, dispensable
        self._filter = KalmanFilter(plant)
        self._belief = self._filter.start(plant.states.initial)
        self._disturbances = plant.disturbances.initial
        self._last_time: float | None = None
        self._last_good: dict[str, float] = {}
        self._mismatches: deque[Array] = deque(maxlen=_REMEMBERED)
        self._seen_moving: set[str] = set()
        self.samples: deque[Sample] = deque(maxlen=plant.file.estimation.horizon)

    def resume_from(self, state: Array, mismatch: Array) -> None:
        if self._last_time is None:
            self._belief = self._filter.start(state, mismatch)

    def forget_mismatch(self, cycles: int) -> None:
        """Go back to the mismatch as it was estimated that many cycles ago."""
        if earlier := list(self._mismatches)[-cycles:]:
            self._belief = replace(self._belief, mismatch=earlier[0])

    def update(
        self, reading: Reading, applied: list[tuple[float, Array]], serviced: Collection[str]
    ) -> Estimate:
        """`applied` are the inputs since the last reading, each with the steady time of its end."""
        plant, now, before = self._plant, reading.standing.steady, self._belief
        measured = np.where(
            [name in serviced for name in plant.states.names], np.nan, reading.states
        )
        holds = self._holds(applied)
        prior = self._predict(holds, np.isfinite(measured))
        faults = dict(reading.faults)
        if prior is None:
            prior = self._filter.start(
                np.where(np.isfinite(measured), measured, before.state), before.mismatch
            )
            self.samples.clear()
            fresh = measured
        else:
            fresh, measured = self._sift_unchanged(reading, measured, prior, faults)
            seconds = sum(hold.seconds for hold in holds)
            mean_inputs = sum(hold.inputs * hold.seconds for hold in holds) / seconds
            self.samples.append(
                Sample(before, Hold(np.asarray(mean_inputs), self._disturbances, seconds), fresh)
            )
        self._belief, self._last_time = self._filter.correct(prior, fresh), now
        self._mismatches.append(self._belief.mismatch)
        self._disturbances = np.where(
            np.isfinite(reading.disturbances), reading.disturbances, self._disturbances
        )
        disturbances = np.concatenate([self._disturbances, self._belief.mismatch])

        values = plant.states.named(measured) | plant.disturbances.named(reading.disturbances)
        expected = [
            name for name in (*sensors(plant), *plant.disturbances.names) if name not in serviced
        ]
        bad = {name: faults.get(name, "no value") for name in expected if np.isnan(values[name])}
        point = self._belief.state, applied[-1][1], disturbances
        return Estimate(
            self._belief.state,
            disturbances,
            measured,
            bad,
            self._blindness(now, bad, serviced, point),
        )

    def _holds(self, applied: list[tuple[float, Array]]) -> list[Hold]:
        start, holds = np.inf if self._last_time is None else self._last_time, []
        for end, inputs in applied:
            if end > start:
                holds.append(Hold(inputs, self._disturbances, end - start))
                start = end
        return holds

    def _predict(self, holds: list[Hold], watched: Array) -> Belief | None:
        if not 0 < sum(hold.seconds for hold in holds) <= _LONGEST_GAP * self._plant.period:
            return None
        try:
            return self._filter.predict(self._belief, holds, watched)
        except IntegrationError:
            self._belief = self._filter.start(self._plant.states.initial)
            return None

    def _sift_unchanged(
        self, reading: Reading, measured: Array, prior: Belief, faults: dict[str, str]
    ) -> tuple[Array, Array]:
        """The measurements that are news, and those that are good.

        Many servers report only on change, so a value that stands still may well be right. It is
        frozen if it used to move, others still do, and the model says that it should have.
        """
        names, good = self._plant.states.names, np.isfinite(measured)
        moving = {name for name, ok in zip(names, good, strict=True) if ok} - reading.unchanged
        self._seen_moving |= moving
        still = good & np.isin(names, list(reading.unchanged & self._seen_moving)) & bool(moving)
        frozen = still & (np.abs(prior.state - measured) > _FROZEN * self._plant.state_scale)
        faults |= {
            name: "frozen" for name, is_frozen in zip(names, frozen, strict=True) if is_frozen
        }
        return np.where(still, np.nan, measured), np.where(frozen, np.nan, measured)

    def _blindness(
        self,
        now: float,
        bad: dict[str, str],
        serviced: Collection[str],
        point: tuple[Array, Array, Array],
    ) -> str:
        plant = self._plant
        self._last_good |= {
            name: now
            for name in (*plant.states.names, *plant.disturbances.names)
            if name not in bad
        }
        bridge = (self._bridge + 0.5) * plant.period
        lost = [name for name in bad if now - self._last_good.get(name, -np.inf) > bridge]
        if critical := [name for name in lost if name not in self._dispensable]:
            return ", ".join(f"{name} is bad ({bad[name]})" for name in critical)
        missing = [name for name in (*lost, *serviced) if name in plant.states.names]
        if missing and (trouble := hidden_drift(plant, missing, *point)):
            return f"the plant cannot be observed: {trouble[0].lower()}{trouble[1:-1]}"
        return ""
