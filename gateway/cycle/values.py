"""The values that the stages of the cycle hand to each other.

No stage imports another. Whatever one stage needs of another's work is a field here:

    read      gives a `Reading` (see `gateway.model`), with the `CalendarView` at its time
    estimate  makes an `Observation` of both
    calendar  has the windows judged from that observation, and adds their plans to it
    services  adds what the meters know to that view, and the price of wear to the observation
    decide    chooses a `Target`, and solves for a `Move`
    write     says what was `Applied`
    record    stores all of it as a `Cycle` (see `gateway.connections.store`)

A *window* is a booked maintenance outage. Its *verdict* says whether it is safe, and gives its
plan: the *rest* at which the actuator is left, and the *lead time* for preparing. An *isolation*
keeps the actuator out while a crew may be at work. A *design* is the best steady state and any
stability region for one *configuration*, or set of actuators out. The *steady clock* is the plant's
clock without its steps.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from gateway.connections.store.records import Window
from gateway.control.design.conditions import Conditions
from gateway.control.mpc.decision import Decision, Memory
from gateway.control.mpc.goal import Goal
from gateway.maintenance.verdicts.sighting import Sighting
from gateway.model import Array, Configuration, Limits, Outage, Past, Plant, Reading, Situation
from gateway.model.meter import Worn

NO_ACTUATOR = "no actuator is in service"
"""The hindrance of a plant in which the gateway may move nothing."""


@dataclass(frozen=True, eq=False)
class CalendarView:
    """What the maintenance calendar and its isolations mean at the time of one reading."""

    serviced: frozenset[str] = frozenset()
    """The actuators, sensors and equipment that are locked out, or whose window has begun."""
    bypassed: tuple[str, ...] = ()
    """The names under an isolation whose window has begun. Such equipment is out of the model."""
    windows: tuple[Outage, ...] = ()
    """The windows that are isolated and the next few, with any planned rests and lead times."""
    ended: tuple[Window, ...] = ()
    """The windows whose time has run out since the last reading, and which are thereby done."""
    wear: Mapping[str, Worn] = field(default_factory=dict)
    """The worn states that the estimate must take from the meters, as after a service."""
    spending: float = 0.0
    """The cost of the services that have begun since the last reading."""


@dataclass(frozen=True, eq=False)
class Estimate:
    """The estimated state and disturbances, and how far the measurements behind them are good."""

    state: Array
    disturbances: Array
    """The measured disturbances, then the equipment's switches, then the model's mismatch."""
    measured: Array
    """The states as they were read; NaN where a value was not used."""
    faults: dict[str, str]
    """By name, what is wrong with each measurement that should be there and is not."""
    blind: str
    """Why the estimate is too poor to control on; empty if it will do."""
    settled: Array = field(default_factory=lambda: np.empty(0))
    """The measured disturbances, less any step that has been seen only once."""
    frozen: dict[str, float] = field(default_factory=dict)
    """By sensor, the value at which that sensor is frozen."""
    established: Array | None = None
    """The mismatch when it last changed by more than noise explains. None without noise."""
    is_failing: bool = False
    """Whether the next cycle's estimate will be too poor, unless a measurement comes back."""
    past: Past | None = None
    """The earlier inputs and disturbances, for a plant with dead time or run-time limits."""
    lost: frozenset[str] = frozenset()
    """The sensors that have been bad for longer than the model may bridge."""

    @property
    def for_design(self) -> Array:
        """The disturbances without spikes and noise, which must not set off a new design."""
        values = np.concatenate([self.settled, self.disturbances[len(self.settled) :]])
        if self.established is not None:
            values[-len(self.established) :] = self.established
        return values


