"""The motion of a linear plant as added-up step responses, whatever its dead times."""

import functools
from collections.abc import Iterable

import numpy as np
import scipy
from scipy.linalg import expm

from gateway.model.arrays import Array, Indexes
from gateway.model.equations import Equations

_TICKS = 8
"""In a period."""
_KNOTS = 32
"""In each doubling of the time. Between them a response is right to about 1e-8."""
_DOUBLINGS = range(-12, 20)
"""Of the period."""
_STILL = 1e-9
"""Of a rate of growth, in a period."""

Steps = tuple[int, Array, Array]
"""A drive, the times at which it steps, and by how much."""


class StepResponse:
    """Of the few states that one drive reaches."""

    def __init__(self, a: Array, push: Array, period: float) -> None:
        reached = push != 0
        while (more := reached | a[:, reached].any(axis=1)).sum() > reached.sum():
            reached = more
        self.states: Indexes = np.flatnonzero(reached)
        a, push = a[np.ix_(self.states, self.states)], push[self.states]
        times, rows = [0.0], [np.append(np.zeros(len(push)), 1.0)]
        generator = np.block([[a, push[:, None]], [np.zeros((1, len(push) + 1))]])
        for doubling in _DOUBLINGS:
            length = (period * 2.0**doubling - times[-1]) / _KNOTS
            onward = expm(generator * length)
            for _ in range(_KNOTS):
                times.append(times[-1] + length)
                rows.append(onward @ rows[-1])
        values = np.array(rows)[:, :-1]
        self._spline = scipy.interpolate.CubicHermiteSpline(times, values, values @ a.T + push)

    def __call__(self, seconds: Array) -> Array:
        """That long after a unit step, with the states along a last axis."""
        return self._spline(np.clip(seconds, 0.0, self._spline.x[-1]))


class LinearMotion:
    """The *drives* are the inputs, the entries of the disturbance vector, and then the taps."""

    def __init__(self, slopes: Array, period: float) -> None:
        self._a, self._pushes = np.split(slopes, [len(slopes)], axis=1)
        self._period = period
        self.response = functools.cache(self._response)
        self._integral = functools.lru_cache(maxsize=48)(self._new_integral)

    @classmethod
    def of(cls, equations: Equations, period: float) -> "LinearMotion | None":
        """None for a plant that is not linear, or that runs away.

        An output that nothing depends on may have uncertain gains. It moves here by the usual ones,
        and is then put right from its responses' states.
        """
        arguments = equations.slopes.sx_in()
        symbolic, loose = equations.slopes(*arguments), set(equations.prompt)
        rows, columns = symbolic.sparsity().get_triplet()
        loose -= {column for row, column in zip(rows, columns, strict=True) if row != column}
        entries = zip(rows, symbolic.nonzeros(), strict=True)
        if not all(
            entry.is_constant() or row in loose & equations.responding for row, entry in entries
        ):
            return None
        slopes = equations.slopes(*equations.at_start).full()
        growth = np.linalg.eigvals(slopes[:, : len(slopes)]).real.max() * period
        return cls(slopes, period) if growth < _STILL else None

    def moves(self, rates: Array, steps: Iterable[Steps], times: Array) -> Array:
        """How far the states have gone at each time, given their `rates` now."""
        moves, move = np.empty((len(times), len(rates))), np.zeros(len(rates))
        for row, seconds in enumerate(np.diff(times, prepend=0.0)):
            for part in self._parts(seconds):
                move = move + self._integral(part) @ (rates + self._a @ move)
            moves[row] = move
        for drive, moments, sizes in steps:
            if (due := moments < times[-1]).any() and self.is_felt(drive):
                response = self.response(drive)
                moves[:, response.states] += sizes[due] @ response(times[:, None] - moments[due])
        return moves

    def is_felt(self, drive: int) -> bool:
        return bool(self._pushes[:, drive].any())

    def _response(self, drive: int) -> StepResponse:
        return StepResponse(self._a, self._pushes[:, drive], self._period)

    def _parts(self, seconds: float) -> list[float]:
        """Powers of two of a tick where they fit, since their exponentials are kept."""
        tick = self._period / _TICKS
        if abs((ticks := round(seconds / tick)) * tick - seconds) > 1e-9 * seconds:
            return [float(f"{seconds:.12g}")]
        return [tick * 2**bit for bit in range(ticks.bit_length()) if ticks >> bit & 1]

    def _new_integral(self, seconds: float) -> Array:
        """Of exp(A t)."""
        size = len(self._a)
        block = np.zeros((2 * size, 2 * size))
        block[:size] = np.hstack([self._a, np.eye(size)])
        return np.array(expm(block * seconds)[:size, size:])
