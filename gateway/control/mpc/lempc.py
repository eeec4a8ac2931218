"""The horizon, the objectives and the working limits from which every MPC problem is built.

The economic objective is that of the Lyapunov-based economic MPC (LEMPC) of Lao, Ellis and
Christofides (2014), with a terminal cost added:

    minimize  -mean(profit) - costate · x(end) / span + Σ move_weight · Δu²

The *costate* is what one more unit of each state is worth in future profit, and the *span* is the
horizon's length. The tracking objective is that of Chen's LMPC (2012). Both are scaled to a size of
about one.

A *regime* is the steady state that is aimed for, with any stability region around it. A variable's
*scale* is its range or typical size, and `calm` is the plant file's factor on move suppression.
"""

import math
from dataclasses import replace

import numpy as np

from gateway.base.memo import remembering_last
from gateway.control.design.conditions import profit_gradient
from gateway.control.design.design import Regime
from gateway.control.design.stock_value import final_costate
from gateway.control.solver.problem import Objective, backed_off_limits
from gateway.control.solver.stages import stretched
from gateway.model import LIMIT_TOLERANCE, Array, Plant, Situation, vector

_EXTRA_STAGES = 5
"""The most stages that are added for a slow actuator. They lengthen, so a few reach far."""
_MOST_STEEPNESS = 10.0
"""The most that the objective may change, at the best steady state, for one scale of a variable.

The profit's scale is taken at the initial point. A profit that is far steeper where the plant will
run would otherwise outweigh the penalties on the limits.
"""
_SMOOTHING = 1e-4
"""A trace of move suppression, which keeps still the inputs that the profit does not care about."""
_CALM = 2.0
"""At `calm = 1`, a move across the whole range costs this many times the profit's whole scale."""
_CALM_IN_TRACKING = 0.03
"""The same cost against a tracking objective, which is far smaller than one near its target."""
_DEFAULT_INPUT_WEIGHT = 0.01
"""The weight of an input's range beside a state's scale. It only settles what is otherwise free."""
_THRIFT = 0.02
"""The weight of the profit beside the squared distance from a window's plan.

Of the moves that keep to the plan about equally well, the cheapest is then taken. The profit can
draw a state off the plan by about half this share of its scale, which still counts as on it.
"""
_NOISE_MARGIN = 2.0
"""The standard deviations of its sensor's noise by which a state keeps inside its limits."""
_MOST_MARGIN = 0.05
"""The largest such margin, as a share of the scale. The filter takes out most of a larger noise."""


def stage_durations(plant: Plant) -> Array:
    """Return the horizon's stages, with more if the slowest actuator could not cross its range.

    A shorter view would let that actuator wander further than it can come back from in time.
    """
    file = plant.file
    horizon = np.full(file.control.horizon, plant.period)
    if file.control.method == "sequential" and file.sequential.strategy == 2:
        # A plan serves until its agent's next turn, and its last move still needs a horizon.
        horizon = np.append(horizon, np.full(len(plant.groups) - 1, plant.period))
    longest_travel = (plant.input_scale / plant.max_rates).max()
    lacking = float(longest_travel - horizon.sum())
    count = min(math.ceil(lacking / plant.period), _EXTRA_STAGES)
    return np.append(horizon, stretched(plant.period, count, lacking)) if count > 0 else horizon


def economic_objective(
    plant: Plant, regime: Regime, span: float, situation: Situation | None = None
) -> Objective:
    """Return the mean profit over `span` seconds, plus the worth of the final state.

    That worth is at the costate of the best steady state: given a `situation`, the one for its
    forecast's mean. Without such a terminal cost a short horizon sells off what the plant holds.
    """
    costate = np.zeros(len(plant.states))
    if plant.file.control.terminal_cost:
        worth = final_costate(plant, situation, regime, span) if situation else regime.best.costate
        costate = worth / span
    size = plant.profit_scale + float(np.abs(costate * plant.state_scale).max())
    steepest = np.abs(profit_gradient(plant, regime, plant.nominal))
    size = max(size, float(steepest[np.isfinite(steepest)].max(initial=0.0)) / _MOST_STEEPNESS)
    return Objective(
        state_weights=np.zeros(len(plant.states)),
        input_weights=np.zeros(len(plant.inputs)),
        input_target=regime.center_inputs,
        move_weights=_move_penalties(plant) / size + _SMOOTHING / plant.input_scale**2,
        costate=costate / size,
        profit=1 / size,
    )


def tracking_objective(plant: Plant, regime: Regime) -> Objective:
    """Return weighted squares of the distance from the regime's centre and its steady inputs."""
    weights = plant.states.named(1 / plant.state_scale**2)
    weights |= plant.inputs.named(_DEFAULT_INPUT_WEIGHT / plant.input_scale**2)
    if plant.file.tracking:
        weights |= plant.file.tracking.weights
    state_weights = vector([weights[name] for name in plant.states.names])
    input_weights = vector([weights[name] for name in plant.inputs.names])
    size = float(state_weights @ plant.state_scale**2 + input_weights @ plant.input_scale**2) or 1.0
    return Objective(
        state_weights=state_weights / size,
        input_weights=input_weights / size,
        input_target=regime.center_inputs,
        move_weights=_move_penalties(plant) / size,
        costate=np.zeros(len(plant.states)),
    )


def own_objective(
    plant: Plant, regime: Regime, span: float, situation: Situation | None = None
) -> Objective:
    """Return what the plant file asks for: its setpoints if it has any, or else the profit."""
    if plant.file.tracking:
        return tracking_objective(plant, regime)
    return economic_objective(plant, regime, span, situation)


def following_objective(plant: Plant, states: Array, inputs: Array) -> Objective:
    """Return the squared distance from a plan, which is given as one row for each stage."""
    return Objective(
        state_weights=1 / plant.state_scale**2,
        input_weights=_DEFAULT_INPUT_WEIGHT / plant.input_scale**2,
        input_target=inputs,
        move_weights=np.zeros(len(plant.inputs)),
        costate=np.zeros(len(plant.states)),
        state_target=states,
    )


def thrifty(
    plant: Plant, following: Objective, regime: Regime, span: float, situation: Situation
) -> Objective:
    """Add a little of the profit to a `following_objective`, unless the plant has setpoints."""
    if plant.file.tracking:
        return following
    economic = economic_objective(plant, regime, span, situation)
    return replace(following, profit=_THRIFT * economic.profit, costate=_THRIFT * economic.costate)


def move_suppression(plant: Plant, objective: Objective, calm: float) -> Array:
    """Return the weight on each input's squared move that the strength `calm` stands for."""
    weight = _CALM_IN_TRACKING
    if objective.profit:
        weight = _CALM * objective.profit * plant.profit_scale
    return calm * weight / plant.input_scale**2


def calmed(plant: Plant, objective: Objective, calm: float) -> Objective:
    """Add a penalty of strength `calm` on squared moves (Lao's Remark 11)."""
    added = move_suppression(plant, objective, calm)
    return replace(objective, move_weights=objective.move_weights + added)


def working_limits(plant: Plant) -> tuple[Array, Array]:
    """Return bounds just inside the state limits, which neither discretization nor noise pass."""
    return _working_limits(plant)


@remembering_last
def _working_limits(plant: Plant) -> tuple[Array, Array]:
    noise = plant.noise / plant.state_scale
    return backed_off_limits(plant, np.clip(_NOISE_MARGIN * noise, LIMIT_TOLERANCE, _MOST_MARGIN))


def _move_penalties(plant: Plant) -> Array:
    return vector([spec.move_penalty for spec in plant.file.inputs.values()])
