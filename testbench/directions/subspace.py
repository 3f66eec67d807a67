"""Split a covariance into sources and noise, when the noise differs from channel to channel."""

import math
from dataclasses import dataclass

import numpy as np

from testbench.directions.counting import count_sources
from testbench.linalg.solvers import eigen

_FLOOR = 1e-9  # of the mean channel power: below this lies rounding error
_MARGIN = 1.25


@dataclass(frozen=True, eq=False)
class Subspace:
    """Everything but `whitening` is in whitened terms, where each channel's noise power is 1."""

    whitening: np.ndarray
    """(M,): one over each channel's noise amplitude."""
    covariance: np.ndarray
    vectors: np.ndarray
    """(M, K): E, the eigenvectors of the sources."""
    values: np.ndarray
    """(K,): their eigenvalues."""


def signal_subspace(covariance: np.ndarray, snapshots: float) -> Subspace:
    """The sources in a covariance with a mean diagonal of 1."""
    channels = len(covariance)
    covariance = covariance + _FLOOR * np.eye(channels)
    # At first only clear sources are taken, since uneven noise would pass for weak ones.
    found = _split(covariance, np.ones(channels), snapshots, 2 * _MARGIN)
    for _ in range(4):
        unevenness = _noise_profile(found, snapshots)
        if unevenness.max() < 1.1 * unevenness.min():
            break
        found = _split(covariance, found.whitening / np.sqrt(unevenness), snapshots, 1.5 * _MARGIN)
    return found


def _split(
    covariance: np.ndarray, whitening: np.ndarray, snapshots: float, margin: float
) -> Subspace:
    white = covariance * np.outer(whitening, whitening)
    values, vectors = eigen(white)
    values, vectors = values[::-1], vectors[:, ::-1]
    counted = count_sources(values, snapshots, margin)
    count, level = counted.sources, counted.noise_power
    return Subspace(
        whitening / math.sqrt(level), white / level, vectors[:, :count], values[:count] / level
    )


def _noise_profile(found: Subspace, snapshots: float) -> np.ndarray:
    """(M,): each channel's noise power, pulled toward 1 as far as chance explains the spread."""
    shares = np.abs(found.vectors) ** 2
    left = np.maximum(1 - shares.sum(axis=1), 1e-9)
    noise = np.maximum(found.covariance.diagonal().real - shares @ found.values, 1e-9) / left
    spread = np.log(noise) - np.log(noise).mean()
    chance = 1.5 * len(noise) / max(snapshots - len(found.values), 1)
    return np.exp(spread * max(0, 1 - chance / (spread @ spread + 1e-30)))
