"""Whether the premises have changed by more than a verdict allowed for.

A *verdict* on a maintenance window comes from a *rehearsal*, or closed-loop simulation of it. Its
*premises* are the limits, the failures, the forecast, the disturbances and the controller's
designs. `PremiseWatch` compares them from cycle to cycle. It also compares the plant with the
rehearsal as the window's *lead time*, or time for preparing, comes near.

A change is *grave* if it may well make a safe window unsafe, and no crew is then newly told that it
may isolate until the window has been judged again. After a lesser change, the old verdict serves
meanwhile.
"""

import math
from dataclasses import dataclass

import numpy as np

from gateway.control.design.conditions import has_drifted
from gateway.control.mpc.readiness import NOISE_SIGMAS
from gateway.maintenance.verdicts.premises import Premises
from gateway.maintenance.verdicts.verdict import Verdict
from gateway.maintenance.verdicts.what_if import later
from gateway.model import Array, Mask, Plant, Situation
from gateway.model.forecast import first_difference

_OFFSET_STEP = 0.004
"""The step to which offsets in the model's rates are rounded, in state scales per period.

It is used for a plant with stated parameter ranges, whose verdicts already cover some mismatch.
With no rounding, each redesign for a wandering estimate would make every verdict pending.
"""
_DISTURBANCE_DRIFT = 0.05
"""The change in a disturbance, as a share of its size, that calls for new verdicts.

A stock runs out about that much sooner, and the default `control.overrun` covers five times that.
"""
_ASTRAY = 0.02
"""How far a state may be from its rehearsal, as a share of its scale and beyond its noise.

A window's plan counts as followed up to half as much again, so the new verdict comes first.
"""
_WATCHED_LEADS = 2.5
"""From this many lead times before a window, the plant is compared with its rehearsal.

It is well over one, so that a new verdict can still ask for a longer lead time. Much earlier, the
present state says little about the state in which the preparation will begin.
"""


@dataclass(frozen=True)
class Change:
    """The verdicts on which a change in the premises bears. The default bears on none."""

    since: float = math.inf
    """A verdict whose rehearsal looked as far as this time has to be reached again."""
    grave_since: float = math.inf
    """A verdict that looked as far as this time may also be wrong, and clears no crew meanwhile."""
    of_sensors: bool = False
    """Whether the verdict on any window that takes a sensor out may be wrong."""


class PremiseWatch:
    """A comparison of each cycle's premises with the earlier ones."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._last: Premises | None = None
        self._last_design_key: list[float] | None = None
        self._judged_disturbances: Array = plant.nominal
        """The disturbances when all verdicts last became pending. Drift is measured from them."""

    def change(self, premises: Premises) -> Change:
        """Return what has changed since the last call. The first call finds everything changed."""
        last = self._last
        self._last = premises
        design_key = self._design_key(premises)
        was_redesigned = design_key != self._last_design_key
        self._last_design_key = design_key
        present = premises.present
        if last is None or _grave_facts(last) != _grave_facts(premises):
            self._judged_disturbances = present.disturbances
            return Change(-math.inf, -math.inf, of_sensors=True)

        since, grave_since = self._forecast_changes(last.present, present)
        is_reworded = _circumstances(last) != _circumstances(premises)
        if was_redesigned or is_reworded or self._has_unforeseen_drift(present):
            self._judged_disturbances = present.disturbances
            since = -math.inf
        return Change(since, grave_since, of_sensors=last.lost_sensors != premises.lost_sensors)

    def is_astray(self, verdict: Verdict, asked: Situation, present: Situation) -> bool:
        """Return whether a window is near, and the plant is not doing what its rehearsal did.

        `asked` is the present from which the verdict was reached.
        """
        plant = self._plant
        outage = verdict.outage
        if outage.start - present.time > _WATCHED_LEADS * (outage.lead or 0.0):
            return False
        expected = later(asked, present.time).disturbances
        if has_drifted(plant, expected, present.disturbances, _DISTURBANCE_DRIFT).any():
            return True
        rehearsed = verdict.track.state_at(present.time) if verdict.track else verdict.assumed_state
        if rehearsed is None:
            return False
        errors = np.abs(present.state - rehearsed) - NOISE_SIGMAS * plant.noise
        is_far = errors > _ASTRAY * plant.state_scale
        return bool(is_far[: len(plant.visible)].any())

    def _forecast_changes(self, last: Situation, present: Situation) -> tuple[float, float]:
        """Return from when the forecast has changed: at all, and in what moves the plant.

        A price does not move the plant. A time is infinite where nothing has changed.
        """
        if present.forecast is last.forecast:
            return math.inf, math.inf
        driving = self._plant.driving
        everything = np.ones_like(driving)
        return (
            first_difference(last.forecast, present.forecast, present.time, everything),
            first_difference(last.forecast, present.forecast, present.time, driving),
        )

    def _has_unforeseen_drift(self, present: Situation) -> bool:
        judged = self._judged_disturbances
        drifted = has_drifted(self._plant, judged, present.disturbances, _DISTURBANCE_DRIFT)
        return bool((drifted & ~self._foreseen(present)).any())

    def _foreseen(self, present: Situation) -> Mask:
        """Return which disturbances are still forecast, so that verdicts expect their changes."""
        forecast = present.forecast
        if forecast is None:
            return np.zeros_like(self._plant.driving)
        has_rows = forecast.covered
        if forecast.last_times is None:
            return has_rows
        return has_rows & (forecast.last_times > present.time - self._plant.period)

    def _design_key(self, premises: Premises) -> list[float] | None:
        """Return the conditions of the designs, less any change that verdicts have allowed for.

        Verdicts allow for a disturbance that is forecast, and for a parameter within its range.
        """
        plant = self._plant
        if premises.designed_for is None:
            return None
        values = premises.designed_for.vector
        if forecast := premises.present.forecast:
            values[forecast.covered] = 0.0
        if plant.uncertainty:
            offsets = values[plant.mismatch_from :] / plant.mismatch_scale
            values[plant.mismatch_from :] = np.round(offsets / _OFFSET_STEP)
            values = plant.uncertainty.assuming(values, np.zeros(len(plant.uncertainty)))
        return [*values.tolist(), *(value for _, value in premises.designed_for.wear)]


def _grave_facts(premises: Premises) -> object:
    """Return the premises in which any change may make any verdict wrong, for comparison."""
    present = premises.present
    return present.limits, present.failed, bool(premises.hindrance), premises.outlook.fault


def _circumstances(premises: Premises) -> object:
    """Return the premises that change only the sentences of a verdict, for comparison."""
    return premises.is_controlled, premises.outlook.warning
