"""The control blocks of a DCS, with its habits: modes, a watchdog that counts down, and pulses.

A loop follows its remote setpoint only in the mode RCAS. A client asks for that through the loop's
target, and is given it only while the watchdog is alive. Nothing keeps the remote setpoint at the
loop's position meanwhile, so the loop jumps to whatever was last written there.
"""

import functools
import math
from enum import IntEnum

import numpy as np

from gateway.connections.site.simulator_names import WATCHDOG, on_off_inputs
from gateway.model import Array
from plant_sim.address_space import AddressSpace
from plant_sim.process import Process


class Mode(IntEnum):
    MAN = 0
    AUTO = 1
    RCAS = 3


class ControlBlocks:
    """A loop for each input, or a motor starter for one that is on or off."""

    def __init__(self, process: Process, nodes: AddressSpace) -> None:
        self._process = process
        self._nodes = nodes
        self._inputs = process.plant.inputs
        self.motors = on_off_inputs(process.plant)
        self.loops = [name for name in self._inputs.names if name not in self.motors]
        self._elapsed = 0.0
        self.rewind()
        nodes.on_write(WATCHDOG, self._reset_watchdog)
        for name in self.loops:
            nodes.on_write(f"{name}.Target", self._take_target)
        for name in self.motors:
            spec = process.plant.file.inputs[name]
            running = spec.max if spec.off == spec.min else spec.min
            nodes.on_write(f"{name}.Start", functools.partial(self._take_pulse, name, running))
            nodes.on_write(f"{name}.Stop", functools.partial(self._take_pulse, name, spec.off))

    def rewind(self) -> None:
        """Go back to the start, with a watchdog that has run out."""
        initial = self._inputs.named(self._inputs.initial)
        self._runs_out_at = -math.inf
        self._was_reset = False
        self._remote: set[str] = set()
        self._latched = {name: initial[name] for name in self.motors}
        """By motor, the value that its starter holds."""
        self.pulsed = dict(self._latched)
        """By motor, the value that the last pulse asked for, even one that was not obeyed."""

    @property
    def is_shed(self) -> bool:
        """Whether no client has the plant."""
        return not self._remote if self.loops else self._elapsed >= self._runs_out_at

    async def scan(self, elapsed: float) -> bool:
        """Bring the blocks up to a time, and return whether the watchdog was reset meanwhile."""
        self._elapsed = elapsed
        await self._show_modes()
        was_reset, self._was_reset = self._was_reset, False
        return was_reset

    def working_setpoints(self, remote_setpoints: Array) -> Array:
        """Return what each block drives its actuator to. In a local mode it holds that still."""
        held = self._inputs.named(self._process.commands)
        for name in self.motors:
            if not self._nodes.get(f"{name}.Permit"):
                self._latched[name] = held[name]
        is_remote = np.isin(self._inputs.names, list(self._remote))
        return np.where(is_remote, remote_setpoints, self._inputs.ordered(held | self._latched))

    async def _show_modes(self) -> None:
        """Work out each loop's mode. A watchdog that runs out also puts each target back."""
        left = max(self._runs_out_at - self._elapsed, 0.0)
        shown: dict[str, int] = {WATCHDOG: math.ceil(round(left, 6))}
        for name in self.loops:
            target = self._nodes.get(f"{name}.Target")
            if target not in tuple(Mode) or (target == Mode.RCAS and not shown[WATCHDOG]):
                target = shown[f"{name}.Target"] = Mode.AUTO.value
            shown[f"{name}.Mode"] = target if self._nodes.get(f"{name}.Permit") else Mode.MAN.value
        self._remote = {name for name in self.loops if shown[f"{name}.Mode"] == Mode.RCAS}
        await self._nodes.publish(shown)

    async def _reset_watchdog(self, seconds: int | None) -> None:
        self._runs_out_at = self._elapsed + (seconds or 0)
        self._was_reset = True
        await self._show_modes()

    async def _take_target(self, _: object) -> None:
        await self._show_modes()

    async def _take_pulse(self, name: str, value: float, is_true: bool | None) -> None:
        if is_true:
            self.pulsed[name] = value
            if self._nodes.get(f"{name}.Permit"):
                self._latched[name] = value
