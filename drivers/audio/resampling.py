"""Change a stream's rate, for a card that cannot play it as it is."""

from fractions import Fraction

import numpy as np

_HALF_TAPS = 16


class Resampler:
    def __init__(self, from_hz: float, to_hz: float, channels: int) -> None:
        from scipy.signal import firwin, upfirdn  # slow to load, and seldom needed

        self._filter = upfirdn
        self._up, self._down = Fraction(to_hz / from_hz).limit_denominator(500).as_integer_ratio()
        slower = max(self._up, self._down)
        self._taps = self._up * firwin(
            2 * _HALF_TAPS * slower + 1, 0.9 / slower, window=("kaiser", 8)
        )
        self._kept = -(-len(self._taps) // (self._up * self._down)) * self._down
        self._held = np.zeros((self._kept, channels), np.float32)

    def push(self, samples: np.ndarray) -> np.ndarray:
        joined = np.concatenate([self._held, samples])
        used = len(joined) // self._down * self._down  # so that each call starts in the same phase
        self._held = joined[used - self._kept :]
        made = self._filter(self._taps, joined[:used], self._up, self._down, axis=0)
        return made[self._kept * self._up // self._down : used * self._up // self._down]
