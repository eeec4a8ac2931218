"""A scenario as stages of time, with the disturbances and the free inputs of each.

The run's stages are its periods, cut where an outage begins or ends. A *sequel* follows them. It
stands for the life of the plant after the run, so that the best run gains nothing by leaving its
stores empty. Its stages lengthen with distance.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from gateway.model import Array, Indexes, Mask, Outage, Plant, middles, vector
from gateway.simulation.simulate import Scenario
from gateway.simulation.strategy import Strategy
from plant_sim.script import series_of

_DECIMALS = 6
"""The decimal places of a period to which times are rounded, so that equal ones merge."""
_MOST_NEAR_STAGES = 24
"""The stages of a sequel's first horizon. They follow a day's prices hour by hour."""
_FAR_STAGES = 6
"""The stages of the rest of a sequel, which only has to use up what is in store."""


@dataclass(frozen=True, eq=False)
class Timeline:
    """The stages of a run and of its sequel. Each table has one row a stage."""

    edges: Array
    """The start of each stage, and then the end of the last, in seconds."""
    run_stages: int
    """How many of the stages belong to the run itself."""
    disturbances: Array
    """Whole disturbance vectors, with the switches of the equipment that is out."""
    imposed: Array
    """Where each input is put whatever a controller asks, or NaN where it is free."""
    held: Mask
    """Whether each input has to stay where it was in the stage before."""
    sudden: Mask
    """Whether each input is lost with no notice, and so jumps past its rate limit."""
    spending: float = 0.0
    """The cost of the services that start in the run, in profit times seconds."""

    @property
    def durations(self) -> Array:
        """The length of each stage."""
        return np.diff(self.edges)

    @property
    def duration(self) -> float:
        """The length of the run, without its sequel."""
        return float(self.edges[self.run_stages])

    def stage_at(self, times: Array) -> Indexes:
        """Return the stage in which each time lies, or -1 for a time before the run."""
        return np.searchsorted(self.edges, times, side="right") - 1


def lay_out(plant: Plant, scenario: Scenario, sequel: float) -> Timeline:
    """Return the stages of the scenario, followed by a sequel of that many seconds."""
    period = plant.period
    periods = math.ceil(round(scenario.duration / period, _DECIMALS))
    duration = periods * period
    outages = [*scenario.outages, *scenario.failures]
    cuts = vector([edge for outage in outages for edge in (outage.start, outage.end)])
    horizon = min(plant.file.control.horizon * period, sequel)
    regular = np.append(period * np.arange(periods), duration + _sequel(plant, horizon, sequel))
    edges = merged(plant, np.append(regular, cuts[cuts < regular[-1]]))
    times = middles(np.diff(edges))

    disturbances = _disturbances(plant, scenario, edges, duration, duration + horizon)
    imposed = np.full((len(times), len(plant.inputs)), np.nan)
    held = np.zeros(imposed.shape, dtype=bool)
    sudden = np.zeros(imposed.shape, dtype=bool)
    for backup in plant.idle_backups:
        imposed[:, plant.actuator_index(backup.name)] = backup.lower
    for fault in scenario.faults:
        cells = (fault.start < times) & (times < fault.end), plant.actuator_index(fault.name)
        sudden[cells] = True
        if fault.position is None:
            held[cells] = True
        else:
            imposed[cells] = fault.position
    for outage in outages:
        during = (outage.start < times) & (times < outage.end)
        for member in plant.equipment.acting(outage.actuator):
            rest = plant.equipment.offline(member)
            if member in plant.equipment.switches:
                disturbances[during, plant.equipment.switches[member]] = rest
                continue
            cells = during, plant.actuator_index(member)
            sudden[cells] = not _is_announced(scenario, outage)
            if rest is None:
                held[cells] = True
            else:
                imposed[cells] = rest
    run_stages = int(np.count_nonzero(times < duration))
    services = (plant.service_titled(each.actuator) for each in outages if each.start < duration)
    spending = plant.time_unit * sum(each.cost for each in services if each)
    return Timeline(edges, run_stages, disturbances, imposed, held, sudden, spending)


def merged(plant: Plant, times: Array) -> Array:
    """Return the times in order, with those that differ only by rounding taken as one."""
    return plant.period * np.unique(np.round(times / plant.period, _DECIMALS))


def _is_announced(scenario: Scenario, outage: Outage) -> bool:
    """Return whether there is time to bring the actuator to its rest within its rate limit."""
    is_booked = scenario.strategy is Strategy.PROACTIVE and outage in scenario.outages
    return is_booked and outage.start > 0


def _sequel(plant: Plant, horizon: float, length: float) -> Array:
    """Return the edges of a sequel's stages, from zero. Those within the horizon are even."""
    periods = round(horizon / plant.period)
    near = plant.period * np.linspace(0, periods, min(periods, _MOST_NEAR_STAGES) + 1).round()
    if length <= horizon:
        return near
    return np.append(near, np.geomspace(horizon, length, _FAR_STAGES + 1)[1:])


def _disturbances(
    plant: Plant, scenario: Scenario, edges: Array, duration: float, seen: float
) -> Array:
    """Return each stage's mean disturbances. Beyond the time `seen`, they are the run's means.

    As in the simulator, a change takes effect at the first cycle that is not before it.
    """
    starts = plant.period * np.arange(round(seen / plant.period))
    values = np.tile(plant.nominal, (len(starts), 1))
    if weather := plant.forecast(series_of(plant, scenario.changes)):
        values = np.array([weather.in_force(start, plant.nominal) for start in starts])
    rows = []
    for start, end in itertools.pairwise(edges):
        if (start + end) / 2 > seen:
            start, end = 0.0, duration
        first = math.floor(round(start / plant.period, _DECIMALS))
        last = math.ceil(round(end / plant.period, _DECIMALS))
        rows.append(values[first:last].mean(axis=0))
    return np.array(rows)
