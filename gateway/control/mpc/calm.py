"""Move suppression that answers noise, and not prices.

With nothing foreseen, a plant has no reason to move, so every move is penalized (Lao, Ellis and
Christofides, 2014, Remark 11):

    Σ R (u_k - u_(k-1))²

Where a forecast changes, or an actuator has just been handed back, the most profitable plan itself
moves, and that penalty would fight the price. So only a departure from the last step's plan is
penalized:

    Σ share · exp(-t_k / fading) · R (u_k - planned_k)²

That stills a valve under noise just the same, and costs nothing once the plan has settled.

Here u_k are the inputs of stage k, which begins at the time t_k. The weights R grow with `calm`,
the plant file's one tuning factor for move suppression.
"""

from dataclasses import replace

import numpy as np

from gateway.control.mpc.decision import Memory
from gateway.control.mpc.lempc import calmed, move_suppression
from gateway.control.solver.problem import Objective, Problem
from gateway.model import Array, Plant, Situation, middles

_DEPARTURE_SHARE = 0.25
"""The weight of a departure from the last plan, as a share of the weight R of a move.

A lasting departure is charged in every stage, where a move is charged once, so it needs less.
With much more, the plan follows a new price slowly. With much less, noise gets through.
"""
_FADING_PERIODS = 2.0
"""The periods ahead in which that weight falls by a factor of e.

Only the next moves reach a valve. The later ones were planned on long stages, or before the news,
and have to be free to change.
"""


def is_forecast_moving(situation: Situation, span: float) -> bool:
    """Return whether the forecast changes within `span` seconds from now, either way.

    A change that has just come counts, since the plan still has to carry out its answer to it.
    """
    if situation.forecast is None:
        return False
    return bool(situation.forecast.changes_within(situation.time - span, situation.time + span))


def with_calm(
    plant: Plant, situation: Situation, memory: Memory, problem: Problem, calm: float
) -> Problem:
    """Return the problem with move suppression of strength `calm`."""
    objective = problem.objective
    stages = problem.stages
    span = float(stages.ends[-1])
    since_hand_back = situation.time - memory.handed_back_at
    should_move = since_hand_back < span or is_forecast_moving(situation, span)
    if not (objective.profit and should_move):
        return replace(problem, objective=calmed(plant, objective, calm))
    # A plan from before the hand-back was made without that actuator, and is nothing to keep to.
    if memory.plan is None or memory.planned_at < memory.handed_back_at:
        return problem
    age = situation.time - memory.planned_at
    planned = memory.plan.inputs_at(age + middles(stages.durations))
    weights = _DEPARTURE_SHARE * move_suppression(plant, objective, calm)
    # A machine is kept from hunting by its start cost and its least run and rest times.
    weights[list(plant.inputs.steps)] = 0.0
    periods_ahead = (stages.ends - stages.durations) / plant.period
    weights = weights * np.exp(-periods_ahead / _FADING_PERIODS)[:, None]
    drawn = _drawn_towards(objective, planned, weights)
    return replace(problem, objective=drawn, impartial=objective)


def _drawn_towards(objective: Objective, inputs: Array, weights: Array) -> Objective:
    """Add squared distances from `inputs`. With those that it has, they make one square each."""
    total = objective.input_weights + weights
    share = np.divide(weights, total, out=np.zeros_like(total), where=total > 0)
    target = objective.input_target + share * (inputs - objective.input_target)
    return replace(objective, input_weights=total, input_target=target)
