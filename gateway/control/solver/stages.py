"""The stages of a horizon, each with the input limits that the maintenance calendar gives it.

The inputs are constant within a stage. A window enters an optimal control problem only through
these limits: they close in on the actuator's *rest*, the value at which it stays while it is out,
no faster than its rate limit allows. Times are in seconds from now, and inputs in their own units.

An *outage* is a window as the controller sees it, and its *hand-over* is the writing of the rest
shortly before it starts. The *regular* cycles are a period apart. A plant with a long period makes
its hand-overs in *extra* cycles between those, and its stages then have to end at these too.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gateway.base.memo import remembering_last
from gateway.model import Array, Configuration, Forecast, Outage, Plant, Situation, cadence, middles
from gateway.model.rules import Rules

MOVE_SLACK = 1e-9
"""What a solver adds to `max_move`, in scales, so that a ramp at full speed survives rounding."""
_ROUNDING = 1e-3
"""The share of a period within which two times count as equal, so that rounding costs no period."""
_SLIVER = 1e-7
"""The room, as a share of its range, that is left to an actuator that is already at its rest.

With no room at all it would count as handed over before its time.
"""
_BISECTIONS = 60
"""The halvings of the search for the stages' rate of growth. They use up a float's 53 bits."""


@dataclass(frozen=True, eq=False)
class Stages:
    """The stages of a horizon. `lower`, `upper` and `max_move` are (stage, input)."""

    durations: Array
    """The length of each stage, in seconds."""
    lower: Array
    upper: Array
    """The inputs' bounds. The two are equal where an actuator has no choice, as when it is out."""
    max_move: Array
    """The largest change from the stage before or, for the first stage, from `previous`."""
    previous: Array
    """The inputs' present positions."""
    foreseen: Forecast | None = None
    """The disturbances as they are expected to step within the horizon, if they are."""
    step: float = math.inf
    """The seconds until the next cycle, where that may come sooner than a period from now."""
    rules: tuple[Rules, Array] | None = None
    """The plant's rules, if it has any, with their bounds as (stage, rule)."""

    def __len__(self) -> int:
        return len(self.durations)

    @cached_property
    def ends(self) -> Array:
        """The time at which each stage ends."""
        return self.durations.cumsum()

    def admit(self, inputs: Array, stage: int = 0, previous: Array | None = None) -> Array:
        """Return the nearest inputs that the stage allows.

        Its bounds outrank the rules, and those its rate limits. `previous` are the inputs of the
        stage before, and by default the present positions.
        """
        inputs = self.within_reach(inputs, stage, previous)
        if self.rules is None:
            return inputs
        rules, bounds = self.rules
        far = np.full(len(inputs), np.inf)
        reach = self.within_reach(-far, stage, previous), self.within_reach(far, stage, previous)
        for lower, upper in (reach, (self.lower[stage], self.upper[stage])):
            if (nearest := rules.nearest(inputs, lower, upper, bounds[stage])) is not None:
                return nearest
        return inputs

    def broken_rules(self, inputs: Array, stage: int = 0) -> list[str]:
        """Return the names of the rules that some inputs would break in a stage."""
        if self.rules is None:
            return []
        rules, bounds = self.rules
        return rules.broken_at(inputs, bounds[stage])

    def within_reach(self, inputs: Array, stage: int = 0, previous: Array | None = None) -> Array:
        """Do as `admit`, for each input by itself and so with no heed to the rules."""
        previous = self.previous if previous is None else previous
        max_move = self.max_move[stage]
        moved = np.minimum(np.maximum(inputs, previous - max_move), previous + max_move)
        return np.minimum(np.maximum(moved, self.lower[stage]), self.upper[stage])

    def admit_all(self, inputs: Array) -> Array:
        """Return a row of inputs for each stage, each admitted after the one before."""
        admitted = [self.previous]
        for stage, wanted in enumerate(inputs):
            admitted.append(self.admit(wanted, stage, admitted[-1]))
        return np.array(admitted[1:])


