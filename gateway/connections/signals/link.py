"""The plant behind a site's tags, as the cycle sees it, whichever protocol serves them."""

import asyncio
import contextlib
import logging
import math
import time
from collections.abc import AsyncIterator, Callable, Collection, Iterator, Mapping
from dataclasses import replace

from gateway.base.errors import LinkError, SwitchoverError
from gateway.connections.opcua.numbers import number_of, to_model, to_tag
from gateway.connections.signals.cautions import (
    ruleless_conditions,
    swapped_requests,
    watchdog_cautions,
)
from gateway.connections.signals.connection import Connection
from gateway.connections.signals.freshness import Freshness
from gateway.connections.signals.heartbeat import heartbeat_of
from gateway.connections.signals.judging import ANOTHER_MODE, Judgement, judge
from gateway.connections.signals.limit_tags import LimitTags
from gateway.connections.signals.pacing import Pacer, TagPacer
from gateway.connections.signals.pulses import Pulses
from gateway.connections.signals.writing import write_points
from gateway.connections.site.roles import Role, key_of
from gateway.connections.site.site import Site
from gateway.model import Array, Reading, Standing, Trouble, Variables, vector
from gateway.model.reading import Command, Handshakes

log = logging.getLogger(__name__)

_WRITE_LATENCY = 0.05
"""The least time, in our seconds, that a write is assumed to take to arrive."""
_WINDUP: dict[float, tuple[int, ...]] = {1: (-1,), -1: (-1,), 2: (1,), 3: (-1, 1)}
"""The directions in which the tag cannot move."""
_BEFORE_A_WRITE = (Role.CLOCK, Role.PERMIT, Role.ENABLED, Role.HEARTBEAT)
_UNSEEN_BY_THE_CYCLE = (Role.READBACK, Role.PERMIT, Role.LOW, Role.HIGH, Role.ENABLED, Role.WINDUP)
"""The roles in which a bad tag would raise no alarm, unless the link tells of it."""


