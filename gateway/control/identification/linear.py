"""Linear least squares for regressors of very different sizes, some of which may be dependent.

A matrix has a row for each regressor and a column for each sample. Each row is scaled to unit norm
before the solve, so that the cut-offs on singular values do not depend on engineering units.
"""

import numpy as np

from gateway.model import Array

TINY = 1e-300
"""A term that keeps a divisor, or the argument of a logarithm, from being zero. It is near the
smallest normal float, so it changes no real value."""
_TINY_ROOT = 1e-150
"""The square root of `TINY`, for norms that are multiplied together before they divide."""
_RANK_CUTOFF = 1e-9
"""The share of the largest singular value below which regressors count as dependent. It is well
above the rounding of the convolutions that make them, which would otherwise be fitted."""
_INFORMATION_CUTOFF = 1e-12
"""The same for the information matrix X Xᵀ. Its own rounding is about 1e-16, so the inverse keeps
four good digits."""


def fit_coefficients(regressors: Array, target: Array) -> Array:
    """Return the coefficients c that minimize |target - c @ regressors|²."""
    norms = np.linalg.norm(regressors, axis=1) + TINY
    unit_rows = regressors / norms[:, None]
    return np.linalg.lstsq(unit_rows.T, target, rcond=_RANK_CUTOFF)[0] / norms


def orthonormal_basis(regressors: Array) -> Array:
    """Return orthonormal rows that span the same space as the regressors."""
    norms = np.linalg.norm(regressors, axis=1) + TINY
    columns, values, _ = np.linalg.svd((regressors / norms[:, None]).T, full_matrices=False)
    return columns.T[values > _RANK_CUTOFF * values[0]]


def coefficient_covariance(regressors: Array, variance: float) -> Array:
    """Return the covariance of those coefficients under white noise: variance (X Xᵀ)⁻¹."""
    norms = np.linalg.norm(regressors, axis=1) + _TINY_ROOT
    unit_rows = regressors / norms[:, None]
    inverse = np.linalg.pinv(unit_rows @ unit_rows.T, _INFORMATION_CUTOFF, hermitian=True)
    return variance * inverse / np.outer(norms, norms)
