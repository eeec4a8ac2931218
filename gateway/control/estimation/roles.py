"""Where the filter may put the blame for an error."""

from dataclasses import dataclass

import numpy as np

from gateway.model import Array, Mask, Plant, vector


@dataclass(frozen=True, eq=False)
class Roles:
    """Each has an entry for each state."""

    mismatched: Mask
    """There are never more than could be told apart."""
    is_output: Mask
    is_response: Mask
    is_lag: Mask
    """It realizes a response that settles, so its source says all about it."""

    @classmethod
    def of(cls, plant: Plant) -> "Roles":
        """An output's error is its bias, unless an unseen integrator is behind it.

        A bias could not be told from that one's own error, and would never catch up with a ramp.
        """
        names, outputs, hidden = plant.states.names, plant.file.outputs, plant.equations.hidden
        is_output = np.isin(names, list(outputs))
        is_lag = np.isin(names, [each.name for each in hidden if each.settles])
        is_measured = np.array([spec.measured for spec in plant.specs.values()])
        mismatched = is_measured | is_output
        if outputs:
            point = plant.states.initial, plant.inputs.initial, plant.nominal
            integrators = np.isin(names, [each.name for each in hidden if each.is_integrator])
            integrators |= (
                np.isin(names, list(plant.file.states))
                & ~is_measured
                & (plant.jacobian(*point).diagonal() == 0)
            )
            values = plant.equations.alignment(
                *point, plant.timing.taps_now(*point[1:], None)
            ).full()
            for index in np.flatnonzero(is_output & is_measured):
                behind = integrators & ~mismatched & (values[index, : len(names)] != 0)
                if behind.any():
                    mismatched[index], mismatched[behind.argmax()] = False, True
        is_response = np.isin(names, [name for name, spec in outputs.items() if spec.value is None])
        return cls(mismatched, is_output, is_response, is_lag)


def settled_lags(plant: Plant, state: Array, inputs: Array, disturbances: Array) -> Array:
    """With each response that settles where those inputs and measured disturbances hold it."""
    lags, state = np.flatnonzero(Roles.of(plant).is_lag), state.copy()
    point = state, inputs, np.append(disturbances, np.zeros(len(plant.mismatch_scale)))
    slopes = plant.jacobian(*point)[np.ix_(lags, lags)]
    state[lags] -= np.linalg.solve(slopes, np.nan_to_num(vector(plant.rates(*point)))[lags])
    return state
