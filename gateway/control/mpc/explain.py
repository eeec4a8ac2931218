"""The sentence that tells the operator what a control step decided, and why.

It names only what an operator knows: the profit, the setpoints, the limits and the equipment.

The *goal* has the actuators that are out of service (`present`) and the outages that are about to
begin (`preparing`). The *regime* is the steady state that is aimed for, with any stability region
around it. A plant with no such steady state *rides a window out*: it lives on what it has stored.
"""

from collections.abc import Sequence

from gateway.base.instants import format_duration
from gateway.control.design.design import Regime
from gateway.control.mpc.decision import Mode, Source
from gateway.control.mpc.goal import Goal
from gateway.model import Situation

_DOING = {
    Mode.ECONOMIC: "Running for the best profit",
    Mode.CONTRACTING: "Steadying the plant",
    Mode.TRACKING: "Following the setpoints",
    Mode.TRANSITION: "Moving to where the plant can run",
    Mode.WINDOW_PLAN: "Following the maintenance plan",
    Mode.HOLDING: "Keeping the limits for as long as it can",
}
_FALLBACK = {
    Source.LAST_PLAN: "Following the last good plan",
    Source.EXPLICIT: "Using the backup controller",
    Source.SHED: "Handing back to the DCS",
}


def explain(
    situation: Situation, goal: Goal, regime: Regime, mode: Mode, source: Source, cause: str
) -> str:
    """Say what the controller is doing. `cause` is why the move is a fallback, if it is one."""
    if source is Source.EXPLICIT and not regime.has_region:
        return f"Keeping the inputs where they are, because {cause}."
    if source is not Source.OPTIMIZER:
        return f"{_FALLBACK[source]}, because {cause}."

    sentence = f"{_activity(situation, goal, regime, mode)}."
    if not goal.preparing:
        return sentence
    first = goal.preparing[0]
    notice = format_duration(first.start - situation.time)
    return f"{sentence} Maintenance on {first.actuator} starts in {notice}."


def _activity(situation: Situation, goal: Goal, regime: Regime, mode: Mode) -> str:
    """Say what is being done, and without which actuators."""
    doing = _DOING[mode]
    out = goal.present.offline
    if mode in (Mode.WINDOW_PLAN, Mode.HOLDING) or not regime.has_region:
        if mode is Mode.WINDOW_PLAN and not out:
            return (
                "Preparing at the least cost" if goal.preparing else "Recovering after maintenance"
            )
        return f"{doing} {_equipment(out)}"

    spared = regime.configuration.offline
    if not situation.out <= set(spared):
        return f"Doing what it can, with no safe operating point known while {_are_out(out)}"
    if set(spared) <= set(out):
        return f"{doing} {_equipment(out)}"
    if mode is Mode.TRANSITION:
        return f"{doing} without {_listed(spared)}"
    return f"{doing}, at a point where it can do without {_listed(spared)}"


def _equipment(out: Sequence[str]) -> str:
    if not out:
        return "with all actuators in service"
    return f"without {_listed(out)}"


def _are_out(names: Sequence[str]) -> str:
    verb = "is" if len(_once_each(names)) == 1 else "are"
    return f"{_listed(names)} {verb} out of service"


def _listed(names: Sequence[str]) -> str:
    """Join names as in "F4, F6 and Q1"."""
    names = _once_each(names)
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def _once_each(names: Sequence[str]) -> list[str]:
    """Leave out a machine that the title of its service names already, as "flow for cleaning"."""
    return [name for name in names if not any(each.startswith(f"{name} for ") for each in names)]
