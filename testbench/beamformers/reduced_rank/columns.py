"""The two stages of RCB-MJIO, as pure functions of a covariance R with a mean diagonal of 1."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from testbench.beamformers.reduced_rank.bank import Bank
from testbench.linalg.solvers import (
    LEAST_LOADING,
    eigen,
    factor_solve,
    loaded_factor,
    robust_capon_gains,
    squared_norm,
)

_FIRST_LOADING = 1.0  # the mean channel power, which only the strongest sources exceed
_SETTLED = 1.25  # a loading that moves by less than this factor needs no further round
# Noise alone spreads the eigenvalues of R_D over (1 ± √(D/N))² (Marchenko and Pastur). A source
# must pass that ratio by this factor.
_BEYOND_CHANCE = 1.3
_WIDEST_SPREAD = 0.5  # the law fails as N nears D, and would then let no source be found


@dataclass(frozen=True, eq=False)
class Columns:
    matrix: np.ndarray
    """(M, D): the rank-reduction matrix S, with `S^H Q = I`."""
    covariance: np.ndarray
    """(D, D): `R_D = S^H R S`."""


@dataclass(frozen=True, eq=False)
class SectorBeam:
    weights: np.ndarray
    """(M,), with unit gain toward the chosen candidate."""
    power: float
    """`M w^H R w`: the power in the sector, on the scale of R's eigenvalues."""
    found_deg: float | None
    """The direction of the source, if one stands out from the noise."""
    rescued: bool = False
    """Whether the signal had to be saved from cancelling itself."""
    moving: bool = False
    """Whether the nulls were widened for something that moves."""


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
    beam: SectorBeam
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


def _largest_eigenvalue(matrix: np.ndarray) -> float:
    return float(lapack.zheev(matrix, compute_v=0, lower=1)[0][-1])


def plain_power(covariance: np.ndarray, bank: Bank) -> float:
    """The power in the sector before any nulling."""
    return _largest_eigenvalue(bank.basis.conj().T @ (covariance @ bank.basis))


def first_power(covariance: np.ndarray, bank: Bank) -> float:
    """The power in the sector, once the interferers that dominate the channels are nulled."""
    factor = loaded_factor(covariance, _FIRST_LOADING)
    return _largest_eigenvalue(least_power_columns(covariance, factor, bank.basis).covariance)


def automatic_loading(power: float, channels: int, snapshots: float, share: float) -> float:
    """`p (16 r + 2 r² + √e / 2)` with r = M/N.

    The terms in r hold the weights near the plain beam while snapshots are few. The last stops
    channel errors from cancelling the signal under a long memory.
    """
    ratio = channels / max(snapshots, 1)
    return power * (16 * ratio + 2 * ratio**2 + 0.5 * math.sqrt(share))


def second_stage(columns: Columns, snapshots: float, aim: Aim) -> SectorBeam:
    """Robust Capon in D dimensions, about the candidate with the highest Capon power."""
    snapshots = max(snapshots, 1)
    values, vectors = eigen(columns.covariance)
    total = max(sum(values.tolist()), 1e-280)
    values = np.maximum(values / total, 0)
    loaded = values + max(1 / snapshots**2, LEAST_LOADING)
    # In the eigenvectors' coordinates R_D is diagonal.
    candidates = vectors.conj().T @ aim.bank.reduced
    energies = np.abs(candidates) ** 2
    filters = columns.matrix @ vectors

    def toward(candidate: int) -> tuple[np.ndarray, float]:
        gains = robust_capon_gains(loaded, energies[:, candidate], aim.share)
        gains /= gains @ energies[:, candidate] or 1
        power = float((gains * gains * values) @ energies[:, candidate])
        return filters @ (gains * candidates[:, candidate]), power

    candidate, angle_deg = aim.bank.strongest((1 / loaded) @ energies)
    weights, power = toward(candidate)
    # The quietest filter in the span of S hears only noise; a source must stand well above it.
    noise = values[0] / squared_norm(filters[:, 0])
    spread = min(math.sqrt(len(values) / snapshots), _WIDEST_SPREAD)
    chance = _BEYOND_CHANCE * ((1 + spread) / (1 - spread)) ** 2
    found = len(values) == 1 or power > chance * noise * squared_norm(weights)
    if not found and aim.held_deg is not None:
        weights, power = toward(aim.bank.sector.nearest(aim.held_deg))
    return SectorBeam(weights, power * total * len(weights), angle_deg if found else None)


def optimise_jointly(
    covariance: np.ndarray, snapshots: float, aim: Aim, fixed_loading: float | None = None
) -> JointSolution:
    """S sets ω, and the power that ω passes sets the loading of S, for up to three rounds."""

    def columns_under(loading: float) -> tuple[np.ndarray, Columns]:
        factor = loaded_factor(covariance, loading)
        return factor, least_power_columns(covariance, factor, aim.bank.basis)

    def loading_for(power: float) -> float:
        return automatic_loading(power, len(covariance), snapshots, aim.share)

    def differ(first: float, second: float) -> bool:
        return not first / _SETTLED <= second <= first * _SETTLED

    if fixed_loading is not None:
        factor, columns = columns_under(fixed_loading)
        return JointSolution(columns, second_stage(columns, snapshots, aim), fixed_loading, factor)
    # Where the plain beam is already clean, the first guess is the answer.
    loading = min(loading_for(plain_power(covariance, aim.bank)), _FIRST_LOADING)
    factor, columns = columns_under(loading)
    if differ(loading, wanted := loading_for(_largest_eigenvalue(columns.covariance))):
        factor, columns = columns_under(loading := wanted)
    beam = second_stage(columns, snapshots, aim)
    if differ(loading, wanted := loading_for(beam.power)):
        factor, columns = columns_under(loading := wanted)
        beam = second_stage(columns, snapshots, aim)
    return JointSolution(columns, beam, loading, factor)
