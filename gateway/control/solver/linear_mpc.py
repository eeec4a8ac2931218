"""A linear tracking MPC as one quadratic program, split among subsystems.

States and inputs are deviations from where the model was linearized, in scales. The unknowns
are each input's moves, and a slack for each limited state. Everything else is in the parameters
p = (state, previous inputs, setpoints, 1).
"""

from dataclasses import dataclass

import numpy as np

from gateway.control.solver.input_steps import flat
from gateway.model import Array, Indexes, Mask

_SLACK_WEIGHT = 1e3
"""Against the heaviest setpoint. It is finite, so that multipliers change smoothly."""
_LEAST_WEIGHT = 1e-8


@dataclass(frozen=True, eq=False)
class Terms:
    """x⁺ = a x + b u + drift. Arrays of inputs have one row a move; the last is then held."""

    a: Array
    b: Array
    drift: Array
    horizon: int
    state_weights: Array
    move_weights: Array
    state_lower: Array
    state_upper: Array
    lower: Array
    upper: Array
    max_move: Array
    subsystems: Indexes
    """Of each input."""


@dataclass(frozen=True, eq=False)
class LinearMpc:
    """Minimize ½ vᵀ hessian v + (slopes p)ᵀ v, with lower ≤ rows v + shifts p ≤ upper."""

    hessian: Array
    slopes: Array
    rows: Array
    shifts: Array
    lower: Array
    upper: Array
    owners: Indexes
    """The subsystem of each unknown."""
    row_owners: Indexes
    row_subjects: Indexes
    """The state that each row limits, or the count of states plus the input."""
    inputs: Array
    states: Array
    """Both by stage, as maps from (v, p)."""


def build(terms: Terms) -> LinearMpc:
    (size, width), moves = terms.b.shape, len(terms.lower)
    free = terms.lower < terms.upper
    count, known = int(free.sum()), 2 * size + width + 1
    limited = np.flatnonzero(_within_reach(terms))
    unknowns = count + len(limited)
    state, previous, setpoints = np.split(
        np.eye(unknowns + known)[unknowns:-1], [size, size + width]
    )

    inputs = np.zeros((moves, width, unknowns + known))
    inputs[free, :count], inputs[~free, -1] = np.eye(count), terms.lower[~free]
    changes = np.diff(inputs, axis=0, prepend=previous[None])
    inputs = inputs[np.minimum(np.arange(terms.horizon), moves - 1)]
    states = np.zeros((terms.horizon, size, unknowns + known))
    for stage in range(terms.horizon):
        states[stage] = terms.a @ state + terms.b @ inputs[stage]
        states[stage, :, -1] += terms.drift
        state = states[stage]

    slacks, tracked = np.eye(unknowns + known)[count:unknowns], terms.state_weights > 0
    residuals = np.vstack(
        [
            *(states - setpoints)[:, tracked] * np.sqrt(terms.state_weights[tracked, None]),
            *changes * np.sqrt(terms.move_weights[:, None] + _LEAST_WEIGHT),
            slacks * np.sqrt(_SLACK_WEIGHT * terms.state_weights.max()),
        ]
    )
    cost = residuals[:, :unknowns].T @ residuals

    slow = free & np.isfinite(terms.max_move)
    by_state = np.tile(limited, terms.horizon)
    floors, caps = (
        np.isfinite(terms.state_lower[by_state]),
        np.isfinite(terms.state_upper[by_state]),
    )
    watched = states[:, limited]
    blocks = (
        (inputs[:moves][free], terms.lower[free], terms.upper[free], size + np.nonzero(free)[1]),
        (changes[slow], -terms.max_move[slow], terms.max_move[slow], size + np.nonzero(slow)[1]),
        (
            flat(watched + slacks)[floors],
            terms.state_lower[by_state[floors]],
            np.inf,
            by_state[floors],
        ),
        (flat(watched - slacks)[caps], -np.inf, terms.state_upper[by_state[caps]], by_state[caps]),
    )
    rows, subjects = np.vstack([b[0] for b in blocks]), np.concatenate([b[3] for b in blocks])
    lower, upper = (
        np.concatenate([np.broadcast_to(b[k], len(b[0])) for b in blocks]) for k in (1, 2)
    )
    homes = np.concatenate([_homes(terms), terms.subsystems])
    return LinearMpc(
        hessian=cost[:, :unknowns],
        slopes=cost[:, unknowns:],
        rows=rows[:, :unknowns],
        shifts=rows[:, unknowns:],
        lower=lower,
        upper=upper,
        owners=np.concatenate([terms.subsystems[np.nonzero(free)[1]], homes[limited]]),
        row_owners=homes[subjects],
        row_subjects=subjects,
        inputs=inputs,
        states=states,
    )


def _homes(terms: Terms) -> Indexes:
    """A state belongs to the subsystem of the input that moves it most within two periods."""
    return terms.subsystems[(np.abs(terms.b) + np.abs(terms.a @ terms.b)).argmax(axis=1)]


def _within_reach(terms: Terms) -> Mask:
    """The states that could meet a limit within three horizons, if all inputs worked at it."""
    stray = np.maximum(np.abs(terms.lower), np.abs(terms.upper)).max(axis=0)
    response, reach = np.column_stack([terms.b * stray, terms.drift]), np.zeros(len(terms.a))
    with np.errstate(all="ignore"):
        for _ in range(3 * terms.horizon):
            reach, response = reach + np.abs(response).sum(axis=1), terms.a @ response
    room = np.minimum(-terms.state_lower, terms.state_upper)
    return np.isfinite(room) & ~(reach < room)
