"""A babble that comes and goes as speech does: syllables of a voice's harmonics, and pauses."""

import functools
import zlib
from collections.abc import Sequence

import numpy as np

_SYLLABLE_S = (0.19, 0.26)
_PITCH_HZ = (95.0, 230.0)
_PHRASE_SYLLABLES = 9
_HIGHEST_HZ = 5000.0
# The first three formants of some vowels, and how wide each is.
_VOWELS_HZ = np.array(
    [[730, 1090, 2440], [530, 1840, 2480], [270, 2290, 3010], [570, 840, 2410], [300, 870, 2240]]
)
_WIDTHS_HZ = np.array([90.0, 130.0, 200.0])
_FORMANT_GAINS = np.array([1.0, 0.6, 0.35])
_MEAN_POWER = 0.465  # of the syllables below, pauses included


def babble(seed: Sequence[int], name: str, rate_hz: float, start: int, stop: int) -> np.ndarray:
    """Snapshots `start` to `stop`, with a mean power of about 1. The name chooses the voice."""
    voice = (*seed, zlib.crc32(name.encode()))
    length = max(16, round(np.random.default_rng(voice).uniform(*_SYLLABLE_S) * rate_hz))
    numbers = range(start // length, -(-stop // length))
    sound = np.concatenate([_syllable(voice, number, length, rate_hz) for number in numbers])
    return sound[start % length :][: stop - start]


@functools.lru_cache(maxsize=64)
def _syllable(voice: tuple[int, ...], number: int, length: int, rate_hz: float) -> np.ndarray:
    random = np.random.default_rng([*voice, number % 2**32])
    place = (number + voice[-1]) % _PHRASE_SYLLABLES
    if place == _PHRASE_SYLLABLES - 1 or random.random() < 0.1:
        return np.zeros(length, np.float32)
    along = np.linspace(0, 1, length)
    own_hz = _PITCH_HZ[0] + voice[-1] % 97 / 96 * (_PITCH_HZ[1] - _PITCH_HZ[0])
    pitch_hz = (
        own_hz * (1.12 - 0.03 * place) * np.interp(along, (0, 1), random.uniform(0.9, 1.1, 2))
    )
    harmonics = np.arange(1, max(2, int(min(_HIGHEST_HZ, 0.45 * rate_hz) / pitch_hz.max())))
    # The mouth moves from one vowel to another, so each harmonic has a level at either end.
    ends = _VOWELS_HZ[random.integers(len(_VOWELS_HZ), size=2)] * (0.9 + own_hz / 1000)
    apart = (harmonics[:, None, None] * pitch_hz.mean() - ends) / _WIDTHS_HZ
    levels = (_FORMANT_GAINS / (1 + apart**2)).sum(axis=2) + 0.3 / harmonics[:, None]
    phase = (2 * np.pi * np.cumsum(pitch_hz) / rate_hz % (2 * np.pi)).astype(np.float32)
    waves = np.sin(np.outer(phase, harmonics.astype("f4")) + (0.3 * harmonics**2).astype("f4"))
    at_ends = waves @ (levels / np.sqrt((levels**2).sum(axis=0) / 2)).astype(np.float32)
    vowel = at_ends[:, 0] * (1 - along) + at_ends[:, 1] * along
    onset = random.uniform(0.05, 0.35)  # a consonant's hiss comes first
    hiss = np.diff(random.standard_normal(length + 1)) * random.uniform(0, 0.3)
    sound = vowel * _swell((along - onset) / (1 - onset)) + hiss * _swell(along / (onset + 0.1))
    return (sound * random.uniform(0.6, 1.5) / _MEAN_POWER**0.5).astype(np.float32)


def _swell(along: np.ndarray) -> np.ndarray:
    """From nothing at 0, through 1, to nothing at 1."""
    return np.sin(np.pi * along.clip(0, 1)).clip(0) ** 0.7
