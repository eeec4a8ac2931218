"""The lower of two layers: which level set to keep to in this cycle, and what to track in it."""

from dataclasses import dataclass, replace

import numpy as np

from gateway.control.task import Task
from gateway.design.course import Course
from gateway.design.design import Haven
from gateway.design.region import INNER_FILL
from gateway.model.arrays import Array, middles
from gateway.model.schedule import Situation


@dataclass(frozen=True, eq=False)
class Leg:
    haven: Haven
    states: Array
    inputs: Array

    def aimed(self, task: Task) -> Task:
        objective = replace(
            task.problem.objective, state_target=self.states, input_target=self.inputs
        )
        return replace(task, problem=replace(task.problem, objective=objective))


def next_leg(course: Course, situation: Situation, durations: Array) -> Leg | None:
    """None if the plant is outside the stable set.

    It tracks the reference where one region holds both that and the plant. Elsewhere the
    reference is projected on the set: the target is the centre of the next region towards it.
    """
    fills = course.fills(situation.state)
    if not (fills <= 1).any():
        return None
    states = course.reference.states_at(situation.time + durations.cumsum())
    inputs = course.reference.inputs_at(situation.time + middles(durations))
    hops, onward = course.hops_to(int(course.fills(states[0]).argmin()))
    here = int(np.lexsort((fills, hops, fills > INNER_FILL, fills > 1))[0])
    haven = course.stable_set[here]
    if onward[here] == here or haven.region.fill(states[0]) <= INNER_FILL:
        return Leg(haven, states, inputs)
    ahead = course.stable_set[onward[here]].region
    return Leg(haven, ahead.center, ahead.inputs)
