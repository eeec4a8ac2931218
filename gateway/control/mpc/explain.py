"""A decision in one sentence, for the operator."""

from gateway.base.instants import format_duration
from gateway.control.design.design import Regime
from gateway.control.mpc.decision import Mode, Source
from gateway.control.mpc.goal import Goal
from gateway.model import Situation

_DOING = {
    Mode.ECONOMIC: "Earning inside the region for",
    Mode.CONTRACTING: "Drawing into the region for",
    Mode.TRACKING: "Tracking its target inside the region for",
    Mode.TRANSITION: "Moving to the region for",
}
_FALLBACK = {
    Source.LAST_PLAN: "Following the last good plan",
    Source.EXPLICIT: "Using the explicit controller",
    Source.SHED: "Handing back to the DCS",
}


def explain(
    situation: Situation, goal: Goal, regime: Regime, mode: Mode, source: Source, cause: str
) -> str:
    if source is not Source.OPTIMIZER:
        return f"{_FALLBACK[source]}, because {cause}."
    sentence = f"{_DOING[mode]} {regime.configuration}" if mode in _DOING else _ride(goal, mode)
    if mode in _DOING and not situation.out <= set(regime.configuration.offline):
        return f"{sentence}, as the best effort with {goal.present}."
    return _with_notice(sentence, situation, goal)


def explain_schedule(situation: Situation, goal: Goal, mode: Mode) -> str:
    """For a plant that has no regions."""
    doing = "Tracking its target" if mode is Mode.TRACKING else "Earning within the limits"
    return _with_notice(f"{doing} with {goal.present}", situation, goal)


def _with_notice(sentence: str, situation: Situation, goal: Goal) -> str:
    if goal.preparing:
        first = goal.preparing[0]
        notice = format_duration(first.start - situation.time)
        return f"{sentence}, as {first.actuator} goes out in {notice}."
    return f"{sentence}."


def _ride(goal: Goal, mode: Mode) -> str:
    with_out = f" with {goal.present}" if goal.present.rests else ""
    if mode is Mode.HOLDING:
        return f"Keeping the limits for as long as it can{with_out}"
    if with_out:
        return f"Riding the window out{with_out}"
    return "Preparing at the least cost" if goal.preparing else "Recovering at the least cost"