def in_step_with_cycles(
    plant: Plant, situation: Situation, durations: Array, returning: Sequence[Outage] = ()
) -> Array:
    """Return as many stages over the same span, which end where the gateway can make a move.

    That is at the next cycle, at each hand-over, where a `returning` outage's actuator is back, and
    otherwise at regular cycles. The furthest stages are merged to make up for those that this
    adds. A lone stage lasts until the next cycle.
    """
    if not plant.has_extra_cycles:
        return durations
    step = cadence.seconds_to_next_cycle(plant, situation)
    if len(durations) == 1:
        return np.array([step])
    *inner, span = durations.cumsum().tolist()
    shift = cadence.phase(plant, situation) if durations[0] >= plant.period else 0.0
    edges = [each - shift for each in inner]
    switches = [cadence.rest_time(plant, each) for each in situation.upcoming]
    switches += [each.back for each in returning]
    later = sorted(each - situation.time for each in switches if each > situation.time + step)
    needed: list[float] = []
    for time in (step, *later):
        nearest = min([*edges, span], key=lambda edge: abs(edge - time))
        if abs(nearest - time) < cadence.resolution(plant):
            needed.append(nearest)
        elif time < span:
            needed.append(time)
            edges.append(time)
    kept = sorted(edges, key=lambda edge: (edge not in needed, edge))[: len(inner)]
    return np.diff([0.0, *sorted(kept), span])


def lay_out(plant: Plant, situation: Situation, durations: Array, early: float = 0.0) -> Stages:
    """Return stages in which each actuator is at rest `early` seconds before it has to be.

    No return is counted on: once an actuator is out, it stays out to the end of the horizon.
    """
    inputs = plant.inputs
    foreseen = situation.foreseen(float(durations.sum()))
    lower, upper = free_ranges(plant, situation, durations)
    seconds_to_move = np.concatenate([[plant.period], durations[:-1]])
    if plant.has_extra_cycles:
        seconds_to_move = within_short_stages(plant, durations, seconds_to_move.clip(plant.period))
    max_move = seconds_to_move[:, None] * plant.max_rates
    previous = situation.positions.clip(lower[0], upper[0])
    # A limit that closes in faster than its input can follow is met as soon as it can be.
    reach = max_move.cumsum(axis=0)
    lower = np.minimum(lower, previous + reach)
    upper = np.maximum(upper, previous - reach)
    step = cadence.seconds_to_next_cycle(plant, situation)
    stages = Stages(durations, lower, upper, max_move, previous, foreseen, step)
    # An actuator that is out stays where it is, even if that is beyond its limits.
    for name in situation.out.intersection(inputs.names):
        index = plant.actuator_index(name)
        position = situation.positions[index]
        stages.lower[:, index] = position
        stages.upper[:, index] = position
        stages.previous[index] = position
    first_of_each = {outage.actuator: outage for outage in reversed(situation.upcoming)}
    for outage in first_of_each.values():
        if outage.actuator in inputs.names:
            limits = free_ranges(plant, replace(situation, wound_up=()), durations)
            notice = outage.start - situation.time - early
            _bring_to_rest(plant, stages, limits, outage, notice)
    return with_rules(plant, situation, stages)


def with_rules(plant: Plant, situation: Situation, stages: Stages) -> Stages:
    """Return the stages with the plant's rules, if it has any."""
    if not plant.rules:
        return stages
    return replace(stages, rules=(plant.rules, rule_bounds(plant, situation, stages.durations)))


def rule_bounds(plant: Plant, situation: Situation, durations: Array) -> Array:
    """Return the rules' bounds as (stage, rule), for stages of these durations that begin now.

    As with a limit, a bound that moves counts at its tightest in a stage of one period, and by its
    mean in a longer one.
    """
    if not plant.rules:
        return np.zeros((len(durations), 0))
    edges = np.append(0.0, durations.cumsum())
    foreseen = situation.foreseen(float(edges[-1]))
    changes = foreseen.times if foreseen else edges
    # A change that only rounding or jitter puts just beside an edge is no part of that stage.
    is_beside = np.abs(changes[:, None] - edges[1:]).min(axis=1) < cadence.resolution(plant) / 2
    cuts = np.union1d(edges, changes[~is_beside])
    lengths = np.diff(cuts)
    outlook = plant.equipment.planned_disturbances(situation, lengths)
    if situation.forecast:
        # Those changes would still be in the means, so each part gets the values at its middle.
        times = situation.time + middles(lengths)
        expected = situation.forecast.expected(situation.time, situation.disturbances, times)
        outlook[:, : len(plant.disturbances)] = expected[:, : len(plant.disturbances)]
    bounds = plant.rules.bounds(outlook)
    firsts = cuts.searchsorted(edges[:-1])
    tightest = np.minimum.reduceat(bounds, firsts)
    mean = np.add.reduceat(bounds * lengths[:, None], firsts) / durations[:, None]
    is_short = (durations < (1 + _ROUNDING) * plant.period)[:, None]
    return np.where(is_short, tightest, mean)


