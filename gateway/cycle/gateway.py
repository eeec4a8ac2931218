"""The cycle: read, estimate, calendar, services, decide, write, record.

`Gateway.step` runs the seven stages in order. Each stage is a package beside this file, and knows
nothing of the others: `Gateway` hands each one the values (`values.py`) that the earlier ones gave.
`lempc run`, `test` and `simulate` are all this cycle, put together from different `Parts`.

The *target* is where the maintenance calendar wants the plant: usually a *regime*, which is the
best steady state and any stability region for the actuators in service. A gateway in *shadow*
decides but writes nothing, and one that *stands by* waits for another to give up the plant. To
*shed* is to leave the loops to the DCS.
"""

import asyncio
import contextlib
import math
import time
from collections.abc import Callable

from gateway.base.errors import LinkError
from gateway.connections.store.records import Authority, Cycle
from gateway.control.design.design import Regime
from gateway.control.mpc.decision import Decision, Memory
from gateway.cycle.calendar.maintenance import MaintenanceCalendar
from gateway.cycle.change_over import (
    carried_checkpoint,
    carried_memory,
    carried_observation,
    has_same_layout,
    has_same_model,
    work_left,
)
from gateway.cycle.decide.adaptation import Adaptation
from gateway.cycle.decide.moves import decide_move
from gateway.cycle.decide.targets import TargetSelector
from gateway.cycle.estimate.estimator import Estimator
from gateway.cycle.journal import Journal
from gateway.cycle.pacemaker import Pacemaker
from gateway.cycle.parts import Parts
from gateway.cycle.ports import LastingStore
from gateway.cycle.read.clock import ClockWatch
from gateway.cycle.read.reader import ChangeWatch, Reader
from gateway.cycle.record.recorder import Recorder
from gateway.cycle.services.stage import Services
from gateway.cycle.snapshot import Snapshot
from gateway.cycle.values import Applied, CalendarView, Move, Observation, Target
from gateway.cycle.write.gate import Gate
from gateway.cycle.write.handshake import Handshake
from gateway.cycle.write.output import Decide, Output
from gateway.cycle.write.shedding import OrderlyShed
from gateway.model import Limits, Plant, Reading, Standing

_ROUNDING_PERIODS = 1e-6
"""The share of a period by which rounding may leave the elapsed time short of a run's end."""


