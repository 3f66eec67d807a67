"""Two steps that speech needs: sparing a lone talker, and keeping the colour of the voice."""

import numpy as np

from testbench.linalg.batched import TINY, inner, times

_ALONE = (0.6, 0.72)  # the correlation of the envelopes, from surely not to surely
_GROUP_BANDS = 8
_MOST_RESTORING = 2.0


class Solitude:
    """Whether all that a plain beam blocks rises and falls with the output.

    It is then only the talker's own reverberation, and to cancel that cancels the talker too.
    """

    def __init__(self) -> None:
        self.share = 0.0
        """From 0 to 1."""
        self._moments: np.ndarray | float = 0.0

    def add(self, output: np.ndarray, blocked: np.ndarray, fade: float) -> None:
        """Both are powers, (bands, frames), relative to each band's mean."""
        groups = max(1, len(output) // _GROUP_BANDS)
        both = np.array([output, blocked])[:, : len(output) // groups * groups]
        u, v = np.log(both.reshape(2, groups, -1, output.shape[1]).mean(axis=2) + 0.01)
        fresh = np.array([np.ones_like(u), u, v, u * u, v * v, u * v]).sum(axis=2, dtype=float)
        self._moments = moments = fade * self._moments + fresh
        mean_u, mean_v, uu, vv, uv = moments[1:] / moments[0]
        spreads = np.sum(uu - mean_u**2) * np.sum(vv - mean_v**2)
        correlation = np.sum(uv - mean_u * mean_v) / np.sqrt(abs(spreads) + TINY)
        self.share = float(np.interp(correlation, _ALONE, (0, 1)))


def restored(weights: np.ndarray, sums: np.ndarray, steering: np.ndarray) -> np.ndarray:
    """Scale each band so that the output is its own share of the first microphone's sound.

    The first microphone's lead is taken off, so that every form's output keeps the same time.
    """
    heard = times(sums, weights) + TINY * steering
    scale = heard[:, 0].conj() * steering[:, 0] / inner(weights, heard).real.clip(TINY)
    return weights * (scale / np.maximum(1, np.abs(scale) / _MOST_RESTORING))[:, None]
