"""The check of a move: one period of it, simulated accurately. A solver's word is not enough."""

from dataclasses import dataclass

import numpy as np

from gateway.control.mpc.task import Task
from gateway.model import LIMIT_TOLERANCE, Array, IntegrationError, Integrator, Plant


@dataclass(frozen=True, eq=False)
class Trial:
    inputs: Array
    fault: str = ""
    """Why the move cannot be used at all."""
    below: Array | float = 0.0
    above: Array | float = 0.0
    """How far each state went past its lower and upper limit; negative if it stayed inside."""
    excess: float = np.inf
    """The worst of those as a share of the scale, or zero if that is within tolerance."""
    fill: float = np.inf
    """V/level at the end of the period."""
    overflow: float = np.inf
    """How far V/level ended above what the task allows, or zero."""
    end: Array | None = None

    @property
    def clean(self) -> bool:
        return not (self.fault or self.excess or self.overflow)

    @property
    def flaws(self) -> tuple[float, float]:
        """Less is better, and the limits count before the region."""
        return self.excess, self.overflow

    def outdoes(self, other: "Trial") -> bool:
        """Whether this move is clean where the other is not."""
        return self.clean and not other.clean


def try_move(plant: Plant, integrator: Integrator, task: Task, inputs: Array) -> Trial:
    problem = task.problem
    if not np.isfinite(inputs).all():
        return Trial(inputs, "it is not finite")
    admitted = problem.stages.admit(inputs)
    try:
        motion = integrator.advance(problem.state, admitted, problem.disturbances, plant.period)
    except IntegrationError:
        return Trial(admitted, "the model diverges under it")
    excess = plant.added_excess(problem.state, motion.path)
    fill = task.region.fill(motion.end)
    return Trial(
        inputs=admitted,
        below=plant.states.lower - motion.path.min(axis=0),
        above=motion.path.max(axis=0) - plant.states.upper,
        excess=excess if excess > LIMIT_TOLERANCE / 2 else 0.0,
        fill=fill,
        overflow=max(fill - task.max_fill, 0.0),
        end=motion.end,
    )
