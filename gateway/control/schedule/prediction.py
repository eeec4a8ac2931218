"""Where a schedule takes the plant, with its dead times exact, and how each move changes that.

A *schedule* is an MPC's plan of the inputs, which are constant over each *stage*. Its *grid* has
those stages and the *checks*, the times at which the limits are tested.

The model is dx/dt = f(x, drives). The *drives* are the inputs, then the disturbances, and then the
*taps*: inputs or disturbances as they were a dead time ago. Under a schedule every drive is
piecewise constant, so it is given by its value now and a list of steps.

The state is predicted at the grid's checks. Its sensitivities to the inputs of each stage are found
in one of two ways:

- For a linear plant, a stage's input is a pulse, whose response is the difference of two step
  responses. This is exact.
- Any other plant is linearized at the middle of each interval between checks, to A = ∂f/∂x and
  B = ∂f/∂u. Over an interval of length h, the sensitivities S then move on by

      S⁺ = exp(A h) S + (∫₀ʰ exp(A t) dt) B

  where a delayed input counts by the share of the interval in which it acts.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from gateway.control.schedule.gates import gates_of
from gateway.control.schedule.grid import NEVER, Grid
from gateway.model import Array, Integrator, Plant, Situation
from gateway.model.linear import LinearMotion, Steps

_JUST_BEFORE = 1e-5
"""The seconds before a check at which its drives are read.

A step that falls on the check then counts as after it, however its time was rounded.
"""
_DECIMALS = 9
"""The decimal places to which a switched input is rounded, since it is added up from its steps."""


@dataclass(frozen=True, eq=False)
class Prediction:
    """A schedule with the states that it leads to, in the plant's own units."""

    inputs: Array
    """The inputs, as (stage, input)."""
    path: Array
    """The states, as (check, state)."""


@dataclass(frozen=True, eq=False)
class Sensitivities:
    """The Jacobians of predicted states in the schedule's inputs, with both in scales.

    The last axis is the *changes*: the inputs of the first stage, then of the second, and so on.
    """

    visible: Array
    """The Jacobian of the plant file's states and outputs, as (check, state, change)."""
    final: Array
    """The Jacobian of all states at the last check, with those of responses: (state, change)."""


class _InputPath(NamedTuple):
    """A way by which an input reaches the model: as this drive, `delay` seconds late."""

    drive: int
    input: int
    delay: float


