"""The stages of a stagewise search, each with all that the calendar and the forecast say of it.

A schedule's *grid* has long stages in its later part. The search takes at most a period at a time,
so its stages end at the grid's edges and at every regular cycle. A *bank* is some machines of which
only the number that run matters, and a *takeover* is the rule that a standby has to be seen to run
as another machine is handed over.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from gateway.control.schedule.billing import Billing
from gateway.control.schedule.grid import Grid
from gateway.control.schedule.machines import Banks
from gateway.control.schedule.standbys import takeovers
from gateway.control.solver.stages import rule_bounds
from gateway.control.windows.grid import DECIMALS, regular_cycles
from gateway.model import Array, Mask, Plant, Situation, middles, vector
from gateway.model.running import interchangeable_machines


@dataclass(frozen=True, eq=False)
class Stage:
    """One stage of the search. Its start is in seconds from now."""

    start: float
    seconds: float
    disturbances: Array
    banks: Banks
    choices: Array
    """The combinations of the inputs' values that are allowed, as rows. A bank's first ones run."""
    is_before_outage: bool
    across: Mask
    during: Mask
    """By takeover, whether the stage is in its hand-over, and whether it is in its window."""
    begins_billing: bool
    peak_price: float
    """What it costs to raise a demand charge's peak by one unit, in money."""


@dataclass(frozen=True, eq=False)
class Layout:
    """All the stages of one search."""

    stages: list[Stage]
    lower: Array
    upper: Array
    """The inputs' bounds, as (stage, input)."""
    standbys: Mask
    """Which inputs can stand by, as (input, takeover)."""
    billing: Billing | None

    @property
    def starts(self) -> Array:
        """The time at which each stage begins."""
        return vector([stage.start for stage in self.stages])

    @property
    def ends(self) -> Array:
        """The time at which each stage ends."""
        return vector([stage.start + stage.seconds for stage in self.stages])


def search_layout(
    plant: Plant, situation: Situation, grid: Grid, span: float, run_weights: Array | float
) -> Layout:
    """Return the stages for at most `span` seconds. `run_weights` are the costs of running."""
    edges = _edges(plant, situation, grid, span)
    durations = np.diff(edges)
    in_grid = grid.stages.ends.searchsorted(middles(durations))
    lower = grid.stages.lower[in_grid]
    upper = grid.stages.upper[in_grid]
    outlook = plant.equipment.planned_disturbances(situation, durations)
    bounds = rule_bounds(plant, situation, durations)
    billing = Billing.of(plant, situation, grid, durations)

    with_standbys = [each for each in takeovers(plant, situation, grid) if each.standbys]
    standbys = np.zeros((len(plant.inputs), len(with_standbys)), dtype=bool)
    across, during = np.zeros((2, len(durations), len(with_standbys)), dtype=bool)
    for column, takeover in enumerate(with_standbys):
        standbys[takeover.standbys, column] = True
        across[:, column] = takeover.across[in_grid]
        during[:, column] = takeover.during[in_grid]

    # Machines are of one bank from a stage on if these rows, from there on, are the same for them.
    calendar = np.stack([lower, upper, np.broadcast_to(run_weights, lower.shape)], axis=1)
    stages = []
    for index, seconds in enumerate(durations):
        banks = _banks(plant, calendar[index:])
        stages.append(
            Stage(
                start=edges[index],
                seconds=seconds,
                disturbances=outlook[index],
                banks=banks,
                choices=_choices(plant, banks, lower[index], upper[index], bounds[index]),
                is_before_outage=edges[index + 1] <= grid.opening < np.inf,
                across=across[index],
                during=during[index],
                begins_billing=bool(billing and billing.begins[index]),
                peak_price=billing.prices[billing.interval_of[index]] if billing else 0.0,
            )
        )
    return Layout(stages, lower, upper, standbys, billing)


def choice_count(plant: Plant) -> int:
    """Return how many choices a stage has when every input is free."""
    banks = _banks(plant, np.zeros((1, len(plant.inputs))))
    steps = plant.inputs.steps
    return int(np.prod([len(bank) + len(steps[bank[0]]) - 1.0 for bank in banks]))


def _edges(plant: Plant, situation: Situation, grid: Grid, span: float) -> Array:
    """Return the grid's edges and every regular cycle, for at most `span` seconds."""
    period = plant.period
    last = round(min(span, grid.edges[-1]) / period, DECIMALS)
    cycles = regular_cycles(plant, situation, np.arange(1, last + 1))
    edges = np.union1d((grid.edges / period).round(DECIMALS), cycles)
    return vector(edges[edges <= last] * period)


def _banks(plant: Plant, calendar: Array) -> Banks:
    """Return the banks. The last axis of `calendar` has what must be alike for their machines."""
    first_alike = {name: group[0] for group in interchangeable_machines(plant) for name in group}
    banks: dict[tuple[str, bytes], list[int]] = {}
    for index, name in enumerate(plant.inputs.names):
        key = first_alike.get(name, name), calendar[..., index].tobytes()
        banks.setdefault(key, []).append(index)
    return list(banks.values())


def _choices(plant: Plant, banks: Banks, lower: Array, upper: Array, bounds: Array) -> Array:
    """Return the combinations of values within the limits that break the rules least, if at all."""
    by_bank = []
    for bank in banks:
        first = bank[0]
        values = plant.inputs.steps[first]
        within = values[(lower[first] <= values) & (values <= upper[first])]
        # An actuator that is out may have been left between two of its values.
        allowed = within.tolist() or [lower[first]]
        by_bank.append(itertools.combinations_with_replacement(allowed[::-1], len(bank)))
    rows = np.array([np.concatenate(each) for each in itertools.product(*by_bank)])
    choices = rows[:, np.concatenate(banks).argsort()]
    broken = plant.rules.is_broken(choices, bounds).sum(axis=1)
    return np.array(choices[broken == broken.min()])
