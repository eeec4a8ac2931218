"""The low-order transfer functions that identification chooses from, and their step responses.

Each has a dead time θ, which multiplies it by exp(-θ s). Times are in sampling periods.

| Shape | Transfer function | |
| --- | --- | --- |
| LAG | K / (τ s + 1) | First order plus dead time (FOPDT) |
| RAMP | K / s | |
| TWO_LAGS | K / (τ² s² + 2 ζ τ s + 1) | Second order plus dead time (SOPDT) |
| LAGGED_RAMP | K / (s (τ s + 1)) | |
| ZERO | (K + b τ s) / (τ² s² + 2 ζ τ s + 1) | An inverse response or an overshoot |
| RAMP_AND_LAG | K / s + b / (τ s + 1) | A level with shrink and swell |

A step response is linear in the *coefficients* (K, b), and nonlinear in the *timing*
(θ, ln τ, ln ζ). The logarithms keep τ and ζ positive, and make a fit's steps relative.

A record need not begin at rest. The *free response* is what the output would have done with no
recorded move. It has the transfer function's own poles, so it adds coefficients but no timing.
"""

from dataclasses import dataclass, field, replace
from enum import Enum

import numpy as np

from gateway.model import Array

_SETTLED = 0.02
"""The band around its final value within which a response has settled, as a share of that value. It
is the usual 2%, which a first-order response reaches in four time constants."""
_LEAST_GAIN_IN_PEAKS = 5
"""The peak, in multiples of the gain, above which the band is taken from the peak. A response that
returns to zero would otherwise have no band, and never settle."""
_SETTLING_SPAN = 25
"""The time in which settling is looked for, in multiples of τ max(ζ, 1/ζ). That is at least twelve
of the slowest time constant."""
_SETTLING_POINTS = 4000
"""The times in that span at which the response is evaluated: 160 for each τ max(ζ, 1/ζ)."""
_NEAR_CRITICAL = 1e-6
"""What stands in for ζ² - 1 at critical damping, where the formula for two distinct poles would
divide by zero. It changes the response by about as little."""
_DIFFERENCE_STEP = 1e-4
"""The step of the finite differences in each entry of the timing. The derivatives are then good to
about four digits, which is ample for a covariance."""


class Shape(Enum):
    """A model structure: its label, and how many timings and coefficients it has."""

    LAG = "first order", 2, 1
    RAMP = "integrating", 1, 1
    TWO_LAGS = "second order", 3, 1
    LAGGED_RAMP = "integrating with a lag", 2, 1
    ZERO = "second order with a zero", 3, 2
    RAMP_AND_LAG = "integrating with a zero", 2, 2

    def __init__(self, label: str, timing_count: int, coefficient_count: int) -> None:
        self.label = label
        self.timing_count = timing_count
        self.coefficient_count = coefficient_count
        self.parameter_count = timing_count + coefficient_count
        self.integrates = label.startswith("integrating")
        self.is_second_order = label.startswith("second order")

    def basis(self, timing: Array, times: Array) -> list[Array]:
        """Return, for each coefficient, the step response that it multiplies, at those times.

        Each entry of the timing may be a column of values. A response then has a row for each.
        """
        elapsed = np.maximum(times - timing[0], 0.0)
        lag, damping = np.exp(timing[1:])
        if self is Shape.RAMP:
            return [elapsed]
        if self.is_second_order:
            return _second_order_basis(elapsed, lag, damping)[: self.coefficient_count]
        first_order = -np.expm1(-elapsed / lag)
        if self is Shape.LAG:
            return [first_order]
        if self is Shape.RAMP_AND_LAG:
            return [elapsed, first_order]
        return [elapsed - lag * first_order]


def _second_order_basis(elapsed: Array, lag: Array, damping: Array) -> list[Array]:
    """Return the step responses of 1 and of τ s over τ² s² + 2 ζ τ s + 1.

    The poles are complex if ζ < 1, so one formula serves for any damping.
    """
    root = np.emath.sqrt(np.where(damping == 1, _NEAR_CRITICAL, damping**2 - 1))
    slow_pole = (-damping + root) / lag
    fast_pole = (-damping - root) / lag
    slow_mode = np.exp(slow_pole * elapsed)
    fast_mode = np.exp(fast_pole * elapsed)
    step = 1 + (fast_pole * slow_mode - slow_pole * fast_mode) / (slow_pole - fast_pole)
    derivative = (slow_mode - fast_mode) / (2 * root)
    return [step.real, derivative.real]


def one_lag(delay: float, lag: float) -> Array:
    """Return the timing for a dead time and one time constant."""
    return np.array([delay, np.log(lag), 0.0])


def two_lags(delay: float, first: float, second: float) -> Array:
    """Return the timing for a dead time and two time constants in series."""
    lag = np.sqrt(first * second)
    damping = (first + second) / 2 / lag
    return np.array([delay, np.log(lag), np.log(damping)])


