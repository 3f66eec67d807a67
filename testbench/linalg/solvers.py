"""Small solvers that never fail on a singular matrix. They call LAPACK directly, to save time."""

import math

import numpy as np
from scipy.linalg import blas, lapack

from testbench.linalg.cholesky import factorise_in_place

LEAST_LOADING = 1e-12
"""As a share of the mean diagonal: what keeps a singular covariance invertible."""


def mean_diagonal(covariance: np.ndarray) -> float:
    return float(covariance.trace().real) / len(covariance)


def scaled(covariance: np.ndarray) -> np.ndarray:
    """A copy with a mean diagonal of 1. With no data there is only noise, so that is I."""
    power = mean_diagonal(covariance)
    return covariance * (1 / power) if power > 1e-280 else np.eye(len(covariance), dtype=complex)


def loaded_factor(covariance: np.ndarray, loading: float) -> np.ndarray:
    """Lower-triangular L with `L L^H = R + γI`, for R scaled to a mean diagonal of about 1.

    If rounding has left R indefinite, γ is raised until the factor exists.
    """
    size = len(covariance)
    loading = max(loading, LEAST_LOADING)
    while True:
        loaded = np.array(covariance, complex, order="F")
        loaded.T.reshape(-1)[:: size + 1] += loading
        if factorise_in_place(loaded):
            return loaded
        if not loading < 1e30:
            raise ArithmeticError("The covariance is not finite.")
        loading *= 10


def loaded_solve(covariance: np.ndarray, loading: float, right: np.ndarray) -> np.ndarray:
    """`(R + γI)⁻¹ right`, for R scaled to a mean diagonal of about 1."""
    return factor_solve(loaded_factor(covariance, loading), right)


def factor_solve(factor: np.ndarray, right: np.ndarray) -> np.ndarray:
    """`(L L^H)⁻¹ right`."""
    return lapack.zpotrs(factor, right, lower=1)[0]


def eigen(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rising eigenvalues and their vectors, of a Hermitian matrix."""
    values, vectors, failed = lapack.zheevd(matrix, lower=1)
    if failed:
        values, vectors, _ = lapack.zheev(matrix, lower=1)
    return values, vectors


def squared_norm(vector: np.ndarray) -> float:
    flat = vector.ravel("K")
    return float(blas.zdotc(flat, flat).real) if flat.size else 0.0


def unit_gain(weights: np.ndarray, steering: np.ndarray) -> np.ndarray:
    """`weights` scaled so that `w^H a = 1`; the plain beam if they have no gain there at all."""
    gain = np.vdot(steering, weights)
    return weights / gain if gain else steering / squared_norm(steering)


def robust_capon_gains(values: np.ndarray, energy: np.ndarray, share: float) -> np.ndarray:
    """Robust Capon's gain along each eigenvector of R, to within a scale.

    `values` are the rising eigenvalues g, all above zero, and `energy` is `|U^H c|²`. The weights
    are `(I + λR)⁻¹ c`, where λ > 0 solves `Σ energy_k / (1 + λ g_k)² = share · |c|²` (Li, Stoica
    and Wang, 2003). A share of zero gives MVDR.
    """
    radius = share * float(energy.sum())
    if radius < 1e-30:
        return 1 / values
    pairs = list(zip((energy / radius).tolist(), values.tolist(), strict=True))
    multiplier = (1 / math.sqrt(share) - 1) / pairs[-1][1]
    # Newton's method on the reciprocal root of the sum, which is nearly linear in λ and concave,
    # so that it climbs to the root from this lower bound in a few steps.
    for _ in range(50):
        total = slope = 0.0
        for weight, value in pairs:  # plain floats: at a small rank, NumPy's overhead would rule
            shrink = 1 / (1 + multiplier * value)
            term = weight * shrink * shrink
            total += term
            slope += term * value * shrink
        if not total > 1 + 1e-10:
            break
        multiplier += total * (math.sqrt(total) - 1) / slope
    return 1 / (1 + multiplier * values)