def free_ranges(plant: Plant, situation: Situation, durations: Array) -> tuple[Array, Array]:
    """Return `free_range` as (stage, input), for stages of these durations that begin now.

    A limit that moves within a stage of one period counts at its tightest. The input of a longer
    stage stands for the mean of many moves, so there the limit's mean counts.
    """
    foreseen = situation.foreseen(float(durations.sum())) if plant.input_limits.moving else None
    if foreseen is None:
        lower, upper = free_range(plant, situation)
        return lower[None].repeat(len(durations), axis=0), upper[None].repeat(
            len(durations), axis=0
        )
    rows, row_of = np.unique(foreseen.values, axis=0, return_inverse=True)
    by_row = np.array([free_range(plant, replace(situation, disturbances=row)) for row in rows])
    edges = np.append(0.0, durations.cumsum())
    cuts = np.union1d(edges, foreseen.times)
    in_force = row_of.ravel()[foreseen.times.searchsorted(cuts[:-1], side="right") - 1]
    lowers, uppers = by_row[in_force].swapaxes(0, 1)
    firsts = cuts.searchsorted(edges[:-1])
    lengths = np.diff(cuts)[:, None]
    is_short = (durations < (1 + _ROUNDING) * plant.period)[:, None]
    bounds = []
    for limits, tighter, looser in (
        (lowers, np.maximum, np.minimum),
        (uppers, np.minimum, np.maximum),
    ):
        tightest = tighter.reduceat(limits, firsts)
        mean = np.add.reduceat(limits * lengths, firsts) / durations[:, None]
        is_fixed = tightest == looser.reduceat(limits, firsts)
        bounds.append(np.where(is_short | is_fixed, tightest, mean))
    lower, upper = bounds
    return np.minimum(lower, upper), upper


def with_returns(
    plant: Plant, situation: Situation, stages: Stages, returning: Sequence[Outage]
) -> Stages:
    """Return stages in which the actuators of those outages are free again once they are back.

    One that has failed stays out, and none is free in any other of its windows. No return is
    counted on in the first stage, whose move is the one that is made.
    """
    free_lower, free_upper = free_ranges(plant, situation, stages.durations)
    lower = stages.lower.copy()
    upper = stages.upper.copy()
    ends = situation.time + stages.ends
    starts = ends - stages.durations
    rounding = cadence.resolution(plant)
    backs = {each.booking: each.back for each in returning}
    for name in {each.actuator for each in returning}.difference(situation.failed):
        own = [each for each in situation.outages if each.actuator == name]
        if not own or name not in plant.inputs.names:
            continue
        is_free = starts > backs.get(own[0].booking, math.inf) - rounding
        is_free[0] = False
        for outage in own[1:]:
            is_before = ends < cadence.rest_time(plant, outage) + rounding
            is_free &= is_before | (starts > backs.get(outage.booking, math.inf) - rounding)
        index = plant.actuator_index(name)
        lower[is_free, index] = free_lower[is_free, index]
        upper[is_free, index] = free_upper[is_free, index]
    return replace(stages, lower=lower, upper=upper)


def within_short_stages(plant: Plant, durations: Array, seconds_to_move: Array) -> Array:
    """Return the seconds that each stage's move may take, cut to the stage if under a period.

    So an actuator that keeps to its rate limit has made each move by the next cycle.
    """
    is_short = durations < plant.period - cadence.resolution(plant)
    return np.where(is_short, durations, seconds_to_move)