class SiteLink:
    """Reads and writes a plant in the model's names and units, and keeps the time of its cycles."""

    def __init__(
        self, site: Site, *, writing: bool, clock: Callable[[], float] | None = None
    ) -> None:
        """A `clock` gives the plant's time, in place of the site's clock tag or the wall clock."""
        self._site, self._plant, self._clock = site, site.plant, clock
        self._connection = Connection(site, writing=writing)
        self._pacer = (TagPacer if site.clock or clock else Pacer)(site.plant.period)
        self._freshness, self._limit_tags = Freshness.of(site), LimitTags(site)
        self._heartbeat, self._pulses = heartbeat_of(site), Pulses(site, self._connection)
        self.handshakes = Handshakes(
            by_request=frozenset(name for name, tag in site.tags.items() if tag.request),
            tracked=frozenset(name for name, tag in site.tags.items() if tag.track),
            watchdog=self._heartbeat.watchdog if site.heartbeat else math.inf,
        )
        self._with_modes = frozenset(name for name, tag in site.tags.items() if tag.has_modes)
        self._blind_seconds = 0.0
        self._denied: frozenset[str] = frozenset()
        self._read_at = (math.nan, math.nan)
        """The last reading, on the steady clock and on ours."""
        self._read_from = site.endpoint
        """The server that gave the last reading."""

    async def __aenter__(self) -> "SiteLink":
        await self._connection.open()
        self._read_from = self.endpoint
        for warning in (
            *ruleless_conditions(self._connection.points),
            *watchdog_cautions(self._site),
            *swapped_requests(self._site),
        ):
            log.warning("%s", warning)
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._connection.close()

    def allow_writing(self) -> None:
        self._connection.allow_writing()

    def check(self, site: Site) -> None:
        """Raise `BadInputError` if the tags could not serve another version of the plant file."""
        self._connection.check(site)

    def adopt(self, site: Site) -> None:
        """Go by another version of the plant file, which has the same tags."""
        self._site, self._plant = site, site.plant
        self._connection.site = self._limit_tags.site = self._pulses.site = site

    @property
    def is_up(self) -> bool:
        return self._connection.is_up

    @property
    def endpoint(self) -> str:
        """The server that is in use."""
        return self._connection.endpoint

    @property
    def elapsed(self) -> float:
        return self._pacer.elapsed + self._blind_seconds

    async def next_cycle(self) -> None:
        try:
            await self._pacer.wait(self._read_clock)
        except LinkError:
            await self._wait_blindly(self._plant.period)

    async def wait_until(self, due: float, soonest: float, has_news: Callable[[], bool]) -> None:
        """Wait for a cycle that need not be regular. Permits are read each hand-over period."""
        pacer = self._pacer
        between_looks = self._plant.hand_over_period
        # The pacer does not count the time for which the clock could not be heard.
        due -= self._blind_seconds
        try:
            await pacer.wait_until(min(soonest, due), self._read_clock, lambda: False)
            while (look_at := pacer.elapsed + between_looks) < due - between_looks:
                await pacer.wait_until(look_at, self._read_clock, has_news)
                if has_news() or await self._has_permit_changed():
                    return
            await pacer.wait_until(due, self._read_clock, has_news)
        except LinkError:
            await self._wait_blindly(between_looks)

    async def _has_permit_changed(self) -> bool:
        """Return whether one has since the last reading. A link that is down may yet come back."""
        try:
            return (await self._look()).denied != self._denied
        except LinkError:
            return False

    async def _wait_blindly(self, seconds: float) -> None:
        """Let up to that many of the plant's seconds pass, while its clock cannot be heard."""
        nap = min(seconds / self._pacer.rate, 0.5)
        await asyncio.sleep(nap)
        self._blind_seconds += nap * self._pacer.rate

    async def read(self) -> Reading:
        plant, connection = self._plant, self._connection
        samples, _ = await connection.read_points(tuple(Role), vouched=True)
        stale, unchanged = self._freshness.review(self._site, samples, connection.server_time)
        seen = judge(self._site, samples, stale)
        standing = self._standing(seen)
        self._denied = standing.denied
        self._pacer.start()
        self._blind_seconds, self._read_at = 0.0, (standing.steady, time.monotonic())
        crossings = self._limit_tags.observe(seen.values)
        troubles = tuple(self._troubles(seen, crossings, standing))
        self._read_from = self.endpoint
        readbacks = self._in_model_units(seen, plant.inputs, Role.READBACK)
        return Reading(
            standing=standing,
            states=self._in_model_units(seen, plant.states, Role.MEASUREMENT),
            disturbances=self._in_model_units(seen, plant.disturbances, Role.MEASUREMENT),
            setpoints=self._setpoints_in_force(seen, readbacks, standing.local),
            readbacks=readbacks,
            faults={
                key_of(name, role).partition(".")[2]: fault
                for (name, role), fault in seen.faults.items()
            },
            unchanged=unchanged,
            limits=self._limit_tags.limits,
            wound_up=tuple(self._wound_up(seen)),
            troubles=troubles,
        )

    def _setpoints_in_force(
        self, seen: Judgement, readbacks: Array, local: frozenset[str]
    ) -> Array:
        """Return the setpoints. A loop in local mode ignores ours, so its read-back stands in."""
        inputs = self._plant.inputs
        setpoints = inputs.named(self._in_model_units(seen, inputs, Role.SETPOINT))
        setpoints |= {name: self._pulses.setpoint(name) for name in self._pulses.lengths}
        for name, position in inputs.named(readbacks).items():
            if name in local and math.isfinite(position):
                setpoints[name] = position
        return inputs.ordered(setpoints)

    async def standing(self) -> Standing:
        async with self._noticing_switchover():
            return await self._look()

    async def _look(self) -> Standing:
        before, began = self._connection.points, time.monotonic()
        samples, _ = await self._connection.read_points(
            _BEFORE_A_WRITE, names=self._with_modes, vouched=True
        )
        if self._connection.points is not before and time.monotonic() - began > self._plant.period:
            raise LinkError("The link was lost for over a period, so the move is too old to write.")
        standing, now = self._standing(judge(self._site, samples)), time.monotonic()
        # By how fast the plant's clock has gone in this cycle: a simulator's may be waiting for us.
        passed, waited = standing.steady - self._read_at[0], now - self._read_at[1]
        return replace(standing, round_trip=passed * (now - began) / waited if waited > 0 else 0.0)

    async def write(
        self, setpoints: Mapping[str, float], limits: Variables
    ) -> tuple[dict[str, float], dict[str, str]]:
        sending, written, refused = [], {}, {}
        for point in self._connection.points_in(Role.SETPOINT):
            if point.name in setpoints and (kind := point.selected_kind):
                tag, index = self._site.tags[point.name], limits.names.index(point.name)
                raw = to_tag(
                    tag, kind, setpoints[point.name], limits.lower[index], limits.upper[index]
                )
                if raw is None:
                    refused[point.name] = f"no {kind.name} near it is within the limits"
                else:
                    sending.append((point, raw))
                    written[point.name] = to_model(tag, raw)
        motors = {name: setpoints[name] for name in self._pulses.lengths if name in setpoints}
        async with self._noticing_switchover():
            answers = await write_points(self._connection, sending)
            refused |= {name: why for name, why in zip(written, answers, strict=True) if why}
            refused |= await self._pulses.switch(motors) if motors else {}
        return {name: v for name, v in (written | motors).items() if name not in refused}, refused

    async def command(self, command: Command, names: Collection[str]) -> dict[str, str]:
        """Give some actuators a command, and return why any refused it."""
        async with self._noticing_switchover():
            if command is Command.END_PULSE:
                return await self._pulses.finish(names)
            sending = []
            for point in self._connection.points_in(Role.REQUEST):
                if point.name in names and (request := self._site.tags[point.name].request):
                    mode = request.take if command is Command.TAKE else request.release
                    sending += [] if mode is None else [(point, mode)]
            answers = await write_points(self._connection, sending)
        return {point.name: why for (point, _), why in zip(sending, answers, strict=True) if why}

    async def beat(self, last: float | None) -> float | None:
        for point in self._connection.points_in(Role.HEARTBEAT):
            value, count = self._heartbeat.beat(point, last)
            async with self._noticing_switchover():
                [refusal] = await write_points(self._connection, [(point, value)])
            if refusal:
                raise LinkError(f"The server refused the heartbeat ({refusal}).")
            return count
        return None

    @contextlib.asynccontextmanager
    async def _noticing_switchover(self) -> AsyncIterator[None]:
        """Turn a lost link into a `SwitchoverError`, if the server's partner answers at once."""
        try:
            yield
        except LinkError as error:
            if self._connection.is_redundant:
                await self._connection.restore()
                if self.endpoint != self._read_from:
                    raise SwitchoverError(str(error)) from error
            raise

    async def _read_clock(self) -> None:
        if self._clock:
            self._hear_clock(self._clock())
            return
        [(_, data)], _ = await self._connection.read_points([Role.CLOCK])
        self._hear_clock(number_of(data))

    def _hear_clock(self, plant_time: float) -> None:
        if math.isnan(plant_time):
            raise LinkError("The plant's clock tag has no good value.")
        self._pacer.observe(plant_time)

    def _standing(self, seen: Judgement) -> Standing:
        """Take in a look at the clock, the permits, the modes and the heartbeat."""
        values, inputs = seen.values, self._plant.inputs.names
        now = self._clock() if self._clock else values.get(("", Role.CLOCK), time.time())
        self._hear_clock(now)

        def lacking(role: Role) -> frozenset[str]:
            return frozenset(n for n in inputs if (n, role) in values and not seen.is_true(n, role))

        denied, switched_off = lacking(Role.PERMIT), lacking(Role.ENABLED)
        self._pulses.observe(seen, denied | switched_off)
        heartbeat = values.get(("", Role.HEARTBEAT), math.nan)
        latency = min(_WRITE_LATENCY * self._pacer.rate, self._plant.hand_over_period / 4)
        return Standing(
            time=now,
            steady=self._pacer.steady(),
            # The end of a pulse is a write too, and must also come before a window begins.
            latency=latency + max(self._pulses.lengths.values(), default=0.0),
            denied=denied,
            switched_off=switched_off,
            heartbeat=None if math.isnan(heartbeat) else self._heartbeat.count(heartbeat),
            local=frozenset(n for n in self._with_modes if values.get((n, Role.PERMIT)) == 0),
            requested=frozenset(n for n in self._with_modes if seen.is_true(n, Role.REQUEST)),
            overruled=frozenset(
                n for n in self._with_modes if values.get((n, Role.REQUEST)) == ANOTHER_MODE
            ),
            positions=tuple(
                (name, to_model(self._site.tags[name], values[name, Role.READBACK]))
                for name in self.handshakes.tracked
            ),
            pulsing=frozenset(self._pulses.unfinished),
        )

    def _wound_up(self, seen: Judgement) -> Iterator[tuple[str, float]]:
        for name in self._plant.inputs.names:
            for direction in _WINDUP.get(seen.values.get((name, Role.WINDUP), 0.0), ()):
                yield name, direction * math.copysign(1.0, self._site.tags[name].scale)

    def _in_model_units(self, seen: Judgement, variables: Variables, role: Role) -> Array:
        tags, values = self._site.tags, seen.values
        return vector(
            [
                to_model(tags[name], values[name, role]) if (name, role) in values else math.nan
                for name in variables.names
            ]
        )

    def _troubles(
        self, seen: Judgement, crossings: Mapping[str, str], standing: Standing
    ) -> Iterator[Trouble]:
        """Yield the troubles with tags and servers that the cycle cannot see for itself.

        The read-back of an isolated actuator may well be dark, and that is no trouble.
        """
        for point in self._connection.points_in(*_UNSEEN_BY_THE_CYCLE):
            dark = point.role is Role.READBACK and point.name in standing.denied
            fault = "" if dark else seen.faults.get((point.name, point.role), "")
            text = fault and f"The {point.role} tag of {point.name} is not used: it is {fault}."
            yield Trouble(f"tag {point.name}.{point.role}", text)
        for name in self._pulses.lengths:
            # An isolated motor gets no write, so there a person has to end it.
            text = f"A start or stop command of {name} may still be true. If this stays, reset it."
            yield Trouble(f"pulse of {name}", text if name in standing.pulsing else "", "alarm")
        for name, crossing in crossings.items():
            yield Trouble(f"limit tags of {name}", crossing, "alarm")
        for expiry in self._connection.expiries:
            yield Trouble(f"certificate of {expiry.owner}", expiry.warning())
        if self._connection.is_redundant:
            news = f"Switched from {self._read_from} to its partner, {self.endpoint}."
            yield Trouble("server", news if self.endpoint != self._read_from else "")
