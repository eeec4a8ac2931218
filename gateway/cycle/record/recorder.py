"""The record stage: each cycle as a row of the history.

A row has three parts. Its trends are for people: measurements, estimates, inputs and profit. Its
checkpoint lets another gateway carry on. Its briefing holds what else a replay needs: what was
`Seen` from outside, and what the controller was `Given`.

The row also has the value of the Lyapunov function V, and the *level* of V that bounds the
stability region in use. A *fallback* is a move that did not come from the optimizer.
"""

import math
import secrets
from functools import partial

import numpy as np

from gateway.base.instants import from_seconds
from gateway.connections.store.records import Authority, Cycle, Numbers
from gateway.control.design.conditions import Conditions
from gateway.control.mpc.decision import Decision, Memory, Source
from gateway.cycle import checkpoint
from gateway.cycle.journal import Journal
from gateway.cycle.ports import Store
from gateway.cycle.record.briefing import Briefing, Given, Seen, plant_mark
from gateway.cycle.record.positions import PositionLog
from gateway.cycle.values import Applied, Move, Observation, Target
from gateway.model import Array, Plant, Situation
from gateway.model.cadence import seconds_to_next_cycle
from gateway.model.wear import Wear

_LARGEST_STORED = 1e300
"""What is stored for a Lyapunov value that is infinite or NaN, which not every database takes."""
LEVEL_WITHOUT_REGION = 1.0
"""The level that is stored where there is no region. Readers divide by it, so it is not zero."""
_RUN_ID_BYTES = 4
"""The random bytes that tell one run from the next. Each cycle's briefing holds them."""


class Recorder:
    """Stores each cycle, raises the alarms on its decision, and keeps running totals."""

    def __init__(self, plant: Plant, store: Store, journal: Journal) -> None:
        self._plant = plant
        self._store = store
        self._journal = journal
        self._run_id = ""
        self._positions = PositionLog(plant, store)
        self.cycles = 0
        self.fallbacks = 0
        """The number of cycles whose decision was not the optimizer's."""
        self.wear = Wear(plant)

    def adopt(self, plant: Plant) -> None:
        """Record by another version of the plant file. The run and its totals go on."""
        has_same_inputs = plant.inputs.names == self._plant.inputs.names
        self._plant = plant
        if not has_same_inputs:
            self._positions = PositionLog(plant, self._store)
            self.wear = Wear(plant)

    def begin_run(self) -> Memory:
        """Begin a run of cycles in charge, and return the controller's first memory.

        The budgets on averages carry on from whichever gateway was last in charge.
        """
        self._run_id = secrets.token_hex(_RUN_ID_BYTES)
        saved = self._store.checkpoint
        if not saved:
            return Memory()
        expectation = checkpoint.expectation_from(self._plant, saved)
        return Memory(checkpoint.ledger_from(saved), expectation=expectation)

    def record(self, move: Move, applied: Applied, authority: Authority) -> Cycle:
        """Store one cycle, and return its record."""
        plant = self._plant
        observation = move.observation
        decision = move.decision
        self.cycles += 1
        if decision.source is not Source.OPTIMIZER:
            self.fallbacks += 1
        self._watch_decision(decision)
        briefing = Briefing(
            self._run_id,
            as_seen(plant, observation, move.target, applied.written_at),
            as_given(plant, observation, move.target, move.memory, decision),
        )
        record = cycle_record(
            plant, observation, decision, applied.inputs, authority, move.solve_ms, briefing
        )
        record = self._positions.record(
            record,
            observation.reading.standing,
            _readbacks(plant, observation),
            partial(_profit, plant, observation.situation, spending=observation.spending),
        )
        self.wear.note_cycle(record.inputs, record.positions)
        return record

    def _watch_decision(self, decision: Decision) -> None:
        """Raise or clear the warnings of a fallback, of conflicting limits, and of lost agents."""
        watch = self._journal.watch
        is_fallback = decision.source is not Source.OPTIMIZER
        watch("fallback", decision.reason if is_fallback else "", "warning")
        if decision.giving_way:
            names = " and ".join(decision.giving_way)
            watch("conflict", f"The limits conflict, so {names} must give way.", "warning")
        else:
            # A fallback has no plan, so it gives no evidence that the conflict is over.
            watch("conflict", None if is_fallback else "")
        if self._plant.file.control.method == "sequential":
            for group in self._plant.groups:
                lost = f"The agent {group} is late or lost, so h moves its inputs."
                watch(f"agent {group}", lost if group in decision.absent else "", "warning")


