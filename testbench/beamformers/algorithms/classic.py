"""The full-rank and Krylov beamformers that the paper compares with."""

import numpy as np

from drivers.support.models import Model
from testbench.beamformers.base import Beamformer
from testbench.beamformers.options import Loading, Rank, SphereOptions, Weighted
from testbench.beamformers.reduced_rank.bank import worst_pointing_loss
from testbench.linalg.solvers import (
    LEAST_LOADING,
    eigen,
    loaded_solve,
    robust_capon_gains,
    squared_norm,
    unit_gain,
)

SUPERDIRECTIVE_LOADING = 0.03
_LARGEST_DEFAULT_SHARE = 0.9


def krylov_basis(covariance: np.ndarray, start: np.ndarray, rank: int) -> np.ndarray:
    """(M, D): an orthonormal basis of {a, Ra, R²a, …}, with fewer columns if they span less."""
    basis = start[:, None] / np.sqrt(squared_norm(start))
    for _ in range(min(rank, len(start)) - 1):
        new = covariance @ basis[:, -1]
        before = squared_norm(new)
        for _ in range(2):  # one pass of Gram-Schmidt leaves too much behind
            new -= basis @ (new @ basis.conj())
        if squared_norm(new) <= 1e-24 * max(before, 1):
            break
        basis = np.column_stack([basis, new / np.sqrt(squared_norm(new))])
    return basis


class DelayAndSum(Beamformer):
    """`w = ā / M`."""

    summary = "Delay and sum: the plain beam, which does not adapt"
    uses_covariance = False

    def solve(self) -> np.ndarray:
        return self.steering / len(self.steering)


class Superdirective(Beamformer):
    """`w ∝ (Γ + γI)⁻¹ ā`, where `Γ = sin(2πd) / 2πd` is the coherence of a diffuse field."""

    summary = "Superdirective: fixed, and the best against reverberation on a small array"
    uses_covariance = False

    class Options(Model):
        loading: Loading = None

    def solve(self) -> np.ndarray:
        coherence = self.live_array.diffuse_coherence() + 0j
        loading = SUPERDIRECTIVE_LOADING if self.options.loading is None else self.options.loading
        return unit_gain(loaded_solve(coherence, loading, self.steering), self.steering)


class Mvdr(Beamformer):
    """`w ∝ (R + γI)⁻¹ ā`."""

    summary = "Minimum variance: deep nulls, but it cancels a source that is slightly off"

    class Options(Model):
        loading: Loading = None
        weighted: Weighted = None

    def solve(self) -> np.ndarray:
        return unit_gain(self._filter(self._scaled_covariance, self.steering), self.steering)

    def _filter(self, covariance: np.ndarray, steering: np.ndarray) -> np.ndarray:
        return loaded_solve(covariance, self.options.loading or 0, steering)


class Rcb(Mvdr):
    """MVDR toward the strongest steering vector within `|a - ā|² ≤ ε`."""

    summary = "Robust Capon: one sphere covers both pointing and channel errors"

    class Options(SphereOptions):
        loading: Loading = None

    def restart(self) -> None:
        share = self.options.given_share(self.array.channels)
        if share is None:
            # A sphere of this share just touches the line through the worst steering vector.
            pointing = worst_pointing_loss(self.live_array, self.aim)
            share = 1 - (1 - pointing) * (1 - self.options.error_share)
            share = min(share, _LARGEST_DEFAULT_SHARE)
        self._share = share

    def _filter(self, covariance: np.ndarray, steering: np.ndarray) -> np.ndarray:
        values, vectors = eigen(covariance)
        values = np.maximum(values, 0) + max(self.options.loading or 0, LEAST_LOADING)
        along = steering @ vectors.conj()
        return vectors @ (along * robust_capon_gains(values, np.abs(along) ** 2, self._share))


class MvdrKrylov(Mvdr):
    """MVDR inside the span of {ā, Rā, …}."""

    summary = "MVDR in a Krylov subspace: quick to settle"

    class Options(Model):
        rank: Rank = None
        loading: Loading = None

    def solve(self) -> np.ndarray:
        covariance = self._scaled_covariance
        basis = krylov_basis(covariance, self.steering, self.options.rank or 2)
        reduced = basis.conj().T @ covariance @ basis
        return unit_gain(basis @ self._filter(reduced, self.steering @ basis.conj()), self.steering)


class RcbKrylov(MvdrKrylov, Rcb):
    """Robust Capon inside the span of {ā, Rā, …}."""

    summary = "Robust Capon in a Krylov subspace"

    class Options(SphereOptions):
        rank: Rank = None
        loading: Loading = None
