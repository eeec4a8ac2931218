"""One cycle as a record for the history."""

import math

from gateway.base.instants import from_seconds
from gateway.control.decision import Decision, Memory
from gateway.design.conditions import Conditions
from gateway.model.arrays import Array
from gateway.model.plant import Plant
from gateway.runtime import checkpoint
from gateway.runtime.briefing import Briefing, Given, Seen, plant_mark
from gateway.runtime.foresight import Aim
from gateway.runtime.perception import Scene
from gateway.store.records import Authority, Cycle, Numbers

_LARGEST = 1e300


def cycle_record(
    plant: Plant,
    scene: Scene,
    decision: Decision,
    applied: Array,
    authority: Authority,
    solve_ms: float,
    briefing: Briefing | None = None,
) -> Cycle:
    situation = scene.situation
    profit = float(plant.profit(situation.state, applied, situation.disturbances))
    measured = plant.states.named(scene.estimate.measured) | plant.disturbances.named(
        scene.reading.disturbances
    )
    return Cycle(
        plant=plant.name,
        time=from_seconds(situation.time),
        authority=authority,
        measurements=_storable(measured),
        estimates=_storable(plant.states.named(situation.state)),
        inputs=_storable(plant.inputs.named(applied)),
        moves=_storable(plant.inputs.named(decision.inputs)),
        profit=profit if math.isfinite(profit) else None,
        mode=decision.mode,
        configuration=sorted(situation.out),
        lyapunov=decision.value if decision.value < _LARGEST else _LARGEST,
        level=decision.haven.region.level,
        solve_ms=solve_ms,
        result=decision.source,
        reason=f"Not in control, because {scene.hindrance}."
        if scene.hindrance
        else decision.reason,
        checkpoint=checkpoint.save(plant, decision.memory.ledger, scene.estimate),
        briefing=briefing.as_json() if briefing else None,
    )


def as_seen(plant: Plant, scene: Scene, aim: Aim, written_at: float | None) -> Seen:
    reading, forecast = scene.reading, scene.situation.forecast
    columns = zip(plant.disturbances.names, forecast.values.T, strict=False) if forecast else ()
    return Seen(
        time=reading.time,
        steady=reading.standing.steady,
        setpoints=plant.inputs.named(reading.setpoints),
        readbacks=plant.inputs.named(reading.readbacks),
        written_at=written_at,
        unchanged=tuple(sorted(reading.unchanged)),
        limits=scene.operator_limits,
        windows=aim.windows,
        forecast_times=tuple(forecast.times.tolist()) if forecast else (),
        forecast_values={name: column.tolist() for name, column in columns},
        rejected={
            name: value
            for name, value in plant.states.named(reading.states).items()
            if name in scene.estimate.faults and math.isfinite(value)
        },
    )


def as_given(plant: Plant, scene: Scene, aim: Aim, memory: Memory, decision: Decision) -> Given:
    situation = scene.situation
    return Given(
        plant=plant_mark(plant),
        positions=tuple(situation.positions.tolist()),
        disturbances=tuple(situation.disturbances[: len(plant.disturbances)].tolist()),
        turn=memory.turn,
        planned_at=memory.planned_at,
        limits=situation.limits,
        strengths=situation.strengths,
        setpoints=situation.setpoints,
        conditions=None if aim.conditions == Conditions.nominal(plant) else aim.conditions,
        awaited=aim.awaited,
        course_asked=aim.course_asked,
        course_followed=aim.course_followed,
        solved=decision.memory.turn > memory.turn,
        absent=decision.absent,
    )


def _storable(values: dict[str, float]) -> Numbers:
    """JSON has no NaN."""
    return {name: value if math.isfinite(value) else None for name, value in values.items()}
