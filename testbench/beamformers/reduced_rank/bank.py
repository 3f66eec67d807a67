"""The bank of candidate steering vectors that covers the sector, and its orthonormal basis."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from testbench.arrays import Array
from testbench.linalg.solvers import eigen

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

    def likeness(self, vectors: np.ndarray) -> np.ndarray:
        """For each column of `vectors`, its highest squared correlation with a candidate."""
        along = np.abs(vectors.conj().T @ self.basis @ self.reduced) ** 2 / self.reduced_energy
        return along.max(axis=1) / np.sum(np.abs(vectors) ** 2, axis=0)

    def strongest(self, inverse_powers: np.ndarray) -> tuple[int, float]:
        """The candidate with the most Capon power, and its angle, given each `c^H R_D⁻¹ c`."""
        # Candidates that tie, as all do before any data, are ranked by nearness to the middle.
        forms = inverse_powers * self._ranking
        index = int(forms.argmin())
        angle = self.angles_deg[index]
        if 0 < index < len(forms) - 1:
            left, middle, right = forms[index - 1 : index + 2].tolist()
            if (curvature := left + right - 2 * middle) > 1e-7 * middle:
                angle += (
                    (left - right) / (2 * curvature) * (self.angles_deg[1] - self.angles_deg[0])
                )
        return index, float(angle)

    def closest(self, vector: np.ndarray) -> int:
        """The candidate that is most like `vector`."""
        along = np.abs(vector.conj() @ self.basis @ self.reduced) ** 2
        return int(np.argmax(along / self.reduced_energy))

    def nearest(self, angle_deg: float) -> int:
        return int(np.argmin(np.abs(self.angles_deg - angle_deg)))

    @functools.cached_property
    def _ranking(self) -> np.ndarray:
        count = len(self.angles_deg)
        return (1 + 1e-9 * np.abs(np.arange(count) - count // 2 - 0.25)) / self.reduced_energy


def candidate_angles(array: Array, look_deg: float, sector_deg: float) -> np.ndarray:
    """An odd number of directions across look ± sector, some 16 to a beamwidth."""
    if sector_deg == 0:
        return np.array([look_deg])
    count = math.ceil(32 * math.radians(sector_deg) * array.aperture_wavelengths)
    return look_deg + np.linspace(-sector_deg, sector_deg, min(max(9, count | 1), _MAX_CANDIDATES))


def perturbed_steering(
    array: Array, look_deg: float, sector_deg: float, rank: int | None
) -> np.ndarray:
    """(M, D): MVDR-MJIO's ā and D - 1 neighbours, on alternate sides and evenly in the sector."""
    rank = min(rank or 2, array.channels) if sector_deg else 1
    order = np.arange(rank)
    steps = (order + 1) // 2 * np.where(order % 2, 1, -1)
    return array.steering(look_deg + sector_deg * steps / (rank // 2 + 1))


def worst_pointing_loss(array: Array, look_deg: float, sector_deg: float) -> float:
    """The largest share of a source's energy, anywhere in the sector, that ā does not hold."""
    angles = candidate_angles(array, look_deg, sector_deg)
    gains = array.steering(look_deg).conj() @ array.steering(angles[:: 1 + len(angles) // 129 * 2])
    return max(1 - float(np.abs(gains).min() / array.channels) ** 2, 0.0)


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
