"""The SINR of any weights, once the samples are split into wanted, unwanted and noise."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from testbench.numerics import energy, power_db
from testbench.sinr.scores import Method, Scores, Sinr


@dataclass(frozen=True)
class Mixture:
    """The covariance `S Sᴴ + U Uᴴ + diag(n)` of wanted columns S, unwanted U and noise n."""

    wanted: np.ndarray
    unwanted: np.ndarray
    noise_power: np.ndarray

    def ratios(self, weights: np.ndarray) -> np.ndarray:
        """`|Sᴴ w|² / (|Uᴴ w|² + Σ n |w|²)` for each column w of `weights`."""
        signal, interference = (
            energy(part.conj().T @ weights) for part in (self.wanted, self.unwanted)
        )
        rest = interference + self.noise_power @ np.abs(weights) ** 2
        return signal / np.where(rest > 0, rest, np.inf)

    @cached_property
    def best_ratio(self) -> float:
        """What no weights can beat: the largest eigenvalue of `Sᴴ (U Uᴴ + diag(n))⁻¹ S`."""
        whiten = self.noise_power[:, None] ** -0.5
        wanted = whiten * fewest_columns(self.wanted)
        basis, strength, _ = np.linalg.svd(
            whiten * fewest_columns(self.unwanted), full_matrices=False
        )
        inside = basis.conj().T @ wanted
        kept = np.vstack([wanted - basis @ inside, inside / np.hypot(1, strength)[:, None]])
        if kept.shape[1] == 1:
            return float(np.vdot(kept, kept).real)
        return float(np.linalg.eigvalsh(kept.conj().T @ kept)[-1])

    def scores(
        self, weights: Mapping[str, np.ndarray], method: Method, lowest: float, highest: float
    ) -> Scores:
        ratios = self.ratios(np.reshape([*weights.values()], (-1, len(self.noise_power))).T)
        sinr = {
            title: Sinr.within(ratio, method, lowest, highest)
            for title, ratio in zip(weights, ratios.tolist(), strict=True)
        }
        return Scores(sinr, float(power_db(self.best_ratio)))


def fewest_columns(columns: np.ndarray) -> np.ndarray:
    """A matrix B with no more columns than rows, and `B Bᴴ = A Aᴴ`."""
    if columns.shape[1] <= len(columns):
        return columns
    columns = columns.astype(complex, copy=False)
    powers, vectors = np.linalg.eigh(columns @ columns.conj().T)
    return vectors * np.sqrt(powers.clip(0))
