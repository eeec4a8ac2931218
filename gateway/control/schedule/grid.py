"""How far a schedule looks, when its inputs move, and when its limits are checked.

A *schedule* is an MPC's plan of the inputs until the plant has settled. It has two divisions of
time. The inputs are constant over each *stage*, which lasts from one cycle to another. Stages are
short near now and near each time at which the calendar takes an actuator out or gives it back, and
longer in between. The state is predicted, and its limits are checked, at the *checks*. These are
closer together, and the time between two is an *interval*.

A *regime* is the steady state that is aimed for, with its settling time or its stability region.
Preparation for an outage begins a *lead time* before it, and the actuator is counted on again a
*reserve* after it. The *regular* cycles are a period apart, and an outage may add others between.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from gateway.control.design.design import Regime
from gateway.control.solver.stages import Stages, with_rules
from gateway.control.windows.grid import (
    DECIMALS,
    graded_edges,
    regular_cycles,
    stages_between,
    turning_points,
)
from gateway.control.windows.plan import hand_back_time, reserve_for
from gateway.model import Array, Indexes, Mask, Outage, Plant, Situation, vector
from gateway.model.cadence import resolution
from gateway.model.past import Tap

NEVER = 1e12
"""The reserve, in seconds, of an actuator whose return is not counted on.

It is beyond any horizon, and yet finite, so that it can be rounded to whole periods.
"""
_MOST_MOVES = 360
"""The stages times the inputs that a schedule can afford. Its work grows as their cube."""
_FEWEST_STAGES = 12
"""The stages that a plant gets however many inputs it has. Fewer could not span a window."""
_MOST_STAGES = 30
"""The stages that a plant with few inputs gets. More would refine only moves that are far off."""
_MOST_SWITCHED_PERIODS = 24
"""The most periods with integer variables. Branch and bound slows steeply with their number."""
_MOST_CHECKED_PERIODS = 100
"""The most periods of the horizon that each get a check. Each check adds a row for each limit."""
_CHECKS_IN_A_STAGE = 4
"""The checks that every stage gets, so that a peak within a long stage is not missed."""
_HORIZONS_TO_ARRIVE = 3
"""The horizons that a schedule has to bring an unstable plant into its region from outside."""
_FINELY_CHECKED_PERIODS = 12
"""The periods in which checks are added where delayed moves land.

