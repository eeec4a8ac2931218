"""The cycle itself. `lempc run` and `lempc simulate` are both this."""

import asyncio
import contextlib
import math
import secrets
import time
from collections import Counter
from collections.abc import Callable

from gateway.base.errors import LinkError
from gateway.control.decision import Decision, Memory, Source
from gateway.model.plant import Plant
from gateway.model.reading import Standing
from gateway.model.schedule import Situation
from gateway.model.variables import Limits
from gateway.runtime import checkpoint
from gateway.runtime.briefing import Briefing
from gateway.runtime.foresight import Aim, Foresight
from gateway.runtime.hand_over import Departure
from gateway.runtime.handshake import Handshake
from gateway.runtime.journal import Journal
from gateway.runtime.maintenance import Maintenance, holds_for
from gateway.runtime.output import Applied, Output
from gateway.runtime.parts import Parts
from gateway.runtime.perception import Perception, Scene
from gateway.runtime.ports import LastingStore
from gateway.runtime.recording import as_given, as_seen, cycle_record
from gateway.runtime.snapshot import Pulse, Snapshot
from gateway.store.records import Authority, Cycle

__all__ = ["Gateway", "Parts"]

_DESIGN_PATIENCE = 15.0
"""The seconds that the first move waits for the designs that it needs."""
_DESIGN_NAP = 0.25
_CALENDAR_PATIENCE = 0.05
"""The seconds that a cycle waits for a fresh calendar before it uses the last one."""


