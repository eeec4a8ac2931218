"""What the maintenance windows mean for a cycle: what is out of service, and what is coming.

The tracker knows which windows are open, and which are *isolated*, so that a crew may be at work. A
*lockout* is one thing that such an isolation keeps out. A window's *verdict* says whether it is
safe, and has its plan: the *rest* at which its actuator is left, and the *lead time* for which the
plant prepares. This module puts the windows and their plans together as plain values.
"""

from dataclasses import replace

import numpy as np

from gateway.connections.store.records import Window
from gateway.cycle.calendar.verdicts import BackgroundVerdicts
from gateway.cycle.calendar.windows import WindowTracker
from gateway.cycle.ports import Store
from gateway.cycle.values import CalendarView, Observation, outages_among
from gateway.model import Outage, Plant, Reading


class Agenda:
    """Moves the windows on with each reading, and gives them to the cycle with their plans."""

    def __init__(
        self, plant: Plant, store: Store, tracker: WindowTracker, verdicts: BackgroundVerdicts
    ) -> None:
        self._plant = plant
        self._store = store
        self._tracker = tracker
        self._verdicts = verdicts

    def advance(self, reading: Reading) -> tuple[CalendarView, list[Window]]:
        """Move on to a reading's time. Return the view there, and the windows that have ended."""
        tracker = self._tracker
        tracker.lockouts.look()
        tracker.take(self._store.windows)
        ended = tracker.advance(reading.time, self._absent(reading), reading.standing.steady)
        lockouts = tracker.lockouts.by_key.values()
        begun = [each.name for each in lockouts if each.isolation.begun]
        view = CalendarView(
            serviced=tracker.out_by(reading.time),
            bypassed=tuple(sorted(tracker.lockouts.with_members(begun))),
            windows=self._in_view(reading.time),
            ended=tuple(ended),
        )
        return view, ended

    def with_latest_plans(self, observation: Observation) -> Observation:
        """Return the observation with the rests and lead times of the verdicts as they are now."""
        situation = observation.situation
        windows = (*observation.just_over, *self._in_view(situation.time))
        situation = replace(situation, outages=outages_among(self._plant, windows))
        return replace(observation, situation=situation, windows=windows)

    def out_by(self, time: float) -> frozenset[str]:
        """Return what is out of service by `time`, by the calendar as it is at this instant."""
        self._tracker.take(self._store.windows)
        return self._tracker.out_by(time)

    def _absent(self, reading: Reading) -> frozenset[str]:
        """Return what shows no sign of being back: it has no permit, or gives no value."""
        states = self._plant.states.named(reading.states)
        silent = [name for name, value in states.items() if np.isnan(value)]
        absent = reading.standing.denied.union(silent)
        equipment = self._plant.equipment.takes
        return absent.union(name for name, takes in equipment.items() if absent & set(takes))

    def _in_view(self, now: float) -> tuple[Outage, ...]:
        """Return an outage for each input, sensor and switch that the near windows take out."""
        outages = []
        for window in self._tracker.relevant:
            lockout = self._tracker.lockout_of(window)
            for outage in self._verdicts.parts(window.outage):
                if lockout:
                    if outage.rest is None:
                        outage = replace(outage, rest=lockout.isolation.rest_of(outage.actuator))
                    # It is under way, even if no verdict says yet that its time has come.
                    outage = outage.taken_at(now, self._plant.period)
                outages.append(outage)
        return tuple(outages)