class Start(Enum):
    """The state of a response at the first sample, which decides the form of its free response."""

    AT_REST = "at rest"
    COLD = "cold"
    """It was at rest with the source at zero. The first value is then a move like the others."""
    SWITCHED_OVER = "switched over"
    """It was at rest, with the source at some value that the record does not show."""
    SETTLING = "settling"
    """It was on its way to a steady state from some earlier time."""

    def basis(self, shape: Shape, timing: Array, times: Array) -> list[Array]:
        """Return the curves of which the free response is a sum, at those times."""
        if self in (Start.AT_REST, Start.COLD):
            return []
        if self is Start.SWITCHED_OVER:
            return shape.basis(timing, times)
        with_every_mode = {Shape.TWO_LAGS: Shape.ZERO, Shape.LAGGED_RAMP: Shape.RAMP_AND_LAG}
        undelayed = timing.copy()
        undelayed[0] = 0.0
        return with_every_mode.get(shape, shape).basis(undelayed, times)


@dataclass(frozen=True, eq=False)
class Response:
    """A transfer function from a source (an input or a disturbance) to one output."""

    shape: Shape
    timing: Array
    """The array (θ, ln τ, ln ζ). It has all three, though the shape may use only the first ones."""
    coefficients: Array
    """The array (K), or (K, b) for a shape with a zero."""
    start: Start = Start.AT_REST
    free_coefficients: Array = field(default_factory=lambda: np.empty(0))
    """The coefficient of each curve of the free response."""

    @classmethod
    def of(cls, shape: Shape, timing: Array, start: Start = Start.AT_REST) -> "Response":
        """Return a response whose coefficients are yet to be fitted, and so are zero."""
        free_count = len(start.basis(shape, timing, np.zeros(1)))
        return cls(shape, timing, np.zeros(shape.coefficient_count), start, np.zeros(free_count))

    @property
    def parameter_count(self) -> int:
        """The number of values that were fitted, with those of the free response."""
        return self.shape.parameter_count + len(self.free_coefficients)

    @property
    def gain(self) -> float:
        """The steady-state gain K, which for an integrator is its slope in a period."""
        return float(self.coefficients[0])

    @property
    def delay(self) -> float:
        """The dead time θ, in periods."""
        return float(self.timing[0])

    @property
    def lag(self) -> float:
        """The time constant τ, in periods."""
        return float(np.exp(self.timing[1]))

    @property
    def damping(self) -> float:
        """The damping ratio ζ."""
        return float(np.exp(self.timing[2]))

    @property
    def lags(self) -> tuple[float, float]:
        """The longer and the shorter time constant of a stable response, in periods.

        First order has zero for the shorter. A response that rings has τ for both.
        """
        if not self.shape.is_second_order:
            return self.lag, 0.0
        damping = max(self.damping, 1.0)
        factor = damping + float(np.sqrt(damping**2 - 1))
        return self.lag * factor, self.lag / factor

    def step(self, times: Array) -> Array:
        """Return the response, at those times, to a step of one at time zero."""
        return np.asarray(self.coefficients @ self.shape.basis(self.timing, times))

    def free(self, times: Array) -> Array:
        """Return the free response at those times of the record."""
        return self.free_coefficients @ self.free_basis(times)

    def free_basis(self, times: Array) -> Array:
        """Return a row for each curve of the free response."""
        return np.reshape(self.start.basis(self.shape, self.timing, times), (-1, len(times)))

    def free_sensitivities(self, times: Array) -> Array:
        """Return the free response's derivative in each timing that the shape uses."""
        steps = _DIFFERENCE_STEP * np.eye(len(self.timing))[: self.shape.timing_count]
        stepped = np.array([replace(self, timing=self.timing + step).free(times) for step in steps])
        return (stepped - self.free(times)) / _DIFFERENCE_STEP

    def with_coefficients(self, coefficients: Array) -> "Response":
        """Return the response with these coefficients: its own, and then its free response's."""
        own, free = np.split(coefficients, [self.shape.coefficient_count])
        return replace(self, coefficients=own, free_coefficients=free)

    def sensitivities(self, times: Array) -> Array:
        """Return the step response's derivatives: a row for each coefficient, then each timing."""
        basis = np.array(self.shape.basis(self.timing, times))
        by_timing = []
        for step in _DIFFERENCE_STEP * np.eye(len(self.timing))[: self.shape.timing_count]:
            stepped = self.shape.basis(self.timing + step, times)
            by_timing.append(self.coefficients @ (stepped - basis) / _DIFFERENCE_STEP)
        return np.vstack([basis, by_timing])

    @property
    def settling_time(self) -> float:
        """The periods until the response stays within 2% of its gain, or of its final slope."""
        delay = max(self.delay, 0.0)
        if self.shape is Shape.RAMP:
            return delay
        if not self.shape.is_second_order:
            return delay - np.log(_SETTLED) * self.lag
        span = _SETTLING_SPAN * self.lag * max(self.damping, 1 / self.damping)
        times = self.delay + np.linspace(0, span, _SETTLING_POINTS)
        values = self.step(times)
        size = max(abs(self.gain), np.abs(values).max() / _LEAST_GAIN_IN_PEAKS)
        return float(times[np.abs(values - self.gain) > _SETTLED * size].max())
