"""Bring sound to a level at which it can be played."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from drivers.samples import as_signal
from recordings.exporting import Samples

_LISTENING_RMS = 10 ** (-24 / 20)
_HIGHEST_PEAK = 0.98
_LEVEL_MEMORY_S = 10.0
_DOUBLING_S = 1.0
_RAMP_S = 0.002


def gain_for(energy: float, snapshots: float, peak: float) -> float:
    """To -24 dB of full scale, or less if a peak would clip."""
    return min(_LISTENING_RMS * (snapshots / energy) ** 0.5, _HIGHEST_PEAK / peak) if energy else 1


def listening_gain(samples: Samples) -> float:
    """This reads the samples through."""
    energy = peak = 0.0
    for block in samples.blocks:
        sizes = np.nan_to_num(np.abs(as_signal(block.samples), dtype=float), posinf=0)
        energy, peak = energy + float(np.sum(sizes**2)), max(peak, sizes.max())
    return gain_for(energy, samples.snapshots, peak)


def at_listening_level(read: Callable[[], Samples]) -> tuple[Samples, float]:
    """With the gain in dB. `read` is called twice."""
    gain, samples = listening_gain(read()), read()
    blocks = (replace(b, samples=as_signal(b.samples) * np.float32(gain)) for b in samples.blocks)
    info = replace(samples.info, dtype=np.dtype("c8" if samples.info.is_iq else "f4"))
    return replace(samples, info=info, blocks=blocks), float(20 * np.log10(gain))


class Leveller:
    """The same as the sound comes. The gain rises slowly, and falls at once for a peak.

    It follows one microphone, so that what a beam removes is heard to go.
    """

    def __init__(self, rate_hz: float) -> None:
        self._rate, self._gain = rate_hz, 0.0
        self._energy = self._snapshots = 0.0

    def levelled(self, sound: np.ndarray, microphone: np.ndarray) -> np.ndarray:
        fade = np.exp(-len(sound) / (_LEVEL_MEMORY_S * self._rate))
        self._energy = fade * self._energy + float(np.sum(np.abs(microphone, dtype=float) ** 2))
        self._snapshots = fade * self._snapshots + len(sound)
        if not self._energy or not sound.any():
            return 0 * sound
        wanted = gain_for(self._energy, self._snapshots, np.abs(sound).max())
        highest = self._gain * 2 ** (len(sound) / (_DOUBLING_S * self._rate)) or np.inf
        gain = min(wanted, highest)
        ramp = len(sound) if gain > self._gain else _RAMP_S * self._rate
        gains = np.interp(np.arange(len(sound)), (0, ramp), (self._gain, gain))
        self._gain = gain
        loud = sound * gains
        return loud / np.maximum(1, np.abs(loud))