def cycle_record(
    plant: Plant,
    observation: Observation,
    decision: Decision,
    applied: Array,
    authority: Authority,
    solve_ms: float,
    briefing: Briefing | None = None,
) -> Cycle:
    """Return a cycle's row of the history. `applied` are the inputs that apply from now on."""
    situation = observation.situation
    measured = plant.shown(observation.estimate.measured)
    measured = measured | plant.disturbances.named(observation.reading.disturbances)
    memory = decision.memory
    saved = checkpoint.save(plant, memory.ledger, observation.estimate, memory.expectation)
    if observation.sighting:
        mismatch = situation.disturbances[plant.mismatch_from :]
        saved["sighting"] = observation.sighting.saved(plant, mismatch)
    reason = decision.reason
    if observation.hindrance:
        reason = f"Not in control, because {observation.hindrance}."
    regime = decision.regime
    return Cycle(
        plant=plant.name,
        time=from_seconds(situation.time),
        authority=authority,
        measurements=storable(measured),
        estimates=storable(plant.shown(situation.state)),
        inputs=storable(plant.inputs.named(applied)),
        moves=storable(plant.inputs.named(decision.inputs)),
        profit=_profit(plant, situation, applied),
        mode=decision.mode,
        configuration=sorted(situation.out),
        lyapunov=decision.value if decision.value < _LARGEST_STORED else _LARGEST_STORED,
        level=regime.region.level if regime.has_region else LEVEL_WITHOUT_REGION,
        solve_ms=solve_ms,
        result=decision.source,
        reason=reason,
        checkpoint=saved,
        briefing=briefing.as_json() if briefing else None,
        version=plant.version,
    )


def as_seen(
    plant: Plant, observation: Observation, target: Target, written_at: float | None
) -> Seen:
    """Return what came from outside in a cycle, from which a replay can estimate afresh."""
    reading = observation.reading
    forecast = observation.situation.forecast
    forecast_values = {}
    if forecast:
        # The forecast's further columns are for switches and mismatch, which nobody foresees.
        columns = zip(plant.disturbances.names, forecast.values.T, strict=False)
        forecast_values = {name: column.tolist() for name, column in columns}
    rejected = {
        name: value
        for name, value in plant.states.named(reading.states).items()
        if name in observation.estimate.faults and math.isfinite(value)
    }
    return Seen(
        time=reading.time,
        steady=reading.standing.steady,
        setpoints=plant.inputs.named(reading.setpoints),
        readbacks=plant.inputs.named(reading.readbacks),
        written_at=written_at,
        unchanged=tuple(sorted(reading.unchanged)),
        limits=observation.operator_limits,
        windows=target.windows,
        forecast_times=tuple(forecast.times.tolist()) if forecast else (),
        forecast_values=forecast_values,
        rejected=rejected,
    )


def as_given(
    plant: Plant, observation: Observation, target: Target, memory: Memory, decision: Decision
) -> Given:
    """Return what the controller was handed in a cycle. `memory` is from before the decision."""
    situation = observation.situation
    return Given(
        plant=plant_mark(plant),
        positions=tuple(situation.positions.tolist()),
        disturbances=tuple(situation.disturbances[: plant.mismatch_from].tolist()),
        turn=memory.turn,
        planned_at=memory.planned_at,
        limits=situation.limits,
        strengths=situation.strengths,
        setpoints=situation.setpoints,
        conditions=None if target.conditions == Conditions.nominal(plant) else target.conditions,
        awaited=target.awaited,
        upper_plan_asked=target.upper_plan_asked,
        upper_plan_followed=target.upper_plan_followed,
        # Only a step that reached the solver counts a turn.
        solved=decision.memory.turn > memory.turn,
        absent=decision.absent,
        window_plan=target.window_plan,
        lag=situation.lag,
        wound_up=situation.wound_up,
        regular_cycle=situation.regular_cycle,
        extra_cycle=situation.extra_cycle,
        wear_prices=situation.wear_prices,
        spared=situation.spared,
    )


def storable(values: dict[str, float]) -> Numbers:
    """Return the values with None for each that is not finite, since JSON has no NaN."""
    return {name: value if math.isfinite(value) else None for name, value in values.items()}


def _readbacks(plant: Plant, observation: Observation) -> Array:
    """Return where each actuator with a good read-back is, and NaN for the others."""
    read = observation.reading.readbacks
    # The estimator takes a weakened actuator to be at its setpoint, and the rest as mismatch.
    weakened = [name for name, _ in observation.situation.strengths]
    is_weakened = np.array([name in weakened for name in plant.inputs.names])
    return np.where(np.isnan(read) | is_weakened, read, observation.actual)


def _profit(
    plant: Plant,
    situation: Situation,
    positions: Array,
    before: Array | None = None,
    spending: float = 0.0,
) -> float | None:
    """Return the rate of profit at these positions, less the cost of starts; None if not finite.

    Starts are counted from the positions `before`, or else from the situation's past. `spending`
    is any other money that is paid in this cycle.
    """
    cost_of_starts = 0.0
    if before is not None:
        cost_of_starts = plant.timing.cost_of_starts_from(before, positions)
    elif situation.past:
        cost_of_starts = plant.timing.cost_of_starts(situation.past, positions)
    profit = float(plant.profit(situation.state, positions, situation.disturbances))
    payments = cost_of_starts + spending
    profit -= payments * plant.time_unit / seconds_to_next_cycle(plant, situation)
    return profit if math.isfinite(profit) else None
