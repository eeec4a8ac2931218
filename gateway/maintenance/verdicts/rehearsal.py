"""A what-if run: the real controller takes the model, integrated by CVODES, through outages."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gateway.control.cache.library import Library
from gateway.control.mpc.controller import Controller
from gateway.control.mpc.decision import Decision, Memory, Mode, Source
from gateway.control.mpc.goal import choose_goal, lead_time
from gateway.model import LIMIT_TOLERANCE, Array, IntegrationError, Integrator, Outage, Situation

_CALM_HORIZONS = 2
_LEAST_CALM_STEPS = 12
_LOST_STEPS = 300
"""A transition that has not got nearer for this many periods is taken not to arrive."""
_STEPS_TO_SEE_THE_PEAK = 30


@dataclass(frozen=True, eq=False)
class Rehearsal:
    cost: float = 0.0
    """The profit given up against normal operation, times seconds."""
    excess: float = 0.0
    """The furthest that a state went beyond a limit, as a share of its scale."""
    trouble: str = ""
    """What went wrong, as a clause. Empty if nothing did."""
    unprepared: frozenset[Outage] = frozenset()
    """The outages that began before the plant was in their region."""


class Rehearser:
    """Long calm stretches are skipped, at the regime's best steady state."""

    def __init__(self, library: Library) -> None:
        self._library, self._plant = library, library.plant
        self._controller = Controller(library.plant, library.solvers)
        self._integrator = Integrator(library.plant, tolerance=1e-7)
        self._calm_steps = max(_CALM_HORIZONS * self._plant.file.control.horizon, _LEAST_CALM_STEPS)

    def rehearse(self, start: Situation, outages: Sequence[Outage]) -> Rehearsal:
        """From `start` until every outage is over and the plant is back in its normal region."""
        plant, normal = self._plant, self._library.normal
        time, state, inputs, memory = start.time, start.state, start.positions, Memory()
        result, progress = Rehearsal(), _Progress()
        while progress.since_broken < _STEPS_TO_SEE_THE_PEAK:
            situation = self._situation(start, outages, time, state, inputs)
            goal = choose_goal(plant, situation, self._library.design, normal)
            decision = self._controller.step(situation, goal, memory)
            result = self._note_unprepared(result, situation, decision)
            progress = progress.after(situation, decision, broken=result.excess > 0)
            if not situation.outages and decision.mode is not Mode.TRANSITION:
                break
            if decision.source is Source.SHED or progress.stalled > _LOST_STEPS:
                lost = f"the plant cannot get to the region for {decision.regime.configuration}"
                return replace(result, trouble=result.trouble or lost)
            inputs, memory = decision.inputs, decision.memory
            try:
                motion = self._integrator.advance(state, inputs, start.disturbances, plant.period)
            except IntegrationError:
                return replace(result, excess=math.inf, trouble=result.trouble or "it runs away")
            loss = (normal.best.profit - motion.mean_profit) * plant.period
            result = self._note_limits(replace(result, cost=result.cost + loss), motion.path)
            time, state = time + plant.period, motion.end
            if progress.calm >= self._calm_steps and (skip := self._skippable(time, situation)):
                best = decision.regime.best
                result = replace(
                    result, cost=result.cost + (normal.best.profit - best.profit) * skip
                )
                time, state, inputs = time + skip, best.states, best.inputs
                memory, progress = Memory(regime=memory.regime, origin=memory.origin), _Progress()
        return result

    def _situation(
        self, start: Situation, outages: Sequence[Outage], time: float, state: Array, inputs: Array
    ) -> Situation:
        plant, positions = self._plant, inputs.copy()
        unfinished = tuple(outage for outage in outages if outage.end > time)
        out = frozenset(outage.actuator for outage in unfinished if outage.start <= time)
        for name in out:
            if (offline := plant.file.inputs[name].offline) is not None:
                positions[plant.actuator_index(name)] = offline
        return Situation(time, state, start.disturbances, positions, out, unfinished, start.limits)

    def _skippable(self, time: float, situation: Situation) -> float:
        """Whole periods until the next thing happens, if there are enough to settle in."""
        period, events = self._plant.period, []
        for outage in situation.outages:
            hand_over = lead_time(self._plant, outage, 0.0)
            events += [outage.start - (outage.lead or hand_over), outage.end]
            if outage.start > situation.time:
                events.append(max(outage.start - hand_over, time))
        periods = math.floor(
            (min((t for t in events if t > situation.time), default=time) - time) / period
        )
        return periods * period if periods > self._calm_steps else 0.0

    def _note_unprepared(
        self, result: Rehearsal, situation: Situation, decision: Decision
    ) -> Rehearsal:
        if decision.shelters(situation.out):
            return result
        since = situation.time - self._plant.period
        begun = {each.booking for each in situation.outages if since < each.start <= situation.time}
        return replace(result, unprepared=result.unprepared | begun)

    def _note_limits(self, result: Rehearsal, path: Array) -> Rehearsal:
        excesses, states = self._plant.limit_excess(path), self._plant.states
        if excesses.max() <= max(result.excess, LIMIT_TOLERANCE):
            return result
        sample, index = np.unravel_index(excesses.argmax(), excesses.shape)
        peak, unit = path[sample, index], f" {states.units[index]}".rstrip()
        limit = np.clip(peak, states.lower[index], states.upper[index])
        trouble = f"{states.names[index]} would reach {peak:.5g}{unit}, past its limit of {limit:g}"
        return replace(result, excess=float(excesses.max()), trouble=trouble)


@dataclass(frozen=True)
class _Progress:
    """Counts of periods, which tell when a rehearsal has shown all that it will."""

    target: object = None
    calm: int = 0
    stalled: int = 0
    nearest: float = math.inf
    since_broken: int = 0

    def after(self, situation: Situation, decision: Decision, *, broken: bool) -> "_Progress":
        target = decision.regime, situation.out
        last = self if target == self.target else _Progress()
        moving, nearer = decision.mode is Mode.TRANSITION, decision.value < 0.999 * last.nearest
        return _Progress(
            target=target,
            calm=0 if moving else last.calm + 1,
            stalled=last.stalled + 1 if moving and not nearer else 0,
            nearest=decision.value if nearer else last.nearest,
            since_broken=self.since_broken + broken,
        )
