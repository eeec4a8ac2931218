"""Integrates a plant's state together with its derivatives in some parameters.

    dx/dt = f(x, θ)        dS/dt = ∂f/∂x S + ∂f/∂θ        S = ∂x/∂θ

These are the forward sensitivity equations, which CasADi derives. A *bundle* has x in its first
row, and a row of S for each parameter below it. Each column is divided by its state's scale. The
*drives* are the inputs, the measured disturbances and the taps, side by side.

A record has thousands of short stretches, and CVODES must begin each at first order with tiny
steps. So a stretch is first tried by SciPy's DOP853, an explicit Runge-Kutta method of order eight,
which mostly needs a few steps. CVODES takes those that are too stiff for it.
"""

import warnings
from functools import cached_property

import casadi as ca
import numpy as np
from scipy.integrate import ode
from scipy.linalg import expm

from gateway.model import Array, IntegrationError, Plant
from gateway.model.buffered import Buffered

_TOLERANCE = 1e-7
"""The error allowed in a step, in scales. It is a thousandth of a clean sensor's noise."""
_MOST_EXPLICIT_STEPS = 20
"""The steps in one stretch after which DOP853 gives up. They cost about what CVODES does."""
_STIFF_SPELL = 20
"""The stretches that then go straight to CVODES. A plant that is always stiff loses a twentieth of
its time to new tries, and one that was stiff for a moment soon gets the quick method back."""
_MOST_CVODES_STEPS = 20_000


class Sensitivities:
    """Moves bundles for a plant whose last disturbances stand for the free parameters."""

    def __init__(self, plant: Plant, parameter_scales: Array) -> None:
        """Derive the equations. S is the derivative in each parameter divided by its scale."""
        self._plant = plant
        self._parameter_scales = parameter_scales
        size = len(plant.states)
        rates, aligned, jacobian = _scaled_equations(plant, len(parameter_scales))
        self._bundle = np.zeros((1 + len(parameter_scales), size))
        self._held = np.zeros(len(parameter_scales) + rates.numel_in(2) + 1)
        parameters, self._drives, self._seconds = np.split(self._held, [len(parameter_scales), -1])
        self.parameters = parameters
        """The parameters' values, which are to be set in place."""
        self._result = np.zeros_like(self._bundle)
        self._jacobian = np.zeros((size, size))
        self._find_jacobian = self._buffered(jacobian, self._jacobian)
        self._align = self._buffered(self._on_bundles(aligned), self._result)
        self._rates = self._on_bundles(rates)
        self._explicit = self._dop853()
        self._stiff_for = 0

    def advance(self, bundle: Array, drives: Array, seconds: float) -> Array:
        """Return the bundle after that long, or raise `IntegrationError`.

        The prompt outputs are right only once the result is `aligned`.
        """
        self._drives[:] = drives
        self._seconds[0] = seconds
        if self._stiff_for:
            self._stiff_for -= 1
            return self._apply(self._cvodes, bundle)
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            end = self._explicit.set_initial_value(bundle.flatten()).integrate(1.0)
        if self._explicit.successful() and np.isfinite(end).all():
            return np.reshape(end, bundle.shape)
        self._stiff_for = _STIFF_SPELL
        return self._apply(self._cvodes, bundle)

    def aligned(self, bundle: Array, drives: Array) -> Array:
        """Return the bundle with each prompt output at its value, or raise `IntegrationError`."""
        self._drives[:] = drives
        return self._apply(self._align, bundle)

    def transition(self, state: Array, drives: Array, seconds: float) -> Array:
        """Return the transition matrix over that long, linearized at a scaled state."""
        self._bundle[0] = state
        self._drives[:] = drives
        self._seconds[0] = seconds
        self._find_jacobian()
        return np.asarray(expm(np.nan_to_num(self._jacobian)))

    def _apply(self, run: Buffered, bundle: Array) -> Array:
        self._bundle[:] = bundle
        if run() and np.isfinite(self._result).all():
            return self._result.copy()
        plant = self._plant
        state = plant.shown(bundle[0] * plant.state_scale)
        where = ", ".join(f"{name} = {value:.6g}" for name, value in state.items())
        raise IntegrationError(f"The equations of {plant.name} diverge from {where}.")

    def _dop853(self) -> ode:
        find_rates = self._buffered(self._rates, self._result)
        point = self._bundle.reshape(-1)
        result = self._result.reshape(-1)

        def rates(_: float, flat_bundle: Array) -> Array:
            point[:] = flat_bundle
            find_rates()
            return result

        return ode(rates).set_integrator(
            "dop853", rtol=_TOLERANCE, atol=_TOLERANCE, nsteps=_MOST_EXPLICIT_STEPS, first_step=1.0
        )

    @cached_property
    def _cvodes(self) -> Buffered:
        bundle, *held = self._rates.sx_in()
        rates = self._rates(bundle, *held)
        equations = {"x": ca.vec(bundle), "p": ca.vertcat(*held), "ode": ca.vec(rates)}
        options = {
            "reltol": _TOLERANCE,
            "abstol": _TOLERANCE,
            "linear_solver": "qr",
            "max_num_steps": _MOST_CVODES_STEPS,
            "disable_internal_warnings": True,
            "show_eval_warnings": False,
        }
        cvodes = ca.integrator("cvodes", "cvodes", equations, 0, 1, options)
        arguments = {cvodes.index_in("x0"): self._bundle, cvodes.index_in("p"): self._held}
        return Buffered(cvodes, arguments, {cvodes.index_out("xf"): self._result})

    def _on_bundles(self, function: ca.Function) -> ca.Function:
        """Return a map of the state as a map of bundles, by the chain rule."""
        state, parameters, *rest = function.sx_in()
        # CasADi stores by columns and NumPy by rows, so a bundle is transposed here.
        sensitivities = ca.SX.sym("sensitivities", state.numel(), parameters.numel())
        end = function(state, parameters, *rest)
        seeds = ca.vertcat(sensitivities, ca.diag(self._parameter_scales))
        slopes = ca.jacobian(end, ca.vertcat(state, parameters)) @ seeds
        arguments = [ca.horzcat(state, sensitivities), parameters, *rest]
        return ca.Function(function.name(), arguments, [ca.densify(ca.horzcat(end, slopes))])

    def _buffered(self, function: ca.Function, result: Array) -> Buffered:
        """Bind a function to the arrays. One of the state alone reads the bundle's first row."""
        arguments = self._bundle, self.parameters, self._drives, self._seconds
        return Buffered(function, dict(enumerate(arguments)), {0: result})


