"""Which region the plant should be in now, given what is out and what is about to be."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from gateway.control.design.design import Design, Regime
from gateway.control.design.upper_plan import UpperPlan
from gateway.control.windows.plan import WindowPlan
from gateway.model import Configuration, Outage, Plant, Situation

Designs = Callable[[Configuration], Design | None]
"""Looks a design up. None means that it is not ready yet."""

AT_REST = 0.005
"""An actuator within this share of its range from a value counts as being there."""
_LEAD_MARGIN = 1.5


@dataclass(frozen=True, eq=False)
class Goal:
    present: Configuration
    regimes: tuple[Regime, ...]
    """Where to be. Several are candidates for parking, the best earner first."""
    preparing: tuple[Outage, ...] = ()
    upper_plan: UpperPlan | None = None
    """What the upper of two layers has planned for that configuration."""
    window_plan: WindowPlan | None = None
    """If there is one, it is followed, and the regimes are only for a fallback."""
    exposed: frozenset[str] = frozenset()
    """The actuators that are out or being prepared for, if together they leave no region."""

    def awaiting_plan(self, normal: Regime) -> "Goal":
        """Carrying on as usual for a moment, where preparing without a plan would be a jolt."""
        return replace(self, regimes=(normal,), exposed=frozenset())


def choose_goal(plant: Plant, situation: Situation, designs: Designs, default: Regime) -> Goal:
    """The regime for the actuators that are out, and for those whose lead time has begun.

    It takes no account of when a repair should end, because repairs run late. `default` is
    the best effort for a configuration that has no regime, or none yet.
    """
    present = present_configuration(plant, situation)
    design = designs(present)
    regimes = design.regimes if design and design.regimes else (default,)
    if not situation.failed:
        regimes = regimes[:1]
    target, preparing, has_region = present, [], design is None or bool(design.regimes)
    for outage in situation.upcoming:
        if outage.actuator in target.offline or outage.rest is None:
            continue
        if outage.lead is not None and outage.start - outage.lead > situation.time:
            continue
        joint = target.adding({outage.actuator: outage.rest})
        design = designs(joint)
        regime = design.regime if design else None
        if regime is None and outage.reserve is None:
            continue
        way_in = regime.way_in if regime else None
        lead = outage.lead or lead_time(plant, outage, way_in.seconds if way_in else 0.0)
        if outage.start - lead <= situation.time:
            target, regimes, has_region = joint, (regime,) if regime else regimes, bool(regime)
            preparing.append(outage)
    exposed = frozenset(() if has_region else target.offline)
    return Goal(present, regimes, tuple(preparing), exposed=exposed)


def lead_time(plant: Plant, outage: Outage, transition: float) -> float:
    """Time for the transition with a margin, and then for the actuator to come to rest.

    It is never less than the horizon, which is when Lao's controller switches.
    """
    index = plant.actuator_index(outage.actuator)
    travel = float(plant.input_scale[index] / plant.max_rates[index])
    hand_over = travel + plant.ready_margin + 2 * plant.period
    return max(_LEAD_MARGIN * transition + hand_over, plant.file.control.horizon * plant.period)


def present_configuration(plant: Plant, situation: Situation) -> Configuration:
    """The actuators that are out, each where it really is, or at its planned rest if near that."""
    planned = {outage.actuator: outage.rest for outage in reversed(situation.under_way)}
    rests = {}
    for name in situation.out:
        index = plant.actuator_index(name)
        position, step = situation.positions[index], AT_REST * plant.input_scale[index]
        known = (planned.get(name), plant.file.inputs[name].offline)
        near = (rest for rest in known if rest is not None and abs(rest - position) <= step)
        # Rounding lets a noisy read-back find the same design in the next cycle.
        rests[name] = next(near, round(position / step) * step)
    return Configuration.of(rests)
