"""The two stages of RCB-MJIO, as pure functions of a covariance R with a mean diagonal of 1."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from testbench.beamformers.bank import Bank
from testbench.beamformers.linalg import (
    LEAST_LOADING,
    eigen,
    factor_solve,
    loaded_factor,
    robust_capon,
    squared_norm,
)

_SETTLED = 1.25  # a power estimate that moves by less than this factor needs no further round


@dataclass(frozen=True, eq=False)
class Columns:
    matrix: np.ndarray
    """(M, D): the rank-reduction matrix S, with `S^H Q = I`."""
    covariance: np.ndarray
    """(D, D): `R_D = S^H R S`."""


@dataclass(frozen=True, eq=False)
class Beam:
    weights: np.ndarray
    """(M,), with unit gain toward the chosen candidate."""
    power: float
    """`M w^H R w`: the power in the sector, on the scale of R's eigenvalues."""
    found_deg: float | None
    """The direction of the source, if one stands out from the noise."""


@dataclass(frozen=True)
class Aim:
    """What the second stage needs besides the data."""

    bank: Bank
    share: float
    """e, the sphere's squared radius as a share of the steering vector's energy."""
    held_deg: float | None = None
    """Where to point if no source is found."""


@dataclass(frozen=True, eq=False)
class JointSolution:
    columns: Columns
    beam: Beam
    loading: float
    factor: np.ndarray
    """The Cholesky factor of R under that loading."""


def least_power_columns(covariance: np.ndarray, factor: np.ndarray, basis: np.ndarray) -> Columns:
    """The S that minimises `trace(S^H (R + γI) S)` subject to `S^H Q = I`.

    `factor` is the Cholesky factor of `R + γI`.
    """
    solved = factor_solve(factor, basis)
    matrix = lapack.zgesv(solved.T @ basis.conj(), solved.T)[2].T
    return Columns(matrix, matrix.conj().T @ (covariance @ matrix))


def first_power(covariance: np.ndarray, bank: Bank) -> float:
    """A first estimate of the power in the sector, under a loading of the mean channel power."""
    columns = least_power_columns(covariance, loaded_factor(covariance, 1.0), bank.basis)
    return float(eigen(columns.covariance)[0][-1])


def automatic_loading(power: float, channels: int, snapshots: float, share: float) -> float:
    """`p (16 M / N + √e / 2)`: the first term covers few snapshots, the second channel errors."""
    return power * (16 * channels / max(snapshots, 1) + 0.5 * math.sqrt(share))


def second_stage(columns: Columns, snapshots: float, aim: Aim) -> Beam:
    """Robust Capon in D dimensions, about the candidate with the highest Capon power."""
    snapshots = max(snapshots, 1)
    values, vectors = eigen(columns.covariance)
    total = max(float(values.sum()), 1e-280)
    values = np.maximum(values / total, 0)
    loaded = values + max(1 / snapshots**2, LEAST_LOADING)

    def toward(candidate: int) -> tuple[np.ndarray, float]:
        steering = aim.bank.reduced[:, candidate]
        omega = robust_capon(loaded, vectors, steering, aim.share)
        omega /= np.vdot(steering, omega) or 1
        return columns.matrix @ omega, float(values @ np.abs(omega.conj() @ vectors) ** 2)

    candidate, angle_deg = aim.bank.strongest((vectors / loaded) @ vectors.conj().T)
    weights, power = toward(candidate)
    # The quietest filter in the span of S hears only noise; a source must stand well above it.
    noise = values[0] / squared_norm(columns.matrix @ vectors[:, 0])
    spread = min(math.sqrt(len(values) / snapshots), 0.5)
    chance = 1.3 * ((1 + spread) / (1 - spread)) ** 2
    found = len(values) == 1 or power > chance * noise * squared_norm(weights)
    if not found and aim.held_deg is not None:
        weights, power = toward(aim.bank.nearest(aim.held_deg))
    return Beam(weights, power * total * len(weights), angle_deg if found else None)


def optimise_jointly(
    covariance: np.ndarray, snapshots: float, aim: Aim, fixed_loading: float | None = None
) -> JointSolution:
    """S sets ω, and the power that ω passes sets the loading of S; at most two rounds of that."""
    power = first_power(covariance, aim.bank) if fixed_loading is None else 0.0
    for _ in range(2):
        loading = fixed_loading or automatic_loading(power, len(covariance), snapshots, aim.share)
        factor = loaded_factor(covariance, loading)
        columns = least_power_columns(covariance, factor, aim.bank.basis)
        beam = second_stage(columns, snapshots, aim)
        if fixed_loading is not None or power / _SETTLED <= beam.power <= power * _SETTLED:
            break
        power = beam.power
    return JointSolution(columns, beam, loading, factor)
