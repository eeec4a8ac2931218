"""The run times and the starts of switched machines, for many candidate schedules at once.

These are the rules of `run_rules`, as a search that goes forward in time needs them. Each table has
a row for each candidate and a column for each machine. Times are in seconds from now.

A *bank* is some on-off machines that are interchangeable, and have the same calendar from here on.
A search chooses only how many of a bank run. Which do then follows from their starts and run times.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gateway.control.schedule.run_rules import jitter
from gateway.model import Array, Indexes, Mask, Plant, Situation, vector
from gateway.model.past import DAY

Banks = Sequence[list[int]]
"""The indexes of each bank's machines. Any other input is a bank by itself."""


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

    def allowed(
        self, machines: Machines, runs: Mask, banks: Banks, time: float
    ) -> tuple[Indexes, Indexes, Mask]:
        """Return each candidate and choice that the rules allow, with the machines that then run.

        `runs` has a row for each choice, in which a bank's count matters and not its order.
        """
        recent_starts = self._starts_in_day(machines, time)
        may_switch = machines.free_from <= time + self._jitter
        is_stuck = ~(may_switch & (machines.is_running | (recent_starts < self._most_starts)))
        will_run = np.tile(runs, (len(is_stuck), 1, 1))
        for bank in banks:
            if len(bank) > 1:
                places = _places_in_line(machines, bank, is_stuck, recent_starts)
                will_run[:, :, bank] = places[:, None] < runs[:, bank].sum(axis=1)[:, None]
        switches = machines.is_running[:, None] != will_run
        rows, columns = np.nonzero(~(switches & is_stuck[:, None]).any(axis=2))
        return rows, columns, will_run[rows, columns]

    def after(self, machines: Machines, will_run: Mask, time: float) -> Machines:
        """Return the machines once each candidate has made its own choice, at a time."""
        switches = machines.is_running != will_run
        free_from = np.where(switches, time + self._least_time(will_run), machines.free_from)
        starts = machines.starts.copy()
        if self._remembered:
            is_started = switches & will_run
            starts[is_started, 1:] = machines.starts[is_started, :-1]
            starts[is_started, 0] = time
        return Machines(will_run, free_from, starts)

    def summary(
        self, machines: Machines, banks: Banks, time: float, end: float
    ) -> tuple[Indexes, Indexes]:
        """Return how alike the candidates' choices ahead are, but for their starts, and those.

        The first is a row of whole numbers for each, which are equal if the choices are alike from
        the `time` to the search's `end`. The second grows as the day's starts are used up, and the
        faster the fewer a bank has left.
        """
        in_bank = np.zeros((len(self.off), len(banks)))
        for column, bank in enumerate(banks):
            in_bank[bank, column] = 1.0
        waits = np.ceil((machines.free_from.clip(time, end) - time - self._jitter) / self._period)
        columns = np.hstack([machines.is_running @ in_bank, waits @ in_bank])
        starts = (self._starts_in_day(machines, time) * np.isfinite(self._most_starts)) @ in_bank
        scarcity = starts**2 @ np.rint(len(self.off) / in_bank.sum(axis=0))
        return columns.astype(np.int64), scarcity.astype(np.int64)

    def _least_time(self, is_running: Mask) -> Array:
        return np.where(is_running, self._least_run, self._least_rest)

    def _starts_in_day(self, machines: Machines, time: float) -> Array:
        is_recent = machines.starts > time - DAY + self._jitter
        return np.asarray(np.einsum("cms->cm", is_recent, dtype=float))


def _places_in_line(
    machines: Machines, bank: list[int], is_stuck: Mask, recent_starts: Array
) -> Indexes:
    """Return each machine's place in its bank's line, as (candidate, machine). The first ones run.

    Those that run come first, so none is started just to stop another. The next to stop, and the
    next to start, is the one with most starts left. After that it is the one that has run or rested
    for longest, which shares the hours.
    """
    is_running = machines.is_running[:, bank]
    sign = np.where(is_running, -1, 1)
    keys = (
        sign * machines.free_from[:, bank],
        sign * recent_starts[:, bank],
        sign * (1 + is_stuck[:, bank]),
    )
    return np.asarray(np.lexsort(keys).argsort(axis=1))
