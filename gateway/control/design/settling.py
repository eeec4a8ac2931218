"""The design of a plant that needs no stability region: its best steady state and settling time.

A *schedule* is the MPC of a plant with dead time, responses or switched inputs. It predicts the
plant until that has settled, so a plant that does not run away needs no region. All that the design
has to find is how long settling takes. The result is a *regime*: a place where the plant can stay
with a given set of actuators out of service.
"""

import math

import numpy as np

from gateway.control.design.design import Regime
from gateway.control.design.steady import SteadyState
from gateway.control.design.transition import Route
from gateway.model import Array, Configuration, Plant

_TIME_CONSTANTS = 4.0
"""A lag has settled, to within 2%, after this many time constants."""
_STILL = 1e-6
"""A mode that grows or decays by less than this share in a period counts as an integrator."""
_LONGEST = 5000
"""The longest settling time, in periods. Beyond it the stages would be too coarse to steer by."""


def settling_regime(
    plant: Plant, configuration: Configuration, best: SteadyState, disturbances: Array
) -> Regime | None:
    """Return a regime with no region at the `best` steady state, or None if a region is needed."""
    if not plant.is_scheduled:
        return None
    period = plant.period
    jacobian = plant.jacobian(best.states, best.inputs, disturbances)
    state_jacobian, input_jacobian = np.hsplit(jacobian, [len(plant.states)])
    # Each column is the combination of the states that is one mode: a left eigenvector.
    eigenvalues, modes = np.linalg.eig(state_jacobian.T)
    growths = eigenvalues.real * period
    if growths.max() > _STILL:
        return None

    lag_periods = _TIME_CONSTANTS / np.maximum(-growths, _STILL)
    horizon = plant.file.control.horizon
    # A store that machines fill within a horizon is like an integrator, however slowly it leaks.
    is_store = _periods_to_fill(plant, configuration, modes, input_jacobian) < horizon
    lag_periods = np.where(is_store, lag_periods.clip(max=horizon), lag_periods)[growths < -_STILL]
    # An integrator never settles, so the schedule looks a horizon ahead for it.
    has_integrator = growths.max() >= -_STILL
    least_periods = horizon if has_integrator else 1
    periods = min(lag_periods.max(initial=least_periods), _LONGEST)
    dead_time = max((tap.delay for tap in plant.equations.taps), default=0.0)
    seconds = period * math.ceil(periods + dead_time / period)

    # A schedule drives the plant, so it arrives in less time than the plant takes by itself.
    way = Route(best.states[None], seconds / 2, best.profit * seconds / 2)
    ways = way if configuration.rests else None
    return Regime(
        configuration, None, best, ways, ways, settling=seconds, state_scale=plant.state_scale
    )


def _periods_to_fill(
    plant: Plant, configuration: Configuration, modes: Array, input_jacobian: Array
) -> Array:
    """Return the periods in which the machines in service take each mode across its range."""
    machines = [
        index for index in plant.inputs.steps if index not in plant.by_input(configuration.rests)
    ]
    ranges = np.abs(modes.T) @ plant.state_scale
    speeds = np.abs(modes.T @ input_jacobian[:, machines]) @ plant.input_scale[machines]
    with np.errstate(divide="ignore"):
        return np.asarray(ranges / speeds / plant.period)
