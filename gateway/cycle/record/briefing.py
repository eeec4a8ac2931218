"""The briefing: what each cycle's record has beyond its trends, so that it can be replayed.

It has two parts. `Seen` is what came from outside, with which the whole cycle can be run again,
even under a changed plant file. `Given` is what the controller was handed, with which its step can
be repeated exactly. Both are stored as JSON, so the names of their fields must not change.

A *design* is the best steady state and any stability region for one set of actuators out. A long
plan comes from the *upper layer* of the two-layer method, or gets the plant through a maintenance
*window*. All of these are made in the background, so a replay must know which of them had come.
"""

import functools
import hashlib
import json
from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np
from pydantic import ConfigDict, Field, TypeAdapter, with_config

from gateway.control.design.conditions import Conditions
from gateway.cycle.values import PlanMark
from gateway.model import Configuration, Forecast, Limits, Named, Outage, Plant


@dataclass(frozen=True)
class Seen:
    """What one cycle got from outside. It is by name, so it serves a changed plant file too."""

    time: float
    """The time of the reading, on the plant's clock."""
    steady: float
    """The same time on the steady clock, which is never stepped."""
    setpoints: dict[str, float]
    readbacks: dict[str, float]
    written_at: float | None = None
    """When the cycle's write landed, on the steady clock. None if there was no write."""
    unchanged: tuple[str, ...] = ()
    """The states whose value and timestamp were the same as in the reading before."""
    limits: Limits = ()
    """The limits that the operator had set."""
    windows: tuple[Outage, ...] = ()
    """The near windows, with where each actuator was to be left and when preparation was due."""
    forecast_times: tuple[float, ...] = ()
    forecast_values: dict[str, list[float]] = field(default_factory=dict)
    """By disturbance, the forecast at each of the `forecast_times`."""
    rejected: dict[str, float] = field(default_factory=dict)
    """What sensors showed that was not believed, and so is not among the measurements."""

    def forecast(self, plant: Plant) -> Forecast | None:
        """Return the forecast that the cycle had, laid out for a plant, or None if it had none."""
        if not self.forecast_times:
            return None
        values = np.full((len(self.forecast_times), len(plant.nominal)), np.nan)
        for index, name in enumerate(plant.disturbances.names):
            values[:, index] = self.forecast_values.get(name, np.nan)
        return Forecast(np.array(self.forecast_times), values)


@dataclass(frozen=True)
class Given:
    """What the controller was handed, much of which depends on how long other work took."""

    plant: str
    """The `plant_mark` of the plant file that was in use."""
    positions: tuple[float, ...]
    """The inputs from which the move started."""
    disturbances: tuple[float, ...]
    """The measured disturbances and the equipment's switches. The checkpoint has the mismatch."""
    turn: int
    """The number of steps taken before, which says whose turn it is among distributed agents."""
    planned_at: float
    """When the plan in the controller's memory was made."""
    limits: Limits = ()
    """All the limits in force besides the plant file's."""
    strengths: Named = ()
    """For each weakened actuator, the share of a move that takes effect."""
    setpoints: Named = ()
    """The setpoints that a reconfiguration after a fault had put in place of the plant file's."""
    conditions: Conditions | None = None
    """The conditions for which the designs were made, or None for the nominal ones."""
    awaited: tuple[Configuration, ...] = ()
    """The designs that were asked for and not ready."""
    upper_plan_asked: Annotated[float | None, Field(alias="course_asked")] = None
    """When the upper layer was last asked to plan. The aliases are the keys in the history."""
    upper_plan_followed: Annotated[float | None, Field(alias="course_followed")] = None
    """When the upper plan that was followed had been asked for."""
    solved: bool = True
    """Whether the solver answered. If it was late or lost, the move was a fallback."""
    absent: tuple[str, ...] = ()
    """The groups whose agents did not answer, in a distributed method."""
    window_plan: PlanMark | None = None
    """When a window's plan was asked for and followed, if one was needed."""
    lag: float = 0.0
    """The seconds after the reading at which the move was expected to land."""
    wound_up: Named = ()
    """For an input that the DCS could not move further: 1 if upwards, and -1 if downwards."""
    regular_cycle: float | None = None
    """The time of one of the regular cycles, if the plant has extra ones between them."""
    extra_cycle: float | None = None
    """The time of a cycle that was to be made for a reason that the windows do not show."""
    wear_prices: Named = ()
    spared: tuple[str, ...] = ()


@with_config(ConfigDict(ser_json_inf_nan="strings"))
@dataclass(frozen=True)
class Briefing:
    """All that a replay needs of one cycle, besides its trends and its checkpoint."""

    run: str
    """An id that all cycles share through which one gateway has carried its memory."""
    seen: Seen
    given: Given | None = None

    def as_json(self) -> dict[str, Any]:
        """Return the briefing as it is stored, without the fields that have their defaults."""
        return json.loads(_ADAPTER.dump_json(self, by_alias=True, exclude_defaults=True))

    @staticmethod
    def from_json(data: dict[str, Any]) -> "Briefing":
        """Return the briefing that `as_json` gave this data for."""
        return _ADAPTER.validate_python(data)


_ADAPTER = TypeAdapter(Briefing)
_MARK_DIGITS = 16
"""The hexadecimal digits of a plant's mark: short to store, and too many to match by chance."""


@functools.lru_cache(maxsize=8)
def plant_mark(plant: Plant) -> str:
    """Return a hash of those parts of a plant file under which a `Given` was worked out.

    They are the model, the estimator and what may move. Prices and limits are left out, so that a
    record can be replayed with other ones.
    """
    file = plant.file
    control = file.control
    basis: tuple[object, ...] = (
        plant.rates.serialize(),
        plant.variable_names,
        [(spec.measured, spec.noise) for spec in file.process_variables.values()],
        [(spec.offline, spec.backup, spec.max_rate) for spec in file.inputs.values()],
        (control.period, control.method, control.ready_margin),
        (file.estimation, file.prognosis, file.two_layer),
    )
    if plant.timing.memories:
        basis += (plant.equations.taps, plant.timing.memories)
    return hashlib.sha256(repr(basis).encode()).hexdigest()[:_MARK_DIGITS]
