"""The cycle itself. `lempc run` and `lempc simulate` are both this."""

import asyncio
import math
import time
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace

from gateway.base.errors import LinkError
from gateway.control.decision import Decision, Memory, Source
from gateway.control.goal import choose_goal
from gateway.control.lempc import stage_durations
from gateway.design.design import Haven
from gateway.model.arrays import Array, vector
from gateway.model.plant import Plant
from gateway.model.reading import Standing
from gateway.model.variables import Limits
from gateway.planning.planner import Planner
from gateway.planning.upper_layer import upper_durations
from gateway.runtime import checkpoint
from gateway.runtime.courses import CourseDesk
from gateway.runtime.designs import DesignDesk
from gateway.runtime.guard import safe_setpoints
from gateway.runtime.handshake import Handshake
from gateway.runtime.journal import Journal
from gateway.runtime.perception import Perception, Scene
from gateway.runtime.ports import ForecastSource, PlantLink, Store, Tenure
from gateway.runtime.recording import cycle_record
from gateway.runtime.recovery import Recovery
from gateway.runtime.snapshot import Pulse, Snapshot
from gateway.runtime.solving import Solving
from gateway.runtime.statuses import StatusKeeper
from gateway.runtime.verdicts import VerdictDesk
from gateway.runtime.worker import Worker
from gateway.site.site_file import Policy
from gateway.solver.stages import lay_out
from gateway.store.records import Authority, Cycle

_DESIGN_PATIENCE = 15.0
"""The seconds that the first move waits for the designs that it needs."""
_DESIGN_NAP = 0.25
_CALENDAR_PATIENCE = 0.05
"""The seconds that a cycle waits for a fresh calendar before it uses the last one."""