class Gateway:
    def __init__(self, plant: Plant, parts: Parts) -> None:
        self._plant, self._parts, self._link = plant, parts, parts.link
        self._lasting = parts.store if isinstance(parts.store, LastingStore) else None
        alarms = self._lasting.alarms if self._lasting else None
        journal = Journal(plant.name, parts.store, plant.period, alarms, parts.notify)
        self.journal = journal
        self.handshake = Handshake(plant.period, parts.policy, journal, parts.tenure)
        holds = holds_for(plant, parts)
        self._perception = Perception(
            plant,
            parts.policy,
            parts.dispensable,
            parts.store,
            journal,
            parts.verdicts,
            parts.solving,
            holds,
            bumpless=parts.live,
        )
        self._foresight = Foresight(plant, parts, self._perception, journal)
        self.recovery = self._foresight.recovery
        self._output = Output(plant, parts, self.handshake, self._perception, journal)
        self._maintenance = Maintenance(
            plant, parts, journal, self.handshake, self._perception.windows
        )
        self._last_move: tuple[Situation, Decision] | None = None
        self._memory: Memory | None = None
        self._run = ""
        self._patience = _DESIGN_PATIENCE
        self._last: Standing | None = None
        self._pulse, self._results = Pulse(), Counter[Source]()
        self._record: Cycle | None = None
        self._limits: Limits = ()

    async def run(
        self, duration: float = math.inf, on_cycle: Callable[[Cycle], None] | None = None
    ) -> None:
        """Cycle for `duration` seconds of the plant's time, or until cancelled."""
        while self._link.elapsed < duration - 1e-6 * self._plant.period:
            if (record := await self.step()) and on_cycle:
                on_cycle(record)
            await self._link.next_cycle()

    async def step(self) -> Cycle | None:
        """One cycle, now. It has no record if the plant cannot be read, or is another gateway's."""
        try:
            look = await self._look()
            # After a restart in mid-window, no move is better than one towards the wrong region.
            while (
                look and not self._memory and self._parts.designs.is_behind and self._patience > 0
            ):
                self._patience -= _DESIGN_NAP
                await asyncio.sleep(_DESIGN_NAP)
                look = await self._look()
        except LinkError as error:
            self._output.lose_link(error)
            self.note_silence()
            return None
        self._record = await self._move(*look) if look else None
        self._maintenance.raise_alarms()
        for subject, trouble in self._parts.troubles.items():
            self.journal.watch(subject, trouble(), "warning")
        self.journal.tick(self._last.steady if self._last else 0.0)
        return self._record

    def note_silence(self) -> None:
        """The plant cannot be heard. At a long period, this may be known long before a cycle."""
        self._maintenance.withdraw("The link to the plant is lost.")

    def go_to_shadow(self, because: str = "") -> None:
        self.handshake.go_to_shadow(because)
        self._maintenance.withdraw("The gateway is in shadow.")

    async def hand_over(self) -> None:
        """Before stopping: replace a move that could not stand until the DCS takes over."""
        if self.handshake.authority is Authority.CONTROL and self._last_move:
            departure = Departure(self._plant, self._parts, self._output, self.journal, self._look)
            with contextlib.suppress(LinkError):
                await departure.leave(*self._last_move)

    def stop(self) -> None:
        self._maintenance.stop()
        self.journal.tell("authority", "Stopped.")

    def snapshot(self) -> Snapshot:
        handshake, memory = self.handshake, self._memory
        windows = self._maintenance.windows
        return Snapshot(
            time=self.journal.now,
            age=self._pulse.age,
            rate=self._pulse.rate,
            writing=handshake.writing,
            authority=handshake.authority,
            may_resume=handshake.may_resume,
            announcement=handshake.announcement,
            cycle=self._record,
            cycles=self._results.total(),
            fallbacks=self._results.total() - self._results[Source.OPTIMIZER],
            alarms=tuple(self.journal.alarm_list.by_subject.values()),
            limits=self._limits,
            plan=memory.plan.after(-memory.planned_at) if memory and memory.plan else None,
            offer=self.recovery.offer if self.recovery else None,
            windows=tuple((each, self._parts.verdicts.verdict(each.outage)) for each in windows),
            link_is_lost=self.journal.has_cause("link"),
            has_lease=handshake.has_lease,
            isolated=self._maintenance.isolated,
            safe=self._maintenance.safe,
        )

    async def _look(self) -> tuple[Scene, Aim] | None:
        parts, handshake = self._parts, self.handshake
        if parts.catch_up:
            await parts.catch_up()
        else:
            await parts.store.refresh(min(_CALENDAR_PATIENCE, self._plant.period / 10))
        reading = await self._link.read()
        self._keep_time(reading.standing)
        self.journal.watch("link", "")
        haven = self._memory.haven if self._memory else None
        scene, aim = self._foresight.look_ahead(await self._perception.take_in(reading), haven)
        self._limits = scene.situation.limits
        self._maintenance.note(scene)
        who = self._lasting.switched_off_by if self._lasting else ""
        if who and handshake.writing and handshake.has_lease:
            self.go_to_shadow(f"{who} switched to shadow. Switch to control in the console.")
        if not handshake.has_right(reading.standing) and handshake.writing:
            handshake.stand_by()
            self._perception.actuators.forget_writes()
            self._maintenance.withdraw(handshake.obstacle)
            self._memory = None
            return None
        return scene, aim

    async def _move(self, scene: Scene, aim: Aim) -> Cycle:
        memory, began = self._memory or self._begin_run(), time.perf_counter()
        decision = await self._parts.solving.decide(scene.situation, aim.goal, memory)
        solve_ms = 1000 * (time.perf_counter() - began)
        self._memory, self._last_move = decision.memory, (scene.situation, decision)
        self._note_fallbacks(decision)
        applied = await self._output.act(scene, decision)
        record = self._keep(scene, aim, memory, decision, applied, solve_ms)
        await self._maintenance.review(scene, aim.goal, decision, applied.inputs)
        return record

    def _keep(
        self,
        scene: Scene,
        aim: Aim,
        memory: Memory,
        decision: Decision,
        applied: Applied,
        solve_ms: float,
    ) -> Cycle:
        plant, parts, handshake = self._plant, self._parts, self.handshake
        briefing = Briefing(
            self._run,
            as_seen(plant, scene, aim, applied.written_at),
            as_given(plant, scene, aim, memory, decision),
        )
        record = cycle_record(
            plant, scene, decision, applied.inputs, handshake.authority, solve_ms, briefing
        )
        parts.store.record(record)
        return record

    def _begin_run(self) -> Memory:
        """In the first cycle in charge, the budgets carry on from whichever gateway was last."""
        self._run, saved = secrets.token_hex(4), self._parts.store.checkpoint
        return Memory(checkpoint.ledger_from(saved)) if saved else Memory()

    def _note_fallbacks(self, decision: Decision) -> None:
        plant, watch = self._plant, self.journal.watch
        self._results[decision.source] += 1
        watch("fallback", "" if decision.source is Source.OPTIMIZER else decision.reason, "warning")
        for group in plant.groups if plant.file.control.method == "sequential" else ():
            lost = f"The agent {group} is late or lost, so h moves its inputs."
            watch(f"agent {group}", lost if group in decision.absent else "", "warning")

    def _keep_time(self, standing: Standing) -> None:
        """When the plant's clock is stepped, what is remembered by it is stepped too."""
        last, self._last, self.journal.now = self._last, standing, standing.time
        self._pulse.note(standing.steady)
        (holds := self._perception.windows.holds).pace = self._pulse.rate
        jump = (standing.time - last.time) - (standing.steady - last.steady) if last else 0.0
        if abs(jump) > holds.slack:
            stepped = f"The plant's clock was stepped by {jump:+.1f} s."
            self.journal.flash("clock", stepped, "alarm" if holds.by_key else "warning")
            self._memory = self._memory and self._memory.shifted(jump)
