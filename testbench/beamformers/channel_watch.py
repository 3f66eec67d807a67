"""Find dead channels: those that are silent, and those that hear nothing of what the rest hear.

Power alone cannot tell, since a healthy channel may be far weaker than its neighbours. Coherence
can: a live channel is correlated with the others whenever they are correlated with each other.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

_REFERENCES = 8  # each channel is compared with this many others, so the cost grows as M
_FIRST_LOOK = 8  # snapshots
_CHANCE = 16  # n · coherence of unrelated channels passes this about once in a million tries
_DEAF = 0.01  # a channel is dead once it is known to hear 20 dB less than the others


def next_checkpoint(count: int, first: int, interval: int) -> int:
    """The first of `first, 2 first, 4 first, … interval, 2 interval, 3 interval, …` past `count`.

    Decisions are taken at such fixed counts, so that they do not depend on the size of blocks.
    """
    if count >= interval:
        return (count // interval + 1) * interval
    return min(first << (count // first).bit_length(), interval)


@dataclass(frozen=True)
class Change:
    rows: int
    """How many rows of the block come before the change."""
    live: np.ndarray
    """(M,) bool: the channels in use from there on."""


class ChannelWatch:
    """Judges the channels on the snapshots that lead up to each checkpoint."""

    def __init__(self, channels: int) -> None:
        # One dead channel matters less in a large array, so less is spent on finding it.
        self._window, self._interval = (512, 1024) if channels <= 16 else (256, 4096)
        self._references = np.unique(np.linspace(0, channels - 1, _REFERENCES).round().astype(int))
        self._count = 0
        self._held: list[np.ndarray] = []  # the start of a window that the last block left open
        self._deaf = np.zeros(channels, bool)
        self._live = np.ones(channels, bool)

    def changes(self, x: np.ndarray) -> list[Change]:
        """Where in the next block, `x`, the set of live channels changes."""
        found: list[Change] = []
        windows = dict(self._windows(x))
        for length in sorted({len(window) for window in windows.values()}):
            ends = [end for end, window in windows.items() if len(window) == length]
            power, coherence = self._measure([windows[end] for end in ends])
            if self._live.all() and coherence.min() * length > _CHANCE:
                continue
            for end, *measured in zip(ends, power, coherence, strict=True):
                live = self._judge(measured[0], measured[1], length)
                if (live != self._live).any():
                    self._live = live
                    found.append(Change(end, live))
        return found

    def _windows(self, x: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """Each window that ends within `x`, with the row at which it ends."""
        before, row = self._count, 0
        self._count += len(x)
        while row < len(x):
            end = next_checkpoint(before + row, _FIRST_LOOK, self._interval) - before
            piece = x[max(row, end - self._window) : end]
            if end <= len(x):
                held, self._held = self._held, []
                yield end, np.concatenate([*held, piece]) if held else piece
            elif len(piece):
                self._held.append(piece.copy())
            row = end

    def _measure(self, windows: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """(windows, M): each channel's power, and its best squared coherence with a reference."""
        x = np.stack(windows)
        parts = x.view(x.real.dtype)
        power = np.einsum("wnm,wnm->wm", parts, parts).astype(float)
        power = power[:, 0::2] + power[:, 1::2]
        cross = np.abs(x[:, :, self._references].conj().transpose(0, 2, 1) @ x).astype(float)
        cross[:, np.arange(len(self._references)), self._references] = 0
        scale = 1 / np.sqrt(np.where(power > 0, power, np.inf))
        return power, ((cross * scale[:, self._references, None]).max(axis=1) * scale) ** 2

    def _judge(self, power: np.ndarray, coherence: np.ndarray, snapshots: int) -> np.ndarray:
        hearing = coherence * snapshots > _CHANCE
        self._deaf &= ~hearing
        # Unless most of the array hears something, an incoherent channel is no sign of a fault.
        if 2 * hearing.sum() > np.count_nonzero(power) > hearing.sum():
            at_most = np.minimum(np.sqrt(coherence) + 2 / np.sqrt(snapshots), 1) ** 2
            typical = np.median(coherence[hearing])
            faint = at_most * power < _DEAF * np.median((coherence * power)[hearing])
            drowned = at_most * (1 - typical) < _DEAF * typical * (1 - at_most)
            self._deaf |= ~hearing & (faint | drowned) & (power > 0)
        return (power > 0) & ~self._deaf
