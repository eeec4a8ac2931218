"""The machines that take over from one that goes out, and when they must be seen to run.

A *standby* for an actuator is a switched input that acts directly on a state that the actuator acts
on too, as a spare pump does. If a schedule relies on standbys in a window, one of them should be
running before the actuator is handed over. A standby that fails to start is then found out while
the actuator is still there.

A *switched* input takes only certain values, and a *schedule* is the MPC's plan for all inputs. In
the *hand-over*, the actuator is stopped and given to the crew for its maintenance *window*. The
cycles of a hand-over are a *hand-over period* apart, which may be less than the control period.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gateway.control.schedule.grid import Grid
from gateway.control.solver.stages import seconds_to_rest
from gateway.model import Array, Mask, Outage, Plant, Situation

UNPROVEN_PENALTY = 100.0
"""The cost of each stage of a hand-over in which no standby runs.

It is far above a period's objective, which is about one, and a tenth of the limits' penalty.
"""
_PROVING_PERIODS = 1
"""The hand-over periods for which a standby runs before the actuator is stopped: a read-back."""
_ROUNDING = 0.5
"""The margin, in hand-over periods, with which a time is compared with a stage's start."""
_OFF_TOLERANCE = 1e-3
"""How near to its off value, in scales, a scheduled input is off. It covers a solver's errors."""


@dataclass(frozen=True, eq=False)
class Takeover:
    """The rule for one outage: if any standby runs in the window, one runs across the hand-over."""

    actuator: str
    """The actuator that goes out."""
    standbys: list[int]
    """The indexes of the inputs that can take over from it."""
    across: Mask
    """The stages of the hand-over: from just before the actuator stops to the window's start."""
    during: Mask
    """The stages that overlap the window."""

    def counted_on(self, plant: Plant, inputs: Array) -> tuple[str, ...]:
        """Return the names of the standbys that run in the window, by a schedule's `inputs`."""
        running = []
        for index in self.standbys:
            name = plant.inputs.names[index]
            off = plant.file.inputs[name].off
            tolerance = _OFF_TOLERANCE * plant.input_scale[index]
            if not np.allclose(inputs[self.during, index], off, atol=tolerance):
                running.append(name)
        return tuple(running)


def takeovers(plant: Plant, situation: Situation, grid: Grid) -> Iterator[Takeover]:
    """Yield a takeover for each of the grid's outages of an input, if any input is switched."""
    if not plant.inputs.steps:
        return
    for outage in grid.outages:
        if outage.actuator in plant.file.inputs:
            yield _takeover(plant, situation, grid, outage)


def _takeover(plant: Plant, situation: Situation, grid: Grid, outage: Outage) -> Takeover:
    """Return the standbys and the stages of one outage."""
    period = plant.hand_over_period
    notice = outage.start - situation.time - plant.ready_margin
    stopped = situation.time + seconds_to_rest(plant, notice)
    hand_over_start = stopped - (_PROVING_PERIODS + _ROUNDING) * period
    hand_over_end = outage.start + _ROUNDING * period

    # A machine that is itself out at the hand-over cannot be seen to run, though it may come back.
    away = {
        other.actuator
        for other in grid.outages
        if other.start <= outage.start and hand_over_start < other.back
    }
    standbys = [
        index
        for index in sharing_a_state(plant, plant.actuator_index(outage.actuator))
        if index in plant.inputs.steps and plant.inputs.names[index] not in away
    ]
    starts = situation.time + grid.edges[:-1]
    ends = situation.time + grid.stages.ends
    return Takeover(
        actuator=outage.actuator,
        standbys=standbys,
        across=(hand_over_start < starts) & (starts < hand_over_end),
        during=(outage.start < ends) & (starts < outage.end),
    )


def sharing_a_state(plant: Plant, own: int) -> list[int]:
    """Return the other inputs that act directly on a state that the input `own` acts on."""
    acts = _acts_on(plant)
    others = [index for index in range(len(plant.inputs)) if index != own]
    return [index for index in others if (acts[:, index] & acts[:, own]).any()]


def _acts_on(plant: Plant) -> Mask:
    """Return, as (state, input), which inputs are in a state's rate or an output's responses."""
    sparsity = plant.rates.jac_sparsity(0, 1)  # The pattern of ∂rates/∂inputs.
    acts = np.zeros(sparsity.shape, dtype=bool)
    acts[sparsity.get_triplet()] = True
    for row, spec in enumerate(plant.file.outputs.values(), len(plant.file.states)):
        acts[row] |= np.isin(plant.inputs.names, list(spec.response))
    return acts
