"""From samples to subbands and back, with perfect reconstruction.

It is a short-time Fourier transform whose frames are put together again from their newest part
alone. The bands are thus as narrow as the whole frame makes them, and the delay is shorter.
"""

import functools

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from testbench.stream.bands import HOPS_PER_FRAME, Bands

KEPT_HOPS = 3
"""The part of each frame that is put together again. It is the delay from input to output."""


@functools.lru_cache(maxsize=4)
def windows(hop: int) -> tuple[np.ndarray, np.ndarray]:
    """For analysis, of a whole frame; and for synthesis, of its last `KEPT_HOPS`.

    The first rises slowly and falls quickly. Their product is a Hann window, whose copies sum to 1.
    """
    frame, kept = HOPS_PER_FRAME * hop, KEPT_HOPS * hop
    rise = frame - kept // 2
    n = np.arange(frame) + 0.5
    analysis = np.where(n < rise, np.sin(np.pi / 2 * n / rise), np.sin(np.pi * (frame - n) / kept))
    hann = np.sin(np.pi * (np.arange(kept) + 0.5) / kept) ** 2 * 2 / KEPT_HOPS
    return analysis.astype(np.float32), (hann / analysis[-kept:]).astype(np.float32)


def power_scale(bands: Bands) -> float:
    """From the squared cells of a frame, summed over the bands, to the power of the samples."""
    return (1 + bands.is_real) / (bands.frame * float(np.sum(windows(bands.hop)[0] ** 2.0)))


class Analysis:
    """Frame t ends with snapshot `(t + 1) · hop`. Before its start, the stream is silent."""

    def __init__(self, bands: Bands, channels: int) -> None:
        self._bands = bands
        dtype = np.float32 if bands.is_real else np.complex64
        self._waiting = np.zeros((channels, bands.frame - bands.hop), dtype)
        self.pushed = 0

    def follow(self, leader: "Analysis", samples: np.ndarray) -> np.ndarray:
        """As `push`, but with frames cut where those of `leader` will be, whatever was missed."""
        if self.pushed != leader.pushed:
            waiting = self._bands.frame - self._bands.hop + leader.pushed % self._bands.hop
            self._waiting = np.zeros((len(self._waiting), waiting), self._waiting.dtype)
            self.pushed = leader.pushed
        return self.push(samples)

    def push(self, samples: np.ndarray) -> np.ndarray:
        """(frames, bands, channels) complex64: those that these (snapshots, channels) complete."""
        bands, self.pushed = self._bands, self.pushed + len(samples)
        joined = np.concatenate([self._waiting, samples.T], axis=1, dtype=self._waiting.dtype)
        count = (joined.shape[1] - bands.frame) // bands.hop + 1
        self._waiting = joined[:, count * bands.hop :]
        if not count:
            return np.empty((0, len(bands), len(joined)), np.complex64)
        frames = sliding_window_view(joined, bands.frame, axis=1)[:, :: bands.hop]
        frames = frames * windows(bands.hop)[0]
        if bands.is_real:
            cells = scipy.fft.rfft(frames)[..., bands.lines[0] : bands.lines[-1] + 1]
        else:
            cells = scipy.fft.fft(frames, overwrite_x=True)[..., bands.lines]
        return np.ascontiguousarray(cells.transpose(1, 2, 0))


class Synthesis:
    """One channel. Its output starts `KEPT_HOPS - 1` hops before the stream does."""

    def __init__(self, bands: Bands) -> None:
        self._bands = bands
        dtype = np.float32 if bands.is_real else np.complex64
        self._unfinished = np.zeros((KEPT_HOPS - 1, bands.hop), dtype)

    def push(self, cells: np.ndarray) -> np.ndarray:
        """From (frames, bands) to one more hop of samples for each frame."""
        bands, count = self._bands, len(cells)
        lines = np.zeros((count, bands.frame // 2 + 1 if bands.is_real else bands.frame), "c8")
        lines[:, bands.lines] = cells
        frames = scipy.fft.irfft(lines) if bands.is_real else scipy.fft.ifft(lines)
        pieces = frames[:, -KEPT_HOPS * bands.hop :] * windows(bands.hop)[1]
        sums = np.concatenate([self._unfinished, np.zeros_like(pieces[:, : bands.hop])])
        for place in reversed(range(KEPT_HOPS)):  # oldest first, however the frames are grouped
            sums[place : place + count] += pieces[:, place * bands.hop : (place + 1) * bands.hop]
        self._unfinished = sums[count:]
        return sums[:count].ravel()