class Gateway:
    """Runs the control cycle of one plant, and carries the controller's memory between cycles."""

    def __init__(self, plant: Plant, parts: Parts) -> None:
        self._plant = plant
        self._parts = parts
        self._lasting = parts.store if isinstance(parts.store, LastingStore) else None
        inherited_alarms = self._lasting.alarms if self._lasting else None
        self.journal = Journal(
            plant.name, parts.store, plant.period, inherited_alarms, parts.notify
        )
        self.handshake = Handshake(plant.period, parts.policy, self.journal, parts.lease)
        self._build_stages(plant, parts, self.journal, self.handshake)
        self.between_cycles = asyncio.Lock()
        """Whoever holds this finds no cycle half done, and holds up the next."""

        self._memory: Memory | None = None
        """What the controller carries between steps. None until this gateway has its turn."""
        self._last_move: Move | None = None
        self._last_record: Cycle | None = None
        self._last_observation: Observation | None = None
        self._limits: Limits = ()
        self._typed_limits: Limits = ()
        self._standing: Standing | None = None

    def _build_stages(
        self, plant: Plant, parts: Parts, journal: Journal, handshake: Handshake
    ) -> None:
        self._clock = ClockWatch(
            plant.period, journal, handshake, runs_in_real_time=parts.runs_in_real_time
        )
        self._build_model_stages(plant, parts, journal)
        self._changes = ChangeWatch(plant, parts.store, journal)
        self._calendar = MaintenanceCalendar(
            plant,
            parts.policy,
            parts.store,
            journal,
            handshake,
            parts.verdicts,
            dispensable=parts.dispensable,
            forecasts=parts.forecasts,
            is_waited_for=parts.catch_up is not None,
        )
        self.pacemaker = Pacemaker(plant, parts.link, self._calendar)
        self._output = Output(
            plant,
            parts.policy,
            parts.link,
            journal,
            handshake,
            Gate(parts.link, handshake, self._calendar.out_by),
            is_live=parts.live,
            is_waited_for=parts.catch_up is not None,
        )
        self._recorder = Recorder(plant, parts.store, journal)

    def _build_model_stages(self, plant: Plant, parts: Parts, journal: Journal) -> None:
        """Build the stages that are made anew for each version of the plant file."""
        estimator = Estimator(
            plant,
            parts.policy,
            parts.store,
            journal,
            parts.controller,
            dispensable=parts.dispensable,
            forecasts=parts.forecasts,
            bumpless=parts.live,
            zone=parts.zone,
        )
        adaptation = Adaptation(plant, journal, parts.designs, parts.planner, parts.forecasts)
        targets = TargetSelector(
            plant, journal, parts.designs, parts.planner, designs_ahead=parts.live
        )
        self._estimator = estimator
        self._adaptation = adaptation
        self._targets = targets
        self.recovery = adaptation.recovery
        self._reader = Reader(plant, parts.link, parts.store, journal, self._clock, parts.catch_up)
        self.services = Services(plant, parts.store, journal, parts.planner)

    @property
    def parts(self) -> Parts:
        """What the gateway is put together from, for the version of the plant file in force."""
        return self._parts

    def get_ready(self, plant: Plant, parts: Parts) -> str:
        """Have another version of the plant file designed and judged for the plant as it is now.

        It never waits. Call it again until it returns no text, which says what is still to do.
        """
        if self._last_observation is None:
            return "Waiting for a reading of the plant"
        seen = carried_observation(self._plant, plant, self._last_observation)
        return work_left(plant, parts, self._parts, seen, self._calendar.booked)

    def adopt(self, plant: Plant, parts: Parts) -> None:
        """Run the next cycle by another version of the plant file, whose `parts` are ready."""
        old = self._plant
        estimator = self._estimator
        targets = self._targets
        services = self.services
        observation = self._last_observation
        assert observation is not None
        saved = carried_checkpoint(old, plant, observation)
        self._build_model_stages(plant, parts, self.journal)
        self._plant = self.pacemaker.plant = plant
        self._parts = parts
        self._estimator.carry_on_from(estimator, saved, has_same_model=has_same_model(old, plant))
        self._calendar.adopt(plant, parts.verdicts, parts.dispensable, parts.forecasts)
        self._output.adopt(plant, parts.link)
        self._recorder.adopt(plant)
        self._memory = self._memory and carried_memory(old, plant, self._memory)
        if has_same_layout(old, plant):
            self._targets.carry_on_from(targets)
            self.services.carry_on_from(services)
        else:
            self._last_move = self._last_observation = None

    async def run(
        self, duration: float = math.inf, on_cycle: Callable[[Cycle], None] | None = None
    ) -> None:
        """Cycle for `duration` seconds of the plant's time, or until cancelled."""
        link = self._parts.link
        while link.elapsed < duration - _ROUNDING_PERIODS * self._plant.period:
            record = await self.step()
            if record and on_cycle:
                on_cycle(record)
            await self.pacemaker.wait()

    async def step(self) -> Cycle | None:
        """Run one cycle now, and return its record.

        There is no record if the plant cannot be read, or if another gateway has the plant.
        """
        async with self.between_cycles:
            return await self._step()

    async def _step(self) -> Cycle | None:
        try:
            reading, calendar = await self._read()
        except LinkError as error:
            self._lose_link(error)
            return None
        observation = await self._estimate(reading, calendar)
        observation = self._consult_calendar(observation)
        observation, target = self._choose_target(observation)
        if not self._check_turn(reading.standing):
            self.services.review(observation, None, None)
            return self._end_cycle(None)
        if self._memory is None and await self._targets.wait_for_designs():
            return await self._step()
        move = await self._decide(observation, target)
        applied = await self._write(move.observation, move.decision, self._deciding_again(move))
        record = await self._record(move.revised_by(applied), applied)
        return self._end_cycle(record)

    async def _read(self) -> tuple[Reading, CalendarView]:
        """Read the plant, and what the calendar has out of service at the plant's time.

        The estimate needs both, since a sensor that is being serviced must not be believed.
        """
        reading, lapse = await self._reader.read(has_lockouts=self._calendar.has_lockouts)
        self.pacemaker.note_reading(reading.time)
        if lapse.has_stalled:
            self._estimator.forget_writes()
        if lapse.clock_step and self._memory:
            self._memory = self._memory.shifted(lapse.clock_step)
        calendar = self._calendar.advance(reading, self._clock.pulse.rate)
        calendar = self.services.count(reading, calendar)
        return self._output.modes.observe(reading, calendar.serviced), calendar

    async def _estimate(self, reading: Reading, calendar: CalendarView) -> Observation:
        """Estimate the state, and let the designs and any reconfiguration follow what is found."""
        observation = await self._estimator.observe(reading, calendar)
        self._changes.tell(reading)
        return self.services.advise(self._adaptation.follow(observation, self._regime))

    def _consult_calendar(self, observation: Observation) -> Observation:
        """Have the windows judged from this observation, and add the plans of their verdicts."""
        observation = self.pacemaker.with_regular_cycle(observation)
        observation = self._calendar.consult(observation, self._parts.designs.conditions)
        self._last_observation = observation
        return self.pacemaker.with_extra_cycle(observation)

    def _choose_target(self, observation: Observation) -> tuple[Observation, Target]:
        """Choose the goal. A gateway that stands by does so too, to keep its designs ready."""
        observation, target = self._targets.select(observation, self._regime)
        self._calendar.tell_of_lockouts(observation.operator_limits)
        self._limits = observation.situation.limits
        self._typed_limits = observation.typed_limits
        self._standing = observation.reading.standing
        return observation, target

    async def _decide(self, observation: Observation, target: Target) -> Move:
        """Solve for the move towards the target."""
        memory = self._memory or self._recorder.begin_run()
        began = time.perf_counter()
        decision = await decide_move(self._parts.controller, observation, target.goal, memory)
        solve_ms = 1000 * (time.perf_counter() - began)
        return Move(observation, target, memory, decision, solve_ms)

    def _deciding_again(self, move: Move) -> Decide:
        """Return what decides anew in the same cycle, if the plant takes only a part of a move."""
        controller = self._parts.controller
        return lambda revised: decide_move(controller, revised, move.target.goal, move.memory)

    async def _write(
        self, observation: Observation, decision: Decision, decide: Decide | None = None
    ) -> Applied:
        """Write a decision through the gate, and let the next estimate know what was applied."""
        self._estimator.forget_writes()
        applied = await self._output.act(observation, decision, decide, pace=self._clock.pulse.rate)
        self._estimator.note_applied(observation, applied)
        self.pacemaker.note_move(observation.situation.positions, applied.inputs)
        return applied

    async def _record(self, move: Move, applied: Applied) -> Cycle:
        """Record the cycle, and report each window's status, with what is now safe to isolate."""
        self._memory = move.decision.memory
        self._last_move = move
        record = self._recorder.record(move, applied, self.handshake.authority)
        await self._calendar.review(move, applied.inputs, self._parts.designs.normal.best.profit)
        written = None if applied.written_at is None else applied.inputs
        self.services.review(move.observation, self._memory, written)
        self._parts.controller.prepare()
        return record

    @property
    def now(self) -> float | None:
        """The time on the plant's clock, or None until that has been read."""
        return self.journal.now if self._clock.last else None

    @property
    def _regime(self) -> Regime | None:
        """The regime that the controller last followed."""
        return self._memory.regime if self._memory else None

    def _check_turn(self, standing: Standing) -> bool:
        """Return whether the cycle goes on to decide, and stand by if it does not.

        A gateway in shadow always decides. Any other waits until it has the right to control.
        """
        handshake = self.handshake
        who = self._lasting.switched_off_by if self._lasting else ""
        if who and handshake.writing and handshake.has_lease:
            self.go_to_shadow(f"{who} switched to shadow. Switch to control in the console.")
        if handshake.has_right(standing) or not handshake.writing:
            return True
        handshake.stand_by()
        self._estimator.forget_writes()
        self._calendar.withdraw(handshake.obstacle)
        self._memory = None
        return False

    def _end_cycle(self, record: Cycle | None) -> Cycle | None:
        """Bring the alarms up to date after a cycle that read the plant, and return its record."""
        self._last_record = record
        self._clock.note_end_of_cycle()
        self._calendar.raise_alarms()
        self._calendar.review_succession()
        for subject, trouble in self._parts.troubles.items():
            self.journal.watch(subject, trouble(), "warning")
        if record:
            self.journal.retire_unwatched()
        self.journal.tick(self._clock.last.steady if self._clock.last else 0.0)
        return record

    def _lose_link(self, error: LinkError) -> None:
        """End a cycle that could not read the plant: shed, and call nothing safe to isolate."""
        self._output.lose_link(error)
        self._estimator.forget_writes()
        self._reader.note_lost_link()
        self.pacemaker.note_lost_link()
        self.note_silence()
        self._calendar.review_succession()
        self.journal.announce()

    def note_silence(self) -> None:
        """Withdraw "safe to isolate", because the plant cannot be heard.

        At a long period, that may be known long before the next cycle.
        """
        self._calendar.withdraw("The link to the plant is lost.")

    def go_to_shadow(self, because: str = "") -> None:
        """Stop writing at once, and withdraw "safe to isolate"."""
        self.handshake.go_to_shadow(because)
        self._calendar.withdraw("The gateway is in shadow.")

    async def hand_over(self) -> None:
        """Before a stop, replace a last move that could not stand, and give the loops back."""
        async with self.between_cycles:
            last = self._last_move
            if last and self.handshake.authority is Authority.CONTROL:
                link = self._parts.link
                shed = OrderlyShed(self._plant, link, self.journal, self._look, self._write)
                with contextlib.suppress(LinkError):
                    await shed.leave(last.observation.situation, last.decision)
        await self.release_loops()

    async def release_loops(self) -> None:
        """Put the DCS's loops back in their local mode. With no link, its watchdog will."""
        with contextlib.suppress(LinkError):
            await self._output.modes.release()

    async def _look(self) -> Observation | None:
        """Run a cycle up to its decision. Return None if another gateway has the plant."""
        reading, calendar = await self._read()
        observation = await self._estimate(reading, calendar)
        observation = self._consult_calendar(observation)
        observation, _ = self._choose_target(observation)
        return observation if self._check_turn(reading.standing) else None

    def stop(self) -> None:
        """Withdraw "safe to isolate" for good, and record the stop."""
        self._calendar.stop()
        self.journal.tell("authority", "Stopped.")

    def snapshot(self) -> Snapshot:
        """Return what the gateway is doing just now, for whoever shows it."""
        handshake = self.handshake
        clock = self._clock
        memory = self._memory
        move = self._last_move if self._last_record else None
        verdicts = self._parts.verdicts
        return Snapshot(
            time=clock.last.time if clock.last else self.journal.now,
            age=clock.pulse.age,
            rate=clock.pulse.rate,
            writing=handshake.writing,
            authority=handshake.authority,
            may_resume=handshake.may_resume,
            announcement=handshake.announcement,
            cycle=self._last_record,
            cycles=self._recorder.cycles,
            fallbacks=self._recorder.fallbacks,
            alarms=tuple(self.journal.alarm_list.by_subject.values()),
            limits=self._limits,
            plan=memory.plan.after(-memory.planned_at) if memory and memory.plan else None,
            offer=self.recovery.offer if self.recovery else None,
            windows=tuple((each, verdicts.verdict(each.outage)) for each in self._calendar.windows),
            link_is_lost=self.journal.has_cause("link"),
            has_lease=handshake.has_lease,
            isolated=self._calendar.isolated,
            safe=self._calendar.safe,
            hold_time=move.decision.hold_time if move else None,
            prices=move.decision.prices if move else (),
            wear=self._recorder.wear.summary(),
            lag=move.observation.situation.lag if move else 0.0,
            target=move.decision.target if move else None,
            standing=self._standing,
            typed_limits=self._typed_limits,
        )
