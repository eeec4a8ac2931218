"""The write stage: a decision's way to the plant.

It first settles whether this gateway has the plant in this cycle. If no move can be trusted it
*sheds*, or leaves the loops to the DCS. Otherwise it writes the move through the *gate*, which
checks each value once more, and advances the heartbeat that the DCS watches. Two moves are not
written as they were decided: the first after taking over, and the last before a likely shed.
"""

from collections.abc import Awaitable, Callable, Collection
from dataclasses import replace

from gateway.base.errors import LinkError, SwitchoverError
from gateway.connections.site.site_file import Policy
from gateway.connections.store.records import Authority
from gateway.control.mpc.decision import Decision, Source
from gateway.control.mpc.hand_over import HandOver
from gateway.control.solver.stages import lay_out
from gateway.cycle.journal import Journal
from gateway.cycle.ports import PlantLink
from gateway.cycle.values import NO_ACTUATOR, Applied, Observation, Receipt
from gateway.cycle.write.gate import Gate, Passage
from gateway.cycle.write.handshake import Handshake
from gateway.cycle.write.modes import Modes
from gateway.cycle.write.sequence import Delivery, Sequencer
from gateway.model import Array, Limit, Plant, Situation, Variables, vector

Decide = Callable[[Observation], Awaitable[Decision]]
"""Decides again in the same cycle, from a revised observation."""

_START_WAIT_PERIODS = 0.5
"""The share of a period that a cycle may wait for a machine to start. The rest is for solving."""