class Predictor:
    """Predicts schedules on one grid, from one situation."""

    def __init__(
        self, plant: Plant, integrator: Integrator, situation: Situation, grid: Grid
    ) -> None:
        self._plant = plant
        self._integrator = integrator
        self._situation = situation
        self._grid = grid
        expected = plant.equipment.outlook(situation, grid.lengths, returning=True)
        if expected is None:
            expected = situation.disturbances
        elif situation.forecast and _gets_everything_back(situation, grid):
            expected = _with_mean_while_settling(grid, expected)
        self.outlook = np.broadcast_to(expected, (len(grid.checks), len(situation.disturbances)))
        """The disturbances in each interval."""
        self._first_tap = len(plant.inputs) + len(plant.nominal)

    def predict(self, inputs: Array) -> Prediction:
        """Simulate the schedule with these inputs, (stage, input), or raise `IntegrationError`."""
        timing = self._plant.timing
        checks = self._grid.checks
        drives_now, steps = self._drives(inputs)
        path, _ = self._integrator.through(self._situation.state, drives_now, steps, checks)
        if self._plant.equations.prompt:
            # An output that steps with its drives is integrated as a fast lag. Make it exact.
            drives = _drives_at(drives_now, steps, checks - _JUST_BEFORE)
            acting_inputs, disturbances, taps = timing.split_drives(drives.T)
            path = timing.with_prompt_outputs(path, acting_inputs, disturbances, taps.T)
        return Prediction(inputs, path)

    def sensitivities(self, around: Prediction) -> Sensitivities:
        """Return how the predicted states change with each stage's inputs."""
        plant = self._plant
        if plant.linear:
            visible, final = self._by_step_responses(plant.linear)
        else:
            visible, final = self._by_linearization(around)
        scales = plant.input_scale / plant.state_scale[:, None, None]
        visible = visible * scales[: len(plant.visible)]
        final = final * scales
        return Sensitivities(visible.reshape(*visible.shape[:2], -1), final.reshape(len(final), -1))

    def _drives(self, inputs: Array) -> tuple[Array, list[Steps]]:
        """Return the value of every drive now, and the steps of each drive that changes later."""
        plant = self._plant
        situation = self._situation
        # The sources of the taps are the inputs and the disturbances. A row is an interval.
        sources = np.hstack([inputs[self._grid.stage_of], self.outlook])
        boundaries = self._grid.checks[:-1]
        steps = [
            (drive, boundaries[sizes != 0], sizes[sizes != 0])
            for drive, sizes in enumerate(np.diff(sources, axis=0).T)
        ]
        past = situation.past or plant.timing.steady_past(
            situation.positions, situation.disturbances
        )
        taps_now = []
        for drive, tap in enumerate(plant.equations.taps, self._first_tap):
            assert past is not None
            # A tap first gets the steps that are on their way, and then its source's later ones.
            value, pending_times, pending_sizes = past.arrivals(tap, sources[0])
            _, source_times, source_sizes = steps[tap.source]
            times = np.append(pending_times, source_times + tap.delay)
            steps.append((drive, times, np.append(pending_sizes, source_sizes)))
            taps_now.append(value)
        changing = [(drive, times, sizes) for drive, times, sizes in steps if len(times)]
        return np.append(sources[0], taps_now), changing

    def _input_paths(self) -> list[_InputPath]:
        """Return each input's direct path, and then the paths through the inputs' taps."""
        input_count = len(self._plant.inputs)
        paths = [_InputPath(index, index, 0.0) for index in range(input_count)]
        for drive, tap in enumerate(self._plant.equations.taps, self._first_tap):
            if tap.source < input_count:
                paths.append(_InputPath(drive, tap.source, tap.delay))
        return paths

    def _by_step_responses(self, linear: LinearMotion) -> tuple[Array, Array]:
        """Return a linear plant's visible and final Jacobians, unscaled, as (..., stage, input)."""
        plant = self._plant
        grid = self._grid
        visible_count = len(plant.visible)
        visible = np.zeros((len(grid.checks), visible_count, len(grid.stages), len(plant.inputs)))
        final = np.zeros((len(plant.states), len(grid.stages), len(plant.inputs)))
        for path in self._input_paths():
            if not linear.is_felt(path.drive):
                continue
            response = linear.response(path.drive)
            # This is the response to a step at each edge: (check, edge, state that it reaches).
            to_steps = response(grid.checks[:, None] - grid.edges - path.delay)
            to_pulses = -np.diff(to_steps, axis=1).swapaxes(1, 2)
            is_visible = response.states < visible_count
            visible[..., path.input][:, response.states[is_visible]] += to_pulses[:, is_visible]
            final[response.states, :, path.input] += to_pulses[-1]
        return visible, final

    def _by_linearization(self, around: Prediction) -> tuple[Array, Array]:
        """Return any plant's visible and final Jacobians, unscaled, as (..., stage, input)."""
        plant = self._plant
        grid = self._grid
        size = len(plant.states)
        drives_now, steps = self._drives(around.inputs)
        drives = _drives_at(drives_now, steps, grid.checks - grid.lengths / 2)
        states = (np.vstack([self._situation.state, around.path[:-1]]) + around.path) / 2
        side_by_side = plant.equations.slopes(states.T, *plant.timing.split_drives(drives.T)).full()
        # These are the rates' Jacobians, as (interval, state, state or drive).
        jacobians = np.nan_to_num(side_by_side).reshape(size, len(states), -1).swapaxes(0, 1)
        input_matrices = self._input_matrices(states, drives, jacobians[:, :, size:])
        transitions = _transitions(jacobians[:, :, :size], grid.lengths)

        at_checks = np.empty_like(input_matrices)
        latest = np.zeros(input_matrices.shape[1:])
        for check, transition in enumerate(transitions):
            latest = np.tensordot(transition, np.concatenate([latest, input_matrices[check]]), 1)
            at_checks[check] = latest
        return at_checks[:, : len(plant.visible)], latest

    def _input_matrices(self, states: Array, drives: Array, by_drive: Array) -> Array:
        """Return B, the mean effect of the inputs on the rates: (interval, state, stage, input).

        `by_drive` is the rates' Jacobian in the drives, as (interval, state, drive).
        """
        plant = self._plant
        grid = self._grid
        matrices = np.zeros((len(states), len(plant.states), len(grid.stages), len(plant.inputs)))
        for path in self._input_paths():
            # For each interval, take the share that is after each edge's arrival. The differences
            # are the shares in which each stage's input acts.
            after_edges = (grid.checks[:, None] - path.delay - grid.edges) / grid.lengths[:, None]
            shares = -np.diff(after_edges.clip(0.0, 1.0), axis=1)
            is_direct = path.drive == path.input
            if is_direct and path.input in plant.inputs.steps:
                effect = self._secant(states, drives, path.input)
            elif path.input in gates_of(plant).switch_of:
                effect = self._slope_while_running(states, drives, path.input)
            else:
                effect = by_drive[:, :, path.drive]
            matrices[..., path.input] += effect[:, :, None] * shares[:, None]
        return matrices

    def _slope_while_running(self, states: Array, drives: Array, index: int) -> Array:
        """Return the rates' slopes in a gated input with its machine on, as (interval, state)."""
        plant = self._plant
        size = len(plant.states)
        opened = plant.timing.split_drives(gates_of(plant).opened(drives, index).T)
        side_by_side = plant.equations.slopes(states.T, *opened).full()
        return np.nan_to_num(side_by_side).reshape(size, len(states), -1)[:, :, size + index].T

    def _secant(self, states: Array, drives: Array, index: int) -> Array:
        """Return the change of the rates per unit of a switched input, as (interval, state).

        Such an input goes a whole step or not at all, so its tangent would mislead. The secant is
        between the next of its values below the scheduled one and the next above.
        """
        plant = self._plant
        values = plant.inputs.steps[index]
        scheduled = drives[:, index].round(_DECIMALS).clip(values[0], values[-1])
        below = values[np.maximum(np.searchsorted(values, scheduled) - 1, 0)]
        above = values[np.minimum(np.searchsorted(values, scheduled, "right"), len(values) - 1)]

        def rates_with(settings: Array) -> Array:
            changed = drives.copy()
            changed[:, index] = settings
            return plant.equations.delayed(states.T, *plant.timing.split_drives(changed.T)).full()

        return np.nan_to_num((rates_with(above) - rates_with(below)) / (above - below)).T


