"""The two stages of RCB-MJIO as pure functions, and the loading that both RLS forms use."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from testbench.beamformers.bank import Bank
from testbench.beamformers.linalg import LEAST_LOADING, eigen, loaded_solve, robust_capon


@dataclass(frozen=True, eq=False)
class Columns:
    matrix: np.ndarray
    """(M, D): the rank-reduction matrix S."""
    covariance: np.ndarray
    """(D, D): `R_D = S^H R S`."""


@dataclass(frozen=True, eq=False)
class Beam:
    weights: np.ndarray
    """(M,): `S ω`, with unit gain toward the candidate."""
    candidate: int
    power: float
    """`M w^H R w`: the power in the sector, on the scale of R's eigenvalues."""


def least_power_columns(covariance: np.ndarray, basis: np.ndarray, loading: float) -> Columns:
    """The S that minimises `trace(S^H (R + γI) S)` subject to `S^H Q = I`."""
    solved = loaded_solve(covariance, loading, basis)
    gram = blas.zgemm(1, basis, solved, trans_a=2)
    matrix = lapack.zgesv(gram.T, solved.T)[2].T
    return Columns(matrix, matrix.conj().T @ (covariance @ matrix))


def first_power(covariance: np.ndarray, bank: Bank) -> float:
    """A first estimate of the power in the sector, under loading too heavy to cancel any of it."""
    return float(eigen(least_power_columns(covariance, bank.basis, 1.0).covariance)[0][-1])


def automatic_loading(power: float, channels: int, snapshots: float, share: float) -> float:
    """`p (16 M / N + √e / 2)`: the first term covers few snapshots, the second channel errors."""
    return power * (16 * channels / snapshots + 0.5 * math.sqrt(share))


def second_stage(
    columns: Columns, bank: Bank, snapshots: float, share: float, candidate: int | None = None
) -> Beam:
    """Robust Capon in D dimensions, about the candidate with the highest Capon power."""
    values, vectors = eigen(columns.covariance)
    values = np.maximum(values, 0)
    total = float(values.sum()) or 1e-300
    values = values / total + max(1 / snapshots**2, LEAST_LOADING)
    if candidate is None:
        inverse_power = (1 / values) @ np.abs(vectors.conj().T @ bank.reduced) ** 2
        candidate = int(np.argmin(inverse_power / bank.reduced_energy))
    steering = bank.reduced[:, candidate]
    omega = robust_capon(values, vectors, steering, share)
    omega /= np.vdot(steering, omega)
    power = len(columns.matrix) * np.vdot(omega, columns.covariance @ omega).real
    return Beam(columns.matrix @ omega, candidate, float(power))
