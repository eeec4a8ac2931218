"""The move for a cycle in which the solver has given none that can be used.

In order: the next move of the last good plan, the formulation's backup move, and *shedding*, which
gives the plant back to the distributed control system (DCS). Each of the first two is simulated
before it is trusted.

The backup move is that of h, the state feedback that keeps the plant in its stability *region*.
With no region, it leaves the inputs where they are. The *task* is the step's problem, and a *trial*
is a move's simulation. A trial is *clean* if it keeps the limits and the region, and its *fill* is
the Lyapunov function V at its end, as a share of V on the region's edge.
"""

from dataclasses import dataclass

from gateway.control.mpc.decision import Source
from gateway.control.mpc.formulation import Formulation
from gateway.control.mpc.task import Task
from gateway.control.mpc.trial import Trial, try_move
from gateway.control.solver.problem import Trajectory
from gateway.model import Array, Plant, Situation, vector


@dataclass(frozen=True, eq=False)
class Move:
    """The inputs until the next cycle, and where they came from."""

    inputs: Array
    source: Source
    cause: str = ""
    """Why the move is not the optimizer's."""


def fall_back(
    plant: Plant,
    formulation: Formulation,
    situation: Situation,
    task: Task,
    last_plan: Trajectory | None,
    cause: str,
) -> Move:
    """Choose the best move that needs no solver.

    A plan's move that fails its check is still made if the backup move would fail it too.
    """
    integrator = formulation.integrator
    backup = try_move(plant, integrator, task, formulation.backup_move(task))
    if last_plan is not None:
        [inputs] = last_plan.inputs_at(vector([task.step(plant) / 2]))
        planned = try_move(plant, integrator, task, inputs, last_plan)
        is_usable = not (planned.fault or task.problem.stages.broken_rules(planned.inputs))
        if is_usable and not backup.outdoes(planned):
            return Move(planned.inputs, Source.LAST_PLAN, cause)
    if _can_be_trusted(backup, situation, task, has_plan=last_plan is not None):
        return Move(backup.inputs, Source.EXPLICIT, cause)
    return Move(situation.positions, Source.SHED, cause)


def _can_be_trusted(backup: Trial, situation: Situation, task: Task, *, has_plan: bool) -> bool:
    """Return whether the backup move is better than giving the plant back to the DCS.

    The explicit controller h is, inside its region or while it makes V fall. With no region the
    backup move has no feedback in it, so it only bridges a period while the last plan is recent.
    """
    if backup.fault or task.problem.stages.broken_rules(backup.inputs):
        return False
    region = task.region
    if region is None:
        return has_plan and backup.clean
    return region.contains(situation.state) or backup.fill < region.fill(situation.state)
