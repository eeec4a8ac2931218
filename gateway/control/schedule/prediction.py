"""Where a schedule takes the plant, with its dead times exact, and how each move changes that."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from gateway.control.schedule.grid import Grid
from gateway.model import Array, Integrator, Plant, Situation
from gateway.model.linear import LinearMotion, Steps

_JUST = 1e-5
"""Seconds."""


@dataclass(frozen=True, eq=False)
class Prediction:
    inputs: Array
    """One row a stage."""
    path: Array
    """One row a check."""


@dataclass(frozen=True, eq=False)
class Slopes:
    """In scales. The last axis is each stage's inputs, one stage after another."""

    visible: Array
    """Of the visible states at each check."""
    final: Array
    """Of the whole state at the last."""


class Predictor:
    def __init__(
        self, plant: Plant, integrator: Integrator, situation: Situation, grid: Grid
    ) -> None:
        self._plant, self._integrator = plant, integrator
        self._situation, self._grid = situation, grid
        known = plant.equipment.outlook(situation, grid.lengths, returning=True)
        shape = len(grid.checks), len(situation.disturbances)
        self.outlook = np.broadcast_to(situation.disturbances if known is None else known, shape)
        """The disturbances in each interval."""
        self._first_tap = len(plant.inputs) + len(plant.nominal)

    def predict(self, inputs: Array) -> Prediction:
        """Raises `IntegrationError`."""
        drives, steps = self._drives(inputs)
        path, _ = self._integrator.through(self._situation.state, drives, steps, self._grid.checks)
        if self._plant.equations.prompt:
            held = self._plant.timing.split_drives(_at(drives, steps, self._grid.checks - _JUST).T)
            path = self._plant.timing.with_prompt_outputs(path, held[0], held[1], held[2].T)
        return Prediction(inputs, path)

    def slopes(self, around: Prediction) -> Slopes:
        plant, linear = self._plant, self._plant.linear
        visible, final = self._superposed(linear) if linear else self._linearized(around)
        scales = plant.input_scale / plant.state_scale[:, None, None]
        visible, final = visible * scales[: len(plant.visible)], final * scales
        return Slopes(visible.reshape(*visible.shape[:2], -1), final.reshape(len(final), -1))

    def _drives(self, inputs: Array) -> tuple[Array, list[Steps]]:
        """As they are at first, and each one's steps after that."""
        grid, plant = self._grid, self._plant
        sources, starts = np.hstack([inputs[grid.stage_of], self.outlook]), grid.checks[:-1]
        changes = np.diff(sources, axis=0).T
        steps = [(n, starts[sizes != 0], sizes[sizes != 0]) for n, sizes in enumerate(changes)]
        situation, present = self._situation, []
        past = situation.past or plant.timing.steady_past(
            situation.positions, situation.disturbances
        )
        for drive, tap in enumerate(plant.equations.taps, self._first_tap):
            assert past is not None
            now, times, sizes = past.arrivals(tap, sources[0])
            _, later, more = steps[tap.source]
            steps.append((drive, np.append(times, later + tap.delay), np.append(sizes, more)))
            present.append(now)
        return np.append(sources[0], present), [each for each in steps if len(each[1])]

    def _ways_in(self) -> list[tuple[int, int, float]]:
        """Each drive that an input feeds: the drive, the input and the dead time."""
        count, taps = (
            len(self._plant.inputs),
            enumerate(self._plant.equations.taps, self._first_tap),
        )
        direct = [(index, index, 0.0) for index in range(count)]
        return direct + [(drive, *tap) for drive, tap in taps if tap.source < count]

    def _superposed(self, linear: LinearMotion) -> tuple[Array, Array]:
        plant, grid, shown = self._plant, self._grid, len(self._plant.visible)
        visible = np.zeros((len(grid.checks), shown, len(grid.stages), len(plant.inputs)))
        final = np.zeros((len(plant.states), *visible.shape[2:]))
        for drive, index, delay in (way for way in self._ways_in() if linear.is_felt(way[0])):
            response = linear.response(drive)
            since = response(grid.checks[:, None] - grid.edges - delay)
            pulses, is_shown = -np.diff(since, axis=1).swapaxes(1, 2), response.states < shown
            visible[..., index][:, response.states[is_shown]] += pulses[:, is_shown]
            final[response.states, :, index] += pulses[-1]
        return visible, final

    def _linearized(self, around: Prediction) -> tuple[Array, Array]:
        """Within an interval, a delayed input counts by its mean."""
        plant, grid, size = self._plant, self._grid, len(self._plant.states)
        drives = _at(*self._drives(around.inputs), grid.checks - grid.lengths / 2)
        states = (np.vstack([self._situation.state, around.path[:-1]]) + around.path) / 2
        slopes = plant.equations.slopes(states.T, *plant.timing.split_drives(drives.T)).full()
        slopes = np.nan_to_num(slopes).reshape(size, len(states), -1).swapaxes(0, 1)
        pushes = np.zeros((len(states), size, len(grid.stages), len(plant.inputs)))
        for drive, index, delay in self._ways_in():
            arrived = (grid.checks[:, None] - delay - grid.edges) / grid.lengths[:, None]
            shares = -np.diff(arrived.clip(0.0, 1.0), axis=1)
            push = slopes[:, :, size + drive]
            if drive == index and index in plant.inputs.steps:
                push = self._across_steps(states, drives, index)
            pushes[..., index] += push[:, :, None] * shares[:, None]
        blocks = np.zeros((len(states), 2 * size, 2 * size))
        blocks[:, :size, :size], blocks[:, :size, size:] = slopes[:, :, :size], np.eye(size)
        with np.errstate(all="ignore"):
            flows = np.nan_to_num(expm(blocks * grid.lengths[:, None, None])[:, :size])
        result, last = np.empty_like(pushes), np.zeros(pushes.shape[1:])
        for row, (flow, push) in enumerate(zip(flows, pushes, strict=True)):
            result[row] = last = np.tensordot(flow, np.concatenate([last, push]), 1)
        return result[:, : len(plant.visible)], last

    def _across_steps(self, states: Array, drives: Array, index: int) -> Array:
        """A switched input goes a whole step or not at all, so its tangent would mislead."""
        plant, steps, rates = self._plant, self._plant.inputs.steps[index], []
        places = drives[:, index].round(9).clip(steps[0], steps[-1])
        below, above = np.searchsorted(steps, places) - 1, np.searchsorted(steps, places, "right")
        ends = steps[np.clip([below, above], 0, len(steps) - 1)]
        for values in ends:
            held = np.where(np.arange(drives.shape[1]) == index, values[:, None], drives)
            rates.append(
                plant.equations.delayed(states.T, *plant.timing.split_drives(held.T)).full()
            )
        return np.nan_to_num((rates[1] - rates[0]) / (ends[1] - ends[0])).T


def _at(first: Array, steps: list[Steps], times: Array) -> Array:
    """The drives at each time."""
    drives = np.tile(first, (len(times), 1))
    for drive, moments, sizes in steps:
        drives[:, drive] += (moments < times[:, None]) @ sizes
    return drives
