"""The best that any method could make of a short test. It shares no code with `identify`.

The peer is told which inputs act, how many lags each has, how the record began and the covariance
of the noise. It fits the rest by generalized least squares, starting from the true values.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import least_squares


class PeerGain(NamedTuple):
    """What the peer makes of one gain."""

    gain: float
    bound: float
    """The Cramér-Rao bound: the least standard error of any unbiased estimate."""


def peer_gains(short):
    """Return the peer's gain for each input of a `ShortTrial` that has an effect."""
    output = short.trial.outputs["y"]
    times = np.arange(float(len(output)))
    acting = {source: path for source, path in short.paths.items() if path.gain}
    start = short.kind["start"]
    walk = short.drift**2 * np.minimum.outer(times, times)
    root = cholesky(short.noise**2 * np.eye(len(times)) + walk, lower=True)

    # Each input has its gain, its unseen move, its dead time and the ln of each of its lags.
    blocks = [[p.gain, p.unseen_move, p.delay, *np.log(p.lags)] for p in acting.values()]
    truth = np.hstack([[20.0, short.before], *blocks])
    firsts = 2 + np.cumsum([0, *map(len, blocks)])[:-1]
    is_fitted = np.ones(len(truth), dtype=bool)
    is_fitted[1] = start == "in mid-response"
    is_fitted[firsts + 1] = start not in ("at rest", "cold")

    def errors(fitted):
        values = truth.copy()
        values[is_fitted] = fitted
        (level, before), *own_values = np.split(values, firsts)
        simulated = np.full(len(times), level)
        for source, (gain, unseen, delay, *log_lags) in zip(acting, own_values, strict=True):
            moves = np.diff(short.trial.sources[source])
            steps = [(-before, unseen), *((at + 1, moves[at]) for at in np.flatnonzero(moves))]
            for time, size in steps:
                simulated += gain * size * _step(times - time - delay, np.exp(log_lags))
        return solve_triangular(root, output - simulated, lower=True)

    at_truth = least_squares(errors, truth[is_fitted], "3-point", max_nfev=1).jac
    bounds = np.linalg.norm(np.linalg.pinv(at_truth, 1e-9), axis=1)
    found = least_squares(errors, truth[is_fitted], x_scale="jac", max_nfev=60).x
    places = np.cumsum(is_fitted)[firsts] - 1
    return {name: PeerGain(found[at], bounds[at]) for name, at in zip(acting, places, strict=True)}


def _step(elapsed, lags):
    """Return the step response of distinct lags in series, by partial fractions."""
    response = np.ones(len(elapsed))
    for index, lag in enumerate(lags):
        residue = np.prod(lag / (lag - np.delete(lags, index)))
        response -= residue * np.exp(-np.maximum(elapsed, 0) / lag)
    return response
