"""What a control step returns, and what it carries to the next one.

The controller is the Lyapunov-based economic MPC of Lao, Ellis and Christofides (2014). For each
set of actuators that may be out of service it has a *regime*: a best steady state and, for most
plants, a *region* around it. The region is a level set of a Lyapunov function V, and an explicit
state feedback h can keep the plant inside it. A maintenance *window* that has no region is got
through on a *plan*, which stocks up before the window and draws the stock down during it.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum

from gateway.control.design.design import Regime
from gateway.control.design.prices import LimitPrice
from gateway.control.design.steady import SteadyState
from gateway.control.mpc.budget import Ledger
from gateway.control.mpc.caution import Expectation
from gateway.control.mpc.guarantee import NO_GUARANTEE, Guarantee
from gateway.control.solver.problem import Trajectory
from gateway.control.windows.hold import HoldTime
from gateway.model import Array


class Mode(StrEnum):
    """What a control step is trying to do."""

    ECONOMIC = "economic"
    """Lao's Mode 1: the most profit that keeps the plant inside its region, if it has to."""
    CONTRACTING = "contracting"
    """Lao's Mode 2: the most profit that makes V fall at least as fast as h would."""
    TRACKING = "tracking"
    """The tracking LMPC: towards the centre, with V falling as in Mode 2."""
    TRANSITION = "transition"
    """A planned way into a region from outside it."""
    WINDOW_PLAN = "window_plan"
    """Following a window's plan: stocking up, drawing down, or recovering."""
    HOLDING = "holding"
    """There is no region and no plan: the first broken limit is put off for as long as can be."""

    @property
    def keeps_region(self) -> bool:
        """Whether the plant is where it is wanted, and is not on its way or living on stock."""
        return self in (Mode.ECONOMIC, Mode.CONTRACTING, Mode.TRACKING)


class Source(StrEnum):
    """Where a move came from, best first."""

    OPTIMIZER = "optimizer"
    LAST_PLAN = "last_plan"
    """The next move of an earlier plan."""
    EXPLICIT = "explicit"
    """The formulation's backup move, which is the explicit controller h where there is one."""
    SHED = "shed"
    """There is no move to trust: the plant goes back to the DCS."""


@dataclass(frozen=True, eq=False)
class Memory:
    """All that one step passes on to the next. The controller itself remembers nothing."""

    ledger: Ledger = field(default_factory=Ledger)
    """What each input with a constraint on its average has used so far."""
    plan: Trajectory | None = None
    """The last good plan, timed from `planned_at`."""
    planned_at: float = 0.0
    mode: Mode | None = None
    regime: Regime | None = None
    """The regime that the plant is in or heading for."""
    origin: Regime | None = None
    """The last regime whose region the plant was inside."""
    turn: int = 0
    """How many steps have been taken, which says whose turn it is among agents."""
    out: frozenset[str] = frozenset()
    """The actuators that were out of service at the last step."""
    hold_time: float | None = None
    """The last hold time in seconds, from which the search for the next one starts."""
    expectation: Expectation | None = None
    """Where the move that was planned at `planned_at` should take the plant."""
    biases: Array | None = None
    """The smoothed biases of the responses, as a schedule last took them to be."""
    handed_back_at: float = -math.inf
    """The time of the last step at which an actuator had just come back into service."""

    def shifted(self, seconds: float) -> "Memory":
        """Return the same memory on a clock that has been stepped by that many seconds."""
        ledger = self.ledger
        if ledger.origin is not None:
            ledger = replace(ledger, origin=ledger.origin + seconds, time=ledger.time + seconds)
        return replace(
            self,
            ledger=ledger,
            planned_at=self.planned_at + seconds,
            handed_back_at=self.handed_back_at + seconds,
        )


@dataclass(frozen=True, eq=False)
class Decision:
    """The result of a control step: the move, why it was chosen, and what it guarantees."""

    inputs: Array
    """The move. For an actuator that is out, and after shedding, it is just the position."""
    mode: Mode
    source: Source
    regime: Regime
    value: float
    """The Lyapunov function V of the regime's region at the present state; zero with no region."""
    reason: str
    resting: frozenset[str]
    """The actuators that the controller has let go of: out, or brought to rest for a window."""
    shelter: Regime | None
    """A regime that the plant is inside now: the one it is heading for, or is leaving."""
    memory: Memory
    absent: tuple[str, ...] = ()
    """The agents of a distributed method that did not answer, and for which h stood in."""
    covered: frozenset[str] = frozenset()
    """The actuators whose windows the plan that is being followed gets the plant through."""
    hold_time: HoldTime | None = None
    """How long the limits can be kept if no actuator comes back. None where that is for ever."""
    giving_way: tuple[str, ...] = ()
    """The variables whose limits are passed for the sake of those of a higher priority."""
    standbys: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """By actuator, the machines that are to run in its place in its next window."""
    guarantee: Guarantee = NO_GUARANTEE

    @property
    def target(self) -> SteadyState | None:
        """Where the plant is to settle. It has no such place while it lives on its stock."""
        return None if self.mode in (Mode.WINDOW_PLAN, Mode.HOLDING) else self.regime.best

    @property
    def prices(self) -> tuple[LimitPrice, ...]:
        """What the binding limits cost. That means nothing while the plant lives on its stock."""
        return self.regime.prices if self.target else ()

    def shelters(self, actuators: Collection[str]) -> bool:
        """Return whether the plant is in a region, or on a plan, that does without actuators."""
        if self.covered and self.covered.issuperset(actuators):
            return True
        if self.shelter is None:
            return False
        return set(actuators) <= set(self.shelter.configuration.offline)
