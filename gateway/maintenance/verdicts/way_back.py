"""When a rehearsal has seen enough of the way back from a window that was ridden out on stock.

A *rehearsal* is the closed-loop simulation by which a maintenance window is judged. A plant that is
back in its stability *region* has recovered. One that may leave its region need never return to it:
once the window is over it goes on earning, on whatever stock it has left. Its own plan then has to
show that the stock will do.
"""

from collections.abc import Sequence

from gateway.control.mpc.decision import Decision
from gateway.control.windows.hold import first_crossing
from gateway.control.windows.planner import outlook_span
from gateway.model import Outage, Plant, Situation


def is_on_way_back(
    plant: Plant, outages: Sequence[Outage], situation: Situation, decision: Decision
) -> bool:
    """Return whether the plant may yet break a limit for want of what those outages used up.

    It is watched for a horizon at least. If its plan crosses a limit then, it is watched for as
    long as a window's plan would have lasted, since a plan's far stages may cross only on paper.
    """
    ridden_out = [each for each in outages if each.reserve is not None]
    if not ridden_out or situation.out or decision.regime.contains(situation.state):
        return False
    seconds_since = situation.time - max(each.end for each in ridden_out)
    if seconds_since >= outlook_span(plant, ridden_out):
        return False
    plan = decision.memory.plan
    if plan is None or seconds_since < plant.file.control.horizon * plant.period:
        return True
    return first_crossing(plant, situation, plan) is not None
