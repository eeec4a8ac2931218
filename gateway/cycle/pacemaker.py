"""The choice of when the next cycle is made, for a plant that has extra cycles.

The *regular* cycles are a control period apart. Where that is too long for a maintenance crew to
wait, there are *extra* cycles between them, a *hand-over period* apart, in which an actuator is
given to the crew or taken back.

`gateway/model/cadence.py` has the extra cycles that follow from the windows' times, which the
simulation that judges a window makes too. A running gateway adds two kinds. While it waits for
something that a crew needs, it makes a cycle in every hand-over period, and tells the controller
so. And *news* from the calendar, such as a booking or a hand-back, calls a cycle before its time.
"""

import math
from dataclasses import replace

import numpy as np

from gateway.cycle.calendar.maintenance import MaintenanceCalendar
from gateway.cycle.ports import PlantLink, WaitingLink
from gateway.cycle.values import Observation
from gateway.model import Array, Plant, cadence


class Pacemaker:
    """Tells each cycle's controller when the next cycle will be, and then waits for that one."""

    def __init__(self, plant: Plant, link: PlantLink, calendar: MaintenanceCalendar) -> None:
        self.plant = plant
        self._link = link
        self._calendar = calendar
        self._regular_cycle: float | None = None
        self._read_at = 0.0
        """The link's elapsed seconds at the last reading, or at the last attempt at one."""
        self.step = plant.period
        """The seconds from then until the next cycle."""
        self._travel = 0.0
        """The seconds that the last move takes at the rate limits. No news calls a cycle sooner."""

    def note_reading(self, time: float) -> None:
        """Note that the plant has just been read, at this time on its own clock."""
        if not self.plant.has_extra_cycles:
            return
        self._read_at = self._link.elapsed
        self._travel = 0.0
        first_cycle = time - self._read_at
        known = self._regular_cycle
        # Only a step of the clock moves it, so that like windows go on sharing their rehearsals.
        if known is None or abs(first_cycle - known) > cadence.resolution(self.plant):
            self._regular_cycle = first_cycle

    def note_lost_link(self) -> None:
        """Note that the plant could not be read. It is tried again in a hand-over period."""
        if not self.plant.has_extra_cycles:
            return
        self._read_at = self._link.elapsed
        self._travel = 0.0
        self.step = self.plant.hand_over_period

    def with_regular_cycle(self, observation: Observation) -> Observation:
        """Return the observation with the times of this gateway's regular cycles."""
        situation = replace(observation.situation, regular_cycle=self._regular_cycle)
        return observation.with_situation(situation)

    def with_extra_cycle(self, observation: Observation) -> Observation:
        """Settle when the next cycle is made, and return the observation that says so."""
        plant = self.plant
        if not plant.has_extra_cycles:
            return observation
        situation = observation.situation
        now = situation.time
        of_sensors = [each for each in observation.windows if each not in situation.outages]
        extra = cadence.next_extra_cycle(plant, now, of_sensors, self._calendar.out_by(now))
        if observation.returning or self._calendar.keeps_a_crew_waiting(now):
            extra = min(extra, now + plant.hand_over_period)
        situation = replace(situation, extra_cycle=extra if math.isfinite(extra) else None)
        self.step = cadence.seconds_to_next_cycle(plant, situation)
        return observation.with_situation(situation)

    def note_move(self, before: Array, after: Array) -> None:
        """Note the inputs before and after this cycle's write."""
        self._travel = float((np.abs(after - before) / self.plant.max_rates).max())

    async def wait(self) -> None:
        """Return when the next cycle is due."""
        link = self._link
        if not (self.plant.has_extra_cycles and isinstance(link, WaitingLink)):
            await link.next_cycle()
            return
        soonest = self._read_at + max(self._travel, cadence.resolution(self.plant))
        await link.wait_until(self._read_at + self.step, soonest, self._calendar.has_news)
