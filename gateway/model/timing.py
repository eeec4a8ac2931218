"""What a plant's equations need of its past: dead times, and how long each machine has run.

A *source* is an input or a disturbance, and a *tap* is a source as it was one dead time ago. The
*past* is the record of the sources from which taps are read. A *machine* is an input that takes
only certain values, and may have least run times and a cost for each start. A *prompt* output steps
at once when a source does.
"""

from dataclasses import replace

import numpy as np

from gateway.model.arrays import Array
from gateway.model.equations import Equations
from gateway.model.past import DAY, Past
from gateway.model.peak import DemandCharge
from gateway.model.plant_file import PlantFile
from gateway.model.situation import Situation


class Timing:
    """The dead times and the machines of one plant, and what follows from them for its past."""

    def __init__(self, file: PlantFile, equations: Equations) -> None:
        self._equations, taps = equations, equations.taps
        self._switched = {n: spec for n, spec in enumerate(file.inputs.values()) if spec.values}
        self._drives = np.cumsum([equations.rates.numel_in(1), equations.rates.numel_in(2)])
        self.longest_delay = max(
            (t.delay for t in taps if t.source < len(file.inputs)), default=0.0
        )
        """The longest dead time of any input, in seconds."""
        self.acts_at_once = not taps or equations.delayed.jac_sparsity(0, 1).nnz() > 0
        """Whether some input reaches the plant with no dead time."""
        self.memories = {
            index: max(spec.min_on, spec.min_off, DAY if spec.max_starts else 0.0)
            for index, spec in self._switched.items()
        }
        """The seconds for which each source's past matters, by the source's index."""
        for source, delay in taps:
            self.memories[source] = max(self.memories.get(source, 0.0), delay)
        peak = file.economics.peak
        self.charge = DemandCharge(peak, equations.charged, file.control.period) if peak else None

    def steady_past(self, inputs: Array, disturbances: Array) -> Past | None:
        """Return a past in which these values always stood, or None if the past does not matter.

        Any billing interval has only just begun.
        """
        if not (self.memories or self.charge):
            return None
        past = Past.steady(self.memories, np.append(inputs, disturbances))
        return replace(past, peak=self.charge.new_interval()) if self.charge else past

    def with_only_peak(self, settled: Situation, earlier: Situation) -> Situation:
        """Return a situation whose past is steady, but for the peak that an earlier one has."""
        peak = earlier.past and earlier.past.peak
        past = self.steady_past(settled.positions, settled.disturbances)
        if not (self.charge and peak and past):
            return replace(settled, past=None)
        peak = self.charge.idle_for(peak, settled.time - earlier.time)
        return replace(settled, past=replace(past, peak=peak))

    def taps_now(self, inputs: Array, disturbances: Array, past: Past | None) -> Array:
        """Return each tap's present value. With no `past`, the sources are taken to be steady."""
        past, sources = (
            past or self.steady_past(inputs, disturbances),
            np.append(inputs, disturbances),
        )
        return past.tapped(self._equations.taps, sources, 0.0) if past else np.zeros(0)

    def split_drives(self, drives: Array) -> list[Array]:
        """Split all that drives the model into the inputs, the disturbances and the taps."""
        return np.split(drives, self._drives)

    def with_prompt_outputs(
        self, states: Array, inputs: Array, disturbances: Array, taps: Array
    ) -> Array:
        """Return a state, or rows of states, with the prompt outputs exactly at their values."""
        result, prompt = states.copy(), self._equations.prompt
        tapped = taps.T if taps.size else np.zeros(0)
        values = self._equations.aligned(states.T, inputs, disturbances, tapped).full().T
        result[..., prompt] = values.reshape(states.shape)[..., prompt]
        return result

    @property
    def unanswerable(self) -> list[int]:
        """The outputs that step with a disturbance, and that no move can bring back at once."""
        equations = self._equations
        return [index for index in equations.stepping if index not in equations.steered]

    def after_step(self, situation: Situation) -> Array:
        """Return the state with its `unanswerable` outputs at their values for the disturbances."""
        state = situation.state.copy()
        if outputs := self.unanswerable:
            point = situation.positions, situation.disturbances
            taps = self.taps_now(*point, situation.past)
            state[outputs] = self.with_prompt_outputs(state, *point, taps)[outputs]
        return state

    def cost_of_starts(self, past: Past, inputs: Array) -> float:
        """Return the cost of the machines that `inputs` start, after their last `past` values."""
        before = inputs.copy()
        for index in self._switched:
            before[index] = past.series[index].values[-1]
        return self.cost_of_starts_from(before, inputs)

    def cost_of_starts_from(self, before: Array, inputs: Array) -> float:
        """Return the cost of the machines that are off in `before` and running in `inputs`."""
        return sum(
            spec.start_cost
            for index, spec in self._switched.items()
            if before[index] == spec.off != inputs[index]
        )
