"""Motors, which have a start command, a stop command and a running contact, and no setpoint.

A command is a *pulse*: it is set true, held for long enough for a PLC's scan, and set false again.
To the cycle a motor has a setpoint like any other input. That is what it was last told, or, where
that is not known, what its read-back shows.
"""

import asyncio
import contextlib
import math
from collections.abc import Collection, Mapping

from gateway.base.errors import LinkError
from gateway.connections.opcua.numbers import to_model
from gateway.connections.signals.connection import Connection
from gateway.connections.signals.judging import Judgement
from gateway.connections.signals.points import Point
from gateway.connections.signals.writing import write_points
from gateway.connections.site.roles import Role
from gateway.connections.site.site import Site

_USUAL_SECONDS = 0.5
"""A pulse's length, unless the site file gives one. It spans several scans of any usual PLC."""
_MOST_OF_A_CYCLE = 0.25
"""The usual pulse is shortened to this share of the time between cycles, which wait for it."""
_COMMANDS = (Role.START, Role.STOP)


class Pulses:
    """Starts and stops a site's motors."""

    def __init__(self, site: Site, connection: Connection) -> None:
        self.site = site
        self._connection = connection
        usual = min(_USUAL_SECONDS, _MOST_OF_A_CYCLE * site.plant.hand_over_period)
        self.lengths = {name: tag.pulse or usual for name, tag in site.tags.items() if tag.start}
        """By motor, the seconds that a pulse takes."""
        self.unfinished: set[str] = set()
        """The motors with a command that this gateway may have left true."""
        self._told_to_run: dict[str, bool] = {}
        self._seen = Judgement({}, {})

    def observe(self, seen: Judgement, not_ours: Collection[str]) -> None:
        """Take in a look at the motors. Those that are `not_ours` may be switched by others."""
        self._seen = seen
        self.unfinished -= {
            name
            for name in self.unfinished
            if all(seen.values.get((name, command)) == 0 for command in _COMMANDS)
        }
        for name in not_ours:
            self._told_to_run.pop(name, None)

    def setpoint(self, name: str) -> float:
        """Return the value that a motor is heading for in the model's units, or NaN if unknown."""
        to_run = self._told_to_run.get(name, self._is_running(name))
        if self._seen.is_true(name, Role.START):
            to_run = True
        return math.nan if to_run is None else self._levels(name)[to_run]

    async def switch(self, setpoints: Mapping[str, float]) -> dict[str, str]:
        """Pulse the motors that need it to reach their setpoints, and return why any refused.

        If the link is lost meanwhile, nothing is assumed, and the next read-back settles it.
        """
        held = [name for name in setpoints if any(self._seen.is_true(name, c) for c in _COMMANDS)]
        refused = await self.finish(held)
        wanted = {
            name: self._is_nearer_on(name, value)
            for name, value in setpoints.items()
            if name not in refused
        }
        commands = [
            self._point(name, Role.START if to_run else Role.STOP)
            for name, to_run in wanted.items()
            if self._needs_pulse(name, to_run)
        ]
        before = {point.name: self._told_to_run.pop(point.name, None) for point in commands}
        refused |= await self._pulse(commands)
        for name, to_run in wanted.items():
            told = before.get(name) if name in refused else to_run
            if told is not None:
                self._told_to_run[name] = told
        return refused

    async def finish(self, names: Collection[str]) -> dict[str, str]:
        """Set both commands of some motors false, and return why any refused."""
        return await self._lower([self._point(name, role) for name in names for role in _COMMANDS])

    def _needs_pulse(self, name: str, to_run: bool) -> bool:
        """Return whether to pulse. A stop is repeated until it shows, but a start never is.

        A motor that was started and does not run may have tripped, and must not be tried again.
        """
        is_running = self._is_running(name)
        was_told_to_run = self._told_to_run.get(name)
        if to_run:
            return not (is_running or was_told_to_run)
        return bool(is_running or was_told_to_run) or (is_running is was_told_to_run is None)

    async def _pulse(self, commands: list[Point]) -> dict[str, str]:
        if not commands:
            return {}
        self.unfinished.update(point.name for point in commands)
        try:
            answers = await write_points(self._connection, [(point, True) for point in commands])
            await asyncio.sleep(max(self.lengths[point.name] for point in commands))
        except asyncio.CancelledError:
            # A gateway that is stopping must not leave a command standing.
            with contextlib.suppress(LinkError):
                await self._lower(commands)
            raise
        refused = {point.name: why for point, why in zip(commands, answers, strict=True) if why}
        self.unfinished -= refused.keys()
        await self._lower([point for point in commands if point.name not in refused])
        return refused

    async def _lower(self, commands: list[Point]) -> dict[str, str]:
        answers = await write_points(self._connection, [(point, False) for point in commands])
        refused = {point.name: why for point, why in zip(commands, answers, strict=True) if why}
        self.unfinished -= {point.name for point in commands} - refused.keys()
        return refused

    def _is_running(self, name: str) -> bool | None:
        """Return what a motor's read-back shows, or None if that is bad."""
        raw = self._seen.values.get((name, Role.READBACK), math.nan)
        if math.isnan(raw):
            return None
        return self._is_nearer_on(name, to_model(self.site.tags[name], raw))

    def _is_nearer_on(self, name: str, value: float) -> bool:
        off, on = self._levels(name)
        return bool(abs(value - on) < abs(value - off))

    def _levels(self, name: str) -> tuple[float, float]:
        """Return a motor's values when it is off and when it is on."""
        spec = self.site.plant.file.inputs[name]
        return spec.off, spec.max if spec.off == spec.min else spec.min

    def _point(self, name: str, role: Role) -> Point:
        return next(point for point in self._connection.points_in(role) if point.name == name)
