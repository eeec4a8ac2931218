"""When a plant may leave its region in normal operation.

A *region* is the ellipsoid around a steady state to which the Lyapunov constraint confines the
plant. A *regime* is a region with the steady state at which the controller settles, its *best*. The
*optimum* is the most profitable steady state within the limits, and may be outside the region.

A region is what keeps an unstable plant from running away, and what shows that a plant can do
without an actuator. With neither at stake, it is no reason to keep off a limit. And an ellipsoid
can cost much: it cannot reach into a corner where two limits meet, which is where many plants earn
most.
"""

from dataclasses import replace

from gateway.control.design.design import Design, Regime
from gateway.control.design.shape import spectral_radius
from gateway.control.solver.solvers import MOST_STATES_FOR_IPOPT
from gateway.model import Array, Plant

_SLOW_GROWTH = 0.02
"""A mode that grows by less than this share in a horizon counts as an integrator.

The estimate of the mismatch wanders under noise, and can tip an integrator either way.
"""
_DEAR_REGION = 0.02
"""The share of the profit's scale that a region may cost, before the plant leaves it to earn more.

The back-offs would take much of a smaller gain, and so would the longer way into a region before
each window.
"""


def may_leave_its_region(plant: Plant) -> bool:
    """Return whether the plant file allows leaving the region. Its own `[region]` forbids that."""
    file = plant.file
    is_economic = not file.tracking and file.control.mode_2_after is None
    is_free = file.control.method == "central" and file.region is None
    # A large plant could not afford the longer plans that take the region's place.
    return is_economic and is_free and len(plant.states) <= MOST_STATES_FOR_IPOPT


def neutral_growth(plant: Plant) -> float:
    """Return the share by which a mode may grow in a period, and not count as unstable."""
    return _SLOW_GROWTH / plant.file.control.horizon


def can_run_away(plant: Plant, regime: Regime, disturbances: Array) -> bool:
    """Return whether a mode of the plant grows by itself, at a regime's centre or at its best."""
    points = [(regime.center, regime.center_inputs), (regime.best.states, regime.best.inputs)]
    transitions = (
        plant.linearize(x, u, regime.best.steady_under(disturbances))[0] for x, u in points
    )
    return any(spectral_radius(each) > 1 + neutral_growth(plant) for each in transitions)


def with_best_beyond_region(plant: Plant, design: Design) -> Design:
    """Return the design of normal operation, with its optimum as its best if the plant runs there.

    It does if it may, and would earn clearly more than inside its region.
    """
    regime = design.regime
    optimum = design.optimum
    if regime is None or optimum is None or plant.is_scheduled or not may_leave_its_region(plant):
        return design
    roaming = replace(regime, best=optimum)
    is_dear = optimum.profit - regime.best.profit > _DEAR_REGION * plant.profit_scale
    if is_dear and not can_run_away(plant, roaming, plant.nominal):
        return replace(design, regimes=(roaming,))
    return design