def _gets_everything_back(situation: Situation, grid: Grid) -> bool:
    """Return whether all is in service by the last stage. If not, it must show when stock ends."""
    return not situation.failed and all(each.back < NEVER for each in grid.outages)


def _with_mean_while_settling(grid: Grid, outlook: Array) -> Array:
    """Return the disturbances of each interval, with their mean all through the last stage.

    Its one move stands for all the moves of hours or days. It could not follow a load up and down,
    and the earlier stages would give up real limits to lessen those breaches on paper.
    """
    is_last = grid.stage_of == len(grid.stages) - 1
    if not np.ptp(outlook[is_last], axis=0).any():
        return outlook
    mean = np.average(outlook[is_last], axis=0, weights=grid.lengths[is_last])
    return np.where(is_last[:, None], mean, outlook)


def _transitions(state_matrices: Array, lengths: Array) -> Array:
    """Return [exp(A h), ∫₀ʰ exp(A t) dt] for each interval's A and length h.

    The two are the top half of the exponential of [[A, I], [0, 0]] h (Van Loan, 1978).
    """
    count, size, _ = state_matrices.shape
    blocks = np.zeros((count, 2 * size, 2 * size))
    blocks[:, :size, :size] = state_matrices
    blocks[:, :size, size:] = np.eye(size)
    with np.errstate(all="ignore"):
        return np.nan_to_num(expm(blocks * lengths[:, None, None])[:, :size])


def _drives_at(drives_now: Array, steps: list[Steps], times: Array) -> Array:
    """Return the drives as (time, drive). A step at one of the times is not yet counted there."""
    drives = np.tile(drives_now, (len(times), 1))
    for drive, step_times, sizes in steps:
        drives[:, drive] += (step_times < times[:, None]) @ sizes
    return drives
