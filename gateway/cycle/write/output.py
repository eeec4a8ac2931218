"""A decision's way to the plant: who may write, what, and what then applies."""

from dataclasses import dataclass

from gateway.base.errors import LinkError
from gateway.connections.store.records import Authority
from gateway.control.mpc.decision import Decision, Source
from gateway.control.mpc.hand_over import HandOver
from gateway.control.solver.stages import lay_out
from gateway.cycle.estimate.estimator import Estimator, Observation
from gateway.cycle.parts import Parts
from gateway.cycle.record.journal import Journal
from gateway.cycle.write.gate import Gate
from gateway.cycle.write.handshake import Handshake
from gateway.model import Array, Plant, vector


@dataclass(frozen=True, eq=False)
class Applied:
    inputs: Array
    """What applies from now on."""
    written_at: float | None = None
    """On the steady clock. None if no write was completed."""


class Output:
    def __init__(
        self,
        plant: Plant,
        parts: Parts,
        handshake: Handshake,
        estimator: Estimator,
        journal: Journal,
    ) -> None:
        self._plant, self._parts = plant, parts
        self._gate = Gate(parts.link, parts.store, handshake, estimator.windows)
        self._handshake, self._estimator, self._journal = handshake, estimator, journal

    async def act(self, observation: Observation, decision: Decision) -> Applied:
        """Write the move if this gateway is in control."""
        handshake, situation, inputs = self._handshake, observation.situation, decision.inputs
        starting = self._parts.live and handshake.authority is not Authority.CONTROL
        if observation.hindrance or decision.source is Source.SHED:
            handshake.shed(observation.hindrance or "no move can be trusted")
        else:
            handshake.engage()
        plant = self._plant.narrowed(situation.limits)
        if starting:
            # The first write is where the actuators are, so that the DCS sees no bump.
            inputs = lay_out(plant, situation, vector([plant.period])).admit(situation.positions)
        elif observation.estimate.is_failing and not (observation.hindrance or plant.inputs.steps):
            # This may be the last move, and it would then stand until the DCS takes over.
            hand_over = HandOver(self._plant, situation)
            inputs = inputs if hand_over.can_stand(inputs) else hand_over.holding_move(inputs)
        self._estimator.actuators.forget_writes()
        if handshake.authority is not Authority.CONTROL:
            return Applied(observation.actual)
        applied = observation.actual
        try:
            passage = await self._gate.write(
                inputs, plant.inputs, situation.out - observation.returning
            )
            if passage is None:
                return Applied(applied)
            applied = vector(list((plant.inputs.named(applied) | passage.written).values()))
            self._note(passage.written, passage.refused)
            await self._gate.beat(passage)
        except LinkError as error:
            self.lose_link(error)
            return Applied(applied)
        self._estimator.note_applied(observation, applied, passage.standing.landing)
        return Applied(applied, passage.standing.landing)

    def lose_link(self, error: LinkError) -> None:
        self._journal.watch("link", str(error))
        self._estimator.actuators.forget_writes()
        if self._handshake.authority is not Authority.STANDBY:
            self._handshake.shed("the link to the plant is lost")

    def _note(self, written: dict[str, float], refused: dict[str, str]) -> None:
        self._estimator.actuators.note_writes(written, refused)
        reasons = (f"{name} was not written: {why}" for name, why in refused.items())
        self._journal.watch("write", "; ".join(reasons), "warning")
