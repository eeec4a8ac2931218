"""The result of a rehearsal, which is a closed-loop simulation of the plant through its windows."""

import math
from dataclasses import dataclass, field, replace
from enum import StrEnum

import numpy as np

from gateway.model import Array, Outage, Situation


class Ending(StrEnum):
    """The way in which a rehearsal ended. Only a completed rehearsal approves a window."""

    COMPLETED = "completed"
    """Every limit held, every crew was cleared in time, and the plant recovered."""
    VIOLATED = "violated"
    """A limit broke, or a crew was not told in time that it is safe to isolate."""
    INCONCLUSIVE = "inconclusive"
    """Nothing was shown either way, as when a solver gives up."""


@dataclass(frozen=True, eq=False)
class Track:
    """The plant's state at each step of a rehearsal."""

    times: Array
    """The time of each step, in seconds on the plant's clock."""
    states: Array
    """The states, with one row for each time."""
    costs: Array | None = None
    """The profit given up by each time, times seconds, where that was kept."""

    def state_at(self, time: float) -> Array:
        """Return the state at a time, interpolated linearly between steps."""
        return np.array(self.states_at(np.array([time]))[0])

    def states_at(self, times: Array) -> Array:
        """Return the states at some times, with a row for each."""
        return np.array([np.interp(times, self.times, each) for each in self.states.T]).T

    def shifted(self, seconds: float) -> "Track":
        """Return the same track, that many seconds later."""
        return replace(self, times=self.times + seconds)


@dataclass(frozen=True, eq=False)
class Rehearsal:
    """What a rehearsal has found, either so far or at its end."""

    cost: float = 0.0
    """The profit given up against normal operation, times seconds."""
    excess: float = 0.0
    """The furthest that a state went beyond a limit, as a share of its scale."""
    trouble: str = ""
    """The reason why the rehearsal was not completed, as a clause. It is empty if there is none."""
    unprepared: frozenset[Outage] = frozenset()
    """The outages that were not ready before they began."""
    ending: Ending = Ending.INCONCLUSIVE
    broken_at: float = math.inf
    """The time at which a limit first broke, or was foreseen to. It is infinite if none did."""
    hold_times: dict[Outage, float] = field(default_factory=dict)
    """The hold time of each outage that no region covers: the seconds from its start until a
    limit would break if its actuator never came back."""
    opening: Situation | None = None
    """The situation at the start of the first window, if the rehearsal got that far."""
    settled_seconds: float = 0.0
    """The length of the stretch of a window that was skipped because the plant had settled.
    A lone window could be shorter by this much, and still see the plant settle."""
    settled_loss: float = 0.0
    """The profit given up in each second of that stretch."""
    track: Track | None = None
    """The path that the plant took. There is none if the outages were refused unrehearsed."""

    def stopped(self, ending: Ending, trouble: str) -> "Rehearsal":
        """Return the result with a reason why the rehearsal cannot be completed.

        The first reason stands, except that a violation replaces a reason that proved nothing.
        """
        proves_more = ending is Ending.VIOLATED and self.ending is not Ending.VIOLATED
        if self.trouble and not proves_more:
            return self
        return replace(self, ending=ending, trouble=trouble)

    def with_shortest_hold_times(self, other: "Rehearsal") -> "Rehearsal":
        """Return the result with each hold time cut to that of another rehearsal, if shorter."""
        shorter = {
            outage: seconds
            for outage, seconds in other.hold_times.items()
            if seconds < self.hold_times.get(outage, math.inf)
        }
        return replace(self, hold_times=self.hold_times | shorter)
