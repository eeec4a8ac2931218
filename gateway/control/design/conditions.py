"""What a design depends on besides the plant file, and when it has to be made again.

A *design* has a best steady state and, for most plants, a *region* around it that the explicit
state feedback h keeps the plant in. Both are worked out for given disturbances and limits, which
are its *conditions*. When those move far enough, the region may no longer be safe, or the steady
state no longer the best.
"""

from dataclasses import dataclass

import numpy as np

from gateway.control.design.design import Regime
from gateway.control.design.held_wear import worn_to
from gateway.model import Array, Limits, Mask, Named, Plant, Situation, vector

REDESIGN_PERIODS = 5
"""The fewest periods between two designs, so that a drifting disturbance cannot keep one busy."""
_SHIFT_FILL = 0.05
"""How far the point where h settles may move from the centre, as a share of the region's level."""
_SHIFT_SCALE = 0.02
"""The same shift as a share of any state's scale. A computed region may be that near a limit."""
_SHIFT_WITHOUT_REGION = 0.15
"""The share of a scale by which the steady state of a regime with no region may move.

It is loose because a schedule meets the present disturbances itself. The design only guides it.
"""
_WEAR_SHIFT = 0.1
"""The share of its scale by which a worn state may move. With a region, `_SHIFT_SCALE` holds."""
_LIMIT_SHIFT = 0.05
"""The share of its range by which an input's limit may move. Each step keeps the limit itself."""
_PRICE_CHANGE = 0.03
"""The relative change in the profit's gradient that may be enough to move the optimum."""
_MINOR_GRADIENT = 0.05
"""The share of the largest gradient under which another's relative change matters less."""
_PROBE = 0.01
"""The step of the finite differences for the profit's gradient, as a share of each scale."""


@dataclass(frozen=True)
class Conditions:
    """The disturbances and the narrowed limits for which a design is made."""

    disturbances: tuple[float, ...]
    limits: Limits = ()
    wear: Named = ()
    """Where each state that a service restores is held. With none, that is as the file begins."""

    @classmethod
    def nominal(cls, plant: Plant) -> "Conditions":
        """Return the conditions that the plant file states, with its backup actuators idle."""
        return cls(tuple(plant.nominal.tolist()), plant.idle_backups)

    @classmethod
    def of(cls, situation: Situation) -> "Conditions":
        """Return the conditions that are in force in a situation."""
        return cls(tuple(situation.disturbances.tolist()), situation.limits)

    @property
    def vector(self) -> Array:
        """The disturbances as an array."""
        return vector(self.disturbances)


def outdated(plant: Plant, regime: Regime, designed: Conditions, present: Conditions) -> bool:
    """Return whether a limit has changed, or a disturbance has moved the centre or the optimum."""
    if designed == present:
        return False
    if designed.limits != present.limits or _wear_moved(plant, regime, designed, present):
        return True
    before = designed.vector
    now = present.vector
    return center_moved(plant, regime, before, now) or _prices_moved(plant, regime, before, now)


def has_drifted(plant: Plant, before: Array, now: Array, share: float) -> Mask:
    """Mark the disturbances that move the plant, and have changed by that share of their size."""
    size = np.maximum(np.abs(plant.nominal), np.maximum(np.abs(before), np.abs(now)))
    return plant.driving & (np.abs(now - before) > share * size)


def center_moved(plant: Plant, regime: Regime, before: Array, now: Array) -> bool:
    """Return whether the new disturbances would settle the plant too far from the regime's centre.

    The shift is that of the linearized plant: under h in a region, and otherwise left to itself.
    """
    if _input_limit_moved(plant, before, now):
        return True
    region = regime.stability_region
    point = (regime.center, regime.center_inputs)
    state_jacobian, input_jacobian = np.hsplit(plant.jacobian(*point, now), [len(regime.center)])
    dynamics = state_jacobian if region is None else state_jacobian - input_jacobian @ region.gain
    push = vector(plant.rates(*point, now) - plant.rates(*point, before))
    # A design holds the worn states where they are.
    dynamics = np.where(plant.worn[:, None], -np.eye(len(push)) / plant.period, dynamics)
    push[plant.worn] = 0.0
    shift = np.linalg.lstsq(dynamics, -push, rcond=None)[0]
    shares = np.abs(shift / plant.state_scale)
    if region is None:
        return bool(shares[: len(plant.visible)].max() > _SHIFT_WITHOUT_REGION)
    may_reach_a_limit = region.evidence == "searched" and shares.max() > _SHIFT_SCALE
    return bool(may_reach_a_limit or region.fill(region.center + shift) > _SHIFT_FILL)


def _wear_moved(plant: Plant, regime: Regime, designed: Conditions, present: Conditions) -> bool:
    before, now = (worn_to(plant, each.wear).states.initial for each in (designed, present))
    most = _SHIFT_SCALE if regime.has_region else _WEAR_SHIFT
    return bool((np.abs(now - before) > most * plant.state_scale).any())


def _input_limit_moved(plant: Plant, before: Array, now: Array) -> bool:
    old = plant.under(before).inputs
    new = plant.under(now).inputs
    shifts = np.abs([new.lower - old.lower, new.upper - old.upper])
    return bool((shifts > _LIMIT_SHIFT * plant.input_scale).any())


def _prices_moved(plant: Plant, regime: Regime, before: Array, now: Array) -> bool:
    """Return whether small moves around the best steady state pay differently than they did."""
    old = profit_gradient(plant, regime, before)
    new = profit_gradient(plant, regime, now)
    size = np.abs(old) + _MINOR_GRADIENT * np.abs(old).max()
    return bool((np.abs(new - old) > _PRICE_CHANGE * size).any())


def profit_gradient(plant: Plant, regime: Regime, disturbances: Array) -> Array:
    """Return the profit gained for one scale of each state and input, at the best steady state."""
    count = len(plant.states)
    best = np.concatenate([regime.best.states, regime.best.inputs])[:, None]
    steps = _PROBE * np.diag(np.concatenate([plant.state_scale, plant.input_scale]))
    probes = np.hstack([best, best + steps])
    profits = vector(plant.profit(probes[:count], probes[count:], disturbances))
    return np.asarray(profits[1:] - profits[0]) / _PROBE
