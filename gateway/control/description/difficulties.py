"""The warnings of `lempc check`: what may be hard about a plant, each with what the user can do.

A *kink* is a corner in a formula, from `min`, `max`, `abs` or a table. A *schedule* is the MPC of a
plant with dead time or *switched* inputs, which take only certain values. A *pattern* is a
disturbance's daily or weekly profile. `Pace` has the plant's time constants and how far its
controller looks.
"""

from collections.abc import Iterator

import casadi as ca

from gateway.base.instants import format_duration
from gateway.control.description.bends import find_bends
from gateway.control.description.pace import Pace
from gateway.control.schedule.grid import switched_periods
from gateway.model import Plant, Situation
from gateway.model.past import DAY

_MOST_CHOICES = 100
"""The yes-or-no choices in a schedule beyond which its search is likely to be cut short.

That is over four machines for 24 periods.
"""
_MOST_NOISE = 0.025
"""The noise, as a share of a scale, beyond which the back-off from a limit grows no further."""
_SHORTEST_JOB = 60.0
"""The seconds under which a service that is also shorter than a period is likely a wrong unit."""
_COMPARE = "See what that costs with `lempc simulate --bound`."
"""The advice to compare the controller's run with the best run that can be found."""


def difficulties(plant: Plant) -> list[str]:
    """Return a warning for each thing that may cost profit or a limit."""
    warnings = [*_of_limits(plant), *_of_services(plant)]
    if plant.file.has_model:
        pace = Pace.of(plant)
        warnings += [*_of_profit(plant), *_of_kinks(plant), *_of_switching(plant)]
        warnings += [*_of_sight(plant, pace), *_of_instability(plant, pace)]
    return warnings


def _of_limits(plant: Plant) -> Iterator[str]:
    states = plant.states
    patterns = plant.forecast({})
    at_first = patterns.in_force(0.0, plant.nominal) if patterns else plant.nominal
    start = plant.timing.after_step(Situation(0.0, states.initial, at_first, plant.inputs.initial))
    for name, excess in states.named(plant.limit_excess(start)).items():
        if excess > 0:
            limited = plant.headrooms[name].variable if name in plant.headrooms else name
            yield f"{limited} starts outside its limits. It will be brought within them first."
    spans = states.upper - states.lower
    for name, share in states.named(plant.noise / spans).items():
        if share > _MOST_NOISE:
            yield (
                f"The noise of {name} is {share:.0%} of the room between its limits, so it may "
                "pass them now and then. Narrow them by the margin that you need."
            )


def _of_services(plant: Plant) -> Iterator[str]:
    for name, spec in plant.file.service.items():
        if spec.duration < min(plant.period, _SHORTEST_JOB):
            yield (
                f"service.{name} takes only {format_duration(spec.duration)}. "
                "Its duration is in seconds, whatever the time_unit."
            )


def _of_profit(plant: Plant) -> Iterator[str]:
    state, inputs, disturbances = plant.profit.sx_in()
    profit = plant.profit(state, inputs, disturbances)
    has_costs = any(spec.start_cost for spec in plant.file.inputs.values())
    if not (plant.file.tracking or has_costs or ca.depends_on(profit, ca.vertcat(state, inputs))):
        yield (
            "The profit depends on no state or input, so only the limits will be kept. "
            "Write economics.profit, or give [tracking] setpoints."
        )


def _of_kinks(plant: Plant) -> Iterator[str]:
    bends = find_bends(plant)
    if bends.in_profit and not plant.file.tracking:
        yield (
            f"The profit has a kink that is not convex, along {', '.join(bends.in_profit)}. "
            f"It may have several peaks, and the controller may stay on a lower one. {_COMPARE}"
        )
    if bends.dead_zones:
        yield (
            f"There is a dead zone in the range of {', '.join(bends.dead_zones)}, where a small "
            "move does nothing. If an input has no use there, leave that out of its range."
        )
    if bends.in_equations:
        yield (
            f"There is a kink in the equation of {', '.join(bends.in_equations)}. Steps near it "
            f"are slower, and may miss a better plan on its other side. {_COMPARE}"
        )


def _of_switching(plant: Plant) -> Iterator[str]:
    periods = switched_periods(plant)
    choices = periods * sum(len(values) - 1 for values in plant.inputs.steps.values())
    if choices > _MOST_CHOICES:
        yield (
            f"The switched inputs make {choices} choices in each schedule, so its search may be "
            "cut short. Write machines that are alike as one input that counts them."
        )
    for name, spec in plant.file.inputs.items():
        if (longest := max(spec.min_on, spec.min_off)) > periods * plant.period:
            yield (
                f"Once switched, {name} is bound for {format_duration(longest)}, but whole steps "
                f"are planned for only {format_duration(periods * plant.period)}. "
                "Lengthen control.period or control.horizon."
            )


def _of_sight(plant: Plant, pace: Pace) -> Iterator[str]:
    """Yield the ways in which a move matters for longer than the controller looks."""
    names = [plant.disturbances.names[n] for n, each in plant.patterns.items() if each.varies]
    if names and 0 < pace.sight < min(pace.memory, DAY):
        yield (
            f"The controller looks {format_duration(pace.sight)} ahead, which is less than a day "
            f"of the pattern of {', '.join(names)}. It may stock up too late. "
            "Lengthen control.horizon."
        )
    is_cut_short = pace.memory > (pace.sight if plant.is_scheduled else pace.horizon)
    if is_cut_short and not (plant.file.control.terminal_cost or plant.file.tracking):
        yield (
            "The horizon is shorter than the plant's settling time, and nothing prices what comes "
            "after it, so the controller will sell off what the plant holds. "
            "Remove control.terminal_cost, or lengthen control.horizon."
        )


def _of_instability(plant: Plant, pace: Pace) -> Iterator[str]:
    reaction = plant.period + plant.timing.longest_delay
    if pace.doubling < reaction:
        yield (
            f"The plant doubles a departure in {format_duration(pace.doubling)}, and a move may "
            f"take {format_duration(reaction)} to answer one. Shorten control.period."
        )
