"""Samples one posterior by sequential Monte Carlo (Del Moral, Doucet and Jasra, 2006).

*Particles* are drawn from a guess q, which is a Student's t distribution. They are then led through

    q^(1 - β) (prior times likelihood)^β      as β goes from 0 to 1.

Each step raises β as far as half of the particles can follow, resamples them by their weights, and
spreads them again by Metropolis moves along their own differences (ter Braak, 2006). The mean
weights multiply up to the *evidence*: the chance of the data under this form of model.
"""

import numpy as np
from scipy.optimize import brentq
from scipy.special import gammaln, logsumexp, softmax

from gateway.control.identification.likelihood import Guess, Likelihood
from gateway.model import Array

_PARTICLES = 100
"""The number of particles. The time goes with it, and twice as many found no more gains."""
_MOVES = 3
"""The Metropolis moves of each particle in a step. About a third are accepted."""
_FREEDOM = 5
"""The degrees of freedom of the t distribution, whose heavy tails make up for a poor guess."""
_DRAWS = 20 * _PARTICLES
"""The points that are drawn to find the first particles. A guess on a bound has most outside it."""
_STRIDES = (0.4, 2.3)
"""The least and the greatest factor on a difference of two particles, times the root of their
dimension. For a normal posterior 1.7 is best, and a curved one needs less."""


class Sampler:
    """The particles of one form of model, each of which is a row of `points`."""

    def __init__(self, likelihood: Likelihood, guess: Guess) -> None:
        self.likelihood = likelihood
        self._mean = guess.mean
        self._root = np.linalg.cholesky(guess.covariance)
        # The seed is fixed, so that the same data always give the same answer.
        self._random = np.random.default_rng(0)
        normal = self._random.normal(size=(_DRAWS, len(guess.mean)))
        stretch = np.sqrt(_FREEDOM / self._random.chisquare(_FREEDOM, (_DRAWS, 1)))
        drawn = guess.mean + stretch * normal @ self._root.T
        possible = np.flatnonzero(np.isfinite(likelihood.log_prior(drawn)))[:_PARTICLES]
        self.points = drawn[possible]
        self.progress = 0.0
        """The power β that the particles have reached."""
        self._log_ratios = self._log_ratios_at(self.points)
        self._log_evidence_so_far = float(np.log(len(possible) / (possible[-1] + 1)))

    @property
    def log_evidence(self) -> float:
        """The ln of the evidence. Until β is one, it is mostly too low."""
        return self._log_evidence_so_far + _log_mean((1 - self.progress) * self._log_ratios)

    @property
    def surprise(self) -> float:
        """The ln of the factor by which the evidence may yet grow, by the spread of the weights."""
        return float((1 - self.progress) * self._log_ratios.std())

    def step(self) -> None:
        """Raise β, unless it is one, and move the particles."""
        if self.progress < 1:
            self._reweigh()
        for _ in range(_MOVES):
            self._move()

    def _reweigh(self) -> None:
        count = len(self.points)

        def spare_particles(rise: float) -> float:
            weights = softmax(rise * self._log_ratios)
            return float(1 / (weights @ weights) - count / 2)

        rest = 1 - self.progress
        rise = rest if spare_particles(rest) >= 0 else brentq(spare_particles, 0, rest, xtol=1e-15)
        self.progress = 1.0 if rise == rest else self.progress + rise
        self._log_evidence_so_far += _log_mean(rise * self._log_ratios)
        marks = (np.arange(_PARTICLES) + self._random.random()) / _PARTICLES
        chosen = np.searchsorted(softmax(rise * self._log_ratios).cumsum()[:-1], marks)
        self.points = self.points[chosen]
        self._log_ratios = self._log_ratios[chosen]

    def _move(self) -> None:
        random = self._random
        count, size = self.points.shape
        least, most = np.log(_STRIDES)
        strides = np.exp(random.uniform(least, most, (count, 1))) / np.sqrt(size)
        differences = random.permutation(self.points) - random.permutation(self.points)
        tried = self.points + strides * differences
        rows = np.flatnonzero(np.isfinite(self.likelihood.log_prior(tried)))
        log_ratios = self._log_ratios_at(tried[rows])
        rise = self.progress * (log_ratios - self._log_ratios[rows])
        rise += self._log_guess(tried[rows]) - self._log_guess(self.points[rows])
        is_accepted = rise > -random.exponential(size=len(rows))
        moved = rows[is_accepted]
        self.points[moved] = tried[moved]
        self._log_ratios[moved] = log_ratios[is_accepted]

    def _log_ratios_at(self, points: Array) -> Array:
        """Return the ln of the prior times the likelihood, over the guess."""
        log_likelihood = self.likelihood.fits(points).log_likelihood
        return self.likelihood.log_prior(points) + log_likelihood - self._log_guess(points)

    def _log_guess(self, points: Array) -> Array:
        size = len(self._mean)
        distances = np.sum(np.linalg.solve(self._root, (points - self._mean).T) ** 2, axis=0)
        constant = gammaln((_FREEDOM + size) / 2) - gammaln(_FREEDOM / 2)
        constant -= size / 2 * np.log(_FREEDOM * np.pi) + np.log(self._root.diagonal()).sum()
        return constant - (_FREEDOM + size) / 2 * np.log1p(distances / _FREEDOM)


def _log_mean(logs: Array) -> float:
    return float(logsumexp(logs) - np.log(len(logs)))
