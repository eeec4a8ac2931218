"""The limits that physics keeps, such as a concentration's floor at zero.

A limit is *natural* if, everywhere on it, the state's rate does not point outward:

    dxᵢ/dt ≥ 0 on a lower limit,    dxᵢ/dt ≤ 0 on an upper limit

That is Nagumo's condition for an invariant set. It is tested at a sample of points, not proved. The
points reach far beyond the ranges of the other variables, and keep only to their signs. So a limit
is not natural just because the model's inputs are too weak to reach it, as the plant's may not be.
"""

import functools
from typing import TYPE_CHECKING

import numpy as np

from gateway.model.arrays import Array, Mask

if TYPE_CHECKING:
    from gateway.model.plant import Plant

_PROBES = 64
"""The points at which each limit is tested. With too few, a real limit could pass for natural."""
_REACH = 100.0
"""How many times its own size each variable is probed to, on each side of zero that it can be."""
_STILL = 1e-9
"""The outward motion in a period, as a share of the state's scale, that counts as rounding."""
_OUTWARD = np.array([[-1.0], [1.0]])
"""The direction that leads out through a lower limit, and through an upper one."""


class NaturalLimits:
    """Finds the natural limits of a plant, among those that its file states."""

    def __init__(self, plant: "Plant") -> None:
        self._plant = plant
        self._limits = np.array([plant.states.lower, plant.states.upper])
        self._is_zero_floor = (self._limits == 0) & (_OUTWARD < 0)
        self._still = _STILL * plant.state_scale / plant.period
        self._outward_rates = functools.cache(self._find_outward_rates)

    def of(self, narrowed: "Plant", disturbances: Array) -> Mask:
        """Mark the natural limits, as (side, state), under the signs of rows of disturbances.

        A limit that an operator has `narrowed` is not natural, and nor is one that the estimated
        mismatch would take the state past.
        """
        plant = self._plant
        rows = np.atleast_2d(disturbances)
        offsets = rows[0, plant.mismatch_from :][: len(plant.states)]
        # No amount goes below zero, whatever a filter has estimated.
        pushes = np.where(self._is_zero_floor, 0.0, _OUTWARD * offsets)
        outward_rates = self._outward_rates(*_signs(plant, rows)) + pushes
        is_as_stated = self._limits == [narrowed.states.lower, narrowed.states.upper]
        return np.asarray(is_as_stated & (outward_rates <= self._still))

    def zero_floors(self, narrowed: "Plant") -> Mask:
        """Mark the states whose lower limit is a natural one at zero, and so needs no back-off."""
        return np.asarray(self._natural_zero_floors & (narrowed.states.lower == 0))

    @functools.cached_property
    def _natural_zero_floors(self) -> Mask:
        floors, _ = self._is_zero_floor & self.of(self._plant, self._plant.nominal)
        return np.asarray(floors)

    def _find_outward_rates(
        self, may_be_negative: tuple[bool, ...], may_be_positive: tuple[bool, ...]
    ) -> Array:
        """Return the fastest outward rate on each limit, as (side, state)."""
        plant = self._plant
        drives = self._drives(np.array(may_be_negative, bool), np.array(may_be_positive, bool))
        states = self._states(drives)
        # A state that the model never moves may be moved by what the model leaves out. An output
        # has no rate of its own to keep it anywhere.
        has_dynamics = (plant.equations.delayed(states, *drives).full() != 0).any(axis=1)
        has_dynamics[len(plant.file.states) :] = False
        fastest = np.full(self._limits.shape, np.inf)
        for side, index in np.argwhere(np.isfinite(self._limits) & has_dynamics):
            rates = self._rates_at(self._limits[side, index], index, states, drives)
            fastest[side, index] = (_OUTWARD[side] * rates).max()
        return fastest

    def _rates_at(self, value: float, index: int, states: Array, drives: list[Array]) -> Array:
        """Return one state's rate at each probe, with that state put to a value."""
        probes = states.copy()
        probes[index] = value
        return np.asarray(self._plant.equations.delayed(probes, *drives).full()[index])

    def _states(self, drives: list[Array]) -> Array:
        """Return probes of the states, in which none is negative that never can be.

        That is so if its limit forbids it, or if it begins above zero and has no way below.
        """
        plant = self._plant
        states = plant.states
        sizes = np.abs(states.initial) + plant.state_scale
        is_in_doubt = np.isneginf(states.lower) & (states.initial > 0)
        while True:
            is_never_negative = (states.lower >= 0) | is_in_doubt
            probes = _probes(sizes, ~is_never_negative, states.upper > 0, seed=0)
            falling = [
                index
                for index in np.flatnonzero(is_in_doubt).tolist()
                if not (self._rates_at(0.0, index, probes, drives) >= -self._still[index]).all()
            ]
            if not falling:
                return probes
            is_in_doubt[falling] = False

    def _drives(self, may_be_negative: Mask, may_be_positive: Mask) -> list[Array]:
        """Return probes of the inputs, the disturbance vector and the taps."""
        plant = self._plant
        inputs = plant.inputs
        sizes = np.append(
            np.maximum(-inputs.lower, inputs.upper), np.abs(plant.disturbances.initial) + 1
        )
        signs = (
            np.append(inputs.lower < 0, may_be_negative),
            np.append(inputs.upper > 0, may_be_positive),
        )
        sources = _probes(sizes, *signs, seed=1)
        earlier = _probes(sizes, *signs, seed=2)[[tap.source for tap in plant.equations.taps]]
        disturbances = np.zeros((len(plant.nominal), _PROBES))
        measured = len(plant.disturbances)
        disturbances[:measured] = sources[len(inputs) :]
        switches = disturbances[measured : plant.mismatch_from]
        switches[:] = np.random.default_rng(3).integers(2, size=switches.shape)
        return [sources[: len(inputs)], disturbances, earlier]


def _signs(plant: "Plant", rows: Array) -> tuple[tuple[bool, ...], tuple[bool, ...]]:
    """Return which disturbances may be negative, and which positive. A zero may go either way."""
    values = np.vstack([plant.nominal, rows])[:, : len(plant.disturbances)]
    is_zero = (values == 0).all(axis=0)
    return tuple((values < 0).any(axis=0) | is_zero), tuple((values > 0).any(axis=0) | is_zero)


def _probes(sizes: Array, may_be_negative: Mask, may_be_positive: Mask, seed: int) -> Array:
    """Return values, as (variable, probe), from next to nothing up to many times each size."""
    random = np.random.default_rng(seed)  # A fixed seed makes the answer repeatable.
    shape = len(sizes), _PROBES
    magnitudes = sizes[:, None] * random.choice([1e-3, 0.3, 1.0, 3.0, _REACH], shape)
    is_negative = np.where(
        (may_be_negative & may_be_positive)[:, None],
        random.integers(2, size=shape),
        may_be_negative[:, None],
    )
    return np.where(is_negative, -magnitudes, magnitudes)
