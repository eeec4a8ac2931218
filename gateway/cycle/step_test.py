"""The cycle of a step test, which moves the inputs up and down to record how the plant responds.

It needs no model. Each input follows a planned pattern of signs around its home, which is where the
test found it. The moves shrink as a measured output nears a limit, and an input goes home for a
maintenance window. As in control, it writes only while it has the *lease*, or sole right to the
plant, and never to an actuator that is isolated for a crew. Each write passes the same checks
(`write/gate.py`).
"""

import contextlib
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gateway.base.errors import GatewayError, LinkError
from gateway.base.instants import from_seconds
from gateway.connections.site.site_file import Policy
from gateway.connections.store.records import Authority, Cycle, Status
from gateway.control.identification.back_off import BackOff
from gateway.control.identification.pattern import ENOUGH_MOVES, Plan
from gateway.control.solver.stages import lay_out
from gateway.cycle.calendar.lockouts import lockouts_for
from gateway.cycle.calendar.windows import WindowTracker
from gateway.cycle.journal import Journal
from gateway.cycle.ports import ForecastSource, LastingStore, Lease, PlantLink, Store
from gateway.cycle.pulse import Pulse
from gateway.cycle.read.reader import CALENDAR_PATIENCE_PERIODS
from gateway.cycle.record.positions import PositionLog
from gateway.cycle.record.recorder import LEVEL_WITHOUT_REGION, storable
from gateway.cycle.write.gate import Gate
from gateway.cycle.write.handshake import Handshake
from gateway.cycle.write.modes import Modes
from gateway.model import Array, Mask, Plant, Reading, Situation, vector

MODE = "step_test"
"""The mode and the result of a step test's cycles in the history."""
_COUNTED_SHARE = 0.3
"""The share of a full move from which a move counts. A smaller one shows too little response."""
_AT_HOME = 1e-3
"""An input within this share of its range from its home is there, which allows for rounding."""
_WINDOW_MARGIN_PERIODS = 2
"""Periods by which an input starts home early for a window: one to notice, and one to arrive."""
_GRANT_PERIODS = 0.5
"""The share of a period that a cycle may wait for the DCS to give it the loops."""
_SPARE_PERIODS = 3
"""Further periods in which an input is sent home at the end, in case some writes are lost."""


class _MoveCounter:
    """Counts each input's changes of direction. A ramp is one move, however long it takes."""

    def __init__(self, inputs: int) -> None:
        self.moves = np.zeros(inputs, dtype=int)
        self._heading = np.zeros(inputs)
        """The sign of each input's last move that counted; zero before the first."""
        self._furthest = np.full(inputs, np.nan)
        """How far each input has got in that direction."""

    def count(self, applied: Array, is_written: Mask, home: Array, spans: Array) -> None:
        """Take in one cycle's inputs. `spans` are from each input's low level to its high one."""
        furthest = np.where(np.isnan(self._furthest), home, self._furthest)
        travel = (applied - furthest) * is_written
        # The first move starts from home, which is half way between the levels.
        full_move = np.where(self._heading, spans, spans / 2)
        is_large = np.abs(travel) > _COUNTED_SHARE * full_move
        has_turned = is_large & (np.sign(travel) != self._heading)
        self.moves += has_turned
        self._heading = np.where(has_turned, np.sign(travel), self._heading)
        self._furthest = np.where(travel * self._heading > 0, applied, furthest)


