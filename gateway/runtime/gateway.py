"""The cycle itself. `lempc run` and `lempc simulate` are both this."""

import asyncio
import math
import secrets
import time
from collections import Counter
from collections.abc import Callable

from gateway.base.errors import LinkError
from gateway.control.decision import Decision, Memory, Source
from gateway.model.plant import Plant
from gateway.model.reading import Standing
from gateway.model.variables import Limits
from gateway.runtime import checkpoint
from gateway.runtime.briefing import Briefing
from gateway.runtime.foresight import Aim, Foresight
from gateway.runtime.handshake import Handshake
from gateway.runtime.journal import Journal
from gateway.runtime.output import Output
from gateway.runtime.parts import Parts
from gateway.runtime.perception import Perception, Scene
from gateway.runtime.recording import as_given, as_seen, cycle_record
from gateway.runtime.snapshot import Pulse, Snapshot
from gateway.runtime.statuses import StatusKeeper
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
        journal = self.journal = Journal(plant.name, parts.store)
        self._perception = Perception(
            plant,
            parts.policy,
            parts.dispensable,
            parts.store,
            journal,
            parts.verdicts,
            parts.solving,
        )
        self._foresight = Foresight(plant, parts, self._perception, journal)
        self.recovery = self._foresight.recovery
        self.handshake = Handshake(plant.period, parts.policy, journal, parts.tenure)
        self._output = Output(plant, parts, self.handshake, self._perception, journal)
        self._statuses = StatusKeeper(
            plant, parts.store, journal, self._perception.windows, parts.verdicts
        )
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
            return None
        self._record = await self._move(*look) if look else None
        return self._record

    def snapshot(self) -> Snapshot:
        handshake, memory = self.handshake, self._memory
        windows = map(self._statuses.as_shown, self._perception.windows.relevant)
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
            alarms=tuple(self.journal.alarms.values()),
            limits=self._limits,
            plan=memory.plan.after(-memory.planned_at) if memory and memory.plan else None,
            offer=self.recovery.offer if self.recovery else None,
            windows=tuple((each, self._parts.verdicts.verdict(each.outage)) for each in windows),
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
        if not handshake.has_right(reading.standing) and handshake.writing:
            handshake.stand_by()
            self._perception.actuators.forget_writes()
            self._memory = None
            return None
        return scene, aim

    async def _move(self, scene: Scene, aim: Aim) -> Cycle:
        plant, parts, handshake = self._plant, self._parts, self.handshake
        memory, began = self._memory or self._begin_run(), time.perf_counter()
        decision = await parts.solving.decide(scene.situation, aim.goal, memory)
        solve_ms = 1000 * (time.perf_counter() - began)
        self._memory = decision.memory
        self._note_fallbacks(decision)
        applied = await self._output.act(scene, decision)

        if handshake.tenure and handshake.tenure.held:
            self._statuses.finish(scene.ended)
            self._statuses.update(
                scene.situation,
                aim.goal,
                decision,
                scene.actual,
                in_control=handshake.authority is Authority.CONTROL,
                normal_profit=parts.designs.normal.best.profit,
            )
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
        jump = (standing.time - last.time) - (standing.steady - last.steady) if last else 0.0
        if abs(jump) > max(self._plant.period / 4, 0.5):
            self.journal.tell(
                "clock", f"The plant's clock was stepped by {jump:+.1f} s.", "warning"
            )
            self._memory = self._memory and self._memory.shifted(jump)
