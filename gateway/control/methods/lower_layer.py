"""The lower of two layers: which level set to keep to in this cycle, and what to track in it."""

from dataclasses import dataclass, replace

import numpy as np

from gateway.control.design.design import Regime
from gateway.control.design.upper_plan import UpperPlan
from gateway.control.mpc.task import Task
from gateway.model import Array, Situation, middles


@dataclass(frozen=True, eq=False)
class Leg:
    regime: Regime
    states: Array
    inputs: Array

    def aimed(self, task: Task) -> Task:
        objective = replace(
            task.problem.objective, state_target=self.states, input_target=self.inputs
        )
        return replace(task, problem=replace(task.problem, objective=objective))


def next_leg(upper_plan: UpperPlan, situation: Situation, durations: Array) -> Leg | None:
    """None if the plant is outside the stable set.

    It tracks the reference where one region holds both that and the plant. Elsewhere the
    reference is projected on the set: the target is the centre of the next region towards it.
    """
    fills = upper_plan.fills(situation.state)
    if not (fills <= 1).any():
        return None
    states = upper_plan.reference.states_at(situation.time + durations.cumsum())
    inputs = upper_plan.reference.inputs_at(situation.time + middles(durations))
    hops, onward = upper_plan.hops_to(int(upper_plan.fills(states[0]).argmin()))
    inner_fills = [regime.region.inner_fill for regime in upper_plan.stable_set]
    here = int(np.lexsort((fills, hops, fills > inner_fills, fills > 1))[0])
    regime = upper_plan.stable_set[here]
    if onward[here] == here or regime.region.fill(states[0]) <= inner_fills[here]:
        return Leg(regime, states, inputs)
    ahead = upper_plan.stable_set[onward[here]].region
    return Leg(regime, ahead.center, ahead.inputs)