A peak that is further off gets its check in a later cycle, as it comes nearer.
"""
_MOST_CHECKS_IN_A_PERIOD = 4
"""The most such checks in a period. With more dead times than this, they are evenly spaced."""
_QUICK_LAG_PERIODS = 2
"""The time constant, in periods, below which a lag makes much of its move within one period."""


@dataclass(frozen=True, eq=False)
class Grid:
    """The stages and the checks of one schedule. Times are in seconds from now."""

    stages: Stages
    checks: Array
    """The times at which the state is predicted. The end of each stage is among them."""
    outages: tuple[Outage, ...]
    """The outages that the stages allow for."""
    opening: float
    """The time by which every move from before the first outage has got through its dead time.

    It is infinite if there is no outage.
    """

    @cached_property
    def lengths(self) -> Array:
        """The length of the interval that ends at each check."""
        return np.diff(self.checks, prepend=0.0)

    @cached_property
    def stage_of(self) -> Indexes:
        """The stage in which each interval lies."""
        return np.searchsorted(self.stages.ends, self.checks - self.lengths / 2)

    @property
    def edges(self) -> Array:
        """The start of each stage, and then the end of the last."""
        return np.append(0.0, self.stages.ends)


def switched_periods(plant: Plant) -> int:
    """Return for how many periods a schedule keeps a switched input to its own values.

    Each of those periods is a stage. After them the input is a duty cycle: a mix of its values.
    """
    if not plant.inputs.steps:
        return 0
    return min(plant.file.control.horizon, _MOST_SWITCHED_PERIODS)


def whole_stages(plant: Plant, grid: Grid) -> Mask:
    """Return the stages in which a switched input keeps to its own values."""
    is_whole = grid.stages.ends < switched_periods(plant) * plant.period + resolution(plant)
    # The move that is made now is whole, however soon the next cycle comes.
    is_whole[0] = True
    return is_whole


def with_reserves(plant: Plant, situation: Situation, *, is_fine: bool = False) -> Situation:
    """Return the situation with each outage's reserve: how long after its end it is planned for.

    An actuator is counted on again after its window's overrun, but not once it is overdue. A
    grid that `is_fine` has no long stages, and needs no margin for what those get wrong.
    """
    overdue = situation.time - hand_back_time(plant)
    overrun = plant.file.control.overrun
    outages = []
    for outage in situation.outages:
        reserve = reserve_for(plant, outage, overrun)
        if is_fine:
            reserve = overrun * (outage.end - outage.start) + hand_back_time(plant)
        outages.append(replace(outage, reserve=NEVER if outage.end <= overdue else reserve))
    return replace(situation, outages=tuple(outages))


def reach(plant: Plant, situation: Situation, regime: Regime) -> float:
    """Return how many seconds a schedule has to look ahead.

    A stable plant's schedule spans the horizon and the windows that are being prepared for, with
    time to recover from them, and then the settling time. A plant that needs a region never
    settles, and its prediction would be worthless so far out. Its schedule looks a horizon or a few
    past the dead time.
    """
    horizon = plant.file.control.horizon * plant.period
    if regime.has_region:
        horizons = 1 if regime.region.contains(situation.state) else _HORIZONS_TO_ARRIVE
        return plant.timing.longest_delay + horizon * horizons
    returns = [each for each in seconds_to_returns(plant, situation) if math.isfinite(each)]
    recovered = max(returns, default=0.0) + regime.settling / 2
    return max(horizon, recovered) + regime.settling


def seconds_to_returns(plant: Plant, situation: Situation) -> list[float]:
    """Return when each actuator that is out or being prepared for is back: infinity for never."""
    horizon = plant.file.control.horizon * plant.period
    returns = [math.inf] * len(situation.failed)
    for outage in situation.outages:
        if outage.start - max(outage.lead or 0.0, horizon) <= situation.time:
            returns.append(outage.back - situation.time if outage.back < NEVER else math.inf)
    return returns


def lay_grid(
    plant: Plant, situation: Situation, regime: Regime, span: float, *, is_fine: bool = False
) -> Grid:
    """Return the grid of a schedule that looks `span` seconds ahead.

    If it `is_fine`, every period is a stage, and the plant need not have settled by the end.
    """
    periods = math.ceil(span / plant.period)
    outages = tuple(each for each in situation.outages if each.start < situation.time + span)
    turns, forecast_changes = turning_points(plant, situation, outages, periods)
    if is_fine:
        edges = np.union1d(turns, regular_cycles(plant, situation, np.arange(1, periods + 1)))
    else:
        edges = _stage_edges(plant, situation, regime, periods, turns, forecast_changes)

    regular = _regular_checks(plant, situation, edges)
    checks = np.concatenate([regular, _landings(plant, situation, outages, turns)])
    checks = np.unique(checks[checks <= edges[-1]].round(DECIMALS))
    first_start = min((each.start for each in outages), default=math.inf)
    return Grid(
        stages=with_rules(plant, situation, stages_between(plant, situation, outages, edges)),
        checks=vector(checks[1:] * plant.period),  # The first would be now.
        outages=outages,
        opening=first_start - situation.time + plant.timing.longest_delay,
    )


def _stage_edges(
    plant: Plant,
    situation: Situation,
    regime: Regime,
    periods: int,
    turns: list[float],
    forecast_changes: Array,
) -> Array:
    """Return the stages' edges, in periods from now, over that many regular `periods`.

    There is an edge at each of the calendar's `turns`, and at each period of the switched inputs.
    The last stage lasts until the plant has settled, so the schedule can be kept for good.
    """
    switched = switched_periods(plant)
    switchings = regular_cycles(plant, situation, np.arange(1, min(switched, periods - 1) + 1))
    required = sorted({*turns, *switchings.tolist()})
    settling_periods = math.floor(regime.settling / plant.period)
    last_cycle, end = regular_cycles(plant, situation, [0, periods])
    after_required = math.floor(round(required[-1] - last_cycle, DECIMALS)) + 1
    [last_move] = regular_cycles(
        plant, situation, [max(periods - settling_periods, after_required)]
    )
    affordable = int(np.clip(_MOST_MOVES // len(plant.inputs), _FEWEST_STAGES, _MOST_STAGES))
    preferred = forecast_changes[forecast_changes < last_move]
    edges = graded_edges(required, last_move, preferred, affordable + switched)
    return np.union1d(edges, [end])


def _regular_checks(plant: Plant, situation: Situation, edges: Array) -> Array:
    """Return, in periods, the stages' edges, a few times in each stage, and the near periods."""
    within_stages = np.linspace(edges[:-1], edges[1:], _CHECKS_IN_A_STAGE, endpoint=False)
    near_periods = np.arange(min(plant.file.control.horizon, _MOST_CHECKED_PERIODS))
    [last_cycle] = regular_cycles(plant, situation, [0])
    numbers = np.append((within_stages - last_cycle).round(), near_periods)
    return np.append(edges, regular_cycles(plant, situation, numbers).clip(0.0))