@dataclass(frozen=True, eq=False)
class Parts:
    link: PlantLink
    store: Store
    solving: Solving
    designs: DesignDesk
    verdicts: VerdictDesk
    tenure: Tenure | None
    """None in shadow."""
    policy: Policy = field(default_factory=Policy)
    dispensable: Collection[str] = ()
    live: bool = True
    """Whether time passes while it thinks. If so it starts bumplessly and designs ahead."""
    planner: Worker[Planner] | None = None
    """For the methods that think in the background: prognoses, and the upper layer."""
    forecasts: ForecastSource | None = None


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
        self._statuses = StatusKeeper(
            plant, parts.store, journal, self._perception.windows, parts.verdicts
        )
        self.handshake = Handshake(plant.period, parts.policy, journal, parts.tenure)
        self._memory: Memory | None = None
        self._patience = _DESIGN_PATIENCE
        self._last: Standing | None = None
        self._pulse, self._results = Pulse(), Counter[Source]()
        self._record: Cycle | None = None
        self._limits: Limits = ()
        method, planner = plant.file.control.method, parts.planner
        self.recovery = (
            Recovery(plant, planner, journal) if planner and method == "sensitivity" else None
        )
        self._courses = (
            CourseDesk(plant, planner, journal) if planner and method == "two_layer" else None
        )
        self._foresight = (upper_durations if self._courses else stage_durations)(plant).sum()

    async def run(
        self, duration: float = math.inf, on_cycle: Callable[[Cycle], None] | None = None
    ) -> None:
        """Cycle for `duration` seconds of the plant's time, or until cancelled."""
        while self._link.elapsed < duration - 1e-6 * self._plant.period:
            try:
                record = self._record = await self._cycle()
            except LinkError as error:
                record = None
                self._lose_link(error)
            if record and on_cycle:
                on_cycle(record)
            await self._link.next_cycle()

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

    @property
    def _haven(self) -> Haven:
        return (self._memory and self._memory.haven) or self._parts.designs.normal

    async def _cycle(self) -> Cycle | None:
        plant, parts, handshake = self._plant, self._parts, self.handshake
        await parts.store.refresh(min(_CALENDAR_PATIENCE, plant.period / 10))
        reading = await self._link.read()
        self._keep_time(reading.standing)
        self.journal.watch("link", "")
        scene = self._plan_ahead(await self._perception.take_in(reading))
        self._limits = scene.situation.limits
        goal = choose_goal(plant, scene.situation, parts.designs.design, self._haven)
        if self._courses and not scene.hindrance:
            goal = self._courses.steer(scene.situation, goal, parts.designs.conditions)
        if parts.live:
            parts.designs.stock_up()
        if not handshake.has_right(reading.standing) and handshake.writing:
            handshake.stand_by()
            self._perception.actuators.forget_writes()
            self._memory = None
            return None
        if self._memory is None and parts.designs.is_behind and self._patience > 0:
            # After a restart in mid-window, no move is better than one towards the wrong region.
            self._patience -= _DESIGN_NAP
            await asyncio.sleep(_DESIGN_NAP)
            return await self._cycle()

        began = time.perf_counter()
        decision = await parts.solving.decide(scene.situation, goal, self._recall())
        solve_ms = 1000 * (time.perf_counter() - began)
        self._memory = decision.memory
        self._results[decision.source] += 1
        self.journal.watch(
            "fallback", "" if decision.source is Source.OPTIMIZER else decision.reason, "warning"
        )
        for group in plant.groups if plant.file.control.method == "sequential" else ():
            lost = f"The agent {group} is late or lost, so h moves its inputs."
            self.journal.watch(
                f"agent {group}", lost if group in decision.absent else "", "warning"
            )
        applied = await self._act(scene, decision)

        if handshake.tenure and handshake.tenure.held:
            self._statuses.finish(scene.ended)
            in_control = handshake.authority is Authority.CONTROL
            self._statuses.update(
                scene.situation,
                goal,
                decision,
                scene.actual,
                in_control=in_control,
                normal_profit=parts.designs.normal.best.profit,
            )
        record = cycle_record(plant, scene, decision, applied, handshake.authority, solve_ms)
        parts.store.record(record)
        return record

    def _plan_ahead(self, scene: Scene) -> Scene:
        designs, situation = self._parts.designs, scene.situation
        source = self._parts.forecasts
        self.journal.watch("forecast", source.trouble if source else "", "warning")
        if source and (forecast := source.latest):
            ahead = forecast.between(situation.time, situation.time + self._foresight)
            situation = replace(situation, forecast=ahead)
        if self.recovery:
            situation = self.recovery.reconfigure(situation, designs.normal)
        if not scene.hindrance:
            designs.keep_current(
                situation, self._haven, lambda text: self.journal.tell("design", text)
            )
            self._parts.verdicts.keep_current(
                self._perception.windows.booked, situation, designs.conditions
            )
        self.journal.watch("design", designs.trouble)
        return self._perception.replanned(replace(scene, situation=situation))

    async def _act(self, scene: Scene, decision: Decision) -> Array:
        """Write the move if this gateway is in control. Returns the inputs that now apply."""
        handshake, situation, inputs = self.handshake, scene.situation, decision.inputs
        starting = self._parts.live and handshake.authority is not Authority.CONTROL
        if scene.hindrance or decision.source is Source.SHED:
            handshake.shed(scene.hindrance or "no move can be trusted")
        else:
            handshake.engage()
        plant = self._plant.narrowed(situation.limits)
        if starting:
            # The first write is where the actuators are, so that the DCS sees no bump.
            inputs = lay_out(plant, situation, vector([plant.period])).admit(situation.positions)
        self._perception.actuators.forget_writes()
        if handshake.authority is not Authority.CONTROL:
            return scene.actual
        written: dict[str, float] = {}
        try:
            # The solve took time, in which a window may have begun or a permit dropped.
            standing = await self._link.standing()
            if not (handshake.has_right(standing) and handshake.authority is Authority.CONTROL):
                handshake.stand_by()
                return scene.actual
            windows = self._perception.windows
            windows.take(self._parts.store.windows)
            out = situation.out | standing.denied | windows.out_by(standing.time + standing.latency)
            written, refused = await self._link.write(
                safe_setpoints(inputs, plant.inputs, out), plant.inputs
            )
            self._perception.actuators.note_writes(written, refused)
            self.journal.watch(
                "write",
                "; ".join(f"{name} was not written: {why}" for name, why in refused.items()),
                "warning",
            )
            if written or not refused:
                handshake.note_beat(await self._link.beat(standing.heartbeat))
            self._perception.note_applied(
                scene, _overlay(plant, scene.actual, written), standing.steady
            )
        except LinkError as error:
            self._lose_link(error)
        return _overlay(plant, scene.actual, written)

    def _recall(self) -> Memory:
        """In the first cycle in charge, the budgets carry on from whichever gateway was last."""
        saved = self._parts.store.checkpoint
        return self._memory or (Memory(checkpoint.ledger_from(saved)) if saved else Memory())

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

    def _lose_link(self, error: LinkError) -> None:
        self.journal.watch("link", str(error))
        self._perception.actuators.forget_writes()
        if self.handshake.authority is not Authority.STANDBY:
            self.handshake.shed("the link to the plant is lost")


def _overlay(plant: Plant, positions: Array, written: dict[str, float]) -> Array:
    return vector(list((plant.inputs.named(positions) | written).values()))