def free_range(plant: Plant, situation: Situation) -> tuple[Array, Array]:
    """Return the inputs' present limits, less any direction that is wound up in the DCS."""
    inputs = plant.under(situation.disturbances).inputs
    if not situation.wound_up:
        return inputs.lower, inputs.upper
    lower = inputs.lower.copy()
    upper = inputs.upper.copy()
    positions = situation.positions.clip(inputs.lower, inputs.upper)
    for name, direction in situation.wound_up:
        index = plant.actuator_index(name)
        if direction > 0:
            upper[index] = positions[index]
        else:
            lower[index] = positions[index]
    return lower, upper


def only_towards_rest(plant: Plant, stages: Stages, configuration: Configuration) -> Stages:
    """Return stages that keep each actuator of the configuration between its position and its rest.

    Once the plant can do without an actuator, that actuator is not to be used for a last burst.
    An actuator with an average to meet may need such a burst, and is left free.
    """
    if not configuration.rests:
        return stages
    lower = stages.lower.copy()
    upper = stages.upper.copy()
    averaged = {name for name, spec in plant.file.inputs.items() if spec.average}
    rests = [(name, rest) for name, rest in configuration.rests if name not in averaged]
    for index, rest in plant.by_input(rests).items():
        sliver = _SLIVER * plant.input_scale[index]
        low, high = sorted([stages.previous[index], rest])
        lower[:, index] = np.clip(low - sliver, stages.lower[:, index], stages.upper[:, index])
        upper[:, index] = np.clip(high + sliver, stages.lower[:, index], stages.upper[:, index])
    return replace(stages, lower=lower, upper=upper)


def stretched(period: float, count: int, span: float) -> Array:
    """Return `count` durations that grow geometrically from one period, to about `span` in all.

    Each is a whole number of periods. The rate of growth is found by bisection of its logarithm.
    """
    return _stretched(period, count, span).copy()


@remembering_last
def _stretched(period: float, count: int, span: float) -> Array:
    periods = max(span / period, count)
    low = 1.0
    high = periods
    with np.errstate(over="ignore"):
        for _ in range(_BISECTIONS):
            growth = math.sqrt(low * high)
            lengths = growth ** np.arange(count)
            if lengths.sum() < periods:
                low = growth
            else:
                high = growth
    return np.round(lengths) * period


def last_write(period: float, notice: float) -> float:
    """Return when to write the rest of an actuator that has to be there in `notice` seconds.

    It is the last cycle that is a whole period early, so that the write cannot land late.
    """
    return (math.floor(notice / period + _ROUNDING) - 1) * period


def seconds_to_rest(plant: Plant, notice: float) -> float:
    """Return when this plant writes the rest of an actuator that has to be there in `notice` s."""
    if plant.has_extra_cycles:
        return notice - plant.hand_over_period
    return last_write(plant.period, notice)


def _bring_to_rest(
    plant: Plant, stages: Stages, limits: tuple[Array, Array], outage: Outage, notice: float
) -> None:
    """Narrow the actuator's bounds, in place, to a funnel that ends at its rest in good time.

    The funnel keeps within the lower and upper `limits`, which are (stage, input).
    """
    lowest, highest = limits
    index = plant.actuator_index(outage.actuator)
    period = plant.period
    position = stages.previous[index]
    rate = plant.max_rates[index]
    rest = position if outage.rest is None else outage.rest
    starts = stages.ends - stages.durations
    due = seconds_to_rest(plant, notice)
    # The stage in which the write falls rests as a whole.
    rounding = cadence.resolution(plant) if plant.has_extra_cycles else period / 2
    resting = stages.ends > due + rounding
    # These are the times from which an actuator has to be on its way, in each stage.
    setting_out = starts
    if plant.has_extra_cycles:
        resting |= starts > due - rounding
        setting_out = stages.ends - plant.hand_over_period
    deadline = starts[resting][0] if resting.any() else due
    # This is how far from its rest the actuator may be in each stage, and still get there.
    leeway = np.zeros(len(stages))
    leeway[~resting] = rate * (deadline - setting_out[~resting])
    # With too little notice the funnel is out of reach, and both bounds follow the fastest ramp.
    reach = stages.max_move[:, index].cumsum()
    for bounds, edge in ((stages.lower, rest - leeway), (stages.upper, rest + leeway)):
        within_limits = np.clip(edge, lowest[:, index], highest[:, index])
        bounds[:, index] = np.clip(within_limits, position - reach, position + reach)