def _landings(
    plant: Plant, situation: Situation, outages: tuple[Outage, ...], turns: list[float]
) -> Array:
    """Return, in periods, the times at which delayed moves reach the plant.

    Such a move lands inside a period, and a peak may be just there. The times are those of the next
    few moves of any input, and of an outage's actuator at each of the calendar's `turns`. Behind a
    quick lag the peak comes a little later, so the times half-way between are added.
    """
    names = plant.inputs.names
    input_taps = [tap for tap in plant.equations.taps if tap.source < len(names)]
    delays = [tap.delay / plant.period for tap in input_taps]
    fractions = sorted({round(delay % 1, DECIMALS) for delay in delays})
    if _can_peak_within_a_period(plant):
        fractions = sorted({*fractions, *((each + 0.5) % 1 for each in fractions)})
    if len(fractions) > _MOST_CHECKS_IN_A_PERIOD:
        fractions = [n / _MOST_CHECKS_IN_A_PERIOD for n in range(_MOST_CHECKS_IN_A_PERIOD)]
    first_period = math.floor(min(delays, default=0.0))
    near = np.arange(_FINELY_CHECKED_PERIODS)
    # An input with no dead time can still meet the earlier moves that land before that.
    periods = (
        np.union1d(near, first_period + near) if plant.timing.acts_at_once else first_period + near
    )
    # The move that is made now need not be at a regular cycle.
    made_at = np.append(regular_cycles(plant, situation, periods), first_period)
    of_next_moves = np.add.outer(made_at, fractions).clip(0.0)

    going_out = {each.actuator for each in outages}
    their_delays = [
        tap.delay / plant.period for tap in input_taps if names[tap.source] in going_out
    ]
    of_turns = np.add.outer(turns, their_delays)
    of_extra_cycles = _landings_of_extra_cycles(plant, situation, input_taps, turns)
    return np.concatenate([of_next_moves.ravel(), of_turns.ravel(), of_extra_cycles])


def _landings_of_extra_cycles(
    plant: Plant, situation: Situation, taps: list[Tap], turns: list[float]
) -> Array:
    """Return, in periods, the nearest times at which moves from between regular cycles land.

    Every input may move in an extra cycle. With no check where that move lands, a schedule would
    dip past a limit there, and make up for it by the next check.
    """
    if not plant.has_extra_cycles:
        return np.zeros(0)
    [last_cycle] = regular_cycles(plant, situation, [0])
    landings = [np.zeros(0)]
    for tap in taps:
        ages = situation.past.series[tap.source].ages[1:] if situation.past else np.zeros(0)
        made_at = np.append(-ages / plant.period, turns)
        from_regular = np.abs((made_at - last_cycle + 0.5) % 1 - 0.5) * plant.period
        landings.append(made_at[from_regular > resolution(plant)] + tap.delay / plant.period)
    times = np.unique(np.concatenate(landings).round(DECIMALS))
    return times[times > 0][: _FINELY_CHECKED_PERIODS * _MOST_CHECKS_IN_A_PERIOD]


@lru_cache(maxsize=1)
def _can_peak_within_a_period(plant: Plant) -> bool:
    """Return whether a response has a lag so quick that a state can turn round between cycles."""
    hidden = slice(len(plant.visible), len(plant.states))
    slopes = plant.jacobian(plant.states.initial, plant.inputs.initial, plant.nominal)
    rates = np.abs(np.linalg.eigvals(slopes[hidden, hidden]))
    return bool((rates * _QUICK_LAG_PERIODS * plant.period > 1).any())
