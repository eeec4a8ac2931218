"""Make before break: a machine is stopped only once what takes over from it is seen to work.

The items of one OPC UA write are made in any order, and some may fail (Part 4, 5.10.4). A stop
cannot be undone while `min_off` runs, so it gets a write of its own, after the others.

A machine is a *switched* input, such as a pump that is on or off. Its *partners* are the inputs
that act on the same state, and so may take over from it.

Where a rule forbids the two to run together, the order is turned round: break before make.
"""

import asyncio
import time
from collections.abc import Collection
from dataclasses import dataclass

from gateway.connections.site.site_file import Policy
from gateway.control.mpc.goal import AT_REST
from gateway.control.schedule.standbys import sharing_a_state
from gateway.cycle.ports import PlantLink
from gateway.cycle.values import Observation, position_of
from gateway.cycle.write.gate import Gate, Passage
from gateway.model import Array, Plant, Reading, Variables

_LOOK_SECONDS = 0.1
"""The seconds of the wall clock between two looks at a starting machine's read-back.

It is short beside a machine's start, so that the stop follows promptly, and does not flood the DCS.
"""


@dataclass(frozen=True, eq=False)
class Delivery:
    """What came of writing one move."""

    passage: Passage
    """The setpoints that were written, and those that were refused."""
    untaken: dict[str, str]
    """By actuator, why it has not made its part of the move."""


class Sequencer:
    """The writer of moves, which puts each stop of a switched input after the starts."""

    def __init__(self, plant: Plant, policy: Policy, link: PlantLink, gate: Gate) -> None:
        self._plant = plant
        self._policy = policy
        self._link = link
        self._gate = gate
        names = plant.inputs.names
        specs = list(plant.file.inputs.values())
        self._scale = plant.inputs.named(plant.input_scale)
        self._off = {names[index]: specs[index].off for index in plant.inputs.steps}
        """By switched input, the value at which it is off."""
        self._partners = {
            names[index]: {names[other] for other in sharing_a_state(plant, index)}
            for index in plant.inputs.steps
        }
        """By switched input, the inputs that act on the same state, and so may take over."""
        self._starting_since: dict[str, float] = {}
        """Since when a stop has been waiting for each machine, on the steady clock."""
        self._cycle_began: float | None = None

    async def write(
        self,
        inputs: Array,
        limits: Variables,
        out: Collection[str],
        observation: Observation,
        patience: float,
    ) -> Delivery | None:
        """Write a move, and wait at most `patience` seconds of the wall clock for its starts.

        The first write has all of the move but the stops that have a partner. The second has each
        of those stops whose partners are seen to work. Actuators that are `out` are not written.

        The result is None if the plant is no longer this gateway's. A lost link raises `LinkError`.
        """
        wanted = limits.named(inputs)
        present = limits.named(observation.situation.positions)
        actual = limits.named(observation.actual)
        # A machine that has been told to start has not moved until its read-back says so.
        seen = present | {name: actual[name] for name in self._off}
        usable = [name for name in limits.names if name not in out]
        stops = {name for name in usable if self._is_lower(name, wanted[name], present[name])}
        moving = {name for name in usable if self._differs(name, wanted[name], seen[name])}
        # A plan may count on starting a partner later, so even its mere refusal delays a stop.
        awaited = {name: self._partners[name].intersection(usable) - stops for name in stops}
        must_stop_first = self._must_stop_first(wanted, seen, usable, observation)
        if must_stop_first:
            awaited = dict.fromkeys(moving - must_stop_first, must_stop_first)
        counted_on = set[str]().union(*awaited.values())
        delayed = {name: present[name] for name in awaited if awaited[name]}

        first = await self._gate.write(limits.ordered(wanted | delayed), limits, out)
        if first is None:
            return None
        starts = {
            name: first.written[name]
            for name in counted_on & first.written.keys()
            if name in must_stop_first or self._is_lower(name, seen[name], first.written[name])
        }
        idle = await self._still_idle(starts, patience)
        failing = idle | first.refused.keys()

        passage = first
        may_follow = {name for name in delayed if awaited[name].isdisjoint(failing)}
        if may_follow:
            second = await self._gate.write(inputs, limits, set(limits.names) - may_follow)
            passage = first.followed_by(second) if second else first

        untaken = {
            name: f"its setpoint was refused ({why})"
            for name, why in passage.refused.items()
            if name in moving | counted_on
        }
        overdue = self._overdue(idle, observation.reading.standing.steady)
        unseen = f"it is not seen to {'stop' if must_stop_first else 'run'}"
        return Delivery(passage, untaken | dict.fromkeys(overdue, unseen))

    def _must_stop_first(
        self,
        wanted: dict[str, float],
        seen: dict[str, float],
        usable: Collection[str],
        observation: Observation,
    ) -> set[str]:
        """Return the machines that stop, if the rest of the move would break a rule as they run."""
        plant = self._plant
        stopping = {name for name in usable if self._is_lower(name, wanted[name], seen[name])}
        if not (plant.rules and stopping):
            return set()
        meanwhile = plant.inputs.ordered(wanted | {name: seen[name] for name in stopping})
        is_broken = plant.rules.broken_by(meanwhile, observation.situation.disturbances)
        return stopping if is_broken else set()

    async def _still_idle(self, starts: dict[str, float], patience: float) -> set[str]:
        """Wait for starting machines to show their setpoints, and return those that do not."""
        deadline = time.monotonic() + patience
        idle = set(starts)
        while idle:
            reading = await self._link.read()
            idle = {name for name in idle if not self._shows(reading, name, starts[name])}
            if not idle or time.monotonic() + _LOOK_SECONDS > deadline:
                break
            await asyncio.sleep(_LOOK_SECONDS)
        return idle

    def _shows(self, reading: Reading, name: str, setpoint: float) -> bool:
        """Return whether a reading has an actuator at a setpoint. A bad read-back does not."""
        gap = abs(position_of(self._plant, reading, name) - setpoint)
        return gap <= self._policy.follow_tolerance * self._scale[name]

    def _overdue(self, idle: set[str], now: float) -> list[str]:
        """Return the idle machines that have had the policy's `start_time` to show that they run.

        The wait within the present cycle counts as half a hand-over period, which is the time
        between cycles while an actuator is being handed to a crew.
        """
        starting = {name: self._starting_since.get(name, now) for name in sorted(idle)}
        # A second write of the same cycle leaves out the machines that the first was waiting for.
        earlier = self._starting_since if now == self._cycle_began else {}
        self._starting_since = earlier | starting
        self._cycle_began = now
        latest = now + self._plant.hand_over_period / 2 - self._policy.start_time
        return [name for name, since in starting.items() if since <= latest]

    def _is_lower(self, name: str, value: float, other: float) -> bool:
        """Return whether an input is a switched one, and `value` is nearer to off than `other`."""
        off = self._off.get(name)
        return off is not None and abs(value - off) < abs(other - off)

    def _differs(self, name: str, value: float, other: float) -> bool:
        return abs(value - other) > AT_REST * self._scale[name]