@dataclass(frozen=True, eq=False)
class Observation:
    """All that one cycle knows about the plant before it decides."""

    reading: Reading
    estimate: Estimate
    situation: Situation
    """The part that the controller is given."""
    actual: Array
    """Where the actuators really are, which need not be at their setpoints."""
    hindrance: str
    """Why the plant cannot be controlled in this cycle; empty if it can."""
    operator_limits: Limits = ()
    """The limits that people have set, in the database and in the DCS."""
    returning: frozenset[str] = frozenset()
    """The actuators just handed back. They count as out for one more cycle, to avoid a bump."""
    clamps: Limits = ()
    """The limits on inputs that were learnt from what the DCS did with their setpoints."""
    sighting: Sighting | None = None
    """The part that verdicts depend on. None until the calendar has been consulted."""
    backups: Limits = ()
    """The limits that keep backup actuators idle until a reconfiguration calls for them."""
    windows: tuple[Outage, ...] = ()
    """The windows in view. Unlike the situation's outages, they include those of sensors."""
    just_over: tuple[Outage, ...] = ()
    """The windows of the `returning` actuators, which stay in view for that one cycle."""
    beyond_since: Mapping[str, float] = field(default_factory=dict)
    """By state, the time since which that state has been on or beyond a limit."""
    spending: float = 0.0
    """The money that services take from this cycle's profit."""

    @property
    def typed_limits(self) -> Limits:
        """Those of the `operator_limits` that are from the database. They come first."""
        return self.operator_limits[: len(self.operator_limits) - len(self.reading.limits)]

    def with_situation(self, situation: Situation) -> "Observation":
        """Return the same observation with another situation for the controller."""
        return replace(self, situation=situation)


@dataclass(frozen=True)
class PlanMark:
    """What a replay needs to make a window's plan again, and to follow it when the cycle did."""

    asked: float
    """When a plan was last asked for."""
    until: float
    """The time up to which that plan looks."""
    followed: float | None = None
    """When the plan that was followed had been asked for. None if no plan was followed."""
    awaited: bool = False
    """Whether the plant carried on as usual, because the plan was still being made."""


@dataclass(frozen=True, eq=False)
class Target:
    """A goal for the controller, and how far the background work had got when it was chosen.

    The goal is the steady state, region or long plan to aim for. All else is for the record, from
    which a replay arrives at the same goal.
    """

    goal: Goal
    conditions: Conditions
    """The disturbances and limits for which the designs in use were made."""
    awaited: tuple[Configuration, ...]
    """The configurations whose designs were asked for and not ready."""
    windows: tuple[Outage, ...]
    """The windows in view, of actuators and of sensors."""
    upper_plan_asked: float | None = None
    """When the upper layer was last asked for a plan."""
    upper_plan_followed: float | None = None
    """When the upper plan that the goal follows had been asked for."""
    window_plan: PlanMark | None = None


@dataclass(frozen=True, eq=False)
class Receipt:
    """The DCS's answer to the writes of one cycle."""

    written: Mapping[str, float]
    """By actuator, the setpoint that was accepted."""
    refused: Mapping[str, str]
    """By actuator, why its setpoint was refused."""


@dataclass(frozen=True, eq=False)
class Applied:
    """What came of writing a decision to the plant."""

    inputs: Array
    """The inputs that apply from now on: as written, or else where the actuators are."""
    written_at: float | None = None
    """When the write landed, on the steady clock. None if no write was completed."""
    revision: tuple[Observation, Decision] | None = None
    """What took the decision's place, if the plant took only a part of its move."""
    receipt: Receipt | None = None
    """The DCS's answer to the write. None if nothing was written, or no answer came."""


@dataclass(frozen=True, eq=False)
class Move:
    """A decision, with all that it was made from."""

    observation: Observation
    target: Target
    memory: Memory
    """The controller's memory before the decision."""
    decision: Decision
    solve_ms: float
    """The milliseconds that the decision took."""

    def revised_by(self, applied: Applied) -> "Move":
        """Return the move that was really made, which differs if the write had to decide again."""
        if applied.revision is None:
            return self
        observation, decision = applied.revision
        return replace(self, observation=observation, decision=decision)


def outages_among(plant: Plant, windows: Iterable[Outage]) -> tuple[Outage, ...]:
    """Return the windows that the controller has to know of, which is all but those of sensors."""
    return tuple(each for each in windows if plant.equipment.acts(each.actuator))


def position_of(plant: Plant, reading: Reading, name: str) -> float:
    """Return where a reading shows an actuator to be, or NaN if its read-back is bad.

    The setpoint stands in for a read-back that the site lacks, but not for a bad one.
    """
    index = plant.actuator_index(name)
    if math.isnan(reading.readbacks[index]) and f"{name}.readback" not in reading.faults:
        return float(reading.setpoints[index])
    return float(reading.readbacks[index])
