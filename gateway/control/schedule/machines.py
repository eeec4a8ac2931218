"""The run times and the starts of switched machines, for many candidate schedules at once.

These are the rules of `run_rules`, as a search that goes forward in time needs them. Each table has
a row for each candidate and a column for each machine. Times are in seconds from now.
"""

from dataclasses import dataclass

import numpy as np

from gateway.control.schedule.run_rules import jitter
from gateway.model import Array, Indexes, Mask, Plant, Situation, vector
from gateway.model.past import DAY


@dataclass(frozen=True, eq=False)
class Machines:
    """What each candidate has done so far, as far as the rules look at it."""

    is_running: Mask
    free_from: Array
    """The time from which a machine may start or stop again."""
    starts: Array
    """The times of its last few starts, the latest first, along a third axis."""

    def pick(self, rows: Indexes) -> "Machines":
        """Return the machines of some candidates."""
        return Machines(self.is_running[rows], self.free_from[rows], self.starts[rows])


class MachineRules:
    """The `min_on`, `min_off` and `max_starts` of a plant whose inputs are all switched."""

    def __init__(self, plant: Plant) -> None:
        specs = list(plant.file.inputs.values())
        self._period = plant.period
        self._jitter = jitter(plant)
        self.off = vector([spec.off for spec in specs])
        self._least_run = vector([spec.min_on for spec in specs])
        self._least_rest = vector([spec.min_off for spec in specs])
        self._most_starts = vector([spec.max_starts or np.inf for spec in specs])
        self._remembered = max(spec.max_starts or 0 for spec in specs)

    def at_present(
        self, situation: Situation, positions: Array, times: Array, lower: Array, upper: Array
    ) -> Machines:
        """Return the machines as they are now, as one candidate.

        `lower` and `upper` bound the inputs in the stages that begin at the `times`. The calendar
        overrules a least time that is under way: it ends at the first stage that forbids it.
        """
        is_running = positions != self.off
        since_switch = np.full(len(positions), np.inf)
        starts = np.full((len(positions), self._remembered), -np.inf)
        if situation.past:
            for index, position in enumerate(positions):
                series = situation.past.series[index].after(position, 0.0)
                since_switch[index], ages = series.spells(self.off[index])
                latest = np.sort(ages)[: self._remembered]
                starts[index, : len(latest)] = -latest
        must_rest = (lower == self.off) & (upper == self.off)
        must_run = (self.off < lower) | (upper < self.off)
        is_forbidden = np.where(is_running, must_rest, must_run)
        overruled_at = np.where(is_forbidden, times[:, None], np.inf).min(axis=0)
        free_from = np.minimum(self._least_time(is_running) - since_switch, overruled_at)
        return Machines(is_running[None], free_from[None], starts[None])

    def allows(self, machines: Machines, will_run: Mask, time: float) -> Mask:
        """Return, as (candidate, choice), whether a choice of the machines to run may be made."""
        may_switch = machines.free_from <= time + self._jitter
        has_starts_left = self._starts_in_day(machines, time) < self._most_starts
        is_stuck = ~(may_switch & (machines.is_running | has_starts_left))
        switches = machines.is_running[:, None] != will_run
        return ~(switches & is_stuck[:, None]).any(axis=2)

    def after(self, machines: Machines, will_run: Mask, time: float) -> Machines:
        """Return the machines once each candidate has made its own choice, at a time."""
        switches = machines.is_running != will_run
        free_from = np.where(switches, time + self._least_time(will_run), machines.free_from)
        with_start = np.roll(machines.starts, 1, axis=2)
        with_start[..., :1] = time
        starts = np.where((switches & will_run)[..., None], with_start, machines.starts)
        return Machines(will_run, free_from, starts)

    def summary(self, machines: Machines, time: float) -> Indexes:
        """Return a row of whole numbers for each candidate. Equal rows have like choices ahead."""
        periods_to_wait = np.ceil((machines.free_from - time - self._jitter) / self._period)
        starts = np.where(np.isfinite(self._most_starts), self._starts_in_day(machines, time), 0)
        return np.hstack([machines.is_running, periods_to_wait.clip(0), starts]).astype(np.int64)

    def _least_time(self, is_running: Mask) -> Array:
        return np.where(is_running, self._least_run, self._least_rest)

    def _starts_in_day(self, machines: Machines, time: float) -> Indexes:
        return np.asarray((time - machines.starts < DAY - self._jitter).sum(axis=2))
