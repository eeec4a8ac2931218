"""The problems that are solved inside a region: Lao's Modes 1 and 2, and the tracking LMPC."""

import math
from dataclasses import replace

import numpy as np

from gateway.control.design.design import Regime
from gateway.control.solver.problem import Objective, backed_off_limits
from gateway.control.solver.stages import stretched
from gateway.model import LIMIT_TOLERANCE, Array, Plant, vector

_EXTRA_STAGES = 5
_SMOOTHING = 1e-4
"""A trace of move penalty, which keeps inputs that the profit does not care about still."""
_CALM = 2.0
"""A move across the whole range costs this many periods of the profit's whole scale."""
_CALM_IN_TRACKING = 0.03
_DEFAULT_INPUT_WEIGHT = 0.01
_NOISE_MARGIN = 2.0
_MOST_MARGIN = 0.05


def stage_durations(plant: Plant) -> Array:
    """The horizon, lengthened if the slowest actuator could not cross its range within it.

    A shorter view would let that actuator wander further than it can come back from in time.
    """
    file, horizon = plant.file, np.full(plant.file.control.horizon, plant.period)
    if file.control.method == "sequential" and file.sequential.strategy == 2:
        # A plan serves until its agent's next turn, and its last move still needs a horizon.
        horizon = np.append(horizon, np.full(len(plant.groups) - 1, plant.period))
    lacking = float((plant.input_scale / plant.max_rates).max() - horizon.sum())
    count = min(math.ceil(lacking / plant.period), _EXTRA_STAGES)
    return np.append(horizon, stretched(plant.period, count, lacking)) if count > 0 else horizon


def economic_objective(plant: Plant, regime: Regime, span: float) -> Objective:
    """Mean profit, plus the worth of the final state at the best steady state's costate.

    Without that terminal cost a short horizon sells off what the plant holds.
    """
    costate = regime.best.costate / span * plant.file.control.terminal_cost
    size = plant.profit_scale + float(np.abs(costate * plant.state_scale).max())
    return Objective(
        state_weights=np.zeros(len(plant.states)),
        input_weights=np.zeros(len(plant.inputs)),
        input_target=regime.region.inputs,
        move_weights=_move_penalties(plant) / size + _SMOOTHING / plant.input_scale**2,
        costate=costate / size,
        profit=1 / size,
    )


def tracking_objective(plant: Plant, regime: Regime) -> Objective:
    """Weighted squares of the distance from the region's centre and its steady inputs."""
    given = plant.file.tracking.weights if plant.file.tracking else {}
    defaults = plant.states.named(1 / plant.state_scale**2)
    defaults |= plant.inputs.named(_DEFAULT_INPUT_WEIGHT / plant.input_scale**2)
    weights = defaults | given
    state_weights = vector([weights[name] for name in plant.states.names])
    input_weights = vector([weights[name] for name in plant.inputs.names])
    size = float(state_weights @ plant.state_scale**2 + input_weights @ plant.input_scale**2) or 1.0
    return Objective(
        state_weights=state_weights / size,
        input_weights=input_weights / size,
        input_target=regime.region.inputs,
        move_weights=_move_penalties(plant) / size,
        costate=np.zeros(len(plant.states)),
    )


def own_objective(plant: Plant, regime: Regime, span: float) -> Objective:
    """What the plant file asks for: its setpoints if it has any, and otherwise the profit."""
    if plant.file.tracking:
        return tracking_objective(plant, regime)
    return economic_objective(plant, regime, span)


def following_objective(plant: Plant, states: Array, inputs: Array) -> Objective:
    """The distance from a plan, which is given as one row a stage."""
    return Objective(
        state_weights=1 / plant.state_scale**2,
        input_weights=_DEFAULT_INPUT_WEIGHT / plant.input_scale**2,
        input_target=inputs,
        move_weights=np.zeros(len(plant.inputs)),
        costate=np.zeros(len(plant.states)),
        state_target=states,
    )


def calmed(plant: Plant, objective: Objective, calm: float) -> Objective:
    """Lao's Remark 11: a penalty on the square of each move."""
    weight = _CALM * objective.profit * plant.profit_scale or _CALM_IN_TRACKING
    added = calm * weight / plant.input_scale**2
    return replace(objective, move_weights=objective.move_weights + added)


def working_limits(plant: Plant) -> tuple[Array, Array]:
    """Just inside the state limits, so that neither discretization nor noise crosses them."""
    noise = plant.noise / plant.state_scale
    return backed_off_limits(plant, np.clip(_NOISE_MARGIN * noise, LIMIT_TOLERANCE, _MOST_MARGIN))


def _move_penalties(plant: Plant) -> Array:
    return vector([spec.move_penalty for spec in plant.file.inputs.values()])