class StepTest:
    """Runs a planned step test on a live plant, and records it in the history."""

    def __init__(
        self,
        plant: Plant,
        plan: Plan,
        link: PlantLink,
        store: Store,
        lease: Lease,
        policy: Policy,
        forecasts: ForecastSource | None = None,
    ) -> None:
        """The `forecasts` have the values of the disturbances that have no tag."""
        self._forecasts = forecasts
        assert isinstance(store, LastingStore)
        self._plant = plant
        self._plan = plan
        self._link = link
        self._store = store
        self._lasting: LastingStore = store
        self._journal = Journal(plant.name, store, plant.period, store.alarms)
        self._pulse = Pulse()
        self._handshake = Handshake(plant.period, policy, self._journal, lease)
        self._windows = WindowTracker(lockouts_for(plant, store, policy))
        self._gate = Gate(link, self._handshake, self._latest_out_by)
        self._untested = [name for name, size in plant.inputs.named(plan.sizes).items() if not size]
        self._modes = Modes(
            policy, link, self._journal, self._handshake, self._gate, self._untested
        )
        self._positions = PositionLog(plant, store)
        self._counter = _MoveCounter(len(plant.inputs))
        self._back_off: BackOff | None = None
        self._home = np.full(len(plant.inputs), np.nan)
        self._is_away = np.zeros(len(plant.inputs), dtype=bool)
        """Whether each input was last written with another value than its home."""
        self._travel_times = 2 * plan.sizes / plant.max_rates
        """The seconds that each input takes from one of its levels to the other."""

    @property
    def moves(self) -> Array:
        """The number of moves that each input has made."""
        return self._counter.moves

    @property
    def has_enough(self) -> bool:
        """Whether every tested input has made enough moves for a model to be identified."""
        return self._fewest_moves >= ENOUGH_MOVES

    @property
    def progress(self) -> str:
        """A sentence or two for the operator on how the test is going."""
        if self._handshake.authority is not Authority.CONTROL:
            return self._handshake.announcement
        made = f"Each input has made {self._fewest_moves} moves"
        if self.has_enough:
            text = f"{made}, which is enough."
        else:
            text = f"{made} of the {ENOUGH_MOVES} that are needed."
        back_off = self._back_off
        if back_off and back_off.culprit:
            text += f" Moves are down to {back_off.share:.0%}, for {back_off.culprit}."
        return text

    async def run(self, on_cycle: Callable[[Cycle], None]) -> None:
        """Run the whole plan. However it ends, each input that may be written is taken home."""
        try:
            while self._period_number < len(self._plan.signs):
                if record := await self.step(self._plan.signs[self._period_number]):
                    on_cycle(record)
                await self._link.next_cycle()
        finally:
            await self._go_home()

    async def step(self, signs: Array) -> Cycle | None:
        """Run one cycle that sends each input up, down or home, as its sign is 1, -1 or 0.

        There is no record if the plant cannot be reached, or if a gateway has the plant.
        """
        try:
            reading = await self._read()
            if not self._check_turn(reading):
                return None
            serviced = self._windows.out_by(reading.time)
            return await self._move(self._modes.observe(reading, serviced), signs)
        except LinkError as error:
            self._journal.watch("link", str(error))
            self._handshake.shed("the link to the plant is lost")
            return None

    @property
    def _period_number(self) -> int:
        return round(self._link.elapsed / self._plant.period)

    @property
    def _fewest_moves(self) -> int:
        return int(self.moves[self._plan.sizes > 0].min())

    async def _read(self) -> Reading:
        await self._store.refresh(CALENDAR_PATIENCE_PERIODS * self._plant.period)
        reading = await self._link.read()
        self._pulse.note(reading.standing.steady)
        self._journal.now = reading.time
        self._journal.pace = self._pulse.rate
        self._journal.watch("link", "")
        return reading

    def _check_turn(self, reading: Reading) -> bool:
        """Move the windows on, and return whether the test has the right to control."""
        standing = reading.standing
        self._windows.lockouts.look()
        self._windows.take(self._store.windows)
        ended = self._windows.advance(reading.time, standing.denied, standing.steady)
        if who := self._lasting.switched_off_by:
            raise GatewayError(f"{who} switched to shadow. Switch to control in the console first.")
        if not self._handshake.has_right(standing):
            self._handshake.stand_by()
            return False
        for window in ended:
            self._store.report(window, Status.DONE, None)
        return True

    def _latest_out_by(self, time: float) -> frozenset[str]:
        """Return what is out of service by `time`, by the calendar as it is at this instant."""
        self._windows.take(self._store.windows)
        return self._windows.out_by(time)

    async def _move(self, reading: Reading, signs: Array) -> Cycle:
        """Write the move that the signs call for, as far as it is allowed, and record the cycle."""
        forecast = self._forecasts.latest if self._forecasts else None
        disturbances = self._plant.with_untagged(reading.disturbances, forecast, reading.time)
        reading = replace(reading, disturbances=disturbances)
        known = self._plant.disturbance_vector(disturbances)
        plant = self._plant.narrowed((*self._store.limits, *reading.limits)).under(known)
        names = plant.inputs.names
        standing = reading.standing
        out = standing.denied | standing.switched_off | self._windows.out_by(reading.time)
        positions = np.where(np.isfinite(reading.setpoints), reading.setpoints, reading.readbacks)
        self._home = np.where(np.isnan(self._home), positions, self._home)

        low, high = self._plan.levels(plant, self._home)
        share = self._allowed_share(plant, reading, out)
        shares = np.where(self._must_go_home(reading.time), 0.0, share * np.abs(signs))
        wanted = self._home + shares * (np.where(signs > 0, high, low) - self._home)
        situation = Situation(
            reading.time, reading.states, known, positions, wound_up=reading.wound_up
        )
        wanted = lay_out(plant, situation, vector([plant.period])).admit(wanted)
        moving = plant.input_limits.moving
        unknown = [names[index] for index, _, source in moving if np.isnan(disturbances[source])]
        written = await self._write(plant, wanted, out.union(unknown))

        # An input that was not written is wherever the DCS has put it.
        actual = np.where(np.isfinite(reading.readbacks), reading.readbacks, positions)
        applied = plant.inputs.updated(actual, written)
        is_written = np.isin(names, list(written))
        is_away = np.abs(applied - self._home) > _AT_HOME * self._plant.input_scale
        self._is_away = np.where(is_written, is_away, self._is_away)
        self._counter.count(applied, is_written, self._home, high - low)
        return self._record(reading, wanted, applied, sorted(out.intersection(names)))

    async def _write(self, plant: Plant, wanted: Array, out: frozenset[str]) -> dict[str, float]:
        """Write the tested inputs that are in service, and return those that the DCS accepted."""
        await self._modes.engage(plant.inputs, _GRANT_PERIODS * plant.period / self._pulse.rate)
        if self._handshake.authority is not Authority.CONTROL:
            return {}
        passage = await self._gate.write(wanted, plant.inputs, out.union(self._untested))
        if passage is None:
            return {}
        await self._gate.beat(passage)
        await self._modes.request()
        return passage.written

    def _allowed_share(self, plant: Plant, reading: Reading, out: frozenset[str]) -> float:
        """Return the share of a full move that the outputs' distance from their limits allows.

        A sensor that is being serviced counts as unread, and the test then waits.
        """
        outputs = [name for name, spec in plant.specs.items() if spec.measured]
        read = plant.states.named(reading.states) | plant.disturbances.named(reading.disturbances)
        read |= dict.fromkeys(out, np.nan)
        for name, limit in plant.headrooms.items():
            if limit.variable in outputs:
                outputs.append(name)
                read[name] = limit.side * (read[limit.disturbance] - read[limit.variable])
        indexes = [plant.states.names.index(name) for name in outputs]
        limits = plant.states.picked(indexes)
        values = limits.ordered(read)
        last = self._back_off or BackOff.starting(limits, plant.state_scale[indexes], values)
        back_off = last.after(limits, values)
        self._back_off = back_off
        trouble = f"The step test waits, as {back_off.culprit} is near a limit or cannot be read."
        self._journal.watch("step test", "" if back_off.share else trouble, "warning")
        self._journal.tick(reading.standing.steady)
        return back_off.share

    def _must_go_home(self, now: float) -> Mask:
        """Return whether each input must be on its way home, to be there for a window."""
        plant = self._plant
        lead_times = self._travel_times + plant.ready_margin + _WINDOW_MARGIN_PERIODS * plant.period
        by_input = zip(plant.inputs.names, lead_times, strict=True)
        return np.array([name in self._windows.out_by(now + lead) for name, lead in by_input])

    def _record(self, reading: Reading, wanted: Array, applied: Array, out: list[str]) -> Cycle:
        """Store the cycle as a control cycle would be, though with no estimate and no profit."""
        plant = self._plant
        measured = plant.shown(reading.states) | plant.disturbances.named(reading.disturbances)
        record = Cycle(
            plant.name,
            from_seconds(reading.time),
            self._handshake.authority,
            measurements=storable(measured),
            estimates={},
            inputs=storable(plant.inputs.named(applied)),
            moves=storable(plant.inputs.named(wanted)),
            profit=None,
            mode=MODE,
            configuration=out,
            lyapunov=0.0,
            level=LEVEL_WITHOUT_REGION,
            solve_ms=0.0,
            result=MODE,
            reason=self.progress,
            checkpoint={"time": reading.time, "averaging_origin": None, "surplus": {}, "state": {}},
        )
        travel = plant.input_limits.reaching(reading.setpoints)
        readbacks = reading.with_plausible_readbacks(travel).readbacks
        return self._positions.record(record, reading.standing, plant.inputs.snapped(readbacks))

    async def _go_home(self) -> None:
        """Take every input home within its rate limit, and warn of any that did not get there."""
        plant = self._plant
        travel_periods = math.ceil(self._travel_times.max() / plant.period)
        for cycle in range(travel_periods + _SPARE_PERIODS):
            if not self._is_away.any() or self._lasting.switched_off_by:
                break
            # With no rate limit to keep, the first move need not wait for its cycle.
            if cycle > 0 or travel_periods > 0:
                await self._link.next_cycle()
            await self.step(np.zeros(len(plant.inputs)))
        for index in np.flatnonzero(self._is_away):
            text = f"{plant.inputs.names[index]} could not be put back to {self._home[index]:g}."
            self._journal.tell("step", text, "warning")
        with contextlib.suppress(LinkError):
            await self._modes.release()
        self._journal.watch("step test", "")
        self._journal.tell("authority", "Stopped.")
