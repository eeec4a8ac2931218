"""The region that a plant file gives, completed with an explicit controller."""

import numpy as np

from gateway.control.design.region import Region
from gateway.control.design.shape import LinearModel, spectral_radius
from gateway.model import Array, Configuration, Ellipsoid, Integrator, Plant, vector
from gateway.model.plant_file import GivenRegion

_NEWTON_STEPS = 5
_STEADY_FILL = 0.01
"""The centre counts as steady if h would settle within this share of the level."""


def given_region(
    plant: Plant, given: GivenRegion, configuration: Configuration, disturbances: Array
) -> Region:
    """The user's V, with the gain that makes it fall furthest over one period.

    That is K = (R + Bᵀ P B)⁻¹ Bᵀ P A. R is the diagonal of Bᵀ P B, which halves the step of a
    lone actuator and keeps near twins from fighting each other.
    """
    names = plant.states.names
    center = vector([given.center[name] for name in names])
    matrix = np.diag([given.weights[name] for name in names])
    ellipsoid = Ellipsoid(center, matrix, given.level)
    inputs = _steadying_inputs(plant, ellipsoid, configuration, disturbances)
    model = LinearModel.at(plant, center, inputs, disturbances, configuration.offline)
    scale = plant.input_scale[model.movable]
    b = model.b * scale
    curvature = b.T @ matrix @ b
    k = np.linalg.pinv(curvature + np.diag(np.diag(curvature))) @ b.T @ matrix @ model.a
    gain = np.zeros((len(plant.inputs), len(names)))
    gain[model.movable] = k * scale[:, None]
    return Region(center, matrix, given.level, inputs, gain, "given")


def holds_center(plant: Plant, region: Region, disturbances: Array) -> bool:
    """Whether h can keep the plant at the region's centre, by the linear model."""
    a, b = plant.linearize(region.center, region.inputs, disturbances)
    closed_loop = a - b @ region.gain
    if spectral_radius(closed_loop) >= 1:
        return False
    drift = _drift(Integrator(plant), plant, region.center, region.inputs, disturbances)
    offset = np.linalg.solve(np.eye(len(a)) - closed_loop, drift)
    return region.fill(region.center + offset) < _STEADY_FILL


def _steadying_inputs(
    plant: Plant, ellipsoid: Ellipsoid, configuration: Configuration, disturbances: Array
) -> Array:
    """The inputs under which the centre drifts least, by Gauss-Newton from mid-range."""
    from scipy.optimize import lsq_linear  # Slow to import, and most plants give no region.

    lower, upper, integrator = plant.inputs.lower, plant.inputs.upper, Integrator(plant)
    inputs = (lower + upper) / 2
    for index, rest in plant.by_input(configuration.rests).items():
        inputs[index] = rest
    weights = np.sqrt(np.diag(ellipsoid.matrix) / ellipsoid.level)
    for _ in range(_NEWTON_STEPS):
        model = LinearModel.at(plant, ellipsoid.center, inputs, disturbances, configuration.offline)
        free, scale = model.movable, plant.input_scale[model.movable]
        if not free:
            break
        drift = _drift(integrator, plant, ellipsoid.center, inputs, disturbances)
        room = ((lower - inputs)[free] / scale, (upper - inputs)[free] / scale)
        step = lsq_linear(weights[:, None] * model.b * scale, -weights * drift, room, tol=1e-14)
        inputs[free] += step.x * scale
    return inputs


def _drift(
    integrator: Integrator, plant: Plant, state: Array, inputs: Array, disturbances: Array
) -> Array:
    return integrator.advance(state, inputs, disturbances, plant.period).end - state
