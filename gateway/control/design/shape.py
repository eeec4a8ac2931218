"""The shape of a region and the gain of its controller, from the sampled linear model."""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.linalg import LinAlgWarning, solve_discrete_are

from gateway.control.design.region import Region
from gateway.control.design.steady import SteadyState
from gateway.model import Array, Mask, Plant

ON_LIMIT = 1e-4
"""A centre closer than this share of the scale sits on its limit."""
_INSIDE = 0.01
_REWEIGHTINGS = 30
_DOUBLINGS = 20
_MOST_COST = 1e7
_SOLVED = 1e-9
_DECAY_SHARE = 0.3
"""Of the decay per period that the regulator with even weights achieves."""


@dataclass(frozen=True, eq=False)
class LinearModel:
    """x⁺ = A x + B u around a steady state, with only the actuators that can move."""

    a: Array
    b: Array
    movable: list[int]

    @classmethod
    def at(
        cls,
        plant: Plant,
        state: Array,
        inputs: Array,
        disturbances: Array,
        offline: tuple[str, ...],
    ) -> "LinearModel":
        # On a limit the slope may be infinite or none, as an empty tank's is.
        nudge = _INSIDE * plant.state_scale
        on_lower, on_upper = _on_limits(plant, state)
        a, b = plant.linearize(state + nudge * on_lower - nudge * on_upper, inputs, disturbances)
        free = (plant.inputs.lower < plant.inputs.upper) & ~np.isin(plant.inputs.names, offline)
        movable = np.flatnonzero(free).tolist()
        return cls(a, b[:, movable], movable)


def riccati_region(
    plant: Plant, model: LinearModel, center: SteadyState, reach: float
) -> Region | None:
    """The largest region that the linear model suggests, or None if it cannot be stabilized.

    Every state and input is measured in its room: the way to its nearer limit, and for a state
    at most `reach` scales. The Riccati weights are then raised on whatever the ellipsoid
    presses against and lowered elsewhere, which approaches the invariant ellipsoid of greatest
    volume without a semidefinite solver.
    """
    state_room = _state_room(plant, center.states, reach)
    input_room = _room(center.inputs, plant.inputs.lower, plant.inputs.upper)
    input_room = np.maximum(input_room, ON_LIMIT * plant.input_scale)[model.movable]
    a = model.a * state_room / state_room[:, None]
    b = model.b * input_room / state_room[:, None]
    stride = plant.max_rates[model.movable] * plant.period / input_room

    size, best = len(a), None
    weights = np.ones(size + len(input_room))
    if (plain := _riccati(a, b, weights[:size], weights[size:])) is None:
        return None
    # V must fall in every direction by a margin that small nonlinearities cannot use up.
    decay = 1 - _DECAY_SHARE * (1 - spectral_radius(a - b @ plain[1]))
    for _ in range(_REWEIGHTINGS):
        solved = _riccati(a / decay, b / decay, weights[:size], weights[size:])
        if solved is None:
            break
        p, k = solved
        # Row by row, the square of the largest value on the ellipsoid xᵀ P x = 1.
        inverse = np.linalg.inv(p)
        rates = k @ (a - b @ k - np.eye(size)) / stride[:, None]
        efforts = np.maximum(*(np.einsum("ij,jk,ik->i", r, inverse, r) for r in (k, rates)))
        pressure = np.concatenate([np.diag(inverse), efforts])
        matrix = p * pressure.max()
        log_volume = -np.linalg.slogdet(matrix)[1]
        if best is None or log_volume > best[0]:
            best = log_volume, matrix, k
        weights *= np.sqrt(np.maximum(pressure / pressure.max(), 0.1))
        weights = np.clip(weights / weights.max(), 1e-4, 1)
    if best is None:
        return None
    _, matrix, k = best
    gain = np.zeros((len(plant.inputs), size))
    gain[model.movable] = k * input_room[:, None] / state_room
    matrix = (matrix + matrix.T) / 2 / np.outer(state_room, state_room)
    return Region(center.states, matrix, 1.0, center.inputs, gain, "searched")


def spectral_radius(matrix: Array) -> float:
    """Below one, x⁺ = matrix x is stable."""
    finite = np.isfinite(matrix).all()
    return float(np.abs(np.linalg.eigvals(matrix)).max()) if finite else np.inf


def _riccati(a: Array, b: Array, q: Array, r: Array) -> tuple[Array, Array] | None:
    if not len(r):
        b, weights = np.zeros((len(a), 1)), np.eye(1)
    else:
        weights = np.diag(r)
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore", LinAlgWarning)
            p = _by_doubling(a, b @ np.linalg.solve(weights, b.T), np.diag(q))
            if p is None:
                # It is scaled already, and balancing makes much of an entry that is only rounding.
                p = solve_discrete_are(a, b, np.diag(q), weights, balanced=False)
        np.linalg.cholesky(p)
    except (np.linalg.LinAlgError, ValueError):
        return None
    k = np.asarray(np.linalg.solve(weights + b.T @ p @ b, b.T @ p @ a))
    stable = spectral_radius(a - b @ k) < 1 - 1e-9
    return (p, k[: len(r)]) if stable else None


def _by_doubling(a: Array, spread: Array, p: Array) -> Array | None:
    """The Riccati equation's solution, by twice the horizon in each step (Anderson, 1978).

    It is many times quicker than SciPy's method, which is left the hard cases.
    """
    size = len(a)
    for _ in range(_DOUBLINGS):
        both = np.linalg.solve(np.eye(size) + spread @ p, np.hstack([a, spread]))
        added = a.T @ p @ both[:, :size]
        a, spread, p = a @ both[:, :size], spread + a @ both[:, size:] @ a.T, p + added
        if not np.abs(p).max() < _MOST_COST:
            return None
        if (added.diagonal() <= _SOLVED * p.diagonal()).all():
            return (p + p.T) / 2
    return None


def _state_room(plant: Plant, center: Array, reach: float) -> Array:
    """A limit that the centre sits on, such as an empty tank's, is left to the search."""
    sides = np.array([center - plant.states.lower, plant.states.upper - center])
    sides[_on_limits(plant, center)] = np.inf
    return np.minimum(
        sides.min(axis=0), reach * np.maximum(plant.state_scale, _size(plant, center))
    )


def _on_limits(plant: Plant, state: Array) -> Mask:
    """One row for the lower limits, and one for the upper."""
    sides = np.array([state - plant.states.lower, plant.states.upper - state])
    return sides < ON_LIMIT * plant.state_scale


def _size(plant: Plant, center: Array) -> Array:
    bounded = np.isfinite(plant.states.upper - plant.states.lower)
    return np.where(bounded, 0.0, np.abs(center))


def _room(values: Array, lower: Array, upper: Array) -> Array:
    return np.minimum(values - lower, upper - values)
