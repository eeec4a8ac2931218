"""One cycle as a record for the history."""

import math

from gateway.base.instants import from_seconds
from gateway.control.decision import Decision
from gateway.model.arrays import Array
from gateway.model.plant import Plant
from gateway.runtime import checkpoint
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
    )


def _storable(values: dict[str, float]) -> Numbers:
    """JSON has no NaN."""
    return {name: value if math.isfinite(value) else None for name, value in values.items()}
