"""The bank of candidate steering vectors that covers the sector, and its orthonormal basis."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from testbench.arrays import Array
from testbench.beamformers.linalg import eigen

_LEFT_OUT = 1e-3  # the share of a candidate's energy that may lie outside the basis
_MAX_CANDIDATES = 2049


@dataclass(frozen=True, eq=False)
class Bank:
    angles_deg: np.ndarray
    """(L,): the candidates' directions, with the look direction in the middle."""
    basis: np.ndarray
    """(M, D): Q, the first D left singular vectors of the candidates."""
    reduced: np.ndarray
    """(D, L): `Q^H a(θ_l)`."""
    reduced_energy: np.ndarray
    """(L,): the squared norm of each column of `reduced`."""

    @property
    def rank(self) -> int:
        return self.basis.shape[1]


def candidate_angles(array: Array, look_deg: float, sector_deg: float) -> np.ndarray:
    """An odd number of directions across look ± sector, some 16 to a beamwidth."""
    if sector_deg == 0:
        return np.array([look_deg])
    count = math.ceil(32 * math.radians(sector_deg) * array.aperture_wavelengths)
    return look_deg + np.linspace(-sector_deg, sector_deg, min(max(9, count | 1), _MAX_CANDIDATES))


@functools.lru_cache(maxsize=8)
def make_bank(array: Array, look_deg: float, sector_deg: float, rank: int | None = None) -> Bank:
    """The bank for a sector. Without a `rank`, the smallest that holds every candidate."""
    angles = candidate_angles(array, look_deg, sector_deg)
    candidates = array.steering(angles)
    channels = array.channels
    if len(angles) < channels:  # work on the smaller side
        values, vectors = eigen(candidates.conj().T @ candidates)
        kept = values > 1e-12 * values[-1]
        basis = np.linalg.qr(candidates @ vectors[:, kept][:, ::-1])[0]
    else:
        values, vectors = eigen(candidates @ candidates.conj().T)
        basis = vectors[:, values > 1e-12 * values[-1]][:, ::-1]
    reduced = basis.conj().T @ candidates
    held = np.cumsum(np.abs(reduced) ** 2, axis=0)
    if rank is None:
        too_few = np.count_nonzero(held.min(axis=1) < (1 - _LEFT_OUT) * channels)
        rank = min(int(too_few) + 1, channels - 1)
    rank = min(rank, basis.shape[1])
    energy = np.maximum(held[rank - 1], 1e-12)
    return Bank(angles, np.asfortranarray(basis[:, :rank]), reduced[:rank].copy(), energy)