class Output:
    """Writes each decision to the plant, if this gateway is in control."""

    def __init__(
        self,
        plant: Plant,
        policy: Policy,
        link: PlantLink,
        journal: Journal,
        handshake: Handshake,
        gate: Gate,
        *,
        is_live: bool,
        is_waited_for: bool,
    ) -> None:
        """A plant that `is_live` is taken over from a DCS, and its machines take time to start.

        A gateway that `is_waited_for` by its plant may take as long over a cycle as it needs.
        """
        self._plant = plant
        self._policy = policy
        self._journal = journal
        self._handshake = handshake
        self._gate = gate
        self._sequencer = Sequencer(plant, policy, link, gate)
        self.modes = Modes(policy, link, journal, handshake, gate)
        self._has_lost_a_write = False
        """Whether the link has failed since the last cycle whose writes all had an answer."""
        self._is_live = is_live
        self._is_waited_for = is_waited_for
        # Only a write can show whether writes are still refused, so inherited alarms stay.
        journal.watch("write", None)
        journal.watch("move", None)

    def adopt(self, plant: Plant, link: PlantLink) -> None:
        """Write by another version of the plant file. The loops that are ours stay ours."""
        self._plant = plant
        self._sequencer = Sequencer(plant, self._policy, link, self._gate)

    async def act(
        self,
        observation: Observation,
        decision: Decision,
        decide: Decide | None = None,
        *,
        pace: float = 1.0,
    ) -> Applied:
        """Write the decision's move if this gateway is in control, and return what then applies.

        If the plant takes only a part of it, `decide` is asked what the other actuators should do.
        `pace` is the plant's seconds in one second of the wall clock.
        """
        handshake = self._handshake
        is_taking_over = self._is_live and handshake.authority is not Authority.CONTROL
        patience = self._start_patience(pace)
        try:
            await self._settle_authority(observation, decision, patience)
        except LinkError as error:
            self._lose_write(error)
            return Applied(observation.actual)
        if handshake.authority is not Authority.CONTROL:
            return Applied(observation.actual)
        if is_taking_over:
            inputs = self._bumpless_move(observation.situation)
        elif observation.estimate.is_failing:
            inputs = self._lasting_move(observation.situation, decision.inputs)
        else:
            inputs = decision.inputs
        return await self._deliver(observation, inputs, decide, patience)

    async def _settle_authority(
        self, observation: Observation, decision: Decision, patience: float
    ) -> None:
        """Shed or take control, and give back or bring over the DCS's loops to match."""
        modes = self.modes
        trouble = observation.hindrance
        # Loops that are all in local mode can be brought over only while the heartbeat goes on.
        is_vacant = trouble == NO_ACTUATOR and bool(modes.loops)
        if is_vacant:
            trouble = observation.estimate.blind
        elif not trouble and decision.source is Source.SHED:
            trouble = "no move can be trusted"
        if trouble:
            self._handshake.shed(trouble)
        if trouble or not self._handshake.writing:
            await modes.release()
        if trouble:
            await modes.keep_up(self._limits(observation))
        else:
            await modes.engage(self._limits(observation), patience, is_vacant=is_vacant)

    def _lose_write(self, error: LinkError) -> None:
        """Shed for a lost link, unless the server's partner is there for the next cycle's write."""
        is_excused = isinstance(error, SwitchoverError) and not self._has_lost_a_write
        self._has_lost_a_write = True
        if not is_excused:
            self.lose_link(error)

    def _limits(self, observation: Observation) -> Variables:
        """Return the limits on the inputs that are in force."""
        situation = observation.situation
        return self._plant.narrowed(situation.limits).under(situation.disturbances).inputs

    def lose_link(self, error: LinkError) -> None:
        """Raise the alarm on the link, and shed to the DCS unless another gateway has the plant."""
        self._journal.watch("link", str(error))
        if self._handshake.authority is not Authority.STANDBY:
            self._handshake.shed("the link to the plant is lost")

    def _bumpless_move(self, situation: Situation) -> Array:
        """Return the allowed inputs nearest to where the actuators are, so the DCS sees no bump."""
        plant = self._plant.narrowed(situation.limits)
        return lay_out(plant, situation, vector([plant.period])).admit(situation.positions)

    def _lasting_move(self, situation: Situation, inputs: Array) -> Array:
        """Return the inputs, or others if they could not stand until the DCS takes over.

        The estimate is about to fail, so this may be the last move before a shed.
        """
        hand_over = HandOver(self._plant, situation)
        return inputs if hand_over.can_stand(inputs) else hand_over.standing_move(inputs)

    def _start_patience(self, pace: float) -> float:
        """Return the wall-clock seconds for which a cycle may wait for a machine to start."""
        if not self._is_live:
            return 0.0
        if self._is_waited_for:
            return self._policy.start_time
        return min(self._policy.start_time, _START_WAIT_PERIODS * self._plant.period / pace)

    async def _deliver(
        self, observation: Observation, inputs: Array, decide: Decide | None, patience: float
    ) -> Applied:
        """Write the inputs, make up for any that the plant does not take, and beat."""
        applied = Applied(observation.actual)
        try:
            delivery = await self._write(observation, inputs, patience)
            if delivery is None:
                return applied
            revision = None
            if decide:
                delivery, revision = await self._make_up_for(
                    delivery, observation, decide, patience
                )
            passage = delivery.passage
            in_force = self._plant.inputs.named(observation.actual) | passage.written
            receipt = Receipt(passage.written, passage.refused)
            applied = Applied(vector(list(in_force.values())), receipt=receipt)
            self._watch_delivery(delivery)
            await self._gate.beat(passage)
            await self.modes.request()
        except LinkError as error:
            self._lose_write(error)
            return applied
        self._has_lost_a_write = False
        return replace(applied, written_at=passage.standing.landing, revision=revision)

    async def _write(
        self,
        observation: Observation,
        inputs: Array,
        patience: float,
        left_alone: Collection[str] = (),
    ) -> Delivery | None:
        """Write the inputs that are in service. Return None if another gateway has the plant."""
        situation = observation.situation
        limits = self._limits(observation)
        # An actuator that is returning is written, though only with its own position.
        out = (situation.out - observation.returning).union(left_alone)
        return await self._sequencer.write(inputs, limits, out, observation, patience)

    async def _make_up_for(
        self, delivery: Delivery, observation: Observation, decide: Decide, patience: float
    ) -> tuple[Delivery, tuple[Observation, Decision] | None]:
        """Decide and write again, for as long as more actuators turn out not to follow.

        Returns all the writes as one delivery, and the last revision that was written, if any.
        """
        revision = None
        allowed_for: set[str] = set()
        while delivery.passage.written and delivery.untaken.keys() - allowed_for:
            allowed_for = set(delivery.untaken)
            revised = _after_write(self._plant, observation, delivery.passage, allowed_for)
            decision = await decide(revised)
            if decision.source is Source.SHED:
                break
            further = await self._write(revised, decision.inputs, patience, allowed_for)
            if further is None:
                break
            revision = (revised, decision)
            passage = delivery.passage.followed_by(further.passage)
            delivery = Delivery(passage, delivery.untaken | further.untaken)
        return delivery, revision

    def _watch_delivery(self, delivery: Delivery) -> None:
        """Raise or clear the alarms on refused setpoints, and on actuators that did not move."""
        refused = delivery.passage.refused
        refusals = (f"{name} was not written: {why}" for name, why in refused.items())
        self._journal.watch("write", "; ".join(refusals), "warning")
        untaken = (f"{name} has not moved: {why}." for name, why in delivery.untaken.items())
        self._journal.watch("move", " ".join(untaken))


def _after_write(
    plant: Plant, observation: Observation, passage: Passage, untaken: Collection[str]
) -> Observation:
    """Return the observation with the machines that were switched, and with `untaken` pinned.

    A continuous input keeps its position, so that two writes in a cycle keep within its rate.
    """
    inputs = plant.inputs
    situation = observation.situation
    switched = {inputs.names[index] for index in inputs.steps}
    actual = inputs.named(observation.actual)
    positions = inputs.named(situation.positions)
    positions |= {name: value for name, value in passage.written.items() if name in switched}
    positions |= {name: actual[name] for name in untaken}
    pins = tuple(Limit(name, positions[name], positions[name]) for name in sorted(untaken))
    situation = replace(
        situation, positions=inputs.ordered(positions), limits=(*situation.limits, *pins)
    )
    return replace(observation, situation=situation, clamps=(*observation.clamps, *pins))
