"""How many sources a covariance holds, and how much noise."""

from dataclasses import dataclass

import numpy as np

_MARGIN = 1.25
_DYNAMIC_RANGE = 1e-9  # below this share of the total, an eigenvalue is rounding error


@dataclass(frozen=True)
class SourceCount:
    sources: int
    noise_power: float


def noise_edge(channels: int, snapshots: float) -> float:
    """The largest eigenvalue that noise of unit power gives: `(1 + √(M/N))²` (Marchenko-Pastur)."""
    return float((1 + np.sqrt(channels / snapshots)) ** 2)


def count_sources(
    eigenvalues: np.ndarray, snapshots: float, margin: float = _MARGIN
) -> SourceCount:
    """Count the eigenvalues, largest first, that stand `margin` times above what noise could give.

    With K sources taken out, the noise power is the mean of the other eigenvalues, times
    `N / (N - K)` for the share that the sources' eigenvectors took with them.
    """
    channels = len(eigenvalues)
    values = np.sort(eigenvalues)[::-1].clip(0) + _DYNAMIC_RANGE * eigenvalues.sum()
    edge = margin * noise_edge(channels, snapshots)
    sources = 0
    while True:
        noise = float(values[sources:].mean() * snapshots / (snapshots - sources))
        if sources >= min(channels, int(snapshots)) - 1:
            break
        # A few strong sources among few channels would otherwise hide in their own mean.
        beyond = values[sources + 1 :].mean() * snapshots / (snapshots - sources - 1)
        if values[sources] <= edge * (beyond if snapshots >= 8 * channels else noise):
            break
        sources += 1
    return SourceCount(sources, noise)