def _scaled_equations(plant: Plant, free: int) -> tuple[ca.Function, ca.Function, ca.Function]:
    """Return the rates, the state with its prompt outputs set, and the whole model's Jacobian.

    Each takes the scaled state, the `free` parameters, the drives and the seconds of a stretch,
    which is the unit of time.
    """
    equations = plant.equations
    scale = plant.state_scale
    state, inputs, _, taps = equations.delayed.sx_in()
    parameters = ca.SX.sym("parameters", free)
    measured = ca.SX.sym("measured", len(plant.disturbances) - free)
    no_mismatch = plant.nominal[len(plant.disturbances) :]
    seconds = ca.SX.sym("seconds")
    point = state * scale, inputs, ca.vertcat(measured, parameters, no_mismatch), taps

    rates = equations.delayed(*point) * seconds / scale
    by_rows = ca.densify(ca.jacobian(rates, state).T)
    for index in _unread_outputs(plant):
        rates[index] = 0
    values = equations.aligned(*point) / scale
    aligned = ca.SX(state)
    for index in equations.prompt:
        aligned[index] = values[index]

    arguments = [state, parameters, ca.vertcat(inputs, measured, taps), seconds]
    return (
        ca.Function("rates", arguments, [rates]),
        ca.Function("aligned", arguments, [aligned]),
        ca.Function("jacobian", arguments, [by_rows]),
    )


def _unread_outputs(plant: Plant) -> set[int]:
    """Return the prompt outputs on which no other state depends.

    The model gives each a very short lag, which would make any plant stiff. Only their values at
    the end of a stretch matter, so they are not integrated.
    """
    rows, columns = plant.equations.delayed.jac_sparsity(0, 0).get_triplet()
    read = {column for row, column in zip(rows, columns, strict=True) if row != column}
    return set(plant.equations.prompt) - read
