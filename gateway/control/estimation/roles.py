"""The filter's disturbance model: which states have a mismatch, and which only follow others.

For offset-free control the filter adds an integrating disturbance, the *mismatch*, to the model.
The augmented model is detectable only with no more of these than there are measurements
(Pannocchia and Rawlings, 2003), so each measurement gets one, and the choice is where to put it.

The state vector holds the plant file's states, then its outputs, and then the hidden states that
realize the outputs' transfer functions (*responses*).
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from gateway.model import Array, Mask, Plant, vector

_LEAST_EFFECT = 1e-3
"""The share of its scale by which a whole scale of wear must move a measurement, to show in it."""


@dataclass(frozen=True, eq=False)
class Roles:
    """The part that each entry of the state vector plays in the filter, as masks over it."""

    has_mismatch: Mask
    """The states for which a mismatch is estimated."""
    is_output: Mask
    """The outputs, which are worked out from other variables. Their mismatch is a bias."""
    is_response: Mask
    """The outputs that are given by transfer functions, and not by a formula."""
    is_lag: Mask
    """The hidden states of stable responses, which their sources' past fully determines."""

    @classmethod
    def of(cls, plant: Plant) -> "Roles":
        """Return the roles of a plant's states."""
        names = plant.states.names
        outputs = plant.file.outputs
        is_output = np.isin(names, list(outputs))
        responses = [name for name, spec in outputs.items() if spec.value is None]
        lags = [hidden.name for hidden in plant.equations.hidden if hidden.settles]
        return cls(
            has_mismatch=_place_mismatches(plant, is_output),
            is_output=is_output,
            is_response=np.isin(names, responses),
            is_lag=np.isin(names, lags),
        )


def _place_mismatches(plant: Plant, is_output: Mask) -> Mask:
    """Return the states that get a mismatch: as a rule, each measured state and each output.

    An output that shows an unmeasured integrator hands its mismatch to that integrator. A bias on
    the output could not be told from the integrator's own error, and would never catch up with a
    ramp.
    """
    is_measured = np.array([spec.measured for spec in plant.specs.values()])
    has_mismatch = _handed_to_wear(plant, is_measured, is_measured | is_output)
    if not plant.file.outputs:
        return has_mismatch
    point = (plant.states.initial, plant.inputs.initial, plant.nominal)
    taps = plant.timing.taps_now(plant.inputs.initial, plant.nominal, None)
    output_jacobian = plant.equations.alignment(*point, taps).full()[:, : len(plant.states)]
    is_integrator = _unmeasured_integrators(plant, is_measured) & ~plant.worn
    for output in np.flatnonzero(is_output & is_measured & has_mismatch):
        candidates = is_integrator & ~has_mismatch & (output_jacobian[output] != 0)
        if candidates.any():
            has_mismatch[output] = False
            has_mismatch[candidates.argmax()] = True
    return has_mismatch


def _handed_to_wear(plant: Plant, is_measured: Mask, has_mismatch: Mask) -> Mask:
    """Give each unmeasured worn state the mismatch of the measurement that shows it best.

    That is how a fouling factor is inferred from a temperature or a pressure drop. With a mismatch
    of its own, the measurement would explain away the very error that shows the wear.
    """
    unseen = np.flatnonzero(plant.worn & ~is_measured)
    if not len(unseen):
        return has_mismatch
    size = len(plant.states)
    scale = plant.state_scale
    horizon = plant.file.control.horizon * plant.period
    effects = np.zeros((size, size))
    # A machine that is idle at first shows nothing of its wear there.
    for inputs in (plant.inputs.initial, plant.inputs.upper):
        jacobian = plant.jacobian(plant.states.initial, inputs, plant.nominal)[:, :size]
        with np.errstate(all="ignore"):
            response = np.nan_to_num(expm(jacobian * horizon)) * scale / scale[:, None]
        effects = np.maximum(effects, np.abs(response))
    has_mismatch = has_mismatch.copy()
    for state in unseen:
        shown = np.where(is_measured & has_mismatch & ~plant.worn, effects[:, state], 0.0)
        if shown.max() > _LEAST_EFFECT:
            has_mismatch[shown.argmax()] = False
            has_mismatch[state] = True
    return has_mismatch


def _unmeasured_integrators(plant: Plant, is_measured: Mask) -> Mask:
    """Return the responses' integrators, and the unmeasured states with no self-regulation."""
    names = plant.states.names
    in_responses = [hidden.name for hidden in plant.equations.hidden if hidden.is_integrator]
    jacobian = plant.jacobian(plant.states.initial, plant.inputs.initial, plant.nominal)
    is_unmeasured_state = np.isin(names, list(plant.file.states)) & ~is_measured
    return np.isin(names, in_responses) | (is_unmeasured_state & (jacobian.diagonal() == 0))


def settled_lags(plant: Plant, state: Array, inputs: Array, disturbances: Array) -> Array:
    """Return the state with its stable responses settled for these inputs and disturbances.

    The `disturbances` are the measured ones, with no mismatch. The responses are linear, so one
    Newton step finds their steady state.
    """
    lags = np.flatnonzero(Roles.of(plant).is_lag)
    no_mismatch = np.zeros(len(plant.mismatch_scale))
    point = (state, inputs, np.append(disturbances, no_mismatch))
    jacobian = plant.jacobian(*point)[np.ix_(lags, lags)]
    rates = np.nan_to_num(vector(plant.rates(*point)))[lags]
    settled = state.copy()
    settled[lags] -= np.linalg.solve(jacobian, rates)
    return settled
