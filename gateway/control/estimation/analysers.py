"""Results that come seldom and late, brought up to date so that the filter can take them."""

import bisect
import math
from collections import deque
from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np

from gateway.control.estimation.gate import Gate
from gateway.model import Array, Mask, Plant
from gateway.model.past import DAY
from gateway.model.plant_file import Output
from gateway.model.reading import LabResult

STALE = "no new result"
_MOST_REMEMBERED = 100_000
_OVERDUE = 1.5
_LOST = 2.5
"""Both are in samples."""
_UNMOVED = 0.01
_WILD = 0.3
"""Both are shares of the scale."""
_SIGMAS = 6.0


@dataclass(frozen=True, eq=False)
class Results:
    shown: Array
    """What each analyser shows, if that is good. Every other entry is NaN."""
    news: Array
    """For a new result: what it would be if its sample were taken now."""
    faults: dict[str, str]


class Analysers:
    """A result is compared with the estimate at its sampling time, less all corrections since."""

    def __init__(self, plant: Plant) -> None:
        self._plant, names = plant, plant.states.names
        self._analysers = {
            names.index(name): _Analyser(plant, names.index(name), spec)
            for name, spec in plant.file.outputs.items()
            if spec.is_analysed
        }
        self.mask: Mask = np.isin(np.arange(len(names)), list(self._analysers))
        remembered = (
            min(math.ceil(DAY / plant.period), _MOST_REMEMBERED) if plant.file.outputs else 0
        )
        self._times = deque[float](maxlen=remembered)
        self._uncorrected = deque[Array](maxlen=remembered)
        self._corrections = np.zeros(len(plant.visible))

    def take(
        self,
        now: float,
        measured: Array,
        prior: Array,
        serviced: Collection[str],
        lab: Iterable[tuple[float, LabResult]] = (),
    ) -> Results:
        """Each result of the `lab` comes with its age."""
        names, faults = self._plant.states.names, dict[str, str]()
        shown, news = np.full((2, len(names)), np.nan)
        self._times.append(now)
        self._uncorrected.append(prior[: len(self._corrections)] - self._corrections)
        for index, analyser in self._analysers.items():
            value, then = float(measured[index]), self._expected(index, now - analyser.delay)
            is_new, fault = analyser.judge(now, value, then, names[index] in serviced)
            shown[index] = math.nan if fault else value
            news[index] = prior[index] + value - then if is_new else math.nan
            faults |= {names[index]: fault} if fault else {}
        for age, result in lab:
            index = names.index(result.output)
            news[index] = prior[index] + result.value - self._expected(index, now - age)
        return Results(shown, news, faults)

    def remembers(self, time: float) -> bool:
        return bool(self._times) and self._times[0] <= time

    def note_correction(self, prior: Array, posterior: Array) -> None:
        self._corrections = self._corrections + (posterior - prior)[: len(self._corrections)]

    def _expected(self, index: int, time: float) -> float:
        after = min(bisect.bisect_left(self._times, time), len(self._times) - 1)
        around = sorted({max(after - 1, 0), after})
        values = [self._uncorrected[each][index] for each in around]
        return float(
            np.interp(time, [self._times[n] for n in around], values) + self._corrections[index]
        )


class _Analyser:
    """A server may stamp an old result anew at each scan, so only a new value counts as news."""

    def __init__(self, plant: Plant, index: int, spec: Output) -> None:
        self.delay, self._sample = spec.delay, max(spec.sample or 0.0, plant.period)
        scale, noise = plant.state_scale[index], _SIGMAS * plant.noise[index]
        self._gate = Gate(spec, [plant.states.initial[index], spec.min, spec.max], scale)
        self._unmoved = _UNMOVED * scale + noise + (spec.resolution or 0.0)
        self._wild = _WILD * scale + noise
        self._value, self._heard_at, self._fault = math.nan, math.nan, ""
        self._was_serviced = False

    def judge(self, now: float, value: float, expected: float, serviced: bool) -> tuple[bool, str]:
        """Whether there is a result to learn from, and what is wrong with the value."""
        if math.isnan(value):
            self._was_serviced |= serviced
            return False, ""
        if math.isnan(self._value) or self._was_serviced:
            # After a calibration it may still show its test sample.
            is_first = not self._was_serviced
            self._fault = self._gate.admit_first(value) if is_first else ""
            self._value, self._heard_at, self._was_serviced = value, now, False
            return is_first and not self._fault, self._fault
        silence = (now - self._heard_at) / self._sample
        if value == self._value and (silence < _OVERDUE or abs(value - expected) > self._unmoved):
            return False, STALE if silence > _LOST else self._fault
        self._value, self._heard_at = value, now
        self._fault = self._gate.admit(value, expected, self._wild, patience=1)
        return not self._fault, self._fault
